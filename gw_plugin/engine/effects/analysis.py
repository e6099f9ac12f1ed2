"""The effects model from start to end.

1. Fit slopes, curves and surfaces together with the covariance of the errors (`fit.py`).
2. Test each surface and each curve against flipped residuals (`scores.py`).
3. Keep the surfaces that pass, and refit (`maps.py`). Every number that users see is from this fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base import checks
from ..covariance.groups import Groups
from ..data.design import Design
from ..data.units import Units
from ..families.family import Response
from ..fitting.working import Outcome
from ..geometry.space import Space
from ..inference.corrections import JointTests
from ..inference.tails import two_sided_p
from ..runtime.parallel import Runner
from .findings import (
    CONSTANT,
    CURVED,
    NONE,
    VARIES,
    EffectCurve,
    Errors,
    Evidence,
    SlopeMap,
    SlopePath,
    Verdicts,
)
from .fit import Fit, Inestimable, fit_model
from .levels import Levels
from .maps import Surface, coefficient_errors, final_fit
from .mending import with_empty_levels_filled, with_wild_values_muted
from .multiplying import Multiplied, prefers_logarithm
from .predictors import Predictors, entangled
from .scores import ScoreTests, score_tests
from .terms import Rows, Terms

FEWEST_ROWS = 40
FEWEST_PLACES = 15
MOST_ROWS = 1_000_000
_ROWS_PER_TERM = 3
# Tails come from a distribution fitted to the draws, so their number need not grow as the level falls.
_DRAWS = 999
_DRAWS_IF_LARGE = 499
_LARGE = 5000
# The risk of a false finding of each kind, among all the slopes, as a share of the significance level.
RISK_OF_VARIES = 1.0
RISK_OF_CURVED = 0.25
RISK_OF_EFFECT = 0.5
_UNSETTLED = (
    "The fit did not settle, which happens when the predictors or the place separate the outcomes almost "
    "perfectly. Effects may be far larger than shown, so read their signs only, or use fewer predictors."
)


@dataclass(frozen=True, eq=False)
class Specification:
    """A regression to be judged at the level `alpha`. The predictors that are `held` may not vary.

    The space may have times. With `units`, effects are those within units.
    """

    space: Space
    design: Design
    response: Response
    alpha: float
    seed: int
    held: tuple[str, ...] = ()
    units: Units | None = None

    def __post_init__(self) -> None:
        checks.whole_number(self.seed, "The seed", 0)

    def unanswered(self, error: Inestimable) -> Verdicts:
        return Verdicts.lacking(self.design.terms, self.alpha / (self.design.size - 1), str(error))


def checked_groups(space: Space, terms: int, units: Units | None = None) -> Groups:
    needed = max(FEWEST_ROWS, _ROWS_PER_TERM * terms)
    if len(space) < needed:
        raise Inestimable(f"{len(space)} rows are too few to learn how the errors behave; it takes {needed}")
    if len(space) > MOST_ROWS:
        raise Inestimable(f"{len(space):,} rows exceed the limit of {MOST_ROWS:,}")
    groups = Groups.of(space, units.codes if units else None)
    if units and units.count < FEWEST_PLACES:
        raise Inestimable(
            f"{units.count} units are too few to learn how their levels differ; it takes {FEWEST_PLACES}. "
            f"Give '{units.name}' as a categorical predictor instead"
        )
    if (places := len(groups.frame.places)) < FEWEST_PLACES:
        raise Inestimable(
            f"{places} distinct places are too few to learn how errors depend on distance; "
            f"it takes {FEWEST_PLACES}"
        )
    return groups


@dataclass(frozen=True, eq=False)
class Analysis:
    """`fit` is the final model. `full` also has the surfaces that did not pass their test.

    `signs` is -1 or 1 for each slope whose average is known to be negative or positive.
    """

    verdicts: Verdicts
    predictors: Predictors
    full: Fit
    fit: Fit
    signs: np.ndarray


def _passing(p_values: np.ndarray, risk: float) -> np.ndarray:
    """By Holm's method."""
    return p_values <= JointTests(p_values, risk).critical_p("holm")


