"""How far apart two places are: on a plane, along a great circle, or in space and time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..base import checks
from ..base.errors import InputError

EARTH_RADIUS = 6_371_008.8  # mean radius, metres
# Up to this chord, a short series gives arcsin² to 1e-14, several times faster than arcsin does.
_SERIES_UP_TO = 0.05 * EARTH_RADIUS


class Metric(ABC):
    """Places become points whose straight-line distances, the chords, rank as the true distances do.

    Trees and tiles work on those points, and so need to know nothing else about the metric.
    """

    name: str
    unit: str
    geographic = False

    def checked(self, coords: Any) -> np.ndarray:
        array = checks.numbers(coords, "The coordinates")
        if array.ndim != 2 or array.shape[1] != 2 or not len(array):
            raise InputError(
                f"The coordinates must be an (n, 2) array of x and y, not of shape {array.shape}."
            )
        checks.require_finite(array[:, 0], "x coordinate")
        checks.require_finite(array[:, 1], "y coordinate")
        return array

    def on_map(self, points: np.ndarray) -> np.ndarray:
        """Those axes of the points that say where they are, as against when."""
        return points

    def upright(self, points: np.ndarray) -> np.ndarray:
        """The rotation that gives these points axes of their own: east and north first, wherever they lie."""
        return np.eye(points.shape[1])

    @abstractmethod
    def embed(self, coords: np.ndarray) -> np.ndarray:
        """The points that stand for checked coordinates."""

    @abstractmethod
    def to_distance(self, chord: Any) -> Any: ...

    @abstractmethod
    def to_chord(self, distance: Any) -> Any: ...

    @abstractmethod
    def to_squared_distance(self, chord2: np.ndarray, longest: float) -> np.ndarray:
        """Squared distances from squared chords, none of which exceeds `longest` squared."""


class Plane(Metric):
    name = "Euclidean"
    unit = "map units"

    def embed(self, coords: np.ndarray) -> np.ndarray:
        return coords

    def to_distance(self, chord: Any) -> Any:
        return chord

    def to_chord(self, distance: Any) -> Any:
        return distance

    def to_squared_distance(self, chord2: np.ndarray, longest: float) -> np.ndarray:
        return chord2


class Sphere(Metric):
    """Coordinates are longitude and latitude in degrees."""

    name = "great-circle"
    unit = "metres"
    geographic = True

    def checked(self, coords: Any) -> np.ndarray:
        array = super().checked(coords)
        if np.abs(array[:, 1]).max() > 90 + 1e-9 or np.abs(array[:, 0]).max() > 720:
            x, y = array[np.argmax(np.abs(array) @ (1 / 720, 1 / 90))]
            raise InputError(
                f"The coordinates are declared as longitude and latitude, but ({x:g}, {y:g}) is not on "
                "the globe. Assign the data's true CRS, or swap the two columns."
            )
        return array

    def embed(self, coords: np.ndarray) -> np.ndarray:
        longitude = np.radians(coords[:, 0] % 360)
        latitude = np.radians(coords[:, 1])
        ring = np.where(np.abs(coords[:, 1]) >= 90, 0.0, np.cos(latitude))
        return EARTH_RADIUS * np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def upright(self, points: np.ndarray) -> np.ndarray:
        x, y, z = np.sort(points, axis=0).mean(axis=0)
        longitude, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        outward, east = (
            np.array([np.cos(longitude), np.sin(longitude), 0]),
            np.array([-np.sin(longitude), np.cos(longitude), 0]),
        )
        up = np.cos(latitude) * outward + np.array([0, 0, np.sin(latitude)])
        return np.column_stack([east, np.cross(up, east), up])

    def to_distance(self, chord: Any) -> Any:
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))

    def to_chord(self, distance: Any) -> Any:
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))

    def to_squared_distance(self, chord2: np.ndarray, longest: float) -> np.ndarray:
        if longest > _SERIES_UP_TO:
            return np.square(self.to_distance(np.sqrt(chord2)))
        scale = EARTH_RADIUS**-2
        series = chord2 * (scale**3 / 560)
        for coefficient in (scale**2 / 90, scale / 12, 1.0):
            series += coefficient
            series *= chord2
        return series


class SpaceTime(Metric):
    """Coordinates are a place and a time, and d² = d_s² + (scale × Δt)². At a scale of 0 it is `base`.

    On the globe, chords only bound these distances from below; `squared_distances` gives them exactly.
    """

    def __init__(self, base: Metric, scale: float, origin: float, unit: str | None = None) -> None:
        self.base, self.scale, self.origin = base, scale, origin
        self.name = f"{base.name} space-time" if scale else base.name
        self.unit, self.geographic = unit or base.unit, base.geographic
        self._chords = Plane() if scale else base

    def checked(self, coords: Any) -> np.ndarray:
        array = checks.numbers(coords, "The coordinates")
        self.base.checked(array[:, :-1])
        return array

    def embed(self, coords: np.ndarray) -> np.ndarray:
        places = np.ascontiguousarray(self.base.embed(coords[:, :2]))
        return np.column_stack([places, self.scale * (coords[:, 2] - self.origin)]) if self.scale else places

    def to_distance(self, chord: Any) -> Any:
        return self._chords.to_distance(chord)

    def to_chord(self, distance: Any) -> Any:
        return self._chords.to_chord(distance)

    def to_squared_distance(self, chord2: np.ndarray, longest: float) -> np.ndarray:
        return self._chords.to_squared_distance(chord2, longest)

    def on_map(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1] if self.scale else points

    def upright(self, points: np.ndarray) -> np.ndarray:
        rotation, axes = np.eye(points.shape[1]), self.on_map(points).shape[1]
        rotation[:axes, :axes] = self.base.upright(self.on_map(points))
        return rotation

    def squared_distances(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        chord2 = cdist(self.on_map(points), self.on_map(others), "sqeuclidean")
        distance2 = self.base.to_squared_distance(chord2, float(np.sqrt(chord2.max())))
        return distance2 + np.square(points[:, -1:] - others[:, -1]) if self.scale else distance2


def metric_for(geographic: bool) -> Metric:
    geographic = checks.switch(geographic, "geographic")
    return Sphere() if geographic else Plane()
