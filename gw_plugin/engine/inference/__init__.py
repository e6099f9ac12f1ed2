"""Tests and diagnostics that build on the models."""
