"""Geographically weighted regression: Gaussian, Poisson and logistic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import InputError
from ..base.options import AnyCorrection, CriterionName, KernelName
from ..base.status import OK
from ..data.problem import Problem, Window
from ..data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ..data.responses import BinaryCoding
from ..families.family import Response
from ..families.table import FamilyName, family_named
from ..fitting.any_family import fit_locally
from ..fitting.conditioning import HIGH_CONDITION_NUMBER
from ..fitting.local_fit import LocalFit
from ..geometry.space import Space
from ..geometry.spatial_weights import SpatialWeights, weights_for
from ..inference import corrections
from ..inference.dependency import DependencyInterval, dependency_interval
from ..inference.leung import LeungTests, leung_tests
from ..inference.moran import Moran, moran
from ..inference.robust.assessment import Question, robust_tests
from ..inference.robust.findings import RobustTests
from ..inference.robust.local import smoother_spread
from ..inference.simulated_maximum import critical_maximum, rank_of_critical_value, simulated_maxima
from ..inference.tails import two_sided_p
from ..results import LocalResult, local_fields
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.criteria import CRITERIA
from ..search.search import bounds
from .predict import Prediction, Predictor
from .regression import GlobalFit, Regression


@dataclass(frozen=True, eq=False, repr=False)
class GWRResult(Regression, LocalResult):
    """A test is significant if its p is at most `adjusted_alpha`."""

    adjusted_alpha: float
    interval: DependencyInterval | None
    response: Response
    local_fit: LocalFit
    seed: int

    @property
    def event(self) -> BinaryCoding | None:
        """Which value of a binary response counts as the event."""
        return self.response.event

    @property
    def dependency(self) -> float:
        """Byrne's D."""
        return float(corrections.dependency(self.enp, int(np.sum(self.status == OK)) * len(self.terms)))

    def critical_p_values(self) -> dict[str, float]:
        """The threshold under each correction, for the family of all n × p tests."""
        family = corrections.JointTests(self.p_values, self.alpha, self.enp, len(self.terms))
        return {
            **{name: family.critical_p(name) for name in corrections.FROM_P_VALUES},
            self.correction: self.adjusted_alpha,
        }

    def moran(self, weights: SpatialWeights | None = None) -> Moran | None:
        """Of the residuals, by default among nearest neighbours. None if too few rows have one."""
        known, space = np.isfinite(self.std_residuals), self.neighbourhoods.space
        if known.sum() < 5 or not np.ptp(space.points[known], axis=0).any():
            return None
        if not known.all():
            among = Space(self.coords[known], space.metric, lambda: [self.residuals[known]])
            weights = None if weights is None else weights_for(space, weights).among(known, among)
            space = among
        residuals = self.response.family.comparable(self.residuals, self.std_residuals)
        return moran(residuals[known], weights_for(space, weights))

    def f_tests(self, *, threads: int | None = None, progress: Progress | None = None) -> LeungTests | None:
        """Leung's F1, F2 and F3. None unless the family is Gaussian and every location is fitted."""
        linear = self.local_fit.linear
        if linear is None:
            return None
        return leung_tests(linear, self.global_fit.deviance, Runner.create(threads, None, progress))

    def robust_tests(
        self,
        *,
        seed: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> RobustTests:
        """Test the slopes again, allowing for correlated and uneven errors, and give each a verdict.

        Parameters
        ----------
        seed
            By default the fit's own. The same seed gives the same result.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        RobustTests
            `standard_errors`, `p_values` and `significant` are (n, p), and `verdicts` maps each slope
            to varies, curved, constant or none. If they cannot be computed, `reason` says why.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> gw.gwr(data.coords, data.X, data.y).robust_tests().verdicts["x1"]
        'varies'
        """
        fit, seed = self.local_fit, self.seed if seed is None else seed
        return robust_tests(
            Question(fit.hoods.space, fit.design, self.response, self.alpha, seed),
            self.coefficients,
            self.standard_errors,
            partial(smoother_spread, fit),
            Runner.create(threads, executor, progress),
        )

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.local_fit, self.response)

    def predict(
        self,
        coords: ArrayLike,
        X: ArrayLike | None,
        *,
        categorical: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        y: ArrayLike | None = None,
        level: float = 0.95,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Prediction:
        """Fit the model around each target, and apply it to that target's predictors.

        Parameters
        ----------
        coords : (m, 2) array
            The targets' places.
        X : (m, k) array or data frame
            Their predictors. A data frame's columns are matched by name.
        categorical
            Their (m,) categorical columns, by name.
        offset : (m,) array or number
            Their exposure; 1 predicts rates.
        y : (m,) array
            Their response where it is known, to get the holdout error.
        level
            The share of cases that an interval should cover.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        Prediction
            `predicted`, `standard_errors`, `lower` and `upper` are (m,).

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.gwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.predict(data.coords[250:], data.X[250:]).predicted.shape
        (50,)
        """
        return self.predictor.predict(
            coords, X, categorical, offset, y, level, Runner.create(threads, executor, progress)
        )

    def coefficients_at(
        self,
        coords: ArrayLike,
        *,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Fit the model around any places.

        Parameters
        ----------
        coords : (m, 2) array
            The places.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        (m, p) array
            The coefficients, intercept first; NaN where the local fit fails.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.gwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.coefficients_at([(0.5, 0.5)]).shape
        (1, 5)
        """
        return self.predictor.coefficients_at(coords, Runner.create(threads, executor, progress))

    def summary_lines(self) -> list[str]:
        title = (
            f"{self.words.title} GWR of {self.response_name} on "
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
        The kind of response.
    offset : (n,) array
        The exposure behind each count, such as a population; not its logarithm.
    event
        The value of a binary response that counts as 1. By default a word for yes, or the larger number.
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
    kind, criterion = family_named(family), checks.choice(criterion, CRITERIA, "criterion")
    rule, alpha = checks.choice(correction, corrections.CORRECTIONS, "correction"), checks.level(alpha)
    simulated = rule == "simulated_maximum"
    if (simulated or interval) and not kind.linear:
        raise InputError(
            "The simulated maximum and the interval for D and α are for the Gaussian "
            "family only. Choose another correction, without the interval."
        )
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic)
    runner = Runner.create(threads, executor, progress)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[y])
    draws = problem.replicates(replicates, seed, simulated + interval)
    if simulated:
        rank_of_critical_value(draws.count, alpha)
    response = kind.read(y, checks.name_of(y, response_name, "y"), problem.count, offset, event)
    if response.event is not None:
        runner.progress.say(str(response.event))

    fitting = problem.part(0, 0.2 if simulated or interval else 1)
    fit = fit_locally(fitting.part(0, 0.95), response, criterion)
    estimates, linear, size = fit.estimates(fitting.runner.part(0.95, 1)), fit.linear, problem.design.size
    with np.errstate(divide="ignore"):
        t_values = estimates.coefficients / estimates.standard_errors
    p_values = two_sided_p(t_values, fit.degrees_of_freedom)
    if simulated and linear:
        maxima = simulated_maxima(linear, draws, runner.part(0.2, 0.4 if interval else 1))
        critical = float(two_sided_p(critical_maximum(maxima, alpha), fit.degrees_of_freedom))
    else:
        critical = corrections.JointTests(p_values, alpha, estimates.enp, size).critical_p(rule)
    spread = None
    if interval and linear and not linear.is_perfect:
        spread = dependency_interval(
            linear, bounds(problem, size + 1), criterion, alpha, draws, runner.part(0.4, 1)
        )
    warnings = [
        *(response.event.warnings if response.event else ()),
        *fit.warnings,
        *kind.warnings(response, estimates.sigma2),
        *_collinearity_warning(fit.condition_numbers),
    ]
    return GWRResult(
        **local_fields(fit.hoods, fit.bandwidth, fit.search, fit.status, warnings),
        **vars(estimates),
        family=kind.name,
        terms=problem.design.terms,
        response_name=response.name,
        t_values=t_values,
        p_values=p_values,
        significant=corrections.signed_significance(t_values, p_values, critical),
        global_fit=GlobalFit.tested(fit.global_estimates()),
        alpha=alpha,
        correction=rule,
        adjusted_alpha=critical,
        interval=spread,
        response=response,
        local_fit=fit,
        seed=draws.seed,
    )
