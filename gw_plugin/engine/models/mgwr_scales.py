"""Finds each term's own bandwidth by backfitting from the GWR fit (Fotheringham, Yang and Kang 2017)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.options import CriterionName
from ..data.design import Design
from ..data.problem import Problem
from ..fitting.backfit import TermSmoother, backfit
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.solve import ABSOLUTE_PIVOT
from ..runtime.parallel import Runner
from ..search.criteria import error_terms, squared_error_objective
from ..search.search import Search, search

FEWEST = 3
_MOST_ROUNDS = 12
# A term keeps its bandwidth unless another lowers its criterion by more than this.
_WORTHWHILE = 0.02


@dataclass(frozen=True, eq=False)
class Scales:
    smoothers: list[TermSmoother]
    searches: list[Search | None]
    beta: np.ndarray
    rounds: int
    settled: bool
    converged: bool


def _search_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    x: np.ndarray,
    partial: np.ndarray,
    products: np.ndarray,
    cross_validate: bool,
) -> np.ndarray:
    gram, cross = hoods.sums(chunk, bandwidths, products)[0][0]
    share = x[chunk] / np.where(gram > ABSOLUTE_PIVOT, gram, np.nan)
    return error_terms(partial[chunk] - share * cross, share * x[chunk], cross_validate)


def _search(problem: Problem, term: int, partial: np.ndarray, criterion: CriterionName) -> Search:
    design = problem.design
    x = np.ascontiguousarray(design.scaled[:, term])
    objective = squared_error_objective(
        criterion,
        len(x),
        1.0,
        terms=_search_terms,
        data=(x, partial, np.column_stack([x * x, x * partial]), criterion == "cv"),
        explain=lambda *_: f"{design.describe(term)} has too few neighbours to be estimated",
        fewest=FEWEST,
        pair_cost=0.5,
        location_cost=40,
        repeated=True,
    )
    return search(problem, objective)


def _smoother(
    hoods: Neighbourhoods, design: Design, term: int, bandwidth: float, runner: Runner
) -> TermSmoother:
    smoother = TermSmoother(hoods, np.ascontiguousarray(design.scaled[:, term]), bandwidth, runner)
    if smoother.singular.any():
        raise InputError(
            f"The bandwidth of {hoods.describe(bandwidth)} for {design.describe(term)} "
            "is too narrow to estimate it everywhere. Widen it."
        )
    return smoother


def _worthwhile(found: Search, current: float, criterion: CriterionName, count: int) -> bool:
    usable = np.isfinite(found.values)
    now, best = np.interp([current, found.bandwidth], found.bandwidths[usable], found.values[usable])
    return bool((count * np.log(now / best) if criterion == "cv" else now - best) > _WORTHWHILE)


def find_scales(
    problem: Problem,
    y: np.ndarray,
    beta: np.ndarray,
    pinned: list[float | None],
    criterion: CriterionName,
    tolerance: float,
    most_sweeps: int,
) -> Scales:
    """`beta` is the (n, p) start. Rounds of searches alternate with backfitting at fixed bandwidths."""
    hoods, design, runner = problem.hoods, problem.design, problem.runner
    quiet, x = runner.quiet(), design.scaled
    smoothers = {
        term: _smoother(hoods, design, term, width, quiet)
        for term, width in enumerate(pinned)
        if width is not None
    }
    searches: list[Search | None] = [None] * design.size
    beta = beta.T.copy()
    seen, rounds, settled = set(), 0, False
    while not settled and rounds < _MOST_ROUNDS:
        rounds += 1
        residuals = y - np.einsum("np,pn->n", x, beta)
        for term in range(design.size):
            runner.progress.update(1 - 0.65 ** (rounds - 1 + term / design.size))
            partial = residuals + beta[term] * x[:, term]
            if pinned[term] is None:
                searches[term] = found = _search(problem.quiet(), term, partial, criterion)
                if term not in smoothers or _worthwhile(found, smoothers[term].bandwidth, criterion, len(y)):
                    smoothers[term] = _smoother(hoods, design, term, found.bandwidth, quiet)
            beta[term] = smoothers[term](partial[:, None], quiet)[:, 0]
            residuals = partial - beta[term] * x[:, term]
        ordered = [smoothers[term] for term in range(design.size)]
        widths = tuple(smoother.bandwidth for smoother in ordered)
        settled = widths in seen or None not in pinned
        seen.add(widths)
        runner.progress.say(f"Round {rounds}: bandwidths {', '.join(f'{width:.6g}' for width in widths)}.")
        last = settled or rounds == _MOST_ROUNDS
        solved, converged = backfit(
            ordered,
            y[:, None],
            beta[..., None],
            tolerance if last else max(tolerance, 1e-3),
            most_sweeps,
            quiet,
        )
        beta = solved[..., 0]
    return Scales(ordered, searches, beta.T, rounds, settled, converged)
