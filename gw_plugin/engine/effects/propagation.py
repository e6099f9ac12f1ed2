"""Any family's likelihood as a Gaussian working response, by expectation propagation (Minka 2001).

Each row's likelihood is replaced by the normal one that gives its linear predictor the same posterior mean
and variance. Laplace's method matches the mode and its curvature instead. The two agree for large counts,
but for sparse ones only the means add up to the data. The same integrals give each row's likelihood when it
is predicted from the others, and the family's own parameters maximise that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..covariance.scoring import SHAPE
from ..families.family import Family
from ..fitting.working import Outcome
from ..runtime.parallel import checkpoint
from .matrix import strips

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_LOG_WEIGHTS = (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None]
_NEWTON_STEPS = 30
# On the scale of the link, or in the logarithm of a family's parameter.
_LONGEST_STEP = 1.0
# The steps over which a function is differenced, and a score.
_DIFFERENCE, _APART = 1e-3, 0.05
# A row that says next to nothing keeps this share of the precision that the others give it.
_LEAST_PRECISION = 1e-6
# A family's parameters are estimated from so many rows at most. The first ones are spread over the map.
_MOST_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Normal:
    """One normal distribution for each row."""

    mean: np.ndarray
    variance: np.ndarray

    def take(self, rows: slice) -> Normal:
        return Normal(self.mean[rows], self.variance[rows])

    def times(self, other: Normal) -> Normal:
        variance = 1 / (1 / self.variance + 1 / other.variance)
        return Normal((self.mean / self.variance + other.mean / other.variance) * variance, variance)

    def towards(self, other: Normal, share: float) -> Normal:
        """A step in the precision, and in the precision times the mean."""
        return Normal(self.mean, self.variance / (1 - share)).times(
            Normal(other.mean, other.variance / share)
        )


def _quadrature(outcome: Outcome, prior: Normal, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(nodes, n): values of each row's linear predictor around its posterior mode, and their
    probabilities.
    """

    def height(eta: np.ndarray) -> np.ndarray:
        density = outcome.likelihood.log_density(eta, outcome.y, outcome.weight)
        return density - (eta - prior.mean) ** 2 / prior.variance / 2

    checkpoint()
    apart, unit = _DIFFERENCE * outcome.family.unit, outcome.family.unit
    mode, longest, last = start, np.full(len(start), _LONGEST_STEP * unit), np.zeros(len(start))
    for _ in range(_NEWTON_STEPS):
        below, here, above = height(mode + apart * np.array([[-1], [0], [1]]))
        precision = np.maximum((2 * here - below - above) / apart**2, 1 / prior.variance)
        step = (above - below) / (2 * apart) / precision
        longest = np.where(step * last < 0, longest / 2, longest)
        mode, last = mode + np.clip(step, -longest, longest), step
        if np.max(step**2 * precision) < 1e-6:
            break
    nodes = mode + _NODES[:, None] / np.sqrt(precision)
    return nodes, special.softmax(height(nodes) + _LOG_WEIGHTS, axis=0)


def posterior_of(outcome: Outcome, prior: Normal, start: np.ndarray) -> Normal:
    """Of each row's linear predictor, once its own response is known. `start` is a guess at it."""
    parts = []
    for strip in strips(len(start)):
        nodes, chances = _quadrature(outcome.take(strip), prior.take(strip), start[strip])
        mean = np.sum(nodes * chances, axis=0)
        parts.append((mean, np.sum((nodes - mean) ** 2 * chances, axis=0)))
    return Normal(*np.hstack(parts))


def working_response(prior: Normal, posterior: Normal) -> Normal:
    """The normal likelihood that takes the one to the other."""
    precision = np.maximum(1 / posterior.variance - 1 / prior.variance, _LEAST_PRECISION / prior.variance)
    return Normal(posterior.mean + (posterior.mean - prior.mean) / prior.variance / precision, 1 / precision)


def improved_family(outcome: Outcome, prior: Normal, start: np.ndarray) -> tuple[Outcome, float]:
    """After one Newton step in the family's own parameters; and the log-likelihood that this promises."""
    family, rows = outcome.likelihood, slice(_MOST_ROWS)
    part, values = outcome.take(rows), family.parameters
    axes = np.eye(len(values))

    def score(at: np.ndarray) -> np.ndarray:
        """The posterior mean of the score given the linear predictor is the score itself."""
        nodes, chances = _quadrature(
            replace(part, family=family.with_parameters(at)), prior.take(rows), start[rows]
        )

        def criterion(values: np.ndarray) -> np.ndarray:
            return family.with_parameters(values).parameter_criterion(nodes, part.y, part.weight)

        changes = (criterion(at + each) - criterion(at - each) for each in _DIFFERENCE * axes)
        return np.array([np.sum(each * chances) for each in changes]) / (2 * _DIFFERENCE) + SHAPE

    if not len(values):
        return outcome, 0.0
    gradient = score(values)
    information = np.array([gradient - score(values + each) for each in _APART * axes]) / _APART
    # Far from the maximum the curvature can have either sign, so only its size is used.
    directions, sizes, _ = np.linalg.svd((information + information.T) / 2)
    along = gradient @ directions
    step = directions @ (along / np.maximum(sizes, np.maximum(np.abs(along) / _LONGEST_STEP, SHAPE)))
    return replace(outcome, family=family.with_parameters(values + step)), float(gradient @ step) / 2


def excess(family: Family, eta: Normal) -> np.ndarray:
    """What must be added to a linear predictor for it to give the mean response, and not the median."""
    if family.has_identity_link:
        return np.zeros(len(eta.mean))
    spread = eta.mean + np.sqrt(eta.variance) * _NODES[:, None]
    mean = np.einsum("q,qn->n", _WEIGHTS / _WEIGHTS.sum(), family.mean(spread, np.ones(len(eta.mean))))
    return family.link(mean) - eta.mean
