"""The classic tests of whether a coefficient varies."""
