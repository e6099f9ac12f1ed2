"""The smoother of a wide window, for replicates, in a time that does not grow with the window.

Its weights pass through anchors (see `geometry.sums.anchors`) and are right to about 2%. Its local systems
are made of those same weights, so it is a GWR in its own right, with a slightly uneven kernel.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...geometry.accuracy import RANKING
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.space import Space
from ...geometry.straight import Straight
from ...geometry.sums import anchors
from ...geometry.sums.matrices import ExactSums
from ...linalg.blas import product
from ...linalg.moments import unpack
from ...linalg.solve import apply, dot
from ...runtime.parallel import Runner, checkpoint
from ...search.criteria import leave_one_out
from ..local_systems import LocalSystems
from ..smoother import ErrorSums, Smoother

# With fewer rows than this in a window, exact sums are as quick.
_FEWEST_INSIDE = 300
# A cell's diagonal is at most so many radii, by the power in the kernel's exponent if it has one.
_CELL_WIDTH = {None: 0.75, 1: 1.2, 2: 2.0}
_DEGREE = 3
# Standard errors are checked against the exact ones at so many locations.
_CHECKED = 48
# None may be off by more than this share,
_WORST_ERROR = 0.08
# nor their mean by more than this.
_MEAN_ERROR = 0.015
_ALONE = Runner(1)


@dataclass(frozen=True, eq=False)
class _Block:
    """A cell of m rows with a anchors, or several tiny ones."""

    rows: np.ndarray
    anchors: slice
    shares: np.ndarray  # (m, a)


def _blocks(cells: anchors.Interpolation, rows: np.ndarray, sizes: np.ndarray) -> list[_Block]:
    starts, most = np.cumsum(sizes) - sizes, cells.shares.shape[1]
    firsts = cells.columns[rows[starts], 0]
    leading = np.unique(firsts // most, return_index=True)[1]
    starts, firsts = np.r_[starts[leading], len(rows)], np.r_[firsts[leading], len(cells.anchors)]
    dense, first = np.zeros((len(rows), 2 * most), np.float32), firsts[:-1].repeat(np.diff(starts))
    for columns, shares in zip(cells.columns[rows].T, cells.shares[rows].T):
        dense[np.arange(len(rows)), columns - first] += shares
    return [
        _Block(rows[start:stop], slice(low, high), dense[start:stop, : high - low].copy())
        for start, stop, low, high in zip(starts, starts[1:], firsts, firsts[1:])
    ]


def _spread_over(shares: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(…, m, a × p) from (m, a) and (…, m, p)."""
    return (shares[:, :, None] * factors[..., None, :]).reshape(*factors.shape[:-1], -1)


