"""Lets a few points stand in for the many far rows that a kernel with a long tail reaches.

Across a cell that is small, or far, or both, such a kernel is all but a polynomial in the coordinates. The
cell's values are then shared out among Chebyshev points, and weighing those gives the same sums.
"""

from __future__ import annotations

import math
import threading
import weakref

import numpy as np
from scipy.spatial.distance import cdist

from ...linalg.blas import product
from ...runtime.parallel import checkpoint
from ..kernels import Kernel
from ..neighbourhoods import Neighbourhoods
from ..space import Space
from ..tiles import block_sums

# Chebyshev points along each side of a cell.
_SIDE = 8
# A cell with fewer rows is not worth replacing by all its points.
_FEWEST_ROWS = 100
# Across more degrees than this, the globe curves too much for the polynomials.
_WIDEST_DEGREES = 40
# Great circles have a kink at the far side of the globe, so cells beyond this share of its diameter are kept.
_NEAR_ANTIPODE = 0.97
# Rows are left out once their weight times the largest value is below this.
_FAINTEST_TERM = 1e-9
# The bound on a weight's error is seldom reached, and errors of either sign mostly cancel. So the bound may
# be this many times a weight that is left out,
_MISS_PER_CUT = 1e4
# but no more than this.
_LARGEST_MISS = 1e-4

_NODES = np.cos(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE)
_GRID = np.array([(east, north) for east in _NODES for north in _NODES])
_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
_TO_SHARES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _SIDE - 1))


