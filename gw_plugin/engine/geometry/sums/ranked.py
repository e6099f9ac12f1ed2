"""Neighbourhoods that are searched many times, with each row's neighbours ranked once."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy.spatial.distance import cdist

from ...runtime.parallel import Runner, checkpoint
from ..neighbourhoods import Neighbourhoods
from ..ranking import along_rows, lowest_first
from ..space import Space
from ..straight import Straight

# Up to this many rows, all are ranked. The tables take 16 bytes for each pair.
MOST_RANKED = 2048
# Locations in one task.
_RANKED_AT_ONCE = 128
# Pairs that are summed in one step, and stay in cache.
_STRIP = 40_000


def _rank(rows: slice, space: Space, most: int) -> tuple[np.ndarray, np.ndarray]:
    if most < len(space):
        chords, nearest = space.tree.query(space.points[rows], k=most)
        return nearest, np.square(space.metric.to_distance(chords))
    chord2 = cdist(space.points[rows], space.points, "sqeuclidean")
    nearest = lowest_first(chord2, np.full(len(chord2), np.inf))
    return nearest, space.metric.to_squared_distance(along_rows(chord2, nearest), space.diagonal)


class Ranked(Straight):
    """Around the data's own rows. `nearest` and `distance2` hold each one's neighbours in order: all of
    them, or the `most` that any window will reach.
    """

    def __init__(self, hoods: Neighbourhoods, runner: Runner, most: int | None = None) -> None:
        super().__init__(hoods.space, hoods.kernel.name, hoods.adaptive)
        count = len(self.space)
        strips = [slice(start, start + _RANKED_AT_ONCE) for start in range(0, count, _RANKED_AT_ONCE)]
        parts = runner.map(_rank, strips, self.space, most or count)
        self.nearest, self.distance2 = map(np.vstack, zip(*parts))

    def known_radii(self, chunk: np.ndarray, widths: np.ndarray) -> np.ndarray:
        known = super().known_radii(chunk, widths)
        if known is None:
            return self.distance2.take(chunk * self.nearest.shape[1] + (widths.astype(int)[:, None] - 1))
        return known

    def rows_up_to(self, chunk: np.ndarray, radius2: np.ndarray) -> np.ndarray:
        """(locations, bandwidths), by bisecting all the rankings at once."""
        size = self.nearest.shape[1]
        first = chunk[:, None] * size
        last = np.repeat(first, radius2.shape[1], axis=1)
        while size > 1:
            step = size // 2
            last += step * (self.distance2.take(last + step) <= radius2)
            size -= step
        return last - first + 1

    def totals(self, locations: np.ndarray, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(3, columns, locations, bandwidths) totals of value × 1, d² and d⁴ over so many neighbours."""
        checkpoint()
        reach = int(counts.max())
        distance2 = self.distance2[locations, :reach].ravel()
        # One spare value lets the last run end past the last neighbour.
        near = np.zeros((len(columns), distance2.size + 1))
        nearest = self.nearest[locations, :reach].ravel()
        for column, gathered in zip(columns, near):
            column.take(nearest, out=gathered[:-1], mode="clip")
        edges = np.arange(0, distance2.size, reach)[:, None].repeat(counts.shape[1] + 1, axis=1)
        edges[:, 1:] += counts
        runs = np.empty((3, len(columns), edges.size))
        for power in range(3):
            if power:
                near[:, :-1] *= distance2
            np.add.reduceat(near, edges.ravel(), axis=1, out=runs[power])
        runs = runs.reshape(3, -1, *edges.shape)[..., :-1]
        is_filled = edges[:, 1:] > edges[:, :-1]
        return (runs if is_filled.all() else runs * is_filled).cumsum(axis=-1)


def by_ranking(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    widths: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """For the bisquare, which is a polynomial in d². Running totals of value × 1, d² and d⁴ along a
    location's ranking give its sums at any number of radii.
    """
    hoods = cast(Ranked, hoods)
    columns, radius2 = np.ascontiguousarray(values.T), hoods.known_radii(chunk, widths)
    if hoods.adaptive and hoods.chunk_radii is None and radius2.all():
        # Rows that tie with the last neighbour weigh nothing, so they need not be counted.
        counts = np.tile(widths.astype(int), (len(chunk), 1))
    else:
        counts = hoods.rows_up_to(chunk, radius2.T)
    step = max(1, _STRIP // int(counts.max()))
    strips = [slice(start, start + step) for start in range(0, len(chunk), step)]
    plain, second, fourth = np.concatenate(
        [hoods.totals(chunk[strip], counts[strip], columns) for strip in strips], axis=2
    )
    inverse = np.divide(1, radius2.T, out=np.zeros(counts.shape), where=radius2.T > 0)
    return (plain + inverse * (inverse * fourth - 2 * second)).T[None], radius2
