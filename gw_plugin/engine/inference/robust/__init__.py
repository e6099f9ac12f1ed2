"""Tests that allow for correlated and uneven errors. `assessment.py` shows how the parts fit."""
