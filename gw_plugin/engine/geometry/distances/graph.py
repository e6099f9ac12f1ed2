"""Lines as a graph. They are joined where they share a vertex, and where one ends close to another."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...runtime.parallel import checkpoint
from ..metric import Metric

# Points closer than this share of the network's extent are one node.
_SAME_NODE = 1e-11
# The index holds a point for every so many usual segment lengths along a segment.
_INDEX_STEP = 2.0
_POINTS_AT_ONCE = 20_000
# A node with up to so many edges is bypassed, in up to so many rounds.
_MOST_EDGES = 4
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Spots:
    """Places on segments: which segment, what `share` of the way along it, and the `gap` to the point."""

    segment: np.ndarray
    share: np.ndarray
    gap: np.ndarray


@dataclass(frozen=True, eq=False)
class Segments:
    """Straight pieces between embedded points. `pace` is each one's cost for a unit of length."""

    starts: np.ndarray
    ends: np.ndarray
    pace: np.ndarray

    @cached_property
    def _index(self) -> tuple[cKDTree, np.ndarray, float]:
        """Points along the segments, whose segments they are, and how far any spot can be from the next."""
        lengths = np.linalg.norm(self.ends - self.starts, axis=1)
        step = _INDEX_STEP * max(np.median(lengths), lengths.mean() / 4)
        parts = np.ceil(lengths / step).astype(int)
        owner = np.repeat(np.arange(len(parts)), parts)
        shares = (np.arange(len(owner)) - np.repeat(parts.cumsum() - parts, parts) + 0.5) / parts[owner]
        return cKDTree(self.at(owner, shares)), owner, step / 2 * (1 + 1e-9)

    def at(self, segment: np.ndarray, share: np.ndarray) -> np.ndarray:
        return (1 - share[:, None]) * self.starts[segment] + share[:, None] * self.ends[segment]

    def around(self, points: np.ndarray, radii: np.ndarray | float) -> tuple[np.ndarray, Spots]:
        """The nearest spot on each segment that may be within a radius, with the number of its point.

        They are sorted by point, nearest first.
        """
        tree, owner, slack = self._index
        found = tree.query_ball_point(points, radii + slack)
        point = np.repeat(np.arange(len(points)), [len(each) for each in found])
        segment = owner[np.fromiter(itertools.chain.from_iterable(found), int, len(point))]
        along, offsets = (self.ends - self.starts)[segment], points[point] - self.starts[segment]
        share = np.clip(np.sum(offsets * along, axis=1) / np.sum(along**2, axis=1), 0, 1)
        gap = np.linalg.norm(offsets - share[:, None] * along, axis=1)
        order = np.lexsort((segment, gap, point))
        return point[order], Spots(segment[order], share[order], gap[order])

    def nearest(self, points: np.ndarray) -> Spots:
        parts = []
        for start in range(0, len(points), _POINTS_AT_ONCE):
            checkpoint()
            some = points[start : start + _POINTS_AT_ONCE]
            point, spots = self.around(some, self._index[0].query(some)[0])
            first = np.unique(point, return_index=True)[1]
            parts.append([each[first] for each in vars(spots).values()])
        return Spots(*map(np.concatenate, zip(*parts)))


