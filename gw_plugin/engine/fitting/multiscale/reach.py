"""How far each term's windows must reach for it to be estimated, and told from the other terms."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree

from ...base.errors import InputError
from ...data.problem import Problem
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.matrices import GLOBAL, ExactSums, KernelSums, exact_sums
from ...geometry.widening import widen
from ...runtime.parallel import Runner
from .backfit import usable_gram
from .loss import FEWEST

# Where rows share places, this share of the windows must take in
_MOST_WINDOWS = 0.9
# at least so many places.
_FEWEST_PLACES = 3


def least_bandwidths(problem: Problem) -> list[float | None]:
    """For each term, a lower bound that shared places call for.

    A predictor that has one value at each place cannot be told from the intercept by a window that
    holds one place only.
    """
    space, x, unbounded = problem.space, problem.design.scaled, [None] * problem.design.size
    if not (problem.request.rescue and space.has_ties):
        return list(unbounded)
    places, first, place, sizes = np.unique(
        space.points, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    place = place.ravel()
    of_place = (x == x[first][place]).all(axis=0)
    if of_place.sum() < 2 or len(places) <= _FEWEST_PLACES or np.quantile(sizes[place], _MOST_WINDOWS) < 2:
        return list(unbounded)
    chords, nearest = cKDTree(places).query(places, k=_FEWEST_PLACES + 1)
    needed = sizes[nearest].sum(axis=1) if problem.hoods.adaptive else space.metric.to_distance(chords[:, -1])
    least, request = np.sort(needed[place])[int(_MOST_WINDOWS * len(x))].item(), problem.request
    if (request.lower or 0) >= least or (request.upper or np.inf) <= least:
        return list(unbounded)
    return [least if each else None for each in of_place]


def _singular(sums: KernelSums, x: np.ndarray, problem: Problem) -> np.ndarray:
    return np.isnan(usable_gram(sums((x * x)[:, None], problem.runner.quiet())[:, 0], x))


def mended(problem: Problem, term: int, sums: KernelSums, x: np.ndarray) -> KernelSums:
    """Exact sums with which every location can be fitted. Any others come back as they are."""
    if not isinstance(sums, ExactSums):
        return sums
    width, radius2 = sums.bandwidth, sums.radius2
    # A row that is alone in its window could not tell one term from another.
    hoods = problem.reaching(width, 2)
    if hoods.floors is not None:
        sums = ExactSums(hoods, width, radius2)
    # A row's own weight is 1, so only rows whose own x is all but 0 can fail.
    near_zero = np.isnan(usable_gram(x * x, x))

    def fails(some: Neighbourhoods) -> np.ndarray:
        tried = some.only(some.order[near_zero[some.order]])
        return near_zero & _singular(ExactSums(tried, width, radius2), x, problem)

    if not (near_zero.any() and (failing := fails(hoods)).any()):
        return sums
    if problem.request.rescue:
        floors = widen(problem.hoods, width, failing, FEWEST, fails).floors
        if floors is not None and floors[failing].all():
            floors = floors if hoods.floors is None else np.maximum(floors, hoods.floors)
            return ExactSums(hoods.with_floors(floors), width, radius2)
    raise InputError(
        f"The bandwidth of {hoods.describe(width)} for {problem.design.describe(term)} "
        "is too narrow to estimate it everywhere. Widen it."
    )


def windows_of(all_sums: Iterable[KernelSums | None], problem: Problem) -> tuple[Neighbourhoods, ...]:
    """Each term's neighbourhoods. Only exact sums can have been widened."""
    return tuple(sums.hoods if isinstance(sums, ExactSums) else problem.hoods for sums in all_sums)


def around(targets: Neighbourhoods, bandwidth: float, own: Neighbourhoods, runner: Runner) -> KernelSums:
    """The sums at other places. Each widens its window as the nearest row does in the term's `own`."""
    if bandwidth != GLOBAL and own.floors is not None:
        targets = targets.with_floors(own.floors[own.space.tree.query(targets.targets)[1]])
    return exact_sums(targets, bandwidth, runner)
