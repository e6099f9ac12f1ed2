"""The model's columns: a straight line for each predictor, then blocks that are shrunk towards zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..covariance.groups import Groups, gather
from ..covariance.whitening import Whitening
from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import checkpoint
from .bends import Bends
from .multiplying import Multiplied
from .patterns import Bumps, Pattern, Sparseness, Tilt

CURVE, SURFACE = "curve", "surface"
# The scales of a surface are a tilt, sparseness, and then bumps. These are their usual widths, and the
# distinct places that it takes to have each.
_WIDTHS = (2, 1, 16, 64, 256)
_PLACES = (15, 15, 48, 320, 10_000)
# A level with fewer rows than this gets no surface.
_FEWEST_UNUSUAL = 15
# The tests use so many scales. The finest is added afterwards, to the surfaces that vary.
_TESTED_SCALES = 4
# The basis is held whole, so the finest scale is left out where it would pass this many values.
_MOST_VALUES = 70_000_000
# The work grows with the square of the columns. Past this, the finest surfaces are not offered.
_MOST_COLUMNS = 1500
# Finer variation of the intercept is left to the errors, which have fields for it.
_INTERCEPT_SCALES = 3
# A predictor is a curve of another if that one's bends give this share of what its straight line leaves.
_MODELLED = 0.8
_NEGLIGIBLE = 1e-7
_STRIP = 2048


@dataclass(frozen=True)
class Block:
    """Columns whose coefficients share one variance. The intercept is `term` 0."""

    term: int
    kind: str
    scale: int
    columns: slice

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start


@dataclass(frozen=True, eq=False)
class Rows:
    """What some rows' columns are made from. `plain` is ones, the predictors, and then their bends."""

    plain: np.ndarray
    basis: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Rows:
        return Rows(self.plain[rows], self.basis[rows])


def _unless_modelled(z: np.ndarray, curves: list[Bends | None]) -> list[Bends | None]:
    """Without the bends of a predictor whose curve the user has supplied, as its square, say.

    They would take over that other predictor's effect, and leave it with the verdict `none`.
    """
    modelled = np.zeros(len(curves), dtype=bool)
    for index, bends in enumerate(curves):
        if bends is None:
            continue
        basis = np.column_stack([z[:, index], bends.at(z[:, index])])
        root = inverse_factor(cross_products(basis) + _NEGLIGIBLE * np.eye(basis.shape[1]))
        shares = product(root, product(basis.T, z)) ** 2 / len(z)
        crooked = 1 - shares[0]
        twins = (crooked > _NEGLIGIBLE) & (shares[1:].sum(axis=0) > _MODELLED * crooked)
        modelled[index] |= twins.any()
        modelled |= twins
    return [None if is_modelled else bends for bends, is_modelled in zip(curves, modelled)]


def _pattern(scale: int, groups: Groups) -> Pattern:
    places, points = groups.frame.distinct, groups.sites.points
    if scale < 2:
        return Sparseness(places, points) if scale else Tilt(points)
    return Bumps(places, points, _WIDTHS[scale])


