"""Any family's response as one that is linear in its mean, with each row's known precision."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..families.family import Family, LikelihoodFamily
from ..linalg.blas import inverse_of, product

_PILOT_STEPS = 12
_LONGEST_STEP = 1.0
# A curve can separate a few outlying rows. They may not run further than this from the typical row.
_WIDEST_PILOT = 6.0
# In the pilot, each bend is held to zero as firmly as by this many rows.
_PILOT_RIDGE = 1.0
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Outcome:
    """A response's (2, n) values and sizes, with the rows' case weights."""

    family: Family
    y: np.ndarray
    weight: np.ndarray

    @property
    def likelihood(self) -> LikelihoodFamily:
        """The family, if it is not linear."""
        return cast(LikelihoodFamily, self.family)

    @property
    def rarer(self) -> float:
        """How many events, or rows that have none, there are. The fewer of the two limit what can
        be learnt.
        """
        return (
            len(self.weight)
            if self.family.linear
            else float(self.likelihood.outcomes(self.y).sum(axis=1).min())
        )

    def take(self, rows: slice | np.ndarray) -> Outcome:
        return Outcome(self.family, self.y[:, rows], self.weight[rows])

    def linearised(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The working response and its weights, around this linear predictor."""
        family, (values, sizes) = self.family, self.y[:2]
        if family.linear:
            return values, self.weight
        slope = family.slope(eta, sizes)
        weight = self.weight * slope**2 / family.variance(eta, sizes)
        return eta + family.errors(eta, self.y) / slope, weight


def bends(column: np.ndarray) -> np.ndarray:
    """(n, up to 3) columns that let a line bend. They follow the ranks, so a long tail cannot pull them."""
    ordered = np.sort(column)
    ranks = (ordered.searchsorted(column) + ordered.searchsorted(column, "right")) / len(column) - 1
    return ranks[:, None] ** np.arange(1, 4)[: max(len(np.unique(column)) - 2, 0)]


def global_curves(plain: np.ndarray, fixed: int, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients of one regression for the whole map. Columns after the `fixed` ones are bends."""
    weighted = plain.T * weight
    ridge = _PILOT_RIDGE * weight.mean() * (np.arange(plain.shape[1]) >= fixed)
    inverse = inverse_of(product(weighted, plain) + np.diag(ridge))
    return product(inverse, product(weighted, values[:, None]))[:, 0]


def pilot(outcome: Outcome, plain: np.ndarray, fixed: int) -> np.ndarray:
    """A first linear predictor, which ignores place."""

    def refitted(eta: np.ndarray) -> np.ndarray:
        return np.einsum("nq,q->n", plain, global_curves(plain, fixed, *outcome.linearised(eta)))

    if not isinstance(outcome.family, LikelihoodFamily):
        return refitted(outcome.y[0])
    typical, unit = float(outcome.family.start(outcome.y)[0]), outcome.family.unit
    eta = np.full(len(plain), typical)
    for _ in range(_PILOT_STEPS):
        eta = eta + np.clip(refitted(eta) - eta, -_LONGEST_STEP * unit, _LONGEST_STEP * unit)
        eta = np.clip(eta, typical - _WIDEST_PILOT * unit, typical + _WIDEST_PILOT * unit)
    return eta


def left_out_of_one_line(outcome: Outcome, x: np.ndarray) -> np.ndarray:
    """Each row's linear predictor from one regression of the other rows on these columns, the
    first of ones.
    """
    eta = pilot(outcome, x, 1)
    values, weight = outcome.linearised(eta)
    gram = product(x.T * weight, x)
    leverage = weight * np.einsum(
        "nq,nq->n", product(x, inverse_of(gram + 1e-9 * np.trace(gram) * np.eye(len(gram)))), x
    )
    return eta - (values - eta) * leverage / (1 - np.minimum(leverage, _MOST_LEVERAGE))
