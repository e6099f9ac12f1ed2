"""The mixed model after whitening: its coefficients, and the variances of its terms.

Only the cross-products of the whitened columns enter, so nothing here grows with the rows.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ..covariance.scoring import climb
from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import checkpoint
from .terms import Terms

# An estimated variance starts from here. In these units, what a straight line leaves has a variance near 1.
FIRST_VARIANCE = 0.01


def first_variances(terms: Terms) -> np.ndarray:
    return np.array([each.known or FIRST_VARIANCE for each in terms])


def _sums(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Over each term's columns, along every axis."""
    for axis in range(values.ndim):
        values = np.add.reduceat(values, np.cumsum(widths) - widths, axis=axis)
    return values


class Solution:
    """At these `variances` of the terms, from the `gram` of their columns and the response.

    A term with a variance of 0 is absent. The columns of the others are `active`, and arrays have a line for
    each of those. Divided by their `sizes`, their coefficients have a prior variance of 1.
    """

    def __init__(self, terms: Terms, gram: np.ndarray, variances: np.ndarray) -> None:
        checkpoint()
        self.terms, self.gram, self.variances, self.present = terms, gram, variances, variances > 0
        self.active, self.free = terms.positions(self.present), self.present & terms.estimated
        self.sizes = np.sqrt(np.repeat(variances, terms.widths * self.present))
        precision = gram[np.ix_(self.active, self.active)] * np.outer(self.sizes, self.sizes)
        np.einsum("ii->i", precision)[...] += 1
        self._root = inverse_factor(precision)
        half = np.einsum("ij,j->i", self._root, gram[self.active, -1] * self.sizes)
        self._scaled = np.einsum("ij,i->j", self._root, half)
        self.coefficients = self._scaled * self.sizes
        self.likelihood = float(np.log(np.diag(self._root)).sum() + half @ half / 2)

    def at(self, variances: np.ndarray) -> Solution:
        return Solution(self.terms, self.gram, variances)

    def climbed(self) -> tuple[Solution, float]:
        """With the best variances for the terms that are present; and the log-likelihood gained."""
        at = partial(Solution, self.terms, self.gram)
        return climb(self, at, self.free, self.terms.shapes[self.free])

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        widths, own = self.terms.widths[self.free], self.terms.positions(self.free)
        own = self.active.searchsorted(own)
        resolution = np.eye(len(own)) - cross_products(self._root[:, own])
        return _sums(self._scaled[own] ** 2 - np.diag(resolution), widths) / 2, _sums(
            resolution**2, widths
        ) / 2

    @cached_property
    def root(self) -> np.ndarray:
        """The F for which the coefficients' posterior covariance is F F′."""
        return np.ascontiguousarray(self._root.T * self.sizes[:, None])

    @property
    def parameters(self) -> float:
        """How many the fit has in effect."""
        return len(self.active) - float(np.sum(self._root**2))

    def solve(self, products: np.ndarray) -> np.ndarray:
        """The coefficients for responses that have these products with the active columns."""
        return product(self.root, product(self.root.T, products))

    def scores(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some absent columns' products with the residuals, and the covariance of those."""
        overlap = self.gram[np.ix_(self.active, columns)]
        scores = self.gram[columns, -1] - np.einsum("ac,a->c", overlap, self.coefficients)
        return scores, self.gram[np.ix_(columns, columns)] - cross_products(product(self.root.T, overlap))


# Rows times columns up to which a root is used whole, and the random directions that stand for it beyond.
_WHOLE_UP_TO = 8_000_000
_DIRECTIONS = 64


def affordable(root: np.ndarray, rows: int) -> np.ndarray:
    """The root of a covariance; or for very many rows a narrow one, whose square is right on average."""
    if root.shape[1] <= _DIRECTIONS or rows * root.shape[1] <= _WHOLE_UP_TO:
        return root
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (root.shape[1], _DIRECTIONS))
    return product(root, signs / math.sqrt(_DIRECTIONS))
