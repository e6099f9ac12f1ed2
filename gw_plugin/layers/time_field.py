"""Reads a model's time from a field of numbers, of dates, or of dates typed as text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Callable

import numpy as np
from qgis.PyQt.QtCore import QTime

from ..engine.base.errors import InputError
from ..engine.data.times import far_from_the_rest, look_like_years, not_times
from ..engine.models.typed_columns import DateColumn
from .numbers import is_missing_text, to_numbers
from .own_fields import as_text
from .times import TEMPORAL, as_time_of_day, days_since_1970, spelled, times_as_numbers
from .typed_dates import FORMS_ADVICE, DateReader, Habit
from .units import TIMES_OF_DAY, unit_warnings

# A target whose time is this many of the input's spans away from it must be counted in another way.
_FURTHEST_TARGET = 50


@dataclass(frozen=True, eq=False)
class TimeField:
    """`values` has a number for every feature, or NaN. If `dated`, they are days since 1970.

    `how` completes "It is read as", and `unit` is one that was written beside the numbers.
    """

    values: np.ndarray
    dated: bool
    how: str
    unit: str = ""
    habit: Habit = field(default_factory=Habit)
    note: str = ""
    warnings: tuple[str, ...] = ()

    def for_engine(self) -> np.ndarray:
        """numpy's dates, or else numbers."""
        return DateColumn("", (), "", self.values).cells() if self.dated else self.values


def _is_blank(cell: Any) -> bool:
    return is_missing_text(cell) if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def _text(cell: Any) -> str | None:
    """A whole number may be a date too, such as 20240331."""
    return str(int(cell)) if isinstance(cell, (int, float)) and cell % 1 == 0 else as_text(cell)


def _read(name: str, cells: Sequence[Any], where: Callable[[int], str], like: TimeField | None) -> TimeField:
    known = [cell for cell in cells if cell is not None]
    if known and isinstance(as_time_of_day(known[0]), QTime) and (hours := times_as_numbers(cells)):
        return TimeField(np.array(hours[0], dtype=float), False, "hours since midnight", TIMES_OF_DAY)
    if known and all(isinstance(cell, TEMPORAL) for cell in known):
        days = [None if cell is None else days_since_1970(cell) for cell in cells]
        return TimeField(np.array(days, dtype=float), True, "dates")
    texts = list(map(_text, cells))
    reader = DateReader(
        name,
        list(dict.fromkeys(filter(None, texts))),
        lambda text: f"{where(texts.index(text))} holds '{text}'",
        like.habit if like else Habit(),
    )
    # A target's few numbers may look like dates by chance, where the input's many did not.
    stay_numbers = not known or (like is not None and not like.dated and reader.all_numbers)
    if not stay_numbers and (typed := reader.read()):
        days = [typed.days[text] if text else None for text in texts]
        return TimeField(np.array(days, dtype=float), True, typed.how, habit=typed.habit)
    numbers, units = to_numbers({name: cells}, where, f"is neither a number nor a date. {FORMS_ADVICE}")
    values, unit = numbers[name], units.get(name, "")
    years = np.isfinite(values).any() and look_like_years(values[np.isfinite(values)])
    return TimeField(values, False, "years" if years else f"numbers in '{unit}'" if unit else "numbers", unit)


def _require_like(name: str, time: TimeField, like: TimeField, holds: Callable[[int], str]) -> None:
    remedy = "Give the time in the same way in both layers."
    if time.dated != like.dated:
        raise InputError(
            f"The input's time is read as {like.how}, but the target's '{name}' as {time.how}: "
            f"{holds(int(np.nanargmin(time.values)))}. {remedy}"
        )
    if time.dated or time.how == like.how == "years":
        return
    low, high = np.nanmin(like.values), np.nanmax(like.values)
    beyond = np.nan_to_num(np.maximum(low - time.values, time.values - high))
    if beyond.max() > _FURTHEST_TARGET * (high - low) > 0:
        raise InputError(
            f"In the target's '{name}', {holds(int(beyond.argmax()))}, but the input's times run from "
            f"{low:.12g} to {high:.12g}. {remedy}"
        )


def read_time_field(
    name: str, cells: Sequence[Any], where: Callable[[int], str], like: TimeField | None = None
) -> TimeField:
    """`where` names a row's feature. A target's field is read `like` the input's."""
    cells = [None if _is_blank(cell) else cell for cell in cells]
    time = _read(name, cells, where, like)
    rows = np.flatnonzero(np.isfinite(time.values))
    if not rows.size:
        return time

    def holds(row: int) -> str:
        return f"{where(row)} holds '{_text(cells[row])}'"

    def shown(row: int) -> str:
        """As it was written, and as it is read if that differs."""
        written = _text(cells[row])
        read = spelled(time.values[row]) if time.dated else written
        return f"{written}" if read == written else f"{written} ({read})"

    def span(among: np.ndarray) -> str:
        return (
            f"from {shown(among[time.values[among].argmin()])} to {shown(among[time.values[among].argmax()])}"
        )

    def stray(marked: np.ndarray) -> str:
        more = f" (and {marked.sum() - 1:,} more are as far off)" if marked.sum() > 1 else ""
        others = span(rows[~marked])
        return f"In field '{name}', {holds(rows[marked][0])}{more}, while the other times run {others}."

    if (wrong := not_times(time.values[rows], time.dated)).any():
        raise InputError(
            f"{stray(wrong)} That looks like a no-data code or a typing error. Correct it, or set it to NULL "
            "to leave the feature out."
        )
    warnings = []
    if like is not None:
        warnings = unit_warnings(name, time.unit, like.unit) if time.dated == like.dated else []
        _require_like(name, time, like, holds)
    elif (far := far_from_the_rest(time.values[rows], time.dated)).any():
        warnings = [
            f"{stray(far)} It was used as a real time, and can decide the time scale and whether time "
            "seems to help. If it is wrong, correct it or set it to NULL."
        ]
    return replace(time, note=f"'{name}' is read as {time.how}, {span(rows)}.", warnings=tuple(warnings))
