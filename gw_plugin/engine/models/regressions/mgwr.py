"""Multiscale GWR: one bandwidth for each coefficient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import CriterionName, KernelName, ModelCorrection, SparseRule
from ...base.status import status_warnings
from ...data.design import Design
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_SEED
from ...families.table import FamilyName
from ...fitting.family_choice import suited_response
from ...fitting.multiscale.fit import MultiscaleFit
from ...fitting.multiscale.loss import FEWEST, Loss
from ...fitting.multiscale.route import Route
from ...fitting.multiscale.run import fit_multiscale
from ...fitting.multiscale.scales import Scales
from ...fitting.within import Within
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.matrices import GLOBAL
from ...inference import advice
from ...inference.bandwidth_interval import bandwidth_interval
from ...inference.corrections import FROM_P_VALUES, JointTests, signed_significance
from ...inference.tails import two_sided_p
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA
from ...search.record import Search
from .mgwr_result import MGWRResult
from .regression import about_repeats, estimates_of, status_of

Scale = Literal["original", "standardised"]


def _pinned(bandwidths: Any, design: Design, hoods: Neighbourhoods) -> list[float | None]:
    if bandwidths is None:
        return [None] * design.size
    if isinstance(bandwidths, Mapping):
        members = {term: (term,) for term in design.terms} | {
            coding.name: coding.terms for coding in design.codings
        }
        if unknown := [name for name in bandwidths if name not in members]:
            raise InputError(
                f"A bandwidth is pinned for '{unknown[0]}', which is not a term. "
                f"The terms are: {', '.join(design.terms)}."
            )
        given = {term: width for name, width in bandwidths.items() for term in members[name]}
        bandwidths = [given.get(term) for term in design.terms]
    if len(bandwidths) != design.size:
        raise InputError(
            f"There are {len(bandwidths)} bandwidths for {design.size} terms. "
            f"Give one for each of: {', '.join(design.terms)}."
        )

    def checked(term: str, width: Any) -> float | None:
        if width is None or width == GLOBAL or str(width).strip().lower() == "global":
            return None if width is None else GLOBAL
        try:
            number = float(width)
        except ValueError:
            raise InputError(
                f"The bandwidth for '{term}' must be a number or 'global', not '{width}'."
            ) from None
        return hoods.checked_bandwidth(number, FEWEST, f"For '{term}', the bandwidth")

    return [checked(term, width) for term, width in zip(design.terms, bandwidths)]


def _held_global(
    pinned: list[float | None], design: Design, fields: Sequence[str] | None
) -> tuple[list[float | None], list[str]]:
    """The pins with these predictors made global, and a warning for each pin that gave way."""
    held = design.terms_of(() if fields is None else design.checked_fields(fields))
    warnings = [
        f"'{term}' is among the global terms, so its pinned bandwidth of {width:g} was not used."
        for term, width, is_held in zip(design.terms, pinned, held)
        if is_held and width is not None and width != GLOBAL
    ]
    return [GLOBAL if is_held else width for width, is_held in zip(pinned, held)], warnings


def _search_warnings(design: Design, searches: Sequence[Search | None]) -> list[str]:
    """Each caution once, with the terms whose searches raised it."""
    raised: dict[str, list[str]] = {}
    for term, found in enumerate(searches):
        for line in found.cautions if found else ():
            raised.setdefault(line, []).append(design.describe(term))
    return [
        line if len(terms) == design.size else f"For {', '.join(terms)}: {line}"
        for line, terms in raised.items()
    ]


def _fit_warnings(fit: MultiscaleFit, most_sweeps: int, runner: Runner) -> list[str]:
    lines, scales, variances = [], fit.scales, fit.variances
    if not (fit.solution.converged and variances.converged):
        lines.append(
            f"Backfitting did not converge in {most_sweeps} iterations, so the coefficients and their errors "
            "are unreliable. Allow more iterations, set a smallest bandwidth, or leave out one of any "
            "strongly correlated predictors."
        )
    elif not fit.is_determined(runner):
        lines.append(
            "At these bandwidths some terms cannot be told apart, so their coefficients and tests mean "
            "nothing; the predictions stand. Set a smallest bandwidth, or pin wider ones."
        )
    if not scales.settled:
        lines.append(
            f"The bandwidths had not converged after {scales.rounds} rounds "
            "of searching; the last ones were used."
        )
    for term, hoods in enumerate(fit.windows):
        if hoods.floors is not None:
            lines.append(
                f"{np.count_nonzero(hoods.floors):,} location(s) could not be fitted at the bandwidth of "
                f"{fit.design.describe(term)}, so they alone use wider windows. "
                f"The field 'window_{fit.design.terms[term]}' gives each location's bandwidth."
            )
    if scales.approximated:
        lines.append(
            "To save time, wide bandwidths were compared with interpolated weights, so those chosen are "
            "close to the best but may not be the very best. The fit at those bandwidths is exact."
        )
    if variances.columns < len(fit.influence):
        lines.append(
            "To save time, standard errors, influence and effective parameters were estimated from "
            f"{variances.columns:,} probe vectors. The standard errors are typically right to "
            f"{max(variances.error, 0.001):.1%}, and the coefficients are exact."
        )
    return lines + _search_warnings(fit.design, scales.searches)


def bandwidth_intervals(scales: Scales, loss: Loss, hoods: Neighbourhoods) -> np.ndarray:
    """(p, 2), and NaN for the terms that were not searched."""
    limits = np.full((len(scales.bandwidths), 2), np.nan)
    for term, (found, width) in enumerate(zip(scales.searches, scales.bandwidths)):
        if found is not None:
            values = loss.on_deviance_scale(found.values)
            limits[term] = bandwidth_interval(found.bandwidths, values, width, hoods.adaptive)
    return limits


def mgwr(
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
    global_terms: Sequence[str] | None = None,
    sparse: SparseRule = "global",
    bandwidths: Sequence[Any] | Mapping[str, Any] | None = None,
    units: Scale | ArrayLike | None = "original",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    criterion: CriterionName = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: ModelCorrection = "byrne",
    tolerance: float = 1e-7,
    max_iterations: int = 200,
    route: Route | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> MGWRResult:
    """Let each relationship vary at its own scale.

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
    global_terms
        Names of the predictors whose effect is one number for the whole map.
    sparse
        With global, a predictor too sparse for the windows is held global, and the few locations that
        still fail are rescued. With local nothing is, so one such location rules out a bandwidth.
    bandwidths
        Pins some or all bandwidths, as a list (intercept first, None to search) or by name. "global"
        makes a coefficient constant.
    units
        Either "original" or "standardised", which gives coefficients in standard deviations. Or (n,) labels
        of the places or people that are measured repeatedly, of which each then gets a level of its own.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    criterion
        What the search minimises.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    alpha
        The significance level, before any correction.
    correction
        How each term's n tests allow for being many.
    tolerance
        Backfitting stops when the coefficients change by less than this share.
    max_iterations
        The most sweeps of backfitting.
    route
        An earlier result's, for the same data and options. It repeats that fit exactly, without searching.
    seed
        For the robust tests. The same seed gives the same result.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    MGWRResult
        `coefficients` and their tests are (n, p), intercept first, and `bandwidths` is (p,).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=300)
    >>> fit = gw.mgwr(data.coords, data.X, data.y, bandwidths={"x4": "global"})
    >>> bool(fit.bandwidths[1] < fit.bandwidths[2] < fit.bandwidths[4])
    True
    """
    runner = Runner.create(threads, executor, progress)
    criterion = checks.choice(criterion, CRITERIA, "criterion")
    scale, labels = (units, None) if isinstance(units, str) else ("original", units)
    scale = checks.choice(scale.replace("z", "s"), get_args(Scale), "units")
    rule, alpha = checks.choice(correction, FROM_P_VALUES, "correction"), checks.level(alpha)
    most_sweeps = checks.whole_number(max_iterations, "The most iterations", 1)
    window = Window(kernel, adaptive, None, min_bandwidth, max_bandwidth, geographic, sparse)
    ties, seed = [y, X, sample_weight, offset, trials], checks.whole_number(seed, "The seed", 0)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=ties, units=labels)
    problem = problem.weighted(sample_weight)
    response = suited_response(problem, family, y, response_name, offset, event, trials)
    response.family.check_weights(problem.design.sample_weight)
    if response.event is not None:
        runner.progress.say(str(response.event))
    within, pinned = Within.of(problem, response), _pinned(bandwidths, problem.design, problem.hoods)
    pinned, overruled = _held_global(pinned, problem.design, global_terms)
    inner = within.problem(problem, whole_units=False) if within else problem
    if within and pinned[0] is None:  # the units' levels leave the intercept nothing to follow
        pinned[0] = GLOBAL
    fit = fit_multiscale(
        inner.part(0, 0.98),
        within.inner_response if within else response,
        pinned,
        criterion,
        unitless=scale == "standardised",
        tolerance=tolerance,
        most_sweeps=most_sweeps,
        route=route,
    )
    estimates, whole = estimates_of(fit, within, runner.part(0.98, 1), local_intercept=False)
    scales, term_enp = fit.scales, fit.variances.term_enp
    t_values = estimates.coefficients / estimates.standard_errors
    p_values = two_sided_p(t_values, estimates.degrees_of_freedom)
    critical = np.array(
        [JointTests(p, alpha, parameters).critical_p(rule) for p, parameters in zip(p_values.T, term_enp)]
    )
    status, searched = status_of(fit, estimates), next(filter(None, scales.searches), None)
    warnings = (
        *about_repeats(problem, response, within),
        *overruled,
        *advice.overfitting(
            advice.criterion_of(searched), estimates.trace_s - inner.design.levels, problem.count
        ),
        *advice.about_response(response, estimates.sigma2),
        *advice.about_weights(fit.counted_weights, estimates.std_residuals),
        *fit.adjustments.warnings(),
        *_fit_warnings(fit, most_sweeps, runner.quiet()),
        *status_warnings(status),
        *advice.about_table(problem.space, inner.design, response, whole),
    )
    start = fit.start_measures(runner.quiet())
    return MGWRResult(
        **vars(estimates),
        status=status,
        warnings=warnings,
        family=response.family.name,
        terms=problem.design.terms,
        response_name=response.name,
        t_values=t_values,
        p_values=p_values,
        significant=signed_significance(t_values, p_values, critical),
        global_fit=whole,
        alpha=alpha,
        correction=rule,
        neighbourhoods=problem.hoods,
        bandwidths=np.array(scales.bandwidths, dtype=float),
        bandwidth_intervals=bandwidth_intervals(scales, fit.scoring.loss(fit.working), fit.hoods),
        searches=scales.searches,
        term_enp=term_enp,
        adjusted_alphas=critical,
        units=scale,
        within=within,
        converged=fit.solution.converged and fit.variances.converged and scales.settled,
        rounds=scales.rounds,
        gwr_fit=within.measures(start) if within else start,
        gwr_bandwidth=fit.start.bandwidth,
        response=fit.as_fitted(response),
        seed=seed,
        local_fit=fit,
    )
