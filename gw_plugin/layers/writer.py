"""Writes the input's features, whole and in order, with a result's columns and a status added."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFieldConstraints,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
)

from ..engine.base.errors import InputError
from ..engine.results import Column
from ..engine.runtime.progress import Progress
from .compat import finish_sink, make_field, plain
from .destinations import Destination
from .naming import Namer
from .reader import Rows, features, in_order

STATUS = "gw_status"
_BATCH = 2000


@dataclass(frozen=True)
class Layout:
    """The output's fields. `names` holds the written name of each column, and `status` that of the status."""

    fields: QgsFields
    names: list[str]
    status: str | None
    renamed: list[tuple[str, str]]


def _number_field(name: str, column: Column, fixed_point: bool) -> QgsField:
    if column.integer:
        return make_field(name, int)
    sizes = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    if not fixed_point or not sizes.size:
        return make_field(name, float)
    # dBASE stores numbers as fixed-point text, so tiny p-values need many places or they become 0.
    places = int(np.clip(8 - math.floor(math.log10(sizes.min())), 15, 120))
    return make_field(name, float, places + 3 + int(np.clip(math.log10(sizes.max()) + 1, 1, 100)), places)


def plan_fields(destination: Destination, rows: Rows | None, columns: Sequence[Column]) -> Layout:
    """Without `rows`, the layout of a new layer that has no input and no status."""
    reserved = (
        ["geom", *([] if rows is None or rows.fid_is_key else ["fid"])]
        if destination.suffix == ".gpkg"
        else []
    )
    namer, fields, renamed = Namer(destination.suffix, reserved), QgsFields(), []

    def add(field: QgsField, wanted: str) -> str:
        if field.name() != wanted:
            renamed.append((wanted, field.name()))
        fields.append(field)
        return str(field.name())

    for original in rows.source.fields() if rows else ():
        field = QgsField(original)
        field.setName(namer.name(original.name()))
        if field.name() != original.name():
            field.setConstraints(QgsFieldConstraints())
        add(field, original.name())
    names = [
        add(
            _number_field(
                namer.name(column.prefix, column.variables), column, destination.suffix in (".shp", ".dbf")
            ),
            column.name,
        )
        for column in columns
    ]
    return Layout(
        fields, names, add(make_field(namer.name(STATUS), str, 254), STATUS) if rows else None, renamed
    )


def _records(columns: Sequence[Column], positions: np.ndarray) -> list[list[Any]]:
    """Plain Python values, since sinks refuse numpy's. A position of -1, NaN and infinity give NULL."""
    table = np.empty((len(positions), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        values = column.values[positions]
        known = np.isfinite(values) & (positions >= 0)
        table[known, index] = values[known].astype(int if column.integer else float)
    return table.tolist()


def _add_all(sink: QgsFeatureSink, new_features: Iterator[QgsFeature], in_background: bool = False) -> None:
    """`in_background` lets a file take one batch while the next is prepared.

    Layers must stay on their thread.
    """

    def add(batch: list[QgsFeature]) -> None:
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise InputError(
                f"A feature with an id from {batch[0].id()} to {batch[-1].id()} could not be written: "
                f"{sink.lastError() or 'the format refused it'}. "
                "Check the free space, or write to a GeoPackage."
            )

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
    if not finish_sink(sink):
        raise InputError(f"The output could not be completed: {sink.lastError()}. Check the free space.")


def write_result(
    sink: QgsFeatureSink,
    rows: Rows,
    columns: Sequence[Column],
    result_status: np.ndarray,
    to_file: bool,
    progress: Progress,
) -> None:
    usable = rows.usable
    positions = np.where(usable, np.cumsum(usable) - 1, -1)
    status = rows.status.copy()
    status[usable] = result_status
    ids = rows.ids.tolist()
    changed = InputError("The input layer changed while the tool was running. Run it again.")
    # An unsaved feature holds the text "Autogenerate" where its numeric key will be.
    keys = [
        index
        for index, field in enumerate(rows.source.fields())
        if field.name().lower() == "fid" and field.isNumeric() and not rows.fid_is_key
    ]

    def extended() -> Iterator[QgsFeature]:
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
                    raise changed
                row = row_of[feature.id()]
                values = _records(columns, positions[row : row + 1])[0]
            attributes = feature.attributes()
            for key in keys:
                attributes[key] = (
                    attributes[key] if isinstance(plain(attributes[key]), (int, float)) else None
                )
            feature.setAttributes([*attributes, *values, status[row]])
            yield feature
        if index + 1 != len(ids):
            raise changed

    _add_all(sink, extended(), in_background=to_file)


def write_points(
    sink: QgsFeatureSink, coords: np.ndarray, columns: Sequence[Column], progress: Progress
) -> None:
    def points() -> Iterator[QgsFeature]:
        for start in range(0, len(coords), _BATCH):
            progress.update(start / len(coords))
            positions = np.arange(start, min(start + _BATCH, len(coords)))
            for place, values in zip(coords[positions].tolist(), _records(columns, positions)):
                feature = QgsFeature()
                feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*place)))
                feature.setAttributes(values)
                yield feature

    _add_all(sink, points())


def table_fields(records: Sequence[dict[str, Any]]) -> QgsFields:
    fields = QgsFields()
    for name, value in records[0].items():
        fields.append(make_field(name, str, 254) if isinstance(value, str) else make_field(name, float))
    return fields


def write_table(sink: QgsFeatureSink, records: Sequence[dict[str, Any]]) -> None:
    def table_rows() -> Iterator[QgsFeature]:
        for record in records:
            feature = QgsFeature()
            feature.setAttributes(
                [
                    value if isinstance(value, str) or math.isfinite(value) else None
                    for value in record.values()
                ]
            )
            yield feature

    _add_all(sink, table_rows())
