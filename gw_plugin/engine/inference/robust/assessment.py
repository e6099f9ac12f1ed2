"""The robust tests from start to end.

1. Fit a model of the errors around a global mean with splines (`error_model.py`).
2. Simulate responses from it in which one slope is absent (`draws.py`).
3. Give each slope a verdict by comparing the data with those (`verdicts.py`).
4. Pass them through the model's smoother, for local errors and a critical value (`local.py`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...base import checks
from ...data.design import Design
from ...families.family import Response
from ...geometry.space import Space
from ...runtime.parallel import Runner
from ..corrections import signed_significance
from ..simulated_maximum import critical_maximum
from ..tails import two_sided_p
from .draws import NullDraws
from .error_model import ErrorModel, Inestimable, fit_errors
from .findings import Curve, Errors, RobustTests, Verdicts
from .groups import Groups
from .local import Spread, largest_statistics
from .mean import Mean
from .verdicts import CURVED, NONE, VARIES, Evidence, fitted_bends, weigh_evidence
from .working import multiplied, prefers_logarithm, working_response

FEWEST_ROWS, FEWEST_PLACES, _ROWS_PER_TERM = 40, 15, 3
# Draws: as many as make this many values, within limits; more if the level is too small for those.
_USUAL_VALUES, _DRAWS, _DRAWS_IN_TAIL = 1_000_000, (199, 999), 5
MOST_VALUES = 200_000_000

# From null draws (in the caller's order, times the roots of the weights) and those weights.
Simulator = Callable[[NullDraws, np.ndarray, Runner], Spread]


def draw_count(rows: int, alpha: float) -> int:
    usual = int(np.clip(_USUAL_VALUES // rows // 100 * 100 - 1, *_DRAWS))
    count = max(usual, math.ceil(_DRAWS_IN_TAIL / alpha) - 1)
    if count * rows > MOST_VALUES:
        raise Inestimable(
            f"{count:,} simulations of {rows:,} rows exceed the limit of {MOST_VALUES:,} values. "
            "Use fewer features or a larger significance level"
        )
    return count


def checked_groups(space: Space, terms: int) -> Groups:
    needed = max(FEWEST_ROWS, _ROWS_PER_TERM * terms)
    if len(space) < needed:
        raise Inestimable(f"{len(space)} rows are too few to learn how the errors behave; it takes {needed}")
    groups = Groups.of(space)
    if groups.places < FEWEST_PLACES:
        raise Inestimable(
            f"{groups.places} distinct places are too few to learn how errors depend on distance; "
            f"it takes {FEWEST_PLACES}"
        )
    return groups


@dataclass(frozen=True, eq=False)
class Question:
    """A regression to be judged, at the level `alpha` for all its slopes together."""

    space: Space
    design: Design
    response: Response
    alpha: float
    seed: int

    def __post_init__(self) -> None:
        checks.whole_number(self.seed, "The seed", 0)

    @property
    def level(self) -> float:
        return self.alpha / (self.design.size - 1)


@dataclass(frozen=True, eq=False)
class _Assessment:
    verdicts: Verdicts
    model: ErrorModel
    draws: NullDraws
    weight: np.ndarray


def _weigh(
    question: Question, groups: Groups, mean: Mean, y: np.ndarray, weight: np.ndarray, runner: Runner
) -> tuple[ErrorModel, NullDraws, list[Evidence]]:
    count = draw_count(groups.count, question.alpha)
    model = fit_errors(groups, mean, y, weight, runner.part(0, 0.5))
    draws = NullDraws.of(model, count, (question.seed,), runner.part(0.5, 0.8))
    by_place = groups.position[question.space.order]
    return model, draws, weigh_evidence(model, draws, by_place, runner.part(0.8, 1))


def _assess(question: Question, runner: Runner) -> _Assessment:
    design, level, slopes = question.design, question.level, question.design.terms[1:]
    draw_count(len(question.space), question.alpha)
    groups = checked_groups(question.space, design.size)
    runner.progress.say("Estimating how the errors are correlated, and how uneven they are.")
    predictors = design.scaled[groups.rows, 1:]
    centres, spreads = predictors.mean(axis=0), predictors.std(axis=0)
    mean = Mean.of((predictors - centres) / spreads)
    centres, spreads = design.centre[1:] + centres * design.scale[1:], spreads * design.scale[1:]
    y, weight = working_response(question.response, groups.rows, mean, design.sample_weight[groups.rows])
    logarithm = question.response.family.linear and prefers_logarithm(mean, y, weight)
    whole, share = (multiplied(mean, y, weight), 0.6) if logarithm else (mean, 1.0)
    model, draws, evidence = _weigh(question, groups, whole, y, weight, runner.part(0, share))
    words, withdrawn = [each.verdict(level) for each in evidence], []
    if logarithm and VARIES in words:
        # Effects that multiply seem to vary with whatever else varies across the map.
        logged = _weigh(question, groups, mean, np.log(y), weight, runner.part(share, 1))[2]
        for index, other in enumerate(each.verdict(level) for each in logged):
            if words[index] == VARIES and other != VARIES:
                words[index] = CURVED if other != NONE else replace(evidence[index], varies=1).verdict(level)
                withdrawn.append(slopes[index])
    verdicts = Verdicts(
        terms=design.terms,
        verdicts=dict(zip(slopes, words)),
        evidence={
            term: each.in_units(model.scale / spread) for term, each, spread in zip(slopes, evidence, spreads)
        },
        curves={
            term: Curve.of(model, index, centres[index], spreads[index])
            for index, term in enumerate(slopes)
            if words[index] == CURVED
        },
        errors=Errors.of(model, slopes),
        level=level,
        replicates=draws.count,
        logarithm=logarithm,
        withdrawn=tuple(withdrawn),
        reason=None,
    )
    return _Assessment(verdicts, model, draws, weight)


def _unanswered(question: Question, error: Inestimable) -> Verdicts:
    return Verdicts(question.design.terms, {}, {}, {}, None, question.level, 0, False, (), str(error))


def judge(question: Question, runner: Runner) -> Verdicts:
    """The verdicts alone, which are the same whatever local model was fitted."""
    try:
        return _assess(question, runner).verdicts
    except Inestimable as error:
        return _unanswered(question, error)


def robust_tests(
    question: Question,
    coefficients: np.ndarray,
    standard_errors: np.ndarray,
    simulate: Simulator,
    runner: Runner,
) -> RobustTests:
    """For a local model with these (n, p) estimates and published errors."""
    errors, p_values, significant = np.full((3, *coefficients.shape), np.nan)
    significant[:, 0] = 0
    try:
        if not np.isfinite(standard_errors).any():
            raise Inestimable("the fit is perfect, so there are no errors to model")
        found = _assess(question, runner.part(0, 0.7))
    except Inestimable as error:
        return RobustTests.of(_unanswered(question, error), errors, p_values, significant, math.nan, None)
    verdicts, scale, position = found.verdicts, found.model.scale, found.model.groups.position
    weight = found.weight[position]
    # Draws stay near 1 in size, which single precision needs.
    typical = math.sqrt(weight.mean())
    curves = fitted_bends(found.model)
    if np.isfinite(question.design.condition_limit):
        # A ridge leaks even straight effects, and the intercept, into the other coefficients.
        lines = found.model.mean.columns[:, : curves.shape[1]] * found.model.rough[: curves.shape[1]]
        curves += np.roll(lines, -1, axis=1)
    draws = found.draws.for_smoother(position, np.sqrt(weight) / typical, curves)
    # Local estimates do not use the estimated weights; in simulations a third of the doubt suffices.
    scale *= math.sqrt((2 + found.model.doubt.mean()) / 3)
    misfit = found.model.misfit
    del found
    runner.progress.say(f"Simulating the local slopes in {draws.count} responses with such errors.")
    spread = simulate(draws, weight, runner.part(0.7, 1))
    errors[:, 1:] = spread.errors * scale * typical
    if not question.response.family.linear:
        # Where events are scarcer than the global fit has them, the local fit knows less. And skewed
        # residuals can look smaller than the family's own variance allows.
        if spread.unit_errors is not None:
            errors[:, 1:] *= np.fmax(1, standard_errors[:, 1:] / spread.unit_errors)
        errors = np.maximum(errors, standard_errors)
    errors[np.isnan(coefficients)] = np.nan
    p_values = two_sided_p(coefficients / errors, draws.count)
    critical = critical_maximum(largest_statistics(spread.shares), question.alpha)
    # Among thousands of locations, those where the model is too hopeful make the largest statistics.
    critical *= 1 + (critical * misfit) ** 2 / 2
    critical_p = float(two_sided_p(critical, draws.count))
    significant[:, 1:] = signed_significance(coefficients[:, 1:], p_values[:, 1:], critical_p)
    return RobustTests.of(verdicts, errors, p_values, significant, critical_p, spread.anchors)
