"""Columns whose numbers stand for text or for dates, and are written as such."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..results import Column

if TYPE_CHECKING:
    import pandas as pd

_MILLISECONDS_IN_DAY = 86_400_000


@dataclass(frozen=True, eq=False)
class TextColumn(Column):
    """The values are positions in `levels`."""

    levels: tuple[str, ...] = ()

    def cells(self) -> np.ndarray:
        """Text, and None for NULL."""
        return np.array([*self.levels, None], dtype=object)[np.nan_to_num(self.values, nan=-1).astype(int)]


@dataclass(frozen=True, eq=False)
class DateColumn(Column):
    """The values are days since 1970. With `integer` they are dates, and otherwise dates with times."""

    def cells(self) -> np.ndarray:
        """numpy's dates, and NaT for NULL."""
        known = np.isfinite(self.values)
        moments = np.full(len(known), "NaT", dtype="datetime64[ms]")
        moments[known] = np.rint(self.values[known] * _MILLISECONDS_IN_DAY).astype(np.int64)
        return moments.astype("datetime64[D]") if self.integer else moments


def with_cells(frame: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """The table with text and dates in place of the numbers that stand for them."""
    return frame.assign(
        **{column.name: column.cells() for column in columns if isinstance(column, (TextColumn, DateColumn))}
    )