def _slope_map(
    fit: Fit, term: int, average: float, draws: np.ndarray, alpha: float, unit: float, across_map: bool
) -> SlopeMap:
    surface, position = Surface.of(fit, term, average, draws, alpha), fit.groups.position
    weight = fit.weighting.covariance.layout.weight
    moved = (surface.values - average) * fit.rows.plain[:, term]
    spreads = [np.cov(each, aweights=weight) for each in (moved, fit.linear_predictor(0))]
    return SlopeMap(
        surface.values[position] * unit,
        surface.standard_errors[position] * unit,
        surface.significant[position],
        surface.differs[position],
        float(spreads[0] * fit.baseline.scale**2 / spreads[1]),
        bool(across_map),
    )


@dataclass(frozen=True, eq=False)
class _Model:
    """The data in the sequence of the `groups`, with every term that the model offers."""

    groups: Groups
    predictors: Predictors
    terms: Terms
    rows: Rows
    outcome: Outcome
    logarithm: bool
    warnings: list[str]

    @classmethod
    def of(cls, specification: Specification) -> _Model:
        design, response = specification.design, specification.response
        groups = checked_groups(specification.space, design.size, specification.units)
        predictors = Predictors.of(design.scaled[groups.rows, 1:])
        z = predictors.standardised(design.scaled[groups.rows, 1:])
        straight = {each.term for each in predictors.products}
        terms = Terms.offered(groups, z, design.terms_of(specification.held)[1:], straight)
        outcome = Outcome(response.family, response.y[:, groups.rows], design.sample_weight[groups.rows])
        outcome, warnings = with_empty_levels_filled(outcome, design, groups.rows)
        outcome, muted = with_wild_values_muted(outcome, response.name)
        plain = terms.curves(z)
        logarithm = prefers_logarithm(outcome, plain, design.size)
        if logarithm and design.size > 2:
            terms = replace(terms, multiplied=Multiplied.of(outcome, plain, design.size))
        units = specification.units and specification.units.reordered(groups.rows)
        levels = Levels.of(groups.sites, units, terms.curves(z), design.size, outcome.weight)
        terms = replace(terms, levels=levels if levels.width else None)
        warnings += [*muted, *levels.warnings(design.terms, z, groups.sites, units)]
        return cls(groups, predictors, terms, terms.rows(z, groups.sites), outcome, logarithm, warnings)

    @property
    def draws(self) -> int:
        return _DRAWS if self.groups.count <= _LARGE else _DRAWS_IF_LARGE

    def logged(self) -> _Model:
        values, sizes = self.outcome.y
        return replace(self, outcome=replace(self.outcome, y=np.array([np.log(values), sizes])))

    def tested(self, seed: int, runner: Runner) -> tuple[Fit, ScoreTests]:
        fit = fit_model(self.groups, self.terms, self.rows, self.outcome, runner.part(0, 0.7))
        return fit, score_tests(fit, self.draws, seed, runner.part(0.7, 1))


