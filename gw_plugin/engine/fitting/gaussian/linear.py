"""A Gaussian GWR from start to end: its plan and its fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...base.errors import InputError
from ...base.options import CriterionName
from ...data.problem import Problem
from ...geometry.accuracy import RANKING
from ...runtime.parallel import Runner
from ...search.objective import Objective
from ..plan import Plan, make_plan
from ..sparse import widened
from .least_squares import LinearFit, fit_plainly
from .linear_data import LinearData
from .linear_objective import explain_singular, linear_objective
from .mixed import fit_mixed, global_effects, whole_map_effects, without_held


def linear_scoring(
    problem: Problem, data: LinearData, criterion: CriterionName, held: tuple[str, ...], pilot: float | None
) -> Objective:
    if held:
        effects, quiet = whole_map_effects(data), problem.runner.quiet()
        if pilot is not None:
            effects = global_effects(data, problem.hoods.allowing(RANKING), pilot, held, quiet)[0]
        local = without_held(data, held, effects)
    else:
        local = data
    objective = linear_objective(local, local.products(), criterion)
    return objective.with_parameters(
        data.design.size - local.design.size + data.design.levels + data.design.idle_intercept
    )


def plan_least_squares(problem: Problem, data: LinearData, criterion: CriterionName) -> Plan:
    problem = replace(problem, design=data.design)
    return make_plan(problem, partial(linear_scoring, problem, data, criterion))


def _fit(plan: Plan, data: LinearData, runner: Runner) -> LinearFit:
    return fit_mixed(plan, data, runner) if plan.held else fit_plainly(plan, data, runner)


def fit_everywhere(problem: Problem, plan: Plan, data: LinearData) -> LinearFit:
    runner, design = problem.runner, data.design.without(plan.held)
    fit = None if plan.held else _fit(plan, data, runner.timed())
    if problem.request.rescue and (fit is None or not fit.fitted.all()):
        plan = replace(plan, hoods=widened(plan.hoods, plan.bandwidth, design, runner))
    if fit is None or plan.hoods is not fit.hoods:
        fit = _fit(plan, data, runner.timed() if fit is None else runner.quiet())
    if fit.degrees_of_freedom < 1e-3:
        reason = explain_singular(design, plan.hoods, plan.bandwidth, runner.quiet())
        raise InputError(
            f"A bandwidth of {plan.hoods.describe(plan.bandwidth)} is too narrow to fit the model: {reason}. "
            "Widen it, or leave it empty to search."
        )
    return fit


def fit_least_squares(problem: Problem, data: LinearData, criterion: CriterionName) -> LinearFit:
    """At the problem's bandwidth, or at the best one."""
    share = 0.8 if problem.request.bandwidth is None else 0.0
    plan = plan_least_squares(problem.part(0, share), data, criterion)
    return fit_everywhere(problem.part(share, 1), plan, data)
