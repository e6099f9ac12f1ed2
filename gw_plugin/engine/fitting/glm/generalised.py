"""A local regression in any family that is fitted by likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...base.options import CriterionName
from ...data.design import Design
from ...data.problem import Problem
from ...families.family import FitSize, LikelihoodFamily, Response
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.solve import apply, dot
from ...runtime.parallel import Runner
from ..local_fit import Evaluation, LocalFit
from ..measures import (
    Estimates,
    GlobalEstimates,
    Measures,
    fitted_sums,
    own_criteria,
    share_explained,
    standardised,
)
from ..plan import Plan
from ..side_by_side import LikelihoodRows, root_mean_square
from .fisher import LikelihoodData
from .likelihood import GlobalMaximum, LocalMaxima, fit_global
from .maximising import maximise_at, plan_likelihood

# A dispersion has settled once the logarithm of the variance changes by less than this in the global model,
_SETTLED_GLOBALLY = 1e-9
# or by less than this in the local one, whose rounds are dear.
_SETTLED_LOCALLY = 1e-4
# A change of more than this could move the bandwidth, which is then searched again.
_WORTH_A_SEARCH = 0.2
# Rounds of estimating the dispersion, at most,
_MOST_ROUNDS = 30
# and searches.
_MOST_SEARCHES = 3


@dataclass(frozen=True, eq=False)
class LikelihoodFit(LocalFit):
    """`family` has the local fit's dispersion, and `global_family` the global one's."""

    family: LikelihoodFamily
    global_family: LikelihoodFamily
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

    def as_fitted(self, response: Response) -> Response:
        return replace(response, family=self.family)

    def _measures(
        self, eta: np.ndarray, eta_without: np.ndarray, influence: np.ndarray, enp: float
    ) -> Measures:
        family, fitted, y, own = self.family, np.isfinite(eta), self.data.y, self.design.sample_weight
        left_out = y[0] - family.mean(eta_without, y[1])
        by_row = LikelihoodRows(own, influence, left_out, family, y, eta[None], eta_without[None])
        y, own = y[:, fitted], own[fitted]
        mean = family.mean(eta[fitted], y[1])
        deviance = float(self.data.deviance(eta[None, fitted], fitted).sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            null = family.null_deviance(y, lambda columns: np.einsum("cn,n->c", np.array(columns), own))
            explained = 1 - np.sum(own * family.explained_deviance(eta[None, fitted], y)) / null
        return Measures(
            deviance=deviance * family.scale,
            trace_s=float(np.nansum(influence)),
            enp=enp,
            sigma2=family.pearson(y, eta[fitted], own, enp),
            r2=float(explained),
            rmse=root_mean_square(y[0] - mean, own),
            auc=family.auc(y[0], mean),
            **own_criteria(by_row),
        )

    def _local_deviance_explained(self, runner: Runner) -> np.ndarray:
        """Against a local model with an intercept alone."""
        own = np.where(self.fitted, self.design.sample_weight, np.nan)

        def sums(columns: list[np.ndarray]) -> np.ndarray:
            return fitted_sums(
                self.pinned, self.bandwidth, [own * column for column in columns], runner.quiet()
            )

        null = self.family.null_deviance(self.data.y, sums)
        left, weight = sums(
            [self.family.explained_deviance(self.maxima.eta.T, self.data.y), np.ones(len(own))]
        )
        return share_explained(left, np.where(null > 2e-9 * self.family.scale, null, np.nan), weight)

    def estimates(self, runner: Runner) -> Estimates:
        maxima, y = self.maxima, self.data.y
        eta, trace = maxima.eta[:, 0], float(np.nansum(self.influence))
        enp, mean = 2 * trace - float(np.nansum(maxima.hat_norm2)), self.family.mean(eta, y[1])
        residuals = self.family.residuals(eta, y) * self.design.root_weight
        return Estimates(
            **vars(self._measures(eta, maxima.eta_without[:, 0], self.influence, enp)),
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
        (score,), (information,) = self.global_family.derivatives(whole.eta, data.y)
        leverage = dot(x, apply(whole.inverse, x))
        # One Newton step stands in for refitting without each row; in a global model it is very close.
        with np.errstate(divide="ignore", invalid="ignore"):
            eta_without = whole.eta[0] - leverage * score / (1 - leverage * information)
        measures = self._measures(whole.eta[0], eta_without, leverage * information, data.size)
        return GlobalEstimates(
            **vars(replace(measures, trace_s=data.size)),
            coefficients=whole.coefficients,
            standard_errors=whole.standard_errors,
            covariance=whole.inverse[..., 0],
            residuals=data.y[0] - self.family.mean(whole.eta[0], data.y[1]),
            degrees_of_freedom=self.degrees_of_freedom,
        )

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        return self.maxima.evaluate(targets, x, runner)


def _change(old: LikelihoodFamily, new: LikelihoodFamily, y: np.ndarray) -> float:
    """In the logarithm of a typical row's variance."""
    eta, size = old.start(y), y[1:].mean(axis=1)
    return 0.0 if new is old else float(np.abs(np.log(new.variance(eta, size) / old.variance(eta, size)))[0])


