"""The search for the time scale: the lowest criterion over bandwidths, as a curve over scales.

A wide ladder of scales is screened on a sample of rows, and its best rung is refined on more. Every scale
is judged at the same rows. Scales are counted in doublings from the even one, so units cannot matter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.problem import Problem
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.timed import Timeline
from .limits import bounds
from .objective import Objective
from .probing import MOST_EXCUSED, location_terms, loose_ladder
from .scoring import WINDOW_FITS, Scorer

# In doublings: the rungs that are always screened, their step, and the furthest scale.
_RUNGS, _RUNG, _FURTHEST = (-4, -2, 0, 2), 2, 8
# A parabola is trusted between scales this close. Its foot is rounded, so that no change of unit moves it.
_CLOSE, _FINEST = 3 / 8, 1 / 32
# A rise in the criterion below this is not worth narrowing down.
_FLAT = 0.1
_SCREENED = 256
# Refining takes as many locations as make this many weights for each bandwidth, within these limits.
_WEIGHTS, _REFINED = 6e6, (1000, 20_000)
# The ratio of areas between the bandwidths that are tried at one scale.
_AREA_STEP = 1.3
_MOST_STEPS = 10
# With counts of neighbours the criterion jitters by tenths. On a small layer the scales this far from the
# foot are tried too, each with every count within this ratio of its best.
_JITTER_STEPS, _JITTER_COUNTS, _JITTER_UP_TO = (0, -1 / 16, 1 / 16), 1.1, 2000


@dataclass(frozen=True, eq=False)
class TimeSearch:
    """`values[i]` is the lowest criterion at `scales[i]`, from a sample of rows where `sampled[i]` is true.

    `at_bound` says that the best scale is the largest one allowed.
    """

    criterion: str
    scale: float
    scales: np.ndarray
    values: np.ndarray
    sampled: np.ndarray
    at_bound: bool


def _vertex(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The lowest of points in rising order, moved to the foot of the parabola through its neighbours."""
    best = int(y.argmin())
    if not 0 < best < len(x) - 1 or not np.isfinite(y[best - 1 : best + 2]).all():
        return float(x[best]), float(y[best])
    x, y = x[best - 1 : best + 2], y[best - 1 : best + 2]
    slopes = np.diff(y) / np.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    foot = (x[0] + x[1] - slopes[0] / bend) / 2
    return float(foot), float(y[1] - bend * (x[1] - foot) ** 2)


class _Profile:
    """The best bandwidth and its criterion at each scale tried, judged at about `count` of the rows."""

    def __init__(self, problem: Problem, timeline: Timeline, objective: Objective, count: int) -> None:
        self.problem, self.timeline, self.objective = problem, timeline, objective
        order = problem.hoods.without_remote().order
        self.judged = np.zeros(problem.count, dtype=bool)
        self.judged[order[np.linspace(0, len(order) - 1, min(count, len(order))).astype(int)]] = True
        self.is_sample = count < len(order)
        self.values: dict[float, float] = {}
        self.bandwidths: dict[float, float] = {}

    def best(self) -> float:
        return min(sorted(self.values), key=self.values.__getitem__)

    def foot(self) -> float:
        steps = sorted(self.values)
        foot = _vertex(np.array(steps), np.array([self.values[step] for step in steps]))[0]
        return round(foot / _FINEST) * _FINEST

    def _at(self, step: float) -> Problem:
        hoods = self.timeline.hoods(self.timeline.even_scale * 2.0**step)
        return replace(self.problem, hoods=hoods)

    def _criteria(self, hoods: Neighbourhoods, bandwidths: np.ndarray) -> np.ndarray:
        """A location that fails counts as it does at the next bandwidth, much as a rescue would leave it."""
        hoods = hoods.only(hoods.order[self.judged[hoods.order]]).coarse()
        terms = location_terms(hoods, self.objective, bandwidths, self.problem.runner.quiet())
        failed = ~np.isfinite(terms).all(axis=1)
        kept = ~failed[:, -1]
        usable = (failed.mean(axis=0) <= MOST_EXCUSED * self.problem.request.rescue) & kept.any()
        for rung in reversed(range(len(bandwidths) - 1)):
            terms[failed[:, rung], :, rung] = terms[failed[:, rung], :, rung + 1]
        with np.errstate(all="ignore"):
            values = self.objective.combine(terms[kept].sum(axis=0) * (len(self.judged) / max(1, kept.sum())))
        return np.where(usable & np.isfinite(values), values, np.inf)

    def _record(self, step: float, found: dict[float, float]) -> None:
        bandwidths = sorted(found)
        foot, self.values[step] = _vertex(np.log(bandwidths), np.array([found[each] for each in bandwidths]))
        self.bandwidths[step] = float(np.exp(foot))

    def screen(self, step: float) -> None:
        """Over all bandwidths."""
        problem = self._at(step)
        given, hoods = problem.request.bandwidth, problem.hoods.rough()
        ladder = loose_ladder(problem, self.objective) if given is None else np.array([given])
        self._record(step, dict(zip(ladder, self._criteria(hoods, ladder))))

    def lowest(self, step: float, guess: float) -> float:
        """Of the criterion itself, jitter and all, over the counts of neighbours near the guess."""
        problem = self._at(step)
        limits = bounds(problem, self.objective.fewest)
        first, last = np.clip(np.rint([guess / _JITTER_COUNTS, guess * _JITTER_COUNTS]), *limits)
        hoods, grid = problem.hoods.without_remote().coarse(), np.arange(first, last + 1)
        scorer = Scorer(hoods, self.objective, grid, problem.runner.quiet())
        curve, places = scorer.start(scorer.count), np.arange(len(grid))
        if not (scorer.smooth and len(grid) > WINDOW_FITS and scorer.interpolate(curve, places)):
            scorer.add(curve, places)
        return float(curve.values.min())

    def refine(self, step: float, guess: float) -> None:
        """Downhill from the bandwidth that is guessed."""
        problem = self._at(step)
        hoods, given = problem.hoods, problem.request.bandwidth
        limits = bounds(problem, self.objective.fewest, MOST_EXCUSED) if given is None else (given, given)
        found: dict[float, float] = {}
        for _ in range(_MOST_STEPS):
            around = np.clip([hoods.scaled(guess, _AREA_STEP**power) for power in (-1, 0, 1)], *limits)
            lowest, highest = min(found, default=np.inf), max(found, default=0.0)
            new = np.unique(around[(around < lowest * (1 - 1e-9)) | (around > highest * (1 + 1e-9))])
            if not new.size:
                break
            found.update(zip(new, self._criteria(hoods, new)))
            guess = min(sorted(found, reverse=True), key=found.__getitem__)
            if min(found) < guess < max(found):
                break
        self._record(step, found)


