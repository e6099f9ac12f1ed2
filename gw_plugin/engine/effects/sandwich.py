"""What chance can do, judged by the residuals and not by the model's even, normal errors.

The whitened residuals get random signs. Each row keeps the size of its own error, so this needs no model of how
uneven or heavy-tailed they are. In a panel all the rows of a unit flip together, so it needs no model of how
those depend on each other either. The covariance of the estimates under such flips is the sandwich.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..covariance.whitening import Whitening
from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import Runner, checkpoint
from .fit import Fit
from .matrix import Matrix, own_rows, tasks
from .residuals import LeftOut

_MOST_LEVERAGE = 0.9
# Skewed errors give a score a long tail on one side if the model sets their sizes, and one twice as long on the
# other if the residuals do. With this much of the skew left to the model, the two cancel.
_LEFT_TO_MODEL = 2 / 3


@dataclass(frozen=True, eq=False)
class Noise:
    """Each whitened row's noise has two parts: its `own` residual, and one of the size that is `modelled`.

    The first parts flip together in each of the `clusters`, if there are such.
    """

    own: np.ndarray
    modelled: np.ndarray
    clusters: np.ndarray | None

    @classmethod
    def of(cls, fit: Fit) -> Noise:
        """The model stands in for the share of a residual that the fit has absorbed, and for the share of its
        size that only tells its sign, as with a rare event. Flips alone would misjudge both.
        """
        left_out, leverage = LeftOut.of(fit), np.minimum(fit.leverage, _MOST_LEVERAGE)
        errors, vecchia = left_out.standardised, fit.sample.vecchia
        skew = _LEFT_TO_MODEL * min(np.mean(errors**3) ** 2 / np.mean(errors**2) / np.var(errors**2), 1)
        own = fit.white_residuals * np.sqrt((1 - skew) / (1 - leverage))
        modelled = np.sqrt((skew + (1 - skew) * leverage) * left_out.own_widening)
        return cls(own, modelled, vecchia.sites.unit if vecchia.is_panel else None)


def _signs(rows: int, count: int, random: np.random.Generator) -> np.ndarray:
    bits = np.unpackbits(random.integers(0, 256, (rows, -(-count // 8)), dtype=np.uint8), axis=1, count=count)
    return 2 * bits.view(np.int8) - 1


def _flip(
    task: slice,
    matrix: Matrix,
    whitening: Whitening,
    response: np.ndarray,
    noise: Noise,
    of_clusters: np.ndarray | None,
    count: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    rows, random = own_rows(task), np.random.default_rng([seed, task.start])
    white = np.column_stack([matrix.whitened(whitening, task), response[rows]])
    checkpoint()
    signs = _signs(len(white), count, random) if of_clusters is None else of_clusters[noise.clusters[rows]]
    draws = signs * noise.own[rows, None].astype(np.float32)
    draws += _signs(len(white), count, random) * noise.modelled[rows, None].astype(np.float32)
    return cross_products(white), product(white[:, :-1].T.astype(np.float32), draws)


def gram_and_flips(
    fit: Fit, matrix: Matrix, count: int, seed: int, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """For a matrix with more terms than the fit: its whitened cross-products, with the response last; and
    the (columns, count) products of its whitened columns with noise alone.
    """
    noise, vecchia, width = Noise.of(fit), fit.sample.vecchia, matrix.terms.width
    signs = (
        None if noise.clusters is None else _signs(vecchia.units, count, np.random.default_rng([seed, 0, 1]))
    )
    shared = (
        matrix,
        fit.whitening,
        fit.whitening.apply(fit.response[:, None])[:, 0],
        noise,
        signs,
        count,
        seed,
    )
    gram, flips = np.zeros((width + 1, width + 1)), np.zeros((width, count))
    for products, flipped in runner.map(_flip, tasks(vecchia), *shared):
        gram += products
        flips += flipped
    return gram, flips


def _meat(task: slice, matrix: Matrix, whitening: Whitening, noise: Noise) -> tuple[np.ndarray, ...]:
    """What the rows add that flip alone; and the clusters here, with their sums."""
    rows, white = own_rows(task), matrix.whitened(whitening, task)
    if noise.clusters is None:
        return (cross_products(white * np.hypot(noise.own[rows], noise.modelled[rows])[:, None]),)
    clusters, number = np.unique(noise.clusters[rows], return_inverse=True)
    sums = sparse.csr_matrix((noise.own[rows], (number, np.arange(len(white))))) @ white
    return cross_products(white * noise.modelled[rows, None]), clusters, sums


def robust_root(fit: Fit, runner: Runner) -> np.ndarray:
    """The F for which F F′ is the covariance of the coefficients' errors, from noise and from shrinking."""
    noise, vecchia, solution = Noise.of(fit), fit.sample.vecchia, fit.solution
    meat = np.diag(solution.sizes**-2.0)
    by_cluster = np.zeros((0 if noise.clusters is None else vecchia.units, len(meat)))
    for alone, *together in runner.map(_meat, tasks(vecchia), fit.matrix, fit.whitening, noise):
        meat += alone
        if together:
            by_cluster[together[0]] += together[1]
    if len(by_cluster):
        meat += cross_products(by_cluster)
    middle = product(solution.root.T, product(meat, solution.root)) + 1e-6 * np.eye(len(meat))
    return product(solution.root, product(middle, inverse_factor(middle).T))
