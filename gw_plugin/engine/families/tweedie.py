"""Amounts that can be exactly 0: a Poisson number of gamma parts, with a log link (Jørgensen 1987)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable

import numpy as np
from scipy import special

from .compound import at_own_mean, quantiles
from .family import LEAST_DISPERSION, FitSize, Wording, as_density, highest
from .gamma import Gamma
from .log_link import LogLinked, log_mean

# Near a power of 1 the density has a peak at each multiple of the scale, and would fit mere rounding.
_LEAST_POWER, _MOST_POWER = 1.2, 1.99
# A local fit's power is estimated from so many rows at most.
_MOST_ROWS = 5000


@dataclass(frozen=True)
class Tweedie(LogLinked):
    """The variance is `scale` times the mean to the `power`.

    The scale's unit depends on the power, so the parameters hold it as it is at a `typical` amount.
    """

    scale: float = 1.0
    power: float = 1.5
    typical: float = 1.0
    name = "tweedie"
    has_known_variance = False
    predicts_observations = True
    pair_cost = 80.0
    absent = ("every amount nearby is zero",)
    expects = "A Tweedie response is an amount, so it cannot be negative."

    @cached_property
    def words(self) -> Wording:  # type: ignore[override]
        return replace(
            Gamma.words,
            title="Tweedie",
            model="Tweedie GWR",
            cited="geographically weighted Tweedie regression with a log link",
            measure=(f"Dispersion φ, at a power of {self.power:.2f}", "sigma2", None),
            errors=f"The variance's power, {self.power:.2f}, is one for the map, by maximum likelihood (Dunn "
            f"and Smyth 2005). {Gamma.words.errors}",
        )

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        logs = log_mean(eta[0], y[1])
        damping = np.exp((1 - self.power) * logs) / self.scale
        information = np.exp(logs) * damping
        return [y[0] * damping - information], [information]

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        logs, low, high = log_mean(eta[0], y[1]), self.power - 1, 2 - self.power
        return 2 * (
            y[0] * np.exp(-low * logs) / low + np.exp(high * logs) / high - y[0] ** high / (low * high)
        )

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.explained_deviance(eta, y) / self.scale

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        low, high = self.power - 1, 2 - self.power
        amounts, sizes, own = weighted_sums([y[0] / y[1] ** low, y[1] ** high, y[0] ** high])
        return 2 * (np.maximum(amounts, 0) ** high * sizes**low - own) / (low * high)

    def _likeliest(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray) -> tuple[float, Tweedie]:
        """The highest log-likelihood at these means, and the family that has it."""
        typical = float(y[0].mean())
        deviance = np.mean(weight * Tweedie().explained_deviance(eta[None], y))
        first = Tweedie(max(float(deviance), LEAST_DISPERSION * math.sqrt(typical)), typical=typical)
        # In the typical amount as the unit, the search takes the same steps whatever the user's unit is.
        shift = (y[0] > 0) * math.log(typical)
        height, at = highest(
            lambda at: first.with_parameters(at).parameter_criterion(eta, y, weight) + shift, first.parameters
        )
        return height - float(shift.sum()), first.with_parameters(at)

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> Tweedie:
        """The power by maximum likelihood, to the two places that data can tell, and Pearson's dispersion."""
        step = -(-len(eta) // _MOST_ROWS)
        rows = np.lexsort((weight, y[1], eta, -y[0]))[step // 2 :: step]
        if not y[0, rows].any():
            return self
        power, typical = round(self._likeliest(y[:, rows], eta[rows], weight[rows])[1].power, 2), y[0].mean()
        scale = Tweedie(1.0, power).pearson(y, eta, weight, used.parameters)
        is_exact = not scale > LEAST_DISPERSION * typical ** (2 - power)
        return self if is_exact else Tweedie(scale, power, float(typical))

    @property
    def parameters(self) -> np.ndarray:
        share = np.clip((self.power - _LEAST_POWER) / (_MOST_POWER - _LEAST_POWER), 1e-12, 1 - 1e-12)
        return np.array([math.log(self.scale * self.typical ** (self.power - 2)), special.logit(share)])

    def with_parameters(self, parameters: np.ndarray) -> Tweedie:
        power = _LEAST_POWER + (_MOST_POWER - _LEAST_POWER) * float(special.expit(parameters[1]))
        return Tweedie(math.exp(parameters[0]) * self.typical ** (2 - power), power, self.typical)

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        positive, own = y[0] > 0, np.zeros(len(weight))
        if positive.any():
            own[positive] = at_own_mean(y[0, positive], self.scale / weight[positive], self.power)
        return self.log_density(eta, y, weight) + own

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray) -> float:
        return self._likeliest(y, eta, weight)[0] + as_density(y[0], 0)

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The response's quantiles at these chances."""
        mean = np.exp(log_mean(eta, size))
        parts = weight * mean ** (2 - self.power) / (self.scale * (2 - self.power))
        return mean * quantiles(parts, self.power, chances)


FAMILY = Tweedie()
