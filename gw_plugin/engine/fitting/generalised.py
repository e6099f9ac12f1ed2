"""A local regression in any family that is fitted by likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.options import CriterionName
from ..data.design import Design
from ..data.problem import Problem
from ..families.family import LikelihoodFamily
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.solve import apply, dot
from ..runtime.parallel import Runner
from ..search.criteria import likelihood_criterion
from .fisher import LikelihoodData
from .likelihood import LocalMaxima, local_maxima, maximise_locally
from .local_fit import Evaluation, LocalFit, target_chunk
from .measures import Estimates, GlobalEstimates, Measures, fitted_sums, root_mean_square, standardised


@dataclass(frozen=True, eq=False)
class LikelihoodFit(LocalFit):
    family: LikelihoodFamily
    maxima: LocalMaxima

    @property
    def data(self) -> LikelihoodData:
        return self.maxima.data

    @property
    def design(self) -> Design:
        return self.data.design

    @property
    def status(self) -> np.ndarray:
        return self.data.status(self.failed)

    @property
    def degrees_of_freedom(self) -> float:
        return math.inf

    @property
    def noise_variance(self) -> float:
        return 0.0

    def _measures(self, eta: np.ndarray, eta_without: np.ndarray, trace: float, enp: float) -> Measures:
        family, fitted = self.family, np.isfinite(eta)
        y, count, own = self.data.y[:, fitted], int(fitted.sum()), self.design.sample_weight[fitted]
        mean, variance = family.mean(eta[fitted], y[1]), family.variance(eta[fitted], y[1])
        deviance = float(self.data.deviance(eta[None, fitted], fitted).sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            null = family.null_deviance(y, lambda columns: np.einsum("cn,n->c", np.array(columns), own))
            explained, dispersion = (
                1 - deviance / null,
                np.sum(own * (y[0] - mean) ** 2 / variance) / (count - enp),
            )
        return Measures(
            deviance=deviance,
            trace_s=trace,
            enp=enp,
            sigma2=float(dispersion),
            r2=float(explained),
            rmse=root_mean_square(y[0] - mean),
            rmspe=root_mean_square(y[0] - family.mean(eta_without[fitted], y[1])),
            auc=family.auc(y[0], mean),
            aic=float(likelihood_criterion("aic", count, deviance, trace)),
            aicc=float(likelihood_criterion("aicc", count, deviance, trace)),
            bic=float(likelihood_criterion("bic", count, deviance, trace)),
        )

    def _local_deviance_explained(self, runner: Runner) -> np.ndarray:
        """Against a local model with an intercept alone."""
        own = np.where(self.fitted, self.design.sample_weight, np.nan)

        def sums(columns: list[np.ndarray]) -> np.ndarray:
            return fitted_sums(
                self.pinned, self.bandwidth, [own * column for column in columns], runner.quiet()
            )

        null = self.family.null_deviance(self.data.y, sums)
        (left,) = sums([self.family.deviance(self.maxima.eta.T, self.data.y)])
        return 1 - left / np.where(null > 2e-9, null, np.nan)

    def estimates(self, runner: Runner) -> Estimates:
        maxima, y = self.maxima, self.data.y
        eta, trace = maxima.eta[:, 0], float(np.nansum(self.influence))
        enp, mean = 2 * trace - float(np.nansum(maxima.hat_norm2)), self.family.mean(eta, y[1])
        residuals = self.family.residuals(eta, y) * self.design.root_weight
        return Estimates(
            **vars(self._measures(eta, maxima.eta_without[:, 0], trace, enp)),
            y=y[0],
            coefficients=maxima.coefficients,
            standard_errors=np.sqrt(maxima.sandwich_variances),
            predicted=mean,
            residuals=y[0] - mean,
            std_residuals=standardised(residuals, self.influence, 1.0),
            local_r2=self._local_deviance_explained(runner),
            influence=self.influence,
            condition_numbers=self.condition_numbers,
            degrees_of_freedom=self.degrees_of_freedom,
        )

    def global_estimates(self) -> GlobalEstimates:
        data, whole, x = self.data, self.maxima.whole, self.design.weighted.T
        (score,), (information,) = self.family.derivatives(whole.eta, data.y)
        leverage = dot(x, apply(whole.inverse, x))
        # One Newton step stands in for refitting without each row; in a global model it is very close.
        with np.errstate(divide="ignore", invalid="ignore"):
            eta_without = whole.eta[0] - leverage * score / (1 - leverage * information)
        return GlobalEstimates(
            **vars(self._measures(whole.eta[0], eta_without, data.size, data.size)),
            coefficients=whole.coefficients,
            standard_errors=whole.standard_errors,
            residuals=data.y[0] - self.family.mean(whole.eta[0], data.y[1]),
            degrees_of_freedom=self.degrees_of_freedom,
        )

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        start = self.maxima.whole.beta
        local = targets.collect(runner, target_chunk, self.bandwidth, x, local_maxima, self.data, start)
        coefficients = np.einsum("ij,nj->ni", self.design.to_raw, local["beta"])
        return Evaluation(coefficients, self.data.status(local["failed"]), local["eta"], local["variance"])


def fit_likelihood(
    problem: Problem, family: LikelihoodFamily, y: np.ndarray, criterion: CriterionName
) -> LikelihoodFit:
    data = LikelihoodData(problem.design, family, y, (problem.design.size,))
    maxima = maximise_locally(problem, data, criterion, leave_out=True)
    return LikelihoodFit(
        hoods=maxima.hoods,
        bandwidth=maxima.bandwidth,
        search=maxima.search,
        failed=maxima.failed,
        radius2=maxima.radius2,
        influence=maxima.influence,
        condition_numbers=maxima.condition_numbers,
        family=family,
        maxima=maxima,
    )
