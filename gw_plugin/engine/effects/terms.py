"""The terms of the linear predictor. Each knows its columns at any rows, and its coefficients' prior."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..covariance.scoring import SHAPE, SHAPE_IF_PRESENT
from ..covariance.sites import Sites
from ..data.periods import Periods
from ..linalg.blas import inverse_of, product
from .bends import Bends
from .patterns import Pattern

# The kinds of term. A slope varies across the map by its surface, and over time by its change.
LINE, CURVE, PAIR, SURFACE, CHANGE = "line", "curve", "pair", "surface", "change"
BETWEEN, PERIOD, GROUP, SEASON = "between", "period", "group", "season"
VARIATIONS = (SURFACE, CHANGE)
# A prior variance that is too large to shrink anything.
FLAT = 1e6
# A narrow term has too few coefficients to hold its variance down against more than this.
_SHAPE_PER_COLUMN = 0.15


@dataclass(frozen=True, eq=False)
class Rows:
    """Standardised predictors `z` at some sites. `means` are those of the rows' units, or else NaN."""

    z: np.ndarray
    means: np.ndarray
    sites: Sites
    _patterns: dict[Pattern, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: np.ndarray | slice) -> Rows:
        return Rows(self.z[rows], self.means[rows], self.sites.take(rows))

    def with_z(self, z: np.ndarray) -> Rows:
        return replace(self, z=z)

    @cached_property
    def at_means(self) -> Rows:
        return self.with_z(np.where(np.isnan(self.means), self.z, self.means))

    def pattern(self, pattern: Pattern) -> np.ndarray:
        """Its columns here, which many terms share."""
        if pattern not in self._patterns:
            self._patterns[pattern] = pattern.at(self.sites)
        return self._patterns[pattern]


class Topic(NamedTuple):
    """What some terms stand for together, such as the scales of one slope's surface."""

    kind: str
    predictors: tuple[int, ...]


class Term(ABC):
    """Its coefficients are independent and normal around 0. Their variance is `known`, or else estimated."""

    def __init__(self, kind: str, predictors: Sequence[int], width: int, known: float | None = None) -> None:
        self.kind, self.predictors, self.width, self.known = kind, tuple(predictors), width, known
        self.topic, self.shape = Topic(kind, self.predictors), SHAPE

    @abstractmethod
    def columns(self, rows: Rows) -> np.ndarray:
        """(rows, width)."""

    def unseen(self, rows: Rows) -> np.ndarray | float:
        """The share of its prior variance that it adds at these rows, beyond what its columns carry."""
        return 0.0


class Line(Term):
    """A predictor's straight line; or with no predictor, the intercept."""

    def __init__(self, predictors: Sequence[int], known: float) -> None:
        super().__init__(LINE, predictors, 1, known)

    def columns(self, rows: Rows) -> np.ndarray:
        return rows.z[:, self.predictors].prod(axis=1, keepdims=True)


class Curve(Term):
    def __init__(self, predictor: int, bends: Bends) -> None:
        super().__init__(CURVE, [predictor], bends.width)
        self._bends = bends

    def columns(self, rows: Rows) -> np.ndarray:
        return self._bends.at(rows.z[:, self.predictors[0]])


class Pair(Term):
    """An interaction: each of two predictors changes the other's slope."""

    def __init__(self, first: int, second: int) -> None:
        super().__init__(PAIR, [first, second], 1)

    def columns(self, rows: Rows) -> np.ndarray:
        return rows.z[:, self.predictors].prod(axis=1, keepdims=True)


class Variation(Term):
    """One scale of the variation of a predictor's slope; or with no predictor, of the intercept."""

    def __init__(self, kind: str, predictors: Sequence[int], pattern: Pattern) -> None:
        super().__init__(kind, predictors, pattern.width)
        self._pattern = pattern
        if predictors:  # it is in the model only once it has passed its test
            self.shape = min(SHAPE_IF_PRESENT, _SHAPE_PER_COLUMN * self.width)

    def columns(self, rows: Rows) -> np.ndarray:
        return rows.z[:, self.predictors].prod(axis=1, keepdims=True) * rows.pattern(self._pattern)


class GroupLevels(Term):
    """A level for each group in this column of the sites' groups."""

    def __init__(self, column: int, count: int) -> None:
        super().__init__(GROUP, [], count)
        self._column = column

    def columns(self, rows: Rows) -> np.ndarray:
        return (rows.sites.groups[:, [self._column]] == np.arange(self.width)).astype(float)

    def unseen(self, rows: Rows) -> np.ndarray:
        return rows.sites.groups[:, self._column] >= self.width


class PeriodLevels(Term):
    """A level for each period. They are not shrunk, so that no shared trend can pass for an effect."""

    def __init__(self, times: np.ndarray, cycle: Callable[[np.ndarray], np.ndarray] | None) -> None:
        """They leave to the intercept, and to the columns of any `cycle`, whatever those can give."""
        self.periods = Periods.of(times)
        super().__init__(PERIOD, [], len(self.periods), FLAT**0.5)
        taken = np.ones((self.width, 1))
        if cycle is not None and self.periods.are_exact:
            taken = np.column_stack([taken, cycle(self.periods.starts)])
        weighted = taken.T * np.bincount(self.periods.nearest(times))
        self._lines = np.eye(self.width) - product(
            taken, product(inverse_of(product(weighted, taken)), weighted)
        )

    def columns(self, rows: Rows) -> np.ndarray:
        return self._lines[self.periods.nearest(np.asarray(rows.sites.times))]


class Within(Term):
    """Another term, less its value at the unit's mean predictors, so that it compares rows within units."""

    def __init__(self, inner: Term) -> None:
        super().__init__(inner.kind, inner.predictors, inner.width, inner.known)
        self._inner, self.shape = inner, inner.shape

    def columns(self, rows: Rows) -> np.ndarray:
        return self._inner.columns(rows) - self._inner.columns(rows.at_means)


class Between(Term):
    """What goes with a unit's mean of a predictor (Mundlak 1978)."""

    def __init__(self, predictor: int, known: float) -> None:
        super().__init__(BETWEEN, [predictor], 1, known)

    def columns(self, rows: Rows) -> np.ndarray:
        return rows.means[:, self.predictors]


class Terms:
    """Terms side by side. A choice among them is a mask with one entry for each."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = tuple(terms)
        self.widths = np.array([each.width for each in terms], dtype=int)
        self.starts, self.width = np.cumsum(self.widths) - self.widths, int(self.widths.sum())
        self.shapes = np.array([each.shape for each in terms])
        self.estimated = self.where(lambda each: each.known is None)

    def __iter__(self) -> Iterator[Term]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def where(self, is_wanted: Callable[[Term], bool]) -> np.ndarray:
        return np.array([is_wanted(each) for each in self])

    def of_kind(self, *kinds: str) -> np.ndarray:
        return self.where(lambda each: each.kind in kinds)

    def about(self, topic: Topic) -> np.ndarray:
        return self.where(lambda each: each.topic == topic)

    def only(self, chosen: np.ndarray) -> Terms:
        return Terms([each for each, is_chosen in zip(self, chosen) if is_chosen])

    def positions(self, chosen: np.ndarray) -> np.ndarray:
        """The numbers of the chosen terms' columns."""
        return np.flatnonzero(np.repeat(chosen, self.widths))

    def columns(self, rows: Rows) -> np.ndarray:
        found = np.empty((len(rows), self.width))
        for term, start in zip(self, self.starts):
            found[:, start : start + term.width] = term.columns(rows)
        return found