class AnchoredSmoother:
    """Takes responses in single precision, as (n, replicates)."""

    def __init__(self, hoods: Neighbourhoods, smoother: Smoother, bandwidth: float) -> None:
        space, design = hoods.space, smoother.design
        rough, width = anchors.rough_radii(hoods, bandwidth, _ALONE), _CELL_WIDTH[hoods.kernel.decay_power]
        rows, sizes = anchors.cut_into_cells(
            space, lambda at: width * space.metric.to_chord(rough(at) ** 0.5)
        )
        features = anchors.polynomials(anchors.from_cell_centres(space.points[rows], sizes), _DEGREE)
        cells = anchors.Interpolation(rows, sizes, np.array(features), _ALONE)
        places = space.coords[cells.anchors]
        radii = hoods.distance_to(int(bandwidth), cells.anchors) if hoods.adaptive else bandwidth
        radius2 = np.square(
            np.maximum(radii, np.zeros(len(places)) if hoods.floors is None else hoods.floors[cells.anchors])
        )
        among = Straight(Space(places, space.metric), hoods.kernel.name, True).allowing(RANKING)
        self._between = ExactSums(among, 1, radius2)
        self._blocks = _blocks(cells, rows, sizes)

        spread, own = cells.matrix(), design.weighted.T
        gathered = spread.T @ smoother.products
        gram, squared = (
            unpack((spread @ sums(gathered, _ALONE)).T) for sums in (self._between, self._between.squared)
        )
        inverse, covariance, _ = LocalSystems(design, gram).invert(squared)
        # Only now, so that a worker, which forms the kept weights anew, gets the very same ones.
        self._between.keep(True)
        with np.errstate(invalid="ignore", divide="ignore"):
            self.unit_errors = np.sqrt(design.raw_variances(covariance))
            to_t = np.einsum("ij,jkn->ink", design.to_raw, inverse) / self.unit_errors[..., None]
        hat = apply(inverse, own)
        self._x, self._hat, self._to_t = (part.astype(np.float32, order="C") for part in (own.T, hat.T, to_t))
        self._influence = dot(own, hat) * anchors.weights_at_own_place(hoods, cells, cells, radius2)
        trace = self._influence.sum()
        self._totals = np.array([[len(space)], [trace], [2 * trace - dot(own, apply(covariance, own)).sum()]])

    def _local_sums(self, responses: np.ndarray) -> Iterator[tuple[_Block, np.ndarray]]:
        """Each block with X'Wy at its anchors, as (a × p, replicates)."""
        count = responses.shape[1]
        gathered = np.empty((self._blocks[-1].anchors.stop, self._x.shape[1] * count), np.float32)
        for block in self._blocks:
            checkpoint()
            sums = product(_spread_over(block.shares, self._x[block.rows]).T, responses[block.rows])
            gathered[block.anchors] = sums.reshape(block.shares.shape[1], -1)
        totals = self._between(gathered, _ALONE)
        for block in self._blocks:
            checkpoint()
            yield block, totals[block.anchors].reshape(-1, count)

    def error_sums(self, responses: np.ndarray, cross_validate: bool) -> ErrorSums:
        squares = np.zeros((2, 1, responses.shape[1]))
        for block, sums in self._local_sums(responses):
            residuals = product(_spread_over(block.shares, self._hat[block.rows]), sums)
            residuals -= responses[block.rows]
            squares[0] += np.einsum("tr,tr->r", residuals, residuals)
            if cross_validate:
                errors = leave_one_out(residuals, self._influence[block.rows, None])
                squares[1] += np.einsum("tr,tr->r", errors, errors)
        return ErrorSums(squares, self._totals)

    def local_t(self, responses: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some locations, and (p, locations, replicates) their coefficients over their unit errors."""
        for block, sums in self._local_sums(responses):
            rows = _spread_over(block.shares, self._to_t[:, block.rows])
            yield block.rows, product(rows.reshape(-1, len(sums)), sums).reshape(*rows.shape[:2], -1)


def _is_faithful(
    found: AnchoredSmoother, hoods: Neighbourhoods, smoother: Smoother, bandwidth: float
) -> bool:
    """A rare level or a wild value can make small errors in the weights matter."""
    errors = found.unit_errors
    if not np.isfinite(errors).all():
        return False
    even = hoods.order[:: len(hoods.order) // _CHECKED]
    some = np.r_[even, errors.argmax(axis=1), np.abs(smoother.design.weighted).argmax(axis=0)]
    tiles = hoods.tiles(some, [bandwidth])
    exact = np.hstack([next(smoother.rows(tile)).unit_errors for tile in tiles])
    misses = errors[:, some] / exact - 1
    bias = misses[:, : len(even)].mean(axis=1)
    return bool(np.abs(misses).max() < _WORST_ERROR and np.abs(bias).max() < _MEAN_ERROR)


def anchored_smoother(bandwidth: float, hoods: Neighbourhoods, smoother: Smoother) -> AnchoredSmoother | None:
    """None where anchors would be no quicker, or not accurate enough."""
    if hoods.kernel.name == "boxcar" or hoods.space.remote.any():
        return None
    core = hoods.scaled(bandwidth, 4.0 if hoods.kernel.decay_power else 1.0)
    if hoods.rows_inside(np.array([core]))[0] < _FEWEST_INSIDE:
        return None
    found = AnchoredSmoother(hoods, smoother, bandwidth)
    return found if _is_faithful(found, hoods, smoother, bandwidth) else None
