"""Measurements and amounts of which some are known only to lie beyond a limit (Tobin 1958).

Such a response has a third line: −1 where a value is below the one given, 1 where it is above, and else 0.
Its mean is what would have been measured without the limits. Only the effects model fits it.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np
from scipy import optimize, special

from ..base import checks
from ..base.errors import InputError
from .family import FitSize, LikelihoodFamily, Response, highest
from .gamma import Gamma
from .gaussian import Gaussian
from .log_link import log_mean

_FEWEST_MEASURED = 10
# As a share of the link's unit.
_DIFFERENCE = 1e-4


class Limited(LikelihoodFamily):
    has_known_variance = True
    absent = ("every value is beyond a limit",)

    @abstractmethod
    def _inside(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The log density of a value that was measured."""

    @abstractmethod
    def _beyond(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The log chance of being beyond the value, on its side."""

    def log_density(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        found, beyond = self._inside(eta, y, weight), y[2] != 0
        found[..., beyond] = self._beyond(eta[..., beyond], y[:, beyond], weight[beyond])
        return found

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return self.log_density(eta, y, weight)

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> LikelihoodFamily:
        best = highest(lambda at: self.with_parameters(at).log_density(eta, y, weight), self.parameters)[1]
        return self.with_parameters(best)

    def errors(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Beyond a limit it is the error that is to be expected there, which the score gives."""
        step, ones = _DIFFERENCE * self.unit, np.ones(len(eta))
        score = (self.log_density(eta + step, y, ones) - self.log_density(eta - step, y, ones)) / (2 * step)
        expected = score * self.variance(eta, y[1]) / self.slope(eta, y[1])
        return np.where(y[2] == 0, y[0] - self.mean(eta, y[1]), expected)

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        ones = np.ones(y.shape[1])
        best = np.where(y[2] == 0, self._inside(self.link(y[0] / y[1]), y, ones), 0)
        return 2 * (best - self.log_density(eta[0], y, ones))

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.deviance(eta, y)

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        """For the whole map. It is at this fit's dispersion, as the fit's own deviance is."""

        def at(shift: float) -> float:
            eta = np.full((1, y.shape[1]), self.start(y)[0] + shift * self.unit)
            return float(weighted_sums([self.deviance(eta, y)])[0])

        return np.asarray(optimize.minimize_scalar(at, bounds=(-5, 5), method="bounded").fun)

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return (y[2:] == 0).astype(float)

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        below, above = (int(np.sum(response.y[2] == side)) for side in (-1, 1))
        counts = [
            f"{count:,} {side} a limit" for count, side in ((below, "below"), (above, "above")) if count
        ]
        return [
            f"Of the {response.y.shape[1]:,} values of '{response.name}', {' and '.join(counts)} count only "
            "as that. Effects and predictions are of what would be measured without the limits."
        ]


@dataclass(frozen=True)
class LimitedGaussian(Limited):
    """`scale` is the variance of the noise."""

    unit: float = 1.0
    scale: float = 1.0
    name = Gaussian.name
    words = replace(Gaussian.words, explained="deviance", r2="Deviance explained")
    has_identity_link = True
    predicts_observations = True

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return eta

    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.ones(eta.shape)

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.full(eta.shape, self.scale)

    def _inside(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return -(weight * (y[0] - eta) ** 2 / self.scale + np.log(2 * math.pi * self.scale / weight)) / 2

    def _beyond(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return special.log_ndtr(y[2] * (eta - y[0]) * np.sqrt(weight / self.scale))

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return [self.errors(eta[0], y) / self.scale], [1 / self.variance(eta[0], y[1])]

    def start(self, y: np.ndarray) -> np.ndarray:
        return y[:1].mean(axis=1)

    @property
    def parameters(self) -> np.ndarray:
        return np.log([self.scale / self.unit**2])

    def with_parameters(self, parameters: np.ndarray) -> LimitedGaussian:
        return replace(self, scale=self.unit**2 * math.exp(parameters[0]))

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        return eta + special.ndtri(chances) * np.sqrt(self.scale / weight)


class LimitedGamma(Limited, Gamma):  # type: ignore[misc]
    def _inside(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        shape, ratio = weight / self.scale, np.log(y[0]) - log_mean(eta, y[1])
        return shape * (ratio - np.exp(ratio) + np.log(shape)) - special.gammaln(shape) - np.log(y[0])

    def _beyond(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        shape = weight / self.scale
        x = shape * y[0] * np.exp(-log_mean(eta, y[1]))
        chance = np.where(y[2] < 0, special.gammainc(shape, x), special.gammaincc(shape, x))
        # Where the chance underflows, the first term of its series stands in.
        first = shape * np.log(x) - x - special.gammaln(shape) - np.log(np.where(y[2] < 0, shape, x))
        return np.where(chance > 1e-290, np.log(np.maximum(chance, 1e-290)), first)

    def with_parameters(self, parameters: np.ndarray) -> LimitedGamma:
        return LimitedGamma(math.exp(parameters[0]))


def _limit(given: Any, side: str, count: int) -> np.ndarray:
    """For each row, and NaN where it has none."""
    limits = checks.numbers(np.nan if given is None else given, f"The {side} limit")
    if limits.ndim:
        checks.require_length(limits.ravel(), f"The {side} limit", count)
    return np.broadcast_to(limits.ravel(), count)


def held_to_limits(values: np.ndarray, name: str, lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values, with any at or beyond a limit set to it; and the side on which each then lies."""
    lower, upper = _limit(lower, "lower", len(values)), _limit(upper, "upper", len(values))
    if (row := checks.first(lower >= upper)) is not None:
        raise InputError(
            f"The lower limit of '{name}' is {lower[row]:g} in row {row}, and the upper one {upper[row]:g}. "
            "The lower must be the smaller."
        )
    sides = 1.0 * (values >= upper) - (values <= lower)
    if (measured := np.sum(sides == 0)) < min(_FEWEST_MEASURED, len(values)):
        raise InputError(
            f"Only {measured} value(s) of '{name}' lie within the limits, and it takes {_FEWEST_MEASURED}. "
            "Check the limits, or model whether it is above the limit, with the logistic family."
        )
    return np.select([sides < 0, sides > 0], [lower, upper], values), sides


def limited(response: Response, sides: np.ndarray) -> Response:
    spread = float(response.y[0].std())
    if response.family.linear:
        family: Limited = LimitedGaussian(spread, spread**2)
    elif isinstance(response.family, Gamma):
        family = LimitedGamma()
    else:
        raise InputError(
            f"Limits apply to the Gaussian and gamma families, and '{response.name}' is fitted in the "
            f"{response.family.words.title} family. Choose one of those two, or clear the limits."
        )
    return replace(response, family=family, y=np.vstack([response.y, sides]))
