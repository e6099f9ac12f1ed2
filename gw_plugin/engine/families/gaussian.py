"""Measurements, fitted by least squares."""

from __future__ import annotations

import numpy as np

from ..data.categories import count_codes
from .family import Family, Response, Wording
from .piles import pile_warnings


class Gaussian(Family):
    name = "gaussian"
    linear = True
    has_identity_link = True
    absorbs_levels = True
    words = Wording(
        title="Gaussian",
        model="GWR",
        cited="geographically weighted regression (Brunsdon, Fotheringham and Charlton 1996)",
        interval_of="a new observation",
        measure=("Error variance σ²", "sigma2", None),
        explained="variance",
        r2="R²",
        local_r2="Local R²",
        deviance="Residual sum of squares",
        statistic="t statistic",
        global_model="OLS",
        errors="Standard errors use the error variance RSS/(n − 2 tr S + tr S′S).",
    )

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return eta

    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.ones(eta.shape)

    def comparable(self, residuals: np.ndarray, standardised: np.ndarray) -> np.ndarray:
        return residuals

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        if not (classes := count_codes(response.y[0])):
            return pile_warnings(response)
        return [
            f"'{response.name}' has only {classes} different whole values, but was fitted as a measurement. "
            "If they are ratings or grades, choose ordered classes in the effects model (gw:effects). If "
            "they are classes with no order, choose the logistic family and name one as the event (EVENT)."
        ]


FAMILY = Gaussian()
