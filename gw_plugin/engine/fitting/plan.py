"""The bandwidth and the global terms of a regression, chosen together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, Optional

from ..base.errors import NoBandwidthError
from ..data.problem import Problem
from ..geometry.neighbourhoods import Neighbourhoods
from ..search.objective import Objective
from ..search.probing import loose_ladder, rough_ranking
from ..search.record import Search
from ..search.search import choose_bandwidth
from .sparse import SCANT, suspects, too_sparse

# The objective for the local terms, given the predictors held global and the bandwidth at which to
# estimate their effects; at None those come from one model for the whole map.
ObjectiveFor = Callable[[tuple[str, ...], Optional[float]], Objective]
Choice = Callable[[Problem, Objective], tuple[float, Optional[Search]]]

# A predictor that can be fitted in windows of this many rows for each term is taken not to be sparse.
_AMPLE_ROOM = 10
# One that fails even in windows of this many times the best area would block the search, so it is held at
# once.
_BLOCKING_AREA = 4.0
# Global effects are estimated again if the best area has changed by more than this factor since,
_SETTLED_AREA = 2.0
# or at all, on a layer of up to this many rows, where that is quick.
_SMALL_LAYER = 1000
# Turns between the global effects and the bandwidth, at most.
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Plan:
    """`held` are the predictors held global, and `sparse` those of them that nobody asked for."""

    hoods: Neighbourhoods
    bandwidth: float
    search: Search | None
    held: tuple[str, ...]
    sparse: tuple[str, ...]

    @property
    def pinned(self) -> Neighbourhoods:
        """For a pass at this bandwidth, with any radii that the search has found already."""
        radius2 = None if self.search is None else self.search.radius2
        return self.hoods if radius2 is None else self.hoods.with_radii(radius2)


def plan_at(problem: Problem, bandwidth: float) -> Plan:
    hoods, design, asked = problem.hoods, problem.design, problem.request.held
    sparse: tuple[str, ...] = ()
    if problem.request.rescue:
        least = design.without(design.checked_fields([*asked, *suspects(design)])).size + 1
        sparse = too_sparse(design, asked, hoods, hoods.checked_bandwidth(bandwidth, least), problem.runner)
    held = design.checked_fields([*asked, *sparse])
    return Plan(hoods, hoods.checked_bandwidth(bandwidth, design.without(held).size + 1), None, held, sparse)


class _Planner:
    """A `pilot` is a rough best bandwidth, at which global effects are estimated and sparseness is judged."""

    def __init__(self, problem: Problem, objective_for: ObjectiveFor, choose: Choice) -> None:
        self.problem, self.objective_for, self.choose = problem, objective_for, choose
        self.hoods, self.design, self.asked = problem.hoods, problem.design, problem.request.held

    def _joined(self, *groups: tuple[str, ...]) -> tuple[str, ...]:
        return self.design.checked_fields([name for group in groups for name in group])

    def _plan(self, bandwidth: float, search: Search | None, held: tuple[str, ...]) -> Plan:
        return Plan(self.hoods, bandwidth, search, held, tuple(n for n in held if n not in self.asked))

    def _sparse(self, held: tuple[str, ...], bandwidth: float, least: float = 0.0) -> tuple[str, ...]:
        if not self.problem.request.rescue:
            return ()
        return too_sparse(self.design, held, self.hoods, bandwidth, self.problem.runner, least)

    def _pilot(self, held: tuple[str, ...]) -> float | None:
        objective = self.objective_for(held, None)
        return next(iter(rough_ranking(self.problem, objective, loose_ladder(self.problem, objective))), None)

    def _searched(self, problem: Problem, held: tuple[str, ...], pilot: float | None) -> Plan:
        """Global effects hardly depend on the bandwidth, so the two are found by turns."""
        settled = 1.0 if problem.count <= _SMALL_LAYER else _SETTLED_AREA
        for done in range(_MOST_ROUNDS):
            part = problem.part(1 - 0.3**done, 1 - 0.3 ** (done + 1)) if held else problem
            bandwidth, search = self.choose(part, self.objective_for(held, pilot if held else None))
            more = self._sparse(held, bandwidth) if held else ()
            is_near = pilot is not None and (
                self.hoods.scaled(pilot, 1 / settled) <= bandwidth <= self.hoods.scaled(pilot, settled)
            )
            if not held or (is_near and not more):
                break
            held, pilot = self._joined(held, more), bandwidth
        return self._plan(bandwidth, search, held)

    def best(self) -> Plan:
        problem, hoods, asked = self.problem, self.hoods, self.asked
        all_suspects = self._joined(asked, suspects(self.design) if problem.request.rescue else ())
        if all_suspects == asked:
            return self._searched(problem, asked, self._pilot(asked) if asked else None)
        ample = min(_AMPLE_ROOM * self.design.without(all_suspects).size, problem.count)
        looks_sparse = not hoods.adaptive or self._sparse(asked, ample)
        pilot = self._pilot(all_suspects) if looks_sparse else None
        if pilot is not None and self._sparse(asked, hoods.scaled(pilot, _BLOCKING_AREA)):
            return self._with_sparse_held(problem, pilot)
        try:
            first = self._searched(problem.part(0, 0.7), asked, self._pilot(asked) if asked else None)
        except NoBandwidthError:
            if (pilot := pilot or self._pilot(all_suspects)) is None:
                raise
            return self._with_sparse_held(problem.part(0.7, 1), pilot)
        search = first.search
        if search is None or not (search.blocked or search.veto > hoods.scaled(first.bandwidth, 0.5)):
            return self._holding_more(first)
        pilot = pilot or self._pilot(all_suspects)
        if pilot is None or not self._sparse(asked, hoods.scaled(pilot, 0.5)):
            return self._holding_more(first)
        second = self._with_sparse_held(problem.part(0.7, 1), pilot)
        if search.obstacle or search.effectively_global or second.bandwidth <= search.veto:
            return second
        return self._holding_more(replace(first, search=search.cleared()))

    def _holding_more(self, plan: Plan) -> Plan:
        """So that the bandwidth and the global terms, given back, lead to the same fit."""
        if plan.search is not None and plan.search.veto < self.hoods.scaled(plan.bandwidth, 0.5):
            return plan
        held = self._joined(plan.held, self._sparse(plan.held, plan.bandwidth))
        return replace(plan, held=held, sparse=tuple(name for name in held if name not in self.asked))

    def _with_sparse_held(self, problem: Problem, pilot: float) -> Plan:
        """With every predictor held that is scant at the pilot bandwidth, or would block a narrower one."""
        held = self._joined(self.asked, self._sparse(self.asked, pilot, SCANT))
        held = self._joined(held, self._sparse(held, self.hoods.scaled(pilot, 0.5)))
        problem.runner.progress.say(f"Held global for the search: {', '.join(held)}.")
        return self._searched(problem, held, pilot)


def make_plan(problem: Problem, objective_for: ObjectiveFor, choose: Choice = choose_bandwidth) -> Plan:
    """Everything stays local unless a sparse predictor blocks the search or the caller's bandwidth."""
    bandwidth = problem.request.bandwidth
    return (
        _Planner(problem, objective_for, choose).best() if bandwidth is None else plan_at(problem, bandwidth)
    )
