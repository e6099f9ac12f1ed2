"""Simulated responses in which one slope is absent, and all else is as the effects model has it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..covariance.fields import simulated_errors
from ..data.units import Units
from ..effects.findings import Verdicts
from ..effects.fit import Fit, Inestimable
from ..effects.terms import CURVE, VARIATIONS
from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint

# There are as many draws as make this many values, within these limits.
_USUAL_VALUES = 1_000_000
_DRAWS = (199, 999)
# A small significance level takes more, so that this many lie beyond the critical value.
_DRAWS_IN_TAIL = 5
MOST_VALUES = 200_000_000
# A slope's variation leaks into the other local slopes. It is simulated from this p down, proven or not.
_SIGN_OF_VARIATION = 0.05
# Rows worked on at once, so that no further copy of the draws is made.
_STRIP = 2048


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


def _inflation(fit: Fit) -> np.ndarray:
    """Under heavy tails, this brings each row's own variance nearer to its own squared error."""
    # Of the variance of the squares, normal errors explain 2. The rest is taken as the rows' own.
    own_share = max(0.0, 1 - 2 / max(fit.kurtosis - 1, 1.0))
    noise_share = np.minimum(fit.weighting.covariance.own_variance / fit.surprise_variance, 1.0)
    return 1 + own_share * noise_share * (fit.standardised**2 - 1)


def _surface_draws(fit: Fit, term: int, count: int, seed: tuple[int, ...]) -> np.ndarray:
    """(basis columns, count): fresh coefficients for this term's variation, across the map and over time."""
    solution, parts = fit.solution, []
    for kind in VARIATIONS:
        own = fit.terms.of(kind, term)
        found = np.repeat(solution.variances[own], solution.system.widths[own])
        parts.append(np.pad(found, (0, fit.rows.bases[kind].shape[1] - len(found))))
    variances = np.concatenate(parts)
    normals = np.random.default_rng([*seed, 0, term, 1]).standard_normal((len(variances), count))
    return _single(normals * np.sqrt(variances * solution.dispersion)[:, None])


def _add_surface(total: np.ndarray, basis: np.ndarray, carrier: np.ndarray, coefficients: np.ndarray) -> None:
    for start in range(0, len(total), _STRIP):
        checkpoint()
        rows = slice(start, start + _STRIP)
        total[rows] += product(_single(basis[rows] * carrier[rows, None]), coefficients)


def _basis(fit: Fit) -> np.ndarray:
    return np.hstack([_single(fit.rows.bases[kind]) for kind in VARIATIONS])


def _add_shocks(total: np.ndarray, fit: Fit, seed: tuple[int, ...]) -> None:
    """Random mixes of the periods' levels, shifted in time, which keeps their size and their smoothness."""
    levels, times = fit.terms.levels, fit.groups.sites.times
    if levels is None or levels.periods is None or times is None:
        return
    period = levels.periods.nearest(times)
    shifted = linalg.circulant(np.bincount(period, fit.shocks) / np.bincount(period))
    normals = np.random.default_rng([*seed, 0, 0, 3]).standard_normal((len(shifted), total.shape[1]))
    total += _single(product(shifted, normals) / math.sqrt(len(shifted) - 1))[period]


def unexplained(fit: Fit, count: int, seed: tuple[int, ...], runner: Runner) -> np.ndarray:
    """(n, count) draws of the errors together with the intercept's variation."""
    total = simulated_errors(fit.groups, fit.weighting.covariance, _inflation(fit), count, seed, runner)
    _add_surface(total, _basis(fit), fit.rows.plain[:, 0], _surface_draws(fit, 0, count, seed))
    _add_shocks(total, fit, seed)
    return total


