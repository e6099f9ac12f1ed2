"""Reads the chosen fields and the locations of a layer, and says which features cannot be used."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateTransform,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)

from ..engine.base.errors import InputError
from ..engine.base.status import OK, all_ok
from ..engine.runtime.progress import Progress
from . import places
from .compat import plain
from .numbers import is_missing_text, no_data_warnings, spelling_warnings, to_numbers

_MOST_OUTLINES = 2000


def features(
    source: QgsProcessingFeatureSource, request: QgsFeatureRequest, progress: Progress
) -> Iterator[QgsFeature]:
    """Every feature, valid or not: QGIS's default would stop at, or skip, invalid geometries."""
    total = max(1, source.featureCount())
    for index, feature in enumerate(
        source.getFeatures(request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    ):
        if index % 256 == 0:
            progress.update(min(1.0, index / total))
        yield feature


def in_order(is_selection: bool) -> QgsFeatureRequest:
    """QGIS hands over selected features in a random order unless told otherwise."""
    return QgsFeatureRequest().addOrderBy("$id") if is_selection else QgsFeatureRequest()


@dataclass(frozen=True)
class Wanted:
    """Labels are read as they are. Optional fields may be missing without costing the row.

    `transform` moves the locations into another CRS.
    """

    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    optional: Sequence[str] = ()
    optional_labels: Sequence[str] = ()
    geometry: bool = True
    keep_polygons: bool = False
    is_selection: bool = False
    transform: QgsCoordinateTransform | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """`ids` and `status` cover every feature; all else covers the usable ones, in the same order."""

    source: QgsProcessingFeatureSource
    ids: np.ndarray
    status: np.ndarray
    coords: np.ndarray
    geographic: bool
    numbers: dict[str, np.ndarray]
    labels: dict[str, np.ndarray]
    polygons: list[bytes] | None
    fid_is_key: bool
    is_selection: bool
    warnings: list[str]

    @property
    def usable(self) -> np.ndarray:
        return self.status == OK

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.coords), 0)), *(self.numbers[name] for name in names)])

    def without(self, unusable: np.ndarray, reason: str) -> Rows:
        """Leaves out more of the usable rows. They stay in the output, with `reason` as their status."""
        unusable = np.asarray(unusable, dtype=bool)
        if not unusable.any():
            return self
        status, kept = self.status.copy(), ~unusable
        status[np.flatnonzero(self.usable)[unusable]] = reason
        _require_usable(self.source, status)
        return replace(
            self,
            status=status,
            coords=self.coords[kept],
            numbers={name: values[kept] for name, values in self.numbers.items()},
            labels={name: values[kept] for name, values in self.labels.items()},
            polygons=self.polygons and [shape for shape, keep in zip(self.polygons, kept) if keep],
            warnings=[*self.warnings, _left_out(int(unusable.sum()), len(status), reason)],
        )

    def require(self, name: str, allowed: np.ndarray, expectation: str) -> None:
        """Refuses the first value that is not allowed, naming its feature."""
        for row in np.flatnonzero(~allowed)[:1]:
            raise InputError(
                f"In field '{name}', feature {self.ids[self.usable][row]} holds "
                f"{self.numbers[name][row]:g}. {expectation}"
            )

    def exposure(self, name: str) -> np.ndarray:
        self.require(
            name,
            self.numbers[name] > 0,
            "The offset must be a positive exposure, such as a population, not its logarithm.",
        )
        return self.numbers[name]

    def outlines(self) -> list[list[np.ndarray]] | None:
        if self.polygons is None or len(self.polygons) > _MOST_OUTLINES:
            return None
        return [places.rings(wkb, np.ptp(self.coords, axis=0).max() / 400) for wkb in self.polygons]


def _left_out(count: int, total: int, reason: str) -> str:
    return (
        f"{count:,} of {total:,} features are left out ({reason}). They stay in the output with NULL results."
    )


def _require_usable(source: QgsProcessingFeatureSource, status: np.ndarray) -> None:
    if not (status == OK).any():
        raise InputError(
            f"No feature of '{source.sourceName()}' can be used: "
            f"{'; '.join(Counter(status))}. Fill in those values or choose other fields."
        )


def _field_index(source: QgsProcessingFeatureSource, name: str) -> int:
    fields = source.fields()
    index = fields.indexFromName(name) if name in fields.names() else fields.lookupField(name)
    if index < 0:
        raise InputError(
            f"The layer '{source.sourceName()}' has no field '{name}'. "
            f"Choose one of: {', '.join(fields.names()[:40])}."
        )
    return index


def _label(cell: Any) -> Any:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip()) or None
    if cell is None or isinstance(cell, (int, float)):
        return None if cell != cell else cell
    return cell.toString("yyyy-MM-dd") if hasattr(cell, "toString") else str(cell)


