"""The comparison of models: the candidates, their scores and the recommendation."""
