"""From the fitted model to the curves, paths and description of the errors that users see."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..covariance import components as c
from ..data.periods import Periods
from .contrasts import Contrasts
from .findings import Cycle, EffectCurve, Errors, Interaction, SlopePath
from .matrix import strips
from .residuals import LeftOut
from .seasons import Season
from .terms import CHANGE, GROUP, PERIOD, SEASON, SURFACE, Topic

_CURVE_POINTS = 60
# A cycle is drawn from so many rows. The first ones are spread over the map.
_PLACES = 500
# How far the intercept's surface is taken to reach, in extents of the map.
_BROAD_REACH = 0.6


def _span(values: np.ndarray) -> np.ndarray:
    """Points across all but a predictor's extremes; or its own values, if it has two."""
    distinct, (low, high) = np.unique(np.round(values, 9)), np.quantile(values, [0.01, 0.99])
    return distinct if len(distinct) < 3 else np.linspace(low, high, _CURVE_POINTS)


def effect_curve(contrasts: Contrasts, predictor: int) -> EffectCurve:
    sample = contrasts.fit.sample
    values = sample.rows.z[:, predictor]
    z = _span(values)
    found = contrasts.estimate(contrasts.curve(predictor, z, float(np.median(values))))
    return EffectCurve(z * sample.spreads[predictor] + sample.centres[predictor], *found)


def interaction(contrasts: Contrasts, pair: Topic, p: float, *, may_be_surface: bool) -> Interaction:
    """It is told as the stronger effect, depending on the other predictor."""
    sample = contrasts.fit.sample
    strengths = np.abs(contrasts.estimate(contrasts.average_slopes)[0])
    first, second = sorted(pair.predictors, key=lambda each: -strengths[each])
    z = _span(sample.rows.z[:, second])
    slopes, errors = np.divide(
        contrasts.estimate(contrasts.modified_slope(first, second, z)), sample.spreads[first]
    )
    x = z * sample.spreads[second] + sample.centres[second]
    return Interaction(sample.slopes[first], sample.slopes[second], p, x, slopes, errors, may_be_surface)


def slope_path(contrasts: Contrasts, predictor: int) -> SlopePath:
    fit, sample = contrasts.fit, contrasts.fit.sample
    times = np.empty(sample.count)
    times[sample.position] = sample.given.space.coords[:, -1]
    period = Periods.of(times).nearest(times)
    sizes = np.bincount(period)
    means = np.tile(contrasts.average_slopes[predictor], (len(sizes), 1))
    for strip in strips(sample.count):
        columns, weights = contrasts.variation(sample.rows.take(strip), predictor)
        sums = np.zeros((len(sizes), len(columns)))
        np.add.at(sums, period[strip], weights)
        means[:, columns] += sums / sizes[:, None]
    # The scales of a change are a trend, waves, jumps, and trends that differ from place to place.
    scales = np.flatnonzero(fit.terms.about(Topic(CHANGE, (predictor,))))

    def variance(chosen: slice) -> float:
        return float(fit.part(np.isin(np.arange(len(fit.terms)), scales[chosen])).var())

    values, errors = np.divide(contrasts.estimate(means), sample.spreads[predictor])
    return SlopePath(
        np.bincount(period, times - times.min()) / sizes + times.min(),
        values,
        errors,
        jumps=variance(slice(2, 3)) > variance(slice(2)),
        is_local=variance(slice(3, 4)) > variance(slice(3)),
    )


def yearly_cycle(contrasts: Contrasts) -> Cycle | None:
    fit, months = contrasts.fit, np.linspace(0, 12, _CURVE_POINTS + 1)
    calendar = next((each.calendar for each in fit.terms if isinstance(each, Season)), None)
    if calendar is None:
        return None
    chosen, rows = fit.terms.of_kind(SEASON), fit.sample.rows.take(slice(_PLACES))
    terms, coefficients = fit.terms.only(chosen), contrasts.coefficients[fit.terms.positions(chosen)]
    cycles = np.empty((len(months), len(rows)))
    for cycle, time in zip(cycles, calendar.times_of(months / 12)):
        then = replace(rows, sites=replace(rows.sites, times=np.full(len(rows), time)))
        cycle[:] = np.einsum("nc,c->n", terms.columns(then), coefficients)
    weakest, strongest = np.ptp(cycles, axis=0).argsort()[[len(rows) // 20, -1 - len(rows) // 20]]
    return Cycle(months, cycles.mean(axis=1), cycles[:, weakest], cycles[:, strongest])


def errors_of(left_out: LeftOut) -> Errors:
    """The intercept's surface and the levels of groups and periods count among the errors."""
    fit, sample = left_out.fit, left_out.fit.sample
    shared, sites = fit.covariance.shared, sample.rows.sites

    def of_terms(kind: str) -> float:
        return float(fit.part(fit.terms.about(Topic(kind, ()))).var())

    parts = [(each.role, size, each.reach(sites)) for each, size in zip(shared.components, shared.variances)]
    parts += [(c.SPATIAL, of_terms(SURFACE), _BROAD_REACH), (c.TIME, of_terms(PERIOD), 0.0)]
    parts += [(c.LEVEL, of_terms(GROUP), 0.0)]
    roles, sizes, reaches = map(np.array, zip(*parts))
    noise = fit.covariance.noise_at(sites)
    if not fit.outcome.family.linear:
        noise = noise + 1 / np.maximum(fit.outcome.linearised(left_out.eta)[1], 1e-12)
    # Shares are averaged over the rows, so that a few very noisy ones do not decide them.
    shares = sizes * np.mean(1 / (noise + sizes.sum()))
    low, high = np.quantile((noise + sizes.sum()) * left_out.own_widening, [0.05, 0.95])
    uneven_with = "the rows' weights" if fit.outcome.family.linear else "the expected value"
    if left_out.uneven is not None:
        leader = left_out.uneven.leader(left_out.variables)
        uneven_with = "place" if leader is None else ("the fitted value", *sample.slopes)[leader]
    has_levels = sample.vecchia.units < sample.count or bool(sample.groupings)
    return Errors(
        spatial_share=float(shares[roles == c.SPATIAL].sum()),
        reach=float(sample.frame.extent * np.average(reaches, weights=sizes * (roles == c.SPATIAL))),
        place_share=float(shares[roles == c.LEVEL].sum()) * has_levels,
        unevenness=math.sqrt(high / low),
        uneven_with=uneven_with,
        kurtosis=left_out.kurtosis,
        time_share=float(shares[roles == c.TIME].sum()),
        drift_share=float(shares[roles == c.DRIFT].sum()),
    )
