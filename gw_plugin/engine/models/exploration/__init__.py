"""Local statistics of fields among which none is the response."""
