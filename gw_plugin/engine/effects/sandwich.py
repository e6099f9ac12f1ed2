"""What chance can do, judged by the residuals and not by the model's even, normal errors.

The whitened residuals get random signs. Each row keeps the size of its own error, so this needs no model of
how heavy-tailed they are. In a panel all the rows of a unit flip together, so it needs no model of how those
depend on each other either. The covariance of the estimates under such flips is the sandwich.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..covariance.whitening import Whitening
from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import Runner, checkpoint
from .matrix import Matrix, own_rows, tasks
from .residuals import LeftOut

_MOST_LEVERAGE = 0.9
# Skewed errors give a score a long tail on one side if the model sets their sizes, and one twice as long on
# the other if the residuals do. With this much of the skew left to the model, the two cancel.
_LEFT_TO_MODEL = 2 / 3


def _as_they_come(labels: np.ndarray) -> np.ndarray:
    """Numbered anew by their first rows, since repeated rows can change the units' own numbers."""
    _, first, number = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[number]


@dataclass(frozen=True, eq=False)
class Flips:
    """The parts of the whitened errors that take random signs.

    Each row has its `own` residual, which flips with its cluster if there are `clusters`, and a part whose
    size is `modelled`.
    """

    own: np.ndarray
    modelled: np.ndarray
    clusters: np.ndarray | None

    @classmethod
    def of(cls, left_out: LeftOut) -> Flips:
        """The model stands in for the share of a residual that the fit has absorbed, and for the share of its
        size that only tells its sign, as with a rare event. Residuals alone would misjudge both.
        """
        fit, errors = left_out.fit, left_out.standardised
        leverage, vecchia = np.minimum(fit.leverage, _MOST_LEVERAGE), fit.sample.vecchia
        skew = _LEFT_TO_MODEL * min(np.mean(errors**3) ** 2 / np.mean(errors**2) / np.var(errors**2), 1)
        return cls(
            fit.white_residuals * np.sqrt((1 - skew) / (1 - leverage)),
            np.sqrt((skew + (1 - skew) * leverage) * left_out.own_widening),
            _as_they_come(vecchia.sites.unit) if vecchia.is_panel else None,
        )


def _signs(rows: int, count: int, random: np.random.Generator) -> np.ndarray:
    bits = np.unpackbits(random.integers(0, 256, (rows, -(-count // 8)), dtype=np.uint8), axis=1, count=count)
    return 2 * bits.view(np.int8) - 1


def _flip(
    task: slice,
    matrix: Matrix,
    whitening: Whitening,
    response: np.ndarray,
    flips: Flips,
    of_clusters: np.ndarray,
    seed: int,
    known: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The products among so many first columns are `known` already."""
    rows, random, count = own_rows(task), np.random.default_rng([seed, task.start]), of_clusters.shape[1]
    white = np.column_stack([matrix.whitened(whitening, task), response[rows]])
    checkpoint()
    signs = _signs(len(white), count, random) if flips.clusters is None else of_clusters[flips.clusters[rows]]
    draws = signs * flips.own[rows, None].astype(np.float32)
    draws += _signs(len(white), count, random) * flips.modelled[rows, None].astype(np.float32)
    products = np.vstack([product(white[:, :known].T, white[:, known:]), cross_products(white[:, known:])])
    return products, product(white[:, :-1].T.astype(np.float32), draws)


def gram_and_flips(
    left_out: LeftOut, matrix: Matrix, count: int, seed: int, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """For a matrix with more terms than the fit: its whitened cross-products, with the response last; and
    the (columns, count) products of its whitened columns with errors alone.
    """
    fit, flips, width = left_out.fit, Flips.of(left_out), matrix.terms.width
    vecchia, random = fit.sample.vecchia, np.random.default_rng([seed, 0, 1])
    signs = _signs(vecchia.units * vecchia.is_panel, count, random)
    response = fit.whitening.apply(fit.response[:, None])[:, 0]
    gram, total, known = np.zeros((width + 1, width + 1)), np.zeros((width, count)), fit.terms.width
    shared = matrix, fit.whitening, response, flips, signs, seed, known
    for products, flipped in runner.map(_flip, tasks(vecchia), *shared):
        gram[:, known:] += products
        total += flipped
    gram[:known, :known], gram[known:, :known] = fit.solution.gram[:-1, :-1], gram[:known, known:].T
    return gram, total


def _meat(task: slice, matrix: Matrix, whitening: Whitening, flips: Flips) -> tuple[np.ndarray, ...]:
    """What the parts add that flip alone; and the clusters here, with their sums."""
    rows, white = own_rows(task), matrix.whitened(whitening, task)
    if flips.clusters is None:
        sizes = np.hypot(flips.own[rows], flips.modelled[rows])
        return cross_products(white * sizes[:, None]), np.zeros(0, int), white[:0]
    clusters, number = np.unique(flips.clusters[rows], return_inverse=True)
    sums = sparse.csr_matrix((flips.own[rows], (number, np.arange(len(white))))) @ white
    return cross_products(white * flips.modelled[rows, None]), clusters, sums


def robust_root(left_out: LeftOut, runner: Runner) -> np.ndarray:
    """The F for which F F′ is the covariance of the coefficients' errors, from noise and from shrinking."""
    fit, flips = left_out.fit, Flips.of(left_out)
    vecchia, root, meat = fit.sample.vecchia, fit.solution.root, np.diag(fit.solution.sizes**-2.0)
    together = np.zeros((vecchia.units if vecchia.is_panel else 1, len(meat)))
    for alone, numbers, sums in runner.map(_meat, tasks(vecchia), fit.matrix, fit.whitening, flips):
        meat += alone
        together[numbers] += sums
    middle = product(root.T, product(meat + cross_products(together), root)) + 1e-6 * np.eye(len(meat))
    return product(root, product(middle, inverse_factor(middle).T))
