"""Exact lasso paths (Efron and others 2004) for many small problems at once, from Gram matrices.

Sweeping a term into or out of the active set is one rank-one update. After it, the same matrix
holds the active terms' least-squares fit and the others' remaining correlations, and both are
straight lines in the penalty until the next term enters or drops.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import checkpoint
from .solve import apply, diagonal, dot

_COLLINEAR = 1e-9
# Of terms that tie, such as duplicates, the earlier enters, whatever the rounding.
_PREFERENCE = 1e-9


@dataclass(frozen=True, eq=False)
class Path:
    """Breakpoints on the first axis and problems on the last; a short path repeats its end.

    Breakpoint 0 is the empty model. `refit` is the least-squares fit of the terms that were
    active on the way to each breakpoint.
    """

    penalty: np.ndarray  # (steps, N)
    beta: np.ndarray  # (steps, p, N)
    rss: np.ndarray
    refit: np.ndarray
    refit_rss: np.ndarray
    length: np.ndarray  # (N,)


def _sweep(matrix: np.ndarray, term: np.ndarray, direction: np.ndarray) -> None:
    """In place. `direction` is 1 to enter, -1 to drop and 0 to leave a problem alone."""
    problems = np.arange(len(term))
    column = matrix[:, term, problems]
    pivot = np.where(direction != 0, column[term, problems], np.inf)
    scaled = column / pivot
    matrix -= column[:, None] * scaled
    swept = np.where(direction != 0, scaled * direction, column)
    swept[term, problems] = np.where(direction != 0, -1 / pivot, column[term, problems])
    matrix[:, term, problems] = swept
    matrix[term, :, problems] = swept.T


def lasso_paths(gram: np.ndarray) -> Path:
    """Minimises ½‖y - Xβ‖² + λ‖β‖₁ for every λ.

    `gram` is (p + 1, p + 1, N), of [X, y]. X's columns have length 1, or 0 to keep them out.
    A term that the active ones determine exactly waits outside, so no system is ever singular.
    """
    matrix = gram.copy()
    size, count = len(gram) - 1, gram.shape[2]
    problems = np.arange(count)
    preference = 1 - _PREFERENCE * np.arange(size)[:, None]
    signs = np.zeros((size, count))
    penalty = np.full(count, np.inf)
    floor = 1e-11 * np.abs(matrix[-1, :-1]).max(axis=0)
    length = np.zeros(count, dtype=int)
    steps = []
    for _ in range(10 * size + 10):
        checkpoint()
        active = signs != 0
        level, slope = matrix[-1, :-1], apply(matrix[:-1, :-1], signs)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = 1 - np.sign(level) * slope
            enters = np.where(
                (diagonal(matrix)[:-1] > _COLLINEAR) & (room > 1e-12), np.abs(level) / room, 0.0
            )
            events = np.where(active, np.where(level * signs < 0, -level / slope, 0.0), enters)
        events = np.clip(events, 0.0, penalty)
        term = (events * preference).argmax(axis=0)
        length += penalty > 0
        penalty = np.where(events[term, problems] > floor, events[term, problems], 0.0)
        direction = np.where(penalty > 0, np.where(active[term, problems], -1.0, 1.0), 0.0)
        beta = (level + penalty * slope) * active
        beta[term, problems] *= direction >= 0
        rss = matrix[-1, -1].copy()
        steps.append((penalty, beta, rss - penalty**2 * dot(signs, slope), level * active, rss))
        if not penalty.any():
            break
        signs[term, problems] = np.where(
            direction == 0, signs[term, problems], np.sign(level[term, problems]) * (direction > 0)
        )
        _sweep(matrix, term, direction)
    penalties, betas, errors, refits, refit_errors = (np.array(values) for values in zip(*steps))
    return Path(penalties, betas, errors, refits, refit_errors, length)
