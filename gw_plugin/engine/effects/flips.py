"""What chance can do: the whitened residuals with their signs flipped at random.

Each row keeps the size of its own error, so this needs no model of how uneven or heavy-tailed they are.
"""

from __future__ import annotations

import numpy as np

from ..covariance.groups import OWN
from ..covariance.whitening import Whitening
from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint
from .fit import Fit, tasks
from .terms import Rows, Terms

_MOST_LEVERAGE = 0.9


def _flip(
    task: slice, terms: Terms, rows: Rows, whitening: Whitening, sizes: np.ndarray, count: int, seed: int
) -> np.ndarray:
    sizes = sizes[task.start * OWN : task.stop * OWN, None]
    pulls = (terms.whitened(rows, whitening, task)[: len(sizes)] * sizes).astype(np.float32)
    checkpoint()
    signs = np.random.default_rng([seed, task.start]).integers(0, 2, (len(sizes), count), dtype=np.int8)
    return product(pulls.T, (2 * signs - 1).astype(np.float32))


def flipped(fit: Fit, stretch: np.ndarray | float, count: int, seed: int, runner: Runner) -> np.ndarray:
    """(columns, count): the products of the whitened columns with noise alone.

    A row's noise is its leave-one-out error times `stretch`, so an outlier that pulls the fit still counts.
    """
    sizes = stretch * fit.white_errors / (1 - np.minimum(fit.leverage, _MOST_LEVERAGE))
    total, shared = np.zeros((fit.terms.width, count)), (fit.terms, fit.rows, fit.weighting.whitening)
    for part in runner.map(_flip, tasks(fit.groups), *shared, sizes, count, seed):
        total += part
    return total


def normal_draws(width: int, count: int, seed: int) -> np.ndarray:
    """One for each column and flip, from a stream of their own."""
    return np.random.default_rng([seed, 1, 1]).standard_normal((width, count))
