"""Times without a zone that this computer's clocks skipped for summer time.

Qt5 keeps such a time as it reads. Qt6 moves it on by an hour before a tool sees it, so the file is asked.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from osgeo import gdal
from qgis.PyQt.QtCore import QT_VERSION, QDateTime, Qt

from . import causes
from .date_text import days_if_year_first
from .stores import table_in
from .times import days_since_1970, reading_of

_HOUR = 3600
_QT6 = 0x060000


def _follow_a_gap(cells: Mapping[int, Any]) -> dict[int, QDateTime]:
    """Those in the hour after the clocks went forward."""
    local = {
        key: cell
        for key, cell in cells.items()
        if isinstance(cell, QDateTime) and cell.timeSpec() == Qt.TimeSpec.LocalTime
    }
    # Asking for an offset is slow, and most days have no gap.
    days = {cell.date() for cell in local.values()}
    changed = {
        day for day in days if day.addDays(-1).endOfDay().offsetFromUtc() < day.endOfDay().offsetFromUtc()
    }
    return {
        key: cell
        for key, cell in local.items()
        if cell.date() in changed
        and cell.isValid()
        and cell.addSecs(-_HOUR).offsetFromUtc() < cell.offsetFromUtc()
    }


def _texts(origin: causes.Origin, name: str, ids: Sequence[int]) -> Mapping[int, Any]:
    """Empty unless the field is in a file."""
    if origin.provider != "ogr":
        return causes.as_typed(origin, name)
    with suppress(RuntimeError):
        dataset = gdal.OpenEx(origin.uri.split("|")[0], gdal.OF_VECTOR)
        table = dataset and dataset.GetLayerByName(table_in(origin.uri))
        if table is not None and table.GetLayerDefn().GetFieldIndex(name) >= 0:
            rows = {each: table.GetFeature(each) for each in ids if each >= 0}
            return {each: row.GetFieldAsString(name) for each, row in rows.items() if row is not None}
    return {}


def skipped_times(
    origin: causes.Origin, name: str, cells: Mapping[int, Any]
) -> tuple[dict[int, QDateTime], list[str]]:
    """By feature id, the times that were moved, as they read in the file; and a warning if it cannot tell."""
    doubtful = _follow_a_gap(cells)
    texts, found = _texts(origin, name, list(doubtful)) if doubtful else {}, {}
    for key, cell in doubtful.items():
        written, shown = days_if_year_first(str(texts.get(key))), days_since_1970(cell)
        if written is not None and shown is not None and round((shown - written) * 24 * _HOUR) == _HOUR:
            found[key] = reading_of(written)
    if texts or not doubtful or QT_VERSION < _QT6:
        return found, []
    return found, [
        f"In '{name}', {len(doubtful):,} time(s) are in the hour after this computer's clocks went forward. "
        "QGIS moves the skipped hour's times there, so they may be an hour late. Give the times a zone, or "
        "keep them as text."
    ]
