"""The similarity and simultaneous tests of the bivariate logistic model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..data.problem import Problem
from ..data.replicates import Replicates
from ..fitting.glm.likelihood import LocalMaxima
from ..fitting.measures import fitted_sums
from ..runtime.parallel import Runner
from ..search.limits import bounds
from ..search.minimise import ladder
from ..search.probing import MOST_EXCUSED
from .local_scores import similarity_p, simultaneous_p
from .tails import two_sided_p


@dataclass(frozen=True, eq=False, repr=False)
class PublishedTests:
    vuong: float
    vuong_p: float
    g2: float
    g2_df: float
    g2_chi2_p: float


def published_tests(fit: LocalMaxima, runner: Runner) -> PublishedTests:
    gains = (fit.whole.deviance - fit.deviance)[fit.fitted] / 2
    vuong = math.sqrt(len(gains)) * gains.mean() / gains.std() if gains.std() > 1e-9 else 0.0
    # With intercepts alone the local model is saturated: its cells are the weighted shares.
    seen = fit.data.likelihood.outcomes(fit.data.y)
    sums = fitted_sums(fit.hoods, fit.bandwidth, list(seen), runner)[:, fit.fitted]
    weight = sums.sum(axis=0)
    g2 = float(-2 * np.log((sums * seen[:, fit.fitted]).sum(axis=0) / weight).sum() - np.nansum(fit.deviance))
    degrees = float(np.nansum(fit.influence) - 3 * np.sum(1 / weight))
    chi2_p = float(special.chdtrc(degrees, max(g2, 0.0)))
    return PublishedTests(float(vuong), float(two_sided_p(vuong)), g2, degrees, chi2_p)


def calibrated_tests(problem: Problem, fit: LocalMaxima, draws: Replicates) -> tuple[float, float]:
    """The bootstrap p-values of the similarity test and of the simultaneous test."""
    hoods, runner = fit.hoods, problem.runner
    runner.progress.say(f"Calibrating two tests with {draws.count} replicates each.")
    bandwidths = np.array([fit.bandwidth])
    if problem.request.bandwidth is None:
        size = int(fit.data.local_coefficients(fit.adjustments.held).sum())
        lower, upper = bounds(
            problem, min(problem.count, 6 * size), 0.0 if hoods.floors is None else MOST_EXCUSED
        )
        bandwidths = ladder(lower, upper, 2.0 if hoods.adaptive else 1.6, hoods.adaptive)
    pinned = hoods.with_radii(fit.radius2)

    def local_mean(columns: np.ndarray) -> np.ndarray:
        sums = fitted_sums(pinned, fit.bandwidth, [np.ones(len(columns)), columns], runner.quiet())
        return (sums[1:] / sums[0]).T

    return (
        similarity_p(
            hoods,
            bandwidths,
            fit.data,
            fit.whole,
            fit.data.local_coefficients(fit.adjustments.held),
            draws,
            runner.part(0, 0.5),
        ),
        simultaneous_p(hoods, bandwidths, fit.data, local_mean, draws, runner.part(0.5, 1)),
    )
