"""Reads what other distances need: a network from a line layer, and a table of costs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
)

from ..engine.base.errors import InputError
from ..engine.geometry.distances.matrix import check_size
from ..engine.geometry.distances.network import Network
from ..engine.runtime.progress import Progress
from . import places
from .compat import plain
from .numbers import to_numbers

_CHECK_EVERY = 2000
# The fields of origin, destination and cost, as QGIS's Distance matrix, QNEAT3 and ORS Tools name them.
_USUAL_FIELDS = (
    r"input_?id|origin.*|from.*",
    r"target_?id|dest.*|to(_.*)?",
    r"total_cost|distance|cost|dist.*",
)
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
_KEYS = ("fid", "ogc_fid")


def _parts(geometry: QgsGeometry, transform: QgsCoordinateTransform | None) -> list[np.ndarray]:
    """None of a shape that is missing, or has no image in the other CRS."""
    if geometry.isEmpty():
        return []
    lines = QgsGeometry(geometry.constGet().segmentize())
    try:
        if transform is not None:
            lines.transform(transform)
    except QgsCsException:
        return []
    found = lines.asMultiPolyline() if lines.isMultipart() else [lines.asPolyline()]
    parts = [np.array([(point.x(), point.y()) for point in part]) for part in found if part]
    return parts if all(np.isfinite(part).all() for part in parts) else []


def _metres_per_unit(crs: QgsCoordinateReferenceSystem) -> float:
    if not places.is_known(crs):
        raise InputError(
            "Speeds are in km/h, but the input layer has no CRS to say how long its unit is. Set one."
        )
    return 1.0 if crs.isGeographic() else float(osr.SpatialReference(crs.toWkt()).GetLinearUnits())


def read_network(
    source: QgsProcessingFeatureSource,
    speed: str | None,
    tolerance: float | None,
    crs: QgsCoordinateReferenceSystem,
    transform: QgsCoordinateTransform | None,
    progress: Progress,
) -> tuple[Network, list[str]]:
    """In the data's `crs`, with the warnings. A field of `speed` in km/h makes distances minutes."""
    name = source.sourceName()
    if not places.is_linear(source.wkbType()):
        raise InputError(f"The network '{name}' is not a layer of lines. Choose the roads, rivers or paths.")
    if speed and source.fields().lookupField(speed) < 0:
        raise InputError(
            f"The network '{name}' has no field '{speed}'. Choose the one that holds the speeds."
        )
    request = QgsFeatureRequest().setSubsetOfAttributes([speed] if speed else [], source.fields())
    lines, owners, ids, cells = [], [], [], []
    for count, feature in enumerate(source.getFeatures(request, _UNCHECKED)):
        if not count % _CHECK_EVERY:
            progress.check()
        parts = _parts(feature.geometry(), transform)
        lines += parts
        owners += [count] * len(parts)
        ids.append(feature.id())
        cells.append(plain(feature[speed]) if speed else None)
    lacking = len(ids) - len(set(owners))
    warnings = [f"{lacking:,} feature(s) of '{name}' have no usable line, and were left out."] * bool(lacking)
    if not speed:
        return Network(lines, tolerance=tolerance), warnings
    speeds = to_numbers({speed: cells}, lambda row: f"feature {ids[row]} of '{name}'")[0][speed]
    if (speeds < 0).any() or not (speeds > 0).any():
        row = int(np.argmax(~(speeds >= 0)))
        raise InputError(
            f"'{speed}' is {cells[row]} in feature {ids[row]} of '{name}'. A speed must be positive."
        )
    usual = float(np.median(speeds[speeds > 0]))
    if missing := int(np.isnan(speeds).sum()):
        warnings.append(
            f"{missing:,} line(s) of '{name}' have no '{speed}', and were given the median, {usual:g}."
        )
    if closed := int(np.sum(speeds == 0)):
        warnings.append(f"{closed:,} line(s) of '{name}' have a '{speed}' of 0, and count as closed.")
    speeds = np.where(np.isnan(speeds), usual, speeds)[owners] * (1000 / 60 / _metres_per_unit(crs))
    opened = [line for line, each in zip(lines, speeds) if each > 0]
    return Network(opened, speeds[speeds > 0], "minutes", tolerance), warnings


def _cost_fields(source: QgsProcessingFeatureSource, given: Sequence[str]) -> list[str]:
    names = [name for name in source.fields().names() if name.lower() not in _KEYS]
    usual = [[name for name in names if re.fullmatch(each, name, re.IGNORECASE)] for each in _USUAL_FIELDS]
    found = list(given) or ([each[0] for each in usual] if all(usual) else names)
    if len(found) != 3 or any(source.fields().lookupField(name) < 0 for name in found):
        raise InputError(
            f"The distances '{source.sourceName()}' need a row for each pair, with an origin, a destination "
            "and a cost, as in the linear form of Distance matrix. Choose those three fields, in that order."
        )
    return found


def read_costs(
    source: QgsProcessingFeatureSource, fields: Sequence[str], progress: Progress
) -> tuple[list[str], tuple[Any, Any, np.ndarray]]:
    """The fields that were used, and the origins, destinations and costs."""
    check_size(source.featureCount())
    names = _cost_fields(source, fields)
    request = QgsFeatureRequest().setSubsetOfAttributes(names, source.fields())
    request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
    indices = [source.fields().lookupField(name) for name in names]
    columns: tuple[list[Any], ...] = ([], [], [])
    for count, feature in enumerate(source.getFeatures(request, _UNCHECKED)):
        if not count % _CHECK_EVERY:
            progress.check()
        cells = [plain(feature.attribute(index)) for index in indices]
        if cells[0] is None or cells[1] is None:
            raise InputError(
                f"Row {count + 1:,} of the distances lacks its origin or its destination. Remove it."
            )
        for column, cell in zip(columns, cells):
            column.append(cell)
    costs = to_numbers({names[2]: columns[2]}, lambda row: f"row {row + 1:,} of the distances")[0][names[2]]
    return names, (columns[0], columns[1], costs)
