"""The criteria by which bandwidths and models are compared."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.options import CriterionName
from .objective import Objective

CRITERIA: dict[CriterionName, str] = {
    "aicc": "AICc",
    "cv": "cross-validation score",
    "aic": "AIC",
    "bic": "BIC",
}
# With 1 - S_ii below this, a row decides its own fit and has no leave-one-out prediction.
OWN_FIT = 1e-8
# Residuals this small, relative to the response's spread, are rounding: the fit is perfect.
PERFECT = 1e-9


def gaussian_criterion(name: str, count: int, rss: Any, trace: Any) -> Any:
    """AICc, AIC or BIC, counting σ² as a parameter; infinite once the fit has used up the rows."""
    spare = count - 2 - np.asarray(trace)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviance = count * np.log(2 * np.pi * np.asarray(rss) / count) + count
        per_parameter = {"aicc": 2 * count / spare, "aic": 2.0, "bic": math.log(count)}[name]
        return np.where(spare > 0, deviance + per_parameter * (trace + 1), np.inf)


def leave_one_out(residuals: np.ndarray, influence: np.ndarray) -> np.ndarray:
    return residuals / np.where(1 - influence > OWN_FIT, 1 - influence, np.nan)


def error_terms(residuals: np.ndarray, influence: np.ndarray, cross_validate: bool) -> np.ndarray:
    """The search's sums for a linear smoother: squared errors, and the hat diagonal."""
    errors = leave_one_out(residuals, influence) if cross_validate else residuals
    return np.stack([errors * errors, influence])


def squared_error_objective(criterion: CriterionName, count: int, scale: float, **rest: Any) -> Objective:
    """For terms made by `error_terms` on a response that was divided by `scale`."""

    def combine(sums: np.ndarray) -> np.ndarray:
        squares = np.maximum(sums[0], count * PERFECT**2) * scale**2
        if criterion == "cv":
            return count * np.log(squares / count)
        return gaussian_criterion(criterion, count, squares, sums[1])

    if criterion == "cv":
        rest["shown"] = lambda values: np.exp(values / count)
    return Objective(name=CRITERIA[criterion], combine=combine, **rest)


def likelihood_criterion(name: str, count: int, deviance: Any, parameters: Any) -> Any:
    """AICc, AIC or BIC; infinite once the fit has used up the rows."""
    spare = count - 1 - np.asarray(parameters)
    with np.errstate(divide="ignore", invalid="ignore"):
        each = {"aicc": 2 * count / spare, "aic": 2.0, "bic": math.log(count)}[name]
        return np.where(spare > 0, deviance + each * parameters, np.inf)
