"""A yearly cycle, for times that fall within years and span two or more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..covariance.sites import Sites
from ..data.times import DAYS_IN_YEAR, Times, look_like_years
from .patterns import Pattern
from .terms import FLAT, SEASON, Rows, Term

# Two years of quarters span this many.
_FEWEST_YEARS = 1.7
_HARMONICS = 2


@dataclass(frozen=True)
class Calendar:
    """The sites' times run from `first` over `span` years. They fall at enough dates to show so
    many `waves`.
    """

    first: float
    span: float
    waves: int

    @classmethod
    def of(cls, times: Times | None) -> Calendar | None:
        if times is None or not (times.dated or look_like_years(times.values)):
            return None
        years = times.values / DAYS_IN_YEAR if times.dated else times.values
        months = np.unique(np.floor((years - years.min()) * 12 + 0.5) % 12)
        # A cycle that was seen in one part of the year only cannot be told from a slope within that part.
        is_spread = np.diff(months, append=months[0] + 12).max() <= 6
        if np.ptp(years) < _FEWEST_YEARS or len(months) < 2 or not is_spread:
            return None
        return cls(float(years.min()), float(np.ptp(years)), min(len(months) - 1, 2 * _HARMONICS))

    def at(self, times: np.ndarray) -> np.ndarray:
        """(n, waves): cosines and sines of the time of year, the slowest first."""
        angles = 2 * np.pi * self.span * times[:, None] * (1 + np.arange(self.waves) // 2)
        return np.sqrt(2) * np.cos(angles - np.pi / 2 * (np.arange(self.waves) % 2))

    def times_of(self, shares: np.ndarray) -> np.ndarray:
        """The sites' times at these shares of a year from the first of January."""
        return (shares - self.first) % 1 / self.span


class Season(Term):
    """The cycle that the whole map shares; or with a pattern, how its slowest wave differs from place to
    place.
    """

    def __init__(self, calendar: Calendar, pattern: Pattern | None = None) -> None:
        width = calendar.waves if pattern is None else min(calendar.waves, 2) * pattern.width
        super().__init__(SEASON, [], width, FLAT**0.5 if pattern is None else None)
        self.calendar, self._pattern = calendar, pattern

    def waves(self, sites: Sites) -> np.ndarray:
        return self.calendar.at(np.asarray(sites.times))

    def columns(self, rows: Rows) -> np.ndarray:
        if self._pattern is None:
            return self.waves(rows.sites)
        return np.hstack(
            [wave[:, None] * rows.pattern(self._pattern) for wave in self.waves(rows.sites).T[:2]]
        )
