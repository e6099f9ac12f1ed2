"""Errors and checks of input. This file imports nothing, so the errors load without numpy."""
