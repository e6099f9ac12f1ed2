"""Local tests of GWR and of local correlation that allow for correlated and uneven errors."""
