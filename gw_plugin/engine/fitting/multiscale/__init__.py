"""The multiscale model: one smoother for each term, backfitted."""
