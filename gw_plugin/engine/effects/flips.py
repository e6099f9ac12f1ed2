"""What chance can do: the whitened residuals with their signs flipped at random.

Each row keeps the size of its own error, so this needs no model of how uneven or heavy-tailed they are. In a
panel all the rows of a unit flip together, so it needs no model of how those depend on each other either.
"""

from __future__ import annotations

import math

import numpy as np

from ..covariance.fields import simulated_errors
from ..covariance.groups import OWN, gather
from ..covariance.whitening import Whitening
from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint
from .fit import Fit, tasks
from .terms import Rows, Terms

_MOST_LEVERAGE = 0.9


def _signs(rows: int, count: int, seed: list[int]) -> np.ndarray:
    return 2 * np.random.default_rng(seed).integers(0, 2, (rows, count), dtype=np.int8) - 1


def _flip(
    task: slice,
    terms: Terms,
    rows: Rows,
    whitening: Whitening,
    sizes: np.ndarray,
    by_unit: tuple[np.ndarray, np.ndarray] | None,
    count: int,
    seed: int,
) -> np.ndarray:
    """`by_unit` holds each unit's signs and each row's unit."""
    own = slice(task.start * OWN, task.stop * OWN)
    pulls = (terms.whitened(rows, whitening, task)[: len(sizes[own])] * sizes[own, None]).astype(np.float32)
    checkpoint()
    signs = _signs(len(pulls), count, [seed, task.start]) if by_unit is None else by_unit[0][by_unit[1][own]]
    return product(pulls.T, signs.astype(np.float32))


def flipped(fit: Fit, stretch: np.ndarray | float, count: int, seed: int, runner: Runner) -> np.ndarray:
    """(columns, count): the products of the whitened columns with noise alone.

    A row's noise is its leave-one-out error times `stretch`, so an outlier that pulls the fit still counts.
    """
    sizes = stretch * fit.white_errors / (1 - np.minimum(fit.leverage, _MOST_LEVERAGE))
    total, shared = np.zeros((fit.terms.width, count)), (fit.terms, fit.rows, fit.weighting.whitening)
    groups = fit.groups
    by_unit = (_signs(groups.units, count, [seed]), groups.sites.unit) if groups.is_panel else None
    for part in runner.map(_flip, tasks(groups), *shared, sizes, by_unit, count, seed):
        total += part
    return total


def _simulate(
    task: slice, terms: Terms, rows: Rows, whitening: Whitening, errors: np.ndarray
) -> tuple[np.ndarray, float]:
    white = product(whitening.rows[task].astype(np.float32), gather(errors, whitening.members[task]))
    white = white.reshape(-1, errors.shape[1])
    checkpoint()
    pulls = terms.whitened(rows, whitening, task).astype(np.float32)
    return product(pulls.T, white), float(np.einsum("nr,nr->", white, white, dtype=float))


def model_draws(fit: Fit, count: int, seed: int, runner: Runner) -> np.ndarray:
    """The same for errors drawn from their model, scaled to a variance of 1 after whitening.

    In a panel with times, a neighbour's error is hidden under its unit's level, so whitening leaves some
    spatial correlation. These draws keep it.
    """
    groups, weighting = fit.groups, fit.weighting
    # The draws are too large to travel to an executor's workers.
    local = Runner(runner.threads, runner.progress)
    errors = simulated_errors(
        groups, weighting.covariance, np.ones(groups.count), count, (seed, 2), local.quiet()
    )
    total, squares = np.zeros((fit.terms.width, count)), 0.0
    for part, own in local.map(_simulate, tasks(groups), fit.terms, fit.rows, weighting.whitening, errors):
        total, squares = total + part, squares + own
    return total / math.sqrt(squares / errors.size)


def normal_draws(width: int, count: int, seed: int) -> np.ndarray:
    """One for each column and flip, from a stream of their own."""
    return np.random.default_rng([seed, 1, 1]).standard_normal((width, count))
