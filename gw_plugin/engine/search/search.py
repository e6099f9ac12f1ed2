"""The bandwidth search that every model uses. It knows only a criterion, and keeps its curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base import checks
from ..base.errors import InputError, NoBandwidthError
from ..data.problem import Problem, Request
from ..geometry.neighbourhoods import Neighbourhoods
from .curve import Curve
from .minimise import ladder, minimise
from .objective import Objective
from .scoring import Scorer

# Fixed bandwidths closer than this ratio give fits that no user could tell apart.
_FINEST_DISTANCE_STEP = 1.0005
# From this share of the map's width, a kernel is so nearly flat that the model is global.
_GLOBAL_SHARE = 0.95
# Up to here the far tails of a kernel cost too little to be worth cutting.
_FULL_TAILS_UP_TO = 2000
# A row with less weight than this does not help a location to be fitted.
_USEFUL_WEIGHT = 1e-6
# If every place holds enough rows on its own, a fixed search starts at this share of its upper bound.
_NARROWEST_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Search:
    """The record of a search.

    `values[i]` is the criterion at `bandwidths[i]`: infinite where some local fit failed, and
    estimated from a sample of locations where `sampled[i]` is true. `at_bound` is "lower", "upper"
    or None. `obstacle` says why the next narrower bandwidth fails, if that stopped the search.
    `cautions` are the warnings about the search itself, as against what it found.
    """

    criterion: str
    bandwidth: float
    bandwidths: np.ndarray
    values: np.ndarray
    sampled: np.ndarray
    lower: float
    upper: float
    at_bound: str | None
    effectively_global: bool
    obstacle: str | None
    locations_scored: int
    warnings: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def succeeded(self) -> bool:
        """False if no candidate could be scored, and the widest was taken."""
        return bool(np.isfinite(self.values).any())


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
        )


def whole_map(hoods: Neighbourhoods) -> float:
    """The bandwidth that reaches across the map."""
    space = hoods.space
    if hoods.adaptive:
        return len(space)
    return float(space.metric.to_distance(np.linalg.norm(np.ptp(space.points[~space.remote], axis=0))))


def natural_bounds(hoods: Neighbourhoods, fewest: int) -> tuple[float, float]:
    """From the narrowest bandwidth that could give every location enough rows, to the whole map."""
    space = hoods.space
    fewest = min(fewest, len(space))
    if hoods.adaptive:
        return fewest, len(space)
    upper = 2 * whole_map(hoods)
    needed = float(
        space.metric.to_distance(
            space.tree.query(space.points[~space.remote], k=[max(2, fewest - 1)])[0].max()
        )
    )
    return (needed or upper * _NARROWEST_SHARE) / hoods.kernel.reach(_USEFUL_WEIGHT), upper


def floor_for(problem: Problem, least: int, usual: int) -> int:
    """The fewest neighbours to allow: `usual`, unless the caller asks for a bandwidth that may need fewer."""
    request = problem.request
    if request.bandwidth is not None or request.lower is not None:
        return least
    narrow = request.upper is not None and request.upper <= natural_bounds(problem.hoods, usual)[0]
    return least if narrow else usual


def bounds(problem: Problem, fewest: int) -> tuple[float, float]:
    hoods, request = problem.hoods, problem.request
    lower, upper = natural_bounds(hoods, fewest)
    if request.upper is not None:
        wanted = min(request.upper, upper) if hoods.adaptive else request.upper
        upper = hoods.checked_bandwidth(wanted, fewest, "The largest bandwidth")
        lower = min(lower, upper)
    if request.lower is not None:
        wanted = hoods.checked_bandwidth(request.lower, 1, "The smallest bandwidth")
        if request.upper is not None and wanted > upper:
            raise InputError(
                f"The smallest bandwidth, {wanted:g}, exceeds the largest, {upper:g}. Swap or clear them."
            )
        lower, upper = max(lower, wanted), max(upper, wanted)
    return lower, upper


def search(problem: Problem, objective: Objective) -> Search:
    hoods, runner = problem.hoods.without_remote(), problem.runner
    lower, upper = bounds(problem, objective.fewest)
    grid = (
        np.arange(lower, upper + 1.0)
        if hoods.adaptive
        else ladder(lower, upper, _FINEST_DISTANCE_STEP, False)
    )
    scorer = Scorer(
        hoods.coarse() if len(hoods.order) > _FULL_TAILS_UP_TO else hoods, objective, grid, runner.quiet()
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
    return _record(hoods, problem.request, scorer, curve)


def _record(hoods: Neighbourhoods, request: Request, scorer: Scorer, curve: Curve) -> Search:
    grid, objective, best = scorer.grid, scorer.objective, curve.best()
    bandwidth = int(grid[best]) if hoods.adaptive else float(grid[best])
    below = int(curve.places.searchsorted(best)) - 1
    obstacle = None
    if below >= 0 and not np.isfinite(curve.values[below]):
        obstacle = objective.explain(scorer.hoods, grid[curve.places[below]], scorer.runner)
    at_bound = (
        None if len(grid) == 1 else "upper" if best == len(grid) - 1 else "lower" if best == 0 else None
    )
    effectively_global = bandwidth >= _GLOBAL_SHARE * whole_map(hoods)
    described = hoods.describe(bandwidth)
    findings, warnings = [], []
    if effectively_global:
        findings.append(
            f"The best bandwidth, {described}, spans the whole map: the model is in effect "
            "global, and the data give little sign of local variation."
        )
    elif at_bound:
        own = (request.upper if at_bound == "upper" else request.lower) is not None
        warnings.append(
            f"The best bandwidth, {described}, is at the {at_bound} bound of the search. "
            + (
                "A better one may lie beyond it: widen or clear that bound."
                if own
                else "Such narrow fits mostly follow noise: try another criterion."
            )
        )
    if (row := checks.first(hoods.space.remote)) is not None:
        warnings.append(
            f"{hoods.space.remote.sum()} location(s) lie far from all the "
            f"others, such as {hoods.space.describe(row)}, "
            "and had no say in the bandwidth. Check their coordinates."
        )
    if obstacle:
        warnings.append(f"The search could not go below {described}, because there {obstacle}.")
    if curve.size < scorer.count:
        warnings.append(
            f"To save time, bandwidths were compared on {curve.size:,} of the {scorer.count:,} locations, "
            "so the chosen one is close to the best but may not be the very "
            "best. The fit at that bandwidth is exact."
        )
    places, values, sampled = scorer.trace()
    return Search(
        objective.name,
        bandwidth,
        grid[places],
        objective.shown(values),
        sampled,
        grid[0],
        grid[-1],
        at_bound,
        effectively_global,
        obstacle,
        curve.size,
        (*findings, *warnings),
        tuple(warnings),
    )
