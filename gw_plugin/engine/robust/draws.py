"""Simulated responses in which one slope is absent, and all else is as the effects model has it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..covariance.simulation import shared_errors
from ..data.units import Units
from ..effects.fit import Fit
from ..effects.matrix import strips
from ..effects.model import Model
from ..effects.residuals import LeftOut
from ..effects.sample import Inestimable
from ..effects.terms import CURVE, PAIR, VARIATIONS, PeriodLevels, Topic
from ..linalg.blas import product
from ..linalg.moments import with_ones
from ..runtime.parallel import Runner, checkpoint

# There are as many draws as make this many values, within these limits.
_USUAL_VALUES = 1_000_000
_DRAWS = (199, 999)
# A small significance level takes more, so that this many lie beyond the critical value.
_DRAWS_IN_TAIL = 5
MOST_VALUES = 200_000_000
# A curve leaks into the other local slopes. It is simulated from this p down, proven or not.
_SIGN_OF_CURVE = 0.05


def draw_count(rows: int, alpha: float) -> int:
    usual = int(np.clip(_USUAL_VALUES // rows // 100 * 100 - 1, *_DRAWS))
    count = max(usual, math.ceil(_DRAWS_IN_TAIL / alpha) - 1)
    if count * rows > MOST_VALUES:
        raise Inestimable(
            f"{count:,} simulations of {rows:,} rows exceed the limit of {MOST_VALUES:,} values. "
            "Use fewer features or a larger significance level"
        )
    return count


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _working_weights(left_out: LeftOut) -> np.ndarray:
    """Those with which a local model would fit each row."""
    return np.maximum(left_out.fit.outcome.linearised(left_out.eta)[1], 1e-12)


def _noise(left_out: LeftOut) -> np.ndarray:
    """The variance of what each row shares with no other, in the fit's units.

    It takes all the unevenness of the errors. Under heavy tails it also moves towards the row's own square.
    """
    fit, widening = left_out.fit, left_out.own_widening
    noise = fit.covariance.noise_at(fit.covariance.sites)
    noise = noise if fit.outcome.family.linear else noise + 1 / _working_weights(left_out)
    total = fit.left_out.variance if fit.outcome.family.linear else noise + fit.left_out.variance
    # Of the variance of the squares, normal errors explain 2. The rest is taken as the rows' own.
    own_share = max(0.0, 1 - 2 / max(left_out.kurtosis - 1, 1.0))
    return noise * widening * (1 + own_share * np.minimum(noise / total, 1) * (left_out.studentised**2 - 1))


def _prior_draws(fit: Fit, chosen: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """(columns, count): fresh coefficients for these terms."""
    sizes = fit.solution.sizes[fit.terms.positions(chosen)]
    return _single(random.standard_normal((len(sizes), count)) * sizes[:, None])


def _columns(fit: Fit, chosen: np.ndarray) -> np.ndarray:
    positions = fit.terms.positions(chosen)
    return np.vstack([_single(fit.matrix.at(each)[:, positions]) for each in strips(fit.sample.count)])


def _add(total: np.ndarray, columns: np.ndarray, coefficients: np.ndarray) -> None:
    for rows in strips(len(total)):
        checkpoint()
        total[rows] += product(columns[rows], coefficients)


def _add_shocks(total: np.ndarray, fit: Fit, levels: PeriodLevels, random: np.random.Generator) -> None:
    """Random mixes of the periods' levels, shifted in time, which keeps their size and their smoothness."""
    period = levels.periods.nearest(np.asarray(fit.covariance.sites.times))
    shifted = linalg.circulant(
        np.bincount(period, fit.part(fit.terms.about(levels.topic))) / np.bincount(period)
    )
    normals = random.standard_normal((len(shifted), total.shape[1]))
    total += _single(product(shifted, normals) / math.sqrt(len(shifted) - 1))[period]


def unexplained(left_out: LeftOut, count: int, random: np.random.Generator, runner: Runner) -> np.ndarray:
    """(n, count) draws of the errors, together with the terms that have no predictor."""
    fit = left_out.fit
    total = shared_errors(fit.sample.vecchia, fit.covariance, count, random, runner.progress)
    chosen = fit.terms.where(lambda each: not each.predictors) & fit.terms.estimated
    _add(total, _columns(fit, chosen), _prior_draws(fit, chosen, count, random))
    # Where the errors are large, what neighbours share may be large too.
    total *= _single(np.sqrt(np.maximum(left_out.own_widening, 1)))[:, None]
    sizes = _single(np.sqrt(_noise(left_out)))
    for rows in strips(len(total)):
        checkpoint()
        total[rows] += sizes[rows, None] * random.standard_normal(total[rows].shape, dtype=np.float32)
    for levels in (each for each in fit.terms if isinstance(each, PeriodLevels)):
        _add_shocks(total, fit, levels, random)
    return total


