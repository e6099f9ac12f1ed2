"""The global mean, with a small natural spline for each predictor, and the regressors of the variance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...linalg.blas import inverse_of, product

# Harrell's (2001) quantiles for five knots and for three.
_KNOTS = ((0.05, 0.275, 0.5, 0.725, 0.95), (0.1, 0.5, 0.9))
_ROWS_PER_COLUMN = 4
# A column of which earlier ones leave less than this share adds nothing.
_REDUNDANT = 1e-7
# A predictor is a curve of another if that one's bends give this share of what its straight line leaves.
_MODELLED = 0.8
# Halves the prior spread of squared terms, which are ill determined just where they are largest.
SQUARE_SCALE = 0.35


def bends(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The natural cubic spline's basis, less the straight line. It is straight beyond the outer knots."""
    if len(knots) < 3:
        return np.empty((len(x), 0))
    inside = np.minimum(x, knots[-1])[:, None]
    past = np.maximum(inside - knots[:-1], 0)
    cubes = (past**3 + 3 * past**2 * (x[:, None] - inside)) / (knots[-1] - knots[:-1])
    return (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[0]) ** 2


@dataclass(frozen=True, eq=False)
class Mean:
    """`columns` are ones, the k standardised predictors, then their bends; `owner` says whose each is."""

    columns: np.ndarray
    owner: np.ndarray
    knots: tuple[np.ndarray, ...]
    kept: np.ndarray

    @classmethod
    def of(cls, standardised: np.ndarray) -> Mean:
        count, size = standardised.shape
        knots: tuple[np.ndarray, ...] = (np.empty(0),) * size
        for quantiles in _KNOTS:
            wanted = tuple(_knots(x, quantiles) for x in standardised.T)
            if (1 + sum(max(1, len(each) - 1) for each in wanted)) * _ROWS_PER_COLUMN <= count:
                knots = wanted
                break
        knots = _unless_modelled(standardised, knots)
        curves = [bends(x, each) for x, each in zip(standardised.T, knots)]
        columns = np.column_stack([np.ones(count), standardised, *curves])
        owner = np.r_[np.arange(-1, size), np.repeat(np.arange(size), [each.shape[1] for each in curves])]
        kept = _independent(columns, size + 1)
        return cls(columns[:, kept], owner[kept].astype(int), knots, kept)

    def with_interaction(self, column: np.ndarray) -> Mean:
        """With one more column, which is no predictor's: the part of this one that the others lack."""
        rest = column - self.at(self.fit(column, np.ones(len(column))))
        if not rest.var() > _REDUNDANT * column.var():
            return self
        columns = np.column_stack([self.columns, rest / rest.std()])
        return replace(self, columns=columns, owner=np.r_[self.owner, len(self.knots)])

    def bends_of(self, slope: int) -> np.ndarray:
        return np.flatnonzero(self.owner == slope)[1:]

    def along(self, slope: int, x: np.ndarray) -> np.ndarray:
        """One predictor's own columns, at these standardised values."""
        first = len(self.knots) + 1 + sum(max(0, len(each) - 2) for each in self.knots[:slope])
        curves = bends(x, self.knots[slope])
        return np.column_stack([x, curves[:, self.kept[first : first + curves.shape[1]]]])

    def fit(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Weighted least squares coefficients."""
        weighted = self.columns * weight[:, None]
        return np.linalg.solve(product(weighted.T, self.columns), np.einsum("nq,n->q", weighted, y))

    def at(self, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("nq,q->n", self.columns, coefficients)


def _knots(x: np.ndarray, quantiles: tuple[float, ...]) -> np.ndarray:
    """Where ties, such as many zeros, merge the knots, the distinct values set them."""
    distinct = np.unique(x)
    if len(distinct) < 3:
        return distinct[:0]
    knots = np.unique(np.sort(x)[(np.array(quantiles) * len(x)).astype(int)])
    return knots if len(knots) >= 3 else distinct[[0, len(distinct) // 2, -1]]


def _unless_modelled(standardised: np.ndarray, knots: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """Without the knots of a predictor whose curve the user has supplied, as its square, say.

    The spline would take over that other predictor's effect, and leave it with the verdict `none`.
    """
    modelled, count = np.zeros(len(knots), dtype=bool), len(standardised)
    for index, x in enumerate(standardised.T):
        basis = np.column_stack([np.ones(count), x, bends(x, knots[index])])
        factor = np.linalg.cholesky(product(basis.T, basis) + _REDUNDANT * np.eye(basis.shape[1]))
        shares = product(inverse_of(factor), product(basis.T, standardised)) ** 2 / count
        crooked = 1 - shares[1]
        twins = (crooked > _REDUNDANT) & (shares[2:].sum(axis=0) > _MODELLED * crooked)
        modelled[index] |= twins.any()
        modelled |= twins
    return tuple(each[:0] if is_modelled else each for each, is_modelled in zip(knots, modelled))


def _independent(columns: np.ndarray, always: int) -> np.ndarray:
    """Drops a bend that other columns give exactly, as a category's dummies can."""
    left = product(columns.T, columns)
    lengths, kept = np.diag(left).copy(), np.ones(len(left), dtype=bool)
    for index in range(len(left)):
        kept[index] = index < always or left[index, index] > _REDUNDANT * lengths[index]
        if kept[index]:
            left = left - np.outer(left[index], left[index]) / left[index, index]
    return kept


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal quantiles of the ranks. Ties share one."""
    rising = np.sort(values)
    ranks = rising.searchsorted(values, "left") + rising.searchsorted(values, "right")
    return special.ndtri(ranks / (2 * len(values)))


def variance_features(variables: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear and squared normal scores, and whose each column is: a variable's number, or -1 for place."""
    axes = [normal_scores(axis) for axis in points.T if np.ptp(axis)]
    columns = [SQUARE_SCALE * axes[0] * axes[1]] if len(axes) > 1 else []
    owner = [-1] * len(columns)
    scored = [(index, normal_scores(np.round(x, 9))) for index, x in enumerate(variables.T)]
    for index, scores in [*((-1, axis) for axis in axes), *scored]:
        terms = [scores, SQUARE_SCALE * scores**2][: min(2, len(np.unique(scores)) - 1)]
        columns += terms
        owner += [index] * len(terms)
    features = np.column_stack(columns)
    return features - features.mean(axis=0), np.array(owner)
