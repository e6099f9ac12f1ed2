"""The covariance of the errors, and its derivatives.

    D (τ₀ R₀ + τ₁ R₁ + τ₃ T + [same unit] (τ₂ + τ₄ W) + τ₅ S W) D  +  diag(v)

R₀ decays with map distance, and with any time at a rate of its own. R₁ decays with distance in local
spacings, and is smoother, as the errors of an autoregression among neighbours are. T, in space and time only,
decays with time alone: it is what moves the whole map at once. A unit has a level, and with times it drifts
as W says, which is smooth enough for a trend. S decays with map distance alone, and gives the levels and
drifts that neighbouring units share, apart from what they share for one period. With h a regression on
features of the rows, v = exp(h) (ν / weight + ω) and D² = exp(λh): the fields share a part λ of the noise's
unevenness. They get no unevenness of their own, since that would pass for a varying slope. ω is the noise
that a large weight does not lessen, such as the overdispersion of counts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg.blas import product
from .groups import distances, gather
from .sites import Sites

# Positions in the vector of parameters. Ranges are held as logarithms.
MAP, SPACED, UNIT, NOISE, UNWEIGHTED, MAP_RANGE, SPACED_RANGE, SHARING = range(8)
TIME, TIME_RANGE, MEMORY, DRIFT, DRIFT_RANGE, SLOW, SLOW_RANGE = range(8, 15)
UNEVENNESS = slice(SLOW_RANGE + 1, None)
FIELDS = [MAP, SPACED, UNIT, TIME, DRIFT, SLOW]
RANGES = {MAP: MAP_RANGE, SPACED: SPACED_RANGE, TIME: TIME_RANGE, DRIFT: DRIFT_RANGE, SLOW: SLOW_RANGE}
# Keeps exponentials clear of subnormal numbers, even in single precision.
_FURTHEST = 30.0


@dataclass(frozen=True, eq=False)
class Layout:
    """Each row's place and known weight, and the regressors of h. ν is at least `least_noise`.

    If the mean `has_shocks`, it has a level for every time, and T is left out.
    """

    sites: Sites
    weight: np.ndarray
    features: np.ndarray
    least_noise: float = 1e-6
    has_shocks: bool = False

    def take(self, rows: np.ndarray) -> Layout:
        return Layout(self.sites.take(rows), self.weight[rows], self.features[rows])

    def followed_by(self, other: Layout) -> Layout:
        return Layout(
            self.sites.followed_by(other.sites),
            np.concatenate([self.weight, other.weight]),
            np.concatenate([self.features, other.features]),
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    """`excess` adds to each row's noise, which makes room for the rows with wild errors."""

    layout: Layout
    theta: np.ndarray
    excess: np.ndarray | float = 0.0

    def at(self, theta: np.ndarray) -> Covariance:
        return replace(self, theta=theta)

    @cached_property
    def h(self) -> np.ndarray:
        return np.einsum("nf,f->n", self.layout.features, self.theta[UNEVENNESS])

    @cached_property
    def noise(self) -> np.ndarray:
        return (self.theta[NOISE] / self.layout.weight + self.theta[UNWEIGHTED]) * np.exp(
            self.h
        ) + self.excess

    @cached_property
    def field_scale(self) -> np.ndarray:
        return np.exp(self.theta[SHARING] / 2 * self.h)

    @property
    def own_variance(self) -> np.ndarray:
        """What a row shares with no other: its noise, and its unit's level if it is alone there."""
        return self.noise + self.layout.sites.alone * self.theta[UNIT] * self.field_scale**2

    @property
    def variance(self) -> np.ndarray:
        return self.noise + self.theta[FIELDS].sum() * self.field_scale**2

    def range_of(self, position: int) -> float:
        return float(np.exp(self.theta[position]))


