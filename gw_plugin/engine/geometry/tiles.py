"""A tile: a few dozen neighbouring locations, the rows they can reach, and the weights between."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.blas import product
from ..runtime.parallel import checkpoint
from .kernels import KERNELS, Kernel

# Where more rows share a place than the bandwidth has neighbours, the radius is zero. This stands
# in for it: those rows all weigh 1, and every other row nothing.
SMALLEST_RADIUS2 = 1e-150
# Bytes of weights formed in one step: few enough to stay in cache, enough to keep threads out of Python.
_STRIP = 960_000


@dataclass(frozen=True)
class Tile:
    """With t locations, m rows and c bandwidths in rising order.

    `rows` run outwards from the tile's centre, so bandwidth `b` needs only the first `reach[b]`.
    """

    kernel: Kernel
    locations: np.ndarray  # (t,)
    span: slice  # where the locations stand in their chunk
    rows: np.ndarray  # (m,)
    distance2: np.ndarray  # (t, m)
    radius2: np.ndarray  # (c, t)
    reach: np.ndarray  # (c,)

    def _weights(self, bandwidths: slice, columns: slice) -> np.ndarray:
        checkpoint()
        scale = 1.0 / np.maximum(self.radius2[bandwidths, :, None], SMALLEST_RADIUS2)
        return self.kernel.weigh(self.distance2[:, columns] * scale.astype(self.distance2.dtype, copy=False))

    def weights(self, bandwidth: int = 0) -> np.ndarray:
        """(t, reach) weights for the bandwidth at this position."""
        return self.stacked_weights(bandwidth, bandwidth + 1)[0]

    def stacked_weights(self, start: int, stop: int) -> np.ndarray:
        """(bandwidths, t, reach) for a run of positions, out to the reach of the last."""
        return self._weights(slice(start, stop), slice(self.reach[stop - 1]))

    def with_kernel(self, kernel: str) -> Tile:
        """Other weights on the same radii. The kernel must reach no further than the tile's own."""
        return replace(self, kernel=KERNELS[kernel])

    def in_single_precision(self) -> Tile:
        return replace(self, distance2=self.distance2.astype(np.float32))

    def is_own(self) -> np.ndarray:
        """(t, m): true where a row is the location's own."""
        return self.rows == self.locations[:, None]

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        """Bandwidths and columns to weigh together: several narrow ones, or part of a wide one."""
        width = _STRIP // self.distance2.itemsize // len(self.locations)
        stop = len(self.reach)
        while stop:
            reach = max(1, int(self.reach[stop - 1]))
            start = max(0, stop - max(1, width // reach))
            step = -(-reach // -(-reach // width))
            for column in range(0, reach, step):
                yield slice(start, stop), slice(column, min(column + step, reach))
            stop = start

    def sums(self, values: np.ndarray, powers: tuple[float, ...] = (1,)) -> np.ndarray:
        """Σ w^power × value over the tile's rows: (powers, c, t, q) from the (n, q) values."""
        near = values.take(self.rows, axis=0) if values.flags.c_contiguous else values[self.rows]
        near = near.astype(self.distance2.dtype, copy=False)
        totals = np.zeros((len(powers), *self.radius2.shape, values.shape[1]))
        for bandwidths, columns in self._blocks():
            weights = self._weights(bandwidths, columns)
            for total, power in zip(totals, powers):
                total[bandwidths] += product(weights if power == 1 else weights**power, near[columns])
        return totals
