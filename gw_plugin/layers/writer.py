"""What goes into an output: the input's features with a result added, new points, or a table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsField,
    QgsFieldConstraints,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsRectangle,
    QgsWkbTypes,
)

from ..engine.models.typed_columns import DateColumn, TextColumn
from ..engine.results import Column
from ..engine.runtime.progress import Progress
from .compat import finish_sink, holds, make_field
from .destinations import Destination, WriteError
from .formats import GEOPACKAGE, Format
from .naming import Namer
from .own_fields import OwnFields, as_text
from .reader import NO_GEOMETRY, Rows, features, in_order
from .times import moment_of

STATUS = "gw_status"
_BATCH = 2000
_TEXT_LENGTH = 254
# The decimals that dBASE gives a number unless told otherwise.
_PLACES = 15


@dataclass
class Layout:
    """The output's fields, under names that its format keeps.

    `names` holds the written name of each result column, and `status` that of the status.
    `own_names` has that of each of the input's fields, and `aliases` their aliases, by written name.
    `retyped` names the input's fields that had to become text.
    `guarded` collects the fields in which text was kept from becoming a formula,
    and `spelled` has the indices of the dates and times that the format can hold only as text.
    """

    rules: Format
    namer: Namer
    fields: QgsFields = field(default_factory=QgsFields)
    names: list[str] = field(default_factory=list)
    status: str | None = None
    renamed: list[tuple[str, str]] = field(default_factory=list)
    guarded: set[str] = field(default_factory=set)
    spelled: list[int] = field(default_factory=list)
    own_names: dict[str, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    retyped: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, destination: Destination, reserved: Sequence[str] = ()) -> Layout:
        return cls(destination.format, Namer(destination.format, reserved))

    def add(self, original: QgsField, name: str | None = None) -> str:
        written = QgsField(original)
        if not self.rules.has_dates and holds(original, "Date", "DateTime", "Time"):
            written = make_field(original.name(), str)
            self.spelled.append(self.fields.count())
        written.setName(name or self.namer.name(original.name()))
        if written.name() != original.name():
            written.setConstraints(QgsFieldConstraints())
            self.renamed.append((original.name(), written.name()))
        if original.alias():
            self.aliases[written.name()] = original.alias()
        if self.rules is not GEOPACKAGE:  # QGIS would warn of each alias; the style keeps them instead
            written.setAlias("")
        self.fields.append(written)
        return str(written.name())

    def add_columns(self, columns: Sequence[Column], spellings: Mapping[str, str] | None = None) -> None:
        for column in columns:
            if spellings:
                column = replace(
                    column, variables=tuple(spellings.get(each, each) for each in column.variables)
                )
            name = self.namer.name(column.prefix, column.variables)
            self.names.append(self.add(_field_for(column, self.rules.fixed_point), name))

    def suited(self, new_features: Iterator[QgsFeature]) -> Iterator[QgsFeature]:
        """Spells out dates where needed, and puts an apostrophe before text that a spreadsheet would run."""
        formula = self.rules.formula
        texts = [index for index, each in enumerate(self.fields) if formula and holds(each, "String")]
        for feature in new_features:
            for index in self.spelled:
                feature[index] = as_text(feature[index])
            for index in texts:
                if isinstance(cell := feature[index], str) and formula and formula.match(cell):
                    feature[index] = f"'{cell}"
                    self.guarded.add(self.fields.at(index).name())
            yield feature


def _field_for(column: Column, fixed_point: bool) -> QgsField:
    if isinstance(column, TextColumn):
        return make_field(column.name, str, _TEXT_LENGTH)
    if isinstance(column, DateColumn):
        return make_field(column.name, date if column.integer else datetime)
    if column.integer:
        return make_field(column.name, int)
    sizes = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    if not fixed_point or not sizes.size:
        return make_field(column.name, float)
    # dBASE stores numbers as fixed-point text, so tiny p-values need many places or they become 0.
    places = int(np.clip(8 - math.floor(math.log10(sizes.min())), _PLACES, 120))
    length = places + 3 + int(np.clip(math.log10(sizes.max()) + 1, 1, 100))
    return make_field(column.name, float, length, places)


def _would_round(values: np.ndarray, places: int) -> bool:
    small = values[np.abs(values) < 2**53]  # the others have no decimals
    return not np.allclose(small.round(min(places, 120)), small, rtol=1e-9, atol=0)


def _records(columns: Sequence[Column], positions: np.ndarray) -> list[list[Any]]:
    """Plain Python values, since sinks refuse numpy's. A position of -1, NaN and infinity give NULL."""
    table = np.empty((len(positions), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        values = column.values[positions]
        known = np.isfinite(values) & (positions >= 0)
        if isinstance(column, TextColumn):
            table[known, index] = replace(column, values=values[known]).cells()
        elif isinstance(column, DateColumn):
            table[known, index] = [moment_of(days, column.integer) for days in values[known].tolist()]
        else:
            table[known, index] = values[known].astype(int if column.integer else float)
    return table.tolist()


class Content:
    """It can be written any number of times, to any destination."""

    wkb_type: Any = QgsWkbTypes.Type.NoGeometry
    crs = QgsCoordinateReferenceSystem()
    count: int

    def lacks_geometries(self) -> bool:
        """Whether some features have a shape and others do not."""
        return False

    def extent(self) -> QgsRectangle | None:
        """None unless it is that of another layer's shapes, and has a size."""
        return None

    def mended(self, progress: Progress) -> Content | None:
        """After a failed write, the same in a form that QGIS will take. None if no cell is at fault."""
        return None

    def layout(self, destination: Destination) -> Layout:
        raise NotImplementedError

    def features(self, progress: Progress) -> Iterator[QgsFeature]:
        raise NotImplementedError


class Points(Content):
    """A new layer. With `ids_and_status`, it stands in for an input that can no longer be read."""

    wkb_type = QgsWkbTypes.Type.Point

    def __init__(
        self,
        coords: np.ndarray,
        crs: QgsCoordinateReferenceSystem,
        columns: Sequence[Column],
        ids_and_status: Sequence[tuple[int, str]] = (),
    ) -> None:
        self._coords, self._columns, self._tails = coords, columns, ids_and_status
        self.crs, self.count = crs, len(coords)

    def layout(self, destination: Destination) -> Layout:
        layout = Layout.of(destination)
        layout.add_columns(self._columns)
        if self._tails:
            layout.add(make_field("input_id", float))
            layout.status = layout.add(make_field(STATUS, str, _TEXT_LENGTH))
        return layout

    def features(self, progress: Progress) -> Iterator[QgsFeature]:
        for start in range(0, self.count, _BATCH):
            progress.update(start / self.count)
            positions = np.arange(start, min(start + _BATCH, self.count))
            places, records = self._coords[positions].tolist(), _records(self._columns, positions)
            for row, (place, values) in enumerate(zip(places, records), start):
                feature = QgsFeature()
                feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*place)))
                feature.setAttributes([*values, *self._tails[row]] if self._tails else values)
                yield feature


