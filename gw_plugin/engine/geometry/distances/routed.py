"""Neighbourhoods for distances that no set of points can stand for, so that they have to be asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...runtime.parallel import checkpoint
from ..masked import Skips
from ..neighbourhoods import Measure, Neighbourhoods
from ..ranking import order_statistics
from ..space import TILE, Space
from ..tiles import Tile

# So many targets show how distances are spread, for planning a search.
_PROBES = 16
# A limit that holds too few rows grows by a factor in this range.
_GROWTH = (1.2, 4.0)
_MARGIN = 1 + 1e-9
# A part of the map with fewer rows than this is named as too small for a local fit.
_FEW_ROWS = 10


@dataclass(frozen=True, eq=False)
class Block:
    """(targets, rows) `distances`, which hold every row within the `limit`, and are infinite for no way.

    The `rows` are in the order of their distance from the `nearest` target.
    """

    rows: np.ndarray
    distances: np.ndarray
    nearest: np.ndarray
    limit: float

    @classmethod
    def of(cls, rows: np.ndarray, distances: np.ndarray, limit: float) -> Block:
        if not rows.size:  # a tile always has a row, if only one that weighs nothing
            rows, distances = np.zeros(1, int), np.full((len(distances), 1), np.inf)
        nearest = distances.min(axis=0)
        order = nearest.argsort(kind="stable")[: max(1, int(np.isfinite(nearest).sum()))]
        return cls(rows[order], distances.take(order, axis=1), nearest[order], limit)


class Routes(ABC):
    """The distances from some targets to the data's rows. `reachable` counts each target's finite ones."""

    reachable: np.ndarray

    @abstractmethod
    def block(self, targets: np.ndarray, limit: float) -> Block: ...

    def rough_block(self, targets: np.ndarray, limit: float, exact_rows: int) -> Block:
        """For screening. Beyond so many rows, these neighbouring targets may be given the same distances."""
        return self.block(targets, limit)

    @abstractmethod
    def first_limit(self, targets: np.ndarray, count: int) -> float:
        """A guess at the distance within which these targets have so many rows."""

    @abstractmethod
    def towards(self, coords: np.ndarray, distance: Any) -> Routes:
        """From other places. `distance` is what the caller has said of them, if anything."""


def rows_around(tree: Any, points: np.ndarray, chord: float) -> np.ndarray:
    """The tree's points, in rising order, among which are all within this chord of any of these."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    radius = (chord + np.linalg.norm(points - centre, axis=1).max()) * _MARGIN
    if radius > np.linalg.norm(tree.maxes - tree.mins) / 4:
        return np.flatnonzero(np.linalg.norm(tree.data - centre, axis=1) <= radius)
    return np.array(tree.query_ball_point(centre, radius, return_sorted=True), dtype=int)


