"""The effects model: the public function, for every family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_SEED
from ...data.times import Times
from ...effects.analysis import Analysis, Specification, analyse
from ...effects.fit import Inestimable
from ...effects.prediction import Forecaster
from ...families.family import LikelihoodFamily, Response, read_response
from ...families.table import FamilyName, family_named
from ...fitting.side_by_side import LikelihoodRows, LinearRows, RowFit, root_mean_square
from ...geometry.timed import Timeline
from ...inference import advice
from ...inference.repeats import within_and_between
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from .effects_result import EffectsFit, EffectsResult


def _explained(response: Response, eta: np.ndarray, weight: np.ndarray) -> float:
    """The share of the variance, or of the deviance, beyond one rate for the whole map."""
    family, y = response.family, response.y
    if not isinstance(family, LikelihoodFamily):
        return float(
            1 - np.average((y[0] - eta) ** 2, weights=weight) / np.cov(y[0], aweights=weight, ddof=0)
        )
    null = family.null_deviance(y, lambda columns: np.einsum("cn,n->c", np.array(columns), weight))
    return float(1 - np.sum(weight * family.explained_deviance(eta[None], y)) / null)


def _by_row(response: Response, model: EffectsFit, eta: np.ndarray, eta_without: np.ndarray) -> RowFit:
    family, y = response.family, response.y
    shared = model.counted_weights, model.influence, y[0] - family.mean(eta_without, y[1])
    if isinstance(family, LikelihoodFamily):
        return LikelihoodRows(*shared, family, y, eta[None], eta_without[None])
    return LinearRows(*shared, y[0] - eta)


def _slope_arrays(analysis: Analysis, count: int) -> np.ndarray:
    """(4, n, p): coefficients, standard errors and the two marks. The intercept's are left at 0."""
    findings = analysis.verdicts
    arrays = np.zeros((4, count, len(findings.terms)))
    for index, (term, each) in enumerate(findings.evidence.items()):
        if (surface := findings.maps.get(term)) is not None:
            arrays[:, :, index + 1] = (
                surface.values,
                surface.standard_errors,
                surface.significant,
                surface.differs,
            )
        else:
            arrays[:3, :, index + 1] = np.array([[each.slope], [each.slope_error], [analysis.signs[index]]])
    return arrays + 0.0


def fit_effects(
    problem: Problem, response: Response, alpha: float, seed: int, times: Times | None = None
) -> EffectsResult:
    """Of a problem that has been checked."""
    design, runner, held = problem.design, problem.runner.timed(), problem.request.held
    units, hoods = problem.units, problem.hoods
    if times is not None:
        timeline = Timeline.of(hoods, times.values)
        hoods = timeline.hoods(timeline.even_scale)
    response.family.check_weights(design.sample_weight)
    if response.event is not None:
        runner.progress.say(str(response.event))
    try:
        specification = Specification(hoods.space, design, response, checks.level(alpha), seed, held, units)
        analysis = analyse(specification, runner.part(0, 0.85))
    except Inestimable as error:
        raise InputError(
            f"The effects model cannot be fitted: {error}. Change the layer or the predictors, or use GWR."
        ) from error
    fit, model = analysis.fit, EffectsFit(hoods, design, Forecaster(analysis, design))
    own = model.forecaster.at(
        hoods.space.points, design.scaled, units.codes if units else None, runner.part(0.85, 1)
    )
    coefficients, errors, significant, differs = _slope_arrays(analysis, problem.count)
    coefficients[:, 0] = own.coefficients[:, 0]
    errors[:, 0] = np.sqrt(own.intercept_variance * model.noise_variance)
    position, weight = fit.groups.position, design.sample_weight
    eta_without = fit.linear_predictor(fit.surprises)[position]
    predicted, by_row = (
        response.family.mean(own.eta, response.y[1]),
        _by_row(response, model, own.eta, eta_without),
    )
    return EffectsResult(
        status=all_ok(problem.count),
        # The model estimates any overdispersion, so there is none to warn of.
        warnings=(
            *([] if units else within_and_between(problem.space, design, response)),
            *advice.about_response(response, dispersion=1.0),
            *analysis.verdicts.warnings,
        ),
        response=response,
        findings=analysis.verdicts,
        coefficients=coefficients,
        standard_errors=errors,
        significant=significant,
        differs=differs,
        predicted=predicted,
        std_residuals=fit.standardised[position],
        r2=_explained(response, own.eta, weight),
        rmse=root_mean_square(response.y[0] - predicted, weight),
        cv_r2=_explained(response, eta_without, weight),
        rmspe=root_mean_square(by_row.left_out, weight),
        by_row=by_row,
        global_terms=held,
        alpha=alpha,
        seed=seed,
        model=model,
        times=times,
        panel=units,
    )


def effects(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    times: ArrayLike | None = None,
    units: ArrayLike | None = None,
    *,
    time_name: str | None = None,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    family: FamilyName = "gaussian",
    offset: ArrayLike | None = None,
    event: Any = None,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    global_terms: Sequence[str] | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> EffectsResult:
    """Say of each predictor whether its effect varies, bends, is constant or is absent, and map it.

    Each has a slope, a curve and a surface, shrunk as far as the data ask. There is no bandwidth.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response: numbers, counts, or labels for the logistic family.
    times : (n,) array
        Numbers or dates. Each period then has a level of its own, and a slope may change over time.
    units : (n,) array
        Labels of the places or people that are measured repeatedly. Each gets a level of its own, so effects
        are those within units.
    time_name
        By default a series' own name, or time.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    family
        The kind of response.
    offset : (n,) array
        The exposure behind each count, such as a population; not its logarithm.
    event
        For the logistic family: the value that counts as 1, against all the others.
    trials : (n,) array
        For the logistic family: `y` then counts the successes out of these.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
    global_terms
        Names of the predictors whose effect may not vary across the map.
    geographic
        Whether to measure distances on the globe.
    alpha
        The significance level, which all the slopes share.
    seed
        The same seed gives the same result.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    EffectsResult
        `verdicts` maps each slope to a word. `coefficients`, `standard_errors`, `significant` and `differs`
        are (n, p), intercept first. It can `predict`.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=300)
    >>> gw.effects(data.coords, data.X, data.y).verdicts["x1"]
    'varies'
    """
    kind, runner = family_named(family), Runner.create(threads, executor, progress)
    given = None if times is None else Times.read(times, time_name, coords)
    if given is None and time_name is not None:
        raise InputError("There is a name for the times, but no times. Give them, or leave the name out.")
    ties = [y, X, sample_weight, offset, trials, given and given.values]
    problem = Problem.regression(
        coords, X, names, categorical, Window(geographic=geographic), runner, ties=ties, units=units
    )
    response = read_response(kind, y, response_name, problem.count, offset, event, trials)
    if given is not None:
        given.require_variation("leave the time out")
    return fit_effects(problem.weighted(sample_weight).holding(global_terms), response, alpha, seed, given)
