"""Opens a written file again, and says what its format lost or changed. Many do so without a word."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, Callable

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ..engine.runtime.progress import Progress
from .compat import holds, plain
from .destinations import WriteError, provider_and_uri
from .own_fields import as_text
from .places import is_known

_BATCH = 2000
_TOLERANCE = 1e-7
_EXACT = 2**53  # whole numbers from here on are not all floats


def _digest(text: str) -> float:
    return float(hash(text) % _EXACT) if text else math.nan


def _of_text(cell: Any) -> float:
    return _digest((as_text(cell) or "").strip())


def _of_time(cell: Any) -> float:
    """The same for a date however the format spells it."""
    digits = re.sub(r"\D", "", as_text(cell) or "")
    return _digest(digits and f"1{digits}".rstrip("0"))


def _of_number(cell: Any) -> float:
    cell = plain(cell)
    if cell is None or cell == "":
        return math.nan
    try:
        return float({"true": 1, "false": 0}.get(cell, cell))
    except (TypeError, ValueError):
        return _of_text(cell)


def _of_whole(cell: Any) -> float:
    value = _of_number(cell)
    return value if not _EXACT <= abs(value) < math.inf else _digest(str(plain(cell)).removesuffix(".0"))


def _coder(field: QgsField) -> Callable[[Any], float]:
    if holds(field, "Double"):
        return _of_number
    if field.isNumeric() or holds(field, "Bool"):
        return _of_whole
    return _of_time if holds(field, "Date", "DateTime", "Time") else _of_text


def _code(cells: Sequence[Any], coder: Callable[[Any], float]) -> np.ndarray:
    if coder in (_of_number, _of_whole) and set(map(type, cells)) <= {float, int, type(None)}:
        values = np.array(cells, dtype=float)
        if coder is _of_number or not (np.abs(values) >= _EXACT).any():
            return values
    return np.array([coder(cell) for cell in cells])


class Contents:
    """A layer's values with one float for each cell, so that two large layers can be compared."""

    def __init__(self, fields: QgsFields) -> None:
        self._names, self._coders = fields.names(), [_coder(field) for field in fields]
        self._blocks = [np.empty((0, len(self._names)))]

    def _note(self, rows: list[list[Any]], positions: Iterable[int]) -> None:
        columns = list(zip(*rows))
        block = np.column_stack([_code(columns[at], coder) for at, coder in zip(positions, self._coders)])
        self._blocks.append(np.where(np.isfinite(block), block, np.nan))

    def noting(self, features: Iterator[QgsFeature]) -> Iterator[QgsFeature]:
        """Passes the features on, and remembers their values."""
        while batch := list(islice(features, _BATCH)):
            self._note([feature.attributes() for feature in batch], range(len(self._names)))
            yield from batch

    def changes_in(self, layer: QgsVectorLayer, progress: Progress) -> list[str]:
        """Phrases that follow "The format …". The layer must have all the fields and rows."""
        written, self._blocks = np.vstack(self._blocks), self._blocks[:1]
        positions, features = (
            [layer.fields().indexFromName(name) for name in self._names],
            layer.getFeatures(),
        )
        while rows := [feature.attributes() for feature in islice(features, _BATCH)]:
            self._note(rows, positions)
            progress.update(min(1.0, len(self._blocks) * _BATCH / len(written)))
        found = np.vstack(self._blocks)
        if found.shape != written.shape:
            raise WriteError(f"it reads back as {len(found):,} rows, not {len(written):,}")
        tolerances = np.array([_TOLERANCE * (coder is _of_number) for coder in self._coders])

        def same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (np.abs(first - second) <= tolerances * np.abs(first)) | (
                np.isnan(first) & np.isnan(second)
            )

        kept = same(written, found).all(axis=0)
        if kept.all():
            return []
        kept_in_any_order = same(np.sort(written, axis=0), np.sort(found, axis=0)).all(axis=0)
        changes = defaultdict(list)
        for index in np.flatnonzero(~kept_in_any_order):
            changes[_change(written[:, index], found[:, index], self._coders[index])].append(
                self._names[index]
            )
        reordered = ["put the rows in another order"] if (kept_in_any_order & ~kept).any() else []
        return reordered + [f"{change} in {_some(names)}" for change, names in changes.items()]


def _change(written: np.ndarray, found: np.ndarray, coder: Callable[[Any], float]) -> str:
    nulls_gained = int(np.isnan(found).sum() - np.isnan(written).sum())
    if coder is _of_time:
        return "lost or changed dates or times"
    if nulls_gained < 0:
        return "stored NULL as a value, such as 0,"
    if nulls_gained > 0:
        return "lost values"
    if coder is _of_text:
        return "cut or changed text"
    return "rounded tiny numbers to 0" if (found == 0).sum() > (written == 0).sum() else "rounded numbers"


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return ", ".join(f"'{name}'" for name in names[:6]) + more


@contextmanager
def reopened(identifier: str) -> Iterator[QgsVectorLayer]:
    """An output, without its style."""
    provider, uri = provider_and_uri(identifier)
    # GDAL guesses whether a sheet has a header, and guesses wrongly if the first row has no numbers.
    options = ("OGR_XLSX_HEADERS", "OGR_ODS_HEADERS")
    for option in options:
        gdal.SetThreadLocalConfigOption(option, "FORCE")
    layer = QgsVectorLayer(uri, "result", provider, QgsVectorLayer.LayerOptions(loadDefaultStyle=False))
    try:
        yield layer
    finally:
        for option in options:
            gdal.SetThreadLocalConfigOption(option, None)
        sip.delete(layer)  # Windows cannot remove a file that is still open


def loss_in(layer: QgsVectorLayer, names: Sequence[str], count: int) -> str:
    """Why the file cannot stand for the result. Empty if it has every field and row."""
    if not layer.isValid():
        return "QGIS cannot open the file that it wrote"
    present = set(layer.fields().names())
    if lost := [name for name in names if name not in present]:
        return f"the format did not keep the field '{lost[0]}'"
    found = layer.featureCount()
    if found in (count, -1):
        return ""
    return f"it kept {found:,} of {count:,} features; some formats drop those that have no geometry"


def geometry_changes(layer: QgsVectorLayer, wkb_type: Any, crs: QgsCoordinateReferenceSystem) -> list[str]:
    if wkb_type == QgsWkbTypes.Type.NoGeometry:
        return []
    if not layer.isSpatial():
        return ["kept no geometry"]
    changes = []
    if is_known(crs) and not is_known(layer.crs()):
        changes.append("lost the CRS")
    elif is_known(crs) and layer.crs().isGeographic() and not crs.isGeographic():
        changes.append("moved the shapes to longitude and latitude")
    for has, change in (
        (QgsWkbTypes.hasZ, "dropped the Z values"),
        (QgsWkbTypes.hasM, "dropped the M values"),
        (QgsWkbTypes.isCurvedType, "turned curves into straight segments"),
    ):
        if has(wkb_type) and not has(layer.wkbType()):
            changes.append(change)
    return changes
