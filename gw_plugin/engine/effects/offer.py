"""Which terms and components a sample gets: those that are always there, and those that must earn a place."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from ..covariance import components as c
from ..data.periods import Periods
from . import terms as t
from .bends import Bends
from .patterns import Bumps, Jumps, LocalTrends, Pattern, Sparseness, Tilt, Trend, Waves
from .sample import Sample
from .seasons import Calendar, Season
from .terms import CHANGE, FLAT, PAIR, SURFACE, Term, Terms, Topic

# The scales of a surface are a tilt, sparseness, and then bumps. These are their usual widths, and the
# distinct places that it takes to have each.
_WIDTHS = (2, 1, 16, 64, 256)
_PLACES = (15, 15, 48, 320, 10_000)
# The tests use so many scales. The finest is added to the surfaces that pass.
_TESTED_SCALES = 4
# Finer variation of the intercept is left to the errors, which have fields for it.
_INTERCEPT_SCALES = 3
# A level with fewer rows than this has one effect, whatever the place and the other predictors.
_FEWEST_UNUSUAL = 15
# Under a link, the prior standard deviation of the effect of a level, or of one standard deviation of a
# predictor. It is weak, but keeps an effect finite under separation (Gelman and others 2008).
SLOPE_PRIOR = 4.0

# The work grows with the square of the columns, so past these limits the finest scales, and the pairs of the
# weakest predictors, are not offered. More groups than this are a component of the errors.
_MOST_COLUMNS = 1500
_MOST_VALUES = 70_000_000
_MOST_PAIRED = 20
_MOST_GROUP_COLUMNS = 300


def _affordable(scales: np.ndarray, widths: Sequence[int], room: int) -> np.ndarray:
    """The finest scales go first, from all the predictors alike, so that their order cannot matter."""
    while np.cumsum([0, *widths])[scales].sum() > room and scales.max() > 2:
        scales = np.minimum(scales, scales.max() - 1)
    return scales


class Offer:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._sites, self._places = sample, sample.rows.sites, sample.frame.places
        z, given = sample.rows.z, sample.given
        # A predictor that mostly has a single value, as a dummy does, informs at fewer places.
        unusual = np.sum(z != np.sort(z, axis=0)[len(z) // 2], axis=0)
        self._is_common = unusual >= _FEWEST_UNUSUAL
        self._possible = np.sum(np.minimum(len(self._places), 3 * unusual)[:, None] >= _PLACES, axis=1)
        self._possible *= self._is_common & ~given.design.terms_of(given.held)[1:]
        self._over_map: list[Pattern] = []
        self._calendar, self._periods = Calendar.of(given.times), []
        if (times := self._sites.times) is not None:
            self._periods.append(t.PeriodLevels(times, self._calendar.at if self._calendar else None))

    @cached_property
    def components(self) -> tuple[c.Component, ...]:
        sample, family = self._sample, self._sample.outcome.family
        has_units = sample.given.units is not None or sample.vecchia.units < 0.975 * sample.count
        found = c.fields(self._sites)
        if family.linear:
            # A large weight need not lessen all of a row's noise.
            found += [
                c.Noise(weighted=True),
                *[c.Noise(weighted=False)] * bool(np.ptp(sample.outcome.weight)),
            ]
        elif family.needs_extra_noise and (has_units or not family.has_known_variance):
            found.append(c.Noise(weighted=False))
        if has_units or (family.needs_extra_noise and family.has_known_variance):
            found.append(c.Level())
        found += [c.Level(at) for at, each in enumerate(sample.groupings) if each.count > _MOST_GROUP_COLUMNS]
        for each in self._periods:
            found += c.changes(has_units=has_units, has_shocks=each.periods.are_exact)
        return tuple(found)

    def _within(self, term: Term) -> Term:
        return t.Within(term) if self._sample.changing[list(term.predictors)].any() else term

    def slope_priors(self) -> np.ndarray:
        """The prior variance of each standardised slope."""
        z = self._sample.rows.z
        if self._sample.outcome.family.has_identity_link:
            return np.full(z.shape[1], FLAT)
        low, high = z.min(axis=0), z.max(axis=0)
        is_level = np.all(np.minimum(z - low, high - z) < 1e-9, axis=0)
        return (SLOPE_PRIOR / np.where(is_level, high - low, 1)) ** 2

    @cached_property
    def _always(self) -> list[Term]:
        """The intercept and the lines come first."""
        sample, priors = self._sample, self.slope_priors()
        found: list[Term] = [t.Line([], FLAT), *(t.Line([j], each) for j, each in enumerate(priors))]
        # A curve would take over the effect of a square that the user has supplied.
        products = sample.predictors.products
        straight = {each.term for each in products} | {e.first for e in products if e.first == e.second}
        for j, values in enumerate(sample.rows.z.T):
            if j not in straight and (bends := Bends.of(values)):
                found.append(t.Curve(j, bends))
        found = [self._within(each) for each in found]
        found += [t.Between(j, priors[j]) for j in np.flatnonzero(sample.changing).tolist()]
        for column, each in enumerate(sample.groupings):
            found += [t.GroupLevels(column, each.count)] * (each.count <= _MOST_GROUP_COLUMNS)
        depth = min(_INTERCEPT_SCALES, int(np.sum(len(self._places) >= np.array(_PLACES))))
        found += [t.Variation(SURFACE, [], each) for each in self._surface(depth)]
        if self._calendar:
            found += [Season(self._calendar, each) for each in (None, *self._surface(depth))]
        return [*found, *self._periods, *(t.Variation(CHANGE, [], each) for each in self._changes[-1:])]

    def _surface(self, depth: int) -> list[Pattern]:
        for scale in range(len(self._over_map), depth):
            if scale < 2:
                self._over_map.append(Sparseness(self._places, self._sites) if scale else Tilt(self._sites))
            else:
                self._over_map.append(Bumps(self._places, self._sites, _WIDTHS[scale]))
        return self._over_map[:depth]

    @cached_property
    def _changes(self) -> list[Pattern]:
        sites = self._sites
        if sites.times is None:
            return []
        broad = self._surface(3 if len(self._places) >= _PLACES[2] else 1)[-1]
        return [Trend(sites), Waves(sites), Jumps(Periods.of(sites.times), sites), LocalTrends(broad, sites)]

    @cached_property
    def _depths(self) -> dict[str, np.ndarray]:
        """How many scales of each variation each slope is tested with."""
        room, widths = _MOST_COLUMNS - Terms(self._always).width, [each.width for each in self._changes]
        in_time = _affordable((self._possible > 0) * len(widths), widths, room // 2)
        room -= np.cumsum([0, *widths])[in_time].sum()
        return {
            SURFACE: _affordable(np.minimum(self._possible, _TESTED_SCALES), _WIDTHS, room),
            CHANGE: in_time,
        }

    def candidates(self, strengths: np.ndarray) -> list[Topic]:
        """What may enter the model. `strengths` rank the predictors, in case there are too many to pair."""
        design, products = self._sample.given.design, self._sample.predictors.products
        found = [
            Topic(kind, (j,)) for kind, each in self._depths.items() for j in np.flatnonzero(each).tolist()
        ]
        owner = {term - 1: name for name, terms in design.fields.items() for term in terms}
        usable = set(np.flatnonzero(self._is_common).tolist()) - {each.term for each in products}
        strongest = sorted(sorted(usable, key=lambda j: -strengths[j])[:_MOST_PAIRED])
        supplied = {(each.first, each.second) for each in products}
        pairs = (each for each in combinations(strongest, 2) if each not in supplied)
        return found + [Topic(PAIR, (j, k)) for j, k in pairs if owner[j] != owner[k]]

    def allows(self, topic: Topic) -> bool:
        """Whether these are terms that the sample can have."""
        known = all(0 <= j < len(self._possible) for j in topic.predictors)
        if topic.kind in self._depths:
            return known and len(topic.predictors) == 1 and self._depths[topic.kind][topic.predictors[0]] > 0
        return known and topic.kind == PAIR and len(topic.predictors) == 2

    def _terms_of(self, topic: Topic, finer: bool = False) -> list[Term]:
        if topic.kind == PAIR:
            return [self._within(t.Pair(*topic.predictors))]
        (j,), depth = topic.predictors, self._depths[topic.kind][topic.predictors[0]]
        if topic.kind == CHANGE:  # times a unit's mean it is no part of that unit's level, so it stays whole
            return [t.Variation(CHANGE, [j], each) for each in self._changes[:depth]]
        depth = self._possible[j] if finer and depth == _TESTED_SCALES else depth
        return [self._within(t.Variation(SURFACE, [j], each)) for each in self._surface(depth)]

    def terms(self, admitted: Sequence[Topic], tested: Sequence[Topic] = ()) -> Terms:
        """The model's terms, followed by those of the candidates that are being tested."""
        surfaces = sum(each.kind == SURFACE for each in admitted)
        width = Terms(self._always).width + surfaces * sum(_WIDTHS)
        finer = width <= _MOST_COLUMNS and self._sample.count * sum(_WIDTHS) <= _MOST_VALUES
        found = self._always + [term for topic in admitted for term in self._terms_of(topic, finer)]
        return Terms(found + [term for topic in tested for term in self._terms_of(topic)])
