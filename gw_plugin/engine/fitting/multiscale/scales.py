"""Finds each term's own bandwidth by backfitting from the GWR fit (Fotheringham, Yang and Kang 2017)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.problem import Problem
from ...geometry.sums.matrices import ExactSums, KernelSums, keep_cheapest
from ...geometry.sums.ranked import MOST_RANKED
from ...search.record import Search
from .backfit import TermSmoother
from .ladder_search import LadderSearch, LargeLayerSearch
from .reach import mended
from .route import Route
from .scoring import Scoring
from .term_search import SmallLayerSearch, Term

# Between rounds, the fit need only be close enough to choose bandwidths.
_STEERING_TOLERANCE = 1e-3
# From this many rows, a term is searched again only if what it must explain has moved,
_SKIPPING_FROM = 1000
# by more than this share of the noise.
_LEAST_MOVE = 0.01


@dataclass(frozen=True, eq=False)
class Scales:
    """`beta` is (p, n), and close to the fit at these bandwidths. `exact` has some terms' sums.

    `history` has the bandwidths of each round.
    """

    bandwidths: tuple[float, ...]
    searches: tuple[Search | None, ...]
    beta: np.ndarray
    rounds: int
    settled: bool
    approximated: bool
    exact: dict[int, ExactSums]
    history: tuple[tuple[float, ...], ...] = ()


def _has_moved(partial: np.ndarray, earlier: np.ndarray | None, residuals: np.ndarray) -> bool:
    if earlier is None or len(partial) < _SKIPPING_FROM:
        return True
    return bool(np.sum((partial - earlier) ** 2) > _LEAST_MOVE**2 * np.sum(residuals**2))


def find_scales(
    problem: Problem,
    scoring: Scoring,
    beta: np.ndarray,
    pinned: list[float | None],
    route: Route | None = None,
    large: type[LadderSearch] = LargeLayerSearch,
) -> Scales:
    """`beta` is the (p, n) start. Rounds of searches alternate with backfitting at fixed bandwidths.

    A `route` takes the place of the searches. A large layer is searched by `large`.
    """
    progress, quiet, size = problem.runner.progress, problem.runner.quiet(), len(pinned)
    widths = {term: width for term, width in enumerate(pinned) if width is not None}
    if len(widths) == size and not (route and route.rounds):
        return Scales(tuple(widths.values()), (None,) * size, beta, 1, True, False, {})
    choose = (SmallLayerSearch if problem.count <= MOST_RANKED else large)(problem.quiet())
    searches: list[Search | None] = [None] * size
    all_sums: dict[int, KernelSums] = {}
    searched: dict[int, np.ndarray] = {}
    seen: list[tuple[float, ...]] = []
    while True:
        working, beta = scoring.working(beta), beta.copy()
        residuals, loss = working.residuals(beta), scoring.loss(working)
        for term, x in enumerate(working.x):
            progress.update(1 - 0.65 ** (len(seen) + term / size))
            partial = residuals + beta[term] * x
            if route is not None:
                if widths.get(term) != (width := route.rounds[min(len(seen), len(route.rounds) - 1)][term]):
                    widths[term] = width
                    all_sums.pop(term, None)
            elif pinned[term] is None and _has_moved(partial, searched.get(term), residuals):
                searched[term] = partial
                searches[term] = found = choose(Term(term, x, partial, loss))
                if term not in widths or choose.improves_on(found, widths[term], loss):
                    widths[term] = found.bandwidth
                    all_sums.pop(term, None)
            if term not in all_sums:
                all_sums[term] = mended(problem, term, choose.sums(widths[term], x), x)
                keep_cheapest(all_sums.values())
            smoother = TermSmoother(all_sums[term], x, quiet)
            beta[term] = smoother(partial[:, None], quiet)[:, 0]
            residuals = partial - beta[term] * x
        chosen, rounds = tuple(widths[term] for term in range(size)), len(seen) + 1
        progress.say(f"Round {rounds}: bandwidths {', '.join(f'{width:.6g}' for width in chosen)}.")
        if chosen in seen or rounds == choose.most_rounds:
            exact = {term: sums for term, sums in all_sums.items() if isinstance(sums, ExactSums)}
            return Scales(
                chosen,
                tuple(searches),
                beta,
                rounds,
                chosen in seen,
                choose.approximated,
                exact,
                (*seen, chosen),
            )
        seen.append(chosen)
        ordered = [all_sums[term] for term in range(size)]
        beta, _ = scoring.settle(ordered, beta, max(scoring.tolerance, _STEERING_TOLERANCE), quiet)