def unusual_rows(z: np.ndarray) -> np.ndarray:
    """Where each predictor is not at its median value. For a dummy, these are the rows of its rarer level."""
    return z != np.sort(z, axis=0)[len(z) // 2]


def _possible_scales(z: np.ndarray, places: int) -> np.ndarray:
    """For each predictor. One that mostly has a single value, as a dummy does, informs at fewer places."""
    unusual = unusual_rows(z).sum(axis=0)
    return np.sum(np.minimum(places, 3 * unusual)[:, None] >= _PLACES, axis=1) * (unusual >= _FEWEST_UNUSUAL)


def _affordable(scales: np.ndarray, room: int) -> np.ndarray:
    """The finest scales go first, from all the predictors alike, so that their order cannot matter."""
    widths = np.r_[0, np.cumsum(_WIDTHS)]
    while widths[scales].sum() > room and scales.max() > 2:
        scales = np.minimum(scales, scales.max() - 1)
    return scales


@dataclass(frozen=True, eq=False)
class Terms:
    """The first columns, ones and the predictors, are not shrunk. The `blocks` follow them.

    `bends` holds the curves by term. `depths` says how many of the `scales` each term's surface has.
    `multiplied` is one more curve, of all the predictors together, which counts as the intercept's.
    """

    bends: dict[int, Bends]
    scales: tuple[Pattern, ...]
    depths: tuple[int, ...]
    multiplied: Multiplied | None = None

    @classmethod
    def offered(cls, groups: Groups, z: np.ndarray, held: np.ndarray, straight: set[int]) -> Terms:
        """The predictors that are `held` get no surface, and those numbered in `straight` no curve."""
        curves = _unless_modelled(z, [Bends.of(values) for values in z.T])
        bends = {j + 1: each for j, each in enumerate(curves) if each is not None and j not in straight}
        places = len(groups.frame.distinct)
        slopes = np.minimum(_possible_scales(z, places), _TESTED_SCALES) * ~held
        room = _MOST_COLUMNS - sum(each.width for each in bends.values())
        intercept = min(_INTERCEPT_SCALES, int(np.sum(places >= np.array(_PLACES))))
        return cls(bends, (), ())._with_depths(groups, [intercept, *_affordable(slopes, room).tolist()])

    def refined(self, groups: Groups, z: np.ndarray, varying: np.ndarray) -> Terms:
        """With the finest scale for the slopes that vary, if the layer is large enough for it."""
        finer = varying & (_possible_scales(z, len(groups.frame.distinct)) > _TESTED_SCALES)
        finer &= np.array(self.depths[1:]) == _TESTED_SCALES
        is_costly = (
            self.width + finer.sum() * _WIDTHS[-1] > _MOST_COLUMNS or len(z) * sum(_WIDTHS) > _MOST_VALUES
        )
        if is_costly or not finer.any():
            return self
        return self._with_depths(groups, np.add(self.depths, np.r_[False, finer]).tolist())

    def _with_depths(self, groups: Groups, depths: list[int]) -> Terms:
        more = [_pattern(scale, groups) for scale in range(len(self.scales), max(depths))]
        return replace(self, scales=(*self.scales, *more), depths=tuple(depths))

    @property
    def fixed(self) -> int:
        return len(self.depths)

    @property
    def plain_width(self) -> int:
        return self.fixed + sum(each.width for each in self.bends.values()) + (self.multiplied is not None)

    @cached_property
    def blocks(self) -> list[Block]:
        kinds = [(term, CURVE, 0, each.width) for term, each in self.bends.items()]
        kinds += [(0, CURVE, 0, 1)] * (self.multiplied is not None)
        for term, depth in enumerate(self.depths):
            kinds += [(term, SURFACE, scale, self.scales[scale].width) for scale in range(depth)]
        stops = (self.fixed + np.cumsum([width for *_, width in kinds])).tolist()
        return [
            Block(term, kind, scale, slice(stop - width, stop))
            for (term, kind, scale, width), stop in zip(kinds, stops)
        ]

    @property
    def width(self) -> int:
        return self.blocks[-1].columns.stop

    def of(self, kind: str, term: int | None = None) -> np.ndarray:
        """Which blocks are of this kind, and belong to this term."""
        return np.array([each.kind == kind and term in (None, each.term) for each in self.blocks])

    @property
    def owners(self) -> np.ndarray:
        return np.array([each.term for each in self.blocks])

    @property
    def slope_surfaces(self) -> np.ndarray:
        return self.of(SURFACE) & (self.owners > 0)

    def columns_of(self, blocks: np.ndarray) -> np.ndarray:
        """The numbers of the columns of the chosen blocks."""
        return self.fixed + np.flatnonzero(np.repeat(blocks, [each.width for each in self.blocks]))

    def columns(self, kind: str, term: int) -> np.ndarray:
        return self.columns_of(self.of(kind, term))

    def basis(self, points: np.ndarray) -> np.ndarray:
        basis = np.empty((len(points), sum(each.width for each in self.scales)))
        for start in range(0, len(points), _STRIP):
            checkpoint()
            strip = slice(start, start + _STRIP)
            basis[strip] = np.hstack([each.at(points[strip]) for each in self.scales])
        return basis

    def plain(self, z: np.ndarray) -> np.ndarray:
        curves = [bends.at(z[:, term - 1]) for term, bends in self.bends.items()]
        plain = np.column_stack([np.ones(len(z)), z, *curves])
        return plain if self.multiplied is None else np.column_stack([plain, self.multiplied.at(plain)])

    def rows(self, z: np.ndarray, points: np.ndarray) -> Rows:
        return Rows(self.plain(z), self.basis(points))

    def times(self, rows: Rows, coefficients: np.ndarray) -> np.ndarray:
        """The rows' columns times (width, any) coefficients, without making those columns."""
        total = product(rows.plain, coefficients[: self.plain_width])
        for term in range(self.fixed):
            own = self.columns(SURFACE, term)
            used = np.flatnonzero(coefficients[own].any(axis=1))
            if used.size:
                basis = rows.basis[:, : used[-1] + 1]
                total += rows.plain[:, term, None] * product(basis, coefficients[own[: used[-1] + 1]])
        return total

    def whitened(self, rows: Rows, whitening: Whitening, groups: slice) -> np.ndarray:
        """All the columns, whitened, at these groups' rows."""
        members, whitener = whitening.members[groups], whitening.rows[groups]
        plain, basis = gather(rows.plain, members), gather(rows.basis, members)
        white = np.empty((*whitener.shape[:2], self.width))
        white[:, :, : self.plain_width] = product(whitener, plain)
        for term in range(self.fixed):
            own = self.columns(SURFACE, term)
            if own.size:
                carried = whitener * plain[:, None, :, term]
                white[:, :, own[0] : own[-1] + 1] = product(carried, basis[:, :, : own.size])
        return white.reshape(-1, self.width)
