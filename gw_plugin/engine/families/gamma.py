"""Positive amounts whose spread is in proportion to their mean, with a log link."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import special

from .family import LEAST_DISPERSION, FitSize, Response, Wording
from .log_link import LogLinked, log_mean
from .piles import pile_warnings


@dataclass(frozen=True)
class Gamma(LogLinked):
    """`scale` is the squared coefficient of variation, which is one over the shape."""

    scale: float = 1.0
    name = "gamma"
    power = 2.0
    has_known_variance = False
    predicts_observations = True
    pair_cost = 60.0
    absent = ("no row is near enough",)
    expects = "A gamma response must be above 0."
    words = Wording(
        title="Gamma",
        model="Gamma GWR",
        cited="geographically weighted gamma regression with a log link",
        interval_of="a new observation",
        measure=("Dispersion φ", "sigma2", None),
        link="log ",
        multiplies="the amount",
        own_unit="",
        in_percent=True,
        coefficients="The exponential of a coefficient is the factor by which one unit of its predictor "
        "multiplies the amount.",
        errors="Local likelihoods were maximised by Fisher scoring, with sandwich standard errors scaled by "
        "Pearson's dispersion. The criteria of both models divide the deviance by the local one's.",
    )

    def possible(self, column: np.ndarray) -> np.ndarray:
        return column > 0

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        score = (y[0] * np.exp(-log_mean(eta[0], y[1])) - 1) / self.scale
        return [score], [np.full_like(score, 1 / self.scale)]

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        log_ratio = np.log(y[0]) - log_mean(eta[0], y[1])
        return 2 * (np.expm1(log_ratio) - log_ratio)

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.explained_deviance(eta, y) / self.scale

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        rates = y[0] / y[1]
        count, total, logs = weighted_sums([np.ones(len(rates)), rates, np.log(rates)])
        return 2 * (special.xlogy(count, total / count) - logs)

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> Gamma:
        scale = self.pearson(y, eta, weight, used.parameters)
        return Gamma(scale) if scale > LEAST_DISPERSION else self

    @property
    def parameters(self) -> np.ndarray:
        return np.log([self.scale])

    def with_parameters(self, parameters: np.ndarray) -> Gamma:
        return Gamma(math.exp(parameters[0]))

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        shape = weight / self.scale
        at_own_mean = shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(y[0])
        return self.log_density(eta, y, weight) + at_own_mean

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        return pile_warnings(response)

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The response's quantiles at these chances."""
        shape = weight / self.scale
        return np.exp(log_mean(eta, size)) * special.gammaincinv(shape, chances) / shape


FAMILY = Gamma()
