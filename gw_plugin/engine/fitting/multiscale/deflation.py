"""Solves at once for the few patterns on which backfitting crawls (Shroff and Keller 1993).

Where predictors are correlated, a smooth rise in one coefficient and a fall in another leave the fit almost
as it was, and a sweep hardly corrects them. Those patterns are the same for every response.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.linalg import lapack

from ...linalg.blas import inverse_of, product

# Sweeps without a response, in each of two rounds. They leave mostly the slowest patterns.
_SWEEPS = 4
# Single precision cannot tell a pattern from rounding once its squared length is below this share.
_LOST = 1e-5
# A pattern of which a sweep leaves more than this is one that the data do not determine.
_UNDETERMINED = 0.9995


def _orthonormal(patterns: np.ndarray) -> np.ndarray:
    flat = patterns.reshape(-1, patterns.shape[-1])
    axes, squares, _ = np.linalg.svd(product(flat.T, flat).astype(float))
    kept = squares > _LOST * squares[0]
    return product(patterns, (axes[:, kept] / np.sqrt(squares[kept])).astype(patterns.dtype))


@dataclass(frozen=True, eq=False)
class Deflation:
    """`patterns` and `remainders` are (p × n, m): what a change holds, and what all later sweeps would add.

    After it, an error is about `gain` times smaller for the same change in a sweep.
    """

    patterns: np.ndarray
    remainders: np.ndarray
    gain: float

    @classmethod
    def of(cls, sweep: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> Deflation | None:
        """`sweep` takes (p, n, m) errors in the coefficients to what a sweep leaves of them."""
        for _ in range(2):
            for _ in range(_SWEEPS):
                start = sweep(start)
            if not (np.isfinite(start).all() and start.any()):
                return None
            start = _orthonormal(start)
        patterns, left = (each.reshape(-1, start.shape[-1]) for each in (start, sweep(start)))
        kept = product(patterns.T, left).astype(float)
        rates = np.hypot(*lapack.dgeev(kept, compute_vl=0, compute_vr=0)[:2])
        if not rates.max() < _UNDETERMINED:
            return None
        remainders = product(left, inverse_of(np.eye(len(kept)) - kept).astype(left.dtype))
        return cls(patterns, remainders, float((1 - np.median(rates)) / (1 - rates.max())))

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """What to add to the coefficients after a sweep that made this change."""
        shares = product(self.patterns.T, change.reshape(len(self.patterns), -1))
        return product(self.remainders, shares).reshape(change.shape)
