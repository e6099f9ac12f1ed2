"""How much of each cell of a grid a polygon covers, exactly. GDAL and QGIS count only whole cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def _cut_at_cell_edges(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pieces of these edges that each lie in one cell: their middles, and how far down they run."""
    edges = np.arange(len(starts))
    owners, shares = [edges, edges], [np.zeros(len(edges)), np.ones(len(edges))]
    for start, end in zip(starts.T, ends.T):
        first = np.floor(np.minimum(start, end)) + 1
        counts = np.maximum(np.ceil(np.maximum(start, end)) - first, 0).astype(int)
        owner = edges.repeat(counts)
        lines = first[owner] + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        owners.append(owner)
        shares.append((lines - start[owner]) / (end - start)[owner])
    owner, share = np.concatenate(owners), np.concatenate(shares)
    order = np.lexsort((share, owner))
    owner, share = owner[order], share[order]
    corners = starts[owner] + share[:, None] * (ends - starts)[owner]
    joined = owner[1:] == owner[:-1]
    return ((corners[1:] + corners[:-1]) / 2)[joined], np.diff(corners[:, 1])[joined]


class Outline:
    """Closed rings in a raster's columns and rows. Holes must run the other way round than outer rings."""

    def __init__(self, rings: Sequence[np.ndarray]) -> None:
        starts, ends = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
        self.low, self.high = starts.min(axis=0), starts.max(axis=0)
        self._middles, self._drops = _cut_at_cell_edges(starts, ends)
        # By Green's theorem. Its sign says which way the outer rings run.
        area = np.sum(self._drops * (self._middles[:, 0] - self.low[0]))
        self._drops *= np.sign(area)
        self.area = float(abs(area))

    def shares(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        """(rows, columns): the covered share of each cell of the window that starts at `column` and `row`.

        A piece of the outline adds or takes away all that lies to its left in its own row.
        """
        x, y = (self._middles - (column, row)).T
        inside = (y >= 0) & (y < rows) & (x > 0)
        x, drops = np.minimum(x[inside], columns), self._drops[inside]
        cells, size = y[inside].astype(int) * (columns + 1) + x.astype(int), rows * (columns + 1)
        whole = np.bincount(cells, drops, size).reshape(rows, -1)
        partly = np.bincount(cells, drops * (x % 1), size).reshape(rows, -1)
        return whole[:, :0:-1].cumsum(axis=1)[:, ::-1] + partly[:, :-1]
