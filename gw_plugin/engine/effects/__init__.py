"""The effects model: a slope, a curve and a surface for each predictor, shrunk as far as the data ask."""
