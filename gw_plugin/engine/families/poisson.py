"""Counts, with a log link and an exposure as each row's size (Nakaya and others 2005)."""

from __future__ import annotations

import math
from typing import Any, Callable

import numpy as np
from scipy import special

from ..base import checks
from ..base.errors import InputError
from .family import OVERDISPERSED, LikelihoodFamily, Response, Wording
from .likelihood import LARGEST_ETA


def overdispersed_density(counts: np.ndarray, mean: np.ndarray, excess: np.ndarray | float) -> np.ndarray:
    """The negative binomial's logarithm, but for a constant, where the variance is 1 + `excess` times the
    mean.
    """
    size = np.maximum(mean, 1e-200) / excess
    ways = special.gammaln(counts + size) - special.gammaln(size)
    return ways - counts * np.log1p(1 / excess) - size * np.log1p(excess)


class Poisson(LikelihoodFamily):
    name = "poisson"
    absorbs_levels = True
    needs_extra_noise = True
    pair_cost = 45.0
    absent = ("every count nearby is zero",)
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
        if column.min() < 0 or not column.any():
            problem = f"holds {column.min():g}" if column.min() < 0 else "is zero everywhere"
            raise InputError(
                f"A {self.words.title} response must be counts, but '{name}' {problem}. "
                "Choose a count field or another family."
            )

    def unfitted(self) -> Poisson:
        return type(self)()

    def allowed(self, column: np.ndarray) -> tuple[np.ndarray, str]:
        return column >= 0, (
            f"A {self.words.title} response must be a count, so it cannot be negative. "
            "Correct it, or choose another type of response."
        )

    def sizes(self, offset: Any, count: int) -> np.ndarray:
        if offset is None:
            return np.ones(count)
        column = checks.vector(offset, "offset", count)
        if (row := checks.first(column <= 0)) is not None:
            raise InputError(
                f"The offset is {column[row]:g} in row {row}. It must be a positive exposure, such as a "
                "population or an expected count, not its logarithm."
            )
        return column

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        mean = np.exp(np.minimum(eta, LARGEST_ETA))
        mean *= size
        return mean

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(mean, 1e-300))

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.scale * self.mean(eta, size)

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.mean(eta, size)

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

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return (y[:1] > 0).astype(float)

    def start(self, y: np.ndarray) -> np.ndarray:
        return np.log([y[0].sum() / y[1].sum()])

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
