"""A stored model: fitted again without searching, and one row's window explained."""