def _labels(cells: Sequence[Any]) -> np.ndarray:
    labels = [_label(cell) for cell in cells]
    # "None" is too often a real category to be taken for a blank.
    blanks = {
        label
        for label in set(labels)
        if isinstance(label, str) and is_missing_text(label) and label.lower() != "none"
    }
    return np.array([None if label in blanks else label for label in labels], dtype=object)


def _is_key(cells: Sequence[Any]) -> bool:
    """Whether a GeoPackage could take these as its primary key and keep the rows in order."""
    return all(type(cell) is int for cell in cells) and bool((np.diff([-1, *cells]) > 0).all())


def read_rows(source: QgsProcessingFeatureSource, wanted: Wanted, progress: Progress) -> Rows:
    transform = wanted.transform
    if wanted.geometry and source.wkbType() == QgsWkbTypes.Type.NoGeometry:
        raise InputError(
            f"The layer '{source.sourceName()}' has no geometry. "
            "Turn it into points first, with 'Create points layer from table'."
        )
    fid = [name for name in source.fields().names() if name.lower() == "fid"][:1]
    names = list(
        dict.fromkeys([*wanted.numbers, *wanted.optional, *wanted.labels, *wanted.optional_labels, *fid])
    )
    if not names:
        raise InputError("No field is chosen. Choose at least one.")
    indices = [_field_index(source, name) for name in names]
    crs = source.sourceCrs()
    geographic = places.is_geographic(crs)
    polygonal = (
        wanted.geometry
        and transform is None
        and places.is_polygonal(source.wkbType())
        and (wanted.keep_polygons or source.featureCount() <= _MOST_OUTLINES)
    )
    points = QgsWkbTypes.flatType(source.wkbType()) == QgsWkbTypes.Type.Point
    locate = places.point_location if points else places.location
    # The extra index keeps the result a tuple when only one field is wanted.
    pick = itemgetter(*indices, indices[0])
    ids, records, spots, shapes = [], [], [], []
    for feature in features(source, in_order(wanted.is_selection).setSubsetOfAttributes(indices), progress):
        ids.append(feature.id())
        attributes = feature.attributes()
        records.append(pick(attributes))
        geometry = feature.geometry()
        spots.append(locate(geometry, geographic) if wanted.geometry else (0.0, 0.0))
        if polygonal:
            shapes.append(b"" if geometry.isEmpty() else places.flat_wkb(geometry))
    if not ids:
        raise InputError(
            f"The layer '{source.sourceName()}' has no features. Check its filter and the selection."
        )
    cells = {
        name: column if set(map(type, column)) <= {float, int} else [plain(cell) for cell in column]
        for name, column in zip(names, zip(*records))
    }
    numbers = to_numbers(
        {name: cells[name] for name in (*wanted.numbers, *wanted.optional)}, lambda row: f"feature {ids[row]}"
    )
    labels = {name: _labels(cells[name]) for name in (*wanted.labels, *wanted.optional_labels)}
    coords = np.array(spots)

    status = all_ok(len(ids))
    missing = [
        *((name, np.isnan(numbers[name])) for name in wanted.numbers),
        *((name, np.equal(labels[name], np.array(None))) for name in wanted.labels),
    ]
    for name, lacking in reversed(missing):
        if lacking.all():
            raise InputError(f"The field '{name}' is empty (NULL) in every feature. Choose another field.")
        status[lacking] = f"missing value in '{name}'"
    status[~np.isfinite(coords).all(axis=1)] = "no geometry"
    warnings = places.crs_warnings(crs, coords[status == OK]) if wanted.geometry else []
    if transform is not None:
        coords, geographic = (
            places.transformed(coords, transform),
            places.is_geographic(transform.destinationCrs()),
        )
        status[(status == OK) & ~np.isfinite(coords).all(axis=1)] = "cannot be transformed to the data's CRS"
    usable = status == OK
    _require_usable(source, status)
    warnings += [_left_out(count, len(ids), reason) for reason, count in Counter(status[~usable]).items()]
    warnings += [line for name, values in numbers.items() for line in no_data_warnings(name, values[usable])]
    warnings += [line for name, values in labels.items() for line in spelling_warnings(name, values[usable])]
    return Rows(
        source,
        np.array(ids),
        status,
        coords[usable],
        geographic,
        {name: values[usable] for name, values in numbers.items()},
        {name: values[usable] for name, values in labels.items()},
        [shape for shape, kept in zip(shapes, usable) if kept] if polygonal else None,
        all(_is_key(cells[name]) for name in fid),
        wanted.is_selection,
        warnings,
    )
