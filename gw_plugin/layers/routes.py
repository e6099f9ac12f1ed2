"""Reads what other distances need: a network from a line layer, and a table of costs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
)

from ..engine.base.errors import InputError
from ..engine.geometry.distances.matrix import DistanceMatrix, check_size
from ..engine.geometry.distances.network import Network
from ..engine.runtime.progress import Progress
from . import causes, places
from .compat import plain
from .numbers import to_numbers
from .speeds import metres_per_unit, read_speeds, segments_of

_CHECK_EVERY = 2000
# As QGIS's Distance matrix, QNEAT3 and ORS Tools name them. The surer patterns come first.
_USUAL_FIELDS = {
    "origin": (r"(input|origin|from)[_ ]?id|origin|from", r"(origin|from)[_ ].*", r"origin.*|from.*"),
    "destination": (
        r"(target|destination|dest|to)[_ ]?id|destination|dest|to",
        r"(destination|dest|to)[_ ].*",
        r"dest.*",
    ),
    "cost": (r"total_cost", r"(distance|dist|cost)([\W_].*|s|k?m)?"),
}
_NO_COST = "is not a number. Correct that cell, or empty it if there is no way between the two."
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
_KEYS = ("fid", "ogc_fid")
# The fields that were used; the origins, destinations and costs; and the warnings.
Costs = tuple[list[str], tuple[Any, Any, np.ndarray], list[str]]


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


def read_network(
    source: QgsProcessingFeatureSource,
    speed: str | None,
    tolerance: float | None,
    crs: QgsCoordinateReferenceSystem,
    transform: QgsCoordinateTransform | None,
    context: QgsCoordinateTransformContext,
    timed_on_map: bool,
    progress: Progress,
) -> tuple[Network, list[str]]:
    """In the data's `crs`, with the warnings. A field of `speed` makes distances minutes.

    Release 3's models were `timed_on_map`: by the lengths in their CRS, and with any speed taken for km/h.
    """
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
    speeds, notes = read_speeds(speed, cells, lambda row: f"feature {ids[row]} of '{name}'", timed_on_map)
    warnings += notes
    if (speeds < 0).any() or not (speeds > 0).any():
        row = int(np.argmax(~(speeds >= 0)))
        raise InputError(
            f"'{speed}' is {cells[row]} in feature {ids[row]} of '{name}'. A speed must be positive."
        )
    usual = float(np.median(speeds[speeds > 0]))
    if missing := int(np.isnan(speeds).sum()):
        warnings.append(
            f"{missing:,} line(s) of '{name}' have no '{speed}', and were given the median, {usual:g} km/h."
        )
    if closed := int(np.sum(speeds == 0)):
        warnings.append(f"{closed:,} line(s) of '{name}' have a '{speed}' of 0, and count as closed.")
    speeds = np.where(np.isnan(speeds), usual, speeds)[owners]
    opened = [line for line, each in zip(lines, speeds) if each > 0]
    speeds = np.repeat(speeds[speeds > 0], [len(line) - 1 for line in opened])
    scales = metres_per_unit(opened, crs, None if timed_on_map else context)
    return Network(opened, speeds * (1000 / 60) / scales, "minutes", tolerance), warnings


def sums_of(distance: Network | DistanceMatrix) -> list[float]:
    """They tell what `read_network` or a table gave from anything else, in any order of the features."""
    if isinstance(distance, DistanceMatrix):
        return [float(distance.matrix.nnz), float(distance.matrix.sum())]
    lengths = np.linalg.norm(np.subtract(*segments_of(distance.lines)), axis=1)
    return [
        float(lengths.sum()),
        float(np.sum(lengths / (1 if distance.speeds is None else distance.speeds))),
    ]


def _cost_fields(source: QgsProcessingFeatureSource, given: Sequence[str]) -> tuple[list[str], list[str]]:
    """The origin, the destination and the cost; and a warning if another field could be one of them."""
    names = [name for name in source.fields().names() if name.lower() not in _KEYS]
    found, warnings = list(given), []
    if not given:
        usual: list[list[str]] = []
        for patterns in _USUAL_FIELDS.values():
            free = [name for name in names if [name] not in (each[:1] for each in usual)]
            matches = (
                [name for name in free if re.fullmatch(each, name, re.IGNORECASE)] for each in patterns
            )
            usual.append(next(filter(None, matches), []))
        # Of just three fields, those without a usual name are taken in order.
        others = [name for name in names if [name] not in (each[:1] for each in usual)] * (len(names) == 3)
        found = [(each or others or [""]).pop(0) for each in usual]
        warnings = [
            f"The {role} of the distances is taken from '{name}', not '{rivals[0]}'. To choose, set the "
            "table's origin, destination and cost under the advanced parameters."
            for role, name, rivals in zip(_USUAL_FIELDS, found, usual)
            if rivals
        ]
    if len(found) != 3 or any(source.fields().lookupField(name) < 0 for name in found):
        raise InputError(
            f"The distances '{source.sourceName()}' need a row for each pair, with an origin, a destination "
            "and a cost, as in the linear form of Distance matrix. Choose those three fields, in that order."
        )
    return found, warnings


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _costs(source: QgsProcessingFeatureSource, fields: Sequence[str], progress: Progress) -> Costs:
    names, warnings = _cost_fields(source, fields)
    request = QgsFeatureRequest().setSubsetOfAttributes(names, source.fields())
    request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
    indices = [source.fields().lookupField(name) for name in names]
    columns: tuple[list[Any], ...] = ([], [], [])
    for count, feature in enumerate(source.getFeatures(request, _UNCHECKED)):
        if not count % _CHECK_EVERY:
            progress.check()
        cells = [plain(feature.attribute(index)) for index in indices]
        if _is_blank(cells[0]) or _is_blank(cells[1]):
            if all(map(_is_blank, cells)):  # a spreadsheet saves its empty rows too
                continue
            raise InputError(
                f"Row {count + 1:,} of the distances lacks its origin or its destination. Remove it."
            )
        for column, cell in zip(columns, cells):
            column.append(cell)
    numbers, _ = to_numbers({names[2]: columns[2]}, lambda row: f"row {row + 1:,} of the distances", _NO_COST)
    costs = numbers[names[2]]
    if np.isnan(costs).all():
        raise InputError(
            f"The field '{names[2]}' of the distances '{source.sourceName()}' is empty (NULL) in every row. "
            "Fill in the costs, or choose the field that holds them."
        )
    return names, (columns[0], columns[1], costs), warnings


def read_costs(source: QgsProcessingFeatureSource, fields: Sequence[str], progress: Progress) -> Costs:
    check_size(source.featureCount())
    if not source.featureCount():
        raise InputError(
            f"The distances '{source.sourceName()}' have no rows. Check the file, and any filter."
        )
    try:
        return _costs(source, fields, progress)
    except InputError as error:
        if problem := causes.header_problem(source):
            raise InputError(f"The distances '{source.sourceName()}' cannot be read. {problem}") from error
        raise
