"""Matrix products that stay on the calling thread.

OpenBLAS starts its own threads for a large product, and they fight with ours. Its thread count
is one setting for the whole of QGIS, so instead each product is cut into pieces that are too
small to wake them, and handed to numpy as one batch.
"""

from __future__ import annotations

import math

import numpy as np

_SINGLE_THREADED = 262_144  # rows × inner × columns
_EDGE = 64
_THIN = 16


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, for stacks of matrices too."""
    rows, inner, columns = *left.shape[-2:], right.shape[-1]
    if rows == 1 or columns == 1:  # matrix-vector routines start threads much sooner
        return np.einsum("...ik,...kj->...ij", left, right)
    if rows * inner * columns <= _SINGLE_THREADED:
        return left @ right
    if inner <= _THIN and inner * columns * _THIN <= _SINGLE_THREADED:
        # Here the result is most of the work, and bands of rows can be written straight into it.
        return _by_rows(left, right, 2 ** int(math.log2(_SINGLE_THREADED / (inner * columns))))
    if rows > _EDGE and rows >= columns:
        return _by_rows(left, right, _piece(inner * columns))
    if columns > _EDGE:
        return _by_columns(left, right, _piece(inner * rows))
    return _by_inner(left, right, _piece(rows * columns))


def _piece(other_two: int) -> int:
    return max(_EDGE, _SINGLE_THREADED // other_two // 8 * 8)


def _split_rows(matrix: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A view of the rows as a stack of equal pieces, and the rows left over."""
    whole = matrix.shape[-2] // size * size
    pieces = matrix[..., :whole, :].reshape(*matrix.shape[:-2], -1, size, matrix.shape[-1])
    return pieces, matrix[..., whole:, :]


def _by_rows(left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    pieces, rest = _split_rows(left, size)
    result = product(pieces, right[..., None, :, :])
    result = result.reshape(*result.shape[:-3], -1, result.shape[-1])
    return np.concatenate([result, product(rest, right)], axis=-2) if rest.size else result


def _by_columns(left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    pieces, rest = (part.swapaxes(-1, -2) for part in _split_rows(right.swapaxes(-1, -2), size))
    parts = product(left[..., None, :, :], pieces)
    result = np.empty((*parts.shape[:-3], left.shape[-2], right.shape[-1]), parts.dtype)
    whole, tail = _split_rows(result.swapaxes(-1, -2), size)
    whole.swapaxes(-1, -2)[...] = parts
    if rest.size:
        tail.swapaxes(-1, -2)[...] = product(left, rest)
    return result


def _by_inner(left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    left_pieces, left_rest = _split_rows(left.swapaxes(-1, -2), size)
    right_pieces, right_rest = _split_rows(right, size)
    result = (left_pieces.swapaxes(-1, -2) @ right_pieces).sum(axis=-3)
    if right_rest.size:
        result += left_rest.swapaxes(-1, -2) @ right_rest
    return result
