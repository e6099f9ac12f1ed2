"""The basis of a curve: a natural cubic spline, less its straight line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.blas import product

_QUANTILES = np.linspace(0.02, 0.98, 10)


def _turns(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A column for each inner knot, whose slope turns smoothly from 0 to 1 around that knot."""
    inside = np.minimum(x, knots[-1])[:, None]
    cubes = -np.diff(np.maximum(inside - knots, 0) ** 3, axis=1) / np.diff(knots)
    return -np.diff(cubes, axis=1) / (3 * (knots[2:] - knots[:-2])) + (x[:, None] - inside)


@dataclass(frozen=True, eq=False)
class Bends:
    """Over the data, the columns are uncorrelated with the predictor, and a row's squares average 1.

    Shrinking their coefficients alike makes the slope wander by equal steps from quantile to quantile,
    so a skewed predictor bends as freely where it is dense as in its tail.
    """

    knots: np.ndarray
    line: np.ndarray
    size: float

    @classmethod
    def of(cls, z: np.ndarray) -> Bends | None:
        """Of a standardised predictor. None if it has too few values to bend."""
        rising = np.sort(np.round(z, 9))
        distinct, knots = np.unique(rising), np.unique(rising[(_QUANTILES * len(z)).astype(int)])
        if len(distinct) < 3:
            return None
        if len(knots) < 3:  # ties, such as many zeros, have merged the quantiles
            knots = distinct[[0, len(distinct) // 2, -1]]
        turns, straight = _turns(z, knots), np.column_stack([np.ones(len(z)), z])
        line = product(straight.T, turns) / len(z)
        return cls(knots, line, float(np.sqrt(np.sum((turns - product(straight, line)) ** 2) / len(z))))

    @property
    def width(self) -> int:
        return len(self.knots) - 2

    def at(self, z: np.ndarray) -> np.ndarray:
        return (_turns(z, self.knots) - self.line[0] - z[:, None] * self.line[1]) / self.size
