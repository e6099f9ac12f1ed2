"""The model's columns: a straight line for each predictor, then blocks that are shrunk towards zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..covariance.groups import Groups, gather
from ..covariance.sites import Sites
from ..covariance.whitening import Whitening
from ..data.periods import Periods
from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import checkpoint
from .bends import Bends
from .levels import Levels
from .multiplying import Multiplied
from .patterns import Bumps, Jumps, LocalTrends, Pattern, Sparseness, Tilt, Trend, Waves

# The kinds of block. A slope varies across the map by its surface, and over time by its change.
CURVE, LEVELS, SURFACE, CHANGE = "curve", "levels", "surface", "change"
VARIATIONS = (SURFACE, CHANGE)
# The scales of a change.
TREND, WAVES, JUMPS, LOCAL_TRENDS = range(4)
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
    """What some rows' columns are made from, for their standardised predictors `z`.

    `plain` is ones, the predictors, their bends, and any levels. `bases` holds the patterns of each
    variation.
    """

    z: np.ndarray
    plain: np.ndarray
    bases: dict[str, np.ndarray]

    def carrier(self, kind: str, term: int) -> np.ndarray:
        """What a slope's variation multiplies. A surface times a unit's mean is a part of that unit's level,
        but a change over time is not, so it takes the predictor whole.
        """
        return self._carriers[kind][term]

    @cached_property
    def _carriers(self) -> dict[str, np.ndarray]:
        whole = np.vstack([np.ones(len(self.z)), self.z.T])
        return {CHANGE: whole, SURFACE: np.ascontiguousarray(self.plain[:, : len(whole)].T)}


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
    places, points = groups.frame.places, groups.sites.on_map
    if scale < 2:
        return Sparseness(places, points) if scale else Tilt(points)
    return Bumps(places, points, _WIDTHS[scale])


def _timed(sites: Sites) -> np.ndarray:
    """What the patterns of time take. Nothing is carried on beyond the data's first and last time."""
    return np.column_stack([sites.on_map, np.clip(np.asarray(sites.times), 0, 1)])


def _changes(groups: Groups) -> tuple[Pattern, ...]:
    sites = groups.sites
    if sites.times is None:
        return ()
    points, broad = _timed(sites), _pattern(2 * (len(groups.frame.places) >= _PLACES[2]), groups)
    return Trend(points), Waves(points), Jumps(Periods.of(sites.times), points), LocalTrends(broad, points)


