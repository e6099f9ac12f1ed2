"""Room in the mean for effects that multiply, as they do on prices and other positive amounts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..fitting.working import Outcome, global_curves

# The logarithm is preferred if it gains this much log-likelihood, and this much more for each row.
_LOG_GAIN = 5.0
_LOG_GAIN_PER_ROW = 0.02


def prefers_logarithm(outcome: Outcome, plain: np.ndarray, fixed: int) -> bool:
    """By Box and Cox's (1964) comparison of two global fits."""
    y, weight = outcome.y[0], outcome.weight
    if not outcome.family.linear or y.min() <= 0:
        return False
    logs = np.log(y)
    straight, logged = (
        np.sum(weight * (each - np.einsum("nq,q->n", plain, global_curves(plain, fixed, each, weight))) ** 2)
        for each in (y, logs)
    )
    with np.errstate(divide="ignore"):
        gain = len(y) / 2 * np.log(straight / logged) - logs.sum()
    return bool(gain > _LOG_GAIN + _LOG_GAIN_PER_ROW * len(y))


@dataclass(frozen=True, eq=False)
class Multiplied:
    """One column: what a global fit to the logarithm predicts, less all that slopes and curves can give.

    Without it the errors, whose size follows the same shape, would take over a part of every effect.
    """

    logged: np.ndarray
    limits: tuple[float, float]
    additive: np.ndarray
    size: float

    @classmethod
    def of(cls, outcome: Outcome, plain: np.ndarray, fixed: int) -> Multiplied:
        logged = global_curves(plain, fixed, np.log(outcome.y[0]), outcome.weight)
        index = np.einsum("nq,q->n", plain, logged)
        whole = cls(logged, (index.min(), index.max()), np.zeros(len(logged)), 1.0)
        rest = replace(whole, additive=global_curves(plain, fixed, whole.at(plain), np.ones(len(plain))))
        return replace(rest, size=max(float(rest.at(plain).std()), 1e-6))

    def at(self, plain: np.ndarray) -> np.ndarray:
        """Beyond the data it goes on in a straight line, since an exponential would run away."""
        index = np.einsum("nq,q->n", plain, self.logged)
        inside = np.clip(index, *self.limits)
        values = np.exp(inside - self.limits[1]) * (1 + index - inside)
        return (values - np.einsum("nq,q->n", plain, self.additive)) / self.size
