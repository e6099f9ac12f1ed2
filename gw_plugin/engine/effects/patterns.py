"""The patterns in which a slope can vary: over the map, and over time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..covariance.sites import Sites
from ..data.periods import Periods
from ..runtime.parallel import checkpoint

# A bump's width, as a share of its knot's mean distance to the two nearest others.
_WIDTH = 0.7
_LLOYD_STEPS = 8
# Knots settle well on a sample of this many places.
_SAMPLE = 4096
# A tilt levels off about this far from the middle, in extents of the map, so a remote row cannot rule it.
_LEVELS_OFF = 1.0
# Crowding is judged among so many places at most, by the distance to the nearest share of them.
_CROWD = 512
_NEAR_SHARE = 0.06
_HALF_WAVES = np.arange(2, 7)


def _thinned(places: np.ndarray, most: int) -> np.ndarray:
    return places[np.random.default_rng(0).permutation(len(places))[:most]]


def _halves(points: np.ndarray, parts: int) -> list[np.ndarray]:
    if parts == 1:
        return [points]
    rising = points[points[:, np.round(points.std(axis=0), 7).argmax()].argsort(kind="stable")]
    half = len(points) // 2
    return _halves(rising[:half], parts // 2) + _halves(rising[half:], parts // 2)


def _k_means(places: np.ndarray, count: int) -> np.ndarray:
    """From the middles of equal parts, so that nothing is random."""
    knots = np.array([part.mean(axis=0) for part in _halves(places, count)])
    for _ in range(_LLOYD_STEPS):
        checkpoint()
        # A place midway between two knots, as on a grid, must not go where rounding sends it.
        distance, nearest = cKDTree(knots).query(places, k=2)
        owner = np.where(np.diff(distance)[:, 0] < 1e-7, nearest.min(axis=1), nearest[:, 0])
        sizes = np.bincount(owner, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(owner, axis, count) for axis in places.T])
        knots = np.where(sizes > 0, sums / np.maximum(sizes, 1), knots)
    return knots


class Pattern(ABC):
    """Columns that share a variance. Over the data each has mean 0, and a row's squares average 1 in all."""

    def __init__(self, sites: Sites) -> None:
        sums, squares = np.zeros(1), 0.0
        for start in range(0, len(sites), _SAMPLE):
            checkpoint()
            values = self._raw(sites.take(slice(start, start + _SAMPLE)))
            sums, squares = sums + values.sum(axis=0), squares + np.einsum("nk,nk->", values, values)
        self._means = sums / len(sites)
        self._size = math.sqrt(max(squares / len(sites) - np.sum(self._means**2), 1e-12))

    @property
    def width(self) -> int:
        return len(self._means)

    @abstractmethod
    def _raw(self, sites: Sites) -> np.ndarray: ...

    def at(self, sites: Sites) -> np.ndarray:
        return (self._raw(sites) - self._means) / self._size


class Tilt(Pattern):
    """One column for each axis."""

    def _raw(self, sites: Sites) -> np.ndarray:
        points = sites.on_map
        return points / np.sqrt(1 + np.sum(points**2, axis=1, keepdims=True) / _LEVELS_OFF**2)


class Sparseness(Pattern):
    """One column: low where places crowd together, as in a town, and high in the country and at the edge."""

    def __init__(self, places: np.ndarray, sites: Sites) -> None:
        self._tree = cKDTree(_thinned(places, _CROWD))
        self._limits = np.quantile(self._log_distance(self._tree.data), [0.02, 0.98])
        super().__init__(sites)

    def _log_distance(self, points: np.ndarray) -> np.ndarray:
        distances = self._tree.query(points, k=max(8, int(_NEAR_SHARE * self._tree.n)))[0]
        return np.log(np.mean(distances**2, axis=1, keepdims=True))

    def _raw(self, sites: Sites) -> np.ndarray:
        return np.clip(self._log_distance(sites.on_map), *self._limits)


class Bumps(Pattern):
    """Smooth bumps around knots, which lie closer together where the `places` do."""

    def __init__(self, places: np.ndarray, sites: Sites, count: int) -> None:
        self._knots = _k_means(_thinned(places, _SAMPLE), count)
        self._widths = _WIDTH * cKDTree(self._knots).query(self._knots, k=3)[0][:, 1:].mean(axis=1)
        super().__init__(sites)

    def _raw(self, sites: Sites) -> np.ndarray:
        """A row sums to 1, so a surface stays within its range far from the data."""
        values = 1 / (1 + cdist(sites.on_map, self._knots, "sqeuclidean") / (4 * self._widths**2))
        values *= values
        values *= values
        return values / values.sum(axis=1, keepdims=True)


def _time(sites: Sites) -> np.ndarray:
    """As a column. Nothing is carried on beyond the data's first and last time."""
    return np.clip(np.asarray(sites.times), 0, 1)[:, None]


class Trend(Pattern):
    """One column, which rises steadily with time."""

    def _raw(self, sites: Sites) -> np.ndarray:
        return _time(sites)


class Waves(Pattern):
    """Slow rises and falls. Each is weaker than the last, as in a random walk."""

    def _raw(self, sites: Sites) -> np.ndarray:
        return np.cos(np.pi * _time(sites) * _HALF_WAVES) / _HALF_WAVES


class Jumps(Pattern):
    """One column for each period."""

    def __init__(self, periods: Periods, sites: Sites) -> None:
        self._periods = periods
        super().__init__(sites)

    def _raw(self, sites: Sites) -> np.ndarray:
        return self._periods.indicators(_time(sites)[:, 0])


class LocalTrends(Pattern):
    """A trend that differs from place to place, as this pattern of the map does."""

    def __init__(self, over_map: Pattern, sites: Sites) -> None:
        self._over_map, self._middle = over_map, _time(sites).mean()
        super().__init__(sites)

    def _raw(self, sites: Sites) -> np.ndarray:
        return self._over_map.at(sites) * (_time(sites) - self._middle)
