"""Where the rows are: plane or great-circle distance, and an order that keeps neighbours together."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..base.errors import InputError

EARTH_RADIUS = 6_371_008.8  # mean radius, metres
LEAF = 16
TILE = 64
# In radii of the circle that holds four fifths of the rows.
_REMOTE = 20


def checked_coords(coords: Any, geographic: bool) -> np.ndarray:
    array = checks.numbers(coords, "The coordinates")
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise InputError(f"The coordinates must be an (n, 2) array of x and y, not of shape {array.shape}.")
    checks.require_finite(array[:, 0], "x coordinate")
    checks.require_finite(array[:, 1], "y coordinate")
    if geographic and (np.abs(array[:, 1]).max() > 90 + 1e-9 or np.abs(array[:, 0]).max() > 720):
        x, y = array[np.argmax(np.abs(array) @ (1 / 720, 1 / 90))]
        raise InputError(
            f"The coordinates are declared as longitude and latitude, but ({x:g}, {y:g}) is not on "
            "the globe. Assign the data's true CRS, or swap the two columns."
        )
    return array


def embed(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """Points whose straight-line distances rank as the true ones do: on a sphere, chords."""
    if not geographic:
        return coords
    longitude = np.radians(coords[:, 0] % 360)
    latitude = np.radians(coords[:, 1])
    ring = np.where(np.abs(coords[:, 1]) >= 90, 0.0, np.cos(latitude))
    return EARTH_RADIUS * np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )


def chunk_size(count: int) -> int:
    """Locations in one task. It depends on the data alone, so threads cannot change a result."""
    return TILE * min(16, max(1, count // (16 * TILE)))


def kd_order(points: np.ndarray, ties: np.ndarray | None = None) -> np.ndarray:
    """Row numbers in k-d tree order, such that every aligned chunk, tile and leaf is compact.

    The order depends on the places alone, and on `ties` among rows that share one.
    """
    order = np.lexsort(tuple(points.T) if ties is None else (ties, *points.T))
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

    def __init__(self, coords: Any, geographic: bool = False, ties: np.ndarray | None = None) -> None:
        self.geographic = bool(geographic)
        self.coords = checked_coords(coords, self.geographic)
        self.coords.flags.writeable = False
        self.points = embed(self.coords, self.geographic)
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
    def unit(self) -> str:
        return "metres" if self.geographic else "map units"

    def embed(self, coords: Any) -> np.ndarray:
        """Other places, as points in the same space."""
        return embed(checked_coords(coords, self.geographic), self.geographic)

    def to_distance(self, chord: Any) -> Any:
        if not self.geographic:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))

    def to_chord(self, distance: Any) -> Any:
        if not self.geographic:
            return distance
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))

    def to_squared_distance(self, chord2: np.ndarray, longest: float) -> np.ndarray:
        """Squared distances from squared chords, none of which exceeds `longest` squared."""
        if not self.geographic:
            return chord2
        if longest > 0.05 * EARTH_RADIUS:
            return np.square(self.to_distance(np.sqrt(chord2)))
        # The series of arcsin² is exact to 1e-14 here, and several times faster than arcsin.
        scale = EARTH_RADIUS**-2
        series = chord2 * (scale**3 / 560)
        for coefficient in (scale**2 / 90, scale / 12, 1.0):
            series += coefficient
            series *= chord2
        return series

    @cached_property
    def remote(self) -> np.ndarray:
        """Which rows are so far from the rest that no kernel can give them a sensible neighbourhood."""
        from_middle = np.linalg.norm(self.points - np.median(self.points, axis=0), axis=1)
        limit = _REMOTE * np.quantile(from_middle, 0.8)
        remote = (from_middle > limit) & (limit > 0)
        if remote.any():
            remote[remote] = self.tree.query(self.points[remote], k=[min(5, len(self))])[0][:, 0] > limit
        return remote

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
