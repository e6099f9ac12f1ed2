"""Places as the model of the errors sees them: centred, scaled, and with their local spacing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.metric import Metric
from ..geometry.space import Space

# Local spacing is the distance to this nearest other place.
_SPACING_RANK = 8
# Rounding to these decimals lets a shifted or rescaled layer break ties in the same way.
_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Sites:
    """One line for each row. Rows with the same `unit` belong together: unless units are given, by place.

    `times` run from 0 to 1 over the data, and are None unless distances count time. `weight` is a row's
    precision. `groups` has a column of numbers for each further way of grouping the rows.
    """

    points: np.ndarray
    unit: np.ndarray
    spacing: np.ndarray
    times: np.ndarray | None
    weight: np.ndarray
    groups: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @property
    def on_map(self) -> np.ndarray:
        return self.points if self.times is None else self.points[:, :-1]

    def take(self, rows: np.ndarray | slice) -> Sites:
        return self._combined(lambda values: values[rows], self)

    def followed_by(self, other: Sites) -> Sites:
        return self._combined(lambda *both: np.concatenate(both), self, other)

    @staticmethod
    def _combined(function: Callable[..., np.ndarray], *sites: Sites) -> Sites:
        members = zip(*(vars(each).values() for each in sites))
        found: list[Any] = [None if arrays[0] is None else function(*arrays) for arrays in members]
        return Sites(*found)


class Frame:
    """Turns a space's points into sites. Its unit of distance is the `extent` of the data."""

    def __init__(self, space: Space) -> None:
        self.metric: Metric = space.metric
        self._rotation = self.metric.upright(space.points)
        upright = self._upright(space.points)
        self._middle = np.median(upright, axis=0)
        from_middle = np.linalg.norm(upright - self._middle, axis=1)
        self.extent = 2 * float(np.quantile(from_middle, 0.9)) or space.diagonal
        points = self.scaled(space.points)
        on_map = self.metric.on_map(points)
        self._points = self._places = cKDTree(np.unique(points, axis=0))
        self._period: tuple[float, float] | None = None
        if on_map.shape[1] < points.shape[1]:
            self._places = cKDTree(np.unique(on_map, axis=0))
            self._period = points[:, -1].min(), np.ptp(points[:, -1])

    @property
    def places(self) -> np.ndarray:
        """The distinct ones on the map."""
        return np.asarray(self._places.data)

    def _upright(self, points: np.ndarray) -> np.ndarray:
        return np.einsum("na,ab->nb", points, self._rotation)

    def scaled(self, points: np.ndarray) -> np.ndarray:
        return np.round((self._upright(points) - self._middle) / self.extent, _DECIMALS) + 0.0

    def nearest_place(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """How far each site is from the nearest of the `places`, and the number of that."""
        return self._places.query(sites.on_map)

    def sites(self, embedded: np.ndarray, unit: np.ndarray | None = None) -> Sites:
        """With even weights and no groups. Unless units are given, each place is one."""
        points = self.scaled(embedded)
        if unit is None:
            gap, place = self._places.query(self.metric.on_map(points))
            unit = np.where(gap == 0, place, self._places.n + np.arange(len(points)))
        spacing = self._points.query(points, k=[min(_SPACING_RANK + 1, self._points.n)])[0][:, 0]
        times = None
        if self._period is not None:
            times = np.round((points[:, -1] - self._period[0]) / self._period[1], _DECIMALS)
        return Sites(points, unit, spacing, times, np.ones(len(points)), np.empty((len(points), 0), int))
