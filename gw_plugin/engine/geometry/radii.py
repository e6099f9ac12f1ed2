"""The distance to the k-th neighbour, for a whole tile and many k at once."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

# Widens every bound that comes from the triangle inequality, so that rounding cannot break it.
MARGIN = 1 + 1e-7


def order_statistics(block: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """(ranks, t): in each row of non-negative floats, the values at these rising ranks."""
    # Such floats rank as their bit patterns do, and integers are faster to partition.
    bits = block.view(np.int64).copy()
    stop = bits.shape[1]
    lowest = int(ranks[0])
    for count in range(len(ranks), 0, -1):
        rank = int(ranks[count - 1])
        if rank < stop:
            bits[:, :stop].partition(rank, axis=1)
        stop = rank
        if count > 2 and (rank - lowest) * 4 < rank * min(count, 8) - rank:
            bits[:, :rank].partition(lowest, axis=1)
            bits[:, lowest:rank].sort(axis=1)
            break
    return bits[:, ranks].T.view(float)


def neighbour_radii(
    points: np.ndarray, offsets: np.ndarray, row_points: np.ndarray, apart: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Squared distances to the nearer rows, and (counts, t) those to each k-th neighbour.

    `offsets` and `apart` are the points' and the rows' distances from the tile's centre, the latter
    rising. Only a shell of rows around the centre's own k-th neighbour needs ranking.
    """
    spread, centre_radii = offsets.max(), apart[counts - 1]
    edges = [0, *np.flatnonzero(np.diff(centre_radii) > 3 * spread) + 1, len(counts)]
    chord2, kth = np.empty((0, 0)), np.empty((len(counts), len(points)))
    for shell in reversed([slice(*pair) for pair in zip(edges, edges[1:])]):
        least, most = centre_radii[shell][[0, -1]]
        inner = int(apart.searchsorted((least - 2 * spread) / MARGIN))
        # The safe outer limit takes in many more rows than are needed, so first try a likely one.
        limit = (most + spread + min(spread, 0.12 * most)) * MARGIN
        while True:
            stop = int(apart.searchsorted(limit, "right"))
            if stop > chord2.shape[1]:
                chord2 = cdist(points, row_points[:stop], "sqeuclidean")
            kth[shell] = order_statistics(chord2[:, inner:stop], counts[shell] - 1 - inner)
            limit = (np.sqrt(kth[shell][-1]) + offsets).max() * MARGIN
            if stop == len(apart) or apart[stop] > limit:
                break
    return chord2, kth
