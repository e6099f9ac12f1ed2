"""Approximate sums for wide windows, in a time that does not grow with the window.

A wide kernel changes little across a small cell. So a few of each cell's rows, its anchors, stand
in for the rest by polynomial interpolation, both as data and as targets, and weights are formed
between anchors alone.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...runtime.parallel import Runner
from ..accuracy import RANKING
from ..neighbourhoods import Neighbourhoods
from ..ranking import chords_to
from ..space import Space
from ..straight import Straight
from .matrices import ExactSums, KernelSums

# With fewer rows in a tile's reach, exact sums are as quick.
_FEWEST_REACHED = 1300
# A cell's diagonal is at most this share of the radius there.
_CELL_WIDTH = 0.45
# Smaller cells than this are more accurate and, in a window so wide, cost no more.
_LARGEST_CELL = 400
# A polynomial that is this small all over its cell adds nothing there, as when the rows lie on a line.
_LEAST_PIVOT = 1e-3
# A cell of no more rows than this would keep nearly all of them as anchors.
_SMALL_CELL = 8
# Radii are estimated from a thinned layer of at least so many rows,
_THINNED_LAYER = 1500
# which leaves at least so many in each window.
_THINNED_WINDOW = 96


def worth_anchoring(
    hoods: Neighbourhoods, bandwidths: np.ndarray, fewest: float = _FEWEST_REACHED
) -> np.ndarray:
    """Which windows are wide enough. No polynomial follows the boxcar's step, however wide."""
    # Most of the weight of a kernel with a tail lies within twice its radius.
    stretch = (4 if hoods.adaptive else 2) if hoods.kernel.decay_power else 1
    cores = hoods.rows_reached(bandwidths * stretch, 1.0)
    return (cores >= fewest) & (hoods.kernel.name != "boxcar")


