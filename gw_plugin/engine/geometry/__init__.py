"""Where the rows are, who is near whom, and by how much."""
