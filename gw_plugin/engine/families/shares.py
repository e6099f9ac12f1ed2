"""Shares of a whole, with a logit link and a variance of φμ(1 − μ) (Papke and Wooldridge 1996)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np
from scipy import special

from .family import LEAST_DISPERSION, FitSize, LikelihoodFamily, Response, Wording, as_density, highest
from .logistic import chances as both_chances

PER_CENT = 100.0
# Only shares that are all 0 or 1 have a dispersion of 1, and no beta distribution has.
_MOST_DISPERSION = 0.999


def whole_of(column: np.ndarray) -> float:
    return 1.0 if column.max() <= 1 else PER_CENT


def _saturated(shares: np.ndarray) -> np.ndarray:
    return special.xlogy(shares, shares) + special.xlogy(1 - shares, 1 - shares)


@dataclass(frozen=True)
class Shares(LikelihoodFamily):
    """Values and means are out of the `whole`. `scale` is φ, which is the same out of 1 and out of 100.

    If the data hold an exact end, it stands for all the shares up to the `inner` one that is next to it.
    """

    scale: float = 1.0
    whole: float = PER_CENT
    inner: tuple[float, float] = (0.0, 1.0)
    name = "shares"
    has_known_variance = False
    predicts_observations = True
    pair_cost = 55.0
    absent = ("every share nearby is zero", "every share nearby is the whole")
    expects = "A share must be from 0 to 1, or from 0 to 100."
    words = Wording(
        title="Shares",
        model="GWR of shares",
        cited="geographically weighted regression of shares with a logit link (Papke and Wooldridge 1996)",
        interval_of="a new observation",
        measure=("Dispersion φ", "sigma2", None),
        link="log-odds of ",
        multiplies="the odds",
        own_unit=" points",
        coefficients="The exponential of a coefficient is the factor by which one unit of its predictor "
        "multiplies the odds, which are the share over the rest.",
        errors="Local quasi-likelihoods were maximised by Fisher scoring, with sandwich standard errors "
        "scaled by Pearson's dispersion. The criteria of both models divide the deviance by the local one's.",
    )

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        response = super().read(values, name, count, offset, event)
        whole = whole_of(response.y[0])
        shares = np.unique(response.y[0]) / whole
        inner = float(shares[1]) if shares[0] == 0 else 0.0, float(shares[-2]) if shares[-1] == 1 else 1.0
        return replace(response, family=Shares(whole=whole, inner=inner))

    def possible(self, column: np.ndarray) -> np.ndarray:
        return (column >= 0) & (column <= self.whole)

    @property
    def points(self) -> float:
        return PER_CENT / self.whole

    def unfitted(self) -> Shares:
        return replace(self, scale=1.0)

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.whole * special.expit(eta)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return special.logit(np.clip(mean / self.whole, 1e-300, 1 - 1e-16))

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.whole * special.expit(eta) * special.expit(-eta)

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.scale * self.whole * self.slope(eta, size)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        share, rest = both_chances(eta[0])
        return [(y[0] / self.whole - share) / self.scale], [share * rest / self.scale]

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        shares = y[0] / self.whole
        with np.errstate(invalid="ignore"):
            return 2 * (np.logaddexp(0.0, eta[0]) - shares * eta[0] + _saturated(shares))

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.explained_deviance(eta, y) / self.scale

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        shares = y[0] / self.whole
        count, total, own = weighted_sums([np.ones(len(shares)), shares, _saturated(shares)])
        return 2 * (own - count * _saturated(np.clip(total / count, 0, 1)))

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return np.array([y[0] > 0, y[0] < self.whole], dtype=float)

    def start(self, y: np.ndarray) -> np.ndarray:
        return self.link(y[:1].mean(axis=1))

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> Shares:
        scale = self.pearson(y, eta, weight, used.parameters)
        return replace(self, scale=scale) if scale > LEAST_DISPERSION else self

    @property
    def parameters(self) -> np.ndarray:
        return special.logit([min(self.scale, _MOST_DISPERSION)])

    def with_parameters(self, parameters: np.ndarray) -> Shares:
        return replace(self, scale=float(special.expit(parameters[0])))

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The extended quasi-likelihood (Nelder and Pregibon 1987), with the exact chance of either end."""
        return self.log_density(eta, y, weight) - self.outcomes(y).all(axis=0) * np.log(self.scale) / 2

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray) -> float:
        """A quasi-likelihood is no density. This is the beta's, with each end as likely as in some trials."""
        shares, inside = y[0] / self.whole, self.outcomes(y).all(axis=0)
        mean, between = special.expit(eta), np.where(inside, shares, 0.5)

        def densities(at: np.ndarray) -> np.ndarray:
            trials, size = 1.001 + np.exp(at[0]), weight * np.exp(at[1])
            none, every = -trials * np.logaddexp(0.0, eta), -trials * np.logaddexp(0.0, -eta)
            low, high = (np.maximum(each, 1e-300) for each in (mean - np.exp(every), 1 - mean - np.exp(none)))
            a, b = size * low / (low + high), size * high / (low + high)
            beta = (a - 1) * np.log(between) + (b - 1) * np.log1p(-between) - special.betaln(a, b)
            # What would be rounded to an end is counted there already.
            kept = special.betainc(a, b, (1 + self.inner[1]) / 2) - special.betainc(a, b, self.inner[0] / 2)
            beta -= np.log(np.maximum(kept, 1e-6))
            return np.where(inside, beta + np.log((low + high) / self.whole), np.where(shares, every, none))

        first = np.full(2, -math.log(np.clip(self.pearson(y, eta, weight, 0), LEAST_DISPERSION, 1)))
        return highest(densities, first)[0] + as_density(y[0], 0) + as_density(y[0], self.whole)

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The quantiles at these chances of the beta distribution that has the family's mean and variance."""
        total = 1 / np.minimum(self.scale / weight, _MOST_DISPERSION) - 1
        a, b = (np.maximum(total * special.expit(each), 1e-10) for each in (eta, -eta))
        shares = special.betaincinv(a, b, chances)
        ends = [(shares < self.inner[0]) & (chances < 0.5), (shares > self.inner[1]) & (chances > 0.5)]
        return self.whole * np.select(ends, [0.0, 1.0], shares)


FAMILY = Shares()
