"""The fitted model at any places: its terms, plus the error that the nearest rows lead one to expect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..covariance.components import Level
from ..covariance.kriging import Kriging, Nearest
from ..covariance.sites import Sites
from ..data.periods import allowance_for_few
from ..geometry.space import kd_order
from ..linalg.blas import product
from ..runtime.parallel import Runner
from .contrasts import Contrasts
from .propagation import Normal, excess
from .solution import affordable
from .terms import BETWEEN, CHANGE, CURVE, LINE, PAIR, PERIOD, PeriodLevels, Rows, Topic

_TARGETS_PER_TASK = 1024


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each target, in the caller's units: the linear predictor, and the (p,) coefficients.

    `eta` gives the mean response, so under a link it lies above the middle of its interval by its `excess`.
    The variances leave out a new row's own noise. `unknown` is what a new unit, group or period adds.
    """

    eta: np.ndarray
    excess: np.ndarray
    variance: np.ndarray
    unknown: np.ndarray
    coefficients: np.ndarray
    intercept_variance: np.ndarray


class Forecaster:
    def __init__(self, contrasts: Contrasts) -> None:
        self.contrasts, self.fit, self._sample = contrasts, contrasts.fit, contrasts.fit.sample
        fit, sample = self.fit, self._sample
        # The coefficients, then a root of their covariance: both go through the same sums.
        self._table = np.column_stack([contrasts.coefficients, affordable(contrasts.root, sample.count)])
        self._fitted = fit.matrix.times(self._table, fit.runner)
        self._fitted[:, 0] -= sample.line(sample.rows.z) + sample.scale * fit.response

    @cached_property
    def _nearest(self) -> Nearest:
        sites, given = self._sample.rows.sites, self._sample.given
        levels = [each for each in self.fit.covariance.components if isinstance(each, Level)]
        is_spread = given.units is not None or sites.times is not None
        return Nearest(sites, [each for each in levels if each.column is not None or is_spread])

    def standardised(self, x: np.ndarray) -> np.ndarray:
        """From rows of the scaled design. Under a link, a straight line would run away beyond the data."""
        predictors = self._sample.predictors
        z = predictors.standardised(x[:, 1:])
        return z if self.fit.outcome.family.has_identity_link else predictors.levelled_off(z)

    def sites(self, points: np.ndarray, unit: np.ndarray | None, groups: np.ndarray | None) -> Sites:
        """At embedded points. A group that was found behind a predictor is that of the nearest place.

        So is one that was given, at a place of the data, unless the targets have their own `groups`.
        """
        sample, frame = self._sample, self._sample.frame
        sites = frame.sites(points, unit)
        if not sample.groupings:
            return sites
        gap, place = frame.nearest_place(sites)
        labels, given = self._groups_of_places[place], len(sample.given.groups)
        labels[gap > 0, :given] = [each.count for each in sample.groupings[:given]]
        if groups is not None:
            labels[:, :given] = groups
        return replace(sites, groups=labels)

    @cached_property
    def _groups_of_places(self) -> np.ndarray:
        sites = self._sample.rows.sites
        return sites.groups[np.unique(self._sample.frame.nearest_place(sites)[1], return_index=True)[1]]

    def noise(self, weight: np.ndarray) -> np.ndarray:
        """The variance of a new row's own noise, for its case weight in the design's unit."""
        sample = self._sample
        sites = sample.rows.sites.take(np.zeros(len(weight), int))
        return (
            self.fit.covariance.noise_at(replace(sites, weight=weight / sample.weight_unit)) * sample.scale**2
        )

    @cached_property
    def _steps(self) -> np.ndarray:
        """(p, periods − 1): how the level and the slopes move from each period to the next."""
        fit, rows = self.fit, self._sample.rows
        period = self._periods.periods.nearest(np.asarray(rows.sites.times))
        moves = [fit.part(fit.terms.of_kind(PERIOD)) * self._sample.scale]
        ones = rows.with_z(np.ones(rows.z.shape))
        for predictor in range(rows.z.shape[1]):
            own = fit.terms.about(Topic(CHANGE, (predictor,)))
            coefficients = self.contrasts.coefficients[fit.terms.positions(own)]
            moves.append(np.einsum("nc,c->n", fit.terms.only(own).columns(ones), coefficients))
        return np.diff([np.bincount(period, each) / np.bincount(period) for each in moves], axis=1)

    @property
    def _periods(self) -> PeriodLevels:
        return next(each for each in self.fit.terms if isinstance(each, PeriodLevels))

    def _unknown(self, rows: Rows, doubt: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """`doubt` is the variance of each unit's mean predictors."""
        terms = self.fit.terms
        total = np.zeros(len(rows))
        for term, start in zip(terms, terms.starts):
            if term.kind == BETWEEN:  # it matters as far as effects within and between units differ
                (j,) = term.predictors
                total += doubt[:, j] * (self.contrasts.coefficients[start] - slopes[:, j]) ** 2
        if rows.sites.times is not None:
            # A new period is like the nearest one, as far as one period is like the next.
            steps, away = self._steps, self._periods.periods.steps_away(rows.sites.times)
            variance = np.mean((steps[0] + product(rows.z, steps[1:])) ** 2, axis=1)
            total += variance * allowance_for_few(steps.shape[1]) * away
        return total

    def further_functions(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """What keeps a place's forecast from being linear in `x`, and its variance from being quadratic."""
        z, terms, chosen = self.standardised(x), self.fit.terms, self.fit.terms.of_kind(LINE, CURVE, PAIR)
        rows = self._sample.rows.take(np.zeros(len(x), int))
        table = product(terms.only(chosen).columns(rows.with_z(z)), self._table[terms.positions(chosen)])
        return [table[:, 0], *z.T], [np.einsum("nr,nr->n", table[:, 1:], table[:, 1:]), *(z**2).T]

    def _at(self, rows: Rows, doubt: np.ndarray) -> Forecast:
        fit, sample, terms = self.fit, self._sample, self.fit.terms
        kriging = Kriging.of(fit.covariance, self._nearest, rows.sites)
        borrowed = kriging.weights @ self._fitted[kriging.rows]
        unseen = sum(each.unseen(rows) * variance for each, variance in zip(terms, fit.solution.variances))

        def forecast(columns: np.ndarray) -> Normal:
            table = product(columns, self._table) - borrowed
            variance = np.einsum("nr,nr->n", table[:, 1:], table[:, 1:])
            return Normal(table[:, 0], variance + (kriging.variance + unseen) * sample.scale**2)

        eta, slopes = forecast(terms.columns(rows)), self.contrasts.slopes(rows)
        of_place = kriging.variance + unseen + fit.covariance.noise_at(rows.sites) + fit.usual_doubt
        # It is taken at typical predictors, so that it adds the same whatever they are.
        typical = terms.columns(rows.with_z(np.zeros(rows.z.shape)))
        above = excess(fit.outcome.family, Normal(forecast(typical).mean, of_place))
        # The intercept is where the local straight lines meet zero, as in GWR, and holds the kriged error.
        zero = -sample.centres / sample.spreads
        typical *= np.repeat(~terms.of_kind(CURVE), terms.widths)
        typical += np.einsum("k,kw->w", zero, self.contrasts.average_slopes)
        for predictor, value in enumerate(zero):
            columns, weights = self.contrasts.variation(rows, predictor)
            typical[:, columns] += value * weights
        intercept = forecast(typical)
        coefficients = np.column_stack([intercept.mean + above, slopes / sample.spreads])
        unknown = self._unknown(rows, doubt, slopes)
        return Forecast(eta.mean + above, above, eta.variance, unknown, coefficients, intercept.variance)

    def at(self, sites: Sites, x: np.ndarray, runner: Runner) -> Forecast:
        """For rows `x` of the scaled design."""
        sample, z = self._sample, self.standardised(x)
        means, doubt = np.full(z.shape, np.nan), np.zeros(z.shape)
        if sample.unit_means is not None:
            means, doubt = sample.unit_means.at(sites.unit, z)
            means = np.where(sample.changing, means, np.nan)
        rows, order = Rows(z, means, sites), kd_order(sites.points)
        parts = [
            order[start : start + _TARGETS_PER_TASK] for start in range(0, len(order), _TARGETS_PER_TASK)
        ]
        found = list(runner.map(_forecast, [(rows.take(each), doubt[each]) for each in parts], self))
        back = order.argsort()
        return Forecast(*(np.concatenate(arrays)[back] for arrays in zip(*(vars(e).values() for e in found))))


def _forecast(task: tuple[Any, ...], forecaster: Forecaster) -> Forecast:
    return forecaster._at(*task)
