"""A model of a response's logarithm, brought back to the response's own units.

The exponential of a prediction is a median. The mean is larger, by a factor that grows with the error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...results import Column
from .result import Prediction, holdout_of


@dataclass(frozen=True)
class BackTransform:
    """`share` is the part of a prediction's error variance that its mean must be corrected for.

    It is 1 for a model that shrinks its estimates. One that does not has noise in its predictions, which
    raises their exponentials already, and so needs less. `bias` is the mean error, which smoothing
    leaves, and which would become a percentage of every prediction.
    """

    share: float
    bias: float

    @classmethod
    def of(cls, fit: Any) -> BackTransform:
        """So that leave-one-out predictions and their errors add up to the response's mean and variance."""
        rows, y = fit.by_row, fit.predictor.response.y[0]
        errors = rows.left_out if np.isfinite(rows.left_out).any() else fit.residuals
        known = np.isfinite(errors) & rows.counted
        (variance, shared), _ = np.cov(errors[known], (y - errors)[known], aweights=rows.weight[known])
        share = float(np.clip(1 + 2 * shared / variance, 0, 2)) if variance > 0 else 0.0
        return cls(share, float(np.average(errors[known], weights=rows.weight[known])))

    def mean(self, logarithm: np.ndarray, error: np.ndarray) -> np.ndarray:
        # Far outside the data the errors are vast, and the mean would pass the interval's upper end.
        return np.exp(logarithm + np.minimum(self.bias + self.share * error**2 / 2, error))


def fitted_in_own_units(name: str, observed: np.ndarray, fitted: np.ndarray) -> Column:
    """From the logarithm's fitted values, scaled so that they add up to what was observed."""
    medians, known = np.exp(fitted), np.isfinite(fitted)
    means = medians * (observed[known].sum() / medians[known].sum())
    return Column("predicted", (name,), f"Predicted {name}", means)


def predict_in_own_units(fit: Any, name: str, y: np.ndarray | None = None, **arguments: Any) -> Prediction:
    """The coefficients stay those of the logarithm. `y` is the targets' response itself."""
    found = fit.predict(**arguments)
    with np.errstate(over="ignore", invalid="ignore"):
        predicted = BackTransform.of(fit).mean(found.predicted, found.standard_errors)
        errors = predicted * np.sqrt(np.expm1(found.standard_errors**2))
        lower, upper = np.exp(found.lower), np.exp(found.upper)
    weights, holdout = arguments.get("sample_weight"), None
    if y is not None:
        counted = np.isfinite(predicted) * (1.0 if weights is None else weights)
        holdout = holdout_of(fit.predictor.response.family, y, predicted, lower, upper, counted)
    return replace(
        found,
        response_name=name,
        kernel_description=f"{found.kernel_description}; fitted to {found.response_name}, and transformed "
        "back with the log-normal correction of the mean",
        predicted=predicted,
        standard_errors=errors,
        lower=lower,
        upper=upper,
        observed=y,
        holdout=holdout,
    )
