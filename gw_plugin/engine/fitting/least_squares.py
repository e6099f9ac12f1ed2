"""Locally weighted least squares: the criterion for the search, and the fit at one bandwidth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.design import Design, locate, make_design
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.space import Space
from ..linalg.moments import packed_products, robust_centre_and_scale, unpack
from ..linalg.solve import NONE_FAILED, apply, cholesky, diagonal, dot, invert, sandwich
from ..runtime.parallel import Runner
from ..search.objective import CRITERIA, Objective
from ..search.search import Request, Search, choose_bandwidth
from .conditioning import condition_numbers

# With 1 - S_ii below this, a row decides its own fit and has no leave-one-out prediction.
OWN_FIT = 1e-8
# Residuals this small, relative to the response's spread, are rounding: the fit is perfect.
PERFECT = 1e-9


@dataclass(frozen=True, eq=False)
class LinearData:
    """A design and a response, the latter scaled as `(y - centre) / scale`."""

    design: Design
    response: np.ndarray
    centre: float
    scale: float

    @classmethod
    def create(cls, design: Design, y: Any, name: str) -> LinearData:
        response = checks.vector(y, name, len(design.scaled))
        checks.require_variation(response, name)
        (centre,), (scale,) = robust_centre_and_scale(response[:, None])
        return cls(design, (response - centre) / scale, centre, scale)

    @property
    def y(self) -> np.ndarray:
        return self.response * self.scale + self.centre

    def products(self) -> np.ndarray:
        return packed_products(np.column_stack([self.design.scaled, self.response]))

    def raw_coefficients(self, scaled: np.ndarray) -> np.ndarray:
        """From (…, p) coefficients of the scaled problem."""
        raw = np.einsum("ij,...j->...i", self.design.to_raw * self.scale, scaled)
        raw[..., 0] += self.centre
        return raw


def linear_problem(
    coords: Any,
    X: Any,
    y: Any,
    names: Any,
    response_name: str | None,
    categorical: Any,
    geographic: bool,
    *,
    full_rank: bool = True,
) -> tuple[Space, LinearData, str]:
    """A caller's arrays, checked: the places, the data and the response's name."""
    space, name = locate(coords, geographic, y), checks.name_of(y, response_name, "y")
    design = make_design(space, X, names, categorical, full_rank=full_rank)
    return space, LinearData.create(design, y, name), name


def gaussian_criterion(name: str, count: int, rss: Any, trace: Any) -> Any:
    """AICc, AIC or BIC, counting σ² as a parameter; infinite once the fit has used up the rows."""
    spare = count - 2 - np.asarray(trace)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviance = count * np.log(2 * np.pi * np.asarray(rss) / count) + count
        per_parameter = {"aicc": 2 * count / spare, "aic": 2.0, "bic": math.log(count)}[name]
        return np.where(spare > 0, deviance + per_parameter * (trace + 1), np.inf)


def leave_one_out(residuals: np.ndarray, influence: np.ndarray) -> np.ndarray:
    return residuals / np.where(1 - influence > OWN_FIT, 1 - influence, np.nan)


def error_terms(residuals: np.ndarray, influence: np.ndarray, cross_validate: bool) -> np.ndarray:
    """The search's sums for a linear smoother: squared errors, and the hat diagonal."""
    errors = leave_one_out(residuals, influence) if cross_validate else residuals
    return np.stack([errors * errors, influence])


def squared_error_objective(criterion: str, count: int, scale: float, **rest: Any) -> Objective:
    """For terms made by `error_terms` on a response that was divided by `scale`."""

    def combine(sums: np.ndarray) -> np.ndarray:
        squares = np.maximum(sums[0], count * PERFECT**2) * scale**2
        if criterion == "cv":
            return count * np.log(squares / count)
        return gaussian_criterion(criterion, count, squares, sums[1])

    if criterion == "cv":
        rest["shown"] = lambda values: np.exp(values / count)
    return Objective(name=CRITERIA[criterion], combine=combine, **rest)


