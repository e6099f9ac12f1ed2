"""Cell values to numbers, as CSV files and spreadsheets really hold them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Callable

import numpy as np

from ..engine.base.errors import InputError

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
_NO_DATA_CODES = (-99, -999, -9999, -99999, -999999, -9999999, -32768, -32767, 999, 9999, 99999, 999999)
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


# The minus sign, a stray byte-order mark, and the full-width forms of East Asian keyboards.
_PLAIN = {0x2212: "-", 0xFEFF: "", **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}}


def _tidy(text: str) -> str:
    return " ".join(text.translate(_PLAIN).lower().split())


def is_missing_text(text: str) -> bool:
    return _tidy(text) in _MISSING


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

    def __init__(self, name: str, cells: Sequence[Any], where: Callable[[int], str]) -> None:
        self._name, self._cells, self._where = name, cells, where
        self._readings: dict[str, list[float | None]] = {}
        texts = [_tidy(cell) if isinstance(cell, str) else None for cell in cells]
        for mark in ".,":
            parsed = {text: _parse(text, mark) for text in set(texts) if text is not None}
            self._readings[mark] = [
                _plain_number(cell) if text is None else parsed[text] for cell, text in zip(cells, texts)
            ]
        self.marks = {mark for mark, values in self._readings.items() if None not in values}

    def _refuse(self, row: int, problem: str) -> InputError:
        cell = self._cells[row]
        shown = cell if isinstance(cell, str) else getattr(cell, "toPyDate", lambda: cell)()
        return InputError(
            f"In field '{self._name}', {self._where(row)} holds '{str(shown)[:60]}', which {problem}"
        )

    def values(self, proven_elsewhere: set[str]) -> np.ndarray:
        point, comma = self._readings["."], self._readings[","]
        if not self.marks:
            for row in (row for row, pair in enumerate(zip(point, comma)) if pair == (None, None)):
                raise self._refuse(
                    row,
                    "is not a number. Correct or empty that cell. "
                    "If the field holds categories, choose it as a categorical predictor.",
                )
            rarer = min(point, comma, key=lambda values: values.count(None))
            raise self._refuse(
                rarer.index(None),
                "has a different decimal mark from other cells. Use a point or a comma throughout.",
            )
        if len(self.marks) == 1:
            return np.array(self._readings[next(iter(self.marks))])
        differing = np.flatnonzero(np.nan_to_num(np.array(point) - np.array(comma)))
        if not differing.size:
            return np.array(point)
        row = int(differing[0])
        marks = {mark for index in differing for mark in ".," if mark in self._cells[index]}
        # 1.234 is taken at face value unless the table uses decimal commas; 1,234 only if it does.
        if marks == {"."} and "," not in proven_elsewhere:
            return np.array(point)
        if marks == {","} and proven_elsewhere == {","}:
            return np.array(comma)
        raise self._refuse(
            row,
            f"is ambiguous: it could mean {point[row]:g} or {comma[row]:g}. "
            "Save the file with decimal points and no thousands separators.",
        )


def _plain_number(cell: Any) -> float | None:
    return math.nan if cell is None else float(cell) if isinstance(cell, (int, float)) else None


def to_numbers(columns: Mapping[str, Sequence[Any]], where: Callable[[int], str]) -> dict[str, np.ndarray]:
    """NaN for missing and infinite values. `where` names a row's feature, for messages."""
    texts = {
        name: _TextColumn(name, cells, where)
        for name, cells in columns.items()
        if not set(map(type, cells)) <= {float, int, bool, type(None)}
    }
    proven = {mark for column in texts.values() if len(column.marks) == 1 for mark in column.marks}
    numbers = {
        name: texts[name].values(proven) if name in texts else np.array(cells, dtype=float)
        for name, cells in columns.items()
    }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in numbers.items()}


def no_data_warnings(name: str, values: np.ndarray) -> list[str]:
    """For a well-known code that lies far outside all the other values."""
    known = values[np.isfinite(values)]
    warnings = []
    for code in {known.min(), known.max()} if known.size else ():
        others = known[known != code]
        if (code in _NO_DATA_CODES or abs(code) > 1e30) and others.size > 2:
            gap = np.abs(others - code).min()
            if gap > 0.5 * np.ptp(others) or (code <= -999 and others.min() >= 0):
                warnings.append(
                    f"'{name}' is {code:g} in {len(known) - len(others):,} "
                    "feature(s), which looks like a no-data code. "
                    "It was used as a real value; set such cells to NULL to leave them out."
                )
    return warnings


def spelling_warnings(name: str, labels: np.ndarray) -> list[str]:
    """For levels that differ only in case, spacing or a final stop."""
    spellings = defaultdict(list)
    for label in sorted({label for label in labels if isinstance(label, str)}):
        spellings[_tidy(label).rstrip(".")].append(f"'{label}'")
    return [
        f"In '{name}', {' and '.join(alike)} count as different levels. If they are one, spell them alike."
        for alike in spellings.values()
        if len(alike) > 1
    ][:5]
