"""The parts of the errors. Each knows its correlation between any rows, and has one variance to estimate.

No range is searched. Fields of several fixed ranges add up to whatever range the data have.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .scoring import SHAPE, SHAPE_IF_PRESENT
from .sites import Sites
from .vecchia import distances, gather

# What a component counts as, when the errors are described.
NOISE, SPATIAL, LEVEL, DRIFT, TIME = "noise", "spatial", "level", "drift", "time"
# The ranges of the fields, in extents of the map. One that is under half the rows' spacing is left out.
_RANGES = (0.35, 0.06, 0.01)
# That of the neighbours' field, in local spacings,
_NEIGHBOURS_RANGE = 0.6
# and of the fields that change with time, in extents.
_CHANGING_RANGE = 0.15
# Times over which errors fade, as shares of the data's span: at once, gradually, and as slowly as a trend.
_BRIEF, _GRADUAL, _LASTING = 0.03, 0.4, 0.7
# Keeps exponentials clear of subnormal numbers, even in single precision.
_FURTHEST = 30.0


def _decay(distance: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(distance, _FURTHEST))


class Patch:
    """The geometry of some blocks of rows. Its arrays are (blocks, members, members)."""

    def __init__(self, sites: Sites, members: np.ndarray) -> None:
        self.sites, self.members = sites, members

    @cached_property
    def distance(self) -> np.ndarray:
        return distances(self.sites.on_map, self.members)

    @cached_property
    def lag(self) -> np.ndarray:
        return distances(np.asarray(self.sites.times)[:, None], self.members)

    def same(self, labels: np.ndarray) -> np.ndarray:
        slots = np.arange(self.members.shape[1])
        own = np.where(self.members < len(self.sites), gather(labels, self.members), -1 - slots)
        return own[:, :, None] == own[:, None, :]


class Component(ABC):
    role: str

    @property
    def shape(self) -> float:
        """Of its variance's prior."""
        return SHAPE

    @abstractmethod
    def correlation(self, patch: Patch) -> np.ndarray: ...

    def reach(self, sites: Sites) -> float:
        """The distance at which the correlation has fallen to about 5%."""
        return 0.0


@dataclass(frozen=True)
class Noise(Component):
    """What a row shares with no other. If it is `weighted`, a row's weight divides its variance."""

    weighted: bool
    role = NOISE

    @property
    def shape(self) -> float:
        """No measurement is free of noise."""
        return SHAPE_IF_PRESENT if self.weighted else SHAPE

    def sizes(self, sites: Sites) -> np.ndarray:
        return 1 / sites.weight if self.weighted else np.ones(len(sites))

    def correlation(self, patch: Patch) -> np.ndarray:
        sizes = gather(self.sizes(patch.sites), patch.members, 1.0)
        return sizes[:, :, None] * np.eye(sizes.shape[1])


@dataclass(frozen=True)
class Field(Component):
    """Exponential in distance on the map."""

    range: float
    role = SPATIAL

    def correlation(self, patch: Patch) -> np.ndarray:
        return _decay(patch.distance / self.range)

    def reach(self, sites: Sites) -> float:
        return 3 * self.range


@dataclass(frozen=True)
class NeighboursField(Component):
    """Matérn's of smoothness 3/2 in local spacings, as an autoregression among neighbours roughly gives.

    Paciorek and Schervish (2006) give the factor that keeps it valid where the spacing changes.
    """

    range: float
    role = SPATIAL

    def correlation(self, patch: Patch) -> np.ndarray:
        spacing = gather(patch.sites.spacing, patch.members, 1.0)
        halves = spacing**2 / 2
        inverse = 1 / (halves[:, :, None] + halves[:, None, :])
        overlap = spacing[:, :, None] * spacing[:, None, :] * inverse
        if patch.sites.on_map.shape[1] > 2:
            overlap *= np.sqrt(overlap)
        scaled = np.minimum(patch.distance * np.sqrt(inverse) / self.range, _FURTHEST)
        return overlap * (1 + scaled) * np.exp(-scaled)

    def reach(self, sites: Sites) -> float:
        return 4.7 * self.range * float(np.median(sites.spacing))


@dataclass(frozen=True)
class Level(Component):
    """What the rows of a unit have in common, or those of a group in this column of the sites' groups."""

    column: int | None = None
    role = LEVEL

    def labels(self, sites: Sites) -> np.ndarray:
        return sites.unit if self.column is None else sites.groups[:, self.column]

    def correlation(self, patch: Patch) -> np.ndarray:
        return patch.same(self.labels(patch.sites)).astype(float)


@dataclass(frozen=True)
class Fading(Component):
    """Another component that is renewed over time; or without one, what moves the whole map at once."""

    inner: Component | None
    span: float
    role: str
    smooth: bool = False

    def correlation(self, patch: Patch) -> np.ndarray:
        lag = patch.lag / self.span
        fading = _decay(lag**2 / 2 if self.smooth else lag)
        return fading if self.inner is None else fading * self.inner.correlation(patch)

    def reach(self, sites: Sites) -> float:
        return 0.0 if self.inner is None else self.inner.reach(sites)


def fields(sites: Sites) -> list[Component]:
    """What neighbours may share, whatever the time."""
    shortest = min(np.median(sites.spacing) / 2, _RANGES[1])
    return [*(Field(each) for each in _RANGES if each >= shortest), NeighboursField(_NEIGHBOURS_RANGE)]


def changes(*, has_units: bool, has_shocks: bool) -> list[Component]:
    """What may change with time. If the mean `has_shocks`, it already has a level for every time."""
    sharers = [(Field(_CHANGING_RANGE), SPATIAL), *[(Level(), DRIFT)] * has_units]
    found: list[Component] = [Fading(None, _GRADUAL / 4, TIME)] * (not has_shocks)
    found.append(Fading(Field(_CHANGING_RANGE), _BRIEF, SPATIAL))
    for inner, role in sharers:
        found += [Fading(inner, _GRADUAL, role), Fading(inner, _LASTING, role, smooth=True)]
    return found
