"""The rows around each tile's centre, nearest first, and the distances to each location's k-th neighbour.

Tiles are handled in stacks, since threads gain little from many small steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..runtime.parallel import checkpoint
from .ranking import along_rows, lowest_first, order_statistics

# Widens every bound that comes from the triangle inequality, so that rounding cannot break it.
MARGIN = 1 + 1e-7
# Distances in one tile, which bounds its memory.
LARGEST_BLOCK = 2_000_000
# Distances in a stack of several tiles, which then stay in cache.
_LARGEST_STACK = 500_000
# Distances from centres to rows that are ranked at once.
_RANKED_AT_ONCE = 100_000
# A tile joins a stack if padding them all to one width adds no more distances than this for each.
_PADDING = 20_000


@dataclass(frozen=True)
class Stack:
    """s tiles of t locations each, from position `start` in their chunk, and m rows around each tile."""

    start: int
    points: np.ndarray  # (s, t, axes)
    offsets: np.ndarray  # (s, t) from the centre
    rows: np.ndarray  # (s, m)
    row_points: np.ndarray  # (s, m, axes)
    apart: np.ndarray  # (s, m) from the centre, rising

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.offsets.size)

    def _chords(self, count: int) -> np.ndarray:
        chord2 = np.empty((*self.offsets.shape, count))
        for points, row_points, out in zip(self.points, self.row_points, chord2):
            cdist(points, row_points[:count], "sqeuclidean", out=out)
        return chord2

    def _within(self, limits: np.ndarray) -> np.ndarray:
        return np.array([apart.searchsorted(limit, "right") for apart, limit in zip(self.apart, limits)])

    def neighbour_radii(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(s, t, some) squared distances to the nearer rows, and (counts, s, t) those to each k-th neighbour.

        Only a shell of rows around a centre's own k-th neighbour needs ranking.
        """
        spread, centre_radii = self.offsets.max(axis=1), self.apart[:, counts - 1].T
        edges = [
            0,
            *np.flatnonzero((np.diff(centre_radii, axis=0) > 3 * spread).all(axis=1)) + 1,
            len(counts),
        ]
        chord2, kth = np.empty((*self.offsets.shape, 0)), np.empty((len(counts), *self.offsets.shape))
        for shell in reversed([slice(*pair) for pair in zip(edges, edges[1:])]):
            least, most = centre_radii[shell][[0, -1]]
            inner = min(self._within((least - 2 * spread) / MARGIN - 1e-300).min(), counts[shell][0] - 1)
            # The safe outer limit takes in many more rows than are needed, so first try a likely one.
            stop, needed = 0, self._within((most + spread + np.minimum(spread, 0.12 * most)) * MARGIN).max()
            while needed > stop:
                stop = needed
                if stop > chord2.shape[-1]:
                    chord2 = self._chords(stop)
                block = chord2.reshape(self.offsets.size, -1)[:, inner:stop]
                kth[shell] = order_statistics(block, counts[shell] - 1 - inner).reshape(kth[shell].shape)
                needed = self._within((np.sqrt(kth[shell][-1]) + self.offsets).max(axis=1) * MARGIN).max()
        return chord2, kth


def stacks(
    points: np.ndarray,
    offsets: np.ndarray,
    centres: np.ndarray,
    limits: np.ndarray,
    pool: np.ndarray,
    pool_points: np.ndarray,
    size: int,
) -> Iterator[Stack]:
    """In order, for tiles of `size` points, with all the rows of the pool within each centre's limit."""
    step = max(1, _RANKED_AT_ONCE // len(pool))
    for first in range(0, len(centres), step):
        tiles = slice(first, first + step)
        apart2 = cdist(centres[tiles], pool_points, "sqeuclidean")
        near = lowest_first(apart2, np.square(limits[tiles]))
        apart = np.sqrt(along_rows(apart2, near))
        rows, row_points = pool.take(near), pool_points.take(near, axis=0)
        widths = np.maximum(1, np.count_nonzero(apart <= limits[tiles, None], axis=1)).tolist()
        for members, start, stop in _runs(widths, size, len(points) - first * size):
            checkpoint()
            span, width = slice(first * size + start, first * size + stop), max(widths[members])
            shape = (members.stop - members.start, -1)
            yield Stack(
                span.start,
                points[span].reshape(*shape, points.shape[1]),
                offsets[span].reshape(shape),
                *(values[members, :width] for values in (rows, row_points, apart)),
            )


def _runs(widths: list[int], size: int, count: int) -> Iterator[tuple[slice, int, int]]:
    """Tiles that make one stack, and the first and the end of their locations. A huge tile comes in parts."""
    first = 0
    while first < len(widths):
        stop = first + 1
        while stop < min(len(widths), count // size) and _stack_well(widths[first : stop + 1], size):
            stop += 1
        end = min(stop * size, count)
        step = max(1, LARGEST_BLOCK // max(widths[first:stop]))
        for start in range(first * size, end, step):
            yield slice(first, stop), start, min(start + step, end)
        first = stop


def _stack_well(widths: list[int], size: int) -> bool:
    padded = size * len(widths) * max(widths)
    return padded <= min(_LARGEST_STACK, size * sum(widths) + _PADDING * len(widths))
