"""Matrix products and batches of small systems that stay on the calling thread."""
