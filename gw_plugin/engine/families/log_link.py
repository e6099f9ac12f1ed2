"""What counts and amounts share: a log link, with an exposure as each row's size."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from .family import LikelihoodFamily
from .likelihood import LARGEST_ETA


class LogLinked(LikelihoodFamily):
    """The variance grows as this `power` of the mean."""

    power = 1.0

    def unfitted(self) -> LogLinked:
        return type(self)()

    def possible(self, column: np.ndarray) -> np.ndarray:
        return column >= 0

    def sizes(self, offset: Any, count: int) -> np.ndarray:
        if offset is None:
            return np.ones(count)
        column = checks.vector(offset, "offset", count)
        if (row := checks.first(column <= 0)) is not None:
            raise InputError(
                f"The offset is {column[row]:g} in row {row}. It must be a positive exposure, such as a "
                "population or an expected count, not its logarithm."
            )
        return column

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        mean = np.exp(np.minimum(eta, LARGEST_ETA))
        mean *= size
        return mean

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(mean, 1e-300))

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.scale * self.mean(eta, size) ** self.power

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.mean(eta, size)

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return (y[:1] > 0).astype(float)

    def start(self, y: np.ndarray) -> np.ndarray:
        return np.log([y[0].sum() / y[1].sum()])


def log_mean(eta: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Bounded on both sides, for the families that divide by the mean."""
    return np.clip(eta, -LARGEST_ETA, LARGEST_ETA) + np.log(size)
