"""Dates and times, as numbers and as the levels of a category."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ..engine.data.times import DAYS_IN_YEAR
from .date_text import days_if_year_first
from .numbers import is_missing_text
from .units import DATES, TIMES_OF_DAY

TEMPORAL = (QDate, QDateTime, QTime)
# One origin for all layers, so that a prediction's targets are measured as its data are.
_ORIGIN = QDate(2000, 1, 1)
_EPOCH = QDate(1970, 1, 1)
_HOUR = 3_600_000
_TIME_OF_DAY = re.compile(r"(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?")


def _is_known(cell: QDate | QDateTime | QTime) -> bool:
    """Qt calls a time invalid if this computer's clocks skipped it for summer time, but still has it."""
    return bool(cell.date().isValid() if isinstance(cell, QDateTime) else cell.isValid())


def time_label(cell: QDate | QDateTime | QTime) -> str | None:
    """The whole value. Midnight is left off, so that a date is one level in either type of field."""
    if not _is_known(cell):
        return None
    if isinstance(cell, QDate):
        return str(cell.toString("yyyy-MM-dd"))
    if isinstance(cell, QTime):
        return str(cell.toString("HH:mm:ss.zzz")).removesuffix(".000")
    return f"{time_label(cell.date())} {time_label(cell.time())}".removesuffix(" 00:00:00")


def _day_and_time(days: float) -> tuple[QDate, QTime]:
    whole, milliseconds = divmod(round(float(days) * 24 * _HOUR), 24 * _HOUR)
    return _EPOCH.addDays(whole), QTime.fromMSecsSinceStartOfDay(milliseconds)


def reading_of(days: float) -> QDateTime:
    """From days since 1970. It is in UTC, which skips no time."""
    return QDateTime(*_day_and_time(days), Qt.TimeSpec.UTC)


def spelled(days: float) -> str | None:
    """From days since 1970."""
    return time_label(reading_of(days))


def moment_of(days: float, is_date: bool) -> QDate | QDateTime:
    """From days since 1970. It is in local time, as the Temporal Controller's frames are."""
    day, time = _day_and_time(days)
    if is_date:
        return day
    moment = QDateTime(day, time)
    # QGIS would show a time that the clocks skipped as NULL, so it moves on as they did.
    return moment if moment.isValid() else QDateTime(*_day_and_time(days + 1 / 24))


def as_it_reads(cell: Any) -> Any:
    """A time that this computer's clocks skipped, in a form that QGIS does not write as NULL."""
    if isinstance(cell, QDateTime) and not cell.isValid() and _is_known(cell):
        return QDateTime(cell.date(), cell.time(), Qt.TimeSpec.UTC)
    return cell


def in_utc(cell: Any) -> Any:
    """A time without a zone stays as it reads. Some formats, and all in QGIS 3.22, would just drop a zone."""
    is_zoned = isinstance(cell, QDateTime) and cell.timeSpec() != Qt.TimeSpec.LocalTime
    return cell.toUTC() if is_zoned else cell


def days_since_1970(cell: QDate | QDateTime) -> float | None:
    if not _is_known(cell):
        return None
    if isinstance(cell, QDate):
        return float(_EPOCH.daysTo(cell))
    # A time without a zone is taken as it reads, so that the result is the same on every computer.
    moment = in_utc(cell)
    return float(_EPOCH.daysTo(moment.date()) + moment.time().msecsSinceStartOfDay() / (24 * _HOUR))


def _years(days: float | None) -> float | None:
    return None if days is None else (days - _EPOCH.daysTo(_ORIGIN)) / DAYS_IN_YEAR


def as_time_of_day(cell: Any) -> Any:
    """Most formats keep one as text. Any other cell comes back as it is."""
    if isinstance(cell, str) and _TIME_OF_DAY.fullmatch(cell):
        return QTime.fromString(cell, Qt.DateFormat.ISODate)
    return cell


def times_as_numbers(cells: Sequence[Any]) -> tuple[list[float | None], str] | None:
    """A column of dates in years or of times in hours, and which of the two. None for other columns."""
    numbers: list[float | None] = []
    kind = None
    for cell in map(as_time_of_day, cells):
        if cell is None or (isinstance(cell, str) and is_missing_text(cell)):
            number = None
        elif isinstance(cell, QTime):
            number, kind = cell.msecsSinceStartOfDay() / _HOUR if cell.isValid() else None, TIMES_OF_DAY
        elif isinstance(cell, TEMPORAL):
            number, kind = _years(days_since_1970(cell)), DATES
        elif isinstance(cell, str) and (days := days_if_year_first(cell)) is not None:
            number, kind = _years(days), DATES
        else:
            return None
        numbers.append(number)
    return (numbers, kind) if kind else None
