"""Reads the chosen fields and the locations of a layer, and says which features cannot be used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)

from ..engine.base.errors import InputError
from ..engine.base.status import OK, all_ok
from ..engine.models.typed_columns import TextColumn
from ..engine.results import Column
from ..engine.runtime.progress import Progress
from . import causes, places
from .compat import holds, plain
from .labels import as_booleans, level_warnings, to_labels
from .numbers import is_total, no_data_warnings, to_numbers, without_bounds
from .skipped_times import skipped_times
from .time_field import TimeField, read_time_field
from .times import times_as_numbers
from .units import unit_note, unit_warnings

# With more, a polygon covers about one pixel of a report's map.
MOST_OUTLINES = 50_000
NO_GEOMETRY = "no geometry"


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

    `binary` names those labels that are responses, whose spellings the model merges.
    `time` names the field that says when each feature was observed.
    A target is read `like` the input's rows, and `counterparts` gives the input's field for each of its own.
    `transform` moves the locations into another CRS. Polygons are kept at any size with `keep_polygons`,
    and up to what a report can draw with `keep_outlines`. `renamed` gives the names under which the layer
    holds any of the fields, and `booleans` names the labels that it holds as 0 and 1 or as F and T.
    The numbers that are `bounded` may have cells such as <2.0.
    """

    numbers: Sequence[str] = ()
    labels: Sequence[str] = ()
    optional: Sequence[str] = ()
    optional_labels: Sequence[str] = ()
    binary: Sequence[str] = ()
    time: str | None = None
    like: Rows | None = None
    counterparts: Mapping[str, str] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)
    booleans: Sequence[str] = ()
    bounded: Sequence[str] = ()
    geometry: bool = True
    keep_polygons: bool = False
    keep_outlines: bool = False
    is_selection: bool = False
    transform: QgsCoordinateTransform | None = None
    origin: causes.Origin = field(default_factory=causes.Origin)


@dataclass(frozen=True, eq=False)
class Rows:
    """`ids` and `status` cover every feature; all else covers the usable ones, in the same order.

    `crs` is that of `coords`, which are all 0 unless `located`. `units` and `time_field` record how the
    fields were read. `sampled` names the values that came from rasters, and `spellings` say how built terms
    are written in the names of a result's fields. `restored` has the times that QGIS hands over wrongly, by
    field index and feature id. `sides` is −1 or 1 where a bounded number was written with < or >.
    """

    source: QgsProcessingFeatureSource
    ids: np.ndarray
    status: np.ndarray
    coords: np.ndarray
    crs: QgsCoordinateReferenceSystem
    located: bool
    numbers: dict[str, np.ndarray]
    labels: dict[str, np.ndarray]
    polygons: list[bytes] | None
    fid_is_key: bool
    is_selection: bool
    warnings: list[str]
    notes: list[str]
    units: dict[str, str]
    times: np.ndarray | None = None
    time_field: TimeField | None = None
    sampled: tuple[str, ...] = ()
    spellings: Mapping[str, str] = field(default_factory=dict)
    restored: Mapping[int, Mapping[int, Any]] = field(default_factory=dict)
    sides: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def geographic(self) -> bool:
        return places.is_geographic(self.crs)

    @property
    def usable(self) -> np.ndarray:
        return self.status == OK

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.coords), 0)), *(self.numbers[name] for name in names)])

    def spelling(self, spellings: Mapping[str, str]) -> Rows:
        return replace(self, spellings=spellings)

    def raster_columns(self) -> list[Column]:
        def column(name: str) -> Column:
            about = "raster", (name,), f"From the raster {name}"
            if name in self.numbers:
                return Column(*about, self.numbers[name])
            levels, which = np.unique(self.labels[name], return_inverse=True)
            return TextColumn(*about, which.astype(float), levels=tuple(levels))

        return list(map(column, self.sampled))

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
            sides={name: values[kept] for name, values in self.sides.items()},
            times=None if self.times is None else self.times[kept],
            polygons=self.polygons and [shape for shape, keep in zip(self.polygons, kept) if keep],
            warnings=[*self.warnings, _left_out(int(unusable.sum()), len(status), reason)],
        )

    def require(self, name: str, allowed: np.ndarray, expectation: str) -> None:
        """Refuses the first value that is not allowed, naming its feature."""
        if not allowed.all():
            row = np.argmin(allowed)
            raise InputError(
                f"In field '{name}', feature {self.ids[self.usable][row]} holds "
                f"{self.numbers[name][row]:g}. {expectation}"
            )

    def outlines(self) -> list[list[np.ndarray]] | None:
        if self.polygons is None or len(self.polygons) > MOST_OUTLINES:
            return None
        tolerance = np.ptp(self.coords, axis=0).max() / 600
        return [places.rings(wkb, tolerance) for wkb in self.polygons]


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
            + (causes.header_problem(source) or f"Choose one of: {', '.join(fields.names()[:40])}.")
        )
    return index


def _is_key(cells: Sequence[Any]) -> bool:
    """Whether a GeoPackage could take these as its primary key and keep the rows in order."""
    return all(type(cell) is int for cell in cells) and bool((np.diff([-1, *cells]) > 0).all())


