"""The bandwidth search that every model uses. It knows only a criterion, and keeps its curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError, NoBandwidthError
from ..geometry.neighbourhoods import Neighbourhoods
from ..runtime.parallel import Runner
from .curve import Curve
from .minimise import ladder, minimise
from .objective import Objective
from .scoring import Scorer

_FINEST_DISTANCE_STEP = 1.0005


@dataclass(frozen=True, eq=False)
class Search:
    """The record of a search.

    `values[i]` is the criterion at `bandwidths[i]`: infinite where some local fit failed, and
    estimated from a sample of locations where `sampled[i]` is true. `at_bound` is "lower", "upper"
    or None. `obstacle` says why the next narrower bandwidth fails, if that stopped the search.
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


@dataclass(frozen=True)
class Request:
    """A bandwidth as the caller asked for it: a value, or None to search within optional bounds."""

    bandwidth: float | None = None
    lower: float | None = None
    upper: float | None = None


def choose_bandwidth(
    hoods: Neighbourhoods, request: Request, objective: Objective, runner: Runner
) -> tuple[float, Search | None]:
    if request.bandwidth is not None:
        return hoods.checked_bandwidth(request.bandwidth, objective.fewest), None
    runner.progress.say(f"Searching for the bandwidth with the lowest {objective.name}.")
    found = search(hoods, request, objective, runner)
    runner.progress.say(f"Chosen bandwidth: {hoods.describe(found.bandwidth)}.")
    return found.bandwidth, found


def whole_map(hoods: Neighbourhoods) -> float:
    """The bandwidth that reaches across the map."""
    space = hoods.space
    if hoods.adaptive:
        return len(space)
    return float(space.to_distance(np.linalg.norm(np.ptp(space.points[~space.remote], axis=0))))


def natural_bounds(hoods: Neighbourhoods, fewest: int) -> tuple[float, float]:
    """From the narrowest bandwidth that could give every location enough rows, to the whole map."""
    space = hoods.space
    fewest = min(fewest, len(space))
    if hoods.adaptive:
        return fewest, len(space)
    upper = 2 * whole_map(hoods)
    needed = float(
        space.to_distance(space.tree.query(space.points[~space.remote], k=[max(2, fewest - 1)])[0].max())
    )
    return (needed or upper * 1e-4) / hoods.kernel.reach(1e-6), upper


def bounds(hoods: Neighbourhoods, request: Request, fewest: int) -> tuple[float, float]:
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


def search(hoods: Neighbourhoods, request: Request, objective: Objective, runner: Runner) -> Search:
    hoods = hoods.without_remote()
    lower, upper = bounds(hoods, request, objective.fewest)
    grid = (
        np.arange(lower, upper + 1.0)
        if hoods.adaptive
        else ladder(lower, upper, _FINEST_DISTANCE_STEP, False)
    )
    scorer = Scorer(hoods.coarse() if len(hoods.order) > 2000 else hoods, objective, grid, runner.quiet())
    curve = minimise(scorer, runner.progress)
    if not curve.usable.size:
        reason = objective.explain(hoods, grid[-1], runner.quiet())
        raise NoBandwidthError(
            f"No bandwidth up to {hoods.describe(grid[-1])} gives a usable {objective.name}: {reason}. "
            "Leave that variable out, merge rare levels, allow a wider bandwidth, or set the "
            "bandwidth yourself to fit the locations that can be fitted."
        )
    runner.progress.update(1.0)
    return _record(hoods, request, scorer, curve)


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
    effectively_global = bandwidth >= 0.95 * whole_map(hoods)
    described = hoods.describe(bandwidth)
    warnings = []
    if effectively_global:
        warnings.append(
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
    for row in np.flatnonzero(hoods.space.remote)[:1]:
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
        tuple(warnings),
    )
