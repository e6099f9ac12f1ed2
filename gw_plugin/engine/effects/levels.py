"""Levels of their own for units and periods, so that neither can pass for the effect of a predictor.

Each unit's means are taken out of the predictors and come back as further columns (Mundlak 1978). A slope is
then the effect within units. What those columns leave of a unit's level is a part of the errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..covariance.sites import Sites
from ..data.periods import Periods
from ..data.units import UnitMeans, Units


@dataclass(frozen=True, eq=False)
class Levels:
    """`changing` says which of the plain columns differ within units. The others keep their means.

    `between` numbers those that are predictors. `shares` are the periods' shares of the rows.
    """

    means: UnitMeans | None
    changing: np.ndarray
    between: np.ndarray
    periods: Periods | None
    shares: np.ndarray

    @classmethod
    def of(
        cls, sites: Sites, units: Units | None, plain: np.ndarray, fixed: int, weight: np.ndarray
    ) -> Levels:
        changing = np.r_[False, units.changing(plain[:, 1:])] if units else np.zeros(plain.shape[1], bool)
        periods, shares = None, np.zeros(0)
        if sites.times is not None:
            periods = Periods.of(sites.times)
            shares = np.bincount(periods.nearest(sites.times)) / len(sites)
        means = UnitMeans.of(units, plain * changing, weight) if units else None
        return cls(means, changing, np.flatnonzero(changing[:fixed]), periods, shares)

    @property
    def has_shocks(self) -> bool:
        """Whether every time has a level of its own."""
        return self.periods is not None and self.periods.are_exact

    @property
    def width(self) -> int:
        return len(self.between) + len(self.shares)

    def unit_means(self, plain: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the columns that change, for each row's unit; and the variances of those means."""
        if self.means is None:
            return np.zeros(plain.shape), np.zeros(plain.shape)
        return self.means.at(unit, plain * self.changing)

    def added_to(self, plain: np.ndarray, sites: Sites, means: np.ndarray) -> np.ndarray:
        """The columns within units, then the predictors' means, then one column for each period."""
        columns = [plain - means, means[:, self.between]]
        if self.periods is not None and sites.times is not None:
            columns.append(self.periods.indicators(sites.times) - self.shares)
        return np.hstack(columns)

    def warnings(self, terms: tuple[str, ...], z: np.ndarray, sites: Sites, units: Units | None) -> list[str]:
        """About the predictors that the levels leave with nothing to go on."""
        lines = []
        if units:
            lines += [
                f"'{term}' never changes within a unit of '{units.name}', so its effect comes from comparing "
                "units, and includes whatever else sets them apart."
                for term, changes in zip(terms[1:], self.changing[1:])
                if not changes
            ]
        if self.periods is not None and sites.times is not None:
            periods = Units("period", ("",) * len(self.periods), self.periods.nearest(sites.times))
            lines += [
                f"'{term}' is the same for all the rows of a period. Each period has a level of its own, "
                "which takes over its average effect, so that cannot be found. Leave it out, or leave the "
                "time out."
                for term, changes in zip(terms[1:], periods.changing(z))
                if not changes
            ]
        return lines
