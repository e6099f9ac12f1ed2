"""What the effects model hands to users: verdicts, curves, maps, and a description of the errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..covariance import model as c
from ..data.periods import Periods
from ..linalg.blas import product
from .fit import Fit
from .terms import CHANGE, CURVE, JUMPS, LOCAL_TRENDS, SURFACE

VARIES, CURVED, CONSTANT, NONE = "varies", "curved", "constant", "none"
_CURVE_POINTS = 60
# An exponential correlation falls to 5% at this many times its range.
_PRACTICAL_RANGE = 3.0
# Smoother fields take more of their ranges to fade.
_SMOOTHER = 1.6
# What the intercept's surface counts as, in extents of the map.
_BROAD_RANGE = 0.2


@dataclass(frozen=True)
class Evidence:
    """The p-values for one slope, and its average over the map, in the caller's units.

    `varies` is NaN for a term that is held global or too rare to map, and `curved` for one that cannot bend.
    With 95% confidence the slope's standard deviation over the map is below `bound`. `changes` is the
    p-value for a change over time, and NaN without times.
    """

    varies: float
    curved: float
    constant: float
    slope: float
    slope_error: float
    bound: float
    changes: float

    @property
    def interval(self) -> tuple[float, float]:
        """The slope's, at 95%."""
        return self.slope - 1.96 * self.slope_error, self.slope + 1.96 * self.slope_error


@dataclass(frozen=True, eq=False)
class SlopeMap:
    """A slope that varies, as (n,) arrays.

    `significant` is -1 or 1 where its sign is known, and `differs` where it is below or above its average.
    `share` is the part of the variance of the response, on the scale of its link, that the variation gives.
    Unless it is known to vary `across_map`, it varies over time alone.
    """

    values: np.ndarray
    standard_errors: np.ndarray
    significant: np.ndarray
    differs: np.ndarray
    share: float
    across_map: bool


@dataclass(frozen=True, eq=False)
class SlopePath:
    """A slope that changes over time: its average over the map in each period, with standard errors.

    It `jumps` if more of its change is from period to period than is smooth. It `is_local` if most of the
    change differs from place to place.
    """

    times: np.ndarray
    values: np.ndarray
    standard_errors: np.ndarray
    jumps: bool
    is_local: bool

    @classmethod
    def of(
        cls, fit: Fit, term: int, average: float, draws: np.ndarray, unit: float, times: np.ndarray
    ) -> SlopePath:
        """`times` are the rows', as the caller has them. `unit` takes a slope to the caller's units."""
        terms, coefficients, own = fit.terms, fit.solution.coefficients, fit.terms.columns(CHANGE, term)
        basis = fit.rows.bases[CHANGE][:, : len(own)]
        shares = Periods.of(times).indicators(times).T
        shares /= shares.sum(axis=1, keepdims=True)
        means, scales = product(shares, basis), np.array([each.scale for each in terms.blocks])

        def variance(wanted: np.ndarray) -> float:
            chosen = np.isin(own, terms.columns_of(wanted))
            return float(np.einsum("nb,b->n", basis, coefficients[own] * chosen).var())

        errors = draws[term] + product(means, draws[own])
        return cls(
            np.einsum("kn,n->k", shares, times - times.min()) + times.min(),
            (average + np.einsum("kb,b->k", means, coefficients[own])) * unit,
            np.sqrt(np.mean(errors**2, axis=1)) * unit,
            jumps=variance(scales == JUMPS) > variance(scales < JUMPS),
            is_local=variance(scales == LOCAL_TRENDS) > variance(scales < LOCAL_TRENDS),
        )


def _uneven_with(fit: Fit, slopes: tuple[str, ...]) -> str:
    covariance, features = fit.weighting.covariance, fit.baseline.features
    if features is None or covariance.h.var() < np.log(covariance.layout.weight).var():
        return "the rows' weights" if features else "the expected value"
    effects, owners = covariance.layout.features * covariance.theta[c.UNEVENNESS], np.unique(features.owner)
    leader = owners[np.argmax([effects[:, features.owner == each].sum(axis=1).var() for each in owners])]
    return str((*slopes, "the fitted value", "place")[leader])


