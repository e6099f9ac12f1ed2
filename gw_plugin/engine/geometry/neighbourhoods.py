"""Who is near whom, and by how much: the one implementation that every model uses."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..runtime.parallel import Runner
from .accuracy import Accuracy
from .kernels import KERNELS
from .space import TILE, Space, chunk_size, kd_order
from .tiles import Tile

# A row with less weight than this does not help a location to be fitted.
USEFUL_WEIGHT = 1e-6
# A layer of up to this many rows has so little to do that it makes only about four tasks.
_SMALL_LAYER = 4096
# Tiles in such a task, at most.
_LONGEST_CHUNK = 4


@dataclass(frozen=True)
class Measure:
    """Describes a distance other than the straight line. Without a `unit` of its own, it has the map's.

    `notes` are for the log. An `ellipse` is an angle and a stretch, of which so many were `searched`.
    """

    name: str
    unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ellipse: tuple[float, float] | None = None
    searched: int = 0


class Neighbourhoods(ABC):
    """A kernel around each target location. The targets are the data rows unless `at` moved them.

    Work goes chunk by chunk: a chunk is a run of targets in k-d order, one task for one thread. A subclass
    supplies the distances; `is_straight` says that they are those between the space's points.
    """

    is_straight = False

    def __init__(self, space: Space, kernel: str, adaptive: bool) -> None:
        self.space = space
        self.kernel = KERNELS[checks.choice(kernel, KERNELS, "kernel")]
        self.adaptive = bool(adaptive)
        self.targets = space.points
        self.order = space.order
        self.tile_size = TILE
        self.accuracy = Accuracy()
        self.floors: np.ndarray | None = None
        self.measure: Measure | None = None
        self.chunk_radii: np.ndarray | None = None
        self._radius2: np.ndarray | None = None

    def _but(self, **changes: Any) -> Neighbourhoods:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def at(self, coords: Any) -> Neighbourhoods:
        """The same kernel around other places."""
        targets = self.space.embed(coords)
        return self._but(targets=targets, order=kd_order(targets), _radius2=None, floors=None)

    def given(self, distance: Any) -> Neighbourhoods:
        """Ready to move `at` targets of which the caller has said so much about their distances."""
        raise InputError("The model's distances follow from the coordinates, so the targets take no others.")

    def with_radii(self, radius2: np.ndarray) -> Neighbourhoods:
        """For a second pass at one bandwidth: the squared radii that the first pass found."""
        return self._but(_radius2=radius2) if self.adaptive else self

    def with_floors(self, floors: np.ndarray) -> Neighbourhoods:
        """Each target's radius is at least its floor, whatever the bandwidth. Most floors are 0."""
        return self._but(floors=floors, _radius2=None)

    def with_chunk_radii(self, radius2: np.ndarray) -> Neighbourhoods:
        """For one chunk: (bandwidths, locations) squared radii to use in place of the bandwidths."""
        return self._but(chunk_radii=radius2)

    def allowing(self, short_cuts: Accuracy) -> Neighbourhoods:
        return self._but(accuracy=self.accuracy.loosened(short_cuts))

    def only(self, targets: np.ndarray, tile_size: int | None = None) -> Neighbourhoods:
        """Some of the targets, which must keep their order, in tiles of this size."""
        return self._but(order=targets, tile_size=tile_size or self.tile_size)

    def without_remote(self) -> Neighbourhoods:
        """For choosing a bandwidth, which one stray point must not dictate. Such rows remain data."""
        return self.only(self.order[~self.space.remote[self.order]]) if self.space.remote.any() else self

    def sample(self, count: int) -> Neighbourhoods:
        """About `count` of the targets, in small runs spread evenly over the map."""
        total = len(self.order)
        if count >= total:
            return self
        size = self.tile_size if count >= 32 * self.tile_size else self.tile_size // 4
        runs = count // size
        starts = ((np.arange(runs) + 0.5) * (total // size) / runs).astype(int) * size
        return self.only(self.order[(starts[:, None] + np.arange(size)).ravel()], size)

    def checked_bandwidth(self, bandwidth: float, fewest: int, what: str = "The bandwidth") -> float:
        if not (math.isfinite(bandwidth) and bandwidth > 0):
            raise InputError(
                f"{what} must be a positive number, not {bandwidth:g}. Leave it empty to search."
            )
        if not self.adaptive:
            return float(bandwidth)
        if bandwidth != int(bandwidth) or not fewest <= bandwidth <= len(self.space):
            raise InputError(
                f"{what} of {bandwidth:g} is impossible: an adaptive bandwidth is a whole number of "
                f"neighbours, here from {fewest} to the {len(self.space)} usable rows. Change it, "
                "leave it empty to search, or choose the fixed type if you meant a distance."
            )
        return int(bandwidth)

    def describe(self, bandwidth: float) -> str:
        if self.adaptive:
            return f"{bandwidth:,.0f} neighbours"
        size = f"{bandwidth:,.0f}" if bandwidth >= 1000 else f"{bandwidth:.4g}"
        return f"{size} {self.unit}"

    @property
    def unit(self) -> str:
        return (self.measure and self.measure.unit) or self.space.metric.unit

    @property
    def reach(self) -> float:
        """How many radii away a row can still count."""
        return self.kernel.reach(self.accuracy.negligible)

    def describe_kernel(self, bandwidth: float) -> str:
        return (
            f"{'adaptive' if self.adaptive else 'fixed'} "
            f"{self.kernel.name} kernel, {self.describe(bandwidth)}"
            + (f", by {self.measure.name}" if self.measure else "")
        )

    def scaled(self, bandwidth: float, area: float) -> float:
        """The bandwidth whose windows cover so many times the area."""
        if self.adaptive:
            return int(np.clip(round(bandwidth * area), 2, len(self.space)))
        return bandwidth * math.sqrt(area)

    def windows(self, bandwidth: float) -> np.ndarray | None:
        """Each target's own bandwidth, if any has a floor."""
        if self.floors is None:
            return None
        windows, wider = np.full(len(self.targets), float(bandwidth)), self.floors > 0
        windows[wider] = self.floors[wider]
        if self.adaptive:
            windows[wider] = self._rows_within(np.flatnonzero(wider), self.floors[wider])
        return windows

    def rows_inside(self, bandwidths: np.ndarray, stretch: float = 1.0) -> np.ndarray:
        """Roughly how many rows lie within so many radii of a target."""
        return bandwidths * stretch**2 if self.adaptive else self._typical_rows_within(bandwidths * stretch)

    def rows_reached(self, bandwidths: np.ndarray, stretch: float | None = None) -> np.ndarray:
        """Roughly how many rows a tile gathers at each bandwidth, for planning the work."""
        inside = self.rows_inside(bandwidths, stretch or self.reach)
        return np.minimum(len(self.space), (1.1 * np.sqrt(inside) + math.sqrt(1.6 * TILE)) ** 2)

    def chunks(self) -> list[np.ndarray]:
        # A sample of a large layer still has much to do at each location, so it keeps more tasks.
        is_small = len(self.space) <= _SMALL_LAYER
        tiles = math.ceil(len(self.space) / TILE / 4) if is_small else len(self.order) // TILE // 6
        size = max(chunk_size(len(self.order)), TILE * min(tiles, _LONGEST_CHUNK))
        return [self.order[start : start + size] for start in range(0, len(self.order), size)]

    def collect(
        self, runner: Runner, function: Callable[..., dict[str, np.ndarray]], *shared: Any
    ) -> dict[str, np.ndarray]:
        """Run `function(chunk, self, *shared)` on every chunk and join the arrays that it returns.

        They have the chunk's locations on their last axis, and come back with targets on the first.
        """
        chunks = self.chunks()
        joined: dict[str, np.ndarray] = {}
        for index, arrays in enumerate(runner.map(function, chunks, self, *shared)):
            for name, part in arrays.items():
                if name not in joined:
                    joined[name] = np.zeros((len(self.targets), *part.shape[:-1]), part.dtype)
                joined[name][chunks[index]] = np.moveaxis(part, -1, 0)
        return joined

    def known_radii(self, chunk: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
        """The (bandwidths, locations) squared radii, unless rows would have to be ranked to find them."""
        if self.chunk_radii is not None:
            return self.chunk_radii
        if self._radius2 is not None:
            return self._radius2[chunk][None]
        if self.adaptive:
            return None
        return np.square(widths, dtype=float)[:, None].repeat(len(chunk), axis=1)

    def squared_radii(self, chunk: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        """(bandwidths, locations)."""
        known = self.known_radii(chunk, bandwidths)
        if known is not None:
            return known
        boxcar = self._but(kernel=KERNELS["boxcar"])
        return np.hstack([tile.radius2 for tile in boxcar.tiles(chunk, bandwidths)])

    @abstractmethod
    def tiles(self, chunk: np.ndarray, bandwidths: Sequence[float] | np.ndarray) -> Iterator[Tile]:
        """The chunk's tiles, for bandwidths in rising order."""

    @property
    @abstractmethod
    def span(self) -> float:
        """The distance across the map."""

    @abstractmethod
    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        """From these targets, which need not be near each other, to their neighbour of this rank."""

    @abstractmethod
    def _rows_within(self, targets: np.ndarray, radii: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _typical_rows_within(self, distances: np.ndarray) -> np.ndarray: ...
