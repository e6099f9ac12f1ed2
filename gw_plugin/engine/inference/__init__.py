"""Parts of tests: corrections, tails, null models. Nothing here is an entry point."""
