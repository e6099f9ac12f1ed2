"""Lets a few points stand in for the many far rows that a kernel with a long tail reaches, on a plane.

Across a cell that is small, or far, or both, such a kernel is all but a polynomial. The cell's values are
then shared out among Chebyshev points, and weighing those gives the same sums.
"""

from __future__ import annotations

import math
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.blas import product
from ..runtime.parallel import checkpoint
from .kernels import Kernel
from .space import Space

# Points along each side of a cell, and the fewest rows that are worth replacing by them all.
_SIDE, _FEWEST_ROWS = 8, 100
_NODES = np.cos(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE)
_GRID = np.array([(east, north) for east in _NODES for north in _NODES])
_TO_SHARES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _SIDE - 1))
# The bound on a weight's error is seldom reached, and errors of either sign mostly cancel. So the bound may
# be this many times a weight that is cut off, up to a limit.
_MISS_PER_CUT, _LARGEST_MISS = 1e4, 1e-4


def _halved(points: np.ndarray, rows: np.ndarray, times: int) -> list[np.ndarray]:
    if not times:
        return [rows]
    here = points.take(rows, axis=0)
    moved = here[:, np.ptp(here, axis=0).argmax()].argpartition(len(rows) // 2)
    checkpoint()
    return [
        part for half in np.split(rows[moved], [len(rows) // 2]) for part in _halved(points, half, times - 1)
    ]


@dataclass(frozen=True, eq=False)
class Cells:
    """A tree with four children to a cell, level by level: those of cell i are 4i + 1 to 4i + 4."""

    rows: list[np.ndarray]  # of the leaves, which are the last cells
    centres: np.ndarray  # (cells, 2)
    halves: np.ndarray  # (cells, 2) half widths
    sizes: np.ndarray  # (cells,)

    @classmethod
    def of(cls, space: Space) -> Cells:
        depth = max(0, int(math.log(len(space) / _FEWEST_ROWS, 4)))
        rows = _halved(space.points, space.order, 2 * depth)
        sizes = [np.array([len(each) for each in rows])]
        points, starts = space.points[np.concatenate(rows)], np.cumsum(sizes[0]) - sizes[0]
        low, high = [np.minimum.reduceat(points, starts)], [np.maximum.reduceat(points, starts)]
        for _ in range(depth):
            sizes.insert(0, sizes[0].reshape(-1, 4).sum(axis=1))
            low.insert(0, low[0].reshape(-1, 4, 2).min(axis=1))
            high.insert(0, high[0].reshape(-1, 4, 2).max(axis=1))
        least, most = np.vstack(low), np.vstack(high)
        return cls(rows, (least + most) / 2, (most - least) / 2, np.concatenate(sizes))

    @property
    def first_leaf(self) -> int:
        return len(self.sizes) - len(self.rows)

    def nodes(self, cells: np.ndarray) -> np.ndarray:
        return (self.centres[cells, None] + self.halves[cells, None] * _GRID).reshape(-1, 2)

    def _shares(self, cell: int, points: np.ndarray) -> np.ndarray:
        """(nodes, points): Lagrange's polynomials."""
        position = (points - self.centres[cell]) / np.where(self.halves[cell] > 0, self.halves[cell], np.inf)
        east, north = product(
            np.polynomial.chebyshev.chebvander(position.T.clip(-1, 1), _SIDE - 1), _TO_SHARES
        )
        return (east[:, :, None] * north[:, None]).reshape(len(points), -1).T

    def shared_out(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(cells, nodes, q). A parent takes its children's nodes, which is exact for its polynomials."""
        shared = np.empty((len(self.sizes), len(_GRID), values.shape[1]))
        for cell in reversed(range(len(self.sizes))):
            checkpoint()
            if cell >= self.first_leaf:
                rows = self.rows[cell - self.first_leaf]
                shared[cell] = product(self._shares(cell, points[rows]), values[rows])
            else:
                children = 4 * cell + np.arange(1, 5)
                shared[cell] = product(
                    self._shares(cell, self.nodes(children)), np.vstack(list(shared[children]))
                )
        return shared


def _miss(kernel: Kernel, gap: np.ndarray, half: np.ndarray, least: float, most: float) -> np.ndarray:
    """Roughly the worst error of a weight, in cells of these half widths, for radii within these limits."""
    u, width = gap / most, half / least
    if kernel.decay_power == 2:
        slope, weight, kink = u + math.sqrt(_SIDE) / 2, np.exp(-0.5 * u * u), 0.0
    else:
        # The exponential has a kink at the target, which polynomials follow badly unless it is far.
        slope, weight, kink = 1.0, np.exp(-u), width * (half / (2 * gap + half / 2)) ** _SIDE / _SIDE
    return weight * np.minimum(1, 2 * (slope * width / 2) ** _SIDE / math.factorial(_SIDE) + kink)


class FarField:
    """For one layer. It remembers the values that it last shared out, for as long as they exist."""

    def __init__(self, space: Space) -> None:
        self._space, self._lock = space, threading.Lock()
        self._cells: Cells | None = None
        self._last: tuple[weakref.ref[np.ndarray], np.ndarray] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return FarField, (self._space,)

    def _forget(self, _: Any) -> None:
        self._last = None

    def _prepared(self, values: np.ndarray) -> tuple[Cells, np.ndarray]:
        with self._lock:
            cells = self._cells = self._cells or Cells.of(self._space)
            last = self._last
            if last is None or last[0]() is not values:
                last = weakref.ref(values, self._forget), cells.shared_out(self._space.points, values)
                self._last = last
            return cells, last[1]

    def around(
        self,
        targets: np.ndarray,
        radius2: np.ndarray,
        powers: tuple[float, ...],
        kernel: Kernel,
        values: np.ndarray,
        cut: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points and values that give these close targets their sums, about as well as all rows down to
        a weight of `cut` would.
        """
        (cells, shared), tolerance = self._prepared(values), min(_MISS_PER_CUT * cut, _LARGEST_MISS)
        low, high = targets.min(axis=0), targets.max(axis=0)
        least, most = np.sqrt([radius2.min(), radius2.max()])
        # A power of such a kernel is the same kernel with a shorter radius.
        shrunk = [power ** (-1 / (kernel.decay_power or 1)) for power in powers]
        pending, chosen, rows = np.array([0]), [], [np.empty(0, int)]
        while pending.size:
            halves = cells.halves[pending]
            outside = np.abs(cells.centres[pending] - (low + high) / 2) - halves - (high - low) / 2
            gap = np.hypot(*np.maximum(outside, 0).T)
            with np.errstate(all="ignore"):
                misses = [_miss(kernel, gap, halves.max(axis=1), least * s, most * s) for s in shrunk]
            # The errors of a cell's rows have either sign, and so add up as their root.
            is_close = np.max(misses, axis=0) * np.sqrt(cells.sizes[pending] / _FEWEST_ROWS) < tolerance
            is_reached = gap <= most * kernel.reach(cut)
            chosen.append(pending[is_reached & is_close])
            pending = pending[is_reached & ~is_close]
            rows += [cells.rows[leaf] for leaf in pending[pending >= cells.first_leaf] - cells.first_leaf]
            pending = (4 * pending[pending < cells.first_leaf, None] + np.arange(1, 5)).ravel()
        own, far = np.concatenate(rows), np.concatenate(chosen)
        return (
            np.vstack([self._space.points.take(own, axis=0), cells.nodes(far)]),
            np.vstack([values.take(own, axis=0), shared[far].reshape(-1, values.shape[1])]),
        )
