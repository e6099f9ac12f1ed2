"""The search for one term's bandwidth, given what the other terms leave unexplained."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...data.problem import Problem
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.anchors import AnchoredSums, worth_anchoring
from ...geometry.sums.choice import weighted_sums
from ...geometry.sums.matrices import GLOBAL, ExactSums, KernelSums, exact_sums, keep_cheapest
from ...geometry.sums.ranked import MOST_RANKED, Ranked
from ...linalg.solve import ABSOLUTE_PIVOT
from ...runtime.parallel import Runner
from ...search.limits import bounds, floor_for, whole_map
from ...search.minimise import ladder
from ...search.objective import Objective
from ...search.record import Search
from ...search.search import search
from .backfit import usable_gram
from .loss import FEWEST, Loss
from .reach import least_bandwidths

# A term keeps its bandwidth unless another lowers its criterion by more than this, or on a large
# layer by more than this for each row.
_WORTHWHILE, _WORTHWHILE_PER_ROW = 0.02, 1e-5
# Neighbouring rungs among wide windows, and how many a spline needs.
_RUNG, _FEWEST_RUNGS = 2**0.5, 4
# Anchors misplace a little of each row's weight. That is harmless unless one row's x² is this many times
# a typical window's total.
_HEAVIEST_ROW = 5.0
# Windows are searched exactly while a tile reaches fewer rows than this, or a pass has fewer weights.
_NARROW_REACH, _CHEAP_PAIRS = 450, 5e6
_GLOBAL_SHARE = 0.95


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


class LargeLayerSearch(TermSearch):
    """Narrow windows are searched exactly. Wide ones are scored on a ladder of anchored sums, which
    all terms and rounds share, and a spline finds the lowest point between its rungs.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.worthwhile = max(_WORTHWHILE, _WORTHWHILE_PER_ROW * problem.count)
        self._fewest = max(_NARROW_REACH, _CHEAP_PAIRS / problem.count)
        hoods = problem.hoods
        rungs = ladder(*bounds(problem, FEWEST), _RUNG, hoods.adaptive)
        self._rungs = rungs[worth_anchoring(hoods, rungs, self._fewest)]
        self._ladder = [AnchoredSums(hoods, width, problem.runner) for width in self._rungs]
        keep_cheapest(self._ladder)
        self._wide: dict[int, Search] = {}

    def sums(self, bandwidth: float, x: np.ndarray) -> KernelSums:
        hoods, runner = self.problem.hoods, self.problem.runner
        if bandwidth != GLOBAL and worth_anchoring(hoods, np.array([bandwidth]), self._fewest)[0]:
            sums = AnchoredSums(hoods, bandwidth, runner)
            sums.keep(True)
            if _is_sound(sums, x, sums((x * x)[:, None], runner)[:, 0]):
                return sums
        return super().sums(bandwidth, x)

    def _wide_values(self, term: Term, objective: Objective) -> np.ndarray:
        """At the top rungs, as far down as anchors can be trusted with this term."""
        scored, single = ~self.problem.space.remote, term.products.astype(np.float32)
        values = []
        for sums in reversed(self._ladder):
            totals = sums(single, self.problem.runner).astype(float).T
            if not _is_sound(sums, term.x, totals[0]):
                break
            scores = term.scores(slice(None), totals, sums.own_weights)
            value = objective.combine(scores[:, scored].mean(axis=1) * len(scored))
            if not np.isfinite(value):
                break
            values.append(value)
        return np.array(values[::-1])

    def _search(self, problem: Problem, term: Term) -> Search:
        objective = self.objective(term)
        values, earlier = self._wide_values(term, objective), self._wide.pop(term.index, None)
        values = values[self._rungs[len(self._rungs) - len(values) :] >= (problem.request.lower or 0)]
        if len(values) < _FEWEST_RUNGS:
            return search(problem, objective)
        self.approximated = True
        rungs, lower = self._rungs[-len(values) :], bounds(problem, objective.fewest)[0]
        widths, curve = _curve_through(rungs, values, problem.hoods.adaptive)
        curve, falling = objective.shown(curve), values.argmin() == 0
        if earlier is not None and not falling:
            self._wide[term.index] = self._on_ladder(earlier, widths, curve, slice(0))
            return self._wide[term.index]
        # Even below a ladder that has a dip of its own there may be a deeper one, so each term looks once.
        peek = max(lower, rungs[0] // 2 if problem.hoods.adaptive else rungs[0] / _RUNG)
        for upper in (rungs[1],) if falling else (peek, rungs[1]):
            narrow = search(replace(problem, request=replace(problem.request, upper=upper)), objective)
            if narrow.at_bound != "upper" or narrow.values.min() > curve.min():
                break
        widths, curve = widths[widths >= upper], curve[widths >= upper]
        found = self._on_ladder(narrow, widths, curve, slice(narrow.bandwidths.searchsorted(widths[0])))
        if narrow.values.min() > curve.min() or narrow.bandwidth >= widths[0]:
            self._wide[term.index] = found
            return found
        return replace(
            narrow, bandwidths=found.bandwidths, values=found.values, sampled=found.sampled, upper=found.upper
        )

    def _on_ladder(self, narrow: Search, widths: np.ndarray, values: np.ndarray, kept: slice) -> Search:
        """The record of a search that chose the lowest of these values, with part of the curve below them."""
        hoods = self.problem.hoods
        best = int(widths[values.argmin()]) if hoods.adaptive else float(widths[values.argmin()])
        is_global, at_top = best >= _GLOBAL_SHARE * whole_map(hoods), best == widths[-1]
        at_bottom = best == self.problem.request.lower
        lines = [line for line in narrow.cautions if hoods.describe(narrow.bandwidth) not in line]
        if at_bottom or (at_top and not is_global):
            lines.append(
                f"The best bandwidth, {hoods.describe(best)}, is at the "
                f"{'upper' if at_top else 'lower'} bound of the "
                "search. A better one may lie beyond it: widen or clear that bound."
            )
        return replace(
            narrow,
            bandwidth=best,
            bandwidths=np.r_[narrow.bandwidths[kept], widths],
            values=np.r_[narrow.values[kept], values],
            sampled=np.r_[narrow.sampled[kept], np.ones(len(widths), dtype=bool)],
            upper=widths[-1],
            at_bound="upper" if at_top else "lower" if at_bottom else None,
            effectively_global=is_global,
            obstacle=None,
            radius2=None,
            blocked=at_bottom,
            warnings=tuple(lines),
            cautions=tuple(lines),
        )


def _is_sound(sums: AnchoredSums, x: np.ndarray, gram: np.ndarray) -> bool:
    own = x * x * sums.own_weights
    return bool((usable_gram(gram, x) * 1.01 >= own).all() and own.max() < _HEAVIEST_ROW * np.median(gram))


def _curve_through(rungs: np.ndarray, values: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rungs, and a spline's values at finer steps on either side of the lowest."""
    lowest = int(values.argmin())
    finer = ladder(rungs[max(lowest - 1, 0)], rungs[min(lowest + 1, len(rungs) - 1)], 1.01, whole)
    widths = np.union1d(rungs, finer[1:-1])
    return widths, CubicSpline(np.log(rungs), values)(np.log(widths))


def term_search(problem: Problem) -> TermSearch:
    return (SmallLayerSearch if problem.count <= MOST_RANKED else LargeLayerSearch)(problem)
