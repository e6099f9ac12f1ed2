"""Exact bisquare sums over windows of many thousand rows on a plane, without forming every weight.

Inside its radius the bisquare is a polynomial, so rows that lie inside all the windows of a group of targets
count through their moments. Groups are halved until only a thin ring of rows is left.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ...linalg.blas import product
from ...linalg.moments import packed_products, quadratic_weights, with_ones
from ...runtime.parallel import checkpoint
from ..kernels import KERNELS
from ..neighbourhoods import Neighbourhoods
from ..ranking import order_statistics
from ..rings import MARGIN
from ..tiles import block_sums

# A group of this many targets weighs its ring of rows directly.
_LEAF = 32
# Rows whose moments are formed at once, which then stay in cache.
_STRIP = 4096


def _lifted(points: np.ndarray) -> np.ndarray:
    """1, the coordinates and their sum of squares. A squared distance from anywhere is linear in these."""
    return np.column_stack([with_ones(points), np.einsum("nd,nd->n", points, points)])


def _distance_forms(points: np.ndarray) -> np.ndarray:
    """Their products with lifted rows are the squared distances."""
    return np.column_stack([np.einsum("nd,nd->n", points, points), -2 * points, np.ones(len(points))])


def _squared_forms(forms: np.ndarray) -> np.ndarray:
    """From linear forms in some columns to their squares, as forms in the columns' packed products."""
    return quadratic_weights(forms.T[:, None] * forms.T).T


def _bisquare_forms(targets: np.ndarray, radius2: np.ndarray) -> np.ndarray:
    """Their products with the packed products of lifted rows are (1 - d²/r²)²."""
    root = _distance_forms(targets) / -radius2[:, None]
    root[:, 0] += 1
    return _squared_forms(root)


@dataclass(frozen=True)
class _Core:
    """Rows inside every window of some targets: how many, and the moments that give their sums."""

    origin: np.ndarray
    unit: float
    count: int
    moments: list[np.ndarray]


class _Descent:
    def __init__(self, points: np.ndarray, values: np.ndarray, powers: tuple[float, ...]) -> None:
        self._points, self._values, self._powers = points, values, powers

    def descend(
        self, targets: np.ndarray, radius2: np.ndarray | None, rank: int, rows: np.ndarray, core: _Core | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(powers, targets, q) sums and the squared radii, which if not given reach the row of this rank."""
        checkpoint()
        centre = (targets.min(axis=0) + targets.max(axis=0)) / 2
        offsets = np.linalg.norm(targets - centre, axis=1)
        apart = cdist(centre[None], self._points.take(rows, axis=0))
        if radius2 is None:
            # Among the rows that are left, this rank still gives every target's radius.
            middle = order_statistics(apart, np.array([rank - 1 - (core.count if core else 0)]))[0, 0]
            least, most = middle - 2 * offsets.max(), middle + 2 * offsets.max()
        else:
            least, most = (np.sqrt(radius2) - offsets).min(), (np.sqrt(radius2) + offsets).max()
        # Moments about a far origin would cancel badly, so a group first has to be small beside its windows.
        inside = (apart[0] < least / MARGIN) & (core is not None or least > most / 3)
        if inside.any():
            core = self._grown(core or _Core(centre, most, 0, []), rows[inside])
        rows = rows[~inside & (apart[0] <= most * MARGIN)]
        if len(targets) <= _LEAF:
            return self._leaf(targets, radius2, rank, rows, core)
        order = targets[:, np.ptp(targets, axis=0).argmax()].argsort(kind="stable")
        halves = [
            self.descend(targets[half], None if radius2 is None else radius2[half], rank, rows, core)
            for half in np.array_split(order, 2)
        ]
        sums, found = (np.concatenate(parts, axis=axis) for parts, axis in zip(zip(*halves), (1, 0)))
        return sums[:, order.argsort()], found[order.argsort()]

    def _grown(self, core: _Core, rows: np.ndarray) -> _Core:
        moments = core.moments
        for start in range(0, len(rows), _STRIP):
            checkpoint()
            part = rows[start : start + _STRIP]
            first = packed_products(_lifted((self._points[part] - core.origin) / core.unit))
            near = self._values.take(part, axis=0)
            more = [
                product((first if power == 1 else packed_products(first)).T, near) for power in self._powers
            ]
            moments = [old + new for old, new in zip(moments, more)] if moments else more
        return replace(core, count=core.count + len(rows), moments=moments)

    def _leaf(
        self, targets: np.ndarray, radius2: np.ndarray | None, rank: int, rows: np.ndarray, core: _Core | None
    ) -> tuple[np.ndarray, np.ndarray]:
        distance2 = cdist(targets, self._points.take(rows, axis=0), "sqeuclidean")
        if radius2 is None:
            radius2 = order_statistics(distance2, np.array([rank - 1 - (core.count if core else 0)]))[0]
        near = self._values.take(rows, axis=0)
        sums = block_sums(KERNELS["bisquare"], distance2, radius2[None], near, self._powers)[:, 0]
        if core is not None:
            first = _bisquare_forms((targets - core.origin) / core.unit, radius2 / core.unit**2)
            for total, power, moments in zip(sums, self._powers, core.moments):
                total += product(first if power == 1 else _squared_forms(first), moments)
        return sums, radius2


def by_polynomial(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    widths: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """For one bandwidth, and powers of 1 or 2."""
    points, known = hoods.space.points, hoods.known_radii(chunk, widths)
    sums, radius2 = _Descent(points, values, powers).descend(
        hoods.targets[chunk],
        None if known is None else known[0],
        int(widths[0]),
        np.arange(len(points)),
        None,
    )
    return sums[:, None], radius2[None]