def half_solved(moments: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The factor of X'WX, with X'Wy and the location's own x as two more rows.

    Their products give the fitted value and the hat diagonal without a full solve.
    """
    system = np.empty((len(moments) + 1, len(own), *moments.shape[2:]))
    system[:-1] = moments[:, :-1]
    system[-1] = own
    return cholesky(system)[0]


def _search_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LinearData,
    products: np.ndarray,
    cross_validate: bool,
) -> np.ndarray:
    moments = unpack(hoods.sums(chunk, bandwidths, products)[0][0])
    factor = half_solved(moments, data.design.scaled[chunk].T[:, None])
    residuals = data.response[chunk] - dot(factor[-2], factor[-1])
    return error_terms(residuals, dot(factor[-1], factor[-1]), cross_validate)


def _failures(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    gram = unpack(hoods.sums(chunk, [bandwidth], products)[0][0, :, 0])
    own = design.scaled[chunk].T
    return {"failed": cholesky(gram)[1], "failed_without": cholesky(gram - own[:, None] * own)[1]}


def explain_singular(design: Design, hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> str:
    """Which term stops this bandwidth, and where."""
    found = hoods.collect(runner, _failures, bandwidth, design, packed_products(design.scaled))
    for failed, when in ((found["failed"], ""), (found["failed_without"], " once its own row is left out")):
        rows = hoods.order[failed[hoods.order] != NONE_FAILED]
        if rows.size:
            term = int(np.bincount(failed[rows]).argmax())
            example = hoods.space.describe(rows[failed[rows] == term][0])
            return f"{design.why_singular(term)} at {rows.size:,} location(s), such as {example}{when}"
    return "the local fits use up all the rows' degrees of freedom"


def linear_objective(data: LinearData, products: np.ndarray, criterion: str) -> Objective:
    size = data.design.size
    return squared_error_objective(
        criterion,
        len(data.response),
        data.scale,
        terms=_search_terms,
        data=(data, products, criterion == "cv"),
        explain=partial(explain_singular, data.design),
        fewest=size + 1,
        pair_cost=products.shape[1] / 12,
        location_cost=size**3 / 3 + 6 * size**2,
    )


def local_systems(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    """Each location's scaled coefficients, and their covariance for noise of variance 1."""
    sums, radius2 = hoods.sums(chunk, [bandwidth], products, powers=(1, 2))
    moments, squared = unpack(sums[0, :, 0]), unpack(sums[1, :, 0])
    gram = moments[:-1, :-1]
    inverse, failed = invert(gram)
    return {
        "moments": moments,
        "inverse": inverse,
        "failed": failed,
        "radius2": radius2[0],
        "beta": apply(inverse, moments[-1, :-1]),
        "covariance": sandwich(inverse, squared[:-1, :-1]),
    }


def raw_variances(design: Design, covariance: np.ndarray) -> np.ndarray:
    """(p, …) variances in the user's units, from the scaled coefficients' covariance."""
    variances = diagonal(covariance) / design.scale[:, None] ** 2
    shift = design.to_raw[0][:, None]
    variances[0] = dot(shift, apply(covariance, shift))
    return np.maximum(variances, 0.0)


def _fit_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    local = local_systems(chunk, hoods, bandwidth, design, products)
    own = design.scaled[chunk].T
    return {
        "beta": local["beta"],
        "failed": local["failed"],
        "radius2": local["radius2"],
        "variance": raw_variances(design, local["covariance"]),
        "influence": dot(own, apply(local["inverse"], own)),
        "hat_norm2": dot(own, apply(local["covariance"], own)),
        "condition": condition_numbers(design, local["moments"][:-1, :-1], local["inverse"]),
    }


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A GWR fit in the user's units. Rows that `fitted` leaves out are NaN, and count in no sum."""

    data: LinearData
    hoods: Neighbourhoods
    bandwidth: float
    failed: np.ndarray
    radius2: np.ndarray
    scaled_coefficients: np.ndarray
    unit_variances: np.ndarray
    residuals: np.ndarray
    influence: np.ndarray
    condition_numbers: np.ndarray
    trace_s: float
    trace_sts: float

    @property
    def fitted(self) -> np.ndarray:
        return self.failed == NONE_FAILED

    @property
    def coefficients(self) -> np.ndarray:
        return self.data.raw_coefficients(self.scaled_coefficients)

    @property
    def enp(self) -> float:
        return 2 * self.trace_s - self.trace_sts

    @property
    def degrees_of_freedom(self) -> float:
        return int(self.fitted.sum()) - self.enp

    @property
    def rss(self) -> float:
        return float(np.nansum(self.residuals**2))

    @property
    def sigma2(self) -> float:
        return self.rss / self.degrees_of_freedom

    @property
    def is_perfect(self) -> bool:
        return self.rss <= len(self.failed) * (PERFECT * self.data.scale) ** 2


def fit_linear(
    hoods: Neighbourhoods, data: LinearData, products: np.ndarray, bandwidth: float, runner: Runner
) -> LinearFit:
    design = data.design
    local = hoods.collect(runner, _fit_chunk, bandwidth, design, products)
    residuals = (data.response - np.einsum("np,np->n", design.scaled, local["beta"])) * data.scale
    fit = LinearFit(
        data,
        hoods,
        bandwidth,
        local["failed"],
        local["radius2"],
        local["beta"],
        local["variance"],
        residuals,
        local["influence"],
        local["condition"],
        float(np.nansum(local["influence"])),
        float(np.nansum(local["hat_norm2"])),
    )
    if fit.degrees_of_freedom < 1e-3:
        reason = explain_singular(design, hoods, bandwidth, runner.quiet())
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow to fit the model: {reason}. "
            "Widen it, or leave it empty to search."
        )
    return fit


def search_and_fit(
    hoods: Neighbourhoods, data: LinearData, request: Request, criterion: str, runner: Runner
) -> tuple[LinearFit, Search | None]:
    products = data.products()
    share = 0.8 if request.bandwidth is None else 0.0
    bandwidth, search = choose_bandwidth(
        hoods, request, linear_objective(data, products, criterion), runner.part(0, share)
    )
    return fit_linear(hoods, data, products, bandwidth, runner.part(share, 1).timed()), search
