"""The effects model from start to end.

1. Standardise the data, and count each row once (`sample.py`).
2. Fit slopes, curves and levels together with the errors (`offer.py`, `fit.py`).
3. Let surfaces and pairs of predictors compete for a place in that model (`selection.py`).
4. Take every number from the model that results (`contrasts.py`), and check it on the data (`checks.py`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..inference.corrections import JointTests
from ..inference.tails import critical_value, two_sided_p
from ..runtime.parallel import Runner
from . import checks, describing
from .findings import CONSTANT, CURVED, NONE, VARIES, Evidence, OwnUnits, Verdicts
from .fit import Fitter
from .maps import slope_map
from .model import Model, Variances
from .offer import Offer
from .prediction import Forecast
from .predictors import entangled
from .sample import Inestimable, Sample, Specification
from .selection import Selection, draw_count, select
from .terms import CHANGE, CURVE, PAIR, SURFACE, VARIATIONS, Topic

# The risk of a false finding among all the slopes, as a share of the significance level. That of `varies` is
# the level itself.
RISK_OF_CURVED = 0.2
RISK_OF_EFFECT = 0.7


@dataclass(frozen=True, eq=False)
class Analysis:
    """`signs` is -1 or 1 for each slope whose average is known to be negative or positive."""

    verdicts: Verdicts
    model: Model
    fitted: Forecast
    signs: np.ndarray


def unanswered(given: Specification, error: Inestimable) -> Verdicts:
    return Verdicts.lacking(given.design.terms, given.alpha / (given.design.size - 1), str(error))


def _passing(p_values: np.ndarray, risk: float) -> np.ndarray:
    """By Holm's method."""
    return p_values <= JointTests(p_values, risk).critical_p("holm")


def _bending(selection: Selection, alpha: float) -> list[Topic]:
    """The curves and the pairs that pass. Each kind has half of the risk, if there are both."""
    kinds = [[each for each in selection.p_values if each.kind == kind] for kind in (CURVE, PAIR)]
    risk, found = RISK_OF_CURVED * alpha / max(sum(map(bool, kinds)), 1), []
    for topics in filter(None, kinds):
        passed = _passing(np.array([selection.p_values[each] for each in topics]), risk)
        found += [each for each, has_passed in zip(topics, passed) if has_passed]
    return [each for each in found if each.kind == CURVE or each in selection.admitted]


def _evidence(model: Model, selection: Selection, varying: np.ndarray) -> tuple[list[Evidence], np.ndarray]:
    """For each slope; and the signs of those whose average is clear."""
    contrasts, sample = model.contrasts, model.fit.sample
    slopes, errors = np.divide(contrasts.estimate(contrasts.average_slopes), sample.spreads)
    degrees, risk = (
        contrasts.degrees_of_freedom(contrasts.average_slopes),
        RISK_OF_EFFECT * sample.given.alpha,
    )
    p_values = two_sided_p(slopes / errors, degrees)
    clear = _passing(np.where(varying, 0, p_values), risk)
    levels = np.where(clear, 0.05, min(0.05, risk / max(np.sum(~clear), 1)))

    def p(kind: str, j: int) -> float:
        return selection.p_values.get(Topic(kind, (j,)), math.nan)

    found = [
        Evidence(
            varies=p(SURFACE, j),
            curved=p(CURVE, j),
            constant=float(p_values[j]),
            slope=float(slopes[j]),
            slope_error=float(errors[j]),
            bound=selection.bounds.get(j, math.nan) * sample.scale / sample.spreads[j],
            changes=p(CHANGE, j),
            critical=critical_value(levels[j], degrees[j]),
        )
        for j in range(len(slopes))
    ]
    return found, np.sign(slopes) * clear


