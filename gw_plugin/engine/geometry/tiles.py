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

    def weights(self, bandwidth: int = 0) -> np.ndarray:
        """(t, reach) weights for the bandwidth at this position."""
        return self.stacked_weights(bandwidth, bandwidth + 1)[0]

    def stacked_weights(self, start: int, stop: int) -> np.ndarray:
        """(bandwidths, t, reach) for a run of positions, out to the reach of the last."""
        return _weights(self.kernel, self.distance2[:, : self.reach[stop - 1]], self.radius2[start:stop])

    def with_kernel(self, kernel: str) -> Tile:
        """Other weights on the same radii. The kernel must reach no further than the tile's own."""
        return replace(self, kernel=KERNELS[kernel])

    def is_own(self) -> np.ndarray:
        """(t, m): true where a row is the location's own."""
        return self.rows == self.locations[:, None]

    def sums(self, values: np.ndarray, powers: tuple[float, ...] = (1,)) -> np.ndarray:
        """Σ w^power × value over the tile's rows: (powers, c, t, q) from the (n, q) values."""
        near = values.take(self.rows, axis=0) if values.flags.c_contiguous else values[self.rows]
        return block_sums(self.kernel, self.distance2, self.radius2, near, powers, self.reach)


def block_sums(
    kernel: Kernel,
    distance2: np.ndarray,
    radius2: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
    reach: np.ndarray | None = None,
) -> np.ndarray:
    """(powers, c, t, q) from the (m, q) values of a block's rows, of which `reach` count for each radius."""
    # Single precision would break the ties at a boxcar's edge.
    precision = np.float32 if values.dtype == np.float32 and kernel.name != "boxcar" else np.float64
    distance2, values = distance2.astype(precision, copy=False), values.astype(precision, copy=False)
    totals = np.zeros((len(powers), *radius2.shape, values.shape[1]))
    width = _STRIP // distance2.itemsize // len(distance2)
    for bandwidths, columns in _strips(np.full(len(radius2), len(values)) if reach is None else reach, width):
        weights = _weights(kernel, distance2[:, columns], radius2[bandwidths])
        for total, power in zip(totals, powers):
            total[bandwidths] += product(weights if power == 1 else weights**power, values[columns])
    return totals


def _weights(kernel: Kernel, distance2: np.ndarray, radius2: np.ndarray) -> np.ndarray:
    checkpoint()
    scale = 1.0 / np.maximum(radius2[:, :, None], SMALLEST_RADIUS2)
    return kernel.weigh(distance2 * scale.astype(distance2.dtype, copy=False))


def _strips(reach: np.ndarray, width: int) -> Iterator[tuple[slice, slice]]:
    """Bandwidths and columns to weigh together: several narrow ones, or part of a wide one."""
    stop = len(reach)
    while stop and (rows := int(reach[stop - 1])):
        start, step = max(0, stop - max(1, width // rows)), -(-rows // -(-rows // width))
        for column in range(0, rows, step):
            yield slice(start, stop), slice(column, min(column + step, rows))
        stop = start
