"""The search for the time scale: the lowest criterion over bandwidths, as a curve over scales.

A wide ladder of scales is screened on a sample of rows, and its best rung is refined on more. Every scale
is judged at the same rows. Scales are counted in doublings from the even one, so units cannot matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.problem import Problem
from ..geometry.accuracy import RANKING
from ..geometry.timed import Timeline
from .limits import bounds
from .objective import Objective
from .profile import Profile, vertex
from .scoring import RUN_FITS, Scorer

# The scales that are always screened, in doublings.
_RUNGS = (-4, -2, 0, 2)
# The step from there to further ones.
_RUNG = 2
# No scale is tried beyond so many doublings, where only time or only place counts.
_FURTHEST = 8
# A parabola is trusted between scales that are this close.
_CLOSE = 3 / 8
# Its foot is rounded to this step, so that no change of unit moves it.
_FINEST = 1 / 32
# A rise in the criterion below this is not worth narrowing down.
_FLAT = 0.1
_SCREENED = 256
# Refining takes as many locations as make this many weights for each bandwidth,
_WEIGHTS = 6e6
# within these limits.
_REFINED = (1000, 20_000)
_MOST_STEPS = 10
# With counts of neighbours the criterion jitters by tenths, so the scales this far from the foot are tried,
_JITTER_STEPS = (0, -1 / 16, 1 / 16)
# each with every count within this ratio of its best,
_JITTER_COUNTS = 1.1
# on a layer of up to this many rows.
_JITTER_UP_TO = 2000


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


class _Profile(Profile[float]):
    """Its keys are doublings of the even scale."""

    def __init__(self, problem: Problem, timeline: Timeline, objective: Objective, count: int) -> None:
        super().__init__(
            problem, lambda step: timeline.hoods(timeline.even_scale * 2.0**step), objective, count
        )
        self.timeline = timeline

    def foot(self) -> float:
        steps = sorted(self.values)
        foot = vertex(np.array(steps), np.array([self.values[step] for step in steps]))[0]
        return round(foot / _FINEST) * _FINEST

    def lowest(self, step: float, guess: float) -> float:
        """Of the criterion itself, jitter and all, over the counts of neighbours near the guess."""
        problem = self.at(step)
        limits = bounds(problem, self.objective.fewest)
        first, last = np.clip(np.rint([guess / _JITTER_COUNTS, guess * _JITTER_COUNTS]), *limits)
        hoods, grid = problem.hoods.without_remote().allowing(RANKING), np.arange(first, last + 1)
        scorer = Scorer(hoods, self.objective, grid, problem.runner.quiet())
        curve, places = scorer.start(scorer.count), np.arange(len(grid))
        if not (scorer.smooth and len(grid) > RUN_FITS and scorer.interpolate(curve, places)):
            scorer.add(curve, places)
        return float(curve.values.min())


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
