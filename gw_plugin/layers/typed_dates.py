"""Settles how a whole field of typed dates is to be read, or says what is ambiguous about it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Callable

from ..engine.base.errors import InputError
from . import date_text
from .date_text import Layout, Parts
from .numbers import tidy

_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?")
_SHORT_YEAR = re.compile(r"\d\d?([-/.])(?:\d\d?|[a-z]{3})\1\d\d(?: .*)?|[a-z]{3}[-/]\d\d")
_SHORT_YEAR_FIRST = re.compile(r"\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_YEAR_POINT_PERIOD = re.compile(r"(\d{4})[.,]([1-9]|1[0-2])")
_REMEDY = "Make a date field with the Field Calculator, as in to_date(\"field\", 'dd/MM/yyyy')."
FORMS_ADVICE = (
    "Times can be numbers, or be written like 2024-03-31, 2024-03-31 14:30 +02:00, 2024-03 or 2024Q1."
)
# Numbers are taken for dates with a few wrong cells if at most this share of their distinct values is wrong.
_MOST_WRONG = 0.1


@dataclass(frozen=True)
class Habit:
    """What a field has shown of the way in which its dates are written. None is for not shown."""

    day_first: bool | None = None
    layout: Layout | None = None


@dataclass(frozen=True)
class TypedDates:
    """`days` has each distinct text's days since 1970, and `how` completes "It is read as"."""

    days: dict[str, float]
    how: str
    habit: Habit


