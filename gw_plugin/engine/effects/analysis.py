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
from ..families.family import Response
from ..geometry.space import Space
from ..inference.corrections import JointTests
from ..inference.tails import two_sided_p
from ..runtime.parallel import Runner
from .findings import CONSTANT, CURVED, NONE, VARIES, EffectCurve, Errors, Evidence, SlopeMap, Verdicts
from .fit import Fit, Inestimable, fit_model
from .maps import Surface, coefficient_errors, final_fit
from .multiplying import Multiplied, prefers_logarithm
from .predictors import Predictors, entangled
from .scores import ScoreTests, score_tests
from .terms import SURFACE, Terms
from .working import Outcome, with_empty_levels_filled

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


@dataclass(frozen=True, eq=False)
class Specification:
    """A regression to be judged at the level `alpha`. The predictors that are `held` may not vary."""

    space: Space
    design: Design
    response: Response
    alpha: float
    seed: int
    held: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checks.whole_number(self.seed, "The seed", 0)

    def unanswered(self, error: Inestimable) -> Verdicts:
        return Verdicts.lacking(self.design.terms, self.alpha / (self.design.size - 1), str(error))


def checked_groups(space: Space, terms: int) -> Groups:
    needed = max(FEWEST_ROWS, _ROWS_PER_TERM * terms)
    if len(space) < needed:
        raise Inestimable(f"{len(space)} rows are too few to learn how the errors behave; it takes {needed}")
    if len(space) > MOST_ROWS:
        raise Inestimable(f"{len(space):,} rows exceed the limit of {MOST_ROWS:,}")
    groups = Groups.of(space)
    if groups.frame.places < FEWEST_PLACES:
        raise Inestimable(
            f"{groups.frame.places} distinct places are too few to learn how errors depend on distance; "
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


def _slope_map(fit: Fit, term: int, average: float, draws: np.ndarray, alpha: float, unit: float) -> SlopeMap:
    surface, position = Surface.of(fit, term, average, draws, alpha), fit.groups.position
    weight = fit.weighting.covariance.layout.weight
    spreads = [
        np.cov(each, aweights=weight)
        for each in (fit.part(fit.terms.columns(SURFACE, term)), fit.linear_predictor(0))
    ]
    return SlopeMap(
        surface.values[position] * unit,
        surface.standard_errors[position] * unit,
        surface.significant[position],
        surface.differs[position],
        float(spreads[0] * fit.baseline.scale**2 / spreads[1]),
    )


class _Steps:
    def __init__(self, specification: Specification) -> None:
        design, response = specification.design, specification.response
        self.specification, self.slopes = specification, design.terms[1:]
        self.groups = groups = checked_groups(specification.space, design.size)
        self.count = _DRAWS if groups.count <= _LARGE else _DRAWS_IF_LARGE
        self.predictors = Predictors.of(design.scaled[groups.rows, 1:])
        self.z = self.predictors.standardised(design.scaled[groups.rows, 1:])
        straight = {each.term for each in self.predictors.products}
        self.terms = Terms.offered(groups, self.z, design.terms_of(specification.held)[1:], straight)
        outcome = Outcome(response.family, response.y[:, groups.rows], design.sample_weight[groups.rows])
        self.outcome, self.warnings = with_empty_levels_filled(outcome, design, groups.rows)
        plain = self.terms.plain(self.z)
        self.logarithm = prefers_logarithm(self.outcome, plain, design.size)
        if self.logarithm and design.size > 2:
            self.terms = replace(self.terms, multiplied=Multiplied.of(self.outcome, plain, design.size))
        self.rows = self.terms.rows(self.z, groups.sites.points)

    def tested(self, outcome: Outcome, runner: Runner) -> tuple[Fit, ScoreTests]:
        fit, seed = (
            fit_model(self.groups, self.terms, self.rows, outcome, runner.part(0, 0.7)),
            self.specification.seed,
        )
        return fit, score_tests(fit, self.count, seed, runner.part(0.7, 1))

    def gone_on_log_scale(self, varying: np.ndarray, runner: Runner) -> np.ndarray:
        """Effects that multiply seem to vary with whatever else varies across the map."""
        runner.progress.say("Checking whether the variation remains for the logarithm of the response.")
        y = self.outcome.y
        logged = self.tested(replace(self.outcome, y=np.array([np.log(y[0]), y[1]])), runner)[1]
        # This only confirms what has passed already, so it takes no allowance for the number of slopes.
        return varying & ~(logged.varies <= self.specification.alpha)

    def run(self, runner: Runner) -> Analysis:
        alpha, seed, design = self.specification.alpha, self.specification.seed, self.specification.design
        share = 0.45 if self.logarithm else 0.8
        full, tests = self.tested(self.outcome, runner.part(0, share))
        varying, withdrawn = _passing(tests.varies, RISK_OF_VARIES * alpha), np.zeros(len(self.slopes), bool)
        if self.logarithm and varying.any():
            withdrawn = self.gone_on_log_scale(varying, runner.part(share, 0.8))
            varying &= ~withdrawn
        fit, omitted = final_fit(full, varying, runner.part(0.8, 0.9))
        draws = coefficient_errors(fit, full, omitted, self.count, seed, runner.part(0.9, 0.95))

        own, scale = slice(1, design.size), fit.baseline.scale
        averages = fit.baseline.coefficients[own] / scale + fit.solution.coefficients[own]
        errors = np.sqrt(np.mean(draws[own] ** 2, axis=1))
        p_values = two_sided_p(averages / errors, max(self.groups.frame.places - design.size, 5))
        bending = _passing(tests.curved, RISK_OF_CURVED * alpha) | (withdrawn & np.isfinite(tests.curved))
        present = _passing(np.where(varying, 0, p_values), RISK_OF_EFFECT * alpha)
        words = np.select([varying, bending, present], [VARIES, CURVED, CONSTANT], NONE).tolist()

        spreads = self.predictors.spread * design.scale[1:]
        centres, units = design.centre[1:] + self.predictors.centre * design.scale[1:], scale / spreads
        numbers = zip(
            tests.varies, tests.curved, p_values, averages * units, errors * units, tests.bound * units
        )
        slopes, maps = self.slopes, {}
        for j in np.flatnonzero(varying):
            runner.progress.check()
            maps[slopes[j]] = _slope_map(fit, j + 1, averages[j], draws, alpha / varying.sum(), units[j])
        verdicts = Verdicts(
            terms=design.terms,
            level=alpha / len(slopes),
            verdicts=dict(zip(slopes, words)),
            evidence={term: Evidence(*map(float, each)) for term, each in zip(slopes, numbers)},
            curves={
                slopes[j]: EffectCurve.of(fit, j + 1, draws, centres[j], spreads[j])
                for j in np.flatnonzero(bending)
            },
            maps=maps,
            errors=Errors.of(fit, slopes),
            replicates=self.count,
            logarithm=self.logarithm,
            withdrawn=tuple(slopes[j] for j in np.flatnonzero(withdrawn)),
            products={
                slopes[each.term]: (slopes[each.first], slopes[each.second])
                for each in self.predictors.products
            },
            warnings=tuple(self.warnings),
            reason=None,
            means=dict(zip(slopes, centres.tolist())),
            quartiles=dict(zip(slopes, map(tuple, np.quantile(design.raw[:, 1:], [0.25, 0.75], axis=0).T))),
            multiplies=self.outcome.family.words.multiplies,
            entangled=tuple(tuple(slopes[j] for j in each) for each in entangled(self.z)),
        )
        return Analysis(verdicts, self.predictors, full, fit, np.sign(averages) * present)


def analyse(specification: Specification, runner: Runner) -> Analysis:
    steps = _Steps(specification)
    runner.progress.say("Fitting each effect's slope, curve and surface, with correlated and uneven errors.")
    return steps.run(runner)


def judge(specification: Specification, runner: Runner) -> Verdicts:
    """The verdicts alone, or the reason why there are none."""
    try:
        return analyse(specification, runner).verdicts
    except Inestimable as error:
        return specification.unanswered(error)
