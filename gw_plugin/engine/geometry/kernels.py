"""Distance-decay kernels, as functions of u² = (distance / bandwidth)².

Each overwrites its argument: the weight block is the largest array in a run.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np

# Distances that differ by rounding alone count as tied, so shifting a grid changes no boxcar.
TIE_TOLERANCE = 1e-8
# By the size of a float. Keeps squared weights clear of subnormal numbers, on which some processors crawl.
_LOWEST_EXPONENT = {8: -300.0, 4: -40.0}


def _at_least(values: np.ndarray, least: float) -> np.ndarray:
    # numpy vectorises a maximum with an array, but not one with a number.
    return np.maximum(values, np.full(values.shape[-1:], least, values.dtype), out=values)


def _exp(exponents: np.ndarray) -> np.ndarray:
    return np.exp(_at_least(exponents, _LOWEST_EXPONENT[exponents.itemsize]), out=exponents)


def _bisquare(u2: np.ndarray) -> np.ndarray:
    return np.square(_at_least(np.subtract(1.0, u2, out=u2), 0.0), out=u2)


def _gaussian(u2: np.ndarray) -> np.ndarray:
    return _exp(np.multiply(u2, -0.5, out=u2))


def _exponential(u2: np.ndarray) -> np.ndarray:
    return _exp(np.negative(np.sqrt(u2, out=u2), out=u2))


def _tricube(u2: np.ndarray) -> np.ndarray:
    np.minimum(u2, 1.0, out=u2)
    u2 *= np.sqrt(u2)
    np.subtract(1.0, u2, out=u2)
    return np.multiply(u2, u2 * u2, out=u2)


def _boxcar(u2: np.ndarray) -> np.ndarray:
    return np.less_equal(u2, 1.0 + TIE_TOLERANCE, out=u2, casting="unsafe")


@dataclass(frozen=True)
class Kernel:
    """`cost` is a rough time for one weight in nanoseconds; it only plans how to search."""

    name: str
    weigh: Callable[[np.ndarray], np.ndarray]
    cost: float
    decay_power: int | None = None

    def reach(self, negligible: float) -> float:
        """The u beyond which a weight is zero, or below `negligible`."""
        if self.decay_power is None:
            return 1.0 + TIE_TOLERANCE
        return float((-self.decay_power * math.log(negligible)) ** (1 / self.decay_power))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("bisquare", _bisquare, 1.5),
        Kernel("gaussian", _gaussian, 7.0, decay_power=2),
        Kernel("exponential", _exponential, 8.0, decay_power=1),
        Kernel("tricube", _tricube, 4.0),
        Kernel("boxcar", _boxcar, 1.5),
    )
}
