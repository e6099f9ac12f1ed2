"""The robust tests of a local model's slopes.

1. Fit the effects model, which gives the verdicts and the errors (`effects/analysis.py`).
2. Simulate responses from it in which one slope is absent (`draws.py`).
3. Pass them through the local model's smoother, for standard errors and a critical value (`local.py`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..covariance.components import NeighboursField
from ..effects.analysis import analyse, unanswered
from ..effects.findings import Verdicts
from ..effects.residuals import LeftOut
from ..effects.sample import Inestimable, Specification
from ..fitting.working import Outcome
from ..inference.corrections import signed_significance
from ..inference.simulated_maximum import critical_maximum
from ..inference.tails import two_sided_p
from ..results import Column, term_columns
from ..runtime.parallel import Runner
from .draws import NullDraws, draw_count
from .local import SimulatedErrors, largest_statistics

# By what share a true local standard error may stray from the modelled one, as found in simulations. Errors
# that pass between neighbours follow the quirks of who neighbours whom, so their part is the least certain.
_MISFIT = 0.04
_UNEVEN_MISFIT = 0.045
_SPACED_MISFIT = 0.08

# From null draws (in the caller's order, times the roots of the weights) and those weights.
Simulator = Callable[[NullDraws, np.ndarray, Runner], SimulatedErrors]


@dataclass(frozen=True, eq=False, repr=False)
class RobustTests(Verdicts):
    """Local tests that allow for correlated and uneven errors, with a verdict for each slope.

    The arrays are (n, p). The intercept cannot be told from correlated errors, so its columns hold
    NaN, NaN and 0. `p_values` are uncorrected. `significant` is -1 or 1 where p is at most `critical_p`.
    `replicates` counts the responses simulated, and `anchors` the locations, if not all were.
    """

    standard_errors: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray
    critical_p: float
    anchors: int | None

    @classmethod
    def of(cls, verdicts: Verdicts, replicates: int, *local: Any) -> RobustTests:
        return cls(*{**vars(verdicts), "replicates": replicates}.values(), *local)

    def __post_init__(self) -> None:
        for array in (self.standard_errors, self.p_values, self.significant):
            array.flags.writeable = False

    def columns(self) -> list[Column]:
        slopes = self.terms[1:]
        return [
            *term_columns("rse", "Robust standard error", slopes, self.standard_errors[:, 1:]),
            *term_columns("rp", "Uncorrected robust p-value", slopes, self.p_values[:, 1:]),
            *term_columns(
                "rsig", "Significant by the robust test", slopes, self.significant[:, 1:], integer=True
            ),
        ]


def _misfit(left_out: LeftOut, variance: np.ndarray) -> float:
    covariance = left_out.fit.covariance
    spaced = sum(
        v for each, v in zip(covariance.components, covariance.variances) if isinstance(each, NeighboursField)
    )
    unevenness = min(1.0, np.log(left_out.own_widening).std())
    return float(_MISFIT + max(_SPACED_MISFIT * spaced / variance.mean(), _UNEVEN_MISFIT * unevenness))


def robust_tests(
    specification: Specification,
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
        count = draw_count(len(coefficients), specification.alpha)
        analysis = analyse(specification, runner.part(0, 0.6))
    except Inestimable as error:
        return RobustTests.of(
            unanswered(specification, error), 0, errors, p_values, significant, math.nan, None
        )
    verdicts, model, sample = analysis.verdicts, analysis.model, analysis.model.fit.sample
    response = specification.response
    outcome = Outcome(response.family, response.y, specification.design.sample_weight)
    weight = np.maximum(outcome.linearised(model.left_out.eta[sample.position])[1], 1e-12)
    # Draws stay near 1 in size, which single precision needs.
    typical = math.sqrt(weight.mean())
    # A ridge leaks even straight effects, and the intercept, into the other coefficients.
    is_ridged = bool(np.isfinite(specification.design.condition_limit))
    bending = np.array([each.curved for each in verdicts.evidence.values()])
    draws = NullDraws.of(model, bending, count, runner.part(0.6, 0.7), lines=is_ridged)
    scale, misfit = sample.scale, _misfit(model.left_out, draws.variance)
    draws = draws.reordered(sample.position)
    if specification.units:
        draws = draws.within(specification.units, weight)
    draws = draws.times(np.sqrt(weight) / typical)
    del analysis, model, sample
    runner.progress.say(f"Simulating the local slopes in {draws.count} responses with such errors.")
    spread = simulate(draws, weight, runner.part(0.7, 1))
    errors[:, 1:] = spread.errors * scale * typical
    if not specification.response.family.linear:
        # Where events are scarcer than the global fit has them, the local fit knows less. And skewed
        # residuals can look smaller than the family's own variance allows.
        if spread.unit_errors is not None:
            errors[:, 1:] *= np.fmax(1, standard_errors[:, 1:] / spread.unit_errors)
        errors = np.maximum(errors, standard_errors)
    errors[np.isnan(coefficients)] = np.nan
    p_values = two_sided_p(coefficients / errors, draws.count)
    critical = critical_maximum(largest_statistics(spread.shares), specification.alpha)
    # Among thousands of locations, those where the model is too hopeful make the largest statistics.
    critical *= 1 + (critical * misfit) ** 2 / 2
    critical_p = float(two_sided_p(critical, draws.count))
    significant[:, 1:] = signed_significance(coefficients[:, 1:], p_values[:, 1:], critical_p)
    return RobustTests.of(verdicts, count, errors, p_values, significant, critical_p, spread.anchors)
