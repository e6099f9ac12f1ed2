"""A Gaussian GWR with less weight on rows that have large residuals (Fotheringham and others 2002).

That method measures residuals in root mean squares, so one gross error hides all lesser ones. Gross errors
are therefore set aside, and the method is applied to the other rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ...base.options import CriterionName
from ...data.problem import Problem
from ..plan import Plan
from .least_squares import Downweighting, LinearFit
from .linear import fit_everywhere, plan_least_squares
from .linear_data import LinearData

# Rows weigh 1 up to this many root mean squares,
_USUAL = 2.0
# and 0 from this many.
_WILD = 3.0
# A residual of this many standard deviations is a gross error. Skewed but sound data stay below it.
_GROSS = 10.0
# That standard deviation comes from this quantile of the residuals' sizes, which gross errors cannot move.
_QUANTILE = 0.75
# Refitting stops when the mean square changes by less than this share.
_SETTLED = 1e-5
_MOST_ROUNDS = 20
_MOST_SEARCHES = 3


def _sizes(fit: LinearFit, data: LinearData) -> tuple[np.ndarray, float]:
    """Each residual in root mean squares, and the mean square. Rows without weight count in neither."""
    weight = data.design.sample_weight
    squares = weight * fit.residuals**2
    mean = float(np.nanmean(squares[weight > 0]))
    return np.sqrt(np.nan_to_num(squares / (mean or 1.0))), mean


def _outlier_weights(sizes: np.ndarray) -> np.ndarray:
    return (1 - (np.clip(sizes, _USUAL, _WILD) - _USUAL) ** 2) ** 2


def _settled(problem: Problem, plan: Plan, data: LinearData) -> tuple[LinearFit, np.ndarray]:
    """The published method's fit, and the weights that gave it."""
    fit, weights = fit_everywhere(problem.quiet(), plan, data), np.ones(problem.count)
    if fit.is_perfect:
        return fit, weights
    sizes, mean = _sizes(fit, data)
    for done in range(_MOST_ROUNDS):
        problem.runner.progress.update(1 - 0.8**done)
        weights, last = _outlier_weights(sizes), mean
        fit = fit_everywhere(problem.quiet(), plan, data.reweighted(weights))
        sizes, mean = _sizes(fit, data)
        if abs(last - mean) <= _SETTLED * mean:
            break
    return fit, weights


def _gross_errors(fit: LinearFit, data: LinearData) -> np.ndarray:
    sizes = _sizes(fit, data)[0]
    deviation = np.quantile(sizes[fit.fitted], _QUANTILE) / special.ndtri((1 + _QUANTILE) / 2)
    return sizes > _GROSS * deviation


def _variance(fit: LinearFit, data: LinearData, weights: np.ndarray) -> float:
    """Huber's (1981), of an M-estimate. The weighted sum of squares alone would be too small."""
    own = data.design.sample_weight
    rows = fit.fitted & (own > 0)
    sizes, weights = _sizes(fit, data)[0][rows], weights[rows]
    inside = np.clip(sizes, _USUAL, _WILD) - _USUAL
    slope = np.mean(weights - 4 * sizes * inside * (1 - inside**2))
    pulls = np.sum(own[rows] * (weights * fit.residuals[rows]) ** 2) / (rows.sum() - fit.enp)
    return float(pulls * weights.mean() / max(slope, 0.5) ** 2)


def _downweighted(problem: Problem, plan: Plan, data: LinearData) -> LinearFit:
    """It always starts from all the rows, so the result depends on the plan alone."""
    gross = np.zeros(problem.count, dtype=bool)
    for done in range(_MOST_ROUNDS):
        sound = data.reweighted(~gross)
        fit, weights = _settled(problem.part(1 - 0.5**done, 1 - 0.5 ** (done + 1)), plan, sound)
        # A row that still has full weight may only be near an error that is yet to be found.
        found = _gross_errors(fit, data) & (weights < 1) & ~gross
        if not found.any() or done == _MOST_ROUNDS - 1:
            break
        gross = gross | found
    if fit.is_perfect and not gross.any():
        return fit
    return replace(
        fit,
        adjustments=replace(fit.adjustments, outlier_weight=weights * ~gross, gross=gross),
        downweighting=Downweighting(data, _variance(fit, sound, weights)),
    )


def _tame(fit: LinearFit) -> np.ndarray:
    """The rows for a search. Leaving out ordinary ones would favour the bandwidth that trimmed them."""
    counted = fit.counted_weights > 0
    return counted if fit.is_perfect else counted & (_sizes(fit, fit.given.reweighted(counted))[0] < _WILD)


def fit_without_outliers(problem: Problem, data: LinearData, criterion: CriterionName) -> LinearFit:
    """Outliers widen the best bandwidth, so it is searched again once they are known."""
    plan = plan_least_squares(problem.part(0, 0.3), data, criterion)
    fit = _downweighted(problem.part(0.3, 0.5), plan, data)
    for done in range(_MOST_SEARCHES):
        if plan.search is None or (tame := _tame(fit)).all():
            break
        part, before = problem.part(1 - 0.5 ** (done + 1), 1 - 0.5 ** (done + 2)), fit.counted_weights
        plan = plan_least_squares(part.part(0, 0.6), data.reweighted(tame), criterion)
        fit = _downweighted(part.part(0.6, 1), plan, data)
        # Windows that one error had made too wide can hide others.
        if (fit.counted_weights >= before).all():
            break
    return fit
