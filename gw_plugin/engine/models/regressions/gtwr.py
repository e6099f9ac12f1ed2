"""Geographically and temporally weighted regression (Huang, Wu and Barry 2010): GWR in another metric."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import AnyCorrection, CriterionName, KernelName, OutlierRule, SparseRule
from ...base.status import status_warnings
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...data.times import Times
from ...families.family import Response
from ...families.table import FamilyName
from ...fitting.family_choice import suited_response
from ...fitting.side_by_side import compare_fits
from ...fitting.steering import steering_objective
from ...geometry.timed import Timeline
from ...inference import advice
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.time_scale import TimeSearch, search_time_scale
from .gtwr_result import GTWRResult, WithoutTime
from .gwr import Options, regress
from .gwr_result import GWRResult

# With the past alone, a row has a say in the searches once it has this many earlier rows for each term.
_HISTORY_PER_TERM = 4
# Beyond so many times the even scale, distances on the map would be lost in rounding.
_LARGEST_SCALE = 1e7


def _checked_scale(scale: float, timeline: Timeline) -> float:
    most = _LARGEST_SCALE * timeline.even_scale
    if not (math.isfinite(scale) and 0 <= scale <= most):
        raise InputError(
            f"The time scale must be a distance from 0 to {most:.3g}, not {scale:g}. "
            "Leave it empty to search."
        )
    return float(scale)


def _without_time(fit: GWRResult, flat: GWRResult) -> WithoutTime:
    beside = compare_fits(fit.by_row, flat.by_row)
    return WithoutTime(flat.bandwidth, beside, beside.criteria[1].aicc, beside.criteria[1].rmspe)


def _search(
    problem: Problem,
    timeline: Timeline,
    response: Response,
    options: Options,
    flat: GWRResult | None,
    weights: np.ndarray,
) -> TimeSearch | None:
    """For the time scale, with these weights for the rows, and the global terms of the fit without time."""
    held, pilot = (flat.global_terms, flat.bandwidth) if flat else (problem.request.held, None)
    problem = replace(problem, design=replace(problem.design, sample_weight=weights))
    objective = steering_objective(problem, response, options.criterion, held, pilot)
    if problem.request.bandwidth is not None:
        problem.hoods.checked_bandwidth(problem.request.bandwidth, objective.fewest)
    return search_time_scale(problem, timeline, objective)


def _fit_in_time(
    problem: Problem, timeline: Timeline, response: Response, options: Options, scale: float | None
) -> tuple[GWRResult, GWRResult | None, float, TimeSearch | None]:
    """The fit, that without time if there is one, the scale, and its search. `problem` is at a scale of 0."""
    if scale == 0:
        return regress(problem, response, options), None, 0.0, None
    say = problem.runner.progress.say
    quick = options.without_simulations()
    say("First without time, for comparison.")
    try:
        flat: GWRResult | None = regress(problem.part(0, 0.25), response, quick)
    except InputError:  # a window can hold enough in space and time, and still too little on the map alone
        flat = None
    last = problem.part(0.6 if scale is None else 0.25, 1)

    def fit_at(scale: float) -> GWRResult:
        say(f"Now with a time scale of {scale:.6g}.")
        return regress(replace(last, hoods=timeline.hoods(scale)), response, options)

    if scale is not None:
        return fit_at(scale), flat, scale, None
    say("Searching for the time scale.")
    weights = flat.local_fit.counted_weights if flat else problem.design.sample_weight
    search = _search(problem.part(0.25, 0.6), timeline, response, options, flat, weights)
    fit = fit_at(search.scale) if search else None
    # What time explains can hide a gross error from the model without time, or pass for one there.
    if fit and not np.array_equal(fit.local_fit.counted_weights, weights):
        say("Searching again, without the gross errors that the model with time has found.")
        last = last.quiet()
        search = _search(last, timeline, response, options, flat, fit.local_fit.counted_weights)
        fit = fit_at(search.scale) if search else None
    if search and fit and (not flat or compare_fits(fit.by_row, flat.by_row).gain(options.criterion) > 0):
        return fit, flat, search.scale, search
    say("No time scale does better than ignoring time, so the scale is 0.")
    if flat is None or quick != options:
        flat = regress(problem.quiet(), response, options)
    return flat, flat, 0.0, search


def _explained(fit: GWRResult, timeline: Timeline, search: TimeSearch | None) -> dict[str, Any]:
    """GWR's statuses and warnings, put in terms of time where that is their cause."""
    status, times = fit.status.copy(), timeline.times
    if timeline.past_only:
        history = np.sort(times).searchsorted(times, "right")
        status[~fit.local_fit.fitted & (history < timeline.least_history)] = "too few earlier rows"
    outdated = [*status_warnings(fit.status), *advice.shared_places(timeline.flat.space)]
    warnings = [*(line for line in fit.warnings if line not in outdated), *status_warnings(status)]
    if search and search.at_bound:
        warnings.append(
            "The time scale is the largest that the search tries, so a row all but ignores other times. "
            "A separate model for each period may serve as well."
        )
    return {"status": status, "warnings": tuple(warnings)}


def gtwr(
    coords: ArrayLike,
    times: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    time_scale: float | None = None,
    *,
    past_only: bool = False,
    time_name: str | None = None,
    map_unit: str | None = None,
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
    alpha: float = 0.05,
    correction: AnyCorrection = "byrne",
    interval: bool = False,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> GTWRResult:
    """Fit a regression around every row, on the rows that are near it in both space and time.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    times : (n,) array
        Numbers in any unit; or dates, with or without a time of day, whose unit is the day.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response: numbers, counts, or any two labels for the logistic family.
    time_scale
        The distance that one unit of time counts as. None searches for the best, and 0 gives GWR.
    past_only
        Whether later rows weigh nothing, as they must in a forecast.
    time_name
        By default a series' own name, or time.
    map_unit
        The name of the coordinates' unit, such as metres, for the report.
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
        Whether a bandwidth counts neighbours. If not, it is a distance in space and time.
    bandwidth
        The size of the neighbourhoods. None searches for the best.
    criterion
        What the searches minimise.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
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
    GTWRResult
        All that `gwr` returns, with `time_scale`, and `without_time` to compare it with.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(scenario="house_sales", count=400)
    >>> fit = gw.gtwr(data.coords, data.to_frame().sold, data.X, data.y)
    >>> fit.coefficients.shape, fit.aicc < fit.without_time.aicc
    ((400, 5), True)
    """
    options = Options(criterion, outliers, ridge, alpha, correction, interval, replicates, seed).checked()
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    runner, given = Runner.create(threads, executor, progress), Times.read(times, time_name, coords)
    ties = [y, X, sample_weight, offset, trials, given.values]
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
    given.require_variation("use plain GWR")
    history = max(1, min(_HISTORY_PER_TERM * problem.design.size, problem.count // 4))
    timeline = Timeline(
        problem.hoods,
        given.values,
        checks.switch(past_only, "past_only"),
        history,
        None if geographic else map_unit,
    )
    scale = None if time_scale is None else _checked_scale(time_scale, timeline)
    problem = replace(problem.weighted(sample_weight).holding(global_terms), hoods=timeline.hoods(0.0))
    response.family.check_weights(problem.design.sample_weight)
    fit, flat, scale, search = _fit_in_time(problem, timeline, response, options, scale)
    inherited = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return GTWRResult(
        **{**inherited, **_explained(fit, timeline, search if scale else None)},
        timeline=timeline,
        given_times=given,
        time_scale=scale,
        time_search=search,
        without_time=None if flat is None else _without_time(fit, flat),
    )