@dataclass(frozen=True)
class _Scan:
    """Every feature's id, cells, location and, if wanted, polygon."""

    ids: list[int]
    cells: dict[str, Sequence[Any]]
    coords: np.ndarray
    shapes: list[bytes] | None
    restored: dict[int, dict[int, Any]]
    warnings: list[str]


def _scan(source: QgsProcessingFeatureSource, names: list[str], wanted: Wanted, progress: Progress) -> _Scan:
    indices = [_field_index(source, wanted.renamed.get(name, name)) for name in names]
    geographic = places.is_geographic(source.sourceCrs())
    polygonal = (
        wanted.geometry
        and places.is_polygonal(source.wkbType())
        and (wanted.keep_polygons or (wanted.keep_outlines and source.featureCount() <= MOST_OUTLINES))
    )
    points = QgsWkbTypes.flatType(source.wkbType()) == QgsWkbTypes.Type.Point
    locate = places.point_location if points else places.location
    # The extra index keeps the result a tuple when only one field is wanted.
    pick = itemgetter(*indices, indices[0]) if indices else lambda attributes: ()
    ids, records, spots, shapes = [], [], [], []
    for feature in features(source, in_order(wanted.is_selection).setSubsetOfAttributes(indices), progress):
        ids.append(feature.id())
        attributes = feature.attributes()
        records.append(pick(attributes))
        geometry = feature.geometry()
        spots.append(locate(geometry, geographic) if wanted.geometry else (0.0, 0.0))
        if polygonal:
            shapes.append(places.polygon_wkb(geometry, wanted.transform))
    cells: dict[str, Sequence[Any]] = {
        name: column if set(map(type, column)) <= {float, int} else [plain(cell) for cell in column]
        for name, column in zip(names, zip(*records))
    }
    restored, warnings = {}, []
    for name, index in zip(names, indices):
        if holds(each := source.fields().at(index), "DateTime"):
            restored[index], doubts = skipped_times(wanted.origin, each.name(), dict(zip(ids, cells[name])))
            cells[name] = [restored[index].get(*pair) for pair in zip(ids, cells[name])]
            warnings += doubts
    return _Scan(ids, cells, np.array(spots), shapes if polygonal else None, restored, warnings)