class DateReader:
    """`texts` are the field's distinct values, and `where` says which feature holds one.

    `habit` is the input's, if this is a target's field.
    """

    def __init__(self, name: str, texts: Sequence[str], where: Callable[[str], str], habit: Habit) -> None:
        self._name, self._where, self._habit = name, where, habit
        self._tidied = {text: tidy(text) for text in texts}

    @property
    def all_numbers(self) -> bool:
        return all(map(_NUMBER.fullmatch, self._tidied.values()))

    def _ambiguous(self, text: str, doubt: str, remedy: str = _REMEDY) -> InputError:
        return InputError(
            f"The dates in '{self._name}' are ambiguous: {self._where(text)}, {doubt}. {remedy}"
        )

    def _day_comes_first(self, parts: Mapping[str, Parts]) -> bool | None:
        """None if the order makes no difference."""
        pairs = {text: (int(each["one"]), int(each["two"])) for text, each in parts.items() if "one" in each}
        day, month = (
            next((text for text, pair in pairs.items() if pair[side] > 12 >= pair[1 - side]), None)
            for side in (0, 1)
        )
        if day and month:
            raise InputError(
                f"The dates in '{self._name}' are written in two orders: {self._where(day)}, with the day "
                f"first, but {self._where(month)}. Write them all alike, such as 2024-03-31."
            )
        known, proof = self._habit.day_first, day or month
        if proof and known not in (None, bool(day)):
            raise InputError(
                f"The input's dates have the {'day' if known else 'month'} first, but in the target's "
                f"'{self._name}', {self._where(proof)}. Write them alike in both layers, such as 2024-03-31."
            )
        if proof or (pairs and known is not None):
            return bool(day) if proof else known
        if doubtful := next((text for text, pair in pairs.items() if pair[0] != pair[1]), None):
            raise self._ambiguous(
                doubtful, "and no value in the field shows whether the day or the month comes first"
            )
        return None

    def _dates(self, found: Mapping[str, Parts | None], layout: Layout | None = None) -> TypedDates:
        parts = {text: each for text, each in found.items() if each}
        day_first, days = self._day_comes_first(parts), {}
        for text, each in found.items():
            if each is None or (moment := date_text.days_of(each, day_first)) is None:
                advice = (
                    f"The other cells are dates written like {layout.example}." if layout else FORMS_ADVICE
                )
                raise InputError(
                    f"In field '{self._name}', {self._where(text)}, which is not a date. Correct it, or "
                    f"clear it to leave the feature out. {advice}"
                )
            days[text] = moment
        how = Counter(each["kind"] for each in parts.values()).most_common(1)[0][0]
        if layout is date_text.YEAR_FIRST and not any(each["day"] for each in parts.values()):
            how = "months"
        how += "" if day_first is None else f", with the {'day' if day_first else 'month'} first"
        return TypedDates(days, how, Habit(day_first, layout))

    def _spans_of_two_years(self) -> TypedDates | None:
        """Such as 2010-11 and 2011-12, which taken singly would be months."""
        found = {text: date_text.TWO_YEARS.parts_of(tidied) for text, tidied in self._tidied.items()}
        if not all(each and str(int(each["year"]) + 1).endswith(each["next"]) for each in found.values()):
            return None
        could_be_a_month = all(each and int(each["next"]) <= 12 for each in found.values())
        if len(found) == 1 and could_be_a_month and self._habit.layout is not date_text.TWO_YEARS:
            return None
        return self._dates(found, date_text.TWO_YEARS)

    def _refuse_periods_after_a_point(self) -> None:
        """2020.1 to 2020.4 are more likely to be quarters than tenths of a year."""
        found = [_YEAR_POINT_PERIOD.fullmatch(text) for text in self._tidied.values()]
        years, periods = ({int(each[part]) for each in found if each} for part in (1, 2))
        if all(found) and len(years) > 1 and len(periods) > 1 and not 4 < max(periods) < 10:
            raise self._ambiguous(
                next(iter(self._tidied)),
                "where the digits after the point could be a quarter, a month or a fraction of a year",
                "Write quarters like 2020Q1 and months like 2020-01, or make a date field.",
            )

    def _layouts(self) -> list[Layout]:
        """Those that the numbers could be in."""
        texts = self._tidied.values()
        layouts = [date_text.YEAR_FIRST, date_text.YEAR_LAST, date_text.MONTH_POINT_YEAR]
        if any(text[4:6] in (".0", ",0") for text in texts):
            layouts.append(date_text.YEAR_POINT_MONTH)
        several_years = len({text[:4] for text in texts if len(text) > 4 and text.isdigit()}) > 1
        return [*layouts, *(date_text.WITHIN_A_YEAR if several_years else ())]

    def _numbers_as_dates(self) -> TypedDates | None:
        def read(layout: Layout) -> dict[str, Parts | None]:
            return {text: layout.parts_of(tidied) for text, tidied in self._tidied.items()}

        if (usual := self._habit.layout) and all((found := read(usual)).values()):
            return self._dates(found, usual)
        wrong = {layout: list(read(layout).values()).count(None) for layout in self._layouts()}
        best, runner_up = sorted(wrong, key=wrong.__getitem__)[:2]
        count, first = len(self._tidied), next(iter(self._tidied))
        if best is not date_text.YEAR_FIRST or wrong[best]:
            if count > 1 and all(map(_SHORT_YEAR_FIRST.fullmatch, self._tidied.values())):
                raise self._ambiguous(first, "which looks like a date whose year has only two digits")
            if not wrong[runner_up]:
                raise self._ambiguous(
                    first, f"which could be written like {best.example} or {runner_up.example}"
                )
        if not wrong[best] or (wrong[best] <= max(1, _MOST_WRONG * count) and count - wrong[best] > 1):
            return self._dates(read(best), best)
        self._refuse_periods_after_a_point()
        return None

    def read(self) -> TypedDates | None:
        """None if the field holds plain numbers, or no date at all."""
        if self.all_numbers:
            return self._numbers_as_dates()
        if short := next(
            (text for text, tidied in self._tidied.items() if _SHORT_YEAR.fullmatch(tidied)), None
        ):
            raise self._ambiguous(short, "whose year has only two digits")
        if spans := self._spans_of_two_years():
            return spans
        found = {text: date_text.parts_of(text) for text in self._tidied}
        return self._dates(found) if any(found.values()) else None
