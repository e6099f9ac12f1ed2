"""The mixed model after whitening: its solution, and the variances of its blocks by restricted likelihood.

Only the cross-products of the whitened columns enter, so nothing here grows with the rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..covariance.estimation import FAINT
from ..linalg.blas import cross_products, inverse_factor, inverse_of, product
from ..runtime.parallel import checkpoint
from .terms import CURVE, LEVELS, Terms

# A block enters the model once its score passes this many standard errors.
_ENTRY = 0.3
_SCREENINGS = 2
_MOST_STEPS = 20
_MOST_HALVINGS = 3
# In the logarithm of a variance.
_LONGEST_STEP = 2.0
# A step that promises less log-likelihood than this changes nothing that a user sees.
_CONVERGED = 0.02
# The prior of a log variance is this power of the variance. A higher power lifts it further from zero.
LEAST_LIFT = 0.05
# Curves are few and narrow, so all stay in the model, and cannot be mistaken for surfaces.
_CURVE_LIFT = 0.1
# The levels of units and periods keep this variance, which is too large to shrink them.
_UNSHRUNK = 1e3
# Rows times squared columns up to which a root is exact, and the random directions that replace it beyond.
_EXACT_UP_TO = 2e8
_SKETCH = 64


def lifts(terms: Terms) -> np.ndarray:
    return np.where(terms.of(CURVE), _CURVE_LIFT, LEAST_LIFT)


def first_variances(terms: Terms) -> np.ndarray:
    return terms.of(LEVELS) * _UNSHRUNK


def _block_sums(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Along every axis."""
    starts = np.cumsum(widths) - widths
    for axis in range(values.ndim):
        values = np.add.reduceat(values, starts, axis=axis)
    return values


@dataclass(frozen=True, eq=False)
class System:
    """`gram` holds the cross-products of the whitened columns, with the whitened response last."""

    terms: Terms
    gram: np.ndarray
    count: int

    @cached_property
    def widths(self) -> np.ndarray:
        return np.array([block.width for block in self.terms.blocks])


