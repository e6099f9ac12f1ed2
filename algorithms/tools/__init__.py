"""One thin file for each toolbox entry."""
