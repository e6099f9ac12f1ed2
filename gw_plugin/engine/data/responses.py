"""Which of a response's values is the event."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..base.labels import factorize, label
from .categories import MOST_LEVELS


def _fold(text: str) -> str:
    """What is left of a value without its case and accents. Numbers are spelled one way."""
    try:
        return label(float(text.replace(",", ".")))
    except ValueError:
        letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
        return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(_fold, text.split()))


# Yes and no in the common languages, then true and false as spreadsheets translate them.
_YES = _words(
    "yes ja jah oui sí sim da да так tak ano áno igen kyllä taip ναι evet bəli ya ndiyo có oo "
    "نعم بله ہاں כן हाँ हां হ্যাঁ ใช่ 是 有 はい あり 예 네 "
    "true wahr vrai verdadero verdadeiro vero waar prawda pravda sant sand sann tosi igaz истина doğru "
    "present presence positive case"
)
_NO = _words(
    "no nein nee nej nei non não nu ne не нет ні nie nem ei nē όχι hayır xeyr tidak hapana không hindi "
    "لا خیر نه نہیں לא नहीं না ไม่ ไม่ใช่ 否 不是 无 無 いいえ なし 아니요 아니오 "
    "false falsch faux falso onwaar fałsz nepravda falskt falsk usann epätosi hamis ложь yanlış "
    "absent absence negative control none"
)
# Event first. A letter or a number means yes only beside its own opposite.
_CLEAR_PAIRS = (("1", "0"), ("1", "-1"), ("y", "n"), ("t", "f"), ("j", "n"), ("д", "н"), ("+", "-"))


def _rank(text: str) -> tuple[int, float, str]:
    """The level that ranks higher is the event: a word for yes, the larger number, or the later text."""
    folded = _fold(text)
    try:
        number = float(folded)
    except ValueError:
        number = 0.0
    return (folded in _YES or folded in ("y", "t")) - (folded in _NO), number, text


def _levels(values: Any, name: str, count: int) -> list[str]:
    """Spellings of one word count as one value, under the most frequent of them."""
    codes, levels = factorize(values, name, count)
    if len(levels) > 2:
        spellings: dict[str, str] = {}
        sizes = Counter(codes.tolist())
        for code in sorted(sizes, key=lambda code: (-sizes[code], levels[code])):
            spellings.setdefault(_fold(levels[code]), levels[code])
        levels = list(spellings.values())
    return sorted(levels, key=_rank)


def count_values(values: np.ndarray, name: str) -> int:
    return len(_levels(values, name, len(values)))


def numbers_in(values: Any) -> np.ndarray | None:
    """None unless every value is a finite number."""
    try:
        column = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        return None
    return column if np.isfinite(column).all() else None


def _listed(levels: Sequence[str]) -> str:
    return ", ".join(f"'{level}'" for level in levels[:8]) + (", …" if len(levels) > 8 else "")


@dataclass(frozen=True)
class BinaryCoding:
    """The event against all the `others`.

    `warnings` is not empty when nobody chose the event and the values do not make it plain.
    """

    name: str
    event: str
    others: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def other(self) -> str:
        return " or ".join(self.others)

    @classmethod
    def learn(cls, values: Any, name: str, count: int, event: Any = None) -> BinaryCoding:
        levels = _levels(values, name, count)
        are_classes = 2 < len(levels) <= MOST_LEVELS
        if len(levels) != 2 and not (are_classes and event is not None):
            remedy = (
                "Name one as the event, to set it against the rest" if are_classes else "Recode it as 0 and 1"
            )
            raise InputError(
                f"'{name}' must have exactly two values, but has {len(levels)}: {_listed(levels)}. "
                f"{remedy}, or choose another field."
            )
        if event is None:
            return cls._by_default(name, *levels)
        wanted = label(event)
        synonym = {"1": "true", "0": "false", "true": "1", "false": "0"}.get(_fold(wanted))
        folded = [_fold(level) for level in levels]
        for text, texts in ((wanted, levels), (_fold(wanted), folded), (synonym, folded)):
            if text in texts:
                index = texts.index(text)
                return cls(name, levels[index], (*levels[:index], *levels[index + 1 :]))
        raise InputError(
            f"The event '{wanted}' is not a value of '{name}', which has {_listed(levels)}. "
            "Choose one of those."
        )

    @classmethod
    def _by_default(cls, name: str, lower: str, higher: str) -> BinaryCoding:
        for event, other in ((higher, lower), (lower, higher)):
            pair = _fold(event), _fold(other)
            if pair in _CLEAR_PAIRS or (pair[0] in _YES and pair[1] in _NO):
                return cls(name, event, (other,))
        warning = (
            f"In '{name}', the event was guessed to be '{higher}' rather than '{lower}'. If it is the "
            "other way round, every coefficient has the wrong sign. Name the event in the settings."
        )
        return cls(name, higher, (lower,), (warning,))

    def encode(self, values: Any, count: int) -> np.ndarray:
        """1 for the event, 0 for the other values, and NaN for anything else."""
        codes, levels = factorize(values, self.name, count)
        exact = {self.event: 1.0, **dict.fromkeys(self.others, 0.0)}
        loose = {_fold(level): code for level, code in exact.items()}
        return np.array([exact.get(level, loose.get(_fold(level), np.nan)) for level in levels])[codes]

    def observed(self, values: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The codes at other rows, NaN where missing, and which rows hold a value that the data do not."""
        import pandas as pd

        column = np.array(checks.unmasked(values), dtype=object).ravel()
        column[pd.isna(column)] = ""
        codes = self.encode(column, count)
        return codes, np.isnan(codes) & [label(value) != "" for value in column]

    def __str__(self) -> str:
        return (
            f"In '{self.name}', the value '{self.event}' counts as the "
            f"event, and {_listed(self.others)} as its absence."
        )
