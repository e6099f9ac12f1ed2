"""Locally weighted least squares at one bandwidth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..base.options import CriterionName
from ..data.design import Design
from ..data.problem import Problem
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.moments import unpack
from ..linalg.solve import apply, dot, invert, sandwich
from ..runtime.parallel import Runner
from ..search.criteria import OWN_FIT, PERFECT
from ..search.search import choose_bandwidth
from .conditioning import condition_numbers
from .linear_data import LinearData
from .linear_objective import explain_singular, linear_objective
from .local_fit import Evaluation, LocalFit, target_chunk
from .measures import Estimates, GlobalEstimates, Measures, fitted_sums, gaussian_measures, standardised

PERFECT_FIT = (
    "The fit is perfect: the predictors give the response exactly, so there are no standard errors "
    "or tests. Check whether one of them was computed from the response."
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


def _fit_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    local = local_systems(chunk, hoods, bandwidth, design, products)
    own = design.weighted[chunk].T
    return {
        "beta": local["beta"],
        "failed": local["failed"],
        "radius2": local["radius2"],
        "variance": design.raw_variances(local["covariance"]),
        "influence": dot(own, apply(local["inverse"], own)),
        "hat_norm2": dot(own, apply(local["covariance"], own)),
        "condition": condition_numbers(design, local["moments"][:-1, :-1], local["inverse"]),
    }


@dataclass(frozen=True, eq=False)
class LinearFit(LocalFit):
    """A GWR fit. `residuals` and `unit_variances`, those for noise of variance 1, are in the user's units."""

    data: LinearData
    scaled_coefficients: np.ndarray
    unit_variances: np.ndarray
    residuals: np.ndarray
    trace_s: float
    trace_sts: float

    @property
    def linear(self) -> LinearFit:
        return self

    @property
    def design(self) -> Design:
        return self.data.design

    @property
    def status(self) -> np.ndarray:
        return self.design.status(self.failed)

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
        return float(np.nansum(self.design.sample_weight * self.residuals**2))

    @property
    def sigma2(self) -> float:
        return self.rss / self.degrees_of_freedom

    @property
    def noise_variance(self) -> float:
        return self.sigma2

    @property
    def is_perfect(self) -> bool:
        return self.rss <= len(self.failed) * (PERFECT * self.data.scale) ** 2

    @property
    def warnings(self) -> list[str]:
        lines = [PERFECT_FIT] if self.is_perfect else []
        alone = int(np.sum(1 - self.influence <= OWN_FIT))
        if alone:
            lines.append(
                f"{alone:,} row(s) decide their own fit entirely, so they have no "
                "standardised residual and are left out of the RMSPE."
            )
        return lines

    def measures(self) -> Measures:
        measures = gaussian_measures(
            self.data.y, self.residuals, self.influence, self.enp, self.design.sample_weight
        )
        return replace(measures, aic=np.nan, aicc=np.nan, bic=np.nan) if self.is_perfect else measures

    def estimates(self, runner: Runner) -> Estimates:
        data, variance = self.data, np.nan if self.is_perfect else self.sigma2
        return Estimates(
            **vars(self.measures()),
            y=data.y,
            coefficients=self.coefficients,
            standard_errors=np.sqrt(self.unit_variances * variance),
            predicted=data.y - self.residuals,
            residuals=self.residuals,
            std_residuals=standardised(self.residuals * self.design.root_weight, self.influence, variance),
            local_r2=self.local_r2(self.residuals / data.scale, runner),
            influence=self.influence,
            condition_numbers=self.condition_numbers,
            degrees_of_freedom=self.degrees_of_freedom,
        )

    def local_r2(self, residuals: np.ndarray, runner: Runner) -> np.ndarray:
        """In this fit's neighbourhoods, for any residuals of the scaled response."""
        response, own = self.data.response, self.design.sample_weight
        columns = [own, own * response, own * response**2, own * residuals**2]
        weight, total, squares, unexplained = fitted_sums(self.pinned, self.bandwidth, columns, runner)
        spread = squares - total**2 / weight
        return 1 - unexplained / np.where(spread > 1e-12 * squares, spread, np.nan)

    def global_estimates(self) -> GlobalEstimates:
        return self.data.ordinary_least_squares()

    @cached_property
    def _products(self) -> np.ndarray:
        return self.data.products()

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        data = self.data
        local = targets.collect(
            runner, target_chunk, self.bandwidth, x, local_systems, self.design, self._products
        )
        return Evaluation(
            data.raw_coefficients(local["beta"]),
            self.design.status(local["failed"]),
            local["eta"] * data.scale + data.centre,
            local["variance"] * self.sigma2,
        )


def fit_least_squares(problem: Problem, data: LinearData, criterion: CriterionName) -> LinearFit:
    """At the problem's bandwidth, or at the best one."""
    hoods, design, products = problem.hoods, data.design, data.products()
    share = 0.8 if problem.request.bandwidth is None else 0.0
    bandwidth, search = choose_bandwidth(problem.part(0, share), linear_objective(data, products, criterion))
    local = hoods.collect(problem.runner.part(share, 1).timed(), _fit_chunk, bandwidth, design, products)
    fit = LinearFit(
        hoods=hoods,
        bandwidth=bandwidth,
        search=search,
        failed=local["failed"],
        radius2=local["radius2"],
        influence=local["influence"],
        condition_numbers=local["condition"],
        data=data,
        scaled_coefficients=local["beta"],
        unit_variances=local["variance"],
        residuals=(data.response - np.einsum("np,np->n", design.scaled, local["beta"])) * data.scale,
        trace_s=float(np.nansum(local["influence"])),
        trace_sts=float(np.nansum(local["hat_norm2"])),
    )
    if fit.degrees_of_freedom < 1e-3:
        reason = explain_singular(design, hoods, bandwidth, problem.runner.quiet())
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow to fit the model: {reason}. "
            "Widen it, or leave it empty to search."
        )
    return fit
