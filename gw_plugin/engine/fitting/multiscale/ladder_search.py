"""The search for one term's bandwidth on a large layer."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline

from ...data.problem import Problem, Request
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import quickest
from ...geometry.sums.matrices import ExactSums, KernelSums, radii_at
from ...geometry.sums.ranked import Ranked, by_ranking
from ...search.limits import bounds
from ...search.minimise import ladder
from ...search.objective import Objective
from ...search.probing import MOST_EXCUSED
from ...search.record import Search, of_values
from ...search.search import search
from .ladder import Ladder
from .loss import FEWEST
from .term_search import Term, TermSearch

# A term keeps its bandwidth unless another lowers its criterion by more than this for each row.
_WORTHWHILE_PER_ROW = 1e-5
# The windows of neighbouring rungs differ by this factor in area. `sales_speed.py ladder folds` measures
# what that costs in AICc and in prediction.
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


class LadderSearch(TermSearch):
    """Scores the rungs of a ladder, and a spline finds the lowest point between them.

    Where that point is next to a bound or to fits that fail, the exact search takes over.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.worthwhile = max(self.worthwhile, _WORTHWHILE_PER_ROW * problem.count)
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
            close = [index for index, (value, _) in found.items() if value < found[best][0] + _JITTER]
            beside = {index + step for index in close for step in (-1, 1)}
            wanted = {*range(best - _FLANK, best + _FLANK + 1), *beside}.intersection(allowed) - set(found)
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
        curve = self._refined(term, {index: found[index][0] for index in usable}, best)
        tried, values = np.array(sorted(curve.items())).T
        return of_values(
            hoods.without_remote(), problem.request, objective.name, tried, objective.shown(values), lower
        )

    def _refined(self, term: Term, rungs: dict[int, float], best: int) -> dict[float, float]:
        """The criterion by bandwidth: at the rungs, and in small steps around the best."""
        widths, hoods = self._ladder.widths, self.problem.hoods
        near = [index for index in rungs if abs(index - best) <= _FLANK]
        spline = CubicSpline(np.log(widths[near]), [rungs[index] for index in near])
        finer = ladder(widths[best - 1], widths[min(best + 1, near[-1])], _FINEST_STEP, hoods.adaptive)[1:-1]
        values = np.r_[spline(np.log(finer)), list(rungs.values())]
        return dict(zip(np.r_[finer, widths[list(rungs)]], values))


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
        # For each term, how far its exact values lay above the line between the rungs, by bandwidth.
        self._jitter: dict[int, dict[float, float]] = {}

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

    def _refined(self, term: Term, rungs: dict[int, float], best: int) -> dict[float, float]:
        if best >= self._last_exact:
            return super()._refined(term, rungs, best)
        widths, close = (
            self._ladder.widths,
            [index for index in rungs if rungs[index] < rungs[best] + _JITTER],
        )
        lower, upper = widths[max(close[0] - 1, min(rungs))], widths[min(close[-1] + 1, self._last_exact)]
        line = partial(np.interp, xp=widths[list(rungs)], fp=list(rungs.values()))
        jitter = self._jitter.setdefault(term.index, {})
        known = np.array(sorted(width for width in jitter if lower <= width <= upper))
        curve = dict(zip(known, line(known) + [jitter[width] for width in known]))
        if curve and known[0] == lower and known[-1] == upper:
            # The jitter changes little from round to round, so it shows where to look again.
            lowest = min(curve.values())
            likely = np.flatnonzero([value < lowest + _JITTER for value in curve.values()])
            lower, upper = known[max(likely[0] - 1, 0)], known[min(likely[-1] + 1, len(known) - 1)]
        problem = Problem(self._ranked, Request(None, lower, upper), self.problem.design, self._here)
        # A ranking gives the sums at all the counts for little more than at one.
        is_cheap = quickest(problem.hoods.order, problem.hoods, widths[:1]) is by_ranking
        found = search(problem, replace(self.objective(term), repeated=not is_cheap))
        tried, values = found.bandwidths, term.loss.on_deviance_scale(found.values)
        exact = ~found.sampled & np.isfinite(values)
        for width in (lower, upper):
            jitter.setdefault(width, 0.0)
        jitter.update(zip(tried[exact], values[exact] - line(tried[exact])))
        outside = {width: value for width, value in curve.items() if not lower <= width <= upper}
        return (
            dict(zip(widths[list(rungs)], rungs.values())) | outside | dict(zip(tried[exact], values[exact]))
        )
