"""Times as a caller gives them: numbers in any unit, or dates, which count in days since 1970."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from . import no_data

DAYS_IN_YEAR = 365.2425
# Numbers in this range are taken for years, and dates outside it for mistakes.
_FIRST_YEAR = 1500
_LAST_YEAR = 2500
# A time is far from others if the gap between them is more than this many times their span.
_FAR = 3
# More rows than this share, far from the rest, are an early or late survey and no mistake.
_MOST_STRAYS = 0.05
# What spreadsheets, databases and Unix show for a date of 0, in days since 1970.
_ZERO_DATES = (-25_569, -25_568, -25_567, 0)


def _as_dates(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind == "O" and any(getattr(value, "tzinfo", None) for value in values.ravel()):
        import pandas as pd

        return np.asarray(pd.to_datetime(values.ravel(), utc=True).tz_localize(None))
    try:
        return values.astype("datetime64[us]")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"'{name}' must hold numbers, dates, or text such as 2024-03-31 ({error}). Convert it first."
        ) from error


def read_times(times: Any, name: str, count: int) -> tuple[np.ndarray, bool]:
    """(n,) numbers, and whether they were dates."""
    values = np.asarray(times)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
    if values.dtype.kind != "M":
        with suppress(TypeError, ValueError):
            values = values.astype(float)
    dated = values.dtype.kind != "f"
    days = (
        (_as_dates(values, name) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") if dated else values
    )
    numbers = checks.vector(days, name, count)
    if (wrong := not_times(numbers, dated)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"'{name}' is {values.ravel()[row]} at index {row}, far from its other values. That looks like a "
            "no-data code or a typing error. Correct it, or drop the row."
        )
    return numbers, dated


def look_like_years(times: np.ndarray) -> bool:
    return bool(times.min() >= _FIRST_YEAR and times.max() <= _LAST_YEAR)


def _far_among(times: np.ndarray, suspects: np.ndarray, least_span: float = 1.0) -> np.ndarray:
    """Which of the suspects are far from all the other times."""
    others = times[~suspects]
    if not others.size:
        return np.zeros(len(times), dtype=bool)
    return np.maximum(others.min() - times, times - others.max()) > _FAR * max(np.ptp(others), least_span)


def not_times(times: np.ndarray, dated: bool) -> np.ndarray:
    """Which values cannot be meant as times: no-data codes, and impossible years among years or dates."""
    years = 1970 + times / DAYS_IN_YEAR if dated else times
    odd = (years < _FIRST_YEAR) | (years > _LAST_YEAR)
    if odd.mean() <= _MOST_STRAYS or np.unique(times[odd]).size < np.unique(times[~odd]).size:
        return _far_among(years, odd)
    return _far_among(times, np.isin(times, () if dated else no_data.CODES))


def far_from_the_rest(times: np.ndarray, dated: bool) -> np.ndarray:
    """Which times may well be wrong: a few that lie far off, or a far date that stands for 0."""
    ordered, few = np.sort(times), max(1, int(_MOST_STRAYS * len(times)))
    if len(times) > 2 * few and ordered[few] < ordered[-1 - few]:
        # The main body grows outwards from the middle, until the next time on each side is far from it.
        far, body = np.ones(len(times), dtype=bool), (times >= ordered[few]) & (times <= ordered[-1 - few])
        while (far != ~body).any():
            far = ~body
            body = ~_far_among(times, far, 0)
        if far.any():
            return far
    return _far_among(times, np.isin(times, _ZERO_DATES if dated else ()))


@dataclass(frozen=True, eq=False)
class Times:
    """A model's times: (n,) numbers, or if they are `dated`, days since 1970."""

    name: str
    values: np.ndarray
    dated: bool

    @classmethod
    def read(cls, times: Any, name: str | None, coords: Any) -> Times:
        name = checks.name_of(times, name, "time")
        count = len(np.atleast_1d(checks.numbers(coords, "The coordinates")))
        return cls(name, *read_times(checks.unmasked(times), name, count))

    def require_variation(self, remedy: str) -> None:
        if not np.ptp(self.values):
            raise InputError(
                f"'{self.name}' is the same in every row used. Choose another field, or {remedy}."
            )

    def of_targets(self, times: Any, count: int) -> np.ndarray:
        """From a time for each, or one for all."""
        if times is None:
            raise InputError(f"The model has the time '{self.name}'. Give the targets' times too.")
        given = checks.unmasked(times) if np.ndim(times) else np.full(count, times)
        values, dated = read_times(given, self.name, count)
        if dated != self.dated:
            kinds = ("numbers", "dates")
            raise InputError(
                f"The model's times are {kinds[self.dated]}, but the targets' are {kinds[dated]}. "
                "Give them alike."
            )
        return values
