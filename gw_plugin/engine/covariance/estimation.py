"""Restricted maximum likelihood for the covariance of the errors, by Fisher scoring (Guinness 2021)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ..linalg.blas import inverse_factor, inverse_of, product
from ..runtime.parallel import Runner
from . import model as c
from .groups import GIVEN, OWN, Groups, batches, gather
from .model import Blocks, Covariance, Layout, Patch
from .whitening import whitener

# The likelihood takes at least so many groups, spread over all scales,
_LEAST_GROUPS = 96
# and on a large layer one for each so many rows.
_ROWS_PER_GROUP = 250
# Steps towards the maximum likelihood, at most.
_MOST_STEPS = 25
# A step that gains nothing is halved up to so many times.
_MOST_HALVINGS = 4
# A step that promises less log-likelihood than this changes no test.
_CONVERGED = 0.25
# The first estimate only has to weight the rows well enough for a first fit.
_ROUGHLY_CONVERGED = 1.5
_UNEVENNESS_PRIOR = 0.5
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
        spacing = float(np.median(layout.sites.spacing))
        variance = (0.0, np.inf, 0.0, np.inf, np.inf)
        log = math.log
        rows = [
            *[variance] * 3,
            (0.0, np.inf, layout.least_noise, np.inf, np.inf),
            variance,
            (log(0.15), 1.5, log(min(spacing / 2, 0.05)), log(2.0), 1.0),
            (log(0.6), 1.0, log(0.15), log(5.0), 1.0),
            (0.5, 1.0, 0.0, 1.0, 0.5),
            variance,
            (log(0.1), 1.5, log(0.002), log(2.0), 1.0),
            (log(0.3), 2.0, log(0.002), log(50.0), 1.0),
            variance,
            (log(0.6), 1.2, log(0.02), log(20.0), 1.0),
            variance,
            (log(0.15), 1.5, log(min(spacing / 2, 0.05)), log(2.0), 1.0),
            *[(0.0, _UNEVENNESS_PRIOR, -5.0, 5.0, 1.0)] * layout.features.shape[1],
        ]
        centre, spread, lower, upper, leap = np.array(rows).T
        return cls(centre, spread**-2.0, lower, upper, leap)

    def penalty(self, theta: np.ndarray) -> float:
        return float(np.sum(self.precision * (theta - self.centre) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Table:
    """The first `fixed` columns are the mean's. The squares of the others add up to the squared errors.

    One such column is a response. More can carry the uncertainty of what has been taken out of it.
    """

    columns: np.ndarray
    fixed: int


class _Point:
    """The restricted log-likelihood at one covariance."""

    def __init__(self, covariance: Covariance, patches: list[Patch], table: Table, runner: Runner):
        self.covariance, self.runner = covariance, runner
        self.parts = list(runner.map(self._factor, patches, table.columns))
        width, fixed = table.columns.shape[1], table.fixed
        own = np.concatenate([white[:, GIVEN:] for _, _, white in self.parts]).reshape(-1, width)
        gram = product(own.T, own)
        root = inverse_factor(gram[:fixed, :fixed] + FAINT * np.eye(fixed))
        explained = product(root, gram[:fixed, fixed:])
        squares = np.trace(gram[fixed:, fixed:]) - np.sum(explained**2)
        pivots = np.concatenate([np.einsum("gii->gi", inverse)[:, GIVEN:] for _, inverse, _ in self.parts])
        self.value = float(np.log(pivots[pivots > 0]).sum() + np.log(np.diag(root)).sum() - squares / 2)
        # Takes the table to the residuals, and to columns whose products are the mean's uncertainty.
        self.mixing = np.eye(width)
        self.mixing[:fixed] = np.hstack([root.T, -product(root.T, explained)])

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


def tempered(covariance: Covariance, kurtosis: float) -> tuple[Covariance, np.ndarray]:
    """With its unevenness shrunk by the share that may be chance (James and Stein 1961); and each
    row's allowance.

    That is how much more a row adds to the variance of a weighted estimate than its weight says. The
    weights were estimated from the same data, which to first order adds twice the variance of their
    logarithms (Kackar and Harville 1984). Heavy tails make chance play a larger part.
    """
    theta, features = covariance.theta.copy(), covariance.layout.features
    count, gamma = len(features), theta[c.UNEVENNESS]
    used = min(count, OWN * _groups_used(count))
    if not gamma.size:
        return covariance, np.full(count, 1 + 4 * _FIELD_PARAMETERS / used)
    information = product(features.T, features) * (used / count / max(kurtosis - 1, 2))
    kept = 1 - len(gamma) / max(gamma @ information @ gamma, len(gamma))
    gamma *= kept
    theta[[c.NOISE, c.UNWEIGHTED]] *= np.mean(np.exp((1 - kept) * covariance.h))
    information += np.eye(len(information)) / _UNEVENNESS_PRIOR**2
    variance = np.einsum("nf,nf->n", product(features, inverse_of(information)), features)
    return covariance.at(theta), 1 + 2 * (kept * variance + 2 * _FIELD_PARAMETERS / used)


class _Likelihood:
    def __init__(self, groups: Groups, layout: Layout, table: Table, runner: Runner) -> None:
        members = groups.thinned(_groups_used(groups.count))
        self.patches = [Patch(layout.sites, batch) for batch in batches(members)]
        self.table, self.prior = table, _Prior.of(layout)
        # The batches hold large matrices, which must not travel to an executor's workers.
        self.runner = Runner(runner.threads, runner.quiet().progress)
        self.allowed = np.ones(len(self.prior.centre), dtype=bool)
        # Unless units repeat, or weights differ, each of these is the noise over again.
        self.allowed[c.UNIT] = groups.units < groups.count
        self.allowed[c.UNWEIGHTED] = np.ptp(layout.weight) > 0
        self.is_timed = layout.sites.times is not None
        self.allowed[c.TIME] = self.is_timed and not layout.has_shocks
        self.allowed[[c.DRIFT, c.SLOW]] = self.is_timed and self.allowed[c.UNIT]

    def at(self, covariance: Covariance) -> _Point:
        return _Point(covariance, self.patches, self.table, self.runner)

    def height(self, point: _Point) -> float:
        return point.value - self.prior.penalty(point.covariance.theta)

    def free(self, covariance: Covariance) -> np.ndarray:
        """The allowed parameters, less those of parts that are absent."""
        theta, free = covariance.theta, self.allowed.copy()
        free[list(c.RANGES.values())] = theta[list(c.RANGES)] > 0
        free[c.DRIFT_RANGE] |= free[c.SLOW_RANGE]
        free[c.MEMORY] = free[c.MAP_RANGE] and self.is_timed
        free[c.SHARING] &= theta[c.FIELDS].any()
        return free

    def climb(self, point: _Point, converged: float) -> _Point:
        prior = self.prior
        for _ in range(_MOST_STEPS):
            theta, free = point.covariance.theta, self.free(point.covariance)
            lower = np.maximum(prior.lower - theta, -prior.leap)
            upper = np.minimum(prior.upper - theta, prior.leap)
            lower[c.NOISE] = max(lower[c.NOISE], -0.9 * theta[c.NOISE])
            gradient, information = point.score(free, prior)
            step = np.zeros(len(theta))
            step[free] = _bounded_step(gradient, information, lower[free], upper[free])
            if step[free] @ (gradient - information @ step[free] / 2) < converged:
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
            if not gain > converged / 2:
                break
        return point


def first_estimate(groups: Groups, layout: Layout, table: Table, runner: Runner) -> Covariance:
    """For errors of a variance near 1."""
    likelihood = _Likelihood(groups, layout, table, runner)
    theta = likelihood.prior.centre.copy()
    theta[[c.MAP, c.SPACED, c.NOISE]] = 0.25, 0.15, max(0.6, layout.least_noise)
    in_time = [c.TIME, c.DRIFT, c.SLOW]
    theta[in_time] = 0.1 * likelihood.allowed[in_time]
    if likelihood.allowed[c.SLOW]:  # that field lasts, so the other starts out as the one that does not
        theta[c.MEMORY] = math.log(0.05)
    return likelihood.climb(likelihood.at(Covariance(layout, theta)), _ROUGHLY_CONVERGED).covariance


def improve(groups: Groups, start: Covariance, table: Table, runner: Runner) -> Covariance:
    """The estimate of all the parameters, from an earlier one."""
    likelihood = _Likelihood(groups, start.layout, table, runner)
    return likelihood.climb(likelihood.at(start), _CONVERGED).covariance
