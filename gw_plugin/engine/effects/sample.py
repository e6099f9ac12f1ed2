"""The data as the model takes them: each row once, in Vecchia's sequence, and standardised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base import checks
from ..covariance.sites import Frame
from ..covariance.vecchia import Vecchia
from ..data.design import Design
from ..data.periods import Periods
from ..data.times import Times
from ..data.units import UnitMeans, Units
from ..families.family import Response
from ..fitting.working import Outcome, global_curves
from ..geometry.space import Space
from ..linalg.moments import with_ones
from .predictors import Predictors
from .screening import are_alike, joined_areas, originals, wild_rows
from .terms import Rows

FEWEST_ROWS = 40
FEWEST_PLACES = 15
MOST_ROWS = 1_000_000
_ROWS_PER_TERM = 3
# Residuals this small, beside the response, are rounding.
_EXACT = 1e-7


class Inestimable(Exception):
    """The model cannot be fitted. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class Specification:
    """A regression to be judged at the level `alpha`. The predictors that are `held` may not vary.

    If the space has times, `times` says what they are. With `units`, effects are those within units. Each of
    the `groups` gives its groups a level, but leaves the effects between them.
    """

    space: Space
    design: Design
    response: Response
    alpha: float
    seed: int
    held: tuple[str, ...] = ()
    units: Units | None = None
    groups: tuple[Units, ...] = ()
    times: Times | None = None

    def __post_init__(self) -> None:
        checks.whole_number(self.seed, "The seed", 0)


def require_enough(space: Space, terms: int, units: Units | None = None) -> None:
    needed = max(FEWEST_ROWS, _ROWS_PER_TERM * terms)
    if len(space) < needed:
        raise Inestimable(f"{len(space)} rows are too few to learn how the errors behave; it takes {needed}")
    if len(space) > MOST_ROWS:
        raise Inestimable(f"{len(space):,} rows exceed the limit of {MOST_ROWS:,}")
    if units and units.count < FEWEST_PLACES:
        raise Inestimable(
            f"{units.count} units are too few to learn how their levels differ; it takes {FEWEST_PLACES}. "
            f"Give '{units.name}' as a categorical predictor instead"
        )
    if (places := space.places.max() + 1) < FEWEST_PLACES:
        raise Inestimable(
            f"{places} distinct places are too few to learn how errors depend on distance; "
            f"it takes {FEWEST_PLACES}"
        )


def _distinct_rows(given: Specification) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat no other, in the space's order; and which of them each row is, or repeats."""
    space, response, order = given.space, given.response, given.space.order
    first = np.arange(len(space))
    if space.has_ties:
        labels = [each.codes for each in (given.units, *given.groups) if each]
        known = [space.coords, given.design.scaled, given.design.sample_weight, response.y[1:].T, *labels]
        is_measured = not response.family.has_known_variance
        first = originals(np.column_stack(known)[order], response.y[0, order], is_measured=is_measured)
    kept, number = np.unique(first, return_inverse=True)
    return order[kept], space.to_input_order(number)


@dataclass(frozen=True)
class Grouping:
    """A way in which rows have levels in common. It was given by `name`, or found behind some predictors."""

    count: int
    name: str = ""
    behind: tuple[str, ...] = ()


def _groupings(given: Specification, kept: np.ndarray, points: np.ndarray) -> dict[Grouping, np.ndarray]:
    """With each kept row's number in them. Those that were given come first."""
    design = given.design
    found = {Grouping(each.count, each.name): each.codes[kept] for each in given.groups}
    known = [each.codes[kept] for each in (given.units, *given.groups) if each]
    for owners, area in joined_areas(design.scaled[kept, 1 : 1 + len(design.numeric_names)], points):
        if not any(are_alike(area, each) and are_alike(each, area) for each in known):
            codes = np.unique(area, return_inverse=True)[1]
            found[Grouping(int(codes.max()) + 1, behind=tuple(design.terms[1 + j] for j in owners))] = codes
    return found


