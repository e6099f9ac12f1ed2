"""A Gaussian GWR from start to end: its plan, its fit, and any down-weighting of outliers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..base.errors import InputError
from ..base.options import CriterionName
from ..data.problem import Problem
from ..runtime.parallel import Runner
from ..search.objective import Objective
from .least_squares import Downweighting, LinearFit, fit_plainly
from .linear_data import LinearData
from .linear_objective import explain_singular, linear_objective
from .mixed import fit_mixed, global_effects, less, whole_map_effects
from .plan import Plan, make_plan
from .sparse import widened

# Rows weigh 1 up to the first of these many root mean squares, and 0 from the second.
_USUAL, _WILD = 2.0, 3.0
_SETTLED, _MOST_ROUNDS = 1e-5, 20


def linear_scoring(
    problem: Problem, data: LinearData, criterion: CriterionName, held: tuple[str, ...], pilot: float | None
) -> Objective:
    if held:
        effects, quiet = whole_map_effects(data), problem.runner.quiet()
        if pilot is not None:
            effects = global_effects(data, problem.hoods.coarse(), pilot, held, quiet)[0]
        local = less(data, held, effects)
    else:
        local = data
    objective = linear_objective(local, local.products(), criterion)
    return objective.with_parameters(data.design.size - local.design.size)


def plan_least_squares(problem: Problem, data: LinearData, criterion: CriterionName) -> Plan:
    problem = replace(problem, design=data.design)
    return make_plan(problem, partial(linear_scoring, problem, data, criterion))


def _fit(plan: Plan, data: LinearData, runner: Runner) -> LinearFit:
    return fit_mixed(plan, data, runner) if plan.held else fit_plainly(plan, data, runner)


def _fit_everywhere(problem: Problem, plan: Plan, data: LinearData) -> LinearFit:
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
    return _fit_everywhere(problem.part(share, 1), plan, data)


def _sizes(fit: LinearFit, data: LinearData) -> tuple[np.ndarray, float]:
    """Each residual in root mean squares, and the mean square."""
    squares = data.design.sample_weight * fit.residuals**2
    mean = float(np.nanmean(squares))
    return np.sqrt(np.nan_to_num(squares / mean)), mean


def _outlier_weights(sizes: np.ndarray) -> np.ndarray:
    return (1 - (np.clip(sizes, _USUAL, _WILD) - _USUAL) ** 2) ** 2


def _reweighted(data: LinearData, weights: np.ndarray) -> LinearData:
    return replace(data, design=replace(data.design, sample_weight=data.design.sample_weight * weights))


def _downweighted(problem: Problem, plan: Plan, data: LinearData) -> LinearFit:
    fit = _fit_everywhere(problem.quiet(), plan, data)
    if fit.is_perfect:
        return fit
    sizes, mean = _sizes(fit, data)
    for done in range(_MOST_ROUNDS):
        problem.runner.progress.update(1 - 0.8**done)
        weights, last = _outlier_weights(sizes), mean
        fit = _fit_everywhere(problem.quiet(), plan, _reweighted(data, weights))
        sizes, mean = _sizes(fit, data)
        if abs(last - mean) <= _SETTLED * mean:
            break
    # Huber's (1981) variance of an M-estimate. The weighted sum of squares alone would be too small.
    inside = np.clip(sizes, _USUAL, _WILD) - _USUAL
    slope = np.mean((weights - 4 * sizes * inside * (1 - inside**2))[fit.fitted])
    pulls = np.nansum(data.design.sample_weight * (weights * fit.residuals) ** 2) / fit.degrees_of_freedom
    return replace(
        fit,
        adjustments=replace(fit.adjustments, outlier_weight=weights),
        downweighting=Downweighting(data, float(pulls * weights.mean() / max(slope, 0.5) ** 2)),
    )


def fit_without_outliers(problem: Problem, data: LinearData, criterion: CriterionName) -> LinearFit:
    """Refits with less weight on rows that have large residuals (Fotheringham, Brunsdon and Charlton 2002).

    Outliers widen the best bandwidth, so it is searched again once they are known.
    """
    plan = plan_least_squares(problem.part(0, 0.3), data, criterion)
    if plan.search is not None:
        first = _downweighted(problem.part(0.3, 0.5), plan, data)
        # Only the wild rows leave: trimming ordinary ones would favour the bandwidth that trimmed them.
        if not first.is_perfect and not (tame := _sizes(first, data)[0] < _WILD).all():
            plan = plan_least_squares(problem.part(0.5, 0.8), _reweighted(data, tame), criterion)
    return _downweighted(problem.part(0.8, 1), plan, data)
