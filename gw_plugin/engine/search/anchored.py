"""Scores the wide windows of a large layer through anchors, in a time that does not grow with the window."""

from __future__ import annotations

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.anchors import AnchoredSums, worth_anchoring
from ..runtime.parallel import Runner
from .objective import Objective

# Smaller layers are searched exactly.
LARGE_LAYER = 10_000
# Rough nanoseconds for each row of the layer, beside the weights between anchors.
_COST = 2500.0
# About so many anchors lie in one window, or a quarter of that under the gaussian kernel.
_ANCHORS = 260
# A window is wide from between so many rows,
_FEWEST_ROWS = (1300, 3500)
# namely from where an exact pass over the layer would form this many weights.
_MOST_PAIRS = 1e9
_SOLVED_AT_ONCE = 16_384


def costs(hoods: Neighbourhoods, objective: Objective, grid: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """For each location and bandwidth, given the `exact` ones; infinite where anchors are not to be used.

    They know only straight lines.
    """
    count = len(hoods.space)
    if objective.summed is None or count <= LARGE_LAYER or not hoods.is_straight:
        return np.full(len(grid), np.inf)
    wide = worth_anchoring(hoods, grid, float(np.clip(_MOST_PAIRS / count, *_FEWEST_ROWS)))
    share = _ANCHORS / np.maximum(hoods.rows_inside(grid, hoods.kernel.decay_power or 1), 1)
    return np.where(wide, _COST + objective.location_cost + exact * share**2, np.inf)


def anchored_terms(
    bandwidth: float, hoods: Neighbourhoods, objective: Objective, runner: Runner
) -> np.ndarray | None:
    """(sums, n) terms for every row, or None if a fit fails, which may be the anchors' fault."""
    if objective.summed is None:
        return None
    values, from_sums = objective.summed
    weigh = AnchoredSums(hoods, bandwidth, runner)
    sums = weigh(values, runner)
    # Hat values take a row's own weight to be exactly 1.
    sums += (1 - weigh.own_weights[:, None]) * values
    terms = []
    for start in range(0, len(values), _SOLVED_AT_ONCE):
        runner.progress.check()
        rows = np.arange(start, min(start + _SOLVED_AT_ONCE, len(values)))
        terms.append(from_sums(rows, np.ascontiguousarray(sums[rows].T)[:, None])[:, 0])
    found = np.hstack(terms).astype(np.float32)
    return found if np.isfinite(found[:, hoods.order]).all() else None
