"""Places as the model of the errors sees them: centred, scaled, and with their local spacing."""

from __future__ import annotations

from dataclasses import dataclass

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

    `times` run from 0 to 1 over the data, and are None unless distances count time.
    """

    points: np.ndarray
    unit: np.ndarray
    spacing: np.ndarray
    times: np.ndarray | None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def on_map(self) -> np.ndarray:
        return self.points if self.times is None else self.points[:, :-1]

    @property
    def alone(self) -> np.ndarray:
        """Which rows have their unit to themselves."""
        return np.bincount(self.unit)[self.unit] == 1

    def take(self, rows: np.ndarray) -> Sites:
        times = None if self.times is None else self.times[rows]
        return Sites(self.points[rows], self.unit[rows], self.spacing[rows], times)

    def followed_by(self, other: Sites) -> Sites:
        return Sites(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.unit, other.unit]),
            np.concatenate([self.spacing, other.spacing]),
            None if self.times is None or other.times is None else np.concatenate([self.times, other.times]),
        )


class Frame:
    """Turns a space's points into sites. Its unit of distance is the `extent` of the data."""

    def __init__(self, space: Space) -> None:
        self.metric: Metric = space.metric
        self._rotation = self.metric.upright(space.points)
        upright = self._upright(space.points)
        self._middle = np.median(upright, axis=0)
        from_middle = np.linalg.norm(upright - self._middle, axis=1)
        self.extent = 2 * float(np.quantile(from_middle, 0.9)) or space.diagonal
        points = self._scaled(space.points)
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

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return np.round((self._upright(points) - self._middle) / self.extent, _DECIMALS) + 0.0

    def sites(self, embedded: np.ndarray, unit: np.ndarray | None = None) -> Sites:
        """Unless units are given, a point that is at no place of the data is a unit of its own."""
        points = self._scaled(embedded)
        if unit is None:
            gap, place = self._places.query(self.metric.on_map(points))
            unit = np.where(gap == 0, place, self._places.n + np.arange(len(points)))
        spacing = self._points.query(points, k=[min(_SPACING_RANK + 1, self._points.n)])[0][:, 0]
        if self._period is None:
            return Sites(points, unit, spacing, None)
        start, length = self._period
        return Sites(points, unit, spacing, np.round((points[:, -1] - start) / length, _DECIMALS))
