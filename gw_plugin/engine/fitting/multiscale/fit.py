"""A multiscale regression in any family: its estimates, and its values at other places."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...base.status import statuses
from ...data.design import Design
from ...families.family import Response
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.matrices import keep_cheapest
from ...linalg.solve import NONE_FAILED
from ...runtime.parallel import Runner
from ...search.criteria import leave_one_out
from ..gaussian.least_squares import LinearFit
from ..glm.generalised import LikelihoodFit
from ..local_fit import Evaluation, LocalFit
from ..measures import Estimates, GlobalEstimates, Measures, gaussian_measures, standardised
from .backfit import TermSmoother, relative_size
from .operator import Operator
from .reach import around
from .scales import Scales
from .scoring import LikelihoodScoring, Scoring, Working
from .solution import Solution, smooth
from .start import Scaling
from .variances import Variances, target_variances

# Far more than single precision leaves of a slow backfit, and far less than an open choice does.
_SAME_FIT = 0.05


@dataclass(frozen=True, eq=False)
class MultiscaleFit(LocalFit):
    """The one bandwidth and the condition numbers are those of `start`, the GWR that began the fit.

    `original` takes the scaled problem to the data's units, and `shown` to those of the coefficients.
    `windows` are each term's neighbourhoods, with any that were widened.
    """

    start: LocalFit
    original: Scaling
    shown: Scaling
    scoring: Scoring
    windows: tuple[Neighbourhoods, ...]
    scales: Scales
    solution: Solution
    operator: Operator
    variances: Variances

    @property
    def design(self) -> Design:
        return self.original.design

    @property
    def working(self) -> Working:
        return self.solution.working

    @property
    def status(self) -> np.ndarray:
        return self.design.status(self.failed)

    @property
    def enp(self) -> float:
        return float(2 * self.influence.sum() - self.variances.hat_norm2.sum())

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
        variances = self.variances.coefficients.T / self.shown.design.scale**2
        variances[:, 0] = self.variances.intercept
        return variances

    @property
    @abstractmethod
    def dispersion(self) -> float:
        """The variance of the weighted working response's noise, in the data's units."""

    @abstractmethod
    def start_measures(self, runner: Runner) -> Measures: ...

    def is_determined(self, runner: Runner) -> bool:
        """Whether backfitting ends at the same coefficients from nothing as from the GWR."""
        afresh = self.operator(self.solution.working.response[:, None], runner)[..., 0]
        return relative_size(afresh - self.solution.beta, self.solution.beta) < _SAME_FIT

    def operator_with(self, weight: np.ndarray, runner: Runner) -> Operator:
        """At the same bandwidths, for rows of these weights."""
        root = np.sqrt(weight)
        if np.allclose(root, self.solution.working.root, rtol=1e-12, atol=0):
            return self.operator
        smoothers = [
            TermSmoother(own.sums, x * root, runner)
            for own, x in zip(self.operator.smoothers, self.scoring.x)
        ]
        return Operator.of(smoothers, self.hoods.space, self.scoring.most_sweeps, runner)

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        solution, quiet, widths = self.solution, runner.quiet(), self.scales.bandwidths
        # Rows of zeros ask for the coefficients alone, and so spare the variances.
        share = 0.2 if x.any() else 1.0
        all_sums, beta = [], np.empty(x.shape)
        for term, (width, column, partial) in enumerate(zip(widths, solution.working.x, solution.partials)):
            runner.progress.update(share * term / len(widths))
            all_sums.append(around(targets, width, self.windows[term], quiet))
            beta[:, term] = smooth(all_sums[term], column, partial, quiet)
        lacking = np.isnan(beta)
        failed = np.where(lacking.any(axis=1), lacking.argmax(axis=1), NONE_FAILED)
        beta[failed != NONE_FAILED] = np.nan
        variance = np.zeros(len(x))
        if x.any():
            keep_cheapest(all_sums)
            variance = target_variances(
                self.operator, self.hoods.space, self.variances.columns, all_sums, x, runner.part(share, 1)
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
        return self.scoring.y - self.eta

    @property
    def dispersion(self) -> float:
        squares = np.sum(self.design.sample_weight * self._unexplained**2) * self.original.scale**2
        return float(squares / self.degrees_of_freedom)

    @property
    def noise_variance(self) -> float:
        return self.dispersion

    def start_measures(self, runner: Runner) -> Measures:
        return self.start.measures()

    def global_estimates(self) -> GlobalEstimates:
        return self.start.global_estimates()

    def estimates(self, runner: Runner) -> Estimates:
        design, original, units = self.design, self.original, self.shown
        shown, residuals = self._unexplained * units.scale, self._unexplained * original.scale
        y, y_shown = (self.scoring.y * each.scale + each.centre for each in (original, units))
        measures = gaussian_measures(y_shown, shown, self.influence, self.enp, design.sample_weight)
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
    scoring: LikelihoodScoring

    @cached_property
    def _comparable_start(self) -> LikelihoodFit:
        """With this fit's dispersion, which the measures of all its models use."""
        family, maxima = self.scoring.family, self.start.maxima
        return replace(
            self.start, family=family, maxima=replace(maxima, data=replace(maxima.data, likelihood=family))
        )

    @cached_property
    def _as_one_scale(self) -> LikelihoodFit:
        """The starting fit with this one's numbers, from which measures and residuals follow alike."""
        working = self.solution.working
        residuals = working.response / working.root - self.eta
        # One step of scoring stands in for refitting without each row.
        without = self.eta - self.influence * leave_one_out(residuals, self.influence)
        maxima = replace(
            self._comparable_start.maxima,
            failed=self.failed,
            eta=self.eta[:, None],
            eta_without=without[:, None],
            coefficients=self.coefficients,
            sandwich_variances=self.unit_variances,
            influence=self.influence,
            hat_norm2=self.variances.hat_norm2,
        )
        return replace(self._comparable_start, failed=self.failed, influence=self.influence, maxima=maxima)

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
        estimates = self._comparable_start.estimates(runner)
        return Measures(**{field.name: getattr(estimates, field.name) for field in fields(Measures)})

    def estimates(self, runner: Runner) -> Estimates:
        return self._as_one_scale.estimates(runner)

    def global_estimates(self) -> GlobalEstimates:
        return self._comparable_start.global_estimates()

    def as_fitted(self, response: Response) -> Response:
        return self._comparable_start.as_fitted(response)
