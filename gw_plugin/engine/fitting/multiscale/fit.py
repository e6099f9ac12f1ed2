"""A multiscale regression in any family: its estimates, and its values at other places."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...base.errors import InputError
from ...base.options import CriterionName
from ...base.status import statuses
from ...data.design import Design
from ...data.problem import Problem
from ...families.family import LikelihoodFamily, Response
from ...geometry.kernel_sums import exact_sums, keep_cheapest
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.solve import NONE_FAILED
from ...runtime.parallel import Runner
from ...search.criteria import leave_one_out
from ..generalised import LikelihoodFit
from ..least_squares import LinearFit
from ..local_fit import Evaluation, LocalFit
from ..measures import Estimates, GlobalEstimates, Measures, gaussian_measures, standardised
from .operator import Operator
from .scales import Scales, find_scales
from .scoring import LikelihoodScoring, LinearScoring, Scoring
from .solution import Solution, smooth, solve
from .spread import Spread, spread_of, target_variances
from .start import Units, starting_fit


@dataclass(frozen=True, eq=False)
class MultiscaleFit(LocalFit):
    """The one bandwidth and the condition numbers are those of `start`, the GWR that began the fit.

    `original` takes the scaled problem to the data's units, and `shown` to those of the coefficients.
    """

    start: LocalFit
    original: Units
    shown: Units
    scoring: Scoring
    scales: Scales
    solution: Solution
    operator: Operator
    spread: Spread

    @property
    def design(self) -> Design:
        return self.original.design

    @property
    def status(self) -> np.ndarray:
        return self.design.status(self.failed)

    @property
    def enp(self) -> float:
        return float(2 * self.influence.sum() - self.spread.hat_norm2.sum())

    @cached_property
    def eta(self) -> np.ndarray:
        """The scaled problem's linear predictor."""
        return np.einsum("np,pn->n", self.design.scaled, self.solution.beta)

    @property
    def coefficients(self) -> np.ndarray:
        return self.shown.coefficients(self.solution.beta.T)

    @property
    def unit_variances(self) -> np.ndarray:
        """(n, p), for noise of variance 1."""
        variances = self.spread.variances.T / self.shown.design.scale**2
        variances[:, 0] = self.spread.intercept_variances
        return variances

    @property
    @abstractmethod
    def dispersion(self) -> float:
        """The variance of the weighted working response's noise, in the data's units."""

    @abstractmethod
    def start_measures(self, runner: Runner) -> Measures: ...

    def global_estimates(self) -> GlobalEstimates:
        return self.start.global_estimates()

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        solution, quiet, widths = self.solution, runner.quiet(), self.scales.bandwidths
        # Rows of zeros ask for the coefficients alone, and so spare the variances.
        share = 0.2 if x.any() else 1.0
        all_sums, beta = [], np.empty(x.shape)
        for term, (width, column, partial) in enumerate(zip(widths, solution.working.x, solution.partials)):
            runner.progress.update(share * term / len(widths))
            all_sums.append(exact_sums(targets, width, quiet))
            beta[:, term] = smooth(all_sums[term], column, partial, quiet)
        lacking = np.isnan(beta)
        failed = np.where(lacking.any(axis=1), lacking.argmax(axis=1), NONE_FAILED)
        beta[failed != NONE_FAILED] = np.nan
        variance = np.zeros(len(x))
        if x.any():
            keep_cheapest(all_sums)
            variance = target_variances(
                self.operator, self.hoods.space, self.spread.columns, all_sums, x, runner.part(share, 1)
            )
        return Evaluation(
            self.shown.coefficients(beta),
            statuses(
                failed, lambda term: f"no rows are within the bandwidth of {self.design.describe(term)}"
            ),
            np.einsum("np,np->n", x, beta) * self.original.scale + self.original.centre,
            np.where(failed == NONE_FAILED, variance * self.dispersion, np.nan),
        )


