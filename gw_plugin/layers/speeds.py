"""Speeds in any unit, and the length on the ground that a trip has, whatever its length on the map."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Callable

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCoordinateTransformContext

from ..engine.base.errors import InputError
from ..engine.geometry.metric import Plane, Sphere
from . import places
from .numbers import tidy, to_numbers
from .units import split_unit

_MILE = 1.609344
_IN_KMH = {
    **dict.fromkeys(("", "km/h", "kmh", "kph", "kmph", "km/hr", "km/u", "км/ч"), 1.0),
    **dict.fromkeys(("mph", "mi/h", "mi/hr"), _MILE),
    **dict.fromkeys(("knots", "knot", "kn", "kt", "kts"), 1.852),
    "m/s": 3.6,
}
_NAMED_FOR_MILES = re.compile(r"(?:.*[\W_]|speed)?mph(?:[\W_].*)?", re.IGNORECASE)
_NO_SPEED = "is not a speed. Give a number, or empty the cell so that the line gets the median."
# WGS 84's radius at the equator, and its eccentricity squared.
_RADIUS, _ECCENTRICITY2 = 6_378_137.0, 0.00669437999014
# Over fewer metres, rounding would decide the scale.
_SHORTEST = 1e-3


def read_speeds(
    name: str, cells: Sequence[Any], where: Callable[[int], str], ignore_units: bool
) -> tuple[np.ndarray, list[str]]:
    """In km/h, with the warnings. As in OpenStreetMap, each cell may have a unit of its own."""
    texts = {cell: split_unit(tidy(cell)) for cell in set(cells) if isinstance(cell, str)}
    amounts, units = zip(*(texts.get(cell, (cell, "")) for cell in cells))
    speeds = to_numbers({name: amounts}, where, _NO_SPEED)[0][name]
    if ignore_units:
        return speeds, []
    units = np.array([unit.replace(".", "") for unit in units])
    if (strange := ~np.isin(units, list(_IN_KMH))).any():
        row = int(strange.argmax())
        raise InputError(
            f"In field '{name}', {where(row)} holds '{cells[row]}', whose unit is not known as one of speed. "
            "Use km/h, mph, knots or m/s."
        )
    factors, bare = np.array([_IN_KMH[unit] for unit in units]), (units == "") & (speeds > 0)
    warnings = []
    if bare.any() and _NAMED_FOR_MILES.fullmatch(name):
        factors[bare] = _MILE
        warnings = [f"By its name, '{name}' is taken to be in miles an hour. If it is in km/h, rename it."]
    elif bare.any() and (factors != 1).any():
        warnings = [
            f"{bare.sum():,} speed(s) in '{name}' have no unit, and are taken to be in km/h, though others "
            f"are in {units[factors != 1][0]}. If they are not, add their unit."
        ]
    return speeds * factors, warnings


def segments_of(lines: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Their starts and their ends."""
    none = np.empty((0, 2))
    return np.vstack([none, *(line[:-1] for line in lines)]), np.vstack([none, *(line[1:] for line in lines)])


def _on_the_ellipsoid(degrees: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(degrees).T
    across = _RADIUS / np.sqrt(1 - _ECCENTRICITY2 * np.sin(latitude) ** 2)
    ring, height = across * np.cos(latitude), across * (1 - _ECCENTRICITY2) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])


def metres_per_unit(
    lines: Sequence[np.ndarray],
    crs: QgsCoordinateReferenceSystem,
    context: QgsCoordinateTransformContext | None,
) -> np.ndarray:
    """For each segment, the metres on the ground in one unit of the engine's distances.

    Without a `context`, and off the globe, it is the length that the CRS declares for its unit.
    """
    if not places.is_known(crs):
        raise InputError(
            "Speeds are in km/h, but the input layer has no CRS to say how long its unit is. Set one."
        )
    ends = segments_of(lines)
    declared = np.full(len(ends[0]), places.unit_in_metres(crs))
    if context is None or not declared.size:
        return declared
    to_degrees = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), context)
    metric = Sphere() if crs.isGeographic() else Plane()
    chords = np.subtract(*(_on_the_ellipsoid(places.transformed(each, to_degrees)) for each in ends))
    ground = Sphere().to_distance(np.linalg.norm(chords, axis=1))
    on_map = metric.to_distance(np.linalg.norm(np.subtract(*map(metric.embed, ends)), axis=1))
    return np.divide(ground, on_map, out=declared, where=(ground > _SHORTEST) & (on_map > 0))
