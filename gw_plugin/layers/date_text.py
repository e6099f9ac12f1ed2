"""The ways in which people write a date. Qt is not used, since it reads by the computer's time zone."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

from .numbers import tidy

# The named groups of whichever pattern a text matches.
Parts = dict[str, Any]

_EPOCH = date(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_ZONE = r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
_CLOCK = (
    r"(?:(?:t|,? |(?<=[日일]))(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    rf" ?(?P<half>[ap]m)?{_ZONE})?"
)
_YEAR, _MONTH, _DAY = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_WORD = r"(?P<word>[a-z]{3,9})\.?"
_YEAR_FIRST = re.compile(rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?{_CLOCK}")

# Digits that run together could be any number, so these patterns take only values in the right range.
_LIKELY_YEAR, _LIKELY_MONTH = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<month>0[1-9]|1[0-2])"
_UP_TO_31 = r"0[1-9]|[12]\d|3[01]"
_RUN_TOGETHER = (
    rf"{_LIKELY_YEAR}{_LIKELY_MONTH}(?:(?P<day>{_UP_TO_31})"
    rf"(?:[t ]?(?P<hour>[01]\d|2[0-4])(?:(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?)?{_ZONE})?)?"
)

# What a text is read as, and its pattern. Only the whole field can settle the order of `one` and `two`.
_FORMS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("dates", _YEAR_FIRST.pattern),
        ("dates", rf"(?P<one>\d\d?)[-/.] ?(?P<two>\d\d?)[-/.] ?{_YEAR}{_CLOCK}"),
        ("dates", rf"{_WEEKDAY}{_DAY}(?:st|nd|rd|th|\.)?[- /]?{_WORD}[- /]?{_YEAR}{_CLOCK}"),
        ("dates", rf"{_WEEKDAY}{_WORD} {_DAY}(?:st|nd|rd|th)?,? {_YEAR}{_CLOCK}"),
        ("dates", rf"{_YEAR}[年년] ?{_MONTH}[月월] ?{_DAY}[日일]{_CLOCK}"),
        ("dates", rf"{_YEAR}-?w(?P<week>\d\d)-?(?P<weekday>[1-7])"),
        ("dates", rf"(?=\d{{8}}){_RUN_TOGETHER}"),
        ("dates", rf"{_LIKELY_YEAR}{_LIKELY_MONTH}(?P<day>{_UP_TO_31}){_CLOCK}"),
        ("months", rf"{_LIKELY_YEAR}{_LIKELY_MONTH}"),
        ("months", rf"{_YEAR}(?:[-/]|-?m){_MONTH}"),
        ("months", rf"{_MONTH}[-/]{_YEAR}"),
        ("months", rf"{_WORD}[- /]?{_YEAR}"),
        ("months", rf"{_YEAR}[- ]{_WORD}"),
        ("months", rf"{_YEAR}[年년] ?{_MONTH}[月월]"),
        ("quarters", rf"{_YEAR}[- /]?q(?P<quarter>\d)"),
        ("quarters", rf"q(?P<quarter>\d)[- /]?{_YEAR}"),
        ("ISO weeks", rf"{_YEAR}[- ]?w(?P<week>\d\d?)"),
    )
]


@dataclass(frozen=True)
class Layout:
    """A way of writing dates that only a whole field can show, since one cell could mean something else."""

    kind: str
    example: str
    pattern: str

    def parts_of(self, text: str) -> Parts | None:
        found = re.fullmatch(self.pattern, text)
        return {**found.groupdict(), "kind": self.kind} if found else None


YEAR_FIRST = Layout("dates", "20200618", _RUN_TOGETHER)
# A number has lost any zero at its start, and any at the end of its decimals.
YEAR_LAST = Layout("dates", "18062020", rf"(?P<one>[1-9]|{_UP_TO_31})(?P<two>{_UP_TO_31}){_LIKELY_YEAR}")
YEAR_POINT_MONTH = Layout("months", "2020.06", rf"{_LIKELY_YEAR}[.,](?P<decimals>0[1-9]|1[0-2]?)")
MONTH_POINT_YEAR = Layout("months", "06.2020", r"(?P<month>0?[1-9]|1[0-2])\.(?P<year>(?:19|20)\d\d?)")
TWO_YEARS = Layout("spans of two years", "2019/20", rf"{_YEAR}[-/–](?P<next>\d\d|\d{{4}})")
# Within one year these count evenly, so they need to be read as dates only if they span several.
WITHIN_A_YEAR = (
    Layout("quarters", "20202", rf"{_LIKELY_YEAR}(?P<quarter>[1-4])"),
    Layout("ISO weeks", "202025", rf"{_LIKELY_YEAR}(?P<week>0[1-9]|[1-4]\d|5[0-3])"),
    Layout("days of the year", "2020170", rf"{_LIKELY_YEAR}(?P<yearday>(?!000)[0-2]\d\d|3[0-5]\d|36[0-6])"),
)


def parts_of(text: str) -> Parts | None:
    """None if the text has the form of no date. `kind` says whether it is a month, a quarter and so on."""
    text = tidy(text)
    for kind, form in _FORMS:
        if found := form.fullmatch(text):
            return {**found.groupdict(), "kind": kind}
    return None


def _first_day(parts: Parts, day_first: bool | None) -> date:
    year, month, day = int(parts["year"].ljust(4, "0")), parts.get("month", 1), parts.get("day") or 1
    if "week" in parts:
        return date.fromisocalendar(year, int(parts["week"]), int(parts.get("weekday", 1)))
    if "yearday" in parts:
        return date.fromordinal(date(year, 1, 1).toordinal() + int(parts["yearday"]) - 1)
    if "one" in parts:
        day, month = (parts["one"], parts["two"]) if day_first else (parts["two"], parts["one"])
    elif "word" in parts:
        month = next((n for n, word in enumerate(_MONTHS.split(), 1) if word.startswith(parts["word"])), 0)
    elif "quarter" in parts:
        month = 3 * int(parts["quarter"]) - 2
    elif "decimals" in parts:
        month = parts["decimals"].ljust(2, "0")
    return date(year, int(month), int(day))


def _seconds(parts: Parts) -> float:
    """Since midnight, in UTC if a zone is given."""
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("no such time of day")
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    ahead = 60 * int(parts["zone_hours"] or 0) + int(parts["zone_minutes"] or 0)
    return 60 * (60 * hour + minute - (-ahead if parts["sign"] == "-" else ahead)) + second


def days_of(parts: Parts, day_first: bool | None = None) -> float | None:
    """Days since 1970 to the start of the period. None if the calendar has no such day or time."""
    try:
        seconds = _seconds(parts) if parts.get("hour") else 0
        return (_first_day(parts, day_first) - _EPOCH).days + seconds / 86_400
    except ValueError:
        return None


def days_if_year_first(text: str) -> float | None:
    """For a date that can be read by itself: 01/02/2024 is a different day in different countries."""
    found = _YEAR_FIRST.fullmatch(tidy(text))
    return days_of(found.groupdict()) if found else None