def _refitted(
    family: LikelihoodFamily, data: LikelihoodData, eta: np.ndarray, used: FitSize
) -> LikelihoodFamily:
    fitted = np.isfinite(eta)
    used = replace(used, influence=used.influence[fitted], parameters=used.parameters + data.design.levels)
    return family.refitted(data.y[:, fitted], eta[fitted], data.design.sample_weight[fitted], used)


def settle_globally(data: LikelihoodData, family: LikelihoodFamily) -> tuple[LikelihoodFamily, GlobalMaximum]:
    """The model for the whole map, with the dispersion that it leaves."""
    count = data.y.shape[1]
    flat = np.full(count, family.start(data.y)[0])
    family = _refitted(family, data, flat, FitSize(np.full(count, 1 / count), 1, 1))
    used = FitSize(np.full(count, data.size / count), data.size, data.size)
    for _ in range(_MOST_ROUNDS):
        whole = fit_global(replace(data, likelihood=family))
        better = _refitted(family, data, whole.eta[0], used)
        if _change(family, better, data.y) < _SETTLED_GLOBALLY:
            break
        family = better
    return family, whole


def _settle_locally(
    problem: Problem, plan: Plan, data: LikelihoodData, family: LikelihoodFamily, whole: GlobalMaximum
) -> tuple[LikelihoodFamily, LocalMaxima]:
    """It always starts from the global dispersion, so the result depends on the plan alone."""
    for done in range(_MOST_ROUNDS):
        part = problem.part(1 - 0.4**done, 1 - 0.4 ** (done + 1))
        maxima = maximise_at(part, plan, replace(data, likelihood=family), whole, leave_out=True)
        parameters = float(2 * np.nansum(maxima.influence) - np.nansum(maxima.hat_norm2))
        better = _refitted(family, data, maxima.eta[:, 0], FitSize(maxima.influence, parameters, data.size))
        if not _change(family, better, data.y) > _SETTLED_LOCALLY:
            break
        family = better
    return cast(LikelihoodFamily, maxima.data.likelihood), maxima


def fit_likelihood(
    problem: Problem, family: LikelihoodFamily, y: np.ndarray, criterion: CriterionName
) -> LikelihoodFit:
    """A search holds the dispersion fixed. It is repeated if the local fit leaves a very different one."""
    data = LikelihoodData(problem.design, family, y, (problem.design.size,), problem.request.rescue)
    global_family, whole = settle_globally(data, family)
    steering, share = global_family, 0.8 if problem.request.bandwidth is None else 0.0
    for done in range(_MOST_SEARCHES):
        part = problem if global_family is family else problem.part(1 - 0.4**done, 1 - 0.4 ** (done + 1))
        plan = plan_likelihood(part.part(0, share), replace(data, likelihood=steering), whole, criterion)
        local, maxima = _settle_locally(part.part(share, 1), plan, data, global_family, whole)
        if plan.search is None or not _change(steering, local, y) > _WORTH_A_SEARCH:
            break
        steering = local
    return LikelihoodFit(
        hoods=maxima.hoods,
        bandwidth=maxima.bandwidth,
        search=maxima.search,
        failed=maxima.failed,
        radius2=maxima.radius2,
        influence=maxima.influence,
        condition_numbers=maxima.condition_numbers,
        inflation=maxima.inflation,
        adjustments=maxima.adjustments,
        family=local,
        global_family=global_family,
        maxima=maxima,
    )
