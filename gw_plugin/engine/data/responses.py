"""Which of a binary response's two values is the event."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from .categories import factorize, label

_AFFIRMATIVE = ("true", "t", "yes", "y", "present", "positive", "case")


def _rank(text: str) -> tuple[bool, float, str]:
    """The level that ranks higher is the event: a word for yes, the larger number, or the later text."""
    try:
        number = float(text)
    except ValueError:
        number = 0.0
    return text.lower() in _AFFIRMATIVE, number, text


@dataclass(frozen=True)
class BinaryCoding:
    name: str
    event: str
    other: str

    @classmethod
    def learn(cls, values: Any, name: str, count: int, event: Any = None) -> BinaryCoding:
        levels = sorted(factorize(values, name, count)[1], key=_rank)
        found = ", ".join(f"'{level}'" for level in levels[:8]) + (", …" if len(levels) > 8 else "")
        if len(levels) != 2:
            raise InputError(
                f"'{name}' must have exactly two values, but has {len(levels)}: {found}. "
                "Recode it as 0 and 1, or choose another field."
            )
        if event is None:
            return cls(name, levels[1], levels[0])
        wanted = label(event)
        synonyms = (
            wanted,
            wanted.lower(),
            {"1": "true", "0": "false", "true": "1", "false": "0"}.get(wanted.lower()),
            wanted.removesuffix(".0"),
        )
        for texts in (levels, [level.lower() for level in levels]):
            for synonym in synonyms:
                if synonym in texts:
                    index = texts.index(synonym)
                    return cls(name, levels[index], levels[1 - index])
        raise InputError(
            f"The event '{wanted}' is not a value of '{name}', which has {found}. Choose one of those."
        )

    def encode(self, values: Any, count: int) -> np.ndarray:
        """1 for the event, 0 for the other value, and NaN for anything else."""
        codes, levels = factorize(values, self.name, count)
        return np.array([{self.event: 1.0, self.other: 0.0}.get(level, np.nan) for level in levels])[codes]

    def __str__(self) -> str:
        return (
            f"In '{self.name}', the value '{self.event}' counts as the "
            f"event, and '{self.other}' as its absence."
        )
