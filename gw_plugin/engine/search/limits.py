"""The narrowest and the widest bandwidths that a search may try."""

from __future__ import annotations

import numpy as np

from ..base.errors import InputError
from ..data.problem import Problem
from ..geometry.neighbourhoods import USEFUL_WEIGHT, Neighbourhoods

# If every place holds enough rows on its own, a fixed search starts at this share of its upper bound.
_NARROWEST_SHARE = 1e-4


def whole_map(hoods: Neighbourhoods) -> float:
    """The bandwidth that reaches across the map."""
    return len(hoods.space) if hoods.adaptive else hoods.span


def least_distances(hoods: Neighbourhoods, fewest: int) -> np.ndarray:
    """For each target in order, the narrowest fixed bandwidth that could give it enough rows."""
    return hoods.distance_to(max(2, fewest - 1), hoods.order) / hoods.kernel.reach(USEFUL_WEIGHT)


def natural_bounds(hoods: Neighbourhoods, fewest: int, spared: float = 0.0) -> tuple[float, float]:
    """From the narrowest bandwidth that could give all but a `spared` share enough rows, to the whole map."""
    fewest = min(fewest, len(hoods.space))
    if hoods.adaptive:
        return fewest, len(hoods.space)
    upper = 2 * whole_map(hoods)
    needed = float(np.quantile(least_distances(hoods.without_remote(), fewest), 1 - spared))
    return min(needed, upper) or upper * _NARROWEST_SHARE / hoods.kernel.reach(USEFUL_WEIGHT), upper


def floor_for(problem: Problem, least: int, usual: int) -> int:
    """The fewest neighbours to allow: `usual`, unless the caller asks for a bandwidth that may need fewer."""
    request = problem.request
    if request.bandwidth is not None or request.lower is not None:
        return least
    narrow = request.upper is not None and request.upper <= natural_bounds(problem.hoods, usual)[0]
    return least if narrow else usual


def bounds(problem: Problem, fewest: int, spared: float = 0.0) -> tuple[float, float]:
    hoods, request = problem.hoods, problem.request
    lower, upper = natural_bounds(hoods, fewest, spared)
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
