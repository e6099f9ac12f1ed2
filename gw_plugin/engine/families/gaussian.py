"""Measurements, fitted by least squares."""

from __future__ import annotations

import numpy as np

from ..data.categories import count_codes
from .family import Family, Response, Wording

# Counts are whole, lean to the right, and come at least this near to 0.
_NEAR_ZERO = 3


class Gaussian(Family):
    name = "gaussian"
    linear = True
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
        values, name = response.y[0], response.name
        if len(np.unique(values)) == 2:
            return [
                f"'{name}' has only two values, but was fitted as a measurement, which can predict outside "
                "them and misjudges the errors. Choose the logistic family."
            ]
        lines, is_whole = [], values.min() >= 0 and (values == np.rint(values)).all()
        if is_whole and values.min() <= _NEAR_ZERO and np.mean((values - values.mean()) ** 3) > 0:
            lines.append(
                f"'{name}' looks like a count, but was fitted as a measurement. If it is one, choose the "
                "Poisson, quasi-Poisson or negative binomial family, with its exposure as the offset."
            )
        if classes := count_codes(values):
            lines.append(
                f"'{name}' has only {classes} different whole values, but was fitted as a measurement. If "
                "they are classes, choose the logistic family and name one as the event (EVENT), to model "
                "that class against the rest."
            )
        return lines


FAMILY = Gaussian()
