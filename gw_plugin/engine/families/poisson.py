"""Counts, with a log link and an exposure as each row's size (Nakaya and others 2005)."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy import special

from ..base.errors import InputError
from .family import OVERDISPERSED, Response, Wording
from .log_link import LogLinked


def overdispersed_density(counts: np.ndarray, mean: np.ndarray, excess: np.ndarray | float) -> np.ndarray:
    """The negative binomial's logarithm, but for a constant, where the variance is 1 + `excess` times the
    mean.
    """
    size = np.maximum(mean, 1e-200) / excess
    ways = special.gammaln(counts + size) - special.gammaln(size)
    return ways - counts * np.log1p(1 / excess) - size * np.log1p(excess)


class Poisson(LogLinked):
    name = "poisson"
    absorbs_levels = True
    needs_extra_noise = True
    pair_cost = 45.0
    absent = ("every count nearby is zero",)
    expects = "This family's response must be a count, so it cannot be negative."
    words = Wording(
        title="Poisson",
        model="Poisson GWR",
        cited="geographically weighted Poisson regression with a log link (Nakaya and others 2005)",
        interval_of="the expected count",
        measure=("Dispersion (1 if Poisson)", "sigma2", 2),
        link="log ",
        multiplies="the rate",
        coefficients="The exponential of a coefficient is a rate ratio for one unit of its predictor.",
    )

    def check(self, column: np.ndarray, name: str) -> None:
        self.require_possible(column, name)
        if not column.any():
            raise InputError(
                f"A {self.words.title} response must be counts, but '{name}' is zero everywhere. "
                "Choose a count field or another family."
            )

    @property
    def parameters(self) -> np.ndarray:
        """Real counts vary more than Poisson's, so the effects model estimates a scale of at least 1."""
        return np.log([self.scale - 1 or 0.1])

    def with_parameters(self, parameters: np.ndarray) -> Poisson:
        family = Poisson()
        family.scale = 1 + math.exp(parameters[0])
        return family

    def log_density(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight / self.scale * (y[0] * eta - self.mean(eta, y[1]))

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight * overdispersed_density(y[0], self.mean(eta, y[1]), self.scale - 1)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        mean = self.mean(eta[0], y[1])
        return [y[0] - mean], [mean]

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 2 * special.kl_div(y[0], self.mean(eta[0], y[1]))

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        events, total, saturated = weighted_sums([y[0], y[1], special.xlogy(y[0], y[0] / y[1])])
        return 2 * (saturated - special.xlogy(events, events / total))

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return Poisson.deviance(self, eta, y)

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        lines = self.rate_warnings(response)
        if dispersion > OVERDISPERSED:
            lines.append(
                f"The counts are overdispersed: they vary {dispersion:.1f} times as much as a Poisson model "
                f"allows. The classic standard errors are too small by a factor of about "
                f"{math.sqrt(dispersion):.1f}, and the bandwidth is probably too narrow. Choose the "
                "quasi-Poisson or the negative binomial family, and add any missing exposure as the offset."
            )
        return lines

    def rate_warnings(self, response: Response) -> list[str]:
        if (response.y[0] == np.rint(response.y[0])).all():
            return []
        return [
            f"'{response.name}' has fractions, so it looks like a rate, not a count. In this family the "
            "bandwidth and every test then depend on the rate's unit. Use the count as the response and its "
            "exposure, such as the population, as the offset; or choose the quasi-Poisson family, which "
            "gives one answer in any unit."
        ]


FAMILY = Poisson()
