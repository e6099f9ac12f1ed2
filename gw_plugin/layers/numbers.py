"""Cell values to numbers, as CSV files and spreadsheets really hold them."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Callable

import numpy as np

from ..engine.base.errors import InputError
from ..engine.data import no_data
from .causes import ENCODING_REMEDY, GARBLED
from .units import is_money, split_unit

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "nan",
    "null",
    "none",
    "-",
    "–",
    "—",
    ".",
    "..",
    "#div/0!",
    "#value!",
    "#num!",
}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_DATE = re.compile(
    r"(?:\d{1,4}([-/.])(?:\d{1,2}|[a-z]{3})\1\d{1,4}|\d{1,2}\.? \w{3,}\.? \d{4}|\w{3,}\.? \d{1,2}, \d{4})"
    r"(?:[ t].*)?"
)
_NOT_A_NUMBER = (
    "is not a number. Correct or empty that cell, or delete its row if it is a heading or a note. "
    "If the field holds categories, choose it as a categorical predictor."
)
# Money in these is written with a decimal point, so a comma in it separates thousands.
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "USD", "GBP")

# The minus sign, a stray byte-order mark, and the full-width forms of East Asian keyboards.
_PLAIN = {0x2212: "-", 0xFEFF: "", **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}}
_BOUND = re.compile(r"([<≤>≥])=?\s*(.*\d.*)")


def _plain(text: str) -> str:
    return " ".join(text.translate(_PLAIN).split())


def tidy(text: str) -> str:
    return _plain(text).lower()


def is_missing_text(text: str) -> bool:
    return tidy(text) in _MISSING


def _parse(text: str, mark: str) -> float | None:
    """The value if `mark` is the decimal mark, or None if it is no number that way."""
    if text in _MISSING or text.lstrip("+-") in ("inf", "infinity"):
        return math.nan
    if text in ("true", "false"):
        return float(text == "true")
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))


class _TextColumn:
    """Both readings of a column: with a decimal point, and with a decimal comma."""

    def __init__(self, name: str, cells: Sequence[Any], where: Callable[[int], str], complaint: str) -> None:
        self._name, self._cells, self._where, self._complaint = name, cells, where, complaint
        self._readings: dict[str, list[float | None]] = {}
        amounts = {cell: split_unit(_plain(cell)) for cell in cells if isinstance(cell, str)}
        texts = [amounts[cell][0].lower() if isinstance(cell, str) else None for cell in cells]
        self._units = [amounts[cell][1] if isinstance(cell, str) else "" for cell in cells]
        self.unit = ""
        for mark in ".,":
            parsed = {text: _parse(text, mark) for text in set(texts) if text is not None}
            self._readings[mark] = [
                _plain_number(cell) if text is None else parsed[text] for cell, text in zip(cells, texts)
            ]
        self.marks = {mark for mark, values in self._readings.items() if None not in values}

    def _refuse(self, row: int, problem: str) -> InputError:
        shown = self._cells[row]
        return InputError(
            f"In field '{self._name}', {self._where(row)} holds '{str(shown)[:60]}', which {problem}"
        )

    def _not_a_number(self, row: int) -> InputError:
        text = tidy(str(self._cells[row]))
        if GARBLED in text:
            return self._refuse(row, f"has a character that could not be read. {ENCODING_REMEDY}")
        if _DATE.fullmatch(text):
            return self._refuse(
                row,
                "looks like a date. To use dates, write every one as year-month-day (2024-01-31), "
                "or make a date field with to_date() in the Field Calculator.",
            )
        if text == tidy(self._name):
            return self._refuse(row, "repeats the header. Delete that row.")
        return self._refuse(row, self._complaint)

    def _settle_unit(self, values: Sequence[float | None]) -> None:
        """Zero needs no unit."""
        rows = [row for row, value in enumerate(values) if value and not math.isnan(value)]
        units = Counter(self._units[row] for row in rows)
        self.unit = units.most_common(1)[0][0] if units else ""
        if len(units) > 1:
            others = f"are in '{self.unit}'" if self.unit else "are plain numbers"
            raise self._refuse(
                next(row for row in rows if self._units[row] != self.unit),
                f"differs in its unit: other cells {others}. Use one unit throughout.",
            )

    def values(self, proven_elsewhere: set[str]) -> np.ndarray:
        point, comma = self._readings["."], self._readings[","]
        if not self.marks:
            unread = [row for row, pair in enumerate(zip(point, comma)) if pair == (None, None)]
            if unread:
                raise self._not_a_number(unread[0])
            rarer = min(point, comma, key=lambda values: values.count(None))
            raise self._refuse(
                rarer.index(None),
                "has a different decimal mark from other cells. Use a point or a comma throughout.",
            )
        self._settle_unit(self._readings[min(self.marks)])
        if len(self.marks) == 1:
            return np.array(self._readings[next(iter(self.marks))])
        differing = np.flatnonzero(np.nan_to_num(np.array(point) - np.array(comma)))
        if not differing.size:
            return np.array(point)
        row = int(differing[0])
        marks = {mark for index in differing for mark in ".," if mark in self._cells[index]}
        # 1.234 is taken at face value unless the table uses decimal commas; 1,234 only if it does.
        # But 1.234 € is more likely to be a thousand euros than one.
        if self.unit in _POINT_CURRENCIES and "," not in proven_elsewhere:
            return np.array(point)
        if marks == {"."} and "," not in proven_elsewhere and not is_money(self.unit):
            return np.array(point)
        if marks == {","} and proven_elsewhere == {","}:
            return np.array(comma)
        raise self._refuse(
            row,
            f"is ambiguous: it could mean {point[row]:g} or {comma[row]:g}. "
            "Save the file with decimal points and no thousands separators.",
        )


def without_bounds(cells: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The cells less any leading < or >, as a laboratory writes them; and −1, 0 or 1 for each."""
    found = [_BOUND.fullmatch(cell.strip()) if isinstance(cell, str) else None for cell in cells]
    sides = np.array([0.0 if each is None else -1.0 if each[1] in "<≤" else 1.0 for each in found])
    return [cell if each is None else each[2] for cell, each in zip(cells, found)], sides


