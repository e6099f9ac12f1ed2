"""Restricted maximum likelihood for the working covariance, by Fisher scoring (Guinness 2021)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ...linalg.blas import inverse_of, product
from ...runtime.parallel import Runner
from . import covariance as c
from .covariance import Blocks, Covariance, Layout, Patch
from .groups import GIVEN, OWN, batches, cholesky, gather

# Groups in the likelihood: all on a small layer, and on a large one a share, spread over all scales.
_LEAST_GROUPS, _ROWS_PER_GROUP = 96, 250
_MOST_STEPS, _MOST_HALVINGS = 25, 4
# A step that promises less log-likelihood than this changes no test.
_CONVERGED = 0.1
# The score, in standard errors, from which a coefficient gets a field of variation: about one in 40 by
# chance.
_SIGN_OF_VARIATION = 2.5
_MOST_ROUNDS = 3
_UNEVENNESS_PRIOR = 0.5
_LEAST_NOISE = 1e-6
# About so many parameters besides the unevenness are away from their bounds.
_FIELD_PARAMETERS = 3
# The mean has a prior this faint, so that a rare level that is in none of the groups does no harm.
FAINT = 1e-8


@dataclass(frozen=True, eq=False)
class _Prior:
    """Normal priors and bounds, which only settle what the data leave open. `leap` limits one step."""

    centre: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    leap: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> _Prior:
        groups = layout.groups
        spacing = float(np.median(groups.spacing))
        # Narrower variation than this cannot be told from noise that grows with the predictor.
        smoothest = min(0.06, 1.06 / math.sqrt(groups.places))
        variance = (0.0, np.inf, 0.0, np.inf, np.inf)
        log = math.log
        rows = [
            *[variance] * 3,
            (0.0, np.inf, _LEAST_NOISE, np.inf, np.inf),
            (log(0.15), 1.5, log(min(spacing / 2, 0.05)), log(2.0), 1.0),
            (log(0.6), 1.0, log(0.15), log(5.0), 1.0),
            (log(0.15), 1.5, log(smoothest), log(1.0), 0.7),
            (0.5, 1.0, 0.0, 1.0, 0.5),
            variance,
            (log(0.1), 1.5, log(0.002), log(2.0), 1.0),
            (log(0.3), 2.0, log(0.002), log(50.0), 1.0),
            *[(0.0, _UNEVENNESS_PRIOR, -5.0, 5.0, 1.0)] * layout.features.shape[1],
            *[variance] * layout.carriers.shape[1],
        ]
        centre, spread, lower, upper, leap = np.array(rows).T
        return cls(centre, spread**-2.0, lower, upper, leap)

    def penalty(self, theta: np.ndarray) -> float:
        return float(np.sum(self.precision * (theta - self.centre) ** 2) / 2)


def whitener(blocks: Blocks) -> np.ndarray:
    """Inverse Cholesky factors. Their last rows turn a group's values into independent ones."""
    inverse = cholesky(blocks.matrix())[1]
    inverse[blocks.patch.members == blocks.patch.groups.count] = 0
    return inverse


