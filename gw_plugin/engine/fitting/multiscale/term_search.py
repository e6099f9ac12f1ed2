"""The search for one term's bandwidth, given what the other terms leave unexplained."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...data.problem import Problem, Request
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import quickest, weighted_sums
from ...geometry.sums.matrices import GLOBAL, ExactSums, KernelSums, exact_sums, radii_at
from ...geometry.sums.ranked import MOST_RANKED, Ranked, by_ranking
from ...linalg.solve import ABSOLUTE_PIVOT
from ...runtime.parallel import Runner
from ...search.limits import bounds, floor_for
from ...search.minimise import ladder
from ...search.objective import Objective
from ...search.probing import MOST_EXCUSED
from ...search.record import Search, of_values
from ...search.search import search
from .ladder import Ladder
from .loss import FEWEST, Loss
from .reach import least_bandwidths

# A term keeps its bandwidth unless another lowers its criterion by more than this,
_WORTHWHILE = 0.02
# or on a large layer by more than this for each row.
_WORTHWHILE_PER_ROW = 1e-5
# The windows of neighbouring rungs differ by this factor in area. At a factor of 2, cross-validated errors
# on house sales came out 3% below the exact search's; at this one, within 1%.
_RUNG_AREA = 2**0.5
# A spline goes through the best rung and so many on each side,
_FLANK = 2
# and gives the criterion at bandwidths that are this ratio apart.
_FINEST_STEP = 1.01
# Each count of neighbours is told apart while a tile reaches fewer rows than this,
_NARROW_REACH = 450
# or a pass over the layer has fewer weights than this.
_CHEAP_PAIRS = 5e6
# A count between rungs can beat them by about this much, in -2 log-likelihood.
_JITTER = 6.0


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
        return ExactSums(self._plain, bandwidth, self._ranked.squared_radii_at(bandwidth))


class LadderSearch(TermSearch):
    """Scores the rungs of a ladder, and a spline finds the lowest point between them.

    Where that point is next to a bound or to fits that fail, the exact search takes over.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.worthwhile = max(_WORTHWHILE, _WORTHWHILE_PER_ROW * problem.count)
        hoods, spared = problem.hoods, MOST_EXCUSED * problem.request.rescue
        ratio = _RUNG_AREA if hoods.adaptive else _RUNG_AREA**0.5
        widths = ladder(*bounds(problem, FEWEST, spared), ratio, hoods.adaptive)
        self._ladder, self._lower = Ladder(hoods, widths, problem.runner), bounds(problem, FEWEST)[0]
        self._last_best: dict[int, int] = {}

    def sums(self, bandwidth: float, x: np.ndarray) -> KernelSums:
        is_inside = self._lower <= bandwidth <= self._ladder.widths[-1]
        return (self._ladder.between(bandwidth, x) if is_inside else None) or super().sums(bandwidth, x)

    def _value(self, index: int, term: Term, objective: Objective) -> tuple[float, bool]:
        """The criterion on the locations that can be fitted, and whether that is all of them."""
        rung = self._ladder.rung(index, term.x, term.products)
        if rung is None:
            return np.inf, False
        scores = term.scores(slice(None), rung.totals.T, rung.own_weights)
        remote = self.problem.space.remote
        counted = np.isfinite(scores[0]) & ~remote
        if counted.mean() < 1 - MOST_EXCUSED:
            return np.inf, False
        value = float(objective.combine(scores.sum(axis=1, where=counted) / counted.mean()))
        return (value, bool((counted | remote).all())) if np.isfinite(value) else (np.inf, False)

    def _descend(self, term: Term, objective: Objective, least: float) -> dict[int, tuple[float, bool]]:
        """Every second rung, and all those around the best. After its first search a term skips the
        narrow ones that are far from its last best.
        """
        widths, last = self._ladder.widths, self._last_best.get(term.index)
        allowed, found = range(int(widths.searchsorted(least)), len(widths)), {}
        wanted = {index for index in allowed[::-2] if last is None or self._ladder.is_wide[index]}
        wanted.add(allowed[-1] if last is None else last)
        while wanted:
            found.update({index: self._value(index, term, objective) for index in sorted(wanted)})
            self._last_best[term.index] = best = min(
                sorted(found, reverse=True), key=lambda index: found[index][0]
            )
            wanted = {index for index in allowed if abs(index - best) <= _FLANK and index not in found}
        return found

    def _search(self, problem: Problem, term: Term) -> Search:
        objective, hoods, widths = self.objective(term), problem.hoods, self._ladder.widths
        lower = (
            bounds(problem, objective.fewest)[0]
            if hoods.adaptive
            else max(self._lower, problem.request.lower or 0)
        )
        least = lower if hoods.adaptive else problem.request.lower or 0
        if least > widths[-1]:
            return search(problem, objective)
        found, best = self._descend(term, objective, least), self._last_best[term.index]
        usable = [index for index in sorted(found) if found[index][1] and widths[index] >= lower]
        if not {best - 1, best, min(best + 1, len(widths) - 1)} <= set(usable):
            return search(problem, objective)
        self.approximated = True
        curve = self._refined(objective, {index: found[index][0] for index in usable}, best)
        tried, values = np.array(sorted(curve.items())).T
        return of_values(hoods.without_remote(), problem.request, objective.name, tried, values, lower)

    def _refined(self, objective: Objective, rungs: dict[int, float], best: int) -> dict[float, float]:
        """The criterion as users know it, by bandwidth: at the rungs, and in small steps around the best."""
        widths, hoods = self._ladder.widths, self.problem.hoods
        near = [index for index in rungs if abs(index - best) <= _FLANK]
        spline = CubicSpline(np.log(widths[near]), [rungs[index] for index in near])
        finer = ladder(widths[best - 1], widths[min(best + 1, near[-1])], _FINEST_STEP, hoods.adaptive)[1:-1]
        values = np.r_[spline(np.log(finer)), list(rungs.values())]
        return dict(zip(np.r_[finer, widths[list(rungs)]], objective.shown(values)))


