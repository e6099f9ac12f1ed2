"""Distance or travel time along lines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...base import checks
from ...base.errors import InputError
from ..metric import Metric
from ..neighbourhoods import Measure, Neighbourhoods
from ..space import Space
from .distance import Distance
from .graph import Graph, Segments, bypassing
from .routed import Block, Routed, Routes, rows_around, small_parts, straight_limit

MOST_SEGMENTS = 5_000_000
# By default, a loose end is joined to a line within this share of the median line's length.
_TOLERANCE = 0.01
# Paths are about this much longer than straight lines.
_DETOUR = 1.35
# Distances kept for later passes of a search, at 8 bytes each.
_MOST_KEPT = 60_000_000
# Distances found in one step, for all the nodes within reach.
_MOST_AT_ONCE = 8_000_000
# A row is far from the network if the gap is this share of the data's diagonal.
_FAR = 0.05


@dataclass(frozen=True, eq=False)
class _Roads:
    """A graph with what searching it takes. `costs` may bypass the nodes at which no path starts or ends."""

    graph: Graph
    space: Space
    costs: sparse.csr_matrix

    @cached_property
    def used(self) -> np.ndarray:
        return np.union1d(np.flatnonzero(np.diff(self.costs.indptr)), self.graph.rows)

    @cached_property
    def nodes(self) -> cKDTree:
        return cKDTree(self.graph.nodes[self.used])

    @cached_property
    def piece(self) -> np.ndarray:
        """Each node's connected part."""
        return np.asarray(csgraph.connected_components(self.graph.costs, directed=False)[1])

    @cached_property
    def paces(self) -> tuple[float, float]:
        """The least, and the usual."""
        return float(self.graph.segments.pace.min()), float(np.median(self.graph.segments.pace))