class _Point:
    """The restricted log-likelihood at one covariance. `table` is the mean's columns, then the response."""

    def __init__(self, covariance: Covariance, patches: list[Patch], table: np.ndarray, runner: Runner):
        self.covariance, self.runner = covariance, runner
        self.parts = list(runner.map(self._factor, patches, table))
        own = np.concatenate([white[:, GIVEN:] for _, _, white in self.parts]).reshape(-1, table.shape[1])
        gram = product(own.T, own) + FAINT * np.eye(table.shape[1])
        factor = np.linalg.cholesky(gram)
        pivots = np.concatenate([np.einsum("gii->gi", inverse)[:, GIVEN:] for _, inverse, _ in self.parts])
        self.value = float(
            np.log(pivots[pivots > 0]).sum() - np.log(np.diag(factor)[:-1]).sum() - factor[-1, -1] ** 2 / 2
        )
        # Takes the table to the residuals, and to columns whose products are the mean's uncertainty.
        self.mixing = inverse_of(factor).T
        self.mixing[:, -1] *= factor[-1, -1]

    def _factor(self, patch: Patch, table: np.ndarray) -> tuple[Blocks, np.ndarray, np.ndarray]:
        blocks = Blocks(self.covariance, patch)
        inverse = whitener(blocks)
        return blocks, inverse, product(inverse, gather(table, patch.members))

    def _moments(self, part: tuple[Blocks, np.ndarray, np.ndarray], free: np.ndarray) -> np.ndarray:
        blocks, inverse, white = part
        slopes = product(
            blocks.derivatives(inverse[:, GIVEN:], free), inverse.astype(np.float32).swapaxes(1, 2)[:, None]
        )
        mixed = product(white, self.mixing)
        surprise = product(mixed[:, GIVEN:], mixed.swapaxes(1, 2))
        surprise[:, :, GIVEN:] -= np.eye(OWN)
        stacked = np.concatenate([slopes, surprise.astype(np.float32)[:, None]], axis=1)
        stacked[..., GIVEN:] *= math.sqrt(0.5)
        flat = stacked.reshape(*stacked.shape[:2], -1)
        return product(flat, flat.swapaxes(1, 2)).sum(axis=0, dtype=float)

    def score(self, free: np.ndarray, prior: _Prior) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the information for the free parameters, with their priors'."""
        moments = np.sum(list(self.runner.map(self._moments, self.parts, free)), axis=0)
        pull = (prior.precision * (self.covariance.theta - prior.centre))[free]
        information = moments[:-1, :-1] + np.diag(prior.precision[free])
        # Single precision can leave twin parameters slightly worse than collinear.
        return moments[-1, :-1] - pull, information + np.diag(1e-4 * np.diag(information) + FAINT)