def _unscreened_flanks(profile: _Profile) -> list[float]:
    flanks = (profile.best() - _RUNG, profile.best() + _RUNG)
    return [step for step in flanks if step not in profile.values and abs(step) <= _FURTHEST]


def _next_step(profile: _Profile) -> float | None:
    """Outwards in growing strides until the best is walled in, then inwards until the walls are close."""
    best, steps = profile.best(), np.array(sorted(profile.values))
    for side in (-1, 1):
        if not ((steps - best) * side > 0).any() and best * side < _FURTHEST:
            return float(np.clip(best + side * max(_CLOSE, np.ptp(steps)), -_FURTHEST, _FURTHEST))
    for wall in (*steps[steps < best][-1:], *steps[steps > best][:1]):
        if abs(wall - best) > _CLOSE and profile.values[wall] > profile.values[best] + _FLAT:
            return float(best + wall) / 2
    return None


def search_time_scale(problem: Problem, timeline: Timeline, objective: Objective) -> TimeSearch | None:
    """The best scale above 0, or None if none can be scored. `problem` is that at a scale of 0."""
    progress = problem.runner.progress
    screen, steps = _Profile(problem, timeline, objective, _SCREENED), list(map(float, _RUNGS))
    while steps:
        for step in steps:
            screen.screen(step)
            progress.update(0.4 * len(screen.values) / (_FURTHEST + 1))
        steps = _unscreened_flanks(screen)
    start = screen.best()
    if np.isinf(screen.values[start]):
        return None
    hoods = timeline.hoods(timeline.even_scale * 2.0**start)
    reached = hoods.rows_reached(np.array([screen.bandwidths[start]]))[0]
    fine = _Profile(problem, timeline, objective, int(np.clip(_WEIGHTS / reached, *_REFINED)))
    fine.refine(screen.foot(), screen.bandwidths[start])
    while len(fine.values) < _MOST_STEPS and (following := _next_step(fine)) is not None:
        fine.refine(following, fine.bandwidths[fine.best()])
        progress.update(1 - 0.6 * 0.7 ** len(fine.values))
    return _record(screen, fine, _best_step(fine)) if np.isfinite(fine.values[fine.best()]) else None


def _best_step(fine: _Profile) -> float:
    problem, foot = fine.problem, fine.foot()
    jitters = problem.hoods.adaptive and problem.request.bandwidth is None
    if not jitters or problem.count > _JITTER_UP_TO or abs(foot) + max(_JITTER_STEPS) > _FURTHEST:
        return foot
    guess = fine.bandwidths[fine.best()]
    return min((foot + step for step in _JITTER_STEPS), key=lambda step: fine.lowest(step, guess))


def _record(screen: _Profile, fine: _Profile, best: float) -> TimeSearch:
    """The screen's values are shifted to meet the others, since only differences carry over."""
    refined = [step for step in sorted(fine.values) if np.isfinite(fine.values[step])]
    screened = [step for step in sorted(screen.values) if np.isfinite(screen.values[step])]
    values = dict(fine.values)
    for step in screened:
        if not refined[0] <= step <= refined[-1]:
            edge = refined[0] if step < refined[0] else refined[-1]
            there = float(np.interp(edge, screened, [screen.values[each] for each in screened]))
            values[step] = screen.values[step] - there + fine.values[edge]
    steps, even = sorted(values), fine.timeline.even_scale
    return TimeSearch(
        fine.objective.name,
        even * 2.0**best,
        even * 2.0 ** np.array(steps),
        fine.objective.shown(np.array([values[step] for step in steps])),
        np.array([fine.is_sample or step not in fine.values for step in steps]),
        best >= _FURTHEST,
    )