@dataclass(eq=False)
class _Paths(Routes):
    """Each target lies between two `nodes`, at these `costs` from them. Both arrays are (targets, 2)."""

    roads: _Roads
    points: np.ndarray
    nodes: np.ndarray
    costs: np.ndarray
    _kept: dict[bytes, Block] = field(default_factory=dict)
    _cells: int = 0

    def __post_init__(self) -> None:
        piece = self.roads.piece
        self.reachable = np.bincount(piece[self.roads.graph.rows], minlength=piece.max() + 1)[
            piece[self.nodes[:, 0]]
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A worker finds paths faster than it could receive them."""
        return {**vars(self), "_kept": {}, "_cells": 0}

    def _search(self, targets: np.ndarray, limit: float) -> Block:
        """No path is shorter than the straight line, so only the nodes within that need to be searched."""
        roads, graph = self.roads, self.roads.graph
        sources, source = np.unique(self.nodes[targets], return_inverse=True)
        chord = roads.space.metric.to_chord(limit / roads.paces[0])
        near = np.union1d(roads.used[rows_around(roads.nodes, graph.nodes[sources], chord)], sources)
        number = np.full(len(graph.nodes), -1)
        number[near] = np.arange(len(near))
        rows, costs = np.flatnonzero(number[graph.rows] >= 0), roads.costs[near][:, near]
        parts = np.array_split(number[sources], -(-len(sources) * len(near) // _MOST_AT_ONCE))
        found = np.vstack(
            [
                csgraph.dijkstra(costs, indices=part, limit=limit)[:, number[graph.rows[rows]]]
                for part in parts
                if part.size
            ]
        )
        source, first = source.reshape(-1, 2), self.costs[targets]
        distances = found[source[:, 0]]
        if (source[:, 0] != source[:, 1]).any():
            distances = np.minimum(distances + first[:, :1], found[source[:, 1]] + first[:, 1:])
        return Block.of(rows, distances, limit)

    def block(self, targets: np.ndarray, limit: float) -> Block:
        key = targets.tobytes()
        kept = self._kept.get(key)
        if kept is not None and kept.limit >= limit:
            return kept
        block = self._search(targets, limit)
        cells = self._cells + block.distances.size - (kept.distances.size if kept else 0)
        if cells <= _MOST_KEPT:
            self._kept[key], self._cells = block, cells
        return block

    def rough_block(self, targets: np.ndarray, limit: float, exact_rows: int) -> Block:
        # Always searched afresh, since what happens to be kept must not change an approximation.
        exact = self._usual_limit(targets, exact_rows)
        if limit <= exact or np.ptp(self.roads.piece[self.nodes[targets, 0]]):
            return self._search(targets, limit)
        near, far = self._search(targets, exact), self._search(targets[len(targets) // 2, None], limit)
        rows = np.union1d(near.rows, far.rows)
        distances = np.full((len(targets), len(rows)), np.inf)
        distances[:, rows.searchsorted(far.rows)] = np.maximum(far.distances, near.limit)
        own = rows.searchsorted(near.rows)
        distances[:, own] = np.minimum(distances[:, own], near.distances)
        return Block.of(rows, distances, limit)

    def _usual_limit(self, targets: np.ndarray, count: int) -> float:
        return _DETOUR * self.roads.paces[1] * straight_limit(self.roads.space, self.points[targets], count)

    def first_limit(self, targets: np.ndarray, count: int) -> float:
        kept = self._kept.get(targets.tobytes())
        return kept.limit if kept and len(kept.rows) >= count else self._usual_limit(targets, count)

    def towards(self, coords: np.ndarray, distance: Any) -> Routes:
        if distance is not None:
            raise InputError(
                "The targets join the model's own network, so they take no distance of their own."
            )
        graph, points = self.roads.graph, self.roads.space.embed(coords)
        spots = graph.segments.nearest(points)
        nodes = graph.ends[spots.segment]
        whole = np.asarray(graph.costs[nodes[:, 0], nodes[:, 1]]).reshape(-1, 1)
        roads = _Roads(graph, self.roads.space, bypassing(graph.costs, np.r_[graph.rows, nodes.ravel()]))
        return _Paths(roads, points, nodes, whole * np.column_stack([spots.share, 1 - spots.share]))


def _vertices(line: Any) -> list[np.ndarray]:
    """Of each part of a shapely line, or of an array of vertices."""
    if line is None:  # as in a table's row without a shape
        return []
    if hasattr(line, "geoms"):
        return [part for each in line.geoms for part in _vertices(each)]
    is_plain = isinstance(line, np.ndarray) and line.dtype == float
    vertices = line if is_plain else checks.numbers(getattr(line, "coords", line), "A line of the network")
    if vertices.size and (vertices.ndim != 2 or vertices.shape[1] < 2):
        raise InputError(
            f"Each line of the network must be a (vertices, 2) array, not of shape {vertices.shape}."
        )
    return [vertices[:, :2]] if vertices.size else []


@dataclass(frozen=True, eq=False)
class Network(Distance):
    """Distance along `lines`, which are shapely lines or (vertices, 2) arrays in the data's coordinates.

    One MultiLineString stands for its lines. With `speeds`, one for each line or each segment, in lengths for
    each `unit` of time, it is the travel time. Lines meet where they share a vertex, or where one ends within
    the `tolerance` of another; lines that merely cross do not. By default the tolerance is a hundredth of the
    median line's length.
    """

    lines: Sequence[Any]
    speeds: ArrayLike | None = None
    unit: str | None = None
    tolerance: float | None = None

    def _each_line(self) -> Sequence[Any]:
        lines: Any = self.lines
        if not isinstance(getattr(lines, "geom_type", None), str):
            return list(lines)
        return list(getattr(lines, "geoms", [lines]))

    def _paces(self, owners: np.ndarray, count: int) -> np.ndarray:
        """Of each segment. `owners` says to which of the `count` lines it belongs."""
        if self.speeds is None:
            return np.ones(len(owners))
        by_segment = np.shape(self.speeds) == (len(owners),) != (count,)
        speeds = checks.vector(self.speeds, "speeds", len(owners) if by_segment else count)
        if (at := checks.first(speeds <= 0)) is not None:
            raise InputError(
                f"The speed of line {owners[at] if by_segment else at} is {speeds[at]:g}. It must be "
                "positive; leave closed lines out."
            )
        return 1 / (speeds if by_segment else speeds[owners])

    def _segments(self, metric: Metric) -> tuple[Segments, np.ndarray]:
        """And the number of each one's line."""
        lines = self._each_line()
        parts = [(index, part) for index, line in enumerate(lines) for part in _vertices(line)]
        sizes = [len(part) for _, part in parts]
        if sum(sizes) - len(parts) > MOST_SEGMENTS:
            raise InputError(
                f"The network has more than the limit of {MOST_SEGMENTS:,} segments. Clip or simplify it."
            )
        points = (
            metric.embed(metric.checked(np.vstack([part for _, part in parts])))
            if parts
            else np.zeros((0, 2))
        )
        line = np.repeat(np.arange(len(parts)), sizes)
        starts = np.flatnonzero(np.diff(line) == 0)
        has_length = np.diff(points, axis=0)[starts].any(axis=1)
        first = starts[has_length]
        if not first.size:
            raise InputError(
                "The network has no line of any length. Choose a layer of roads, rivers or paths."
            )
        pace = self._paces(np.array([index for index, _ in parts])[line[starts]], len(lines))[has_length]
        return Segments(points[first], points[first + 1], pace), line[first]

    def neighbourhoods(self, space: Space, kernel: str, adaptive: bool) -> Neighbourhoods:
        (segments, line), tolerance = self._segments(space.metric), self.tolerance
        if tolerance is None:
            lengths = np.bincount(line, np.linalg.norm(segments.ends - segments.starts, axis=1))
            tolerance = _TOLERANCE * float(np.median(lengths[lengths > 0]))
        if not (math.isfinite(tolerance) and tolerance >= 0):
            raise InputError(f"The network's tolerance must be a distance of 0 or more, not {tolerance:g}.")
        graph = Graph.of(segments, line, tolerance, space.points, space.metric)
        if not np.ptp(graph.rows):
            raise InputError(
                "All the rows join the network at one point. Check that it covers them, and has the right "
                "CRS."
            )
        roads = _Roads(graph, space, bypassing(graph.costs, graph.rows))
        routes = _Paths(roads, space.points, np.column_stack([graph.rows] * 2), np.zeros((len(space), 2)))
        unit, farthest = space.metric.unit, int(graph.gaps.argmax())
        notes = [
            f"Each row joins the nearest line. The farthest, at {space.describe(farthest)}, was "
            f"{graph.gaps[farthest]:.4g} {unit} from it.",
            *[f"{graph.mended:,} loose end(s) were joined to a line within {tolerance:.4g} {unit}."]
            * bool(graph.mended),
        ]
        warnings = list(small_parts(routes.reachable, "are on a piece of the network that has"))
        if (pieces := len(np.unique(roads.piece[graph.rows]))) > 1:
            warnings.append(
                f"The rows lie on {pieces:,} pieces of the network that do not meet, and never share a "
                f"window. The largest has {routes.reachable.max():,} of them. If the pieces should meet, "
                "raise the tolerance, or split the lines where they cross."
            )
        if far := int(np.sum(graph.gaps > _FAR * space.metric.to_distance(space.diagonal))):
            warnings.append(
                f"{far:,} row(s) are far from any line, up to {graph.gaps.max():.4g} {unit}, and count as if "
                "they were on the nearest. Check that the network covers them."
            )
        timed = self.speeds is not None
        name = "travel time along the network" if timed else "distance along the network"
        measure = Measure(
            name, self.unit or ("units of time" if timed else None), tuple(notes), tuple(warnings)
        )
        return Routed(space, kernel, adaptive, routes, measure)
