"""The fitted model at any places: its mean, plus the error that the nearest rows lead one to expect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..covariance.kriging import Kriging, Nearest
from ..covariance.model import Covariance
from ..covariance.sites import Sites
from ..data.design import Design
from ..data.periods import allowance_for_few
from ..geometry.space import kd_order
from ..linalg.blas import product
from ..runtime.parallel import Runner
from .analysis import Analysis
from .fit import Fit
from .predictors import Predictors
from .terms import CHANGE, LEVELS, Rows

_TARGETS_PER_TASK = 1024


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each target: the linear predictor and the (p,) coefficients, in the caller's units.

    The variances are in the units of the working covariance, and leave out a new row's own noise.
    `unknown` is what a new unit's means and a new period add, in the caller's units.
    """

    eta: np.ndarray
    variance: np.ndarray
    unknown: np.ndarray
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
    def _nearest(self) -> Nearest:
        sites = self.fit.groups.sites
        return Nearest(sites, by_unit=self.fit.terms.levels is not None and not sites.alone.all())

    def _covariance(self, plain: np.ndarray, sites: Sites, weight: np.ndarray) -> Covariance:
        return Covariance(self.fit.baseline.layout(plain, sites, weight), self.fit.weighting.working.theta)

    def _unit_means(self, x: np.ndarray, unit: np.ndarray | None) -> np.ndarray:
        """(2, m, columns): the means of the targets' units, and their variances."""
        terms = self.fit.terms
        if terms.levels is None or unit is None:
            return np.zeros((2, len(x), 1))
        return np.array(terms.levels.unit_means(terms.curves(self._predictors.standardised(x[:, 1:])), unit))

    def noise(
        self, points: np.ndarray, x: np.ndarray, unit: np.ndarray | None, weight: np.ndarray
    ) -> np.ndarray:
        """The variance of a new row's own noise, for its row `x` of the scaled design and its case weight."""
        plain = np.column_stack([x[:, 0], self._predictors.standardised(x[:, 1:])])
        plain -= self._unit_means(x, unit)[0, :, : plain.shape[1]]
        noise = self._covariance(plain, self.fit.groups.frame.sites(points), weight).noise
        return noise * self.fit.baseline.scale**2

    def _unforeseen(self, rows: Rows, sites: Sites) -> np.ndarray:
        """The variance that a new period adds. Its level and its slopes are the nearest period's, and may be
        as far from those as one period's are from the next's.
        """
        fit, terms, levels = self.fit, self.fit.terms, self.fit.terms.levels
        if levels is None or levels.periods is None or sites.times is None:
            return np.zeros(len(sites))
        period = levels.periods.nearest(np.asarray(fit.groups.sites.times))
        moves = np.zeros((terms.fixed, len(period)))
        moves[0] = fit.shocks
        for term in range(terms.fixed):
            own = terms.columns(CHANGE, term)
            moves[term] += np.einsum(
                "nb,b->n", fit.rows.bases[CHANGE][:, : len(own)], fit.solution.coefficients[own]
            )
        steps = np.diff([np.bincount(period, each) / np.bincount(period) for each in moves], axis=1)
        variance = np.mean((steps[0] + product(rows.z, steps[1:])) ** 2, axis=1)
        return variance * allowance_for_few(steps.shape[1]) * levels.periods.steps_away(sites.times)

    def further_functions(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The curves and the errors' size, which keep a forecast from being linear in `x`.

        Place only multiplies that size, so any one site will do.
        """
        fit, plain = self.fit, self.fit.terms.curves(self._predictors.standardised(x[:, 1:]))
        own = self._covariance(plain, fit.groups.sites.take(np.zeros(len(x), dtype=int)), np.ones(len(x)))
        coefficients, root = np.split(self._table[: plain.shape[1]], [1], axis=1)
        uncertainty = np.einsum("np,np->n", product(plain, product(root, root.T)), plain)
        curves = product(plain, coefficients)[:, 0]
        return [curves, own.field_scale], [uncertainty, own.field_scale**2, own.noise]

    def _slopes(self, rows: Rows) -> np.ndarray:
        """(m, k) on the standardised predictors, in the fit's units."""
        terms, coefficients = self.fit.terms, self.fit.solution.coefficients
        averages = coefficients[: terms.fixed] + self.fit.baseline.coefficients / self.fit.baseline.scale
        slopes = np.tile(averages, (len(rows.plain), 1))
        for term in range(1, terms.fixed):
            own, basis = terms.slope_basis(rows, term)
            slopes[:, term] += np.einsum("nb,b->n", basis, coefficients[own])
        return slopes[:, 1:]

    def _at(self, points: np.ndarray, x: np.ndarray, unit: np.ndarray | None, means: np.ndarray) -> Forecast:
        fit, terms, baseline = self.fit, self.fit.terms, self.fit.baseline
        sites, z = fit.groups.frame.sites(points, unit), self._predictors.standardised(x[:, 1:])
        rows, ones = terms.rows(z, sites, means[0]), np.ones(len(z))
        own = self._covariance(rows.plain, sites, ones)
        kriging = Kriging.of(fit.weighting.working, self._nearest, own.layout)
        borrowed = kriging.weights @ self._fitted[kriging.rows]

        def forecast(rows: Rows, field_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            table = terms.times(rows, self._table) - field_scale[:, None] * borrowed
            variance = kriging.variance * field_scale**2 + np.sum(table[:, 1:] ** 2, axis=1)
            return baseline.line(rows.plain) + baseline.scale * table[:, 0], variance * baseline.scale**2

        # The intercept is where the local straight lines meet zero, as in GWR, and holds the kriged error.
        origin = rows.plain.copy()
        origin[:, 1 : terms.plain_width - len(terms.columns(LEVELS, 0))] = 0
        typical = self._covariance(origin, sites, ones).field_scale
        zero = np.broadcast_to(-self._means / self._spreads, z.shape)
        origin[:, 1 : terms.fixed] = rows.plain[:, 1 : terms.fixed] - z + zero
        intercept, intercept_variance = forecast(replace(rows, z=zero, plain=origin), typical)
        slopes, (eta, variance) = self._slopes(rows), forecast(rows, own.field_scale)
        unknown = self._unforeseen(rows, sites)
        if terms.levels is not None and terms.levels.between.size:
            # A new unit's means are a guess, which matters as far as effects within and between units differ.
            between = terms.levels.between
            gaps = (
                fit.solution.coefficients[terms.columns(LEVELS, 0)[: len(between)]] - slopes[:, between - 1]
            )
            unknown += np.sum(means[1][:, between] * gaps**2, axis=1)
        coefficients = np.column_stack([intercept, slopes * baseline.scale / self._spreads])
        return Forecast(eta, variance, unknown * baseline.scale**2, coefficients, intercept_variance)

    def at(self, points: np.ndarray, x: np.ndarray, unit: np.ndarray | None, runner: Runner) -> Forecast:
        """At embedded `points`, for rows `x` of the scaled design, and any numbers of their units."""
        means = self._unit_means(x, unit)
        order = kd_order(points)
        parts = [
            order[start : start + _TARGETS_PER_TASK] for start in range(0, len(order), _TARGETS_PER_TASK)
        ]
        tasks = [(points[p], x[p], None if unit is None else unit[p], means[:, p]) for p in parts]
        found = list(runner.map(_forecast, tasks, self))
        back = order.argsort()
        return Forecast(
            *(np.concatenate(arrays)[back] for arrays in zip(*(vars(each).values() for each in found)))
        )


def _forecast(task: tuple[Any, ...], forecaster: Forecaster) -> Forecast:
    return forecaster._at(*task)
