"""Where the rows are, and an order that keeps neighbours together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Callable

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.errors import InputError
from .metric import Metric

LEAF = 16
TILE = 64
# In radii of the circle that holds four fifths of the rows.
_REMOTE = 20
# The share of rows that may share a place with another before the layer counts as having repeats.
_REPEATING = 0.05
# As a share of the coordinates' range. A change of CRS moves a point by less.
_SAME_PLACE = 1e-9


def chunk_size(count: int) -> int:
    """Locations in one task. It depends on the data alone, so threads cannot change a result."""
    return TILE * min(16, max(1, count // (16 * TILE)))


def _by_place(points: np.ndarray, ties: Callable[[], Sequence[np.ndarray]] | None) -> np.ndarray:
    order = np.lexsort(tuple(points.T))
    if ties is None or np.diff(points[order], axis=0).any(axis=1).all():
        return order
    return np.lexsort((*ties()[::-1], *points.T))


def kd_order(points: np.ndarray, ties: Callable[[], Sequence[np.ndarray]] | None = None) -> np.ndarray:
    """Row numbers in k-d tree order, such that every aligned chunk, tile and leaf is compact.

    The order depends on the places alone. Rows that share one go by the columns that `ties` gives.
    """
    order = _by_place(points, ties)
    axes = np.ascontiguousarray(points[order].T)
    units = (chunk_size(len(points)), TILE, LEAF)
    pending = [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        unit = next((unit for unit in units if stop - start > unit), None)
        if unit is None:
            continue
        half = unit * (-(-(stop - start) // unit) // 2)
        part = axes[:, start:stop]
        moved = part[(part.max(axis=1) - part.min(axis=1)).argmax()].argpartition(half)
        axes[:, start:stop] = part.take(moved, axis=1)
        order[start:stop] = order[start:stop][moved]
        pending += [(start, start + half), (start + half, stop)]
    return order


class Space:
    """The locations of the data rows."""

    def __init__(
        self,
        coords: Any,
        metric: Metric,
        ties: Callable[[], Sequence[np.ndarray]] | None = None,
        shape: np.ndarray | None = None,
    ) -> None:
        self.metric, self._shape = metric, shape
        self._straight: Space | None = None
        self.coords = metric.checked(coords)
        self.coords.flags.writeable = False
        self.points = self.embed(self.coords)
        self.diagonal = float(np.linalg.norm(np.ptp(self.points, axis=0)))
        if len(self.points) > 1 and self.diagonal == 0:
            raise InputError(
                "All rows are at the same place, so nothing can vary across the map. "
                "Check the geometry or the coordinate columns."
            )
        self.order = kd_order(self.points, ties)
        self.tree = cKDTree(self.points, leafsize=32, balanced_tree=False)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def geographic(self) -> bool:
        return self.metric.geographic

    def embed(self, coords: Any) -> np.ndarray:
        """Other places, as points in the same space."""
        points = self.metric.embed(self.metric.checked(coords))
        return points if self._shape is None else np.einsum("na,ab->nb", points, self._shape)

    def reshaped(self, shape: np.ndarray) -> Space:
        """With the points multiplied by this matrix."""
        space = Space(self.coords, self.metric, lambda: [self.order.argsort()], shape)
        space._straight = self
        return space

    @property
    def straight(self) -> Space:
        """Before any reshaping."""
        return self._straight or self

    @cached_property
    def remote(self) -> np.ndarray:
        """Which rows are so far from the rest that no kernel can give them a sensible neighbourhood."""
        from_middle = np.linalg.norm(self.points - np.median(self.points, axis=0), axis=1)
        limit = _REMOTE * np.quantile(from_middle, 0.8)
        remote = (from_middle > limit) & (limit > 0)
        if remote.any():
            remote[remote] = self.tree.query(self.points[remote], k=[min(5, len(self))])[0][:, 0] > limit
        return remote

    @cached_property
    def has_ties(self) -> bool:
        """Whether any rows share a place."""
        return not np.diff(self.points[np.lexsort(self.points.T)], axis=0).any(axis=1).all()

    @cached_property
    def places(self) -> np.ndarray:
        """Each row's place on the map, whatever its time, as a number from 0."""
        return np.unique(self.coords[:, :2] + 0.0, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def repeats(self) -> bool:
        """Whether so many rows share their place that they cannot be taken as separate."""
        return bool(np.mean(np.bincount(self.places)[self.places] > 1) > _REPEATING)

    def places_of(self, coords: np.ndarray) -> np.ndarray:
        """The same numbers for other rows. Places that the data lack get higher ones."""
        gap, row = cKDTree(self.coords[:, :2]).query(coords[:, :2])
        new = np.unique(coords[:, :2] + 0.0, axis=0, return_inverse=True)[1].ravel() + self.places.max() + 1
        return np.where(gap <= _SAME_PLACE * np.ptp(self.coords[:, :2]), self.places[row], new)

    def lacks(self, coords: np.ndarray) -> np.ndarray:
        """Which other rows are at no place of the data."""
        return np.asarray(self.places_of(coords) > self.places.max())

    @cached_property
    def _typical_chords(self) -> np.ndarray:
        probes, others = (self.points[self.order[:: max(1, len(self) // count)]] for count in (64, 2000))
        return np.sort(cdist(probes, others), axis=None)

    def rows_within(self, chords: np.ndarray) -> np.ndarray:
        """Roughly how many rows lie within these chords of a typical row."""
        return self._typical_chords.searchsorted(chords) * (len(self) / len(self._typical_chords))

    def nearest_others(self, count: int) -> np.ndarray:
        """(n, count) row numbers of each row's nearest other rows; ties go by the k-d order."""
        ordered = self.points[self.order]
        found = cKDTree(ordered).query(ordered, k=count + 1)[1]
        is_self = found == np.arange(len(self))[:, None]
        is_self[~is_self.any(axis=1), -1] = True
        return self.to_input_order(self.order[found[~is_self].reshape(-1, count)])

    def to_input_order(self, values: np.ndarray) -> np.ndarray:
        """Rows given in k-d order, moved to where the caller has them."""
        moved = np.empty_like(values)
        moved[self.order] = values
        return moved

    def describe(self, row: int) -> str:
        return "({:.8g}, {:.8g})".format(*self.coords[row])
