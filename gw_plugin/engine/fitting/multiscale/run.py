"""A multiscale regression from start to end."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from ...base.errors import InputError
from ...base.options import CriterionName
from ...data.design import Design
from ...data.problem import Problem
from ...families.family import FitSize, LikelihoodFamily, Response
from ...geometry.sums.matrices import GLOBAL, ExactSums
from ...linalg.solve import NONE_FAILED
from ..adjustments import Adjustments
from ..glm.generalised import LikelihoodFit
from ..local_fit import LocalFit
from .fit import LikelihoodMultiscaleFit, LinearMultiscaleFit, MultiscaleFit
from .operator import Operator
from .reach import windows_of
from .route import Route
from .scales import Scales, find_scales
from .scoring import LikelihoodScoring, LinearScoring, Scoring
from .solution import Solution, solve
from .start import Scaling, starting_coefficients, starting_fit
from .variances import Variances, variances_of

# A dispersion has settled once the logarithm of no row's variance changes by more than this.
_SETTLED = 1e-7
# Rounds of estimating it, at most.
_MOST_ROUNDS = 30


def holding_sparse(
    start: LocalFit, design: Design, pinned: list[float | None]
) -> tuple[list[float | None], Adjustments]:
    """What was too sparse for the GWR is global here too, unless the caller has pinned it.

    Where a level is absent its dummy is constant, and would only share the intercept's work.
    """
    sparse = tuple(
        name for name in start.adjustments.sparse if any(pinned[j] is None for j in design.fields[name])
    )
    widths = [
        GLOBAL if held and width is None else width for held, width in zip(design.terms_of(sparse), pinned)
    ]
    return widths, Adjustments(sparse=sparse)


def _solved(
    problem: Problem, scoring: Scoring, scales: Scales, intercept_mix: np.ndarray
) -> tuple[Solution, Operator, Variances]:
    runner, solution = problem.runner, solve(problem.part(0, 0.4), scoring, scales)
    if not np.isfinite(solution.beta).all():
        raise _too_narrow()
    runner.progress.say("Computing standard errors.")
    operator = Operator.of(solution.smoothers, problem.space, scoring.most_sweeps, runner.quiet())
    return (
        solution,
        operator,
        variances_of(operator, problem.space, intercept_mix, runner.part(0.4, 1).timed()),
    )


def _with_own_dispersion(
    problem: Problem, scoring: LikelihoodScoring, scales: Scales, intercept_mix: np.ndarray
) -> tuple[LikelihoodScoring, Scales]:
    """In place of the GWR's, with which the bandwidths were searched. Hat values hardly depend on it."""
    solution, _, variances = _solved(problem, scoring, scales, intercept_mix)
    parameters = float(2 * variances.influence.sum() - variances.hat_norm2.sum()) + scoring.levels
    used = FitSize(variances.influence, parameters, len(scoring.x))
    beta, quick, size = solution.beta, [smoother.sums for smoother in solution.smoothers], scoring.y[1]
    for _ in range(_MOST_ROUNDS):
        eta, old = np.einsum("pn,pn->n", scoring.x, beta), scoring.family
        scoring = replace(scoring, family=old.refitted(scoring.y, eta, scoring.sample_weight, used))
        if not np.abs(np.log(scoring.family.variance(eta, size) / old.variance(eta, size))).max() > _SETTLED:
            break
        beta, _ = scoring.settle(quick, beta, scoring.tolerance, problem.runner.quiet())
    exact = {term: sums for term, sums in enumerate(solution.exact) if isinstance(sums, ExactSums)}
    return scoring, replace(scales, beta=beta, exact=exact)


def scoring_from(
    start: LocalFit,
    units: Scaling,
    response: Response,
    criterion: CriterionName,
    tolerance: float,
    most_sweeps: int,
) -> Scoring:
    """A family's dispersion is that of the starting GWR."""
    design = units.design
    x, weight, rest = np.ascontiguousarray(design.scaled.T), design.sample_weight, (tolerance, most_sweeps)
    if isinstance(start, LikelihoodFit):
        return LikelihoodScoring(x, weight, response.y, criterion, *rest, design.levels, start.family)
    return LinearScoring(x, weight, units.scaled(response), criterion, *rest, design.levels)


def fit_multiscale(
    problem: Problem,
    response: Response,
    pinned: list[float | None],
    criterion: CriterionName,
    *,
    unitless: bool,
    tolerance: float,
    most_sweeps: int,
    route: Route | None = None,
) -> MultiscaleFit:
    """`pinned` has a bandwidth or None for each term. With `unitless`, coefficients are standardised."""
    family = response.family
    original = Scaling.standardising(problem.design, response)
    shown = original.unitless() if unitless else original
    problem = replace(problem, design=original.design)
    share = 0.3 if isinstance(family, LikelihoodFamily) else 0.1
    start = starting_fit(problem.part(0, share), response, original, shown, pinned, criterion, route)
    scoring = scoring_from(start, original, response, criterion, tolerance, most_sweeps)
    pinned, adjustments = holding_sparse(start, problem.design, pinned)
    scales = find_scales(
        problem.part(share, 0.55), scoring, starting_coefficients(start, shown), pinned, route
    )
    mix = shown.design.to_raw[0]
    # A family that has a dispersion to estimate comes back from the starting fit as another object.
    if isinstance(scoring, LikelihoodScoring) and scoring.family is not family:
        scoring, scales = _with_own_dispersion(problem.part(0.55, 0.75), scoring, scales, mix)
        problem = problem.part(0.75, 1)
    else:
        problem = problem.part(0.55, 1)
    solution, operator, variances = _solved(problem, scoring, scales, mix)
    members = {field.name: getattr(start, field.name) for field in fields(LocalFit)}
    members.update(
        failed=np.full(problem.count, NONE_FAILED),
        influence=variances.influence,
        start=start,
        scoring=scoring,
        adjustments=adjustments,
    )
    fit = (LikelihoodMultiscaleFit if isinstance(start, LikelihoodFit) else LinearMultiscaleFit)(
        **members,
        original=original,
        shown=shown,
        windows=windows_of(solution.exact, problem),
        scales=scales,
        solution=solution,
        operator=operator,
        variances=variances,
    )
    if not problem.count - fit.enp > 1e-3:
        raise _too_narrow()
    return fit


def _too_narrow() -> InputError:
    return InputError(
        "The bandwidths are too narrow: the terms together use up all the "
        "rows. Pin wider ones, or set a smallest bandwidth."
    )