class InputChanged(Exception):
    """`remains` is the result without the input's fields and shapes."""

    def __init__(self, remains: Points) -> None:
        super().__init__(
            "The input layer changed while the tool was running. So that the result is not lost, it is "
            "written as points without the input's fields; input_id holds the id that each feature had."
        )
        self.remains = remains


class Extended(Content):
    """The input's features, whole and in order, with a result's columns and a status added."""

    def __init__(
        self, rows: Rows, columns: Sequence[Column], status: np.ndarray, own: OwnFields | None = None
    ) -> None:
        self._rows, self._columns, self._status = rows, columns, status
        self._own = own or OwnFields.of(rows.source.fields(), rows.labels)
        self.wkb_type, self.crs, self.count = rows.source.wkbType(), rows.source.sourceCrs(), len(rows.ids)

    def lacks_geometries(self) -> bool:
        if self._rows.located or self.wkb_type == QgsWkbTypes.Type.NoGeometry:
            return bool((self._rows.status == NO_GEOMETRY).any())
        shapes = features(self._rows.source, QgsFeatureRequest().setNoAttributes(), Progress())
        return any(feature.geometry().isEmpty() for feature in shapes)

    def extent(self) -> QgsRectangle | None:
        # A source's own extent may be an estimate.
        box = QgsRectangle()
        for feature in features(self._rows.source, QgsFeatureRequest().setNoAttributes(), Progress()):
            if not feature.geometry().isEmpty():
                box.combineExtentWith(feature.geometry().boundingBox())
        return box if box.isFinite() and not box.isEmpty() else None

    def mended(self, progress: Progress) -> Content | None:
        own = self._own.mended(features(self._rows.source, QgsFeatureRequest(), progress))
        return (
            None if own.texts == self._own.texts else Extended(self._rows, self._columns, self._status, own)
        )

    def _unrounded(self, own: QgsField, rules: Format) -> QgsField:
        """A field's values can have more decimals than its precision, to which QGIS would round them."""
        if not holds(own, "Double"):
            return own
        roomy, values = QgsField(own), self._rows.numbers.get(own.name())
        if not rules.fixed_point:
            roomy.setLength(0)
            roomy.setPrecision(0)
        elif values is not None and _would_round(values, own.precision() if own.length() > 0 else _PLACES):
            wide = _field_for(Column(own.name(), (), "", values), fixed_point=True)
            roomy.setLength(wide.length() + max(own.length(), 0))
            roomy.setPrecision(wide.precision())
        return roomy

    def layout(self, destination: Destination) -> Layout:
        layout = Layout.of(
            destination, ["fid"] if destination.suffix == ".gpkg" and not self._rows.fid_is_key else []
        )
        names = [layout.add(self._unrounded(each, layout.rules)) for each in self._own.written()]
        layout.own_names = {each.name(): name for each, name in zip(self._own.originals, names)}
        layout.retyped = [names[at] for at in sorted(self._own.texts)]
        layout.add_columns(self._columns, self._rows.spellings)
        layout.status = layout.add(make_field(STATUS, str, _TEXT_LENGTH))
        return layout

    def _changed(self) -> InputChanged:
        rows = self._rows
        tails = list(zip(rows.ids[rows.usable].tolist(), self._status))
        return InputChanged(Points(rows.coords, rows.crs, self._columns, tails))

    def features(self, progress: Progress) -> Iterator[QgsFeature]:
        rows, columns, usable = self._rows, self._columns, self._rows.usable
        positions = np.where(usable, np.cumsum(usable) - 1, -1)
        status = rows.status.copy()
        status[usable] = self._status
        ids = rows.ids.tolist()
        row_of: dict[int, int] = {}
        batch: list[list[Any]] = []
        index = -1
        for index, feature in enumerate(features(rows.source, in_order(rows.is_selection), progress)):
            if index % _BATCH == 0:
                batch = _records(columns, positions[index : index + _BATCH])
            if index < len(ids) and feature.id() == ids[index]:
                row, values = index, batch[index % _BATCH]
            else:  # a database need not return its rows in the same order twice
                row_of = row_of or {feature_id: row for row, feature_id in enumerate(ids)}
                if feature.id() not in row_of:
                    raise self._changed()
                row = row_of[feature.id()]
                values = _records(columns, positions[row : row + 1])[0]
            for at, times in rows.restored.items():
                if feature.id() in times:
                    feature[at] = times[feature.id()]
            feature.setAttributes([*self._own.cells(feature), *values, status[row]])
            yield feature
        if index + 1 != len(ids):
            raise self._changed()


