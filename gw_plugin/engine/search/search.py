"""The bandwidth search that every model uses. It knows only a criterion, and keeps its curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.errors import NoBandwidthError
from ..data.problem import Problem
from ..geometry.accuracy import RANKING
from .limits import bounds
from .minimise import ladder, minimise
from .objective import Objective
from .probing import excusing, loose_ladder, rough_ranking
from .record import Search, record
from .scoring import Scorer

# Fixed bandwidths closer than this ratio give fits that no user could tell apart.
_FINEST_DISTANCE_STEP = 1.0005
# Up to here the far tails of a kernel cost too little to be worth cutting.
_FULL_TAILS_UP_TO = 2000
# Fits that fail cannot hide a better bandwidth if their windows are below this share of the best area,
_HARMLESS_SHARE = 0.25
# and hold fewer than so many times the rows that a fit needs.
_HARMLESS_ROOM = 20


def choose_bandwidth(problem: Problem, objective: Objective) -> tuple[float, Search | None]:
    hoods, request, runner = problem.hoods, problem.request, problem.runner
    if request.bandwidth is not None:
        return hoods.checked_bandwidth(request.bandwidth, objective.fewest), None
    runner.progress.say(f"Searching for the bandwidth with the lowest {objective.name}.")
    found = search(problem, objective)
    runner.progress.say(f"Chosen bandwidth: {hoods.describe(found.bandwidth)}.")
    return found.bandwidth, found


def choose_or_widest(problem: Problem, objective: Objective) -> tuple[float, Search | None]:
    """For models that are worth fitting where they can be, even if no bandwidth suits every location."""
    try:
        return choose_bandwidth(problem, objective)
    except NoBandwidthError:
        lower, upper = bounds(problem, objective.fewest)
        lines = ("No bandwidth lets every location be fitted, so the widest allowed was used.",)
        return upper, Search(
            criterion=objective.name,
            bandwidth=upper,
            bandwidths=np.array([upper]),
            values=np.array([np.inf]),
            sampled=np.array([False]),
            lower=lower,
            upper=upper,
            at_bound="upper",
            effectively_global=False,
            obstacle=objective.explain(problem.hoods.without_remote(), upper, problem.runner.quiet()),
            locations_scored=0,
            warnings=lines,
            cautions=lines,
            blocked=True,
        )


def search(problem: Problem, objective: Objective) -> Search:
    """First among the bandwidths that suit every location; then, to rescue it, below those."""
    if not problem.request.rescue:
        return _among_usable(problem, objective)
    try:
        found = _among_usable(problem.part(0, 0.8), objective)
    except NoBandwidthError:
        if (rescued := _below_veto(problem.part(0.8, 1), objective, None)) is None:
            raise
        return rescued
    return _below_veto(problem.part(0.8, 1), objective, found) or found


def _below_veto(problem: Problem, objective: Objective, found: Search | None) -> Search | None:
    """A search in which the few locations that fail have no say, if they may have hidden a better
    bandwidth.
    """
    hoods, rungs = problem.hoods, loose_ladder(problem, objective)
    if found is not None:
        rungs = rungs[rungs < found.veto]
        narrow = hoods.adaptive and found.veto < _HARMLESS_ROOM * objective.fewest
        if not rungs.size or (narrow and found.veto < hoods.scaled(found.bandwidth, _HARMLESS_SHARE)):
            return None
        rungs = np.unique(np.r_[rungs, found.bandwidth])
    if not (ranking := rough_ranking(problem, objective, rungs)):
        return None
    best, *others = ranking
    if found is not None and best >= found.veto:
        return found.cleared() if others else None
    fewer = excusing(problem, objective, rungs[rungs >= hoods.scaled(best, 0.4)], best)
    if fewer is None:
        return None
    try:
        rescued = _among_usable(replace(problem, hoods=fewer), objective.lenient or objective)
    except NoBandwidthError:
        return None
    return rescued if found is None or rescued.bandwidth <= found.veto else found.cleared()


def _among_usable(problem: Problem, objective: Objective) -> Search:
    hoods, runner = problem.hoods.without_remote(), problem.runner
    lower, upper = bounds(problem, objective.fewest)
    grid = (
        np.arange(lower, upper + 1.0)
        if hoods.adaptive
        else ladder(lower, upper, _FINEST_DISTANCE_STEP, False)
    )
    scorer = Scorer(
        hoods.allowing(RANKING) if len(hoods.order) > _FULL_TAILS_UP_TO else hoods,
        objective,
        grid,
        runner.quiet(),
    )
    curve = minimise(scorer, runner.progress)
    if not curve.usable.size:
        reason = objective.explain(hoods, grid[-1], runner.quiet())
        raise NoBandwidthError(
            f"No bandwidth up to {hoods.describe(grid[-1])} gives a usable {objective.name}: {reason}. "
            "Leave that variable out, merge rare levels, allow a wider bandwidth, or set the "
            "bandwidth yourself to fit the locations that can be fitted."
        )
    runner.progress.update(1.0)
    return record(hoods, problem.request, scorer, curve)