def straight_limit(space: Space, points: np.ndarray, count: int) -> float:
    """The straight distance within which a few of these points have so many rows."""
    some = points[:: max(1, len(points) // 4)]
    return float(space.metric.to_distance(space.tree.query(some, k=[min(count, len(space))])[0].max()))


def small_parts(reachable: np.ndarray, why: str) -> tuple[str, ...]:
    """A warning about the rows that can reach hardly any others."""
    count = int(np.sum(reachable < _FEW_ROWS))
    line = f"{count:,} row(s) {why} fewer than {_FEW_ROWS} rows, which may be too few for a local result."
    return (line,) * bool(count)


class Routed(Neighbourhoods):
    """An adaptive window that cannot reach its count of rows stops at the furthest that it can reach."""

    def __init__(self, space: Space, kernel: str, adaptive: bool, routes: Routes, measure: Measure) -> None:
        super().__init__(space, kernel, adaptive)
        self.routes, self.measure, self._own_routes = routes, measure, routes
        self._of_targets: Any = None
        self._skips: tuple[np.ndarray, Skips] | None = None
        self._probed: list[np.ndarray] = []

    def given(self, distance: Any) -> Neighbourhoods:
        return self._but(_of_targets=distance)

    def at(self, coords: Any) -> Neighbourhoods:
        routes = self._own_routes.towards(self.space.metric.checked(coords), self._of_targets)
        if len(routes.reachable) != len(coords):
            raise InputError(
                f"The targets' distance is for {len(routes.reachable):,} rows, not {len(coords):,}."
            )
        return super().at(coords)._but(routes=routes)

    def skipping(self, keys: np.ndarray, skips: Skips) -> Neighbourhoods:
        return self._but(_skips=(keys, skips), _radius2=None, floors=None)

    @property
    def _typical(self) -> np.ndarray:
        """The finite distances from a few rows, in rising order."""
        if not self._probed:
            probes = self.space.order[:: -(-len(self.space) // _PROBES)]
            distances = self._own_routes.block(probes, math.inf).distances
            self._probed.append(np.sort(distances[np.isfinite(distances)]))
        return self._probed[0]

    @property
    def span(self) -> float:
        return float(self._typical[-1]) or 1.0

    def _typical_rows_within(self, distances: np.ndarray) -> np.ndarray:
        return self._typical.searchsorted(distances) / min(_PROBES, len(self.space))

    def _block(self, targets: np.ndarray, limit: float) -> Block:
        if (exact_rows := self.accuracy.own_radii * self.tile_size) < len(self.space):
            return self.routes.rough_block(targets, limit, int(exact_rows))
        return self.routes.block(targets, limit)

    def _visible(self, targets: np.ndarray, block: Block) -> np.ndarray:
        if self._skips is None:
            return block.distances
        keys, skips = self._skips
        return np.where(skips(keys[block.rows], keys[targets, None]), np.inf, block.distances)

    def _ranked(self, targets: np.ndarray, counts: np.ndarray) -> tuple[Block, np.ndarray]:
        """A block that holds each target's nearest rows, and the (counts, targets) distances to the last."""
        limit, most = self.routes.first_limit(targets, int(counts[-1])), counts[-1]
        while True:
            checkpoint()
            block = self._block(targets, limit)
            distances = self._visible(targets, block)
            found = np.sum(distances <= min(block.limit, 1e300), axis=1)
            short = (found < most) & (
                np.sum(block.distances <= block.limit, axis=1) < self.routes.reachable[targets]
            )
            if not short.any() or math.isinf(block.limit):
                break
            growth = np.clip(1.1 * math.sqrt(most / max(found[short].min(), 1)), *_GROWTH)
            limit = block.limit * growth or self.span / len(self.space)
        radii = order_statistics(distances, np.unique(np.minimum(counts, distances.shape[1])) - 1)
        radii = radii[np.unique(np.minimum(counts, distances.shape[1]), return_inverse=True)[1]]
        if np.isinf(radii).any():
            radii = np.minimum(radii, np.where(np.isfinite(distances), distances, 0).max(axis=1))
        return block, radii

    def _in_tiles(self, targets: np.ndarray) -> list[np.ndarray]:
        """Positions among these targets, in runs that are near each other."""
        rank = np.zeros(len(self.targets), int)
        rank[self.order] = np.arange(len(self.order))
        order = rank[targets].argsort(kind="stable")
        return [order[start : start + TILE] for start in range(0, len(order), TILE)]

    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        distances = np.empty(len(targets))
        for tile in self._in_tiles(targets):
            distances[tile] = self._ranked(targets[tile], np.array([min(rank, len(self.space))]))[1][0]
        return distances

    def _rows_within(self, targets: np.ndarray, radii: np.ndarray) -> np.ndarray:
        counts = np.empty(len(targets))
        for tile in self._in_tiles(targets):
            block = self.routes.block(targets[tile], radii[tile].max())
            counts[tile] = np.sum(block.distances <= radii[tile, None], axis=1)
        return counts

    def tiles(self, chunk: np.ndarray, bandwidths: Sequence[float] | np.ndarray) -> Iterator[Tile]:
        widths, stretch = np.asarray(bandwidths), self.reach * _MARGIN
        known = self.known_radii(chunk, widths)
        size = min(self.tile_size, TILE)
        for start in range(0, len(chunk), size):
            checkpoint()
            targets = chunk[start : start + size]
            span, block = slice(start, start + len(targets)), None
            if known is None:
                block, radii = self._ranked(targets, widths.astype(int))
            radius2 = np.square(radii) if known is None else known[:, span]
            if self.floors is not None:
                radius2 = np.maximum(radius2, self.floors[targets] ** 2)
            extents = np.maximum.accumulate(np.sqrt(radius2.max(axis=1))) * stretch
            if block is None or block.limit < extents[-1]:
                block = self._block(targets, extents[-1])
            reach = np.maximum(1, block.nearest.searchsorted(extents, "right"))
            distance2 = np.square(self._visible(targets, block)[:, : reach[-1]])
            yield Tile(self.kernel, targets, span, block.rows[: reach[-1]], distance2, radius2, reach)
