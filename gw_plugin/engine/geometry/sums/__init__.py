"""Kernel-weighted sums. `choice.py` picks the way for one pass; `matrices.py` is for many passes."""
