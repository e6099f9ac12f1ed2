"""Geographically weighted regression: Gaussian, Poisson and logistic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.design import locate, make_design
from ..data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED, Replicates
from ..data.responses import BinaryCoding
from ..families.likelihood import Logistic, Poisson, counts, exposures
from ..fitting.conditioning import HIGH_CONDITION_NUMBER
from ..fitting.fisher import LikelihoodData
from ..fitting.least_squares import LinearData, LinearFit, search_and_fit
from ..fitting.likelihood import LikelihoodFit, search_and_maximise
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.space import Space
from ..geometry.spatial_weights import SpatialWeights, weights_for
from ..inference import corrections
from ..inference.dependency import DependencyInterval, dependency_interval
from ..inference.leung import LeungTests, leung_tests
from ..inference.moran import Moran, moran
from ..inference.simulated_maximum import critical_maximum, rank_of_critical_value, simulated_maxima
from ..inference.tails import two_sided_p
from ..results import OK, LocalResult, local_fields
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.objective import CRITERIA
from ..search.search import Request, bounds
from .gaussian import gaussian_fields
from .generalised import generalised_fields
from .predict import Prediction, Predictor
from .regression import Regression

FAMILIES = ("gaussian", "poisson", "logistic")


@dataclass(frozen=True, eq=False, repr=False)
class GWRResult(Regression, LocalResult):
    """A test is significant if its p is at most `adjusted_alpha`."""

    adjusted_alpha: float
    degrees_of_freedom: float
    interval: DependencyInterval | None
    event: BinaryCoding | None
    local_fit: LinearFit | LikelihoodFit

    @property
    def dependency(self) -> float:
        """Byrne's D."""
        return float(corrections.dependency(self.enp, int(np.sum(self.status == OK)) * len(self.terms)))

    def critical_p_values(self) -> dict[str, float]:
        """The threshold under each correction, for the family of all n × p tests."""
        family = corrections.Family(self.p_values, self.alpha, self.enp, len(self.terms))
        return {
            **{name: family.critical_p(name) for name in corrections.FROM_P_VALUES},
            self.correction: self.adjusted_alpha,
        }

    def moran(self, weights: SpatialWeights | None = None) -> Moran | None:
        """Of the residuals, by default among nearest neighbours. None if there are too few to test."""
        known, space = np.isfinite(self.std_residuals), self.neighbourhoods.space
        if known.sum() < 5 or not np.ptp(space.points[known], axis=0).any():
            return None
        residuals = (self.residuals if self.family == "gaussian" else self.std_residuals)[known]
        return moran(
            residuals,
            weights_for(space if known.all() else Space(self.coords[known], space.geographic), weights),
        )

    def f_tests(self, *, threads: int | None = None, progress: Progress | None = None) -> LeungTests | None:
        """Leung's F1, F2 and F3. None unless the family is Gaussian and every location is fitted."""
        if not isinstance(self.local_fit, LinearFit):
            return None
        return leung_tests(self.local_fit, self.global_fit.deviance, Runner.create(threads, None, progress))

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.neighbourhoods, self.local_fit, self.response_name, self.event)

    def predict(
        self,
        coords: Any,
        X: Any,
        *,
        categorical: Mapping[str, Any] | None = None,
        offset: Any = None,
        y: Any = None,
        level: float = 0.95,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Prediction:
        """Fit the model around each of `coords` and apply it to that row of `X`.

        A data frame's columns are matched by name. Give `y` to get the holdout error.
        """
        return self.predictor.predict(
            coords, X, categorical, offset, y, level, Runner.create(threads, executor, progress)
        )

    def coefficients_at(
        self,
        coords: Any,
        *,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """(m, p) coefficients at any places; NaN where the local fit fails."""
        return self.predictor.coefficients_at(coords, Runner.create(threads, executor, progress))

    def summary_lines(self) -> list[str]:
        title = (
            f"{self.family.capitalize()} GWR of {self.response_name} on "
            f"{len(self.status):,} rows: {self.describe_kernel()}"
        )
        test = (
            f"Significant means p ≤ {self.adjusted_alpha:.3g} (correction: "
            f"{corrections.CORRECTIONS[self.correction]})."
        )
        return [title, *self.comparison_lines(), test]


def _collinearity_warning(condition_numbers: np.ndarray) -> list[str]:
    high = int(np.sum(condition_numbers > HIGH_CONDITION_NUMBER))
    if not high:
        return []
    return [
        "Local collinearity: the condition number exceeds "
        f"{HIGH_CONDITION_NUMBER:g} at {high:,} of {len(condition_numbers):,} "
        "locations, where coefficients can be unstable or even change "
        "sign. Local collinearity (gw:collinearity) "
        "names the variables involved, and the GW lasso (gw:lasso) copes with it."
    ]


def gwr(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    family: str = "gaussian",
    offset: Any = None,
    event: Any = None,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: str = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: str = "byrne",
    interval: bool = False,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> GWRResult:
    """Fit a regression around every row.

    `coords` is (n, 2): x and y, or longitude and latitude if `geographic`. `X` is (n, k) without
    an intercept, and `categorical` maps names to further columns to be coded as dummies.
    An adaptive `bandwidth` counts neighbours and a fixed one is a distance; None searches by
    `criterion`. `offset` is a Poisson model's exposure, and `event` the value of a logistic
    response that counts as 1. `interval` resamples the search to bound Byrne's D and α.

    >>> from .simulate import simulate
    >>> data = simulate(count=300)
    >>> fit = gwr(data.coords, data.X, data.y)
    >>> fit.coefficients.shape, fit.aicc < fit.global_fit.aicc
    ((300, 5), True)
    """
    runner = Runner.create(threads, executor, progress)
    family, criterion = (
        checks.choice(family, FAMILIES, "family"),
        checks.choice(criterion, CRITERIA, "criterion"),
    )
    correction, alpha = checks.choice(correction, corrections.CORRECTIONS, "correction"), checks.level(alpha)
    simulated = correction == "simulated_maximum"
    if offset is not None and family != "poisson":
        raise InputError(
            "An offset applies to the Poisson family only. Choose that family or clear the offset."
        )
    if (simulated or interval) and family != "gaussian":
        raise InputError(
            "The simulated maximum and the interval for D and α are for the Gaussian "
            "family only. Choose another correction, without the interval."
        )
    space = locate(coords, geographic, y)
    draws = Replicates.create(space, replicates, seed, simulated + interval)
    if simulated:
        rank_of_critical_value(draws.count, alpha)
    design, response_name = make_design(space, X, names, categorical), checks.name_of(y, response_name, "y")
    hoods, request = Neighbourhoods(space, kernel, adaptive), Request(bandwidth, min_bandwidth, max_bandwidth)
    fitting = runner.part(0, 0.2 if simulated or interval else 1)

    fit: LinearFit | LikelihoodFit
    coding = None
    if family == "gaussian":
        fit, search = search_and_fit(
            hoods, LinearData.create(design, y, response_name), request, criterion, fitting.part(0, 0.93)
        )
        fields, warnings = gaussian_fields(fit, fitting.part(0.93, 1))
        status = design.status(fit.failed)
    else:
        if family == "poisson":
            data = LikelihoodData(
                design,
                Poisson(),
                np.array([counts(y, response_name, len(space)), exposures(offset, len(space))]),
                (design.size,),
            )
        else:
            coding = BinaryCoding.learn(y, response_name, len(space), event)
            runner.progress.say(str(coding))
            data = LikelihoodData(design, Logistic(), coding.encode(y, len(space))[None], (design.size,))
        fit = search_and_maximise(hoods, data, request, criterion, fitting.part(0, 0.98), leave_out=True)
        fields, warnings = generalised_fields(hoods, fit, fitting.part(0.98, 1))
        search, status = fit.search, data.status(fit.failed)

    t_values = fields["coefficients"] / fields["standard_errors"]
    p_values = two_sided_p(t_values, fields["degrees_of_freedom"])
    spread = None
    if simulated and isinstance(fit, LinearFit):
        maxima = simulated_maxima(fit, draws, runner.part(0.2, 0.4 if interval else 1))
        critical = float(two_sided_p(critical_maximum(maxima, alpha), fit.degrees_of_freedom))
    else:
        critical = corrections.Family(p_values, alpha, fields["enp"], design.size).critical_p(correction)
    if interval and isinstance(fit, LinearFit) and not fit.is_perfect:
        spread = dependency_interval(
            fit, bounds(hoods, request, design.size + 1), criterion, alpha, draws, runner.part(0.4, 1)
        )
    return GWRResult(
        **local_fields(
            hoods, fit.bandwidth, search, status, warnings + _collinearity_warning(fit.condition_numbers)
        ),
        **fields,
        family=family,
        terms=design.terms,
        response_name=response_name,
        t_values=t_values,
        p_values=p_values,
        significant=corrections.signed_significance(t_values, p_values, critical),
        alpha=alpha,
        correction=correction,
        adjusted_alpha=critical,
        interval=spread,
        event=coding,
        local_fit=fit,
    )