def _halved(space: Space, rows: np.ndarray, times: int) -> list[np.ndarray]:
    if not times:
        return [rows]
    here = space.coords.take(rows, axis=0)
    moved = here[:, np.ptp(here, axis=0).argmax()].argpartition(len(rows) // 2)
    checkpoint()
    return [
        part for half in np.split(rows[moved], [len(rows) // 2]) for part in _halved(space, half, times - 1)
    ]


class _Cells:
    """Boxes of coordinates, in a tree: the children of cell i are 4i + 1 to 4i + 4, and leaves come last.

    `nodes` are their Chebyshev points among the space's points, and `low` and `high` bound them there.
    """

    def __init__(self, space: Space) -> None:
        depth = max(0, int(math.log(len(space) / _FEWEST_ROWS, 4)))
        self.rows, self._coords = _halved(space, space.order, 2 * depth), space.coords
        sizes = [np.array([len(each) for each in self.rows])]
        coords, starts = space.coords[np.concatenate(self.rows)], np.cumsum(sizes[0]) - sizes[0]
        low, high = [np.minimum.reduceat(coords, starts)], [np.maximum.reduceat(coords, starts)]
        for _ in range(depth):
            sizes.insert(0, sizes[0].reshape(-1, 4).sum(axis=1))
            low.insert(0, low[0].reshape(-1, 4, 2).min(axis=1))
            high.insert(0, high[0].reshape(-1, 4, 2).max(axis=1))
        least, most = np.vstack(low), np.vstack(high)
        self.sizes, self._centres, self._halves = (
            np.concatenate(sizes),
            (least + most) / 2,
            (most - least) / 2,
        )
        self.first_leaf = len(self.sizes) - len(self.rows)
        self.is_flat = ((most - least).max(axis=1) < _WIDEST_DEGREES) | (not space.geographic)

        spots = self._centres[:, None] + self._halves[:, None] * np.vstack([_CORNERS, _GRID])
        points = space.embed(spots.reshape(-1, 2)).reshape(*spots.shape[:2], -1)
        corners, self.nodes, self._node_coords = points[:, :4], points[:, 4:], spots[:, 4:]
        self.low, self.high = points.min(axis=1), points.max(axis=1)
        self.half_width = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) / 2

    def _shares(self, cell: int, coords: np.ndarray) -> np.ndarray:
        """(nodes, coords): Lagrange's polynomials."""
        position = (coords - self._centres[cell]) / np.where(
            self._halves[cell] > 0, self._halves[cell], np.inf
        )
        east, north = product(
            np.polynomial.chebyshev.chebvander(position.T.clip(-1, 1), _SIDE - 1), _TO_SHARES
        )
        return (east[:, :, None] * north[:, None]).reshape(len(coords), -1).T

    def shared_out(self, values: np.ndarray) -> np.ndarray:
        """(cells, nodes, q). A parent takes its children's nodes, which is exact for its polynomials."""
        shared = np.empty((len(self.sizes), len(_GRID), values.shape[1]), values.dtype)
        for cell in reversed(range(len(self.sizes))):
            checkpoint()
            if cell >= self.first_leaf:
                rows = self.rows[cell - self.first_leaf]
                coords, own = self._coords[rows], values[rows]
            else:
                children = slice(4 * cell + 1, 4 * cell + 5)
                coords, own = np.vstack(list(self._node_coords[children])), np.vstack(list(shared[children]))
            shared[cell] = product(self._shares(cell, coords), own)
        return shared


class _FarField:
    """For one set of values on one layer."""

    def __init__(self, space: Space, values: np.ndarray) -> None:
        self.space, self._cells = weakref.ref(space), _Cells(space)
        self._shared, self._largest = self._cells.shared_out(values), max(float(np.abs(values).max()), 100)

    def around(
        self,
        hoods: Neighbourhoods,
        targets: np.ndarray,
        radius2: np.ndarray,
        values: np.ndarray,
        powers: tuple[float, ...],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points and values that give these close targets about the same sums as all the rows would."""
        cells, kernel, diameter = self._cells, hoods.kernel, hoods.space.metric.to_chord(np.inf)
        cut = max(hoods.accuracy.negligible, _FAINTEST_TERM / self._largest)
        tolerance = min(_MISS_PER_CUT * cut, _LARGEST_MISS)
        low, high = targets.min(axis=0), targets.max(axis=0)
        least, most = np.sqrt([radius2.min(), radius2.max()])
        # A power of such a kernel is the same kernel with a shorter radius.
        shrunk = [power ** (-1 / (kernel.decay_power or 1)) for power in powers]
        pending, chosen, rows = np.array([0]), [], [np.empty(0, int)]
        while pending.size:
            sides = np.maximum(cells.low[pending] - high, low - cells.high[pending])
            gap, half = np.linalg.norm(np.maximum(sides, 0), axis=1), cells.half_width[pending]
            with np.errstate(all="ignore"):
                misses = [_miss(kernel, gap, half, least * s, most * s) for s in shrunk]
            # The errors of a cell's rows have either sign, and so add up as their root.
            is_close = np.max(misses, axis=0) * np.sqrt(cells.sizes[pending] / _FEWEST_ROWS) < tolerance
            is_close &= cells.is_flat[pending] & (
                gap + 3 * half + math.dist(low, high) < _NEAR_ANTIPODE * diameter
            )
            # The bounds of a curved cell may miss some of its rows.
            is_reached = (gap <= most * kernel.reach(cut)) | ~cells.is_flat[pending]
            chosen.append(pending[is_reached & is_close])
            pending = pending[is_reached & ~is_close]
            rows += [cells.rows[leaf] for leaf in pending[pending >= cells.first_leaf] - cells.first_leaf]
            pending = (4 * pending[pending < cells.first_leaf, None] + np.arange(1, 5)).ravel()
        own, far = np.concatenate(rows), np.concatenate(chosen)
        return (
            np.vstack([hoods.space.points.take(own, axis=0), cells.nodes[far].reshape(-1, len(low))]),
            np.vstack([values.take(own, axis=0), self._shared[far].reshape(-1, values.shape[1])]),
        )


def _miss(kernel: Kernel, gap: np.ndarray, half: np.ndarray, least: float, most: float) -> np.ndarray:
    """Roughly the worst error of a weight, in cells of these half widths, for radii within these limits."""
    u, width = gap / most, half / least
    if kernel.decay_power == 2:
        slope, weight, kink = u + math.sqrt(_SIDE) / 2, np.exp(-0.5 * u * u), 0.0
    else:
        # The exponential has a kink at the target, which polynomials follow badly unless it is far.
        slope, weight, kink = 1.0, np.exp(-u), width * (half / (2 * gap + half / 2)) ** _SIDE / _SIDE
    return weight * np.minimum(1, 2 * (slope * width / 2) ** _SIDE / math.factorial(_SIDE) + kink)


# By the identity of their values, for as long as those exist. All the tasks of a pass share one.
_fields: dict[int, _FarField] = {}
_lock = threading.Lock()


def _far_field(space: Space, values: np.ndarray) -> _FarField:
    with _lock:
        if id(values) not in _fields or _fields[id(values)].space() is not space:
            _fields[id(values)] = _FarField(space, values)
            weakref.finalize(values, _fields.pop, id(values), None)
        return _fields[id(values)]


def by_far_field(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    widths: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
) -> tuple[np.ndarray, np.ndarray]:
    field, radius2, parts = _far_field(hoods.space, values), hoods.squared_radii(chunk, widths), []
    for start in range(0, len(chunk), hoods.tile_size):
        span = slice(start, start + hoods.tile_size)
        targets = hoods.targets[chunk[span]]
        points, near = field.around(hoods, targets, radius2[:, span], values, powers)
        chord2 = cdist(targets, points, "sqeuclidean")
        longest = math.sqrt(chord2.max(initial=0)) if hoods.space.geographic else 0.0
        distance2 = hoods.space.metric.to_squared_distance(chord2, longest)
        parts.append(block_sums(hoods.kernel, distance2, radius2[:, span], near, powers))
    return np.concatenate(parts, axis=2), radius2
