"""The periods of a layer with times: its distinct times, or spans of them if those are many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

MOST_PERIODS = 48
_FEWEST_ROWS = 5
# Times that are too many, or too thinly filled, are cut into spans of this many rows, up to so many spans.
_ROWS_PER_SPAN = 40
_MOST_SPANS = 24


@dataclass(frozen=True, eq=False)
class Periods:
    """Each period runs from its time in `starts` to that in `ends`."""

    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> Periods:
        distinct, rising = np.unique(times), np.sort(times)
        if len(distinct) <= min(MOST_PERIODS, len(times) // _FEWEST_ROWS):
            return cls(distinct, distinct)
        spans = int(np.clip(len(times) // _ROWS_PER_SPAN, 2, _MOST_SPANS))
        starts = np.unique(rising[np.arange(spans) * len(times) // spans])
        if len(starts) < 2:  # most rows have the first time
            starts = distinct[:2]
        return cls(starts, np.r_[distinct[distinct.searchsorted(starts[1:]) - 1], distinct[-1]])

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def are_exact(self) -> bool:
        """Whether each is one time."""
        return bool((self.starts == self.ends).all())

    @property
    def middles(self) -> np.ndarray:
        return (self.starts + self.ends) / 2

    def nearest(self, times: np.ndarray) -> np.ndarray:
        return ((self.ends[:-1] + self.starts[1:]) / 2).searchsorted(times)

    def indicators(self, times: np.ndarray) -> np.ndarray:
        return (self.nearest(times)[:, None] == np.arange(len(self))).astype(float)

    def steps_away(self, times: np.ndarray) -> np.ndarray:
        """How far each time is from the nearest period, in the usual gaps between periods."""
        own = self.nearest(times)
        gaps = np.maximum(np.maximum(self.starts[own] - times, times - self.ends[own]), 0)
        return gaps / np.median(np.diff(self.middles)) * (self.are_exact | (own % (len(self) - 1) == 0))


def allowance_for_few(steps: int) -> float:
    """By what factor to raise a variance learnt from so few steps between periods, for a 95% interval."""
    return float((special.stdtrit(max(steps, 2), 0.975) / special.ndtri(0.975)) ** 2)
