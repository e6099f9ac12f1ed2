"""Multiscale GWR: one bandwidth for each coefficient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.design import Design
from ..fitting.backfit import GLOBAL
from ..fitting.least_squares import LinearData, linear_problem, search_and_fit
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.corrections import FROM_P_VALUES, Family, signed_significance
from ..inference.tails import two_sided_p
from ..results import all_ok
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.objective import CRITERIA
from ..search.search import Request, Search
from .mgwr_inference import operators
from .mgwr_scales import FEWEST, find_scales
from .regression import (
    Measures,
    Regression,
    gaussian_local_r2,
    gaussian_measures,
    ordinary_least_squares,
    standardised,
)

UNITS = ("original", "standardised")


@dataclass(frozen=True, eq=False, repr=False)
class MGWRResult(Regression):
    """Arrays of length p hold one value for each term; a global term's bandwidth is infinite.

    Local R² and the condition numbers use the neighbourhoods of the GWR that started the fit.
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
        for name in bandwidths.keys() - members.keys():
            raise InputError(
                f"A bandwidth is pinned for '{name}', which is not a term. "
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
    return LinearData(
        design, (y - y.mean()) / y.std(), data.centre + y.mean() * data.scale, data.scale * y.std()
    )


def mgwr(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    bandwidths: Sequence[Any] | Mapping[str, Any] | None = None,
    units: str = "original",
    kernel: str = "bisquare",
    adaptive: bool = True,
    criterion: str = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: str = "byrne",
    tolerance: float = 1e-7,
    max_iterations: int = 200,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> MGWRResult:
    """Let each relationship vary at its own scale.

    `bandwidths` pins some or all of them, as a list (intercept first, None to search) or by
    name; "global" makes a coefficient constant. `units` is "original" or "standardised". Each
    term's n tests are corrected together. Other options are those of `gwr`.

    >>> from .simulate import simulate
    >>> data = simulate(count=300)
    >>> fit = mgwr(data.coords, data.X, data.y, bandwidths={"x4": "global"})
    >>> bool(fit.bandwidths[1] < fit.bandwidths[2] < fit.bandwidths[4])
    True
    """
    runner = Runner.create(threads, executor, progress)
    criterion, units = (
        checks.choice(criterion, CRITERIA, "criterion"),
        checks.choice(units.replace("z", "s"), UNITS, "units"),
    )
    correction, alpha = checks.choice(correction, FROM_P_VALUES, "correction"), checks.level(alpha)
    most_sweeps = checks.whole_number(max_iterations, "The most iterations", 1)
    space, data, response_name = linear_problem(coords, X, y, names, response_name, categorical, geographic)
    original = _standardise(data)
    design, count = original.design, len(space)
    hoods, request = Neighbourhoods(space, kernel, adaptive), Request(None, min_bandwidth, max_bandwidth)
    pinned = _pinned(bandwidths, design, hoods)
    data = original
    if units == "standardised":
        data = LinearData(
            replace(design, centre=np.zeros(design.size), scale=np.ones(design.size)),
            original.response,
            0.0,
            1.0,
        )

    start, _ = search_and_fit(hoods, data, Request(), criterion, runner.part(0, 0.1))
    if start.is_perfect:
        raise InputError(
            "The fit is perfect, so no scale is better than another. "
            "Leave out the predictor that was computed from the response."
        )
    scales = find_scales(
        hoods,
        design,
        data.response,
        np.nan_to_num(start.scaled_coefficients),
        pinned,
        request,
        criterion,
        tolerance,
        most_sweeps,
        runner.part(0.1, 0.55),
    )
    runner.progress.say("Computing standard errors.")
    linear = operators(space, scales.smoothers, data.design.to_raw[0], most_sweeps, runner.part(0.55, 0.98))
    unexplained = data.response - np.einsum("np,np->n", design.scaled, scales.beta)
    influence = linear.term_influence.sum(axis=1)
    enp = float(2 * influence.sum() - linear.trace_sts)
    if not (np.isfinite(unexplained).all() and count - enp > 1e-3):
        raise InputError(
            "The bandwidths are too narrow: the terms together use up all the "
            "rows. Pin wider ones, or set a smallest bandwidth."
        )
    measures = gaussian_measures(data.y, unexplained * data.scale, influence, enp)
    variances = linear.unit_variances[:, :-1] / data.design.scale**2
    variances[:, 0] = linear.unit_variances[:, -1]
    coefficients, errors = data.raw_coefficients(scales.beta), np.sqrt(variances * measures.sigma2)
    p_values = two_sided_p(coefficients / errors, count - enp)
    term_enp = linear.term_influence.sum(axis=0)
    critical = np.array(
        [Family(p, alpha, parameters).critical_p(correction) for p, parameters in zip(p_values.T, term_enp)]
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
    if any(found and found.sampled.all() for found in scales.searches):
        warnings.append("To save time, wide bandwidths were compared on a sample of the locations.")
    return MGWRResult(
        **vars(measures),
        status=all_ok(count),
        warnings=tuple(warnings),
        family="gaussian",
        terms=design.terms,
        response_name=response_name,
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
        local_r2=gaussian_local_r2(
            hoods.with_radii(start.radius2), start.bandwidth, data.response, unexplained, runner.part(0.98, 1)
        ),
        condition_numbers=start.condition_numbers,
        global_fit=ordinary_least_squares(data),
        alpha=alpha,
        correction=correction,
        neighbourhoods=hoods,
        bandwidths=np.array([smoother.bandwidth for smoother in scales.smoothers], dtype=float),
        searches=tuple(scales.searches),
        term_enp=term_enp,
        adjusted_alphas=critical,
        units=units,
        converged=converged and scales.settled,
        rounds=scales.rounds,
        gwr_fit=gaussian_measures(data.y, start.residuals, start.influence, start.enp),
        gwr_bandwidth=start.bandwidth,
    )