def _bounded_step(
    gradient: np.ndarray, information: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    scale = np.sqrt(np.diag(information))
    factor = np.linalg.cholesky(information / np.outer(scale, scale))
    target = inverse_of(factor) @ (gradient / scale)
    step = lsq_linear(factor.T, target, (lower * scale, upper * scale), method="bvls").x / scale
    return np.clip(step, lower, upper)


def _groups_used(rows: int) -> int:
    return max(_LEAST_GROUPS, rows // _ROWS_PER_GROUP)


def tempered(covariance: Covariance) -> tuple[Covariance, np.ndarray]:
    """With its unevenness shrunk by the share that may be chance (James and Stein 1961); and each
    row's doubt.

    That is how much more a row adds to the variance of a weighted estimate than its weight says. The
    weights were estimated from the same data, which to first order adds twice the variance of their
    logarithms (Kackar and Harville 1984).
    """
    layout, theta = covariance.layout, covariance.theta.copy()
    features, count, gamma = layout.features, layout.groups.count, theta[layout.unevenness]
    used = min(count, OWN * _groups_used(count))
    information = product(features.T, features) * (used / count / 2)
    kept = 1 - len(gamma) / max(gamma @ information @ gamma, len(gamma))
    gamma *= kept
    theta[c.NOISE] *= np.mean(np.exp((1 - kept) * covariance.h))
    information += np.eye(len(information)) / _UNEVENNESS_PRIOR**2
    variance = np.einsum("nf,nf->n", product(features, inverse_of(information)), features)
    return covariance.at(theta), 1 + 2 * (kept * variance + 2 * _FIELD_PARAMETERS / used)


class _Likelihood:
    def __init__(self, layout: Layout, table: np.ndarray, runner: Runner) -> None:
        groups = layout.groups
        members = groups.thinned(_groups_used(groups.count))
        self.patches = [Patch(groups, batch) for batch in batches(members)]
        self.layout, self.table, self.prior = layout, table, _Prior.of(layout)
        # The batches hold large matrices, which must not travel to an executor's workers.
        self.runner = Runner(runner.threads, runner.quiet().progress)
        self.allowed = np.ones(len(self.prior.centre), dtype=bool)
        self.allowed[layout.variation] = self.allowed[c.SHARING] = False
        # Unless places repeat or weights differ, this is the noise over again.
        self.allowed[c.PLACE] = groups.places < groups.count or np.ptp(layout.weight) > 0
        self.allowed[c.TIME] = groups.is_timed

    def at(self, covariance: Covariance) -> _Point:
        return _Point(covariance, self.patches, self.table, self.runner)

    def height(self, point: _Point) -> float:
        return point.value - self.prior.penalty(point.covariance.theta)

    def free(self, covariance: Covariance) -> np.ndarray:
        """The allowed parameters, less those of parts that are absent."""
        theta, free = covariance.theta, self.allowed.copy()
        free[[c.MAP_RANGE, c.SPACED_RANGE, c.TIME_RANGE]] = theta[[c.MAP, c.SPACED, c.TIME]] > 0
        free[c.MEMORY] = free[c.MAP_RANGE] and self.layout.groups.is_timed
        free[c.SMOOTH_RANGE] = covariance.kappa.any()
        free[c.SHARING] &= theta[c.FIELDS].any()
        return free

    def climb(self, point: _Point) -> _Point:
        prior = self.prior
        for _ in range(_MOST_STEPS):
            theta, free = point.covariance.theta, self.free(point.covariance)
            lower = np.maximum(prior.lower - theta, -prior.leap)
            upper = np.minimum(prior.upper - theta, prior.leap)
            lower[c.NOISE] = max(lower[c.NOISE], -0.9 * theta[c.NOISE])
            gradient, information = point.score(free, prior)
            step = np.zeros(len(theta))
            step[free] = _bounded_step(gradient, information, lower[free], upper[free])
            if step[free] @ (gradient - information @ step[free] / 2) < _CONVERGED:
                break
            for halving in range(_MOST_HALVINGS):
                moved = np.clip(theta + step / 2**halving, prior.lower, prior.upper)
                # A variance that reaches its bound must be exactly 0, whatever the rounding.
                moved[np.abs(moved) < 1e-9 * np.abs(theta)] = 0
                trial = self.at(point.covariance.at(moved))
                if self.height(trial) > self.height(point):
                    break
            gain = self.height(trial) - self.height(point)
            point = trial if gain > 0 else point
            if not gain > _CONVERGED / 2:
                break
        return point

    def signs_of_variation(self, point: _Point) -> np.ndarray:
        """For each parameter, the score of a variation field that is not yet allowed; else 0."""
        theta, free = point.covariance.theta, self.free(point.covariance)
        waiting = np.zeros(len(free), dtype=bool)
        waiting[self.layout.variation] = ~self.allowed[self.layout.variation]
        free &= (theta > self.prior.lower) & (theta < self.prior.upper)
        free[self.layout.unevenness] = True
        both = free | waiting
        gradient, information = point.score(both, self.prior)
        old, new = free[both], waiting[both]
        loadings = product(inverse_of(information[np.ix_(old, old)]), information[np.ix_(old, new)])
        left = np.diag(information)[new] - np.sum(loadings * information[np.ix_(old, new)], axis=0)
        scores = np.zeros(len(free))
        scores[waiting] = (gradient[new] - gradient[old] @ loadings) / np.sqrt(left)
        return scores


def estimate(layout: Layout, table: np.ndarray, runner: Runner) -> Covariance:
    """Fits the errors first, then gives a field to each coefficient that shows signs of varying.

    The response in `table` has variance 1. Fields share the unevenness only after the first look for
    such signs: a field that grows with a predictor would hide that predictor's variation.
    """
    likelihood = _Likelihood(layout, table, runner)
    theta = likelihood.prior.centre.copy()
    theta[[c.MAP, c.SPACED, c.NOISE, c.SHARING]] = 0.25, 0.15, 0.6, 0.0
    theta[c.TIME] = 0.1 * likelihood.allowed[c.TIME]
    point = likelihood.climb(likelihood.at(Covariance(layout, theta)))
    for done in range(1, _MOST_ROUNDS + 1):
        runner.progress.update(done / _MOST_ROUNDS)
        before = likelihood.allowed.copy()
        if not before[layout.variation].all():
            likelihood.allowed |= likelihood.signs_of_variation(point) > _SIGN_OF_VARIATION
        if done > 1 or (likelihood.allowed == before).all():
            likelihood.allowed[c.SHARING] = True
        if (likelihood.allowed == before).all():
            break
        point = likelihood.climb(point)
    return point.covariance
