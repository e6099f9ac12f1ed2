"""Multiscale GWR: one bandwidth for each coefficient."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import InputError
from ..base.options import CriterionName, KernelName, ModelCorrection
from ..base.status import all_ok
from ..data.design import Design
from ..data.problem import Problem, Window
from ..families.gaussian import Gaussian
from ..fitting.backfit import GLOBAL
from ..fitting.least_squares import LinearFit, fit_least_squares
from ..fitting.linear_data import LinearData
from ..fitting.measures import Measures, gaussian_measures, standardised
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.corrections import FROM_P_VALUES, JointTests, signed_significance
from ..inference.tails import two_sided_p
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.criteria import CRITERIA
from ..search.search import Search, whole_map
from .mgwr_inference import operators
from .mgwr_scales import FEWEST, find_scales
from .regression import GlobalFit, Regression

Units = Literal["original", "standardised"]


@dataclass(frozen=True, eq=False, repr=False)
class MGWRResult(Regression):
    """Arrays of length p hold one value for each term; a global term's bandwidth is infinite.

    Local R² and the condition numbers use the neighbourhoods of `gwr_fit`, the GWR that started the fit.
    It has its best bandwidth, or the middle one of those pinned if all are.
    With standardised units, everything is in standard deviations except `predicted` and
    `residuals`, and AICc and its kin are those of the standardised response.
    """

    neighbourhoods: Neighbourhoods
    bandwidths: np.ndarray
    searches: tuple[Search | None, ...]
    term_enp: np.ndarray
    adjusted_alphas: np.ndarray
    units: str
    converged: bool
    rounds: int
    gwr_fit: Measures
    gwr_bandwidth: float

    def describe_bandwidth(self, term: int) -> str:
        return (
            "global"
            if self.bandwidths[term] == GLOBAL
            else self.neighbourhoods.describe(self.bandwidths[term])
        )

    def summary_lines(self) -> list[str]:
        scales = "; ".join(f"{name}: {self.describe_bandwidth(term)}" for term, name in enumerate(self.terms))
        return [
            f"Multiscale GWR of {self.response_name}, in {self.units} units. {scales}",
            *self.comparison_lines(),
        ]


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


def _standardise(data: LinearData) -> LinearData:
    """To mean 0 and variance 1. Unlike GWR's, this model's results depend on the centring."""
    design, y = data.design, data.response
    centre, scale = design.scaled.mean(axis=0), design.scaled.std(axis=0)
    centre[0], scale[0] = 0.0, 1.0
    design = replace(
        design,
        scaled=(design.scaled - centre) / scale,
        centre=design.centre + centre * design.scale,
        scale=design.scale * scale,
    )
    return replace(
        data,
        design=design,
        response=(y - y.mean()) / y.std(),
        centre=data.centre + y.mean() * data.scale,
        scale=data.scale * y.std(),
    )


def _starting_fit(
    problem: Problem, data: LinearData, pinned: list[float | None], criterion: CriterionName
) -> LinearFit:
    """GWR at its best bandwidth; or, if there is nothing to search for, at the middle one of those pinned."""
    if None not in pinned:
        widest = whole_map(problem.hoods)
        middle = statistics.median_high(min(width, widest) for width in pinned if width is not None)
        for bandwidth in (middle, widest):
            with suppress(InputError):
                fit = fit_least_squares(problem.at(bandwidth), data, criterion)
                if (fit.fitted | problem.space.remote).all():
                    return fit
    return fit_least_squares(problem.at(None), data, criterion)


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


def mgwr(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    bandwidths: Sequence[Any] | Mapping[str, Any] | None = None,
    units: Units = "original",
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
        The response.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    bandwidths
        Pins some or all bandwidths, as a list (intercept first, None to search) or by name. "global"
        makes a coefficient constant.
    units
        Standardised coefficients are in standard deviations.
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
    criterion, units = (
        checks.choice(criterion, CRITERIA, "criterion"),
        checks.choice(units.replace("z", "s"), get_args(Units), "units"),
    )
    rule, alpha = checks.choice(correction, FROM_P_VALUES, "correction"), checks.level(alpha)
    most_sweeps = checks.whole_number(max_iterations, "The most iterations", 1)
    window = Window(kernel, adaptive, None, min_bandwidth, max_bandwidth, geographic)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[y])
    data = original = _standardise(LinearData.read(problem.design, y, response_name))
    design, hoods, count = original.design, problem.hoods, problem.count
    pinned = _pinned(bandwidths, design, hoods)
    if units == "standardised":
        unitless = replace(design, centre=np.zeros(design.size), scale=np.ones(design.size))
        data = replace(original, design=unitless, centre=0.0, scale=1.0)

    start = _starting_fit(problem.part(0, 0.1), data, pinned, criterion)
    if start.is_perfect:
        raise InputError(
            "The fit is perfect, so no scale is better than another. "
            "Leave out the predictor that was computed from the response."
        )
    scales = find_scales(
        replace(problem.part(0.1, 0.55), design=design),
        data.response,
        np.nan_to_num(start.scaled_coefficients),
        pinned,
        criterion,
        tolerance,
        most_sweeps,
    )
    runner.progress.say("Computing standard errors.")
    linear = operators(
        problem.space, scales.smoothers, data.design.to_raw[0], most_sweeps, runner.part(0.55, 0.98)
    )
    unexplained = data.response - np.einsum("np,np->n", design.scaled, scales.beta)
    influence = linear.term_influence.sum(axis=1)
    enp = float(2 * influence.sum() - linear.trace_sts)
    if not (np.isfinite(unexplained).all() and count - enp > 1e-3):
        raise InputError(
            "The bandwidths are too narrow: the terms together use up all the "
            "rows. Pin wider ones, or set a smallest bandwidth."
        )
    measures = gaussian_measures(data.y, unexplained * data.scale, influence, enp, design.sample_weight)
    variances = linear.unit_variances[:, :-1] / data.design.scale**2
    variances[:, 0] = linear.unit_variances[:, -1]
    coefficients, errors = data.raw_coefficients(scales.beta), np.sqrt(variances * measures.sigma2)
    p_values = two_sided_p(coefficients / errors, count - enp)
    term_enp = linear.term_influence.sum(axis=0)
    critical = np.array(
        [JointTests(p, alpha, parameters).critical_p(rule) for p, parameters in zip(p_values.T, term_enp)]
    )

    converged = scales.converged and linear.converged
    warnings = []
    if not converged:
        warnings.append(
            f"Backfitting did not converge in {most_sweeps} iterations, so "
            "the coefficients and their errors are "
            "unreliable. Allow more iterations, or leave out one of any strongly correlated predictors."
        )
    if not scales.settled:
        warnings.append(
            f"The bandwidths had not converged after {scales.rounds} rounds "
            "of searching; the last ones were used."
        )
    if linear.columns < count:
        warnings.append(
            "To save time, standard errors and effective parameters were "
            f"estimated from {linear.columns:,} probe vectors, "
            f"with a typical error under {(2 * linear.columns) ** -0.5:.1%}. The coefficients are exact."
        )
    warnings += _search_warnings(design, scales.searches)
    return MGWRResult(
        **vars(measures),
        status=all_ok(count),
        warnings=tuple(warnings),
        family=Gaussian.name,
        terms=design.terms,
        response_name=data.name,
        y=original.y,
        coefficients=coefficients,
        standard_errors=errors,
        t_values=coefficients / errors,
        p_values=p_values,
        significant=signed_significance(coefficients, p_values, critical),
        predicted=original.y - unexplained * original.scale,
        residuals=unexplained * original.scale,
        std_residuals=standardised(unexplained * data.scale, influence, measures.sigma2),
        influence=influence,
        local_r2=start.local_r2(unexplained, runner.part(0.98, 1)),
        condition_numbers=start.condition_numbers,
        degrees_of_freedom=count - enp,
        global_fit=GlobalFit.tested(data.ordinary_least_squares()),
        alpha=alpha,
        correction=rule,
        neighbourhoods=hoods,
        bandwidths=np.array([smoother.bandwidth for smoother in scales.smoothers], dtype=float),
        searches=tuple(scales.searches),
        term_enp=term_enp,
        adjusted_alphas=critical,
        units=units,
        converged=converged and scales.settled,
        rounds=scales.rounds,
        gwr_fit=start.measures(),
        gwr_bandwidth=start.bandwidth,
    )
