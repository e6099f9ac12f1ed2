"""Geographically weighted regression: the public function, for every family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import AnyCorrection, CriterionName, KernelName, OutlierRule, SparseRule
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...families.family import Family, Response
from ...families.table import FamilyName
from ...fitting.any_family import fit_locally
from ...fitting.conditioning import HIGH_CONDITION_NUMBER
from ...fitting.family_choice import suited_response
from ...fitting.gaussian.least_squares import LinearFit
from ...fitting.smoother import reselection_bounds
from ...fitting.steering import steering_objective
from ...fitting.within import Within
from ...geometry.distances.distance import Distance
from ...geometry.masked import Masked
from ...geometry.straight import Straight
from ...inference import advice, corrections
from ...inference.dependency import dependency_interval
from ...inference.simulated_maximum import critical_maximum, rank_of_critical_value, simulated_maxima
from ...inference.tails import two_sided_p
from ...results import local_fields
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA
from ...search.direction import oriented
from .gwr_result import GWRResult, StraightLine
from .regression import about_repeats, estimates_of, status_of


@dataclass(frozen=True)
class Options:
    """How a GWR is to be searched, fitted and tested."""

    criterion: CriterionName
    outliers: OutlierRule
    ridge: bool
    alpha: float
    correction: str
    interval: bool
    replicates: int
    seed: int

    def checked(self) -> Options:
        return replace(
            self,
            criterion=checks.choice(self.criterion, CRITERIA, "criterion"),
            outliers=checks.choice(
                self.outliers.replace("-", ""), get_args(OutlierRule), "rule for outliers"
            ),
            correction=checks.choice(self.correction, corrections.CORRECTIONS, "correction"),
            alpha=checks.level(self.alpha),
            ridge=checks.switch(self.ridge, "ridge"),
            interval=checks.switch(self.interval, "interval"),
        )

    @property
    def gaussian_only(self) -> bool:
        return self.simulated or self.interval or self.outliers != "keep" or self.ridge

    def check_family(self, family: Family) -> None:
        if (self.simulated or self.interval) and not family.linear:
            raise InputError(
                "The simulated maximum and the interval for D and α are for the Gaussian "
                "family only. Choose another correction, without the interval."
            )
        if (self.outliers != "keep" or self.ridge) and not family.linear:
            raise InputError(
                "Down-weighting outliers and the local ridge are for the Gaussian family only. Switch them "
                "off; for counts with wild values, choose the negative binomial family."
            )

    @property
    def simulated(self) -> bool:
        return self.correction == "simulated_maximum"

    def without_simulations(self) -> Options:
        """For a fit that is only there to be compared with."""
        return replace(self, interval=False, correction="byrne" if self.simulated else self.correction)


def regress(problem: Problem, response: Response, options: Options) -> GWRResult:
    """Fits and tests a problem that has been checked."""
    runner, alpha, simulated = problem.runner, options.alpha, options.simulated
    draws = problem.replicates(options.replicates, options.seed, simulated + options.interval)
    if simulated:
        rank_of_critical_value(draws.count, alpha)
    if response.event is not None:
        runner.progress.say(str(response.event))
    given, within = problem, Within.of(problem, response)
    if within is not None:
        if options.outliers != "keep" or options.ridge or options.interval:
            raise InputError(
                f"With a level for each unit of '{within.units.name}', GWR can neither down-weight outliers, "
                "nor add a ridge, nor resample its search. Switch those off, or use the effects model."
            )
        on_map = problem.space.points.shape == problem.space.metric.on_map(problem.space.points).shape
        problem = within.problem(problem, whole_units=on_map and not isinstance(problem.hoods, Masked))
    if options.ridge:
        problem = replace(problem, design=replace(problem.design, condition_limit=HIGH_CONDITION_NUMBER))

    fitting = problem.part(0, 0.2 if simulated or options.interval else 1)
    fit = fit_locally(
        fitting.part(0, 0.95),
        within.inner_response if within else response,
        options.criterion,
        options.outliers,
    )
    estimates, whole = estimates_of(fit, within, fitting.runner.part(0.95, 1), local_intercept=True)
    linear, size = fit.linear if isinstance(fit, LinearFit) else None, problem.design.size
    with np.errstate(divide="ignore"):
        t_values = estimates.coefficients / estimates.standard_errors
    p_values = two_sided_p(t_values, estimates.degrees_of_freedom)
    if simulated and linear:
        maxima = simulated_maxima(linear, draws, runner.part(0.2, 0.4 if options.interval else 1))
        critical = float(two_sided_p(critical_maximum(maxima, alpha), fit.degrees_of_freedom))
    else:
        critical = corrections.JointTests(
            p_values, alpha, estimates.enp - problem.design.levels, size
        ).critical_p(options.correction)
    spread = None
    if options.interval and linear and not linear.is_perfect:
        limits = reselection_bounds(problem, linear)
        spread = dependency_interval(linear, limits, options.criterion, alpha, draws, runner.part(0.4, 1))
    leading = [
        *about_repeats(given, response, within),
        *advice.overfitting(
            advice.criterion_of(fit.search), estimates.trace_s - problem.design.levels, problem.count
        ),
        *advice.about_response(response, estimates.sigma2),
        *advice.about_weights(fit.counted_weights, estimates.std_residuals),
        *fit.warnings,
        *fit.adjustments.warnings(),
    ]
    warnings = [
        *advice.collinearity(fit),
        *advice.about_table(problem.space, problem.design, response, whole),
    ]
    return GWRResult(
        **local_fields(fit.hoods, fit.bandwidth, fit.search, status_of(fit, estimates), warnings, leading),
        **vars(estimates),
        family=response.family.name,
        terms=problem.design.terms,
        response_name=response.name,
        t_values=t_values,
        p_values=p_values,
        significant=corrections.signed_significance(t_values, p_values, critical),
        global_fit=whole,
        alpha=alpha,
        correction=options.correction,
        adjusted_alpha=critical,
        interval=spread,
        response=fit.as_fitted(response),
        local_fit=fit,
        within=within,
        seed=draws.seed,
        rescue=problem.request.rescue,
        straight_line=None,
    )


def _by_other_distance(problem: Problem, response: Response, options: Options) -> GWRResult:
    """The fit by straight lines comes first. It is there for comparison, and finds the sparse terms."""
    hoods, say = problem.hoods, problem.runner.progress.say
    flat = replace(problem, hoods=Straight(hoods.space.straight, hoods.kernel.name, hoods.adaptive))
    say("First by straight lines, for comparison.")
    straight = None
    # A bandwidth in minutes means nothing on the map, so that fit then finds its own.
    with suppress(InputError):
        is_shared = hoods.adaptive or hoods.unit == flat.hoods.unit
        straight = regress(
            (flat if is_shared else flat.at(None)).part(0, 0.2), response, options.without_simulations()
        )
    if hoods.measure is None:
        held, pilot = (
            (straight.global_terms, straight.bandwidth) if straight else (problem.request.held, None)
        )
        counted = (
            replace(problem.design, sample_weight=straight.local_fit.counted_weights)
            if straight
            else problem.design
        )
        objective = steering_objective(
            replace(problem, design=counted), response, options.criterion, held, pilot
        )
        problem = oriented(problem, objective)
    say(f"Now by {problem.hoods.measure and problem.hoods.measure.name}.")
    fit = regress(problem.part(0.2, 1), response, options)
    return replace(fit, straight_line=StraightLine.of(fit, straight) if straight else None)


def gwr(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    family: FamilyName = "gaussian",
    offset: ArrayLike | None = None,
    event: Any = None,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    units: ArrayLike | None = None,
    global_terms: Sequence[str] | None = None,
    sparse: SparseRule = "global",
    outliers: OutlierRule = "keep",
    ridge: bool = False,
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: CriterionName = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    distance: Distance | None = None,
    alpha: float = 0.05,
    correction: AnyCorrection = "byrne",
    interval: bool = False,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> GWRResult:
    """Fit a regression around every row.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response: numbers, counts, or any two labels for the logistic family.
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
        For the logistic family: the value that counts as 1, against all the others. Of two values, it is
        by default a word for yes, or the larger number.
    trials : (n,) array
        For the logistic family: `y` then counts the successes out of these.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
    units : (n,) array
        Labels of the places or people that are measured repeatedly. Each gets a level of its own, so effects
        are those within units.
    global_terms
        Names of the predictors whose effect is one number for the whole map.
    sparse
        With global, a predictor too sparse for the windows is held global, and the few locations that
        still fail are rescued. With local nothing is, so one such location rules out a bandwidth.
    outliers
        Whether to refit with less weight on rows that have large residuals. Gaussian only.
    ridge
        Whether to add a ridge penalty where the local condition number exceeds 30. Gaussian only.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None searches for the best.
    criterion
        What the search minimises.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    distance
        A `Regions`, `Network`, `DistanceMatrix` or `Directional`, in place of the straight line.
    alpha
        The significance level, before any correction.
    correction
        How the local tests allow for being many.
    interval
        Whether to resample the search, to bound Byrne's D and α.
    replicates
        How many data sets to simulate for the simulated maximum and the interval.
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
    GWRResult
        `coefficients`, `standard_errors`, `p_values` and `significant` are (n, p), intercept first;
        `predicted` and `residuals` are (n,).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=300)
    >>> fit = gw.gwr(data.coords, data.X, data.y)
    >>> fit.coefficients.shape, fit.aicc < fit.global_fit.aicc
    ((300, 5), True)
    """
    options = Options(criterion, outliers, ridge, alpha, correction, interval, replicates, seed).checked()
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse, distance)
    runner, ties = Runner.create(threads, executor, progress), [y, X, sample_weight, offset, trials]
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=ties, units=units)
    response = suited_response(
        problem.weighted(sample_weight),
        family,
        y,
        response_name,
        offset,
        event,
        trials,
        gaussian_only=options.gaussian_only,
    )
    options.check_family(response.family)
    problem = problem.weighted(sample_weight).holding(global_terms)
    response.family.check_weights(problem.design.sample_weight)
    return (regress if distance is None else _by_other_distance)(problem, response, options)