class Records(Content):
    """A table of text and numbers."""

    def __init__(self, records: Sequence[dict[str, Any]]) -> None:
        self._records, self.count = records, len(records)

    def layout(self, destination: Destination) -> Layout:
        layout = Layout.of(destination)
        for name, value in self._records[0].items():
            if isinstance(value, str):
                layout.add(make_field(name, str, _TEXT_LENGTH))
            else:
                values = np.array([record[name] for record in self._records], dtype=float)
                layout.add_columns([Column(name, (), "", values)])
        return layout

    def features(self, progress: Progress) -> Iterator[QgsFeature]:
        for record in self._records:
            feature = QgsFeature()
            feature.setAttributes(
                [
                    value if isinstance(value, str) else float(value) if math.isfinite(value) else None
                    for value in record.values()
                ]
            )
            yield feature


def add_all(sink: QgsFeatureSink, new_features: Iterator[QgsFeature], in_background: bool) -> None:
    """`in_background` lets a file take one batch while the next is prepared. A layer cannot do that."""

    def add(batch: list[QgsFeature]) -> None:
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise WriteError(sink.lastError()[:300] or "the format refused a feature")

    with ThreadPoolExecutor(1, thread_name_prefix="gw") as pool:
        pending = None
        while True:
            batch = list(islice(new_features, _BATCH))
            if pending is not None:
                pending.result()
            if not batch:
                break
            if in_background:
                pending = pool.submit(add, batch)
            else:
                add(batch)
    try:
        finished = finish_sink(sink)
    except QgsProcessingException as error:
        raise WriteError(str(error)) from error
    if not finished:
        raise WriteError(sink.lastError() or "the file could not be completed")
