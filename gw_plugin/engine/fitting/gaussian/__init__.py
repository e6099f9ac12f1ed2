"""Local fits by least squares, with the smoother that makes them linear in the response."""
