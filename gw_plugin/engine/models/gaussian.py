"""The Gaussian family's part of a GWR result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..fitting.least_squares import OWN_FIT, LinearFit
from ..runtime.parallel import Runner
from .regression import gaussian_local_r2, gaussian_measures, ordinary_least_squares, standardised

PERFECT_FIT = (
    "The fit is perfect: the predictors give the response exactly, so there are no standard errors "
    "or tests. Check whether one of them was computed from the response."
)


def gaussian_fields(fit: LinearFit, runner: Runner) -> tuple[dict[str, Any], list[str]]:
    data, y = fit.data, fit.data.y
    measures = vars(gaussian_measures(y, fit.residuals, fit.influence, fit.enp)).copy()
    variance, warnings = fit.sigma2, []
    if fit.is_perfect:
        variance = np.nan
        measures.update(aic=np.nan, aicc=np.nan, bic=np.nan)
        warnings.append(PERFECT_FIT)
    alone = int(np.sum(1 - fit.influence <= OWN_FIT))
    if alone:
        warnings.append(
            f"{alone:,} row(s) decide their own fit entirely, so they have no "
            "standardised residual and are left out of the RMSPE."
        )
    fields = {
        **measures,
        "y": y,
        "coefficients": fit.coefficients,
        "standard_errors": np.sqrt(fit.unit_variances * variance),
        "predicted": y - fit.residuals,
        "residuals": fit.residuals,
        "influence": fit.influence,
        "std_residuals": standardised(fit.residuals, fit.influence, variance),
        "condition_numbers": fit.condition_numbers,
        "local_r2": gaussian_local_r2(
            fit.hoods.with_radii(fit.radius2),
            fit.bandwidth,
            data.response,
            fit.residuals / data.scale,
            runner,
        ),
        "global_fit": ordinary_least_squares(data),
        "degrees_of_freedom": fit.degrees_of_freedom,
    }
    return fields, warnings
