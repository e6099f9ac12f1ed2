"""The units of a panel: which rows measure the same station, province or person."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..base import checks
from ..base.errors import InputError
from ..base.labels import factorize
from ..geometry.space import Space

if TYPE_CHECKING:
    import pandas as pd

# A column is constant within units if they leave less than this share of its variance.
_UNCHANGING = 1e-10


@dataclass(frozen=True, eq=False)
class Units:
    """Each row's unit, as a number in `codes`. Neither the labels nor the order of the rows decide those."""

    name: str
    labels: tuple[str, ...]
    codes: np.ndarray

    @classmethod
    def read(cls, values: Any, space: Space) -> Units:
        name = checks.name_of(values, None, "unit")
        codes, labels = factorize(values, name, len(space))
        if len(labels) < 2:
            raise InputError(f"'{name}' is '{labels[0]}' in every row used, so it tells no units apart.")
        if len(labels) == len(codes):
            raise InputError(
                f"Every row has a value of '{name}' to itself, so nothing can change within a unit. Choose "
                "the field that names the station or the area which is measured repeatedly."
            )
        return cls.coded(name, codes, labels, space.order)

    @classmethod
    def groups(cls, given: Any, space: Space) -> tuple[Units, ...]:
        """From a caller's mapping of names to labels."""
        if not hasattr(given, "items"):
            raise InputError("The groups must be given by name, as in groups={'district': labels}.")
        order = space.order[np.lexsort(space.points[space.order].T)]
        found = tuple(
            cls.coded(str(n), *factorize(each, str(n), len(space)), order) for n, each in given.items()
        )
        for each in found:
            if not 1 < each.count < len(space):
                raise InputError(
                    f"'{each.name}' has {'one value' if each.count == 1 else 'a different value'} in every "
                    "row used, so it makes no groups. Choose a field that names a district or the like."
                )
        return found

    @classmethod
    def coded(cls, name: str, codes: np.ndarray, labels: list[str], order: np.ndarray) -> Units:
        """Numbered as they first come in this order of the rows."""
        by_place = np.unique(codes[order], return_index=True)[1].argsort()
        return cls(name, tuple(labels[code] for code in by_place), by_place.argsort()[codes])

    @classmethod
    def of_places(cls, space: Space) -> Units:
        return cls("place", tuple(map(str, range(space.places.max() + 1))), space.places)

    @property
    def count(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes)

    @property
    def are_mostly_single(self) -> bool:
        """A level for each would then leave most units, and over half of the rows, with nothing to say."""
        return bool(np.mean(self.sizes == 1) > 0.5 and self.count > len(self.codes) / 2)

    def reordered(self, rows: np.ndarray) -> Units:
        return replace(self, codes=self.codes[rows])

    def column(self) -> pd.Series:
        """The rows' labels, as a caller would give them."""
        import pandas as pd

        return pd.Series(np.array(self.labels, dtype=object)[self.codes], name=self.name)

    def shares(self, weight: np.ndarray) -> np.ndarray:
        """Each row's, in its unit's weight."""
        return np.asarray(weight / np.bincount(self.codes, weight)[self.codes])

    def means(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(units, k) of (n, k) values."""
        shares = self.shares(weight).astype(values.dtype)
        return np.asarray(sparse.csr_matrix((shares, (self.codes, np.arange(len(shares))))) @ values)

    def within(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The (n, k) values less their units' means."""
        return values - self.means(values, weight)[self.codes]

    def changing(self, values: np.ndarray) -> np.ndarray:
        """Which of the (n, k) columns differ within some unit."""
        return self.within(values, np.ones(len(values))).var(axis=0) > _UNCHANGING * values.var(axis=0)

    def numbered(self, values: Any, count: int) -> np.ndarray:
        """The codes for other rows' labels. New units get numbers from `count` up."""
        codes, labels = factorize(values, self.name, count)
        known = {label: code for code, label in enumerate(self.labels)}
        return np.array([known.get(label, self.count + index) for index, label in enumerate(labels)])[codes]


@dataclass(frozen=True, eq=False)
class UnitMeans:
    """Each unit's `means` of some columns. `noise` is their variance within units over that of the means."""

    means: np.ndarray
    noise: np.ndarray
    usual_size: float

    @classmethod
    def of(cls, units: Units, values: np.ndarray, weight: np.ndarray) -> UnitMeans:
        means = units.means(values, weight)
        within = np.sum((values - means[units.codes]) ** 2, axis=0) / (len(values) - units.count)
        return cls(means, within / np.maximum(means.var(axis=0), 1e-300), 1 / np.mean(1 / units.sizes))

    def at(self, codes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (m, k) means of other rows' units, and the variances of those.

        A new unit's come from its own rows' `values`, shrunk if it has fewer than the units of the data.
        """
        is_new = codes >= len(self.means)
        means = self.means[np.where(is_new, 0, codes)]
        variances = np.zeros(means.shape)
        if is_new.any():
            _, unit, sizes = np.unique(codes[is_new], return_inverse=True, return_counts=True)
            sums = np.array([np.bincount(unit, column) for column in np.nan_to_num(values[is_new]).T]).T
            missing = np.maximum(1 / sizes - 1 / self.usual_size, 0)[:, None]
            trust, centre = 1 / (1 + self.noise * missing), self.means.mean(axis=0)
            means[is_new] = (centre + trust * (sums / sizes[:, None] - centre))[unit]
            variances[is_new] = ((1 - trust) * self.means.var(axis=0))[unit]
        return means, variances
