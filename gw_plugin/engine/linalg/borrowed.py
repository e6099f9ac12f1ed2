"""Products through scipy's BLAS, for a numpy that was built without one, as OSGeo4W's has been.

Such a numpy multiplies tens of times slower. scipy's Python wrappers hold the interpreter lock and
copy their arguments, so the routines are called through the pointers that it publishes for Cython.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

_LETTERS = {np.dtype(np.float32): "s", np.dtype(np.float64): "d"}


def numpy_lacks_blas() -> bool:
    """Older builds do not say, and are taken to have one."""
    built = getattr(vars(np).get("__config__"), "CONFIG", {}).get("Build Dependencies", {})
    return "blas" in built and not built["blas"].get("found")


@cache
def _gemm(letter: str) -> Any:
    """None if scipy was built with 64-bit BLAS integers, since the sizes are passed to it as C ints."""
    capsule, api = cython_blas.__pyx_capi__[letter + "gemm"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    # The capsule's name is the routine's signature, and gemm takes six sizes.
    if name.count(b", int *") != 6:
        return None
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(pointer(capsule, name))


def _layout(matrix: np.ndarray) -> tuple[np.ndarray, bytes, int]:
    """The matrix or a copy that BLAS can read, whether it is transposed, and the step between its lines."""
    (rows, columns), (down, across), size = matrix.shape[-2:], matrix.strides[-2:], matrix.itemsize
    if matrix.flags.aligned and max(down, across) < 2**31:
        if across == size and down >= columns * size:
            return matrix, b"N", down // size
        if down == size and across >= rows * size:
            return matrix, b"T", across // size
    return np.array(matrix, order="C"), b"N", columns


def _addresses(matrix: np.ndarray, stack: tuple[int, ...]) -> list[int]:
    addresses = [matrix.ctypes.data]
    if stack:
        for length, step in zip(stack, np.broadcast_to(matrix, (*stack, *matrix.shape[-2:])).strides):
            addresses = [address + step * index for address in addresses for index in range(length)]
    return addresses


def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`left @ right` for matrices or stacks of them. `out` must be a patch of an array in row order."""
    precision = np.result_type(left, right)
    (rows, inner), columns = left.shape[-2:], right.shape[-1]
    gemm = _gemm(_LETTERS[precision]) if precision in _LETTERS else None
    if gemm is None or inner != right.shape[-2] or not (left.size and right.size):
        return np.matmul(left, right, out=out)
    (left, left_flag, left_step), (right, right_flag, right_step) = (
        _layout(each.astype(precision, copy=False)) for each in (left, right)
    )
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2]) if max(left.ndim, right.ndim) > 2 else ()
    result = np.empty((*stack, rows, columns), precision) if out is None else out
    out_step = max(columns, result.strides[-2] // result.itemsize)
    sizes = (ctypes.c_int * 6)(columns, rows, inner, right_step, left_step, out_step)
    factors = np.array([1, 0], precision)
    m, n, k, lda, ldb, ldc = (ctypes.addressof(sizes) + at * ctypes.sizeof(ctypes.c_int) for at in range(6))
    one = factors.ctypes.data
    zero = one + factors.itemsize
    # BLAS reads by columns, so it is asked for the transpose: right' left'.
    for a, b, c in zip(*(_addresses(each, stack) for each in (right, left, result))):
        gemm(right_flag, left_flag, m, n, k, one, a, lda, b, ldb, zero, c, ldc)
    return result
