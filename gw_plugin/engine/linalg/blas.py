"""Matrix products and inverses that stay on the calling thread.

OpenBLAS starts its own threads for a large product, and they fight with ours. Its thread count
is one setting for the whole of QGIS, so instead each product is cut into pieces that are too
small to wake them, and handed to numpy as one batch.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from . import borrowed

_BORROWS = borrowed.numpy_lacks_blas()
# Rows × inner × columns. Each borrowed piece costs a call, and the OpenBLAS of a recent scipy allows more.
_SINGLE_THREADED = 520_000 if _BORROWS else 262_144
# Below this, numpy's own loops beat a call to scipy.
_WORTH_BORROWING = 2000
_EDGE = 64
_DEPTH = 256
# LAPACK factors a matrix of up to this size without threads.
_SMALL_FACTOR = 48


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, for stacks of matrices too."""
    rows, inner, columns = *left.shape[-2:], right.shape[-1]
    if rows == 1 or columns == 1:
        return _multiply(left, right)
    if np.may_share_memory(left, right):  # a matrix times its own transpose starts threads at any size
        right = right.copy(order="K")
    if rows * inner * columns <= _SINGLE_THREADED:
        return _multiply(left, right)
    if columns > _EDGE or inner <= _EDGE:
        return _in_patches(left, right)
    if rows > _EDGE:
        return _by_rows(left, right, _piece(inner * columns))
    return _by_inner(left, right, _piece(rows * columns))


def inverse_of(matrix: np.ndarray) -> np.ndarray:
    """Of one small matrix. numpy's `inv` and `solve` can start threads even for those."""
    inverse, failed = lapack.dgetri(*lapack.dgetrf(matrix)[:2])
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return inverse


def inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor of one matrix, of any size, by halves."""
    if len(matrix) <= _SMALL_FACTOR:
        return lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
    half, inverse = len(matrix) // 2, np.zeros(matrix.shape)
    inverse[:half, :half] = upper = inverse_factor(matrix[:half, :half])
    below = product(matrix[half:, :half], upper.T)
    inverse[half:, half:] = lower = inverse_factor(matrix[half:, half:] - product(below, below.T))
    inverse[half:, :half] = -product(lower, product(below, upper))
    return inverse


def cross_products(columns: np.ndarray) -> np.ndarray:
    """`columns.T @ columns`, at about half the cost when there are many."""
    size = columns.shape[1]
    if size <= 2 * _EDGE:
        return product(columns.T, columns)
    half, result = size // 2, np.empty((size, size), columns.dtype)
    result[:half, :half] = cross_products(columns[:, :half])
    result[half:, half:] = cross_products(columns[:, half:])
    result[half:, :half] = product(columns[:, half:].T, columns[:, :half])
    result[:half, half:] = result[half:, :half].T
    return result


def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    if left.shape[-2] == 1 or right.shape[-1] == 1:  # matrix-vector routines start threads much sooner
        return np.einsum("...ik,...kj->...ij", left, right, out=out)
    if _BORROWS and left.shape[-2] * left.shape[-1] * right.shape[-1] >= _WORTH_BORROWING:
        return borrowed.multiply(left, right, out)
    return np.matmul(left, right, out=out)


def _piece(other_two: int) -> int:
    return max(_EDGE, _SINGLE_THREADED // other_two // 8 * 8)


def _runs(length: int, size: int) -> list[tuple[slice, int]]:
    """The stretch that divides into pieces of this size, and the rest as one piece."""
    whole = length // size * size
    runs = [(slice(0, whole), size), (slice(whole, length), length - whole)]
    return [(run, piece) for run, piece in runs if run.stop > run.start]


def _patches(matrix: np.ndarray, height: int, width: int) -> np.ndarray:
    """A view as (…, down, across, height, width)."""
    *stack, rows, columns = matrix.shape
    return matrix.reshape(*stack, rows // height, height, columns // width, width).swapaxes(-2, -3)


def _in_patches(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the result is large, each piece of it is written straight into place."""
    rows, inner, columns = *left.shape[-2:], right.shape[-1]
    depth = -(-inner // -(-inner // _DEPTH))
    width = min(columns, max(_EDGE, _SINGLE_THREADED // (depth * min(rows, _EDGE)) // 16 * 16))
    height = _SINGLE_THREADED // (depth * width)
    height = rows if height >= rows else height // 16 * 16
    shape = (*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), rows, columns)
    result = target = np.empty(shape, np.result_type(left, right))
    for start in range(0, inner, depth):
        if start == depth:
            target = np.empty_like(result)
        stop = min(start + depth, inner)
        for down, tall in _runs(rows, height):
            bands = _patches(left[..., down, start:stop], tall, stop - start)
            for across, wide in _runs(columns, width):
                strips = _patches(right[..., start:stop, across], stop - start, wide)
                _multiply(bands, strips, _patches(target[..., down, across], tall, wide))
        if start:
            result += target
    return result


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


def _by_inner(left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    left_pieces, left_rest = _split_rows(left.swapaxes(-1, -2), size)
    right_pieces, right_rest = _split_rows(right, size)
    result = _multiply(left_pieces.swapaxes(-1, -2), right_pieces).sum(axis=-3)
    if right_rest.size:
        result += _multiply(left_rest.swapaxes(-1, -2), right_rest)
    return result
