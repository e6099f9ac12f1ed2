"""The one way to compare fits: on the same rows, with the same weights and the same dispersion.

Two fits' own criteria may not be subtracted. Each counts the rows that it could fit, and divides its
deviance by its own dispersion, so their difference can depend on the response's unit and hide a real gain.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..base.options import CriterionName
from ..families.likelihood import Likelihood
from ..search.criteria import gaussian_criterion, likelihood_criterion

_PENALISED = ("aic", "aicc", "bic")


def root_mean_square(values: np.ndarray, weight: np.ndarray | None = None) -> float:
    """Of the values that are known, each counting by its weight."""
    known = np.isfinite(values)
    if not known.any():
        return math.nan
    return float(np.sqrt(np.average(values[known] ** 2, weights=None if weight is None else weight[known])))


def weight_factor(sample_weight: np.ndarray) -> float:
    """What a weighted sum of squares is multiplied by in the likelihood, for the rows' unequal variances."""
    return math.exp(-np.log(sample_weight[sample_weight > 0]).mean())


@dataclass(frozen=True)
class Criteria:
    """Lower is better. `cv` is the mean deviance, and `rmspe` the error, of rows left out one at a time."""

    aic: float
    aicc: float
    bic: float
    cv: float
    rmspe: float


@dataclass(frozen=True, eq=False)
class RowFit(ABC):
    """What each row adds to a fit's criteria. Arrays are (n,), and NaN where a row has no such value.

    `left_out` is the row's error when it is predicted from the others.
    """

    weight: np.ndarray
    influence: np.ndarray
    left_out: np.ndarray

    @property
    def counted(self) -> np.ndarray:
        return np.isfinite(self.influence) & (self.weight > 0)

    def like(self, reference: RowFit) -> RowFit:
        """With the reference's dispersion, if the criteria hold one fixed."""
        return self

    def criteria(self, rows: np.ndarray, predicted: np.ndarray) -> Criteria:
        """Over these `rows`, and for the leave-one-out errors over those that are `predicted`."""
        weight = self.weight[predicted]
        cv = np.average(self._left_out_deviance(predicted), weights=weight) if weight.size else math.nan
        return Criteria(
            **self._penalised(rows), cv=float(cv), rmspe=root_mean_square(self.left_out[predicted], weight)
        )

    @abstractmethod
    def _penalised(self, rows: np.ndarray) -> dict[str, float]: ...

    @abstractmethod
    def _left_out_deviance(self, rows: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class LinearRows(RowFit):
    """Of a fit with Gaussian errors. One that `is_perfect` has no likelihood."""

    residuals: np.ndarray
    is_perfect: bool = False

    def _penalised(self, rows: np.ndarray) -> dict[str, float]:
        if self.is_perfect:
            return dict.fromkeys(_PENALISED, math.nan)
        weight, trace = self.weight[rows], self.influence[rows].sum()
        squares = np.sum(weight * self.residuals[rows] ** 2) * weight_factor(weight)
        return {name: float(gaussian_criterion(name, len(weight), squares, trace)) for name in _PENALISED}

    def _left_out_deviance(self, rows: np.ndarray) -> np.ndarray:
        return self.left_out[rows] ** 2


@dataclass(frozen=True, eq=False)
class LikelihoodRows(RowFit):
    """`y` and the linear predictors have the rows on their second axis."""

    likelihood: Likelihood
    y: np.ndarray
    eta: np.ndarray
    eta_without: np.ndarray

    def like(self, reference: RowFit) -> RowFit:
        return replace(self, likelihood=cast(LikelihoodRows, reference).likelihood)

    def _penalised(self, rows: np.ndarray) -> dict[str, float]:
        weight, trace = self.weight[rows], self.influence[rows].sum()
        deviance = np.sum(weight * self.likelihood.deviance(self.eta[:, rows], self.y[:, rows]))
        return {name: float(likelihood_criterion(name, len(weight), deviance, trace)) for name in _PENALISED}

    def _left_out_deviance(self, rows: np.ndarray) -> np.ndarray:
        return self.likelihood.deviance(self.eta_without[:, rows], self.y[:, rows])


@dataclass(frozen=True)
class SideBySide:
    """Each fit's `criteria` on the `count` rows that all of them have, in the order given."""

    criteria: tuple[Criteria, ...]
    count: int

    def gain(self, criterion: CriterionName = "aicc") -> float:
        """How much lower the first fit's criterion is than the second's."""
        first, second = (getattr(each, criterion) for each in self.criteria[:2])
        return float(second - first)


def compare_fits(reference: RowFit, *others: RowFit) -> SideBySide:
    """For fits to one response with the same case weights.

    The `reference` gives the dispersion. It should be the fuller model, since a simpler one takes whatever
    it misses for dispersion.
    """
    fits = [fit.like(reference) for fit in (reference, *others)]
    rows = np.logical_and.reduce([fit.counted for fit in fits])
    predicted = np.logical_and.reduce([rows, *(np.isfinite(fit.left_out) for fit in fits)])
    if not rows.any():
        return SideBySide((Criteria(*[math.nan] * 5),) * len(fits), 0)
    return SideBySide(tuple(fit.criteria(rows, predicted) for fit in fits), int(rows.sum()))
