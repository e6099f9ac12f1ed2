"""Wider windows for the few locations where one term cannot be estimated at its bandwidth."""

from __future__ import annotations

import numpy as np

from ...base.errors import InputError
from ...data.problem import Problem
from ...geometry.kernel_sums import GLOBAL, ExactSums, KernelSums, exact_sums
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.widening import widen
from ...runtime.parallel import Runner
from .backfit import usable_gram
from .loss import FEWEST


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
    doubtful = np.isnan(usable_gram(x * x, x))

    def fails(some: Neighbourhoods) -> np.ndarray:
        tried = some.only(some.order[doubtful[some.order]])
        return doubtful & _singular(ExactSums(tried, width, radius2), x, problem)

    if not (doubtful.any() and (failing := fails(hoods)).any()):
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


def around(targets: Neighbourhoods, bandwidth: float, own: Neighbourhoods, runner: Runner) -> KernelSums:
    """The sums at other places. Each widens its window as the nearest row does in the term's `own`."""
    if bandwidth != GLOBAL and own.floors is not None:
        targets = targets.with_floors(own.floors[own.space.tree.query(targets.targets)[1]])
    return exact_sums(targets, bandwidth, runner)
