"""Counts or rates whose variance is φ times their mean (Wedderburn 1974)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .family import FitSize, Response
from .poisson import Poisson


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """The Poisson likelihood divided by φ, which frees the fit from the response's unit."""

    scale: float = 1.0
    name = "quasipoisson"
    has_known_variance = False
    needs_extra_noise = False
    words = replace(
        Poisson.words,
        title="Quasi-Poisson",
        model="Quasi-Poisson GWR",
        cited="geographically weighted quasi-Poisson regression with a log link",
        measure=("Dispersion φ", "sigma2", None),
        errors="Local quasi-likelihoods were maximised by Fisher scoring, with sandwich standard errors "
        "scaled by Pearson's dispersion. The criteria of both models divide the deviance by the local one's.",
    )

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        (score,), (information,) = super().derivatives(eta, y)
        score /= self.scale
        information /= self.scale
        return [score], [information]

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return super().deviance(eta, y) / self.scale

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> QuasiPoisson:
        scale = self.pearson(y, eta, weight, used.parameters)
        return QuasiPoisson(scale) if scale > 1e-12 * y[0].mean() else self

    @property
    def parameters(self) -> np.ndarray:
        return np.log([self.scale])

    def with_parameters(self, parameters: np.ndarray) -> QuasiPoisson:
        return QuasiPoisson(float(np.exp(parameters[0])))

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The extended quasi-likelihood (Nelder and Pregibon 1987), with the exact chance of a zero."""
        saturated = special.xlogy(y[0], y[0] / y[1]) - y[0]
        return (
            self.log_density(eta, y, weight)
            - weight * saturated / self.scale
            - (y[0] > 0) * np.log(self.scale) / 2
        )

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        return []


FAMILY = QuasiPoisson()