@dataclass(frozen=True, eq=False)
class Sample:
    """`position` says where each of the caller's rows stands in the sequence; repeats share a position.

    The model proper is of what a first straight line leaves, in units of `scale`. `origin` holds that line's
    coefficients. The weights of the sites are the `outcome`'s, but next to nothing for `wild` rows.
    """

    given: Specification
    frame: Frame
    vecchia: Vecchia
    position: np.ndarray
    predictors: Predictors
    rows: Rows
    outcome: Outcome
    unit_means: UnitMeans | None
    groupings: tuple[Grouping, ...]
    wild: np.ndarray
    origin: np.ndarray
    scale: float

    @classmethod
    def of(cls, given: Specification) -> Sample:
        design, response, units = given.design, given.response, given.units
        require_enough(given.space, design.size, units)
        kept, number = _distinct_rows(given)
        space = given.space
        if len(kept) < len(space):
            space = Space(space.coords[kept], space.metric, lambda: [np.arange(len(kept))])
            require_enough(space, design.size)
        frame = Frame(space)
        sites = frame.sites(given.space.points[kept], units.codes[kept] if units else None)
        groupings = _groupings(given, kept, sites.on_map)
        sites = replace(sites, groups=np.column_stack([sites.groups, *groupings.values()]))
        # The rows of one unit lie apart if they have times, or places of their own.
        is_spread = units is not None or (sites.times is not None and space.repeats)
        vecchia = Vecchia.of(sites, [*[sites.unit] * is_spread, *sites.groups.T[: len(given.groups)]])
        order = kept[vecchia.rows]
        predictors = Predictors.of(design.scaled[order, 1:])
        z, weight = predictors.standardised(design.scaled[order, 1:]), design.sample_weight[order]
        outcome = Outcome(response.family, response.y[:, order], weight / weight.mean())
        wild = np.zeros(len(z), bool)
        if response.family.linear:
            wild = wild_rows(outcome.y[0], vecchia.sites.on_map, *[z] * bool(z.size))
        origin, scale, weight = _first_line(outcome, with_ones(z), wild)
        vecchia = replace(vecchia, sites=replace(vecchia.sites, weight=weight))
        means, unit_means = np.full(z.shape, np.nan), None
        if units:
            units = units.reordered(order)
            unit_means = UnitMeans.of(units, z, weight)
            means = np.where(units.changing(z), unit_means.means[units.codes], np.nan)
        rows, position = Rows(z, means, vecchia.sites), vecchia.rows.argsort()[number]
        found = (given, frame, vecchia, position, predictors, rows, outcome, unit_means, tuple(groupings))
        return cls(*found, wild, origin, scale)

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def slopes(self) -> tuple[str, ...]:
        return self.given.design.terms[1:]

    @property
    def changing(self) -> np.ndarray:
        """Which predictors are compared within units."""
        return ~np.isnan(self.rows.means[0])

    @property
    def spreads(self) -> np.ndarray:
        """One standard unit of each predictor, in the caller's units."""
        return self.predictors.spread * self.given.design.scale[1:]

    @property
    def weight_unit(self) -> float:
        """The mean of the design's weights, with repeats counted once."""
        return float(np.mean(self.given.design.sample_weight / self.outcome.weight[self.position]))

    @property
    def centres(self) -> np.ndarray:
        design = self.given.design
        return design.centre[1:] + self.predictors.centre * design.scale[1:]

    def line(self, z: np.ndarray) -> np.ndarray:
        return self.origin[0] + np.einsum("nk,k->n", z, self.origin[1:])

    def warnings(self) -> list[str]:
        lines, y, units = [], self.outcome.y[0], self.given.units
        if repeats := len(self.position) - self.count:
            lines.append(
                f"{repeats:,} of the {len(self.position):,} rows repeat another exactly, in place, "
                "predictors and response, as a one-to-many join leaves them. Each was counted once. Remove "
                "the repeats."
            )
        if self.wild.any():
            lines.append(
                f"{self.wild.sum():,} value(s) of '{self.given.response.name}', such as "
                f"{y[np.abs(self.wild * (y - np.median(y))).argmax()]:g}, lie far from all the others, as "
                "no-data codes and typing errors do. They were given almost no weight. Correct or drop them."
            )
        lines += [
            f"{' and '.join(map(repr, each.behind))} seem{'s' * (len(each.behind) == 1)} to be joined from "
            f"{each.count:,} areas. Each area got a level of its own, so it is their number, and not that of "
            "the rows, that sets how sure such an effect can be."
            for each in self.groupings
            if each.behind
        ]
        if units:
            lines += [
                f"'{term}' never changes within a unit of '{units.name}', so its effect comes from comparing "
                "units, and includes whatever else sets them apart."
                for term in _those(self.slopes, ~self.changing)
            ]
        if (times := self.rows.sites.times) is not None:
            periods = Periods.of(times)
            by_period = Units("period", ("",) * len(periods), periods.nearest(times))
            lines += [
                f"'{term}' is the same for all the rows of a period. Each period has a level of its own, "
                "which takes over its average effect, so that cannot be found. Leave it out, or leave the "
                "time out."
                for term in _those(self.slopes, ~by_period.changing(self.rows.z))
            ]
        return lines


def _those(names: Sequence[str], chosen: np.ndarray) -> list[str]:
    return [name for name, is_chosen in zip(names, chosen) if is_chosen]


def _first_line(outcome: Outcome, x: np.ndarray, wild: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Its coefficients, the size of what it leaves, and the rows' weights. Under a link it is flat."""
    y, weight = outcome.y[0], outcome.weight
    if not outcome.family.has_identity_link:
        return np.r_[outcome.likelihood.start(outcome.y), np.zeros(x.shape[1] - 1)], 1.0, weight
    # Wild rows keep a trace of weight, since a category may have no others.
    tame = np.where(wild, 1e-9, weight)
    origin = global_curves(x, x.shape[1], np.where(wild, np.median(y), y), tame)
    left = y - np.einsum("nq,q->n", x, origin)
    scale = float(np.sqrt(np.average(left[~wild] ** 2, weights=weight[~wild])))
    if not scale > _EXACT * y[~wild].std():
        raise Inestimable("one line for the whole map is a perfect fit, which leaves no errors to model")
    return origin, scale, np.divide(scale**2, left**2, out=weight.copy(), where=wild)
