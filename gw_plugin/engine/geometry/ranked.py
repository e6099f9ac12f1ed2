"""Neighbourhoods of a small layer that is searched many times, with every distance ranked once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..runtime.parallel import Runner, checkpoint
from .neighbourhoods import Neighbourhoods
from .ranking import along_rows, lowest_first
from .space import Space

# The tables take 16 bytes for each pair of rows.
MOST_RANKED = 2048
_RANKED_AT_ONCE = 128
_STRIP = 40_000


def _rank(rows: slice, space: Space) -> tuple[np.ndarray, np.ndarray]:
    chord2 = cdist(space.points[rows], space.points, "sqeuclidean")
    nearest = lowest_first(chord2, np.full(len(chord2), np.inf))
    return nearest, space.metric.to_squared_distance(along_rows(chord2, nearest), space.diagonal)


class RankedNeighbourhoods(Neighbourhoods):
    """Around the data's own rows. The sums are those of `Neighbourhoods`, up to rounding.

    The bisquare is a polynomial in d², so running totals of value × 1, d² and d⁴ along a location's
    ranking give its sums at any number of radii.
    """

    def __init__(self, hoods: Neighbourhoods, runner: Runner) -> None:
        vars(self).update(vars(hoods.with_long_chunks()))
        strips = [
            slice(start, start + _RANKED_AT_ONCE) for start in range(0, len(self.space), _RANKED_AT_ONCE)
        ]
        self._nearest, self._distance2 = map(np.vstack, zip(*runner.map(_rank, strips, self.space)))

    def _known_radii(self, chunk: np.ndarray, widths: np.ndarray) -> np.ndarray:
        known = super()._known_radii(chunk, widths)
        if known is None:
            return self._distance2.take(chunk * len(self.space) + (widths.astype(int)[:, None] - 1))
        return known

    def squared_radii_at(self, bandwidth: float) -> np.ndarray:
        return self._known_radii(np.arange(len(self.space)), np.array([bandwidth]))[0]

    def _rows_within(self, chunk: np.ndarray, radius2: np.ndarray) -> np.ndarray:
        """(locations, bandwidths), by bisecting all the rankings at once."""
        size = len(self.space)
        first = chunk[:, None] * size
        last = np.repeat(first, radius2.shape[1], axis=1)
        while size > 1:
            step = size // 2
            last += step * (self._distance2.take(last + step) <= radius2)
            size -= step
        return last - first + 1

    def sums(
        self,
        chunk: np.ndarray,
        bandwidths: Sequence[float] | np.ndarray,
        values: np.ndarray,
        powers: tuple[float, ...] = (1,),
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.kernel.name != "bisquare" or powers != (1,):
            return super().sums(chunk, bandwidths, values, powers)
        widths, columns = np.asarray(bandwidths), np.ascontiguousarray(values.T)
        radius2 = self._known_radii(chunk, widths)
        if super()._known_radii(chunk, widths) is None and radius2.all():
            # Rows that tie with the last neighbour weigh nothing, so they need not be counted.
            counts = np.tile(widths.astype(int), (len(chunk), 1))
        else:
            counts = self._rows_within(chunk, radius2.T)
        step = max(1, _STRIP // int(counts.max()))
        strips = [slice(start, start + step) for start in range(0, len(chunk), step)]
        plain, second, fourth = np.concatenate(
            [self._totals(chunk[strip], counts[strip], columns) for strip in strips], axis=2
        )
        inverse = np.divide(1, radius2.T, out=np.zeros(counts.shape), where=radius2.T > 0)
        return (plain + inverse * (inverse * fourth - 2 * second)).swapaxes(1, 2)[None], radius2

    def _totals(self, locations: np.ndarray, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(3, columns, locations, bandwidths) totals of value × 1, d² and d⁴ over so many neighbours."""
        checkpoint()
        reach = int(counts.max())
        distance2 = self._distance2[locations, :reach].ravel()
        # One spare value lets the last run end past the last neighbour.
        near = np.zeros((len(columns), distance2.size + 1))
        nearest = self._nearest[locations, :reach].ravel()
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
