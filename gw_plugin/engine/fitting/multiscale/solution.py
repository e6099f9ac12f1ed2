"""The exact fit at chosen bandwidths.

On a large layer anchored sums do the iterating. Exact sweeps measure their error, which is then
added back, until an exact sweep changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...data.problem import Problem
from ...geometry.sums.anchors import AnchoredSums, worth_anchoring
from ...geometry.sums.choice import sums_at
from ...geometry.sums.matrices import ExactSums, KernelSums, exact_sums, keep_cheapest
from ...geometry.sums.ranked import MOST_RANKED
from ...runtime.parallel import Runner
from .backfit import TermSmoother, relative_size, usable_gram
from .reach import mended
from .scales import Scales
from .scoring import Scoring, Working

_MOST_EXACT_SWEEPS = 8
# Anchors serve a term only if they miss its local sums of x² by less than this share on average,
_TYPICAL_MISS = 0.005
# and by less than this at worst.
_WORST_MISS = 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    """`beta` is (p, n). Each term's is exactly its smoother applied to its row of `partials`.

    `smoothers` are the quick ones, which on a large layer may be anchored.
    """

    working: Working
    exact: list[KernelSums]
    smoothers: list[TermSmoother]
    beta: np.ndarray
    partials: np.ndarray
    converged: bool


def _quick_sums(problem: Problem, exact: KernelSums, x: np.ndarray, runner: Runner) -> KernelSums:
    if problem.count <= MOST_RANKED or not isinstance(exact, ExactSums):
        return exact
    if not worth_anchoring(problem.hoods, np.array([exact.bandwidth]))[0]:
        return exact
    radius2 = (
        exact.radius2 if exact.hoods.floors is None else np.maximum(exact.radius2, exact.hoods.floors**2)
    )
    anchored = AnchoredSums(problem.hoods, exact.bandwidth, runner, radius2)
    gram, some = anchored((x * x)[:, None], runner)[:, 0], problem.hoods.sample(512).order
    true = np.concatenate(
        [sums_at(part, exact.hoods, exact.bandwidth, (x * x)[:, None])[0] for part in np.split(some, 32)]
    )
    misses = np.abs(gram[some] / true - 1)
    sound = (usable_gram(gram, x) * (1 + _WORST_MISS) > x * x).all() and misses.max() < _WORST_MISS
    return anchored if sound and misses.mean() < _TYPICAL_MISS else exact


def smooth(sums: KernelSums, x: np.ndarray, partial: np.ndarray, runner: Runner) -> np.ndarray:
    """One term's coefficients, in one pass over the weights."""
    gram, cross = sums(np.column_stack([x * x, x * partial]), runner).T
    return cross / usable_gram(gram, x)


def solve(problem: Problem, scoring: Scoring, scales: Scales) -> Solution:
    progress, quiet = problem.runner.progress, problem.runner.quiet()
    beta, shifts = scales.beta, np.zeros(scales.beta.shape)
    working, size = scoring.working(beta), len(beta)
    sums_at_width = cache(lambda width: exact_sums(problem.hoods, width, quiet))
    exact = [
        scales.exact.get(term) or mended(problem, term, sums_at_width(width), x)
        for term, (width, x) in enumerate(zip(scales.bandwidths, working.x))
    ]
    quick = [_quick_sums(problem, sums, x, quiet) for sums, x in zip(exact, working.x)]
    for unused in set(exact) - set(quick):
        unused.keep(False)
    keep_cheapest(quick)
    for sweep in range(_MOST_EXACT_SWEEPS):
        start, converged = scoring.settle(quick, beta, scoring.tolerance, quiet, shifts)
        working, beta, partials = scoring.working(start), start.copy(), np.empty(start.shape)
        smoothers, residuals = working.smoothers(quick, quiet), working.residuals(start)
        for term, x in enumerate(working.x):
            progress.update(1 - 0.5 ** (1 + sweep + term / size))
            partials[term] = residuals + beta[term] * x
            beta[term] = smoothers[term](partials[term, :, None], quiet)[:, 0]
            if quick[term] is not exact[term]:
                shifts[term] = smooth(exact[term], x, partials[term], quiet) - beta[term]
                beta[term] += shifts[term]
            residuals = partials[term] - beta[term] * x
        if not converged or quick == exact or relative_size(beta - start, beta) <= scoring.tolerance:
            return Solution(working, exact, smoothers, beta, partials, converged)
    return Solution(working, exact, smoothers, beta, partials, False)
