"""The few locations that cannot be fitted at the bandwidth widen their own windows until they can."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .neighbourhoods import USEFUL_WEIGHT, Neighbourhoods

# If more than this share fail, it is the bandwidth that is wrong, and widening would only hide that.
_MOST_WIDENED = 0.5
# A window passes the rows that it takes in by this factor, so that they get a useful weight.
_OVERSHOOT = 1.3


def widen(
    hoods: Neighbourhoods,
    bandwidth: float,
    failing: np.ndarray,
    fewest: int,
    fails: Callable[[Neighbourhoods], np.ndarray],
) -> Neighbourhoods:
    """With floors for the `failing` targets. `fails` marks those of some targets that still cannot be fitted.

    Each step doubles the rows within reach. A target that fails even with all of them is left as it was.
    """
    own_rows = hoods.targets is hoods.space.points
    if not failing.any() or (own_rows and failing.mean() > _MOST_WIDENED):
        return hoods
    left, floors = hoods.order[failing[hoods.order]], np.zeros(len(failing))
    usual = (
        hoods.distance_to(int(bandwidth), left) if hoods.adaptive else np.full(len(left), float(bandwidth))
    )
    floors[left], rank = usual, 2 * max(fewest, int(bandwidth) if hoods.adaptive else 0)
    while left.size and rank < 2 * len(hoods.space):
        floors[left] = np.maximum(floors[left], _OVERSHOOT * hoods.distance_to(rank, left))
        left = left[fails(hoods.with_floors(floors).only(left))[left]]
        rank *= 2
    floors[left] = 0
    return hoods.with_floors(floors) if floors.any() else hoods


def widen_lonely(hoods: Neighbourhoods, bandwidth: float, fewest: int) -> Neighbourhoods:
    """For models that need only some rows within reach: at least `fewest`, their own among them."""
    if hoods.adaptive:
        return hoods
    reach = bandwidth * hoods.kernel.reach(USEFUL_WEIGHT)
    lonely = hoods.distance_to(fewest, np.arange(len(hoods.targets))) >= reach
    return widen(hoods, bandwidth, lonely, 2 * fewest, lambda _: np.zeros(len(lonely), dtype=bool))