def _plain_number(cell: Any) -> float | None:
    return math.nan if cell is None else float(cell) if isinstance(cell, (int, float)) else None


def to_numbers(
    columns: Mapping[str, Sequence[Any]], where: Callable[[int], str], complaint: str = _NOT_A_NUMBER
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The numbers, with NaN for missing and infinite ones, and the unit of each column that has one.

    `where` names a row's feature, for messages, and `complaint` is what they say of text that is no number.
    """
    texts = {
        name: _TextColumn(name, cells, where, complaint)
        for name, cells in columns.items()
        if not set(map(type, cells)) <= {float, int, bool, type(None)}
    }
    proven = {mark for column in texts.values() if len(column.marks) == 1 for mark in column.marks}
    numbers = {
        name: texts[name].values(proven) if name in texts else np.array(cells, dtype=float)
        for name, cells in columns.items()
    }
    units = {name: column.unit for name, column in texts.items() if column.unit}
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in numbers.items()}, units


def no_data_warnings(name: str, values: np.ndarray) -> list[str]:
    """For a well-known code that lies far outside all the other values."""
    known = values[np.isfinite(values)]
    if not known.size:
        return []
    warnings = []
    for code in sorted({known.min(), known.max()}):
        others = known[known != code]
        if (code in no_data.CODES or abs(code) > 1e30) and others.size > 2:
            gap = np.abs(others - code).min()
            if gap > 0.5 * np.ptp(others) or (code <= -999 and others.min() >= 0):
                warnings.append(
                    f"'{name}' is {code:g} in {len(known) - len(others):,} "
                    "feature(s), which looks like a no-data code. "
                    "It was used as a real value; set such cells to NULL to leave them out."
                )
    return warnings


def is_total(values: np.ndarray) -> bool:
    """Whether the last value is the sum of the others, and too large to be so by chance."""
    last, others = values[-1], values[:-1]
    others = others[np.isfinite(others)]
    return math.isclose(last, others.sum(), rel_tol=1e-4) and abs(last) > 2 * np.abs(others).max(initial=0)
