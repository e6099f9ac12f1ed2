"""Local fits at a bandwidth, by least squares, likelihood or backfitting."""
