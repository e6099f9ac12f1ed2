"""A fitted model at other places, whichever model it is."""
