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
