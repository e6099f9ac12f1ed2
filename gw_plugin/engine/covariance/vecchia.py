"""Vecchia's approximation: small blocks of rows, each given only a few dozen earlier ones.

Rows come coarse to fine, so early blocks span the map and see long ranges. The models of the errors
and of the effects keep rows in that order, which depends on the data alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.space import LEAF, kd_order
from ..linalg.blas import product
from .sites import Sites

# Rows in a block,
OWN = LEAF
# and the earlier rows on which they are conditioned.
GIVEN = 3 * LEAF
# Each level of the sequence holds this many times the rows of all before it.
_GROWTH = 3
# Candidates for conditioning that each row brings from its own level and coarser ones,
_NEAR = 20
# and from the coarser ones alone.
_COARSE = 10
# Empty slots are this far from everything, which makes them independent of it.
_FAR = 1e4
_BATCH = 32
# A layer with at most this many units for each row is a panel.
_PANEL = 0.67
# A row is given so many earlier rows of its unit,
_KIN = 2
# found among this many on either side of it in time.
_KIN_REACH = 8
# With times, so many successive rows of a unit stay together.
_LONGEST_RUN = 8


@dataclass(frozen=True, eq=False)
class Vecchia:
    """`rows` are the space's row numbers in sequence, and `sites` their places.

    Each line of `members` lists a block's earlier rows, then its own; an empty slot holds n.
    """

    rows: np.ndarray
    sites: Sites
    members: np.ndarray
    level: np.ndarray

    @classmethod
    def of(cls, sites: Sites, spread: Sequence[np.ndarray] = ()) -> Vecchia:
        """The sites come in an order that depends on the data alone.

        Each of `spread` labels rows that belong together although they need not be neighbours.
        """
        points, run = _runs(sites)
        # On the globe, the space's own order depends on where the meridians are counted from.
        order = kd_order(points, lambda: [np.arange(len(sites))])
        sequence, edges = _coarse_to_fine(points[order], sites.unit[order], run)
        sequence = order[sequence]
        sites, points = sites.take(sequence), points[sequence]
        kin = [_kin(labels[sequence], sites.times) for labels in spread]
        levels = [_members(points, kin, run, start, stop) for start, stop in zip(edges, edges[1:])]
        level = np.repeat(np.arange(len(levels)), [len(each) for each in levels])
        return cls(sequence, sites, np.vstack(levels), level)

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def units(self) -> int:
        return int(self.sites.unit.max()) + 1

    @property
    def is_panel(self) -> bool:
        return self.units <= _PANEL * self.count

    def thinned(self, most: int) -> np.ndarray:
        """About `most` lines of `members`, shared as equally among the levels as their sizes allow."""
        sizes, chosen = np.bincount(self.level), []
        for level, size in enumerate(sizes):
            quota = min(size, max(1, most // (len(sizes) - level)))
            most -= quota
            chosen.append(sizes[:level].sum() + ((np.arange(quota) + 0.5) * size / quota).astype(int))
        return self.members[np.concatenate(chosen)]


def batches(members: np.ndarray) -> list[np.ndarray]:
    """Runs of blocks whose matrices stay in cache."""
    return np.array_split(members, -(-len(members) // _BATCH))


def gather(values: np.ndarray, members: np.ndarray, empty: float = 0.0) -> np.ndarray:
    """The members' values, from an array with a line for each row."""
    found = values.take(members, axis=0, mode="clip")
    found[members == len(values)] = empty
    return found


