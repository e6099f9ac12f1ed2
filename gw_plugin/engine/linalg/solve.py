"""Thousands of small symmetric systems at once, with the locations on the trailing axes."""

from __future__ import annotations

import numpy as np

RELATIVE_PIVOT = 1e-10
# A term that only the far tail of a kernel supports cannot be estimated either. Columns are
# scaled to about 1, and a row's own weight is 1.
ABSOLUTE_PIVOT = 1e-9
NONE_FAILED = -1


def cholesky(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower factors of (p + extra, p, …) matrices, and the first term that fails in each.

    Extra rows come back multiplied by the inverse factor, which is half of a solve. From a tiny
    pivot onwards the factor is NaN, so a singular system cannot pass for a solved one.
    """
    size = matrices.shape[1]
    factor = np.zeros(matrices.shape)
    for term in range(size):
        column = matrices[term:, term]
        if term:
            column = column - np.einsum("ik...,k...->i...", factor[term:, :term], factor[term, :term])
        pivot = column[0]
        sound = pivot > np.maximum(RELATIVE_PIVOT * matrices[term, term], ABSOLUTE_PIVOT)
        np.divide(column, np.sqrt(np.where(sound, pivot, np.nan)), out=factor[term:, term])
    failed = np.isnan(factor[np.arange(size), np.arange(size)])
    return factor, np.where(failed[-1], failed.argmax(axis=0), NONE_FAILED)


def back_substitute(factor: np.ndarray, half_solved: np.ndarray) -> np.ndarray:
    """The other half of a solve, for (p, …) or (p, columns, …) right-hand sides."""
    size = factor.shape[1]
    solved = np.empty(half_solved.shape)
    for term in reversed(range(size)):
        later = np.einsum("k...,k...->...", factor[term + 1 : size, term], solved[term + 1 :])
        solved[term] = (half_solved[term] - later) / factor[term, term]
    return solved


def solve(matrices: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A⁻¹b for (p, p, …) and (p, …), and the first failing term."""
    factor, failed = cholesky(np.concatenate([matrices, right[None]]))
    return back_substitute(factor, factor[-1]), failed


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses of (p, p, …) matrices, NaN where singular, and the first failing term."""
    size = len(matrices)
    identity = np.eye(size).reshape(size, size, *[1] * (matrices.ndim - 2))
    factor, failed = cholesky(np.concatenate([matrices, np.broadcast_to(identity, matrices.shape)]))
    return back_substitute(factor, factor[size:].swapaxes(0, 1)), failed


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij...,j...->i...", matrices, vectors)


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", left, right)


def sandwich(bread: np.ndarray, filling: np.ndarray) -> np.ndarray:
    """B F B' for (r, p, …) and (p, p, …)."""
    return np.einsum("ik...,jk...->ij...", np.einsum("ij...,jk...->ik...", bread, filling), bread)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("ii...->i...", matrices)
