"""Which surfaces, changes over time and pairs of predictors the model has.

They compete. Of those that pass their test, the one that explains most enters, and the others are tested
again beside it. So a slope is said to vary only if no pair, and no other slope's surface, accounts for that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linalg.blas import cross_products
from ..runtime.parallel import Runner
from .fit import Fit, Fitter
from .matrix import Matrix
from .offer import Offer
from .residuals import LeftOut
from .sandwich import gram_and_flips
from .scores import Null, Score
from .solution import Solution
from .terms import CURVE, PAIR, SURFACE, VARIATIONS, Rows, Terms, Topic

# Tails come from a distribution fitted to the draws, so their number need not grow as the level falls.
_DRAWS = 999
_DRAWS_IF_LARGE = 499
_LARGE = 5000
# The bound on variation is for this many of the broadest scales, which are those that a map shows.
_BROAD_SCALES = 3


def draw_count(rows: int) -> int:
    return _DRAWS if rows <= _LARGE else _DRAWS_IF_LARGE


@dataclass(frozen=True, eq=False)
class Selection:
    """`p_values` has every candidate and curve; one that was `admitted` has the p with which it entered.

    `rivals` maps what was admitted to a candidate of another kind that would do as well. A slope's standard
    deviation across the map is unlikely to exceed its entry in `bounds`, in the fit's units.
    """

    fit: Fit
    admitted: tuple[Topic, ...]
    p_values: dict[Topic, float]
    rivals: dict[Topic, Topic]
    bounds: dict[int, float]


class _Contest:
    def __init__(self, candidates: Sequence[Topic], alpha: float, runner: Runner) -> None:
        self.waiting, self._alpha, self._runner = list(candidates), alpha, runner.local().quiet()
        self.entered: dict[Topic, float] = {}
        self.dropped: dict[Topic, float] = {}
        self._variations = sum(each.kind in VARIATIONS for each in candidates)
        self._pairs = len(candidates) - self._variations

    def _level(self) -> float:
        """Holm's, among the variations. A pair needs no more than they do to stand in their way."""
        left = self._variations - sum(each.kind in VARIATIONS for each in self.entered)
        return self._alpha / max(left, math.sqrt(self._pairs), 1)

    def scores(self, null: Null, topics: Sequence[Topic]) -> dict[Topic, Score]:
        return dict(zip(topics, self._runner.map(null.score, topics))) if topics else {}

    def passing(self, scores: dict[Topic, Score]) -> list[Topic]:
        """The one that explains most comes first."""
        found = [topic for topic, score in scores.items() if score.p <= self._level()]
        return sorted(found, key=lambda topic: -scores[topic].best[0])

    def admit(self, null: Null, scores: dict[Topic, Score]) -> Null:
        """Enters all that pass, one at a time. Then any that the later ones have made idle leaves
        for good.
        """
        while passing := self.passing(scores):
            best = passing[0]
            self.waiting.remove(best)
            self.entered[best] = scores[best].p
            null = null.having(best, scores[best].best[1])
            scores = self.scores(null, passing[1:])
        for topic in list(self.entered)[:-1]:
            if (p := null.having(topic, 0, refit=False).score(topic).p) > self._alpha:
                null, self.dropped[topic] = null.having(topic, 0), p
                del self.entered[topic]
        return null

    def rival(self, null: Null, topic: Topic) -> Topic | None:
        """A pair for a surface, or a surface for a pair, that passes in its place and leaves it no role."""
        other = {PAIR: SURFACE, SURFACE: PAIR}.get(topic.kind)
        related = [e for e in self.waiting if e.kind == other and set(e.predictors) & set(topic.predictors)]
        if not related:
            return None
        without = null.having(topic, 0, refit=False)
        scores = self.scores(without, related)
        for rival in self.passing(scores)[:1]:
            if without.having(rival, scores[rival].best[1]).score(topic).p > self._alpha:
                return rival
        return None


def _null_of(fit: Fit, offer: Offer, contest: _Contest, runner: Runner) -> Null:
    terms, seed = offer.terms(list(contest.entered), contest.waiting), fit.sample.given.seed
    count = draw_count(fit.sample.count)
    gram, flips = gram_and_flips(LeftOut.of(fit), Matrix(terms, fit.sample.rows), count, seed, runner)
    variances = np.pad(fit.solution.variances, (0, len(terms) - len(fit.terms)))
    normals = np.random.default_rng([seed, 1, 1]).standard_normal(flips.shape)
    return Null(Solution(terms, gram, variances), flips, normals)


def _carried_over(null: Null, terms: Terms) -> np.ndarray:
    """Each term's variance in the null model. A scale that it lacks starts as the one before."""
    known: dict[Topic, list[float]] = {}
    for term, variance in zip(null.solution.terms, null.solution.variances):
        known.setdefault(term.topic, []).append(variance)
    found = []
    for term in terms:
        own = known[term.topic]
        found.append(own.pop(0) if len(own) > 1 else own[0])
    return np.array(found)


def _bounds(fit: Fit, null: Null, scores: dict[Topic, Score]) -> dict[int, float]:
    some, found = fit.sample.rows.take(slice(_LARGE)), {}
    # With predictors of 1 and units' means of 0, a surface's columns are its patterns.
    rows = Rows(np.ones(some.z.shape), np.zeros(some.z.shape), some.sites)
    for topic, score in scores.items():
        if topic.kind == SURFACE:
            own = [each for each in null.solution.terms if each.topic == topic][:_BROAD_SCALES]
            basis = np.hstack([each.columns(rows) for each in own])
            found[topic.predictors[0]] = score.bound(cross_products(basis) / len(rows), null.normals)
    return found


def select(offer: Offer, fitter: Fitter, runner: Runner) -> Selection:
    fit = fitter.estimated(fitter.start(offer.terms([])))
    runner.progress.update(0.3)
    slopes = len(fit.sample.slopes)
    strengths = np.abs(fit.solution.coefficients[1 : 1 + slopes] + fit.sample.origin[1:] / fit.sample.scale)
    contest = _Contest(offer.candidates(strengths), fit.sample.given.alpha, runner)
    rest = runner.part(0.3, 1)
    while True:
        null = _null_of(fit, offer, contest, rest.part(0, 0.3))
        scores = contest.scores(null, contest.waiting)
        if not contest.passing(scores):
            break
        null, terms = contest.admit(null, scores), offer.terms(list(contest.entered))
        fit = fitter.estimated(fitter.with_terms(fit, terms, _carried_over(null, terms)))
        rest = rest.part(0.6, 1)
    p_values = {**{topic: each.p for topic, each in scores.items()}, **contest.dropped, **contest.entered}
    for topic in (each.topic for each in fit.terms if each.kind == CURVE):
        p_values[topic] = null.having(topic, 0, refit=False).score(topic).p
    rivals = {topic: rival for topic in contest.entered if (rival := contest.rival(null, topic))}
    return Selection(fit, tuple(contest.entered), p_values, rivals, _bounds(fit, null, scores))