@dataclass(frozen=True, eq=False)
class LinearMultiscaleFit(MultiscaleFit):
    start: LinearFit

    @property
    def degrees_of_freedom(self) -> float:
        return len(self.eta) - self.enp

    @cached_property
    def _unexplained(self) -> np.ndarray:
        return self.start.data.response - self.eta

    @property
    def dispersion(self) -> float:
        squares = np.sum(self.design.sample_weight * self._unexplained**2) * self.original.scale**2
        return float(squares / self.degrees_of_freedom)

    @property
    def noise_variance(self) -> float:
        return self.dispersion

    def start_measures(self, runner: Runner) -> Measures:
        return self.start.measures()

    def estimates(self, runner: Runner) -> Estimates:
        data, design, original = self.start.data, self.design, self.original
        shown, residuals = self._unexplained * data.scale, self._unexplained * original.scale
        measures = gaussian_measures(data.y, shown, self.influence, self.enp, design.sample_weight)
        y = data.response * original.scale + original.centre
        return Estimates(
            **vars(measures),
            y=y,
            coefficients=self.coefficients,
            standard_errors=np.sqrt(self.unit_variances * measures.sigma2),
            predicted=y - residuals,
            residuals=residuals,
            std_residuals=standardised(shown * design.root_weight, self.influence, measures.sigma2),
            local_r2=self.start.local_r2(self._unexplained, runner),
            influence=self.influence,
            condition_numbers=self.condition_numbers,
            degrees_of_freedom=self.degrees_of_freedom,
        )


@dataclass(frozen=True, eq=False)
class LikelihoodMultiscaleFit(MultiscaleFit):
    start: LikelihoodFit

    @cached_property
    def _as_one_scale(self) -> LikelihoodFit:
        """The starting fit with this one's numbers, from which measures and residuals follow alike."""
        working = self.solution.working
        residuals = working.response / working.root - self.eta
        # One step of scoring stands in for refitting without each row.
        without = self.eta - self.influence * leave_one_out(residuals, self.influence)
        maxima = replace(
            self.start.maxima,
            failed=self.failed,
            eta=self.eta[:, None],
            eta_without=without[:, None],
            coefficients=self.coefficients,
            sandwich_variances=self.unit_variances,
            influence=self.influence,
            hat_norm2=self.spread.hat_norm2,
        )
        return replace(self.start, failed=self.failed, influence=self.influence, maxima=maxima)

    @property
    def degrees_of_freedom(self) -> float:
        return self._as_one_scale.degrees_of_freedom

    @property
    def dispersion(self) -> float:
        return 1.0

    @property
    def noise_variance(self) -> float:
        return 0.0

    def start_measures(self, runner: Runner) -> Measures:
        estimates = self.start.estimates(runner)
        return Measures(**{field.name: getattr(estimates, field.name) for field in fields(Measures)})

    def estimates(self, runner: Runner) -> Estimates:
        return self._as_one_scale.estimates(runner)


def fit_multiscale(
    problem: Problem,
    response: Response,
    pinned: list[float | None],
    criterion: CriterionName,
    *,
    unitless: bool,
    tolerance: float,
    most_sweeps: int,
) -> MultiscaleFit:
    """`pinned` has a bandwidth or None for each term. With `unitless`, coefficients are standardised."""
    runner, family = problem.runner, response.family
    original = Units.standardising(problem.design, response)
    shown = original.unitless() if unitless else original
    problem = replace(problem, design=original.design)
    share = 0.3 if isinstance(family, LikelihoodFamily) else 0.1
    start, beta = starting_fit(problem.part(0, share), response, original, shown, pinned, criterion)
    x, weight = np.ascontiguousarray(original.design.scaled.T), original.design.sample_weight
    scoring = (
        LikelihoodScoring(x, weight, response.y, criterion, tolerance, most_sweeps, start.family)
        if isinstance(start, LikelihoodFit)
        else LinearScoring(x, weight, original.scaled(response), criterion, tolerance, most_sweeps)
    )
    scales = find_scales(problem.part(share, 0.55), scoring, beta, pinned)
    solution = solve(problem.part(0.55, 0.7), scoring, scales)
    if not np.isfinite(solution.beta).all():
        raise _too_narrow()
    runner.progress.say("Computing standard errors.")
    operator = Operator.of(solution.smoothers, problem.space, most_sweeps, runner.quiet())
    spread = spread_of(operator, problem.space, shown.design.to_raw[0], runner.part(0.7, 1).timed())
    members = {field.name: getattr(start, field.name) for field in fields(LocalFit)}
    members.update(failed=np.full(problem.count, NONE_FAILED), influence=spread.influence, start=start)
    fit = (LikelihoodMultiscaleFit if isinstance(start, LikelihoodFit) else LinearMultiscaleFit)(
        **members,
        original=original,
        shown=shown,
        scoring=scoring,
        scales=scales,
        solution=solution,
        operator=operator,
        spread=spread,
    )
    if not problem.count - fit.enp > 1e-3:
        raise _too_narrow()
    return fit


def _too_narrow() -> InputError:
    return InputError(
        "The bandwidths are too narrow: the terms together use up all the "
        "rows. Pin wider ones, or set a smallest bandwidth."
    )