def _verdicts(
    specification: Specification,
    model: _Model,
    fit: Fit,
    draws: np.ndarray,
    tests: ScoreTests,
    passed: np.ndarray,
    withdrawn: np.ndarray,
) -> tuple[Verdicts, np.ndarray]:
    """From the final fit and the draws of its errors. The signs of the average slopes come too.

    `passed` has a line for each variation.
    """
    varying = passed.any(axis=0)
    design, alpha, predictors = specification.design, specification.alpha, model.predictors
    slopes, own, scale = design.terms[1:], slice(1, design.size), fit.baseline.scale
    averages = fit.baseline.coefficients[own] / scale + fit.solution.coefficients[own]
    errors = np.sqrt(np.mean(draws[own] ** 2, axis=1))
    p_values = two_sided_p(averages / errors, max(fit.groups.units - design.size, 5))
    bending = _passing(tests.curved, RISK_OF_CURVED * alpha) | (withdrawn & np.isfinite(tests.curved))
    present = _passing(np.where(varying, 0, p_values), RISK_OF_EFFECT * alpha)
    words = np.select([varying, bending, present], [VARIES, CURVED, CONSTANT], NONE).tolist()

    spreads = predictors.spread * design.scale[1:]
    means, units = design.centre[1:] + predictors.centre * design.scale[1:], scale / spreads
    sizes = (units * each for each in (averages, errors, tests.bound))
    numbers = zip(tests.varies[0], tests.curved, p_values, *sizes, tests.varies[1])
    times = specification.space.coords[fit.groups.rows, -1]
    verdicts = Verdicts(
        terms=design.terms,
        level=alpha / len(slopes),
        verdicts=dict(zip(slopes, words)),
        evidence={term: Evidence(*map(float, each)) for term, each in zip(slopes, numbers)},
        curves={
            slopes[j]: EffectCurve.of(fit, j + 1, draws, means[j], spreads[j])
            for j in np.flatnonzero(bending)
        },
        maps={
            slopes[j]: _slope_map(
                fit, j + 1, averages[j], draws, alpha / varying.sum(), units[j], passed[0, j]
            )
            for j in np.flatnonzero(varying)
        },
        errors=Errors.of(fit, slopes),
        replicates=model.draws,
        logarithm=model.logarithm,
        withdrawn=tuple(slopes[j] for j in np.flatnonzero(withdrawn)),
        products={
            slopes[each.term]: (slopes[each.first], slopes[each.second]) for each in predictors.products
        },
        means=dict(zip(slopes, means.tolist())),
        quartiles=dict(zip(slopes, map(tuple, np.quantile(design.raw[:, 1:], [0.25, 0.75], axis=0).T))),
        multiplies=model.outcome.family.words.multiplies,
        entangled=tuple(tuple(slopes[j] for j in each) for each in entangled(fit.rows.z)),
        warnings=(*model.warnings, *[_UNSETTLED] * (not fit.settled)),
        reason=None,
        paths={
            slopes[j]: SlopePath.of(fit, j + 1, averages[j], draws, units[j], times)
            for j in np.flatnonzero(passed[1])
        },
        units=specification.units.name if specification.units else None,
    )
    return verdicts, np.sign(averages) * present


def analyse(specification: Specification, runner: Runner) -> Analysis:
    model, alpha, seed = _Model.of(specification), specification.alpha, specification.seed
    runner.progress.say("Fitting each effect's slope, curve and surface, with correlated and uneven errors.")
    share = 0.45 if model.logarithm else 0.8
    full, tests = model.tested(seed, runner.part(0, share))
    varying = _passing(tests.varies, RISK_OF_VARIES * alpha)
    vanishing = np.zeros_like(varying)
    if model.logarithm and varying.any():
        # Effects that multiply seem to vary with whatever else varies across the map. The check only
        # confirms what has passed already, so it takes no allowance for the number of slopes.
        runner.progress.say("Checking whether the variation remains for the logarithm of the response.")
        vanishing = varying & (model.logged().tested(seed, runner.part(share, 0.8))[1].varies > alpha)
        varying &= ~vanishing
    withdrawn = vanishing.any(axis=0) & ~varying.any(axis=0)
    fit, omitted = final_fit(full, varying, runner.part(0.8, 0.9))
    draws = coefficient_errors(fit, full, omitted, model.draws, seed, runner.part(0.9, 1))
    verdicts, signs = _verdicts(specification, model, fit, draws, tests, varying, withdrawn)
    return Analysis(verdicts, model.predictors, full, fit, signs)


def judge(specification: Specification, runner: Runner) -> Verdicts:
    """The verdicts alone, or the reason why there are none."""
    try:
        return analyse(specification, runner).verdicts
    except Inestimable as error:
        return specification.unanswered(error)