@dataclass(frozen=True)
class Errors:
    """What the errors look like.

    `spatial_share` and `place_share` are the parts of their variance that neighbours, and rows of
    one unit or place, have in common; `reach` is the distance at which the first has faded. In space and
    time, `time_share` is the part that moves the whole map at once, and `drift_share` the part that each
    unit's own drift gives. `unevenness` is the ratio of the standard deviations of a noisy row and a quiet
    one (the 95th and 5th percentiles), and `uneven_with` what it mostly follows. `kurtosis` is 3 for normal
    errors.
    """

    spatial_share: float
    reach: float
    place_share: float
    unevenness: float
    uneven_with: str
    kurtosis: float
    time_share: float
    drift_share: float

    @classmethod
    def of(cls, fit: Fit, slopes: tuple[str, ...]) -> Errors:
        """The intercept's surface and the periods' levels count among the errors."""
        covariance, sites = fit.weighting.covariance, fit.groups.sites
        theta, fields = covariance.theta, covariance.field_scale**2
        broad = fit.part(fit.terms.columns(SURFACE, 0)).var()
        shocks = fit.shocks.var()
        variance = covariance.variance + broad + shocks
        # Shares are averaged over the rows, so that a few very noisy ones do not decide them.
        share = fields / variance
        parts = np.r_[theta[[c.MAP, c.SLOW, c.SPACED]] * share.mean(), np.mean(broad / variance)]
        spaced = _SMOOTHER * np.median(sites.spacing) * covariance.range_of(c.SPACED_RANGE)
        ranges = [covariance.range_of(c.MAP_RANGE), covariance.range_of(c.SLOW_RANGE), spaced, _BROAD_RANGE]
        reach = _PRACTICAL_RANGE * fit.groups.frame.extent * np.average(ranges, weights=parts + 1e-12)
        low, high = np.quantile(variance, [0.05, 0.95])
        return cls(
            spatial_share=float(parts.sum()),
            reach=float(reach),
            place_share=float(theta[c.UNIT] * np.mean(share * ~sites.alone)),
            unevenness=math.sqrt(high / low),
            uneven_with=_uneven_with(fit, slopes),
            kurtosis=fit.kurtosis,
            time_share=float(theta[c.TIME] * share.mean() + np.mean(shocks / variance)),
            drift_share=float(theta[c.DRIFT] * share.mean()),
        )


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """A predictor's average effect at values `x`, against that at its median, with standard errors."""

    x: np.ndarray
    effect: np.ndarray
    standard_errors: np.ndarray

    @classmethod
    def of(cls, fit: Fit, term: int, draws: np.ndarray, centre: float, spread: float) -> EffectCurve:
        """`draws` are those of the coefficients' errors."""
        low, middle, high = np.quantile(fit.rows.z[:, term - 1], [0.01, 0.5, 0.99])
        z, own = (
            np.r_[middle, np.linspace(low, high, _CURVE_POINTS)],
            np.r_[term, fit.terms.columns(CURVE, term)],
        )
        columns = np.column_stack([z, fit.terms.bends[term].at(z)])
        columns = (columns[1:] - columns[0]) * fit.baseline.scale
        effect = columns @ fit.solution.coefficients[own] + (z[1:] - middle) * fit.baseline.coefficients[term]
        return cls(
            z[1:] * spread + centre, effect, np.sqrt(np.mean(product(columns, draws[own]) ** 2, axis=1))
        )


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts:
    """`verdicts` maps each slope's term to `varies`, `curved`, `constant` or `none`.

    If the effects model could not be fitted, `reason` says why and the mappings are empty.
    `evidence` holds the p-values behind each verdict, and `level` is the significance level over the number
    of slopes. `curves` has the terms that bend, and `maps` those that vary; a term can be in both.
    Those that change over time are in `paths` too. `units` names the units within which effects hold.
    `logarithm` says that the response's logarithm fits clearly better, and `withdrawn` lists the terms that
    seem to vary only without it. `products` maps a term that is the product of two others to those, whose
    effects are then given at each other's `means`. Each set in `entangled` holds terms that cannot be told
    apart. `warnings` declare what had to be mended. `quartiles` give each term a step that means something,
    and `multiplies` names what the exponential of an effect multiplies, if anything.
    """

    terms: tuple[str, ...]
    level: float
    verdicts: dict[str, str]
    evidence: dict[str, Evidence]
    curves: dict[str, EffectCurve]
    maps: dict[str, SlopeMap]
    errors: Errors | None
    replicates: int
    logarithm: bool
    withdrawn: tuple[str, ...]
    products: dict[str, tuple[str, str]]
    means: dict[str, float]
    quartiles: dict[str, tuple[float, float]]
    multiplies: str
    entangled: tuple[tuple[str, ...], ...]
    warnings: tuple[str, ...]
    reason: str | None
    paths: dict[str, SlopePath]
    units: str | None

    @classmethod
    def lacking(cls, terms: tuple[str, ...], level: float, reason: str) -> Verdicts:
        return cls(terms, level, {}, {}, {}, {}, None, 0, False, (), {}, {}, {}, "", (), (), reason, {}, None)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.reason or self}>"

    def __str__(self) -> str:
        return ", ".join(f"{term}={word}" for term, word in self.verdicts.items())

    @property
    def varying(self) -> list[str]:
        return [term for term, word in self.verdicts.items() if word == VARIES]