class LargeLayerSearch(LadderSearch):
    """In narrow windows the criterion jitters from one count of neighbours to the next, which no spline
    follows. Those are searched exactly around the best rungs.
    """

    # Correlated terms hand their variation over slowly, and the later rounds cost little.
    most_rounds = 24

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        widths, fewest = self._ladder.widths, max(_NARROW_REACH, _CHEAP_PAIRS / problem.count)
        narrow = np.count_nonzero(problem.hoods.rows_reached(widths, 1.0) < fewest)
        self._last_exact = min(narrow + 1, len(widths) - 1) if narrow else -1
        self._here = replace(problem.runner, shipper=None)

    @cached_property
    def _ranked(self) -> Neighbourhoods:
        hoods = self.problem.hoods
        if not hoods.adaptive:
            return hoods
        ranked = Ranked(hoods, self._here, int(self._ladder.widths[self._last_exact]))
        # A ranking must hold all the rows that share a place.
        return ranked if ranked.distance2[:, -1].all() else hoods

    def sums(self, bandwidth: float, x: np.ndarray) -> KernelSums:
        if self._last_exact < 0 or bandwidth >= self._ladder.widths[self._last_exact]:
            return super().sums(bandwidth, x)
        return ExactSums(self.problem.hoods, bandwidth, radii_at(self._ranked, [bandwidth], self._here)[0])

    def _refined(self, objective: Objective, rungs: dict[int, float], best: int) -> dict[float, float]:
        if best >= self._last_exact:
            return super()._refined(objective, rungs, best)
        close = [index for index, value in rungs.items() if value < rungs[best] + _JITTER]
        widths = self._ladder.widths
        lower, upper = widths[max(close[0] - 1, min(rungs))], widths[min(close[-1] + 1, self._last_exact)]
        problem = Problem(self._ranked, Request(None, lower, upper), self.problem.design, self._here)
        # A ranking gives the sums at all the counts for little more than at one.
        is_cheap = quickest(problem.hoods.order, problem.hoods, widths[:1]) is by_ranking
        found = search(problem, replace(objective, repeated=not is_cheap))
        curve = dict(zip(widths[list(rungs)], objective.shown(np.array(list(rungs.values())))))
        return curve | dict(zip(found.bandwidths[~found.sampled], found.values[~found.sampled]))


def term_search(problem: Problem, large: type[LadderSearch]) -> TermSearch:
    return (SmallLayerSearch if problem.count <= MOST_RANKED else large)(problem)
