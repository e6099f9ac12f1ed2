"""The effects model: the public function, for every family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_SEED
from ...data.times import Times
from ...data.units import Units
from ...effects.analysis import Analysis, analyse
from ...effects.model import Model, Variances
from ...effects.sample import Inestimable, Specification
from ...families.family import LikelihoodFamily, Response
from ...families.table import FamilyName
from ...fitting.effects_response import effects_response
from ...fitting.side_by_side import root_mean_square
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.timed import Timeline
from ...inference import advice
from ...inference.repeats import within_and_between
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from .effects_fit import EffectsFit
from .effects_result import EffectsResult

T = TypeVar("T")


def _explained(response: Response, eta: np.ndarray, weight: np.ndarray) -> float:
    """The share of the variance, or of the deviance, beyond one rate for the whole map."""
    family, y = response.family, response.y
    if not isinstance(family, LikelihoodFamily):
        return float(
            1 - np.average((y[0] - eta) ** 2, weights=weight) / np.cov(y[0], aweights=weight, ddof=0)
        )
    null = family.null_deviance(y, lambda columns: np.einsum("cn,n->c", np.array(columns), weight))
    return float(1 - np.sum(weight * family.explained_deviance(eta[None], y)) / null)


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


@dataclass(frozen=True, eq=False)
class Question:
    """A problem that has been checked, with all else that the model is given."""

    problem: Problem
    response: Response
    alpha: float
    seed: int
    times: Times | None = None
    groups: tuple[Units, ...] = ()

    @cached_property
    def _hoods(self) -> Neighbourhoods:
        if self.times is None:
            return self.problem.hoods
        timeline = Timeline.of(self.problem.hoods, self.times.values)
        return timeline.hoods(timeline.even_scale)

    def _answered(self, function: Callable[..., T], *more: Any) -> T:
        problem, alpha = self.problem, checks.level(self.alpha)
        self.response.family.check_weights(problem.design.sample_weight)
        given = Specification(
            self._hoods.space,
            problem.design,
            self.response,
            alpha,
            self.seed,
            problem.request.held,
            problem.units,
            self.groups,
            self.times,
        )
        try:
            return function(given, *more)
        except Inestimable as error:
            raise InputError(
                f"The effects model cannot be fitted: {error}. Change the layer or the predictors, or use "
                "GWR."
            ) from error

    def repeated(self, variances: Variances) -> EffectsFit:
        """The model that gave these variances, for prediction."""
        runner = self.problem.runner
        model = self._answered(Model.repeated, variances, runner.part(0, 0.6))
        return EffectsFit(self._hoods, model, model.fitted(runner.part(0.6, 1)).eta, self.times)

    def fitted(self) -> EffectsResult:
        problem, response, runner = self.problem, self.response, self.problem.runner.timed()
        if response.event is not None:
            runner.progress.say(str(response.event))
        analysis = self._answered(analyse, runner)
        own, left_out, position = analysis.fitted, analysis.model.left_out, analysis.model.fit.sample.position
        model = EffectsFit(self._hoods, analysis.model, own.eta, self.times)
        coefficients, errors, significant, differs = _slope_arrays(analysis, problem.count)
        coefficients[:, 0], errors[:, 0] = own.coefficients[:, 0], np.sqrt(own.intercept_variance)
        weight, findings, response = model.counted_weights, analysis.verdicts, model.response
        return EffectsResult(
            status=all_ok(problem.count),
            # The model estimates any overdispersion, so there is none to warn of.
            warnings=(
                *findings.failures,
                *([] if problem.units else within_and_between(problem.space, problem.design, self.response)),
                *advice.about_response(response, dispersion=1.0),
                *findings.warnings[len(findings.failures) :],
            ),
            response=response,
            findings=findings,
            coefficients=coefficients,
            standard_errors=errors,
            significant=significant,
            differs=differs,
            predicted=response.family.mean(own.eta, response.y[1]),
            std_residuals=model.std_residuals,
            r2=_explained(response, own.eta, weight),
            rmse=root_mean_square(model.residuals, weight),
            cv_r2=_explained(response, left_out.eta[position], weight),
            rmspe=root_mean_square(model.by_row.left_out, weight),
            by_row=model.by_row,
            global_terms=problem.request.held,
            alpha=self.alpha,
            seed=self.seed,
            model=model,
            times=self.times,
            panel=problem.units,
        )


def effects(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    times: ArrayLike | None = None,
    units: ArrayLike | None = None,
    *,
    groups: Mapping[str, ArrayLike] | None = None,
    time_name: str | None = None,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    family: FamilyName = "gaussian",
    offset: ArrayLike | None = None,
    event: Any = None,
    trials: ArrayLike | None = None,
    lower_limit: ArrayLike | None = None,
    upper_limit: ArrayLike | None = None,
    classes: Sequence[Any] | None = None,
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
    groups
        Further (n,) labels by name, such as districts. Each group gets a level of its own, and effects
        between groups get errors that fit their number.
    time_name
        By default a series' own name, or time.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    family
        The kind of response. With auto it is chosen from the values, and the result's `family` says which.
    offset : (n,) array
        The exposure behind each count or amount, such as a population; not its logarithm.
    event
        For the logistic family: the value that counts as 1, against all the others.
    trials : (n,) array
        For the logistic family: `y` then counts the successes out of these.
    lower_limit : number or (n,) array
        For the Gaussian and gamma families: a value at or below its limit is known only to lie there. NaN
        stands for no limit.
    upper_limit : number or (n,) array
        Likewise, for a value at or above it.
    classes
        For the ordinal family: the classes from the lowest. Numbers need no order.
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
    return question(**locals()).fitted()


def question(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    times: ArrayLike | None = None,
    units: ArrayLike | None = None,
    *,
    groups: Mapping[str, ArrayLike] | None = None,
    time_name: str | None = None,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    family: FamilyName = "gaussian",
    offset: ArrayLike | None = None,
    event: Any = None,
    trials: ArrayLike | None = None,
    lower_limit: ArrayLike | None = None,
    upper_limit: ArrayLike | None = None,
    classes: Sequence[Any] | None = None,
    sample_weight: ArrayLike | None = None,
    global_terms: Sequence[str] | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Question:
    """The arguments of `effects`, checked."""
    runner = Runner.create(threads, executor, progress)
    given = None if times is None else Times.read(times, time_name, coords)
    if given is None and time_name is not None:
        raise InputError("There is a name for the times, but no times. Give them, or leave the name out.")
    ties = [y, X, sample_weight, offset, trials, lower_limit, upper_limit, given and given.values]
    ties += (
        [labels for _, labels in groups.items()] if groups is not None and hasattr(groups, "items") else []
    )
    problem = Problem.regression(
        coords, X, names, categorical, Window(geographic=geographic), runner, ties=ties, units=units
    )
    response = effects_response(
        problem.weighted(sample_weight),
        family,
        y,
        response_name,
        (offset, event, trials),
        (lower_limit, upper_limit),
        classes,
    )
    if given is not None:
        given.require_variation("leave the time out")
    levels = () if groups is None else Units.groups(groups, problem.space)
    return Question(
        problem.weighted(sample_weight).holding(global_terms), response, alpha, seed, given, levels
    )