class Patch:
    """The geometry of a batch of groups, which no parameter changes."""

    def __init__(self, sites: Sites, members: np.ndarray) -> None:
        self.sites, self.members = sites, members
        self.distance = distances(sites.points, members)

    @cached_property
    def same_unit(self) -> np.ndarray:
        slots = np.arange(self.members.shape[1])
        unit = np.where(self.members < len(self.sites), gather(self.sites.unit, self.members), -1 - slots)
        return unit[:, :, None] == unit[:, None, :]

    @cached_property
    def spaced(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances in local spacings, and the factor that keeps R₁ valid (Paciorek and Schervish 2006)."""
        spacing = gather(self.sites.spacing, self.members, 1.0)
        halves = spacing**2 / 2
        inverse = 1 / (halves[:, :, None] + halves[:, None, :])
        overlap = spacing[:, :, None] * spacing[:, None, :] * inverse
        if self.sites.points.shape[1] > 2:
            overlap *= np.sqrt(overlap)
        return self.distance * np.sqrt(inverse), overlap

    @cached_property
    def lag(self) -> np.ndarray:
        return distances(np.asarray(self.sites.times)[:, None], self.members)

    @cached_property
    def on_map(self) -> np.ndarray:
        return distances(self.sites.on_map, self.members)

    def share_of_time(self, covariance: Covariance) -> np.ndarray | float:
        """In the squared distances of R₀."""
        if self.sites.times is None:
            return 0.0
        lag2 = np.square(self.lag / covariance.range_of(MEMORY))
        return lag2 / np.maximum(lag2 + np.square(self.on_map / covariance.range_of(MAP_RANGE)), 1e-300)

    def scaled(self, covariance: Covariance, position: int) -> np.ndarray:
        """The distances that the range at this position governs, in units of it."""
        if position == SPACED_RANGE:
            distance = self.spaced[0]
        elif position == SLOW_RANGE:
            distance = self.on_map
        elif position == MAP_RANGE and self.sites.times is not None:
            lag = self.lag * (covariance.range_of(MAP_RANGE) / covariance.range_of(MEMORY))
            distance = np.sqrt(self.on_map**2 + lag**2)
        else:
            distance = self.distance if position == MAP_RANGE else self.lag
        return np.minimum(distance / covariance.range_of(position), _FURTHEST)

    def correlation(self, covariance: Covariance, position: int) -> np.ndarray:
        """By the position of its range. R₀, T and S are exponential, R₁ Matérn's of 3/2, W Gaussian."""
        if position == DRIFT_RANGE:
            return self.same_unit * self._drift(covariance)
        u = self.scaled(covariance, position)
        decay = np.exp(-u)
        if position == SPACED_RANGE:
            decay *= self.spaced[1] * (1 + u)
        if position == SLOW_RANGE:
            decay *= self._drift(covariance)
        return decay

    def _drift(self, covariance: Covariance) -> np.ndarray:
        return np.exp(-np.minimum(self.scaled(covariance, DRIFT_RANGE) ** 2 / 2, _FURTHEST))


class Blocks:
    """The covariance among each group's members."""

    def __init__(self, covariance: Covariance, patch: Patch) -> None:
        self.covariance, self.patch = covariance, patch
        self._correlations: dict[int, np.ndarray] = {}
        theta, members = covariance.theta, patch.members
        self.scale = gather(covariance.field_scale, members)
        self.noise = gather(covariance.noise, members, 1.0)
        self.fields = theta[UNIT] * patch.same_unit
        for size, reach in RANGES.items():
            if theta[size]:
                self.fields += theta[size] * self._correlation(reach)
        self.fields *= self.scale[:, :, None] * self.scale[:, None, :]

    def _correlation(self, position: int) -> np.ndarray:
        if position not in self._correlations:
            self._correlations[position] = self.patch.correlation(self.covariance, position)
        return self._correlations[position]

    def matrix(self) -> np.ndarray:
        total = self.fields.copy()
        np.einsum("gii->gi", total)[...] += self.noise
        return total

    def derivatives(self, left: np.ndarray, free: np.ndarray) -> np.ndarray:
        """(groups, free, rows, size): `left` times the derivative by each free parameter.

        They only steer the search for the estimates, so single precision is enough.
        """
        covariance, layout, members = self.covariance, self.covariance.layout, self.patch.members
        theta, left = covariance.theta, left.astype(np.float32)

        def between(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
            ends = ends.astype(np.float32)[:, :, None]
            return product(left[:, None] * ends, middle.astype(np.float32)[:, None]) * ends

        def times(values: np.ndarray) -> np.ndarray:
            return left[:, None] * values.astype(np.float32)[:, :, None]

        def scaling(by: np.ndarray) -> np.ndarray:
            fields = self.fields.astype(np.float32)
            return (
                product(times(by), fields[:, None])
                + product(left, fields)[:, None] * by.astype(np.float32)[:, :, None]
            )

        def stretching(size: int, reach: int, share: np.ndarray | float = 1.0) -> np.ndarray:
            u = self.patch.scaled(covariance, reach)
            slope = self._correlation(reach) * (u * u / (1 + u) if reach == SPACED_RANGE else u)
            return between(self.scale[:, None], slope * share) * float(theta[size])

        def drifting() -> np.ndarray:
            u = self.patch.scaled(covariance, DRIFT_RANGE)
            both = theta[DRIFT] * self._correlation(DRIFT_RANGE) + theta[SLOW] * self._correlation(SLOW_RANGE)
            return between(self.scale[:, None], both * u * u)

        noise_scale = gather(np.exp(covariance.h), members)[:, None]
        single = {
            MAP: lambda: between(self.scale[:, None], self._correlation(MAP_RANGE)),
            SPACED: lambda: between(self.scale[:, None], self._correlation(SPACED_RANGE)),
            UNIT: lambda: between(self.scale[:, None], self.patch.same_unit),
            NOISE: lambda: times(noise_scale / gather(layout.weight, members, 1.0)[:, None]),
            UNWEIGHTED: lambda: times(noise_scale),
            MAP_RANGE: lambda: stretching(MAP, MAP_RANGE, 1 - self.patch.share_of_time(covariance)),
            SPACED_RANGE: lambda: stretching(SPACED, SPACED_RANGE),
            SHARING: lambda: scaling(gather(covariance.h, members)[:, None] / 2),
            TIME: lambda: between(self.scale[:, None], self._correlation(TIME_RANGE)),
            TIME_RANGE: lambda: stretching(TIME, TIME_RANGE),
            MEMORY: lambda: stretching(MAP, MAP_RANGE, self.patch.share_of_time(covariance)),
            DRIFT: lambda: between(self.scale[:, None], self._correlation(DRIFT_RANGE)),
            DRIFT_RANGE: drifting,
            SLOW: lambda: between(self.scale[:, None], self._correlation(SLOW_RANGE)),
            SLOW_RANGE: lambda: stretching(SLOW, SLOW_RANGE),
        }
        parts = [single[position]() for position in np.flatnonzero(free[: UNEVENNESS.start])]
        features = gather(layout.features, members).swapaxes(1, 2)[:, free[UNEVENNESS]]
        parts.append(times(features * gather(covariance.noise - covariance.excess, members)[:, None]))
        if theta[SHARING] and theta[FIELDS].any():
            parts[-1] += scaling(features * (theta[SHARING] / 2))
        return np.concatenate(parts, axis=1)
