"""Inspect: a click on a feature explains its coefficient. Only QGIS desktop imports this."""
