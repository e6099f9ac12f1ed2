"""The one solve of local least squares: X′WX at many locations, with the ridge that the design asks for."""

from __future__ import annotations

import numpy as np

from ..data.design import Design
from ..linalg.solve import cholesky, invert, sandwich, solve
from .conditioning import with_ridge


class LocalSystems:
    """From (p, p, …) `gram` matrices. Every answer is NaN where a system is singular."""

    def __init__(self, design: Design, gram: np.ndarray) -> None:
        self.gram = gram
        self._penalised, self.ridge = with_ridge(design, gram)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return solve(self._penalised, right)[0]

    def half_solve(self, *rights: np.ndarray) -> np.ndarray:
        """The Cholesky factor, with one more row for each (p, …) right-hand side.

        The product of two such rows, for a and b, is a′(X′WX)⁻¹b, at half the cost of a solve.
        """
        system = np.empty((len(self.gram) + len(rights), *self.gram.shape[1:]))
        system[: len(self.gram)] = self._penalised
        for row, right in zip(system[len(self.gram) :], rights):
            row[:] = right
        return cholesky(system)[0]

    def invert(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse; the coefficients' covariance, given X′W²X; and the first term that fails."""
        inverse, failed = invert(self._penalised)
        return inverse, sandwich(inverse, squared), failed
