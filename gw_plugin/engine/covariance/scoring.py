"""Fisher scoring in the logarithms of variances, under the one weak prior that they all have.

The prior's density for a log variance is v^shape × exp(−√v). The second factor is the penalised-complexity
prior of Simpson and others (2017), which stops a variance from running away. The first keeps it off zero,
where its part would count as certainly absent (Chung and others 2013).
"""

from __future__ import annotations

from typing import Callable, Protocol, TypeVar

import numpy as np

from ..linalg.blas import inverse_factor

SHAPE = 0.03
# A part that is known to be there is held further from zero.
SHAPE_IF_PRESENT = 0.5
# A step that promises less log-likelihood than this changes nothing that a user sees.
CONVERGED = 0.02
MOST_STEPS = 20
_MOST_HALVINGS = 4
_LONGEST_STEP = 2.0
# Rows that agree exactly would take their noise to zero, and their matrices could not be factored.
_LEAST_VARIANCE = 1e-9


class Point(Protocol):
    """The restricted log-likelihood at some variances."""

    variances: np.ndarray
    likelihood: float

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The score and the expected information, for the logarithms of the variances that are free."""


P = TypeVar("P", bound=Point)


def log_prior(variances: np.ndarray, shapes: np.ndarray) -> float:
    return float(np.sum(shapes * np.log(variances) - np.sqrt(variances)))


def _step(point: Point, free: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, float]:
    """Fisher's step, and the gain that it promises."""
    (score, information), variances = point.derivatives(), point.variances[free]
    gradient = score + shapes - np.sqrt(variances) / 2
    gradient[(variances <= _LEAST_VARIANCE) & (gradient < 0)] = 0
    # In logarithms the curvature also has minus the score, which rules where a variance is near zero.
    curvature = np.maximum(shapes, -score) + np.sqrt(variances) / 4 + 1e-5 * np.diag(information)
    root = inverse_factor(information + np.diag(curvature))
    half = np.einsum("ij,j->i", root, gradient)
    return np.einsum("ij,i->j", root, half), float(half @ half) / 2


def climb(
    point: P, at: Callable[[np.ndarray], P], free: np.ndarray, shapes: np.ndarray, steps: int = MOST_STEPS
) -> tuple[P, float]:
    """To the best values of the `free` variances. Also returns what that gained."""

    def height(each: P) -> float:
        return each.likelihood + log_prior(each.variances[free], shapes)

    start = height(point)
    for _ in range(steps if free.any() else 0):
        step, promise = _step(point, free, shapes)
        if promise < CONVERGED:
            break
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        for halving in range(_MOST_HALVINGS):
            variances = point.variances.copy()
            variances[free] = np.maximum(variances[free] * np.exp(step / 2**halving), _LEAST_VARIANCE)
            if height(trial := at(variances)) > height(point):
                break
        else:
            break
        point = trial
    return point, height(point) - start