def unusual_rows(z: np.ndarray) -> np.ndarray:
    """Where each predictor is not at its median value. For a dummy, these are the rows of its rarer level."""
    return z != np.sort(z, axis=0)[len(z) // 2]


def _possible_scales(z: np.ndarray, places: int) -> np.ndarray:
    """For each predictor. One that mostly has a single value, as a dummy does, informs at fewer places."""
    unusual = unusual_rows(z).sum(axis=0)
    return np.sum(np.minimum(places, 3 * unusual)[:, None] >= _PLACES, axis=1) * (unusual >= _FEWEST_UNUSUAL)


def _total_width(scales: np.ndarray, widths: Sequence[int]) -> int:
    return int(np.cumsum([0, *widths])[scales].sum())


def _affordable(scales: np.ndarray, widths: Sequence[int], room: int) -> np.ndarray:
    """The finest scales go first, from all the predictors alike, so that their order cannot matter."""
    while _total_width(scales, widths) > room and scales.max() > 2:
        scales = np.minimum(scales, scales.max() - 1)
    return scales


@dataclass(frozen=True, eq=False)
class Terms:
    """The first columns, ones and the predictors, are not shrunk. The `blocks` follow them.

    `bends` holds the curves by term. For each variation, `depths` says how many of its `scales` each term
    has. `multiplied` is one more curve, of all the predictors together, which counts as the intercept's. So
    do the `levels`, which are not shrunk either.
    """

    bends: dict[int, Bends]
    scales: dict[str, tuple[Pattern, ...]]
    depths: dict[str, list[int]]
    multiplied: Multiplied | None = None
    levels: Levels | None = None

    @classmethod
    def offered(cls, groups: Groups, z: np.ndarray, held: np.ndarray, straight: set[int]) -> Terms:
        """The predictors that are `held` may not vary, and those numbered in `straight` get no curve."""
        curves = _unless_modelled(z, [Bends.of(values) for values in z.T])
        bends = {j + 1: each for j, each in enumerate(curves) if each is not None and j not in straight}
        places, changes = len(groups.frame.places), _changes(groups)
        slopes = np.minimum(_possible_scales(z, places), _TESTED_SCALES) * ~held
        room = _MOST_COLUMNS - sum(each.width for each in bends.values())
        widths = [each.width for each in changes]
        in_time = _affordable(np.r_[True, slopes > 0] * len(widths), widths, room // 2)
        room -= _total_width(in_time, widths)
        intercept = min(_INTERCEPT_SCALES, int(np.sum(places >= np.array(_PLACES))))
        terms = cls(bends, {SURFACE: (), CHANGE: changes}, {CHANGE: in_time.tolist()})
        return terms._with_depths(groups, [intercept, *_affordable(slopes, _WIDTHS, room).tolist()])

    def refined(self, groups: Groups, z: np.ndarray, varying: np.ndarray) -> Terms:
        """With the finest scale for the slopes that vary across the map, if the layer is large enough."""
        finer = varying & (_possible_scales(z, len(groups.frame.places)) > _TESTED_SCALES)
        finer &= np.array(self.depths[SURFACE][1:]) == _TESTED_SCALES
        is_costly = (
            self.width + finer.sum() * _WIDTHS[-1] > _MOST_COLUMNS or len(z) * sum(_WIDTHS) > _MOST_VALUES
        )
        if is_costly or not finer.any():
            return self
        return self._with_depths(groups, np.add(self.depths[SURFACE], np.r_[False, finer]).tolist())

    def _with_depths(self, groups: Groups, depths: list[int]) -> Terms:
        known = self.scales[SURFACE]
        more = [_pattern(scale, groups) for scale in range(len(known), max(depths))]
        return replace(
            self, scales={**self.scales, SURFACE: (*known, *more)}, depths={**self.depths, SURFACE: depths}
        )

    @property
    def fixed(self) -> int:
        return len(self.depths[SURFACE])

    @property
    def plain_width(self) -> int:
        return self.fixed + sum(each.width for each in self.blocks if each.kind not in VARIATIONS)

    @cached_property
    def blocks(self) -> list[Block]:
        kinds = [(term, CURVE, 0, each.width) for term, each in self.bends.items()]
        kinds += [(0, CURVE, 0, 1)] * (self.multiplied is not None)
        kinds += [(0, LEVELS, 0, self.levels.width)] if self.levels else []
        for kind in VARIATIONS:
            for term, depth in enumerate(self.depths[kind]):
                kinds += [(term, kind, scale, self.scales[kind][scale].width) for scale in range(depth)]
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

    def variation(self, wanted: np.ndarray) -> np.ndarray:
        """Which blocks let the slopes vary as a (variations, slopes) table wants."""
        wanted = np.column_stack([np.zeros(len(VARIATIONS), bool), wanted])[:, self.owners]
        return np.any([self.of(kind) & each for kind, each in zip(VARIATIONS, wanted)], axis=0)

    @property
    def slope_variation(self) -> np.ndarray:
        return (self.of(SURFACE) | self.of(CHANGE)) & (self.owners > 0)

    def columns_of(self, blocks: np.ndarray) -> np.ndarray:
        """The numbers of the columns of the chosen blocks."""
        return self.fixed + np.flatnonzero(np.repeat(blocks, [each.width for each in self.blocks]))

    def columns(self, kind: str, term: int) -> np.ndarray:
        return self.columns_of(self.of(kind, term))

    @property
    def unshrunk(self) -> np.ndarray:
        """The numbers of the fixed columns and of the levels."""
        return np.r_[np.arange(self.fixed), self.columns(LEVELS, 0)]

    def slope_basis(self, rows: Rows, term: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns by which this term's slope varies, and what each adds to the slope at these rows."""
        own = [self.columns(kind, term) for kind in VARIATIONS]
        parts = [rows.bases[kind][:, : len(columns)] for kind, columns in zip(VARIATIONS, own)]
        return np.concatenate(own), np.hstack(parts) if own[1].size else parts[0]

    def bases(self, sites: Sites) -> dict[str, np.ndarray]:
        found = {}
        for kind, patterns in self.scales.items():
            found[kind] = np.empty((len(sites), sum(each.width for each in patterns)))
            if patterns:
                points = sites.on_map if kind == SURFACE else _timed(sites)
                for start in range(0, len(sites), _STRIP):
                    checkpoint()
                    strip = slice(start, start + _STRIP)
                    found[kind][strip] = np.hstack([each.at(points[strip]) for each in patterns])
        return found

    def curves(self, z: np.ndarray) -> np.ndarray:
        """Ones, the predictors and their bends."""
        bends = [each.at(z[:, term - 1]) for term, each in self.bends.items()]
        plain = np.column_stack([np.ones(len(z)), z, *bends])
        return plain if self.multiplied is None else np.column_stack([plain, self.multiplied.at(plain)])

    def rows(self, z: np.ndarray, sites: Sites, means: np.ndarray | None = None) -> Rows:
        """`means` are those of the rows' units, for rows that are only a part of theirs."""
        plain = self.curves(z)
        if self.levels:
            means = self.levels.unit_means(plain, sites.unit)[0] if means is None else means
            plain = self.levels.added_to(plain, sites, means)
        return Rows(z, plain, self.bases(sites))

    def times(self, rows: Rows, coefficients: np.ndarray) -> np.ndarray:
        """The rows' columns times (width, any) coefficients, without making those columns."""
        total = product(rows.plain, coefficients[: self.plain_width])
        for kind, term, own in self._runs:
            used = np.flatnonzero(coefficients[own].any(axis=1))
            if used.size:
                basis = rows.bases[kind][:, : used[-1] + 1]
                total += rows.carrier(kind, term)[:, None] * product(basis, coefficients[own[: used[-1] + 1]])
        return total

    @cached_property
    def _runs(self) -> list[tuple[str, int, np.ndarray]]:
        """Each term's columns of each variation that it has."""
        runs = [(kind, term, self.columns(kind, term)) for kind in VARIATIONS for term in range(self.fixed)]
        return [run for run in runs if run[2].size]

    def whitened(self, rows: Rows, whitening: Whitening, groups: slice) -> np.ndarray:
        """All the columns, whitened, at these groups' rows."""
        members, whitener = whitening.members[groups], whitening.rows[groups]
        bases = {kind: gather(basis, members) for kind, basis in rows.bases.items() if basis.size}
        white = np.empty((*whitener.shape[:2], self.width))
        white[:, :, : self.plain_width] = product(whitener, gather(rows.plain, members))
        for kind, term, own in self._runs:
            carried = whitener * gather(rows.carrier(kind, term), members)[:, None]
            white[:, :, own[0] : own[-1] + 1] = product(carried, bases[kind][:, :, : own.size])
        return white.reshape(-1, self.width)
