"""Dummy coding of categorical predictors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.labels import factorize

MOST_LEVELS = 50
_MOST_CODES = 10


def count_codes(column: np.ndarray) -> int:
    """How many values a column has, if they are so few and whole that they may stand for classes; else 0."""
    values = np.unique(column)
    are_few = 2 < len(values) <= min(_MOST_CODES, len(column) / 4)
    return len(values) if are_few and np.allclose(values, np.rint(values), 0, 1e-9) else 0


@dataclass(frozen=True)
class Coding:
    """`levels[0]` is the base; each other level has a dummy."""

    name: str
    levels: tuple[str, ...]

    @classmethod
    def learn(cls, name: str, values: Any, order: np.ndarray) -> Coding:
        """Most frequent level first. Ties go by `order`, which neither codes nor row order affect."""
        codes, labels = factorize(values, name, len(order))
        if len(labels) < 2:
            raise InputError(
                f"'{name}' is constant: every row used has the level '{labels[0]}'. Leave it out."
            )
        if len(labels) > MOST_LEVELS:
            raise InputError(
                f"'{name}' has {len(labels)} different values, and a categorical predictor may have "
                f"at most {MOST_LEVELS}. Merge levels. If it names the places or people that are "
                "measured repeatedly, give it as UNIT (units= in Python), which takes any number."
            )
        _, first_seen, sizes = np.unique(codes[order], return_index=True, return_counts=True)
        return cls(name, tuple(labels[index] for index in np.lexsort((first_seen, -sizes))))

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{level}" for level in self.levels[1:])

    def dummies(self, values: Any, count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The dummy columns, and for each level that was never seen, the rows that have it."""
        codes, labels = factorize(values, self.name, count)
        position = np.array([self.levels.index(text) if text in self.levels else -1 for text in labels])
        unseen = {labels[index]: codes == index for index in np.flatnonzero(position < 0)}
        return (position[codes, None] == np.arange(1, len(self.levels))).astype(float), unseen