def distances(points: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(blocks, size, size) between the members."""
    near = gather(points, members)
    near[..., 0] += (members == len(points)) * _FAR * np.arange(1, members.shape[1] + 1)
    squares = np.zeros((*members.shape, members.shape[1]))
    for axis in np.moveaxis(near, -1, 0):
        apart = axis[:, :, None] - axis[:, None, :]
        squares += np.square(apart, out=apart)
    return np.sqrt(squares, out=squares)


def cholesky(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower factors of a stack, and their inverses. Whole matrices would wake OpenBLAS's threads."""
    first, second = np.s_[: matrices.shape[1] // 2], np.s_[matrices.shape[1] // 2 :]
    factor, inverse = np.zeros((2, *matrices.shape))
    factor[:, first, first] = np.linalg.cholesky(matrices[:, first, first])
    inverse[:, first, first] = upper = invert_lower(factor[:, first, first])
    factor[:, second, first] = below = product(matrices[:, second, first], upper.swapaxes(1, 2))
    left = matrices[:, second, second] - product(below, below.swapaxes(1, 2))
    factor[:, second, second] = np.linalg.cholesky(left)
    inverse[:, second, second] = lower = invert_lower(factor[:, second, second])
    inverse[:, second, first] = -product(lower, product(below, upper))
    return factor, inverse


def invert_lower(factors: np.ndarray) -> np.ndarray:
    """Of a stack of lower triangles whose size is a power of two, by halves."""
    half = factors.shape[-1] // 2
    if not half:
        return 1 / factors
    upper, lower = np.split(
        invert_lower(np.concatenate([factors[:, :half, :half], factors[:, half:, half:]])), 2
    )
    inverse = np.zeros(factors.shape)
    inverse[:, :half, :half], inverse[:, half:, half:] = upper, lower
    inverse[:, half:, :half] = -product(lower, product(factors[:, half:, :half], upper))
    return inverse


def _runs(sites: Sites) -> tuple[np.ndarray, int]:
    """The points by which rows count as near, and how many of a unit's rows stay together.

    In a panel with times, a neighbour's row says little until that neighbour's other rows have given its
    level. So time is squeezed until a run of a unit's rows is as long as the way to the next unit.
    """
    each = len(sites) / (sites.unit.max() + 1)
    if sites.times is None or each < 1 / _PANEL:
        return sites.points, 1
    run, places = min(2 ** round(np.log2(each)), _LONGEST_RUN), np.unique(sites.on_map, axis=0)
    gap = np.median(cKDTree(places).query(places, k=[2])[0])
    return np.column_stack([sites.on_map, np.round(sites.times * gap * each / run, 9)]), run


def _coarse_to_fine(points: np.ndarray, unit: np.ndarray, run: int) -> tuple[np.ndarray, list[int]]:
    """The sequence, and the edges of its levels. Every unit has one run of rows before any has two."""
    count = len(points)
    by_unit = np.lexsort((points[:, -1] * (run > 1), unit))
    first = unit[by_unit].searchsorted(unit[by_unit])
    leader = np.empty(count, dtype=int)
    leader[by_unit] = by_unit[first + (np.arange(count) - first) // run * run]
    shuffled = np.random.default_rng(0).permutation(count)[leader].argsort(kind="stable")
    by_unit = shuffled[unit[shuffled].argsort(kind="stable")]
    visit = np.empty(count, dtype=int)
    visit[by_unit] = (np.arange(count) - unit[by_unit].searchsorted(unit[by_unit])) // run
    sequence = shuffled[visit[shuffled].argsort(kind="stable")]
    edges = [count]
    while edges[-1] > OWN + GIVEN:
        edges.append(max(OWN + GIVEN, edges[-1] // _GROWTH // OWN * OWN))
    edges = [0, *edges[::-1]]
    for start, stop in zip(edges[1:], edges[2:]):
        level = sequence[start:stop]
        sequence[start:stop] = level[kd_order(points[level])]
    return sequence, edges


def _kin(labels: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """(n, _KIN): rows with each row's label that come before its block, the nearest in time; or
    else itself.
    """
    count = len(labels)
    rows = np.arange(count)
    order = np.lexsort((rows if times is None else times, labels))
    steps = np.outer(np.arange(1, _KIN_REACH + 1), (-1, 1)).ravel()
    found = order[np.clip(order.argsort()[:, None] + steps, 0, count - 1)]
    _, first, number = np.unique(labels, return_index=True, return_inverse=True)
    found = np.column_stack([found, first[number]])
    useful = (labels[found] == labels[:, None]) & (found < (rows // OWN * OWN)[:, None])
    best = (~useful).argsort(axis=1, kind="stable")[:, :_KIN]
    return np.take_along_axis(np.where(useful, found, rows[:, None]), best, axis=1)


def _members(points: np.ndarray, kin: list[np.ndarray], run: int, start: int, stop: int) -> np.ndarray:
    count, firsts = len(points), np.arange(start, stop, OWN)[:, None]
    own = firsts + np.arange(OWN)
    if not start:
        given = np.where(np.arange(GIVEN) < firsts, np.arange(GIVEN), count)
        return np.hstack([given, np.where(own < stop, own, count)])
    # One row of each run asks for all of them.
    rows = np.minimum(own, stop - 1)
    asking, near, coarse = points[rows[:, run // 2 :: run]], min(_NEAR * run, stop), min(_COARSE * run, start)
    found = [cKDTree(points[:end]).query(asking, k=k)[1] for end, k in ((stop, near), (start, coarse))]
    # Every member's nearest comes before any member's second nearest, and its kin before those.
    turn = np.r_[np.arange(near), np.arange(coarse) * _GROWTH].argsort(kind="stable")
    parts = [*(each[rows] for each in kin), np.concatenate(found, axis=2)[:, :, turn]]
    wanted = np.hstack([each.swapaxes(1, 2).reshape(len(own), -1) for each in parts])
    width = wanted.shape[1]
    keys = np.sort(wanted * width + np.arange(width), axis=1)
    rows, turns = np.divmod(keys, width)
    useless = (rows >= firsts) | (np.diff(rows, axis=1, prepend=-1) == 0)
    chosen = np.where(useless, width, turns).argsort(axis=1, kind="stable")[:, :GIVEN]
    given = np.take_along_axis(np.where(useless, count, rows), chosen, axis=1)
    return np.hstack([given, np.where(own < stop, own, count)])
