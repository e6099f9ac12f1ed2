"""Any family's response as one that is linear in its mean, with each row's known precision."""

from __future__ import annotations

import numpy as np

from ...families.family import LikelihoodFamily, Response
from .mean import Mean

_PILOT_STEPS, _LONGEST_STEP = 12, 1.0
# A spline can separate a few outlying rows. They may not run further than this from the typical row.
_WIDEST_PILOT = 6.0
# The logarithm is preferred if it gains this much log-likelihood, and this much more for each row.
_LOG_GAIN, _LOG_GAIN_PER_ROW = 5.0, 0.02


def working_response(
    response: Response, rows: np.ndarray, mean: Mean, own_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The response and its weights at these rows; in a likelihood family, linearised at a global fit."""
    family, y = response.family, response.y[:, rows]
    if not isinstance(family, LikelihoodFamily):
        return y[0], own_weight
    typical = float(family.start(y)[0])
    eta = np.full(len(rows), typical)
    for _ in range(_PILOT_STEPS):
        slope = family.slope(eta, y[1])
        values = eta + (y[0] - family.mean(eta, y[1])) / slope
        weight = own_weight * slope**2 / family.variance(eta, y[1])
        step = mean.at(mean.fit(values, weight)) - eta
        eta = eta + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        eta = np.clip(eta, typical - _WIDEST_PILOT, typical + _WIDEST_PILOT)
    return values, weight


def prefers_logarithm(mean: Mean, y: np.ndarray, weight: np.ndarray) -> bool:
    """By Box and Cox's (1964) comparison of the two global fits."""
    if y.min() <= 0:
        return False
    logs = np.log(y)
    plain, logged = (np.sum(weight * (each - mean.at(mean.fit(each, weight))) ** 2) for each in (y, logs))
    with np.errstate(divide="ignore"):
        gain = len(y) / 2 * np.log(plain / logged) - logs.sum()
    return bool(gain > _LOG_GAIN + _LOG_GAIN_PER_ROW * len(y))


def multiplied(mean: Mean, y: np.ndarray, weight: np.ndarray) -> Mean:
    """The mean with room for effects that multiply, which would otherwise be taken for error."""
    logs = np.log(y)
    return mean.with_interaction(np.exp(mean.at(mean.fit(logs, weight)) - logs.mean()))
