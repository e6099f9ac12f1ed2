"""Sums over windows of many thousand rows, without forming every weight in double precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..linalg.blas import product
from ..linalg.moments import packed_products, quadratic_weights, with_ones
from ..runtime.parallel import checkpoint
from .kernels import KERNELS, Kernel
from .metric import Metric
from .ranking import order_statistics
from .rings import MARGIN
from .tiles import SMALLEST_RADIUS2, Tile

_LEAF = 32
_STRIP = 4096
# Stands in for one over a radius of zero, in single precision.
_LARGEST_SCALE = 1e37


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


def bisquare_factors(
    targets: np.ndarray, radius2: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two thin matrices whose product is (1 - d²/r²)², which is the weight only inside the radius."""
    origin, unit2 = points.mean(axis=0), radius2.max()
    here, there = ((each - origin) / np.sqrt(unit2) for each in (targets, points))
    return _bisquare_forms(here, radius2 / unit2), packed_products(_lifted(there)).T


def _block_sums(
    kernel: Kernel,
    rows: np.ndarray,
    distance2: np.ndarray,
    radius2: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
) -> np.ndarray:
    """(powers, bandwidths, targets, q) over all these rows, in whatever order they are."""
    if not len(rows):
        return np.zeros((len(powers), *radius2.shape, values.shape[1]))
    targets, reach = np.arange(len(distance2)), np.full(len(radius2), len(rows))
    return Tile(kernel, targets, slice(None), rows, distance2, radius2, reach).sums(values, powers)


@dataclass(frozen=True)
class _Core:
    """Rows inside every window of some targets: how many, and the moments that give their sums."""

    origin: np.ndarray
    unit: float
    count: int
    moments: list[np.ndarray]


class BisquareSums:
    """Exact sums on a plane, for one bandwidth and powers of 1 or 2.

    Inside its radius the bisquare is a polynomial, so rows that lie inside all the windows of a group
    of targets count through their moments. Groups are halved until only a thin ring of rows is left.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, powers: tuple[float, ...]) -> None:
        self._points, self._values, self._powers = points, values, powers

    def __call__(
        self, targets: np.ndarray, radius2: np.ndarray | None, rank: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(powers, targets, q) sums and the squared radii, which if not given reach the row of this rank."""
        return self._descend(targets, radius2, rank, np.arange(len(self._points)), None)

    def _descend(
        self, targets: np.ndarray, radius2: np.ndarray | None, rank: int, rows: np.ndarray, core: _Core | None
    ) -> tuple[np.ndarray, np.ndarray]:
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
            self._descend(targets[half], None if radius2 is None else radius2[half], rank, rows, core)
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
        sums = _block_sums(KERNELS["bisquare"], rows, distance2, radius2[None], self._values, self._powers)[
            :, 0
        ]
        if core is not None:
            first = _bisquare_forms((targets - core.origin) / core.unit, radius2 / core.unit**2)
            for total, power, moments in zip(sums, self._powers, core.moments):
                total += product(first if power == 1 else _squared_forms(first), moments)
        return sums, radius2


class TailSums:
    """For a kernel with a long tail, over some rows. Weights below `faint` are summed in single precision."""

    def __init__(
        self, kernel: Kernel, metric: Metric, points: np.ndarray, values: np.ndarray, faint: float, cut: float
    ) -> None:
        self._kernel, self._metric, self._points, self._values = kernel, metric, points, values
        self._faint, self._cut = faint, cut

    def __call__(self, targets: np.ndarray, radius2: np.ndarray, powers: tuple[float, ...]) -> np.ndarray:
        """(powers, bandwidths, targets, q), for close targets and their (bandwidths, targets) radii."""
        centre = (targets.min(axis=0) + targets.max(axis=0)) / 2
        offsets, apart = np.linalg.norm(targets - centre, axis=1), cdist(centre[None], self._points)[0]

        def edge(weight: float) -> float:
            reach = self._metric.to_chord(np.sqrt(radius2[-1]) * self._kernel.reach(weight))
            # Nearer than twice the offsets, single precision would lose the distances themselves.
            return float(max((reach + offsets).max(), 2 * offsets.max()) * MARGIN)

        inner = edge(self._faint)
        totals = self._near(targets, radius2, np.flatnonzero(apart <= inner), inner + offsets.max(), powers)
        forms = _distance_forms(targets - centre).astype(np.float32)
        scales = np.minimum(1 / np.maximum(radius2, SMALLEST_RADIUS2), _LARGEST_SCALE).astype(np.float32)
        # A higher power dies out sooner.
        for power in sorted(powers, reverse=True):
            outer = max(inner, edge(self._cut ** (1 / power)))
            ring = np.flatnonzero((apart > inner) & (apart <= outer))
            for start in range(0, len(ring), _STRIP):
                checkpoint()
                rows = ring[start : start + _STRIP]
                lifted = _lifted(self._points.take(rows, axis=0) - centre).T.astype(np.float32, order="C")
                distance2 = self._metric.to_squared_distance(product(forms, lifted), outer + offsets.max())
                near = self._values.take(rows, axis=0).astype(np.float32)
                for index, scale in enumerate(scales):
                    with np.errstate(over="ignore"):
                        weights = self._kernel.weigh(distance2 * scale[:, None])
                    for total, each in zip(totals, powers):
                        if each <= power:
                            total[index] += product(weights if each == 1 else weights**each, near)
            inner = outer
        return totals

    def _near(
        self,
        targets: np.ndarray,
        radius2: np.ndarray,
        rows: np.ndarray,
        longest: float,
        powers: tuple[float, ...],
    ) -> np.ndarray:
        chord2 = cdist(targets, self._points.take(rows, axis=0), "sqeuclidean")
        distance2 = self._metric.to_squared_distance(chord2, longest)
        return _block_sums(self._kernel, rows, distance2, radius2, self._values, powers)
