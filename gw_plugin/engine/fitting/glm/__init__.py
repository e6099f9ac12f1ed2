"""Local fits by likelihood: Fisher scoring, Firth's penalty and global terms."""
