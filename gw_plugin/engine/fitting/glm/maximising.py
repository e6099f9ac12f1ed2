"""Local likelihood from start to end: the plan, then the maxima, with whatever rescues them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...base.options import CriterionName
from ...data.problem import Problem
from ...geometry.accuracy import RANKING
from ...runtime.parallel import Runner
from ...search.objective import Objective
from ...search.search import choose_or_widest
from ..plan import Plan, make_plan
from ..sparse import widened
from .fisher import SEPARATION, LikelihoodData
from .likelihood import GlobalMaximum, LocalMaxima, fit_global, likelihood_objective, maximise_plainly, tiled
from .mixed_likelihood import ROUGH, Held, maximise_mixed, profile


def likelihood_scoring(
    problem: Problem,
    data: LikelihoodData,
    whole: GlobalMaximum,
    criterion: CriterionName,
    fields: tuple[str, ...],
    pilot: float | None,
) -> Objective:
    if not fields:
        return likelihood_objective(data, whole.beta, criterion).with_parameters(data.design.levels)
    held = Held.as_in(data, whole, fields)
    if pilot is not None:
        held = profile(held, problem.hoods.allowing(RANKING), pilot, ROUGH, problem.runner.quiet()).held
    local = held.local_data()
    return likelihood_objective(local, held.start, criterion).with_parameters(
        data.size - local.size + data.design.levels
    )


def plan_likelihood(
    problem: Problem, data: LikelihoodData, whole: GlobalMaximum, criterion: CriterionName
) -> Plan:
    scoring = partial(likelihood_scoring, problem, data, whole, criterion)
    tiles = replace(problem, hoods=tiled(problem.hoods, data), design=data.design)
    return replace(make_plan(tiles, scoring, choose_or_widest), hoods=problem.hoods)


def maximise_at(
    problem: Problem, plan: Plan, data: LikelihoodData, whole: GlobalMaximum, *, leave_out: bool
) -> LocalMaxima:
    def attempt(plan: Plan, runner: Runner) -> LocalMaxima:
        if plan.held:
            return maximise_mixed(plan, data, whole, leave_out, runner)
        return maximise_plainly(plan, data, whole, whole.beta, leave_out, runner)

    runner = problem.runner
    found = None if plan.held else attempt(plan, runner.timed())
    if problem.request.rescue and (found is None or (~found.fitted & (found.failed < SEPARATION)).any()):
        plan = replace(
            plan, hoods=widened(plan.hoods, plan.bandwidth, data.design.without(plan.held), runner)
        )
    if found is None or plan.hoods is not found.hoods:
        found = attempt(plan, runner.timed() if found is None else runner.quiet())
    if not found.fitted.any():
        raise InputError(
            f"At a bandwidth of {plan.hoods.describe(plan.bandwidth)} no location can be fitted "
            f"({data.why_failed(int(np.bincount(found.failed).argmax()))}). "
            "Widen it, or use fewer predictors."
        )
    return found


def maximise_locally(
    problem: Problem, data: LikelihoodData, criterion: CriterionName, *, leave_out: bool
) -> LocalMaxima:
    """At the problem's bandwidth, or at the best one."""
    data, share = (
        replace(data, firth=problem.request.rescue),
        0.8 if problem.request.bandwidth is None else 0.0,
    )
    whole = fit_global(data)
    plan = plan_likelihood(problem.part(0, share), data, whole, criterion)
    return maximise_at(problem.part(share, 1), plan, data, whole, leave_out=leave_out)