class Solution:
    """At these `variances` of the blocks, which are in units of the errors' `dispersion`.

    The `active` columns are the fixed ones and those of blocks with a variance. Divided by their `sizes`,
    the shrunk ones have a prior variance of 1.
    """

    def __init__(self, system: System, variances: np.ndarray) -> None:
        checkpoint()
        self.system, self.variances, self.present = system, variances, variances > 0
        fixed, gram = system.terms.fixed, system.gram
        self.active = np.r_[np.arange(fixed), system.terms.columns_of(self.present)]
        self.sizes = np.r_[np.ones(fixed), np.sqrt(np.repeat(variances, system.widths * self.present))]
        precision = gram[np.ix_(self.active, self.active)] * np.outer(self.sizes, self.sizes)
        np.einsum("ii->i", precision)[...] += np.where(self.active < fixed, FAINT, 1.0)
        self._root = inverse_factor(precision)
        half = np.einsum("ij,j->i", self._root, gram[self.active, -1] * self.sizes)
        self._scaled = np.einsum("ij,i->j", self._root, half)
        spare = system.count - fixed
        self.dispersion = max(gram[-1, -1] - half @ half, 1e-14 * gram[-1, -1]) / spare
        self.likelihood = float(np.log(np.diag(self._root)).sum()) - spare / 2 * math.log(self.dispersion)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a line for each active column to one for every column."""
        whole = np.zeros((self.system.terms.width, *values.shape[1:]))
        whole[self.active] = values
        return whole

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.spread(self._scaled * self.sizes)

    @cached_property
    def root(self) -> np.ndarray:
        """The F for which the posterior covariance of the active coefficients is `dispersion` × F F′."""
        return np.ascontiguousarray(self._root.T * self.sizes[:, None])

    def sketch(self, directions: int) -> np.ndarray:
        """For every column: a root with so many columns, whose square is right on average."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.active), directions))
        return self.spread(product(self.root, signs / math.sqrt(directions)))

    @cached_property
    def affordable_root(self) -> np.ndarray:
        """For every column: the root itself, or on a large layer a sketch of it."""
        size = len(self.active)
        is_exact = size <= _SKETCH or self.system.count * size**2 <= _EXACT_UP_TO
        return self.spread(self.root) if is_exact else self.sketch(_SKETCH)

    def prior_pulls(self, normals: np.ndarray) -> np.ndarray:
        """From normal draws for every column: how true coefficients drawn from the prior pull the fit."""
        sizes = np.where(self.active < self.system.terms.fixed, np.inf, self.sizes)
        return normals[self.active] * (math.sqrt(self.dispersion) / sizes)[:, None]

    def solve(self, pulls: np.ndarray) -> np.ndarray:
        """The active coefficients for responses whose products with the active columns are these."""
        return product(self.root, product(self.root.T, pulls))

    def scores(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These columns' products with the residuals, and the covariance of those over the dispersion."""
        gram = self.system.gram
        overlap = gram[np.ix_(self.active, columns)]
        scores = gram[columns, -1] - np.einsum("ac,a->c", overlap, self.coefficients[self.active])
        return scores, gram[np.ix_(columns, columns)] - cross_products(product(self.root.T, overlap))

    @cached_property
    def _resolution(self) -> np.ndarray:
        """For the shrunk columns: the identity less their posterior covariance."""
        fixed = self.system.terms.fixed
        return np.eye(len(self.active) - fixed) - cross_products(self._root[:, fixed:])

    @property
    def parameters(self) -> float:
        """How many the fit has in effect."""
        return self.system.terms.fixed + float(np.trace(self._resolution))

    def step(self, lift: np.ndarray) -> tuple[np.ndarray, float]:
        """Fisher's, in the logarithms of the variances that are present; and the gain that it promises."""
        widths, lift = self.system.widths[self.present], lift[self.present]
        squares = _block_sums(self._scaled[self.system.terms.fixed :] ** 2, widths) / self.dispersion
        score = (squares - _block_sums(np.diag(self._resolution), widths)) / 2
        information = _block_sums(self._resolution**2, widths) / 2 + np.diag(np.maximum(lift, -score))
        step, free = np.zeros(len(score)), ~self.system.terms.of(LEVELS)[self.present]
        if free.any():
            step[free] = np.einsum(
                "ij,j->i", inverse_of(information[np.ix_(free, free)]), (score + lift)[free]
            )
        return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), float(step @ (score + lift)) / 2

    def height(self, lift: np.ndarray) -> float:
        return self.likelihood + float(lift[self.present] @ np.log(self.variances[self.present]))


def climb(solution: Solution, lift: np.ndarray) -> Solution:
    """The best variances for the blocks that are present."""
    for _ in range(_MOST_STEPS if solution.present.any() else 0):
        step, promise = solution.step(lift)
        if promise < _CONVERGED:
            break
        for halving in range(_MOST_HALVINGS):
            variances = solution.variances.copy()
            variances[solution.present] *= np.exp(step / 2**halving)
            trial = Solution(solution.system, variances)
            if trial.height(lift) > solution.height(lift):
                break
        else:
            break
        solution = trial
    return solution


def _entering(solution: Solution, offered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """First variances for the absent blocks that are `wanted`, or `offered` and with a promising score."""
    variances, blocks = np.zeros(len(offered)), solution.system.terms.blocks
    for index in np.flatnonzero(offered & ~solution.present):
        columns = blocks[index].columns
        scores, covariance = solution.scores(np.arange(columns.start, columns.stop))
        squares = np.sum(covariance**2)
        if not squares > FAINT * np.sum(solution.system.gram[columns, columns] ** 2):
            continue  # the columns that are present already give these
        excess = (scores @ scores / solution.dispersion - np.trace(covariance)) / math.sqrt(2 * squares)
        if excess > _ENTRY or wanted[index]:
            # Half the moment estimate, since blocks that enter together compete for one signal.
            variances[index] = max(excess, _ENTRY) / math.sqrt(2 * squares)
    return variances


def shrink(system: System, start: np.ndarray, offered: np.ndarray, lift: np.ndarray) -> Solution:
    """With those of the `offered` blocks that the data ask for, and all whose lift is above the least."""
    solution = climb(Solution(system, start * offered), lift)
    for _ in range(_SCREENINGS):
        entering = _entering(solution, offered, lift > LEAST_LIFT)
        if not entering.any():
            break
        solution = climb(Solution(system, solution.variances + entering), lift)
    return solution
