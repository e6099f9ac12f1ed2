"""Dates and times, as numbers and as the levels of a category."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ..engine.data.times import DAYS_IN_YEAR
from .numbers import is_missing_text

TEMPORAL = (QDate, QDateTime, QTime)
# One origin for all layers, so that a prediction's targets are measured as its data are.
_ORIGIN = QDate(2000, 1, 1)
_EPOCH = QDate(1970, 1, 1)
_HOUR = 3_600_000
_ISO = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d:\d\d.*))?")


def time_label(cell: QDate | QDateTime | QTime) -> str | None:
    """The whole value. Midnight is left off, so that a date is one level in either type of field."""
    if not cell.isValid():
        return None
    if isinstance(cell, QDate):
        return str(cell.toString("yyyy-MM-dd"))
    if isinstance(cell, QTime):
        return str(cell.toString("HH:mm:ss.zzz")).removesuffix(".000")
    return f"{time_label(cell.date())} {time_label(cell.time())}".removesuffix(" 00:00:00")


def moment_of(days: float, is_date: bool) -> QDate | QDateTime:
    """From days since 1970."""
    whole, milliseconds = divmod(round(days * 24 * _HOUR), 24 * _HOUR)
    day = _EPOCH.addDays(whole)
    return day if is_date else QDateTime(day, QTime.fromMSecsSinceStartOfDay(milliseconds))


def from_iso(text: str) -> QDateTime | None:
    """Only with the year first: 01/02/2024 is a different day in different countries."""
    found = _ISO.fullmatch(text.strip())
    if not found:
        return None
    iso = f"{found[1]}-{found[2]}-{found[3]}T{found[4] or '12:00'}"
    moment = QDateTime.fromString(iso, Qt.DateFormat.ISODateWithMs)
    if not moment.isValid():
        return None
    return moment if found[4] else moment.date()


def days_since_1970(cell: QDate | QDateTime) -> float | None:
    if not cell.isValid():
        return None
    if isinstance(cell, QDate):
        return float(_EPOCH.daysTo(cell))
    # A time without a zone is taken as it reads, so that the result is the same on every computer.
    moment = cell if cell.timeSpec() == Qt.TimeSpec.LocalTime else cell.toUTC()
    return float(_EPOCH.daysTo(moment.date()) + moment.time().msecsSinceStartOfDay() / (24 * _HOUR))


def _number(cell: QDate | QDateTime | QTime) -> float | None:
    if not cell.isValid():
        return None
    if isinstance(cell, QTime):
        return float(cell.msecsSinceStartOfDay() / _HOUR)
    days = days_since_1970(cell)
    return None if days is None else (days - _EPOCH.daysTo(_ORIGIN)) / DAYS_IN_YEAR


def times_as_numbers(name: str, cells: Sequence[Any]) -> tuple[list[Any], str] | None:
    """A column of dates in years or of times in hours, and a line for the log. None for other columns."""
    moments = []
    for cell in cells:
        blank = cell is None or (isinstance(cell, str) and is_missing_text(cell))
        moment = from_iso(cell) if isinstance(cell, str) else cell
        if not blank and not isinstance(moment, TEMPORAL):
            return None
        moments.append(None if blank else moment)
    known = next((moment for moment in moments if moment is not None), None)
    if known is None:
        return None
    note = (
        f"'{name}' holds times of day, which are used as a number of hours since midnight."
        if isinstance(known, QTime)
        else f"'{name}' holds dates, which are used as a number of years since 1 January 2000."
    )
    return [None if moment is None else _number(moment) for moment in moments], note