def _analysis(model: Model, offer: Offer, selection: Selection, runner: Runner) -> Analysis:
    sample, contrasts, admitted = model.fit.sample, model.contrasts, selection.admitted
    given, slopes, numbers = sample.given, sample.slopes, range(len(sample.slopes))
    bending = _bending(selection, given.alpha)
    varying = np.isin(numbers, [each.predictors[0] for each in admitted if each.kind in VARIATIONS])
    evidence, signs = _evidence(model, selection, varying)
    is_curved = np.isin(numbers, [j for each in bending for j in each.predictors])
    words = np.select([varying, is_curved, signs != 0], [VARIES, CURVED, CONSTANT], NONE).tolist()
    shape = len(contrasts.root), draw_count(sample.count)
    normals = np.random.default_rng([given.seed, 1, 2]).standard_normal(shape)
    fitted, eta = model.fitted(runner), np.empty(sample.count)
    eta[sample.position] = fitted.eta
    failures = checks.failures(model, eta)
    verdicts = Verdicts(
        terms=given.design.terms,
        level=given.alpha / len(slopes),
        verdicts=dict(zip(slopes, words)),
        evidence=dict(zip(slopes, evidence)),
        curves={
            slopes[j]: describing.effect_curve(contrasts, j) for j in numbers if (CURVE, (j,)) in bending
        },
        maps={
            slopes[j]: slope_map(
                contrasts, j, normals, given.alpha / varying.sum(), (SURFACE, (j,)) in admitted
            )
            for j in np.flatnonzero(varying).tolist()
        },
        errors=describing.errors_of(model.left_out),
        replicates=shape[1],
        logarithm=checks.prefers_logarithm(model),
        withdrawn=(),
        products={slopes[e.term]: (slopes[e.first], slopes[e.second]) for e in sample.predictors.products},
        means=dict(zip(slopes, sample.centres.tolist())),
        quartiles=dict(zip(slopes, map(tuple, np.quantile(given.design.raw[:, 1:], [0.25, 0.75], axis=0).T))),
        multiplies=given.response.family.words.multiplies,
        entangled=tuple(tuple(slopes[j] for j in each) for each in entangled(sample.rows.z)),
        warnings=(*failures, *sample.warnings(), *checks.about_prior(model, offer)),
        reason=None,
        paths={slopes[j]: describing.slope_path(contrasts, j) for j in numbers if (CHANGE, (j,)) in admitted},
        units=given.units.name if given.units else None,
        interactions=tuple(
            describing.interaction(
                contrasts, each, selection.p_values[each], may_be_surface=each in selection.rivals
            )
            for each in admitted
            if each in bending
        ),
        may_be_pairs={
            slopes[j]: slopes[sum(rival.predictors) - j]
            for j in numbers
            if (rival := selection.rivals.get(Topic(SURFACE, (j,))))
        },
        groups={each.name or " and ".join(each.behind): each.count for each in sample.groupings},
        failures=tuple(failures),
        cycle=describing.yearly_cycle(contrasts),
        own_units=OwnUnits.of(model.fit.outcome.family, eta, model.fit.outcome.y[1]),
    )
    return Analysis(verdicts, model, fitted, signs)


def analyse(given: Specification, runner: Runner) -> Analysis:
    sample = Sample.of(given)
    runner.progress.say("Fitting each effect's slope, curve and surface, with spatially correlated errors.")
    offer = Offer(sample)
    fitter = Fitter(sample, offer.components, runner)
    selection = select(offer, fitter, runner.part(0, 0.8))
    fit, variances = selection.fit, Variances.of(selection.fit, selection.admitted)
    if not fit.outcome.family.linear:
        # From the start again, so that a stored model, which has only the variances, repeats this one
        # exactly.
        settled = variances.solved(offer, fitter)
        fit = replace(settled, converged=settled.converged and fit.converged)
    return _analysis(Model.of(fit, variances, runner.part(0.8, 0.85)), offer, selection, runner.part(0.85, 1))


def judge(given: Specification, runner: Runner) -> Verdicts:
    """The verdicts alone, or the reason why there are none."""
    try:
        return analyse(given, runner).verdicts
    except Inestimable as error:
        return unanswered(given, error)
