"""Counts of variance μ + αμ², with one α for the map (da Silva and Rodrigues 2014)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .family import FitSize, Response
from .poisson import Poisson, overdispersed_density

# At this α the family is Poisson's for any likely count.
_LEAST_ALPHA = 1e-8
# Beyond this one, nearly every count would be 0.
_MOST_ALPHA = 1e3


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The effects model adds δμ to the variance (Lindén and Mäntyniemi 2011). With α alone, many zeros would
    make the large counts look far less certain than they are.
    """

    alpha: float = _LEAST_ALPHA
    delta: float = 0.0
    name = "negative_binomial"
    absorbs_levels = False
    needs_extra_noise = False
    pair_cost = 55.0
    words = replace(
        Poisson.words,
        title="Negative binomial",
        model="Negative binomial GWR",
        cited="geographically weighted negative binomial regression with a log link and one α for the map "
        "(da Silva and Rodrigues 2014)",
        measure=("Dispersion left (1 if the family fits)", "sigma2", 2),
        errors="Local likelihoods were maximised by Fisher scoring, with sandwich standard errors, and α "
        "by maximum likelihood. The criteria of both models use the local one's α, and the share "
        "explained is of the Poisson deviance.",
    )

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        mean = self.mean(eta, size)
        return mean * (1 + self.delta + self.alpha * mean)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        mean = self.mean(eta[0], y[1])
        damping = np.reciprocal(1 + self.alpha * mean)
        return [(y[0] - mean) * damping], [mean * damping]

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean, alpha = self.mean(eta[0], y[1]), self.alpha
        spread = (y[0] + 1 / alpha) * (np.log1p(alpha * y[0]) - np.log1p(alpha * mean))
        return 2 * (special.rel_entr(y[0], mean) - spread)

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> NegativeBinomial:
        """By maximum likelihood.

        Local parameters would bias it down, so they are allowed for (Cox and Reid 1987).
        """
        counts, mean = y[0], self.mean(eta, y[1])
        local = used.influence * max(0.0, 1 - used.terms / used.influence.sum())

        def slope(log_alpha: float) -> float:
            alpha = math.exp(log_alpha)
            share = alpha * mean / (1 + alpha * mean)
            gap = special.digamma(counts + 1 / alpha) - special.digamma(1 / alpha) - np.log1p(alpha * mean)
            return float(np.sum(weight * ((counts - mean) * (1 - share) - gap / alpha) + local * share / 2))

        # Below this, α adds under a thousandth to any variance, and the slope is lost in rounding.
        low, high = math.log(min(1e-3 / mean.max(), 1e-3)), math.log(_MOST_ALPHA)
        if not slope(low) > 0:
            return NegativeBinomial()
        root = optimize.brentq(slope, low, high, xtol=1e-10) if slope(high) < 0 else high
        return NegativeBinomial(math.exp(root))

    @property
    def parameters(self) -> np.ndarray:
        return np.log([self.alpha, self.delta] if self.delta else [max(self.alpha / 2, 1e-3), 0.3])

    def with_parameters(self, parameters: np.ndarray) -> NegativeBinomial:
        return NegativeBinomial(*np.exp(parameters).tolist())

    def log_density(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        mean = self.mean(eta, y[1])
        return weight * overdispersed_density(y[0], mean, self.delta + self.alpha * mean)

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return self.log_density(eta, y, weight)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray) -> float:
        return super().log_likelihood(y, eta, weight) - float(np.sum(weight * special.gammaln(y[0] + 1)))

    def dispersion(self, variance: float) -> float:
        return self.alpha

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        return self.rate_warnings(response)


FAMILY = NegativeBinomial()
