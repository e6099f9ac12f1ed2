"""The search for one term's bandwidth, given what the other terms leave unexplained."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.problem import Problem
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import weighted_sums
from ...geometry.sums.matrices import GLOBAL, ExactSums, KernelSums, exact_sums, radii_at
from ...geometry.sums.ranked import Ranked
from ...linalg.solve import ABSOLUTE_PIVOT
from ...runtime.parallel import Runner
from ...search.limits import floor_for
from ...search.objective import Objective
from ...search.record import Search
from ...search.search import search
from .loss import FEWEST, Loss
from .reach import least_bandwidths

# A term keeps its bandwidth unless another lowers its criterion by more than this.
_WORTHWHILE = 0.02


@dataclass(frozen=True, eq=False)
class Term:
    """One column of the working problem, with what the other terms leave for it to explain."""

    index: int
    x: np.ndarray
    partial: np.ndarray
    loss: Loss

    @cached_property
    def products(self) -> np.ndarray:
        return np.column_stack([self.x * self.x, self.x * self.partial])

    @cached_property
    def _least_gram(self) -> float:
        return ABSOLUTE_PIVOT * float(self.products[:, 0].mean())

    def scores(self, rows: np.ndarray | slice, sums: np.ndarray, own_weights: Any = 1.0) -> np.ndarray:
        """The loss's terms at these rows, from their weighted sums of `products`."""
        x, (gram, cross) = self.x[rows], sums
        share = x / np.where(gram > self._least_gram, gram, np.nan)
        return self.loss.terms(rows, self.partial[rows] - share * cross, share * x * own_weights)


def _search_terms(chunk: np.ndarray, hoods: Neighbourhoods, bandwidths: np.ndarray, term: Term) -> np.ndarray:
    return term.scores(chunk, weighted_sums(chunk, hoods, bandwidths, term.products)[0][0])


class TermSearch:
    """Searches exactly. `approximated` becomes true once a subclass has not."""

    approximated = False
    most_rounds = 12

    def __init__(self, problem: Problem) -> None:
        self.problem, self.worthwhile = problem, _WORTHWHILE
        self._least = least_bandwidths(problem)

    def objective(self, term: Term) -> Objective:
        name = self.problem.design.describe(term.index)
        return term.loss.objective(
            terms=_search_terms,
            data=(term,),
            explain=lambda *_: f"{name} has too few neighbours to be estimated",
            fewest=floor_for(self.problem, FEWEST, term.loss.fewest),
            pair_cost=0.5,
            location_cost=40,
            repeated=True,
        )

    def __call__(self, term: Term) -> Search:
        problem, least = self.problem, self._least[term.index]
        if least is None:
            return self._search(problem, term)
        found = self._search(replace(problem, request=replace(problem.request, lower=least)), term)
        if found.at_bound != "lower":
            return found
        lines = (
            f"The search stopped at {problem.hoods.describe(least)}. Narrower windows would hold too few "
            "places to tell the intercept from a predictor that has one value at each place.",
        )
        return replace(found, warnings=lines, cautions=lines)

    def _search(self, problem: Problem, term: Term) -> Search:
        return search(problem, self.objective(term))

    def sums(self, bandwidth: float, x: np.ndarray) -> KernelSums:
        """Good enough to smooth this column while the bandwidths are being chosen."""
        return exact_sums(self.problem.hoods, bandwidth, self.problem.runner)

    def improves_on(self, found: Search, current: float, loss: Loss) -> bool:
        usable = np.isfinite(found.values)
        values = np.interp([current, found.bandwidth], found.bandwidths[usable], found.values[usable])
        now, best = loss.on_deviance_scale(values)
        return bool(now - best > self.worthwhile)


class SmallLayerSearch(TermSearch):
    """Ranks all distances once. Each search is then too quick to be worth sharing out."""

    def __init__(self, problem: Problem) -> None:
        runner, self._plain = problem.runner, problem.hoods
        self._ranked = Ranked(problem.hoods, Runner(runner.threads, runner.progress))
        super().__init__(replace(problem, hoods=self._ranked, runner=Runner(1, runner.progress)))

    def sums(self, bandwidth: float, x: np.ndarray) -> KernelSums:
        if bandwidth == GLOBAL:
            return super().sums(bandwidth, x)
        return ExactSums(self._plain, bandwidth, radii_at(self._ranked, [bandwidth], self.problem.runner)[0])