def _numbers(
    source: QgsProcessingFeatureSource, scan: _Scan, names: Sequence[str], placed: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The numbers, and the units of the fields that have one."""
    columns, kinds = {}, {}
    for name in names:
        cells = scan.cells[name]
        # Headings, totals and footnotes have no location, so their text need not stop the run.
        if not placed.all():
            cells = [cell if has_place else None for cell, has_place in zip(cells, placed)]
        if times := times_as_numbers(cells):
            cells, kinds[name] = times
        columns[name] = cells
    try:
        numbers, units = to_numbers(columns, lambda row: f"feature {scan.ids[row]}")
    except InputError as error:
        if problem := causes.missing_header(source):
            raise InputError(
                f"The layer '{source.sourceName()}' has text among its numbers. {problem}"
            ) from error
        raise
    return numbers, {**kinds, **units}


def _unit_warnings(numbers: dict[str, np.ndarray], units: dict[str, str], wanted: Wanted) -> list[str]:
    """Compares a target's units with the input's. A field of zeros and blanks needs none."""
    if wanted.like is None:
        return []
    return [
        line
        for name, own in wanted.counterparts.items()
        if name in numbers and (name in units or np.nan_to_num(numbers[name]).any())
        for line in unit_warnings(name, units.get(name, ""), wanted.like.units.get(own, ""))
    ]


def _time(
    source: QgsProcessingFeatureSource, scan: _Scan, name: str, wanted: Wanted, placed: np.ndarray
) -> TimeField:
    cells = scan.cells[name]
    # If one time in a text file was skipped by this computer's clocks, QGIS drops every time of day.
    if holds(source.fields().at(_field_index(source, wanted.renamed.get(name, name))), "Date"):
        typed = causes.as_typed(wanted.origin, name)
        cells = [typed.get(feature_id, cell) for feature_id, cell in zip(scan.ids, cells)]
    cells = [cell if has_place else None for cell, has_place in zip(cells, placed)]
    like = wanted.like.time_field if wanted.like else None
    return read_time_field(name, cells, lambda row: f"feature {scan.ids[row]}", like)


def _require_content(source: QgsProcessingFeatureSource, wanted: Wanted) -> None:
    name = source.sourceName()
    first = features(source, QgsFeatureRequest().setLimit(1), Progress())
    if not list(first):
        cause = causes.why_empty(source, wanted.origin, wanted.is_selection)
        raise InputError(f"The layer '{name}' has no features. {cause}")
    if wanted.geometry and source.wkbType() == QgsWkbTypes.Type.NoGeometry:
        remedy = "Turn it into points first, with 'Create points layer from table'."
        raise InputError(f"The layer '{name}' has no geometry. {causes.header_problem(source) or remedy}")


def _unplaced_warnings(source: QgsProcessingFeatureSource, scan: _Scan, placed: np.ndarray) -> list[str]:
    cause = causes.unread_coordinates(source, [scan.ids[row] for row in np.flatnonzero(~placed)])
    if not placed.any():
        remedy = "Check the coordinates or the step that made the layer."
        raise InputError(
            f"No feature of '{source.sourceName()}' has a geometry. "
            f"{cause or causes.header_problem(source) or remedy}"
        )
    if cause and placed.mean() < 0.5:
        raise InputError(f"Most features of '{source.sourceName()}' have no geometry. {cause}")
    return [cause] if cause else []


def _total_warnings(numbers: dict[str, np.ndarray], ids: np.ndarray) -> list[str]:
    totals = [name for name, values in numbers.items() if is_total(values)]
    if 2 * len(totals) < len(numbers) or not totals:
        return []
    return [
        f"The last feature ({ids[-1]}) looks like a row of totals: its '{totals[0]}' is the sum of all the "
        "others. It was used as data. Delete it or filter it out, and run again."
    ]


def _read(source: QgsProcessingFeatureSource, wanted: Wanted, progress: Progress) -> Rows:
    _require_content(source, wanted)
    fid = [name for name in source.fields().names() if name.lower() == "fid"][:1]
    names = list(dict.fromkeys([*wanted.numbers, *wanted.optional, *wanted.labels, *wanted.optional_labels]))
    if not names and wanted.like is None:  # a target's predictors may all be in rasters
        raise InputError("No field is chosen. Choose at least one.")
    timed = [wanted.time] if wanted.time else []
    scan = _scan(source, list(dict.fromkeys(names + timed + fid)), wanted, progress)
    coords, crs = scan.coords, source.sourceCrs()
    placed = np.isfinite(coords).all(axis=1)
    warnings = [
        *filter(None, [causes.skipped_records(wanted.origin)]),
        *_unplaced_warnings(source, scan, placed),
        *scan.warnings,
    ]
    sides = {}
    for name in wanted.bounded:
        scan.cells[name], sides[name] = without_bounds(scan.cells[name])
    numbers, units = _numbers(source, scan, [*wanted.numbers, *wanted.optional], placed)
    notes = [unit_note(name, unit) for name, unit in units.items()]
    warnings += _unit_warnings(numbers, units, wanted)
    labels = {}
    for name in (*wanted.labels, *wanted.optional_labels):
        labels[name], blanks = to_labels(name, scan.cells[name])
        warnings += blanks
    labels.update({name: as_booleans(labels[name]) for name in wanted.booleans if name in labels})

    time = _time(source, scan, wanted.time, wanted, placed) if wanted.time else None
    if time is not None:
        notes.append(time.note)
        warnings += time.warnings

    status = all_ok(len(placed))
    missing = [
        *((name, np.isnan(time.values)) for name in timed if time),
        *((name, np.isnan(numbers[name])) for name in wanted.numbers),
        *((name, np.equal(labels[name], np.array(None))) for name in wanted.labels),
    ]
    for name, lacking in reversed(missing):
        if lacking.all():
            text = next((cell for cell in scan.cells[name] if isinstance(cell, str) and cell.strip()), None)
            raise InputError(
                f"The field '{name}' is empty (NULL{f', or text such as {text!r}' if text else ''}) "
                "in every feature. Choose another field."
            )
        status[lacking] = f"missing value in '{name}'"
    status[~placed] = NO_GEOMETRY
    warnings += places.crs_warnings(crs, coords[status == OK]) if wanted.geometry else []
    if wanted.transform is not None:
        coords, crs = places.transformed(coords, wanted.transform), wanted.transform.destinationCrs()
        status[(status == OK) & ~np.isfinite(coords).all(axis=1)] = "cannot be transformed to the data's CRS"
    usable = status == OK
    _require_usable(source, status)
    warnings += [_left_out(count, len(status), reason) for reason, count in Counter(status[~usable]).items()]
    ids, numbers = np.array(scan.ids), {name: values[usable] for name, values in numbers.items()}
    warnings += [line for name, values in numbers.items() for line in no_data_warnings(name, values)]
    warnings += _total_warnings(numbers, ids[usable])
    for name, values in labels.items():
        warnings += level_warnings(name, values[usable], spelling=name not in wanted.binary)
    return Rows(
        source,
        ids,
        status,
        coords[usable],
        crs,
        wanted.geometry,
        numbers,
        {name: values[usable] for name, values in labels.items()},
        scan.shapes and [shape for shape, kept in zip(scan.shapes, usable) if kept],
        all(_is_key(scan.cells[name]) for name in fid),
        wanted.is_selection,
        warnings,
        notes,
        units,
        time.for_engine()[usable] if time else None,
        time,
        restored=scan.restored,
        sides={name: values[usable] for name, values in sides.items()},
    )


def read_rows(source: QgsProcessingFeatureSource, wanted: Wanted, progress: Progress) -> Rows:
    try:
        return _read(source, wanted, progress)
    except InputError as error:
        raise InputError(causes.real_cause(wanted.origin, str(error))) from error
