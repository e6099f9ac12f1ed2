"""Who is near whom, and by how much: the one implementation that every model uses."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..base import checks
from ..base.errors import InputError
from ..runtime.parallel import Runner, checkpoint
from .far_field import FarField
from .kernels import KERNELS
from .metric import Plane
from .ranking import order_statistics
from .rings import LARGEST_BLOCK, MARGIN, Stack, stacks
from .space import TILE, Space, chunk_size, kd_order
from .tiles import Tile
from .wide import BisquareSums, TailSums

# Weights below this are left out. Solves refuse pivots under 1e-9, so results move by under 1e-8.
NEGLIGIBLE = 1e-17
# A row with less weight than this does not help a location to be fitted.
USEFUL_WEIGHT = 1e-6
# On a layer of more rows than the first, windows that reach as many as the second are summed by `wide`.
_WIDE_LAYER, WIDE_WINDOW = 10_000, 8000
# Faint tails are not used on values above the first, and are cut at the second over the largest value.
_WILDEST_VALUE, _FAINTEST_TERM = 1e6, 1e-9
# Long chunks make four tasks of a layer of up to so many rows, unless each would have more tiles than this.
_SMALL_LAYER, _LONGEST_CHUNK = 4096, 4
# Bandwidths within this ratio share their rows there.
_TAILS_TOGETHER = 3


def _distances_from(centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cdist(centre[None], points)[0]


def _centre(points: np.ndarray) -> np.ndarray:
    return (points.min(axis=0) + points.max(axis=0)) / 2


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


class Neighbourhoods:
    """A kernel around each target location. The targets are the data rows unless `at` moved them.

    Work goes chunk by chunk: a chunk is a run of targets in k-d order, one task for one thread.
    """

    def __init__(self, space: Space, kernel: str, adaptive: bool) -> None:
        self.space = space
        self.kernel = KERNELS[checks.choice(kernel, KERNELS, "kernel")]
        self.adaptive = bool(adaptive)
        self.targets = space.points
        self.order = space.order
        self.tile_size = TILE
        self.negligible = NEGLIGIBLE
        self.floors: np.ndarray | None = None
        self.measure: Measure | None = None
        self._exact_up_to = len(space)
        self._faint = 0.0
        self._far_field = FarField(space)
        self._single = False
        self._long_chunks = False
        self._radius2: np.ndarray | None = None
        self._chunk_radius2: np.ndarray | None = None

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

    def with_kernel(self, kernel: str) -> Neighbourhoods:
        return self._but(kernel=KERNELS[kernel])

    def with_radii(self, radius2: np.ndarray) -> Neighbourhoods:
        """For a second pass at one bandwidth: the squared radii that the first pass found."""
        return self._but(_radius2=radius2) if self.adaptive else self

    def with_floors(self, floors: np.ndarray) -> Neighbourhoods:
        """Each target's radius is at least its floor, whatever the bandwidth. Most floors are 0."""
        return self._but(floors=floors, _radius2=None)

    def with_chunk_radii(self, radius2: np.ndarray) -> Neighbourhoods:
        """For one chunk: (bandwidths, locations) squared radii to use in place of the bandwidths."""
        return self._but(_chunk_radius2=radius2)

    def rough(self) -> Neighbourhoods:
        """For screening: where a neighbourhood dwarfs its tile, all members share the centre's radius."""
        return self._but(_exact_up_to=24 * self.tile_size)

    def without_remote(self) -> Neighbourhoods:
        """For choosing a bandwidth, which one stray point must not dictate. Such rows remain data."""
        return (
            self._but(order=self.order[~self.space.remote[self.order]]) if self.space.remote.any() else self
        )

    def only(self, targets: np.ndarray) -> Neighbourhoods:
        """Some of the targets, which must keep their order."""
        return self._but(order=targets)

    def with_large_tiles(self) -> Neighbourhoods:
        """For passes whose time goes more on calls than on weights: larger tiles make fewer calls."""
        return self._but(tile_size=2 * TILE)

    def with_long_chunks(self) -> Neighbourhoods:
        """For passes with little work at each location: where they are few, longer chunks make
        fewer calls.
        """
        return self._but(_long_chunks=True)

    def in_single_precision(self) -> Neighbourhoods:
        """`sums` may then be off by a few parts in 1e7 of their terms' sizes, or be lost to overflow."""
        return self._but(_single=self.kernel.name != "boxcar")

    def coarse(self, negligible: float = 1e-9) -> Neighbourhoods:
        """Cut sooner: exact enough to rank bandwidths."""
        return self._but(negligible=negligible)

    def with_faint_tails(self, below: float = 1e-3) -> Neighbourhoods:
        """On a large layer, `sums` may take smaller weights in single precision, and cut the tail sooner.

        By default that moves a sum by about 1e-9 of the total weight, so it needs well-conditioned systems.
        """
        return self._but(_faint=below)

    def sample(self, count: int) -> Neighbourhoods:
        """About `count` of the targets, in small runs spread evenly over the map."""
        total = len(self.order)
        if count >= total:
            return self
        size = self.tile_size if count >= 32 * self.tile_size else self.tile_size // 4
        runs = count // size
        starts = ((np.arange(runs) + 0.5) * (total // size) / runs).astype(int) * size
        return self._but(order=self.order[(starts[:, None] + np.arange(size)).ravel()], tile_size=size)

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
    def span(self) -> float:
        """The distance across the map."""
        space = self.space
        return float(space.metric.to_distance(np.linalg.norm(np.ptp(space.points[~space.remote], axis=0))))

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

    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        """From these targets to their neighbour of this rank."""
        chords = self.space.tree.query(self.targets[targets], k=[min(rank, len(self.space))])[0][:, 0]
        return self.space.metric.to_distance(chords)

    def windows(self, bandwidth: float) -> np.ndarray | None:
        """Each target's own bandwidth, if any has a floor."""
        if self.floors is None:
            return None
        windows, wider = np.full(len(self.targets), float(bandwidth)), self.floors > 0
        windows[wider] = self.floors[wider]
        if self.adaptive:
            windows[wider] = self._rows_within(np.flatnonzero(wider), self.floors[wider])
        return windows

    def _rows_within(self, targets: np.ndarray, radii: np.ndarray) -> np.ndarray:
        chords = self.space.metric.to_chord(radii)
        return np.asarray(self.space.tree.query_ball_point(self.targets[targets], chords, return_length=True))

    def rows_inside(self, bandwidths: np.ndarray, stretch: float = 1.0) -> np.ndarray:
        """Roughly how many rows lie within so many radii of a target."""
        if self.adaptive:
            return bandwidths * stretch**2
        return self.space.rows_within(self.space.metric.to_chord(bandwidths * stretch))

    def rows_reached(self, bandwidths: np.ndarray) -> np.ndarray:
        """Roughly how many rows a tile gathers at each bandwidth, for planning the work."""
        inside = self.rows_inside(bandwidths, self.kernel.reach(self.negligible))
        return np.minimum(len(self.space), (1.1 * np.sqrt(inside) + math.sqrt(1.6 * TILE)) ** 2)

    def chunks(self) -> list[np.ndarray]:
        size = chunk_size(len(self.order))
        if self._long_chunks:
            # A sample of a large layer still has much to do at each location, so it keeps more tasks.
            is_small = len(self.space) <= _SMALL_LAYER
            tiles = math.ceil(len(self.space) / TILE / 4) if is_small else len(self.order) // TILE // 6
            size = max(size, TILE * min(tiles, _LONGEST_CHUNK))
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

    def sums(
        self,
        chunk: np.ndarray,
        bandwidths: Sequence[float] | np.ndarray,
        values: np.ndarray,
        powers: tuple[float, ...] = (1,),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σ w^power × value as (powers, q, bandwidths, locations), and the squared radii."""
        totals = np.empty((len(powers), len(bandwidths), len(chunk), values.shape[1]))
        radius2 = np.empty((len(bandwidths), len(chunk)))
        widths = np.asarray(bandwidths)
        narrower = int(widths.searchsorted(widths[-1] / _TAILS_TOGETHER))
        if narrower and self._chunk_radius2 is None and self.has_faint_tails(chunk, widths[-1:]):
            parts = [self.sums(chunk, part, values, powers) for part in np.split(widths, [narrower])]
            return np.concatenate([part[0] for part in parts], axis=2), np.vstack([part[1] for part in parts])
        if self._has_wide_polynomials(chunk, widths, powers):
            known = self._known_radii(chunk, widths)
            totals[:, 0], radius2[0] = BisquareSums(self.space.points, values, powers)(
                self.targets[chunk], None if known is None else known[0], int(widths[0])
            )
        elif self.has_faint_tails(chunk, widths) and (largest := np.abs(values).max()) < _WILDEST_VALUE:
            radius2 = self.squared_radii(chunk, widths)
            cut = max(self.negligible, _FAINTEST_TERM / max(largest, 100))
            totals = self._tail_sums(chunk, radius2, values, powers, cut)
        else:
            for tile in self.tiles(chunk, widths):
                radius2[:, tile.span] = tile.radius2
                totals[:, :, tile.span] = (tile.in_single_precision() if self._single else tile).sums(
                    values, powers
                )
        return np.ascontiguousarray(np.moveaxis(totals, -1, 1)), radius2

    def _is_wide(self, chunk: np.ndarray, widths: np.ndarray) -> bool:
        """Whether even the narrowest window reaches many thousand rows. A subclass has its own distances."""
        if type(self) is not Neighbourhoods or len(self.space) <= _WIDE_LAYER:
            return False
        stretch = self.kernel.reach(self.negligible)
        if self.adaptive:
            return bool(widths[0] * stretch**2 >= WIDE_WINDOW)
        reach = self.space.metric.to_chord(widths[0] * stretch)
        inside = self.space.tree.query_ball_point(self.targets[chunk[0]], reach, return_length=True)
        return bool(inside >= WIDE_WINDOW)

    @property
    def is_polynomial(self) -> bool:
        """Whether, inside the radius, a weight is a polynomial in the coordinates."""
        return self.kernel.name == "bisquare" and isinstance(self.space.metric, Plane) and self.floors is None

    def _has_wide_polynomials(self, chunk: np.ndarray, widths: np.ndarray, powers: tuple[float, ...]) -> bool:
        return (
            self.kernel.name == "bisquare"
            and isinstance(self.space.metric, Plane)
            and len(widths) == 1
            and set(powers) <= {1, 2}
            and (self.floors is None or not self.floors[chunk].any())
            and self._is_wide(chunk, widths)
        )

    def has_faint_tails(self, chunk: np.ndarray, widths: np.ndarray) -> bool:
        """Whether `sums` may take that short cut here."""
        return bool(
            self._faint and self.kernel.decay_power and self.floors is None and self._is_wide(chunk, widths)
        )

    def allows_faint_tails(self, bandwidth: float) -> bool:
        """Whether a fit at this bandwidth may take that short cut anywhere."""
        quick, widths = self.with_faint_tails(), np.array([bandwidth])
        return any(quick.has_faint_tails(chunk, widths) for chunk in self.chunks())

    def _tail_sums(
        self,
        chunk: np.ndarray,
        radius2: np.ndarray,
        values: np.ndarray,
        powers: tuple[float, ...],
        cut: float,
    ) -> np.ndarray:
        targets, kernel, metric = self.targets[chunk], self.kernel, self.space.metric
        spans = [slice(start, start + self.tile_size) for start in range(0, len(chunk), self.tile_size)]
        tiles = [(targets[span], radius2[:, span], powers) for span in spans]
        if isinstance(metric, Plane):
            sources: Iterator[tuple[np.ndarray, np.ndarray]] = (
                self._far_field.around(*tile, kernel, values, cut) for tile in tiles
            )
        else:
            limits = self.coarse(cut)._extent(np.sqrt(radius2[-1]), np.zeros(len(chunk)))
            pool = self._pool(targets, limits)
            sources = itertools.repeat((self.space.points[pool], values[pool]))
        sums = [
            TailSums(kernel, metric, *each, self._faint, cut)(*tile) for each, tile in zip(sources, tiles)
        ]
        return np.concatenate(sums, axis=2)

    def squared_radii(self, chunk: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        """(bandwidths, locations)."""
        known = self._known_radii(chunk, bandwidths)
        if known is not None:
            return known
        return np.hstack([tile.radius2 for tile in self.with_kernel("boxcar").tiles(chunk, bandwidths)])

    def squared_radii_of(self, targets: np.ndarray, bandwidth: float) -> np.ndarray:
        """For a few targets, which need not be near each other."""
        if self.adaptive:
            radii = self.space.metric.to_distance(self._kth_distance(self.targets[targets], int(bandwidth)))
        else:
            radii = np.full(len(targets), float(bandwidth))
        return np.square(radii if self.floors is None else np.maximum(radii, self.floors[targets]))

    def tiles(self, chunk: np.ndarray, bandwidths: Sequence[float] | np.ndarray) -> Iterator[Tile]:
        """The chunk's tiles, for bandwidths in rising order."""
        widths = np.asarray(bandwidths)
        points = self.targets[chunk]
        starts = np.arange(0, len(chunk), self.tile_size)
        centres = (np.minimum.reduceat(points, starts) + np.maximum.reduceat(points, starts)) / 2
        offsets = np.linalg.norm(points - centres.repeat(self.tile_size, axis=0)[: len(chunk)], axis=1)
        known = self._known_radii(chunk, widths)
        if known is None:
            # No location's k-th neighbour is further than the centre's, plus the step between them.
            nearest = self._kth_distance(centres, int(widths[-1])).repeat(self.tile_size)
            radii = self.space.metric.to_distance(nearest[: len(chunk)] + offsets)
        else:
            radii = np.sqrt(known[-1])
        if self.floors is not None:
            radii = np.maximum(radii, self.floors[chunk])
        limits = np.maximum.reduceat(self._extent(radii, offsets), starts)
        pool = self._pool(centres, limits)
        for stack in stacks(points, offsets, centres, limits, pool, self.space.points[pool], self.tile_size):
            yield from self._tiles(
                stack, chunk[stack.span], widths, None if known is None else known[:, stack.span]
            )

    def _known_radii(self, chunk: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
        if self._chunk_radius2 is not None:
            return self._chunk_radius2
        if self._radius2 is not None:
            return self._radius2[chunk][None]
        if self.adaptive:
            return None
        return np.square(widths, dtype=float)[:, None].repeat(len(chunk), axis=1)

    def _kth_distance(self, centres: np.ndarray, count: int) -> np.ndarray:
        if count * 20 < len(self.space):
            return self.space.tree.query(centres, k=[count])[0][:, 0]
        step, found = max(1, LARGEST_BLOCK // 16 // len(self.space)), []
        for start in range(0, len(centres), step):
            checkpoint()
            chord2 = cdist(centres[start : start + step], self.space.points, "sqeuclidean")
            found.append(order_statistics(chord2, np.array([count - 1]))[0])
        return np.sqrt(np.concatenate(found))

    def _extent(self, radii: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """How far from its tile's centre each location's weights can reach."""
        return (self.space.metric.to_chord(radii * self.kernel.reach(self.negligible)) + offsets) * MARGIN

    def _pool(self, centres: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Rows that include all those within reach of any tile. Never empty."""
        middle = _centre(centres)
        radius = (_distances_from(middle, centres) + limits).max() * MARGIN
        if radius > 0.25 * self.space.diagonal:
            return self.space.order
        return np.array(self.space.tree.query_ball_point(middle, radius, return_sorted=False) or [0])

    def _tiles(
        self, stack: Stack, locations: np.ndarray, widths: np.ndarray, radius2: np.ndarray | None
    ) -> Iterator[Tile]:
        shape, metric = stack.offsets.shape, self.space.metric
        longest = stack.apart[:, -1].max() + stack.offsets.max()
        chord2, locations = np.empty((*shape, 0)), locations.reshape(shape)
        if radius2 is None:
            counts = widths.astype(int)
            kth = np.square(stack.apart[:, counts - 1]).T[..., None].repeat(shape[1], axis=2)
            if exact := counts.searchsorted(self._exact_up_to, "right"):
                chord2, kth[:exact] = stack.neighbour_radii(counts[:exact])
            radius2 = metric.to_squared_distance(kth, longest)
        radius2 = radius2.reshape(-1, *shape)
        if self.floors is not None:
            radius2 = np.maximum(radius2, self.floors[locations] ** 2)
        extents = np.maximum.accumulate(self._extent(np.sqrt(radius2), stack.offsets).max(axis=2))
        for index, block in enumerate(chord2):
            checkpoint()
            reach = np.maximum(1, stack.apart[index].searchsorted(extents[:, index], "right"))
            count, start = reach[-1], stack.start + index * shape[1]
            if block.shape[1] < count:
                block = cdist(stack.points[index], stack.row_points[index, :count], "sqeuclidean")
            yield Tile(
                self.kernel,
                locations[index],
                slice(start, start + shape[1]),
                stack.rows[index, :count],
                metric.to_squared_distance(block[:, :count], longest),
                radius2[:, index],
                reach,
            )
