"""Locally weighted least squares at one bandwidth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.design import Design
from ...families.family import Response
from ...geometry.accuracy import FAR_FIELD
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import quickest, weighted_sums
from ...geometry.sums.far_field import by_far_field
from ...linalg.moments import unpack
from ...linalg.solve import apply, diagonal, dot, invert
from ...runtime.parallel import Runner
from ...search.criteria import OWN_FIT, PERFECT
from ..adjustments import Adjustments
from ..conditioning import condition_numbers, inflation_factors
from ..local_fit import Evaluation, LocalFit, target_chunk
from ..local_systems import LocalSystems
from ..measures import (
    Estimates,
    GlobalEstimates,
    Measures,
    fitted_sums,
    gaussian_measures,
    share_explained,
    standardised,
)
from ..plan import Plan
from .linear_data import LinearData

# Where solving would magnify an error in the sums more than this, they are taken in full precision.
_MOST_MAGNIFIED = 100
PERFECT_FIT = (
    "The fit is perfect: the predictors give the response exactly, so there are no standard errors "
    "or tests. Check whether one of them was computed from the response."
)


def local_estimates(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    """Each location's scaled coefficients, and their covariance for noise of variance 1."""
    quick = hoods.allowing(FAR_FIELD)
    if quickest(chunk, quick, np.array([bandwidth])) is by_far_field:
        local = _estimates(chunk, quick, bandwidth, design, products)
        if (diagonal(local["inverse"]) * np.maximum(local["moments"][0, 0], 1) < _MOST_MAGNIFIED).all():
            return local
    return _estimates(chunk, hoods, bandwidth, design, products)


def _estimates(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    sums, radius2 = weighted_sums(chunk, hoods, [bandwidth], products, powers=(1, 2))
    moments, squared = unpack(sums[0, :, 0]), unpack(sums[1, :, 0])
    systems = LocalSystems(design, moments[:-1, :-1])
    inverse, covariance, failed = systems.invert(squared[:-1, :-1])
    return {
        "moments": moments,
        "ridge": systems.ridge,
        "inverse": inverse,
        "failed": failed,
        "radius2": radius2[0],
        "beta": apply(inverse, moments[-1, :-1]),
        "covariance": covariance,
    }


def _fit_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    local = local_estimates(chunk, hoods, bandwidth, design, products)
    own, gram = design.weighted[chunk].T, local["moments"][:-1, :-1]
    inverse = invert(gram)[0] if local["ridge"].any() else local["inverse"]
    return {
        "beta": local["beta"],
        "failed": local["failed"],
        "radius2": local["radius2"],
        "variance": design.raw_variances(local["covariance"]),
        "influence": dot(own, apply(local["inverse"], own)),
        "hat_norm2": dot(own, apply(local["covariance"], own)),
        "ridge": local["ridge"],
        "condition": condition_numbers(design, gram, inverse),
        "inflation": inflation_factors(gram, inverse),
    }


@dataclass(frozen=True, eq=False)
class Downweighting:
    """For a fit whose weights came from its residuals: the data as given, and the variance for its tests."""

    given: LinearData
    variance: float


@dataclass(frozen=True, eq=False)
class LinearFit(LocalFit):
    """A GWR fit. `residuals` and `unit_variances`, those for noise of variance 1, are in the user's units."""

    data: LinearData
    scaled_coefficients: np.ndarray
    unit_variances: np.ndarray
    residuals: np.ndarray
    trace_s: float
    trace_sts: float
    downweighting: Downweighting | None

    @property
    def linear(self) -> LinearFit:
        """The fit of the local terms alone."""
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
        return np.count_nonzero(self.counted_weights[self.fitted]) - self.enp

    @property
    def rss(self) -> float:
        return float(np.nansum(self.design.sample_weight * self.residuals**2))

    @property
    def sigma2(self) -> float:
        return self.downweighting.variance if self.downweighting else self.rss / self.degrees_of_freedom

    @property
    def given(self) -> LinearData:
        """The data with the caller's weights."""
        return self.downweighting.given if self.downweighting else self.data

    @property
    def case_weights(self) -> np.ndarray:
        return self.given.design.sample_weight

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
            self.data.y,
            self.residuals,
            self.influence,
            self.enp,
            self.counted_weights,
            is_perfect=self.is_perfect,
        )
        return replace(measures, sigma2=self.sigma2) if self.downweighting else measures

    def estimates(self, runner: Runner) -> Estimates:
        data, variance = self.data, np.nan if self.is_perfect else self.sigma2
        return Estimates(
            **vars(self.measures()),
            y=data.y,
            coefficients=self.coefficients,
            standard_errors=np.sqrt(self.unit_variances * variance),
            predicted=data.y - self.residuals,
            residuals=self.residuals,
            std_residuals=standardised(
                self.residuals * self.given.design.root_weight, self.influence, variance
            ),
            local_r2=self.local_r2(self.residuals / data.scale, runner),
            influence=self.influence,
            condition_numbers=self.condition_numbers,
            degrees_of_freedom=self.degrees_of_freedom,
        )

    def local_r2(self, residuals: np.ndarray, runner: Runner) -> np.ndarray:
        """In this fit's neighbourhoods, for any residuals of the scaled response."""
        response, own = self.data.response, self.counted_weights
        columns = [own, own * response, own * response**2, own * residuals**2]
        weight, total, squares, unexplained = fitted_sums(self.pinned, self.bandwidth, columns, runner)
        spread = squares - total**2 / weight
        return share_explained(unexplained, np.where(spread > 1e-12 * squares, spread, np.nan), weight)

    def global_estimates(self) -> GlobalEstimates:
        gross = self.adjustments.gross
        return (self.given if gross is None else self.given.reweighted(~gross)).ordinary_least_squares()

    def without_gross_errors(self, response: Response) -> Response:
        gross = self.adjustments.gross
        if gross is None or not gross.any():
            return response
        # Left at their fitted values, these rows would make the errors look smaller than they are.
        usual = np.sign(self.residuals) * np.sqrt(self.sigma2 / self.case_weights)
        values, sizes = response.y
        mended = np.where(gross, values - np.nan_to_num(self.residuals - usual), values)
        return replace(response, y=np.array([mended, sizes]))

    @cached_property
    def _products(self) -> np.ndarray:
        return self.data.products()

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        data = self.data
        local = targets.collect(
            runner, target_chunk, self.bandwidth, x, local_estimates, self.design, self._products
        )
        return Evaluation(
            data.raw_coefficients(local["beta"]),
            self.design.status(local["failed"]),
            local["eta"] * data.scale + data.centre,
            local["variance"] * self.sigma2,
        )


def fit_plainly(plan: Plan, data: LinearData, runner: Runner) -> LinearFit:
    """With every term of this design local."""
    design = data.design
    local = plan.pinned.collect(runner, _fit_chunk, plan.bandwidth, design, data.products())
    return LinearFit(
        hoods=plan.hoods,
        bandwidth=plan.bandwidth,
        search=plan.search,
        failed=local["failed"],
        radius2=local["radius2"],
        influence=local["influence"],
        condition_numbers=local["condition"],
        inflation=local["inflation"],
        adjustments=Adjustments(ridge=local["ridge"] if np.isfinite(design.condition_limit) else None),
        data=data,
        scaled_coefficients=local["beta"],
        unit_variances=local["variance"],
        residuals=(data.response - np.einsum("np,np->n", design.scaled, local["beta"])) * data.scale,
        trace_s=float(np.nansum(local["influence"])),
        trace_sts=float(np.nansum(local["hat_norm2"])),
        downweighting=None,
    )
