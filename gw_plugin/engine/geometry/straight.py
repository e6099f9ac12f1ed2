"""Neighbourhoods by straight lines or great circles, whose rows a k-d tree can find."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..runtime.parallel import checkpoint
from .neighbourhoods import Neighbourhoods
from .ranking import chords_to
from .rings import MARGIN, Stack, stacks
from .tiles import Tile

# A circle whose radius is this share of the map's diagonal holds so many rows that all are taken.
_WHOLE_MAP_SHARE = 0.25


class Straight(Neighbourhoods):
    """The distances are the metric's own."""

    is_straight = True

    @property
    def span(self) -> float:
        space = self.space
        return float(space.metric.to_distance(np.linalg.norm(np.ptp(space.points[~space.remote], axis=0))))

    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        chords = chords_to(self.space.tree, self.targets[targets], np.array([min(rank, len(self.space))]))[
            :, 0
        ]
        return self.space.metric.to_distance(chords)

    def _rows_within(self, targets: np.ndarray, radii: np.ndarray) -> np.ndarray:
        chords = self.space.metric.to_chord(radii)
        return np.asarray(self.space.tree.query_ball_point(self.targets[targets], chords, return_length=True))

    def _typical_rows_within(self, distances: np.ndarray) -> np.ndarray:
        return self.space.rows_within(self.space.metric.to_chord(distances))

    def tiles(self, chunk: np.ndarray, bandwidths: Sequence[float] | np.ndarray) -> Iterator[Tile]:
        widths = np.asarray(bandwidths)
        points = self.targets[chunk]
        starts = np.arange(0, len(chunk), self.tile_size)
        centres = (np.minimum.reduceat(points, starts) + np.maximum.reduceat(points, starts)) / 2
        offsets = np.linalg.norm(points - centres.repeat(self.tile_size, axis=0)[: len(chunk)], axis=1)
        known = self.known_radii(chunk, widths)
        if known is None:
            # No location's k-th neighbour is further than the centre's, plus the step between them.
            nearest = chords_to(self.space.tree, centres, widths[-1:].astype(int)).repeat(self.tile_size)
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

    def _extent(self, radii: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """How far from its tile's centre each location's weights can reach."""
        return (self.space.metric.to_chord(radii * self.reach) + offsets) * MARGIN

    def _pool(self, centres: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Rows that include all those within reach of any tile. Never empty."""
        middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
        radius = (cdist(middle[None], centres)[0] + limits).max() * MARGIN
        if radius > _WHOLE_MAP_SHARE * self.space.diagonal:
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
            if exact := counts.searchsorted(self.accuracy.own_radii * self.tile_size, "right"):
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
