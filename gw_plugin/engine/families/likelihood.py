"""What the local solver needs to know about a likelihood.

`eta` holds the linear predictors on its first axis, and `y` the response columns on its.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

# Keeps exp() finite in single precision, and is far beyond any estimate that means something.
LARGEST_ETA = 60.0


class Likelihood(ABC):
    """`blocks` lists the pairs of linear predictors whose information is not zero.

    `pair_cost` is a rough time in nanoseconds for one row in one local fit; it only plans the search.
    """

    name: str
    blocks: tuple[tuple[int, int], ...] = ((0, 0),)
    pair_cost: float
    fits_single_precision = True
    absent: tuple[str, ...]

    @abstractmethod
    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The score for each linear predictor and the expected information for each block."""

    @abstractmethod
    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's deviance."""

    @abstractmethod
    def outcomes(self, y: np.ndarray) -> np.ndarray:
        """(len(absent), n): what a neighbourhood must hold some of."""

    @abstractmethod
    def start(self, y: np.ndarray) -> np.ndarray:
        """Intercepts from which to begin the global fit."""


class Shifted(Likelihood):
    """Another likelihood with a known part added to each linear predictor. Those are the last rows of `y`."""

    def __init__(self, inner: Likelihood, predictors: int) -> None:
        self.inner, self._own = inner, -predictors
        for name in ("name", "blocks", "pair_cost", "fits_single_precision", "absent"):
            setattr(self, name, getattr(inner, name))

    def _total(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        known = y[self._own :]
        return eta + (known if eta.ndim == y.ndim else known[:, None])

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return self.inner.derivatives(self._total(eta, y), y[: self._own])

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.inner.deviance(self._total(eta, y), y[: self._own])

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return self.inner.outcomes(y[: self._own])

    def start(self, y: np.ndarray) -> np.ndarray:
        return self.inner.start(y[: self._own]) - y[self._own :].mean(axis=1)
