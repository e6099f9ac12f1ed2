"""The fitted model at any places: its mean, plus the error that the nearest rows lead one to expect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.kriging import Kriging
from ..covariance.model import Covariance
from ..covariance.sites import Sites
from ..data.design import Design
from ..geometry.space import kd_order
from ..runtime.parallel import Runner
from .analysis import Analysis
from .fit import Fit
from .predictors import Predictors
from .terms import SURFACE, Rows

_TARGETS_PER_TASK = 1024


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each target: the linear predictor and the (p,) coefficients, in the caller's units.

    The variances are in the units of the working covariance, and leave out a new row's own noise.
    """

    eta: np.ndarray
    variance: np.ndarray
    coefficients: np.ndarray
    intercept_variance: np.ndarray


class Forecaster:
    def __init__(self, analysis: Analysis, design: Design) -> None:
        self.fit: Fit = analysis.fit
        self._predictors: Predictors = analysis.predictors
        self._spreads = analysis.predictors.spread * design.scale[1:]
        self._means = np.array(list(analysis.verdicts.means.values()))
        solution = self.fit.solution
        # The coefficients, then a root of their covariance: both go through the same sums.
        self._table = np.column_stack([solution.coefficients, solution.affordable_root])
        self._fitted = self.fit.terms.times(self.fit.rows, self._table)
        self._fitted[:, 0] -= self.fit.response

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.fit.groups.sites.points)

    def _covariance(self, plain: np.ndarray, sites: Sites, weight: np.ndarray) -> Covariance:
        return Covariance(self.fit.baseline.layout(plain, sites, weight), self.fit.weighting.working.theta)

    def noise(self, points: np.ndarray, x: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The variance of a new row's own noise, for its row `x` of the scaled design and its case weight."""
        plain = np.column_stack([x[:, 0], self._predictors.standardised(x[:, 1:])])
        return (
            self._covariance(plain, self.fit.groups.frame.sites(points), weight).noise
            * self.fit.baseline.scale**2
        )

    def _slopes(self, rows: Rows) -> np.ndarray:
        """(m, k) on the standardised predictors, in the fit's units."""
        terms, coefficients = self.fit.terms, self.fit.solution.coefficients
        averages = coefficients[: terms.fixed] + self.fit.baseline.coefficients / self.fit.baseline.scale
        slopes = np.tile(averages, (len(rows.plain), 1))
        for term in range(1, terms.fixed):
            own = coefficients[terms.columns(SURFACE, term)]
            slopes[:, term] += np.einsum("nb,b->n", rows.basis[:, : len(own)], own)
        return slopes[:, 1:]

    def _at(self, points: np.ndarray, x: np.ndarray) -> Forecast:
        fit, terms, baseline = self.fit, self.fit.terms, self.fit.baseline
        sites, ones = fit.groups.frame.sites(points), np.ones(len(points))
        rows = terms.rows(self._predictors.standardised(x[:, 1:]), sites.points)
        own = self._covariance(rows.plain, sites, ones)
        kriging = Kriging.of(fit.weighting.working, self._tree, own.layout)
        borrowed = kriging.weights @ self._fitted[kriging.rows]

        def forecast(rows: Rows, field_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            table = terms.times(rows, self._table) - field_scale[:, None] * borrowed
            variance = kriging.variance * field_scale**2 + np.sum(table[:, 1:] ** 2, axis=1)
            return baseline.line(rows.plain) + baseline.scale * table[:, 0], variance * baseline.scale**2

        # The intercept is where the local straight lines meet zero, as in GWR, and holds the kriged error.
        origin = np.zeros_like(rows.plain)
        origin[:, 0] = 1
        typical = self._covariance(origin, sites, ones).field_scale
        origin[:, 1 : terms.fixed] = -self._means / self._spreads
        intercept, intercept_variance = forecast(replace(rows, plain=origin), typical)
        coefficients = np.column_stack([intercept, self._slopes(rows) * baseline.scale / self._spreads])
        return Forecast(*forecast(rows, own.field_scale), coefficients, intercept_variance)

    def at(self, points: np.ndarray, x: np.ndarray, runner: Runner) -> Forecast:
        """At embedded `points`, for rows `x` of the scaled design."""
        order = kd_order(points)
        parts = [
            order[start : start + _TARGETS_PER_TASK] for start in range(0, len(order), _TARGETS_PER_TASK)
        ]
        found = list(runner.map(_forecast, [(points[part], x[part]) for part in parts], self))
        back = order.argsort()
        return Forecast(
            *(np.concatenate(arrays)[back] for arrays in zip(*(vars(each).values() for each in found)))
        )


def _forecast(task: tuple[np.ndarray, np.ndarray], forecaster: Forecaster) -> Forecast:
    return forecaster._at(*task)
