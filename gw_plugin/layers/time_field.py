"""Reads a model's time from a field of numbers, of dates, or of dates typed as text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Callable

import numpy as np
from qgis.PyQt.QtCore import QTime

from ..engine.base.errors import InputError
from ..engine.data.times import look_like_years
from ..engine.models.typed_columns import DateColumn
from .numbers import is_missing_text, tidy, to_numbers
from .times import TEMPORAL, days_since_1970, from_iso, times_as_numbers

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?)(?P<rest>:\d\d[:.\d]*) ?(?P<half>[ap]m)?"
    r"(?P<zone>z|[+-]\d\d:?\d\d|[+-]\d\d)?)?"
)
_YEAR, _DAY, _WORD = r"(?P<year>\d{4})", r"(?P<day>\d\d?)", r"(?P<word>[a-z]{3,9})\.?"
# The last has day and month in an order that only the whole column can settle.
_FORMS = [
    re.compile(form + _CLOCK)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}",
        rf"{_YEAR}[-/](?P<month>\d\d)",
        r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])?",
        rf"(?:{_DAY}\.?[- ])?{_WORD}[- ]{_YEAR}",
        rf"{_WORD} {_DAY},? {_YEAR}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
    )
]
_SHORT_YEAR = re.compile(r"\d\d?([-/.])\d\d?\1\d\d(?: .*)?")
_REMEDY = "Make a date field with the Field Calculator, as in to_date(\"field\", 'dd/MM/yyyy')."
# Numbers that are not years count in days from the start of 2000, and are shrunk until they fit a calendar.
_DAY_OF_2000, _MOST_DAYS = 10_957, 100_000

Parts = dict[str, Any]


def _parts(text: str) -> Parts | None:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(tidy(text)))), None)


def _day_comes_first(name: str, parts: dict[str, Parts], where: Callable[[str], str]) -> bool | None:
    """None if the order makes no difference."""
    pairs = {text: (int(p["first"]), int(p["second"])) for text, p in parts.items() if "first" in p}
    proofs = [next((text for text, pair in pairs.items() if pair[side] > 12), None) for side in (0, 1)]
    if proofs[0] and proofs[1]:
        raise InputError(
            f"The dates in '{name}' are written in two orders: {where(proofs[0])}, with the day first, but "
            f"{where(proofs[1])}. Write them all alike, such as 2024-03-31."
        )
    if any(proofs):
        return bool(proofs[0])
    if doubtful := next((text for text, pair in pairs.items() if pair[0] != pair[1]), None):
        raise InputError(
            f"The dates in '{name}' are ambiguous: {where(doubtful)}, and no value in the field shows "
            f"whether the day or the month comes first. {_REMEDY}"
        )
    return None


def _as_iso(parts: Parts, day_first: bool | None) -> str:
    day, month = parts.get("day") or 1, parts.get("month")
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    elif "word" in parts:
        month = next((n for n, word in enumerate(_MONTHS.split(), 1) if word.startswith(parts["word"])), 0)
    date = f"{parts['year']}-{int(month or 0):02}-{int(day):02}"
    if parts["hour"] is None:
        return date
    hour = int(parts["hour"]) % 12 + 12 * (parts["half"] == "pm") if parts["half"] else int(parts["hour"])
    return f"{date}T{hour:02}{parts['rest']}{(parts['zone'] or '').upper()}"


def _typed_dates(
    name: str, texts: Sequence[str], where: Callable[[str], str]
) -> tuple[Parts, list[str]] | None:
    """Each distinct text's moment, and lines for the log. None if they are numbers."""
    found = {text: _parts(text) for text in texts}
    parts = {text: each for text, each in found.items() if each}
    if short := next((text for text in texts if _SHORT_YEAR.fullmatch(tidy(text))), None):
        raise InputError(
            f"The dates in '{name}' are ambiguous: {where(short)}, whose year has only two digits. {_REMEDY}"
        )
    if len(parts) < len(found) and all(text.strip().isdigit() for text in parts):
        return None
    day_first = _day_comes_first(name, parts, where)
    moments = {text: each and from_iso(_as_iso(each, day_first)) for text, each in found.items()}
    if wrong := next((text for text, moment in moments.items() if moment is None), None):
        raise InputError(f"In field '{name}', {where(wrong)}, which is not a date. Correct it, or clear it.")
    order = "" if day_first is None else f", with the {'day' if day_first else 'month'} first"
    return moments, [f"'{name}' is read as dates{order}."]


def _as_text(cell: Any) -> Any:
    """A whole number may be a date too, such as 20240331."""
    return str(int(cell)) if isinstance(cell, (int, float)) and cell % 1 == 0 else cell


def read_time_field(
    name: str, cells: Sequence[Any], where: Callable[[int], str]
) -> tuple[np.ndarray, list[str]]:
    """numpy's dates or else numbers, with NaT or NaN where there is none; and lines for the log."""
    cells = [None if isinstance(cell, str) and is_missing_text(cell) else cell for cell in cells]
    known = [cell for cell in cells if cell is not None]
    notes: list[str] = []
    if known and isinstance(known[0], QTime) and (hours := times_as_numbers(name, cells)):
        return np.array(hours[0], dtype=float), [hours[1]]
    if not (known and isinstance(known[0], TEMPORAL)):
        texts = [None if cell is None else str(_as_text(cell)) for cell in cells]
        typed = _typed_dates(
            name,
            list(dict.fromkeys(filter(None, texts))),
            lambda text: f"{where(texts.index(text))} holds '{text}'",
        )
        if typed is None or not known:
            numbers, notes = to_numbers({name: cells}, where)
            return numbers[name], notes
        cells, notes = [text and typed[0][text] for text in texts], typed[1]
    days = np.array([None if cell is None else days_since_1970(cell) for cell in cells], dtype=float)
    return DateColumn(name, (), "", days).cells(), notes


def time_column(times: np.ndarray, dated: bool) -> DateColumn:
    """The times as the Temporal Controller needs them. With `dated`, they are days since 1970."""
    label, days = "Time", times
    if not dated and look_like_years(times):
        years = np.floor(times).astype(int) - 1970
        start, end = (
            (years + step).astype("datetime64[Y]").astype("datetime64[D]").astype(float) for step in (0, 1)
        )
        days = start + times % 1 * (end - start)
    elif not dated:
        shrink = 10.0 ** max(0, np.ceil(np.log10(np.abs(times).max() / _MOST_DAYS)))
        label, days = (
            f"Time, as days from 1 January 2000 (a day is {shrink:g})",
            _DAY_OF_2000 + times / shrink,
        )
    # Always with a time of day: QGIS 3.22 takes a plain date to come before its own midnight.
    return DateColumn("gw_time", (), label, days)
