"""Per-row products, packed so that one matrix product gives every local cross-moment."""

from __future__ import annotations

import math
from functools import cache

import numpy as np


def with_ones(columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(columns)), columns])


def packed_products(columns: np.ndarray) -> np.ndarray:
    """(n, k(k+1)/2): each column times itself and every later one."""
    count, width = columns.shape
    packed = np.empty((count, width * (width + 1) // 2))
    start = 0
    for index in range(width):
        stop = start + width - index
        np.multiply(columns[:, index:], columns[:, index, None], out=packed[:, start:stop])
        start = stop
    return packed


@cache
def _positions(length: int) -> np.ndarray:
    width = (math.isqrt(8 * length + 1) - 1) // 2
    positions = np.empty((width, width), dtype=int)
    upper = np.triu_indices(width)
    positions[upper] = positions.T[upper] = np.arange(length)
    return positions


def unpack(packed: np.ndarray) -> np.ndarray:
    """(k, k, …) symmetric matrices from packed sums on the first axis."""
    return packed[_positions(len(packed))]


def quadratic_weights(matrices: np.ndarray) -> np.ndarray:
    """Packs symmetric A so that its product with a row's packed products is x'Ax."""
    first, second = np.triu_indices(len(matrices))
    packed = matrices[first, second]
    packed[first != second] *= 2
    return packed


def robust_centre_and_scale(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Medians, and typical distances from them. A wild value moves neither, so it costs no precision."""
    centre = np.median(columns, axis=0)
    scale = np.ones(columns.shape[1])
    for index, middle in enumerate(centre):
        apart = np.abs(columns[:, index] - middle)
        apart = apart[apart > 1e-12 * abs(middle)]
        if apart.size:
            scale[index] = np.median(apart)
    return centre, scale
