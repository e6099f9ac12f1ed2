"""Measurements, fitted by least squares."""

from __future__ import annotations

import numpy as np

from .family import Family, Wording


class Gaussian(Family):
    name = "gaussian"
    linear = True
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

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.ones(eta.shape)

    def comparable(self, residuals: np.ndarray, standardised: np.ndarray) -> np.ndarray:
        return residuals


FAMILY = Gaussian()
