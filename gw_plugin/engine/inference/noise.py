"""How the size of prediction errors changes with the prediction, the predictors and the place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..linalg.blas import inverse_of, product

# Fewer rows cannot show how the size of the noise changes.
_FEWEST_ROWS = 100
# The noise at a place is judged from so many neighbours.
_NEIGHBOURS = 50
# Its model settles within so many steps.
_STEPS = 30
# One variance serves unless it is rejected at this level,
_LEVEL = 0.001
# and the 95th and 5th percentiles of the standard deviation differ by this factor. Less than that costs an
# interval under three points of coverage.
_WORTHWHILE = 1.35
_PRIOR = 0.5
# Halves the prior spread of squared terms, which are ill determined just where they are largest.
_SQUARE_SCALE = 0.35


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal quantiles of the ranks. Ties share one."""
    rising = np.sort(values)
    ranks = rising.searchsorted(values, "left") + rising.searchsorted(values, "right")
    return special.ndtri(ranks / (2 * len(values)))


@dataclass(frozen=True, eq=False)
class Scores:
    """A variable's normal scores, for any value of it."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Scores:
        distinct, first = np.unique(values, return_index=True)
        return cls(distinct, normal_scores(values)[first])

    def columns(self, values: np.ndarray) -> list[np.ndarray]:
        """The scores and their squares, as far as there are values enough to tell those apart."""
        scores = np.interp(values, self.values, self.scores)
        return [scores, _SQUARE_SCALE * scores**2][: min(2, len(self.values) - 1)]


def _features(scores: list[Scores], variables: np.ndarray) -> np.ndarray:
    columns = (column for each, values in zip(scores, variables.T) for column in each.columns(values))
    return np.column_stack([np.ones(len(variables)), *columns])


def _around(tree: cKDTree, values: np.ndarray, points: np.ndarray, skip: int = 0) -> np.ndarray:
    """The mean of the values near each point. With `skip` 1 the points are the tree's, less their own."""
    parts = np.array_split(points, -(-len(points) // 50_000))
    totals = np.concatenate([values[tree.query(part, k=_NEIGHBOURS + skip)[1]].sum(axis=1) for part in parts])
    return (totals - values if skip else totals) / _NEIGHBOURS


def _is_even(features: np.ndarray, squares: np.ndarray) -> bool:
    """By Koenker's (1981) test."""
    centred = squares - squares.mean()
    pull = np.einsum("nf,n->f", features, centred)
    gram = product(features.T, features) + 1e-6 * np.eye(len(pull))
    return bool(special.chdtrc(len(pull) - 1, pull @ np.linalg.solve(gram, pull) / centred.var()) > _LEVEL)


@dataclass(frozen=True, eq=False)
class UnevenNoise:
    """A log-linear model of the variance, times a share of how far the nearest rows depart from it."""

    scores: list[Scores]
    coefficients: np.ndarray
    tree: cKDTree
    departures: np.ndarray

    @classmethod
    def of(cls, squares: np.ndarray, variables: np.ndarray, points: np.ndarray) -> UnevenNoise | None:
        """From standardised squared errors, in an order that depends on the data alone.

        None if they are even.
        """
        unit = squares.mean() if len(squares) >= _FEWEST_ROWS else 0.0
        if not unit > 0:
            return None
        variables, squares, tree = np.column_stack([variables, points]), squares / unit, cKDTree(points)
        scores = [Scores.of(values) for values in variables.T]
        features = _features(scores, variables)
        if _is_even(np.column_stack([features, _around(tree, squares, points, 1)]), squares):
            return None
        prior = np.r_[0.0, np.full(features.shape[1] - 1, 2 / _PRIOR**2)]
        inverse, beta = inverse_of(product(features.T, features) + np.diag(prior)), np.zeros(len(prior))
        for _ in range(_STEPS):
            departures = squares / np.exp(np.einsum("nf,f->n", features, beta)) - 1
            step = inverse @ (np.einsum("nf,n->f", features, departures) - prior * beta)
            beta += step / max(1.0, np.abs(np.einsum("nf,f->n", features, step)).max())
        near = _around(tree, departures, points, 1)
        share = np.clip(np.mean(near * departures) / np.mean(near * near), 0, 0.9)
        low, high = np.quantile(
            np.exp(np.einsum("nf,f->n", features, beta)) * (1 + share * near), [0.05, 0.95]
        )
        beta[0] += np.log(unit)
        return cls(scores, beta, tree, share * departures) if high > _WORTHWHILE**2 * low else None

    def apart_from_place(self, variables: np.ndarray) -> np.ndarray:
        """The variances up to a factor that depends on the place alone."""
        features = _features(self.scores, variables)[:, 1:]
        return np.exp(np.einsum("nf,f->n", features, self.coefficients[1 : 1 + features.shape[1]]))

    def leader(self, variables: np.ndarray) -> int | None:
        """The number of the variable that the variance follows most, or None for the place."""
        spreads, start = [], 1
        for scores, values in zip(self.scores, np.column_stack([variables, self.tree.data]).T):
            columns = scores.columns(values)
            spreads.append(np.var(sum(b * each for b, each in zip(self.coefficients[start:], columns))))
            start += len(columns)
        of_variables, of_place = np.split(spreads, [variables.shape[1]])
        return int(of_variables.argmax()) if of_variables.max() > of_place.sum() else None

    def variances(self, variables: np.ndarray, points: np.ndarray) -> np.ndarray:
        features = _features(self.scores, np.column_stack([variables, points]))
        return np.exp(np.einsum("nf,f->n", features, self.coefficients)) * (
            1 + _around(self.tree, self.departures, points)
        )
