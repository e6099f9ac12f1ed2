"""Firth's (1993) penalty, ½ ln |I|, which gives a finite estimate where the plain likelihood has no
maximum.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...families.likelihood import Likelihood
from ...linalg.blas import product
from ...linalg.moments import quadratic_weights
from ...linalg.solve import NONE_FAILED, invert
from .fisher import SEPARATION, Derivatives, Maximum, Rows, ascend, maximise

# For the slope of the information, by central differences; their error is then about 1e-9.
_NUDGE = 1e-4
# Scoring ignores most of the penalty's curvature, so it converges only linearly: steps for each digit.
_STEPS_PER_DIGIT = 15


def leverage(
    likelihood: Likelihood, information: list[np.ndarray], variances: list[np.ndarray]
) -> np.ndarray:
    """Each row's tr(I⁻¹J), from its own information and the covariance of its linear predictors, by block."""
    pairs = zip(likelihood.blocks, information, variances)
    return sum(
        ((1 if first == second else 2) * own * variance for (first, second), own, variance in pairs),
        np.zeros(1),
    )


def penalised(
    likelihood: Likelihood, eta: np.ndarray, y: np.ndarray, variances: list[np.ndarray]
) -> Derivatives:
    """Each row's scores with the penalty's, and an information that allows roughly for its curvature."""
    eta = eta.astype(float)
    scores, information = likelihood.derivatives(eta, y)
    for predictor, nudge in enumerate(_NUDGE * np.eye(len(eta)).reshape(len(eta), -1, *[1] * (eta.ndim - 1))):
        up, down = (
            leverage(likelihood, likelihood.derivatives(eta + s, y)[1], variances) for s in (nudge, -nudge)
        )
        scores[predictor] = scores[predictor] + (up - down) / (4 * _NUDGE)
    growth = 1 + leverage(likelihood, information, variances) / len(eta)
    return scores, [block * growth for block in information]


def _evaluate(rows: Rows, beta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    data, inverse = rows.data, invert(rows.evaluate(beta, weights)[1])[0]
    forms = []
    for first, second in data.likelihood.blocks:
        block = np.zeros((data.design.size, data.design.size, len(weights)))
        block[: data.widths[first], : data.widths[second]] = inverse[data.parts[first], data.parts[second]]
        forms.append(np.ascontiguousarray(quadratic_weights((block + block.swapaxes(0, 1)) / 2).T))

    def derivatives(eta: np.ndarray, strip: slice) -> Derivatives:
        # The first of the packed products is the row's own weight, which all of them carry.
        products = (rows.products[strip] / rows.products[strip, :1]).T
        return penalised(data.likelihood, eta, rows.y[:, strip], [product(form, products) for form in forms])

    return rows.evaluate(beta, weights, derivatives)


def penalise(found: Maximum, rows: Rows, weights: np.ndarray, start: np.ndarray, tolerance: float) -> Maximum:
    """`found` with Firth's estimates wherever its fit failed for anything but a singular design."""
    lost = np.flatnonzero(found.failed >= SEPARATION)
    if not lost.size:
        return found
    start, failed = np.broadcast_to(start, found.beta.shape)[:, lost], np.full(len(lost), NONE_FAILED)
    steps = round(-_STEPS_PER_DIGIT * math.log10(tolerance))
    beta = ascend(
        partial(_evaluate, rows),
        weights[lost],
        start,
        tolerance,
        failed,
        np.zeros(start.shape),
        steps,
    )[0]
    saved, beta = lost[failed == NONE_FAILED], beta[:, failed == NONE_FAILED]
    if saved.size:
        found.beta[:, saved], found.information[..., saved] = beta, rows.evaluate(beta, weights[saved])[1]
        found.failed[saved], found.penalised[saved] = NONE_FAILED, True
    return found


def best_fit(rows: Rows, weights: np.ndarray, start: np.ndarray, tolerance: float) -> Maximum:
    """Plain maxima, and Firth's where there are none if the data allow it."""
    found = maximise(rows, weights, start, tolerance)
    return penalise(found, rows, weights, start, tolerance) if rows.data.firth else found