def rough_radii(hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> Callable[..., np.ndarray]:
    """A function from points to their squared radii, smoothed over neighbouring ranks."""
    space = hoods.space
    if not hoods.adaptive:
        return lambda points: np.full(len(points), float(bandwidth) ** 2)
    # Every so many rows in k-d order cover the map far more evenly than a random sample does.
    stride = max(1.0, min(bandwidth / _THINNED_WINDOW, len(space) / _THINNED_LAYER))
    thinned = space.order[np.arange(stride / 2, len(space), stride).astype(int)]
    tree, rank = cKDTree(space.points[thinned]), min(round(bandwidth / stride), len(thinned))
    spare = min(rank // 8, len(thinned) - rank)
    ranks = np.arange(rank - spare, rank + spare + 1)

    def radii(points: np.ndarray) -> np.ndarray:
        runner.progress.check()
        return np.square(space.metric.to_distance(chords_to(tree, points, ranks))).mean(axis=1)

    return radii


def cut_into_cells(space: Space, widest: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The rows cell by cell, and the cells' sizes. `widest` gives the diagonal allowed at each centre."""
    rows, sizes = space.order, np.array([len(space)])
    done_rows, done_sizes = [], []
    while len(rows):
        points, starts = space.points[rows], np.cumsum(sizes) - sizes
        low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        diagonal, small = np.linalg.norm(high - low, axis=1), sizes <= _SMALL_CELL
        narrow = diagonal <= widest((low + high) / 2)
        fine = ~small & (narrow & (sizes <= _LARGEST_CELL) | (diagonal == 0))
        done_rows += [rows[fine.repeat(sizes)], rows[small.repeat(sizes)]]
        done_sizes += [sizes[fine], np.ones(sizes[small].sum(), dtype=int)]
        cell = np.arange(len(sizes)).repeat(sizes)
        axis = (high - low).argmax(axis=1)[cell]
        beyond = points[np.arange(len(rows)), axis] - low[cell, axis] > (high - low)[cell, axis] / 2
        split = (~small & ~fine)[cell]
        halves = (2 * cell + beyond)[split]
        rows, sizes = rows[split][halves.argsort(kind="stable")], np.bincount(halves)
        sizes = sizes[sizes > 0]
    return np.concatenate(done_rows), np.concatenate(done_sizes)


class Interpolation:
    """Chooses each cell's anchors, and every row's share in them, by elimination with row pivots."""

    def __init__(self, rows: np.ndarray, sizes: np.ndarray, features: np.ndarray, runner: Runner) -> None:
        """`features` is (polynomials, rows), with the rows cell by cell, and is overwritten."""
        starts, places = np.cumsum(sizes) - sizes, np.arange(len(rows))
        pivots, used = np.empty((len(features), len(sizes)), int), np.empty((len(features), len(sizes)), bool)
        for index, feature in enumerate(features):
            runner.progress.check()
            height = np.abs(feature)
            highest = np.maximum.reduceat(height, starts)
            # Of rows that tie up to rounding the first is taken, whatever the map's units.
            tied = height >= highest.repeat(sizes) * (1 - 1e-6)
            pivots[index] = pivot = np.minimum.reduceat(np.where(tied, places, len(rows)), starts)
            used[index] = highest > _LEAST_PIVOT
            share = feature / np.where(used[index], feature[pivot], np.inf).repeat(sizes)
            features -= features[:, pivot].repeat(sizes, axis=1) * share
            features[index] = share
        self.anchors = rows[pivots.T[used.T]]
        numbers = np.maximum(np.cumsum(used.T) - 1, 0).reshape(len(sizes), -1)
        back = rows.argsort()
        self.columns, self.shares = numbers.repeat(sizes, axis=0)[back], features.T[back]

    def matrix(self) -> sparse.csr_matrix:
        """(n, anchors)."""
        rows, slots = np.nonzero(self.shares)
        entries = (self.shares[rows, slots], (rows, self.columns[rows, slots]))
        return sparse.csr_matrix(entries, shape=(len(self.shares), len(self.anchors)), dtype=np.float32)


def from_cell_centres(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(columns, rows) offsets, scaled to reach 1 in each cell."""
    starts = np.cumsum(sizes) - sizes
    offsets = values - (np.add.reduceat(values, starts) / sizes[:, None]).repeat(sizes, axis=0)
    reach = np.maximum.reduceat(np.abs(offsets).max(axis=1), starts)
    return offsets.T / np.where(reach > 0, reach, 1.0).repeat(sizes)


def polynomials(axes: np.ndarray, degree: int) -> list[np.ndarray]:
    return [
        axes[list(factors)].prod(axis=0)
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(len(axes)), order)
    ]


class AnchoredSums(KernelSums):
    """Around the data's own rows. `own_weights` are what each row gets in place of 1 at its own place.

    Given `radius2`, the exact squared radii, the weights are right to about 0.3%. Without them the
    radii are estimated and the polynomials simpler, which is much quicker, and right to about 2%.
    """

    def __init__(
        self, hoods: Neighbourhoods, bandwidth: float, runner: Runner, radius2: np.ndarray | None = None
    ) -> None:
        space, rough = hoods.space, rough_radii(hoods, bandwidth, runner)
        # The gaussian is as smooth as the bisquare of twice its radius; the exponential has a sharp peak.
        width = _CELL_WIDTH * (hoods.kernel.decay_power or 1)
        rows, sizes = cut_into_cells(
            space, lambda centres: width * space.metric.to_chord(np.sqrt(rough(centres)))
        )
        axes = from_cell_centres(space.points[rows], sizes)
        features = polynomials(axes, 2 if radius2 is None else 3)
        data = targets = Interpolation(rows, sizes, np.array(features), runner)
        if radius2 is not None and hoods.adaptive:
            # Exact radii jitter from row to row, so they count as one more axis.
            (jitter,) = from_cell_centres(np.sqrt(radius2[rows, None]), sizes)
            targets = Interpolation(rows, sizes, np.array([*features, jitter, *(jitter * axes)]), runner)
        radius2 = rough(space.points[targets.anchors]) if radius2 is None else radius2[targets.anchors]
        among = Space(space.coords[data.anchors], space.metric)
        between = Straight(among, hoods.kernel.name, True).allowing(RANKING).at(space.coords[targets.anchors])
        self._between = ExactSums(between, 1, radius2)
        runner.progress.check()
        self._spread = targets.matrix()
        self._gather = (self._spread if data is targets else data.matrix()).T
        self.pairs = _pairs(between, radius2)
        runner.progress.check()
        self.own_weights = weights_at_own_place(hoods, data, targets, radius2)

    def keep(self, keeps: bool) -> None:
        self._between.keep(keeps)

    def __call__(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return self._spread @ self._between(self._gather @ values, runner)

    def squared(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return self._spread @ self._between.squared(self._gather @ values, runner)


def _pairs(between: Neighbourhoods, radius2: np.ndarray) -> float:
    some = between.order[:: max(1, len(between.order) // 64)]
    reach = between.space.metric.to_chord(np.sqrt(radius2[some]) * between.reach)
    inside = between.space.tree.query_ball_point(between.targets[some], reach, return_length=True).mean()
    return float(min(len(between.space), (np.sqrt(inside) + 8) ** 2) * len(between.order))


def weights_at_own_place(
    hoods: Neighbourhoods, data: Interpolation, targets: Interpolation, radius2: np.ndarray
) -> np.ndarray:
    space = hoods.space
    # Rows of one cell share their anchors, so the first anchor tells the cells apart.
    _, first, cell = np.unique(data.columns[:, 0], return_index=True, return_inverse=True)
    here, there = targets.columns[first], data.columns[first]
    steps = space.points[targets.anchors[here]][:, :, None] - space.points[data.anchors[there]][:, None]
    distance2 = np.square(space.metric.to_distance(np.linalg.norm(steps, axis=-1)))
    weights = hoods.kernel.weigh(distance2 / np.maximum(radius2[here], 1e-150)[..., None])
    own = np.zeros(len(space))
    for slot, share in enumerate(targets.shares.T):
        own += share * np.einsum("nq,nq->n", weights[cell, slot], data.shares)
    return own