@dataclass(frozen=True, eq=False)
class NullDraws:
    """`total` is (n, count), and holds every slope's variation and bends as well as the errors.

    Slope j's variation, if it has any, is `carriers[:, j]` times `basis` times `surfaces[j]`. Its bends are
    `curves[:, j]` times `amounts[j]`; a last curve is nobody's own. `variance` is each row's, of the errors
    alone.
    """

    total: np.ndarray
    basis: np.ndarray
    carriers: np.ndarray
    surfaces: dict[int, np.ndarray]
    curves: np.ndarray
    amounts: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls, fit: Fit, verdicts: Verdicts, count: int, seed: int, runner: Runner, *, lines: bool
    ) -> NullDraws:
        """A bend in one predictor leaks into the others' local slopes. A random amount of it makes that leak
        count as error. With `lines`, so do the straight parts.
        """
        total, fixed = unexplained(fit, count, (seed,), runner), fit.terms.fixed
        variance, plain, surfaces = np.einsum("nr,nr->n", total, total) / count, fit.rows.plain, {}
        curves, basis = np.zeros((len(total), fixed), np.float32), _basis(fit)
        for slope, evidence in enumerate(verdicts.evidence.values()):
            if np.fmin(evidence.varies, evidence.changes) <= _SIGN_OF_VARIATION:
                surfaces[slope] = _surface_draws(fit, slope + 1, count, (seed,))
                _add_surface(total, basis, plain[:, slope + 1], surfaces[slope])
            if evidence.curved <= _SIGN_OF_VARIATION:
                curves[:, slope] = fit.part(fit.terms.columns(CURVE, slope + 1))
        if lines:
            curves += _single(
                np.roll(plain[:, :fixed] * fit.baseline.coefficients / fit.baseline.scale, -1, axis=1)
            )
        amounts = np.random.default_rng([seed, 0, 0, 2]).standard_normal((fixed, count), dtype=np.float32)
        if curves.any():
            total += product(curves, amounts)
        basis = basis if surfaces else basis[:, :0].copy()
        return cls(total, basis, _single(plain[:, 1:fixed]), surfaces, curves, amounts, variance)

    @property
    def count(self) -> int:
        return self.total.shape[1]

    def varies(self, slope: int) -> bool:
        return slope in self.surfaces

    def without(self, slope: int) -> np.ndarray:
        """The null draws for this slope: those that lack its own variation and bends."""
        values = self.total.copy()
        _add_surface(values, self.curves[:, slope, None], -np.ones(len(values)), self.amounts[slope, None])
        if self.varies(slope):
            _add_surface(values, self.basis, -self.carriers[:, slope], self.surfaces[slope])
        return values

    def through(self, operators: np.ndarray, rows: np.ndarray | slice, slopes: np.ndarray) -> np.ndarray:
        """(slopes, t, count): each slope's own (t, rows) matrix times these rows of its null draws."""
        simulated = product(operators.reshape(-1, operators.shape[2]), self.total[rows])
        simulated = simulated.reshape(*operators.shape[:2], -1)
        leaks = np.einsum("ktm,mk->kt", operators, self.curves[rows][:, slopes])
        simulated -= leaks[..., None] * self.amounts[slopes, None]
        basis = self.basis[rows]
        for index, slope in enumerate(slopes.tolist()):
            if self.varies(slope):
                carried = operators[index] * self.carriers[rows, slope]
                simulated[index] -= product(product(carried, basis), self.surfaces[slope])
        return simulated

    def times(self, factor: np.ndarray) -> NullDraws:
        """With each row multiplied by its factor."""
        by = _single(factor)[:, None]
        scaled = {"total": self.total * by, "carriers": self.carriers * by, "curves": self.curves * by}
        return replace(self, **scaled, variance=self.variance * factor**2)

    def within(self, units: Units, weight: np.ndarray) -> NullDraws:
        """Less each unit's mean, as the response is for a local model with units."""
        total = _single(units.within(self.total, weight))
        return replace(self, total=total, variance=np.einsum("nr,nr->n", total, total) / self.count)

    def reordered(self, rows: np.ndarray) -> NullDraws:
        by_row = ("total", "basis", "carriers", "curves", "variance")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})