def _merged(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, and each given one's number among them."""
    cells = np.rint((points - points.min(axis=0)) / (_SAME_NODE * np.ptp(points, axis=0).max()))
    _, first, node = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return points[first], node.ravel()


def _near_misses(segments: Segments, line: np.ndarray, tolerance: float) -> tuple[np.ndarray, Spots]:
    """The loose ends within the tolerance of another line, and the nearest spot on each such line."""
    count = len(line)
    nodes, node = _merged(np.vstack([segments.starts, segments.ends]))
    loose = np.flatnonzero(np.bincount(node)[node] == 1)
    if not loose.size:
        return nodes[:0], Spots(loose, np.zeros(0), np.zeros(0))
    point, spots = segments.around(nodes[node[loose]], tolerance)
    is_near = (spots.gap <= tolerance + _SAME_NODE * np.ptp(nodes)) & (
        line[spots.segment] != line[loose[point] % count]
    )
    near = np.flatnonzero(is_near)
    near = near[np.unique(np.column_stack([point, line[spots.segment]])[near], axis=0, return_index=True)[1]]
    return nodes[node[loose[point[near]]]], Spots(*(each[near] for each in vars(spots).values()))


def _matrix(ends: np.ndarray, cost: np.ndarray, size: int) -> sparse.csr_matrix:
    """Symmetric, with the cheapest of the edges between any two nodes."""
    ends, order = np.sort(ends, axis=1), cost.argsort(kind="stable")
    kept = order[np.unique(ends[order, 0] * size + ends[order, 1], return_index=True)[1]]
    ends, cost = ends[kept], cost[kept]
    return sparse.csr_matrix((np.r_[cost, cost], (ends.T.ravel(), ends.T[::-1].ravel())), (size, size))


def bypassing(costs: sparse.csr_matrix, needed: np.ndarray) -> sparse.csr_matrix:
    """The same shortest paths between the `needed` nodes, with many of the others replaced by short cuts."""
    size = costs.shape[0]
    turn = np.random.default_rng(0).random(size)
    for _ in range(_ROUNDS):
        checkpoint()
        degree, edges = np.diff(costs.indptr), costs.tocoo()
        rank = np.where((degree > 0) & (degree <= _MOST_EDGES), degree + turn, np.inf)
        rank[needed] = np.inf
        # No two neighbours go in one round.
        goes = np.isfinite(rank)
        goes[edges.row[rank[edges.col] < rank[edges.row]]] = False
        if not goes.any():
            break
        stays = ~goes[edges.row] & ~goes[edges.col] & (edges.row < edges.col)
        ends, cost = [np.column_stack([edges.row, edges.col])[stays]], [edges.data[stays]]
        for one, other in itertools.combinations(range(_MOST_EDGES), 2):
            first = costs.indptr[:-1][goes & (degree > other)]
            ends.append(np.column_stack([costs.indices[first + one], costs.indices[first + other]]))
            cost.append(costs.data[first + one] + costs.data[first + other])
        costs = _matrix(np.vstack(ends).astype(np.int64), np.concatenate(cost), size)
    return costs


@dataclass(frozen=True, eq=False)
class Graph:
    """`costs` are between `nodes`. Each of the data's rows is at one of them, a `gap` from its own place.

    `segments` are the edges, whose `ends` are node numbers. `mended` counts the loose ends that were joined.
    """

    nodes: np.ndarray
    costs: sparse.csr_matrix
    segments: Segments
    ends: np.ndarray
    rows: np.ndarray
    gaps: np.ndarray
    mended: int

    @classmethod
    def of(
        cls, lines: Segments, line: np.ndarray, tolerance: float, points: np.ndarray, metric: Metric
    ) -> Graph:
        """`line` numbers the line to which each segment belongs."""
        loose, met = _near_misses(lines, line, tolerance)
        joined, every = lines.nearest(points), np.arange(len(line))
        # Each segment is cut at its ends, at the rows' spots and where loose ends meet it.
        segment = np.r_[joined.segment, met.segment, every, every]
        share = np.r_[joined.share, met.share, 0.0 * every, 0.0 * every + 1]
        nodes, node = _merged(np.vstack([lines.at(segment, share), loose]))
        order = np.lexsort((share, segment))
        inside = np.flatnonzero(np.diff(segment[order]) == 0)
        links = np.column_stack([node[len(points) : len(points) + len(loose)], node[len(segment) :]])
        ends = np.sort(
            np.vstack([np.column_stack([node[order[inside]], node[order[inside + 1]]]), links]), axis=1
        )
        pace = lines.pace[np.r_[segment[order[inside]], met.segment]]
        # Of lines that lie on top of each other, the fastest counts.
        edges = np.flatnonzero(ends[:, 0] < ends[:, 1])
        edges = edges[pace[edges].argsort(kind="stable")]
        edges = edges[np.unique(ends[edges, 0] * len(nodes) + ends[edges, 1], return_index=True)[1]]
        ends, pace = ends[edges], pace[edges]
        segments = Segments(nodes[ends[:, 0]], nodes[ends[:, 1]], pace)
        cost = pace * metric.to_distance(np.linalg.norm(segments.ends - segments.starts, axis=1))
        costs = _matrix(ends, cost, len(nodes))
        mended = len(np.unique(loose, axis=0)) if len(loose) else 0
        return cls(nodes, costs, segments, ends, node[: len(points)], metric.to_distance(joined.gap), mended)