@dataclass(frozen=True, eq=False)
class NullDraws:
    """`total` is (n, count), and holds every slope's variation and bends as well as the errors.

    Slope j's variation, if it has any, is `bases[j]` times `surfaces[j]`. Its bends are `curves[:, j]` times
    `amounts[j]`; a last curve is nobody's own. `variance` is each row's, of the errors alone.
    """

    total: np.ndarray
    bases: dict[int, np.ndarray]
    surfaces: dict[int, np.ndarray]
    curves: np.ndarray
    amounts: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, model: Model, bending: np.ndarray, count: int, runner: Runner, *, lines: bool) -> NullDraws:
        """A bend in one predictor, or a pair, leaks into the others' local slopes. A random amount of it
        makes that leak count as error. With `lines`, so do the straight parts. `bending` are the curves'
        p-values.
        """
        fit, terms, sample = model.fit, model.fit.terms, model.fit.sample
        random = np.random.default_rng([sample.given.seed, 2, 1])
        total = unexplained(model.left_out, count, random, runner)
        variance, bases, surfaces = np.einsum("nr,nr->n", total, total) / count, {}, {}
        curves = np.zeros((len(total), len(bending) + 1), np.float32)
        for slope, p in enumerate(bending):
            if (chosen := np.any([terms.about(Topic(kind, (slope,))) for kind in VARIATIONS], axis=0)).any():
                bases[slope] = _columns(fit, chosen)
                surfaces[slope] = _prior_draws(fit, chosen, count, random)
                _add(total, bases[slope], surfaces[slope])
            if p <= _SIGN_OF_CURVE:
                curves[:, slope] = fit.part(terms.about(Topic(CURVE, (slope,))))
        curves[:, -1] = fit.part(terms.of_kind(PAIR))
        if lines:
            curves += _single(np.roll(with_ones(sample.rows.z) * sample.origin / sample.scale, -1, axis=1))
        amounts = random.standard_normal((curves.shape[1], count), dtype=np.float32)
        if curves.any():
            _add(total, curves, amounts)
        return cls(total, bases, surfaces, curves, amounts, variance)

    @property
    def count(self) -> int:
        return self.total.shape[1]

    def varies(self, slope: int) -> bool:
        return slope in self.surfaces

    def without(self, slope: int) -> np.ndarray:
        """The null draws for this slope: those that lack its own variation and bends."""
        values = self.total.copy()
        _add(values, self.curves[:, slope, None], -self.amounts[slope, None])
        if self.varies(slope):
            _add(values, self.bases[slope], -self.surfaces[slope])
        return values

    def through(self, operators: np.ndarray, rows: np.ndarray | slice, slopes: np.ndarray) -> np.ndarray:
        """(slopes, t, count): each slope's own (t, rows) matrix times these rows of its null draws."""
        simulated = product(operators.reshape(-1, operators.shape[2]), self.total[rows])
        simulated = simulated.reshape(*operators.shape[:2], -1)
        leaks = np.einsum("ktm,mk->kt", operators, self.curves[rows][:, slopes])
        simulated -= leaks[..., None] * self.amounts[slopes, None]
        for index, slope in enumerate(slopes.tolist()):
            if self.varies(slope):
                simulated[index] -= product(
                    product(operators[index], self.bases[slope][rows]), self.surfaces[slope]
                )
        return simulated

    def times(self, factor: np.ndarray) -> NullDraws:
        """With each row multiplied by its factor."""
        by = _single(factor)[:, None]
        bases = {slope: each * by for slope, each in self.bases.items()}
        return replace(
            self,
            total=self.total * by,
            bases=bases,
            curves=self.curves * by,
            variance=self.variance * factor**2,
        )

    def within(self, units: Units, weight: np.ndarray) -> NullDraws:
        """Less each unit's mean, as the response is for a local model with units."""
        total = _single(units.within(self.total, weight))
        return replace(self, total=total, variance=np.einsum("nr,nr->n", total, total) / self.count)

    def reordered(self, rows: np.ndarray) -> NullDraws:
        bases = {slope: each[rows] for slope, each in self.bases.items()}
        return replace(
            self, total=self.total[rows], bases=bases, curves=self.curves[rows], variance=self.variance[rows]
        )
