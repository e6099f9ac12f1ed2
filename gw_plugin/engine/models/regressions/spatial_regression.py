"""Global regressions that allow for spatial autocorrelation: MLR, ERR, SMA and LAG."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.options import NullModelName
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...fitting.family_choice import advice_beyond
from ...fitting.gaussian.linear_data import LinearData
from ...geometry.spatial_weights import SpatialWeights, weights_for
from ...inference.moran import Moran, moran, moran_of_ols_residuals
from ...inference.null_models import EXACT_TRACES_UP_TO, fit_null_model
from ...inference.repeats import within_and_between
from ...inference.tails import two_sided_p
from ...results import Column, Result
from ...runtime.parallel import Runner
from ...runtime.progress import SILENT, Progress


@dataclass(frozen=True, eq=False, repr=False)
class SpatialRegressionResult(Result):
    """`residuals` are the estimated independent errors ε, and `predicted` is the response less them."""

    model: str
    terms: tuple[str, ...]
    response_name: str
    coords: np.ndarray
    geographic: bool
    weights: SpatialWeights
    coefficients: np.ndarray
    standard_errors: np.ndarray
    p_values: np.ndarray
    lam: float
    lam_standard_error: float
    sigma2: float
    log_likelihood: float
    aic: float
    ols_aic: float
    predicted: np.ndarray
    residuals: np.ndarray
    moran_response: Moran
    moran_residuals: Moran

    def summary_lines(self) -> list[str]:
        rows = zip(self.terms, self.coefficients, self.standard_errors)
        return [
            f"{self.model} of {self.response_name} "
            f"({self.weights.description}): λ = {self.lam:.4f}, AIC {self.aic:.2f}",
            *(f"{term}: {value:.5g} (SE {error:.3g})" for term, value, error in rows),
        ]

    def columns(self) -> list[Column]:
        return [
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("residual", (), "Residual", self.residuals),
        ]


def spatial_regression(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    model: NullModelName = "MLR",
    weights: SpatialWeights | None = None,
    geographic: bool = False,
    progress: Progress | None = None,
) -> SpatialRegressionResult:
    """Fit one regression for the whole map, with or without autocorrelation, by maximum likelihood.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    model
        Ordinary regression, or the spatial error, moving average or lag model.
    weights
        From `spatial_weights`; by default each row's 8 nearest neighbours.
    geographic
        Whether to measure great-circle distances, in metres.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    SpatialRegressionResult
        `coefficients`, `standard_errors` and `p_values` are (p,), intercept first; `lam` is the spatial
        parameter.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=200)
    >>> gw.spatial_regression(data.coords, data.X, data.y, model="ERR").coefficients.shape
    (5,)
    """
    progress = progress or SILENT
    model = checks.choice(model, get_args(NullModelName), "model")
    problem = Problem.regression(
        coords, X, names, categorical, Window(geographic=geographic), Runner(1, progress), ties=[y]
    )
    data, space = LinearData.read(problem.design, y, response_name), problem.space
    weights = weights_for(space, weights)
    fit = fit_null_model(model, data, weights, progress.part(0, 0.7))
    errors, lam_error = fit.standard_errors(space, progress.part(0.7, 1))
    residuals = fit.innovations * data.scale
    ordinary = model == "MLR"
    warnings = (
        *within_and_between(space, problem.design, data.checked),
        *advice_beyond(problem, data.checked),
        *weights.warnings,
        *fit.warnings,
    )
    if not ordinary and len(space) > EXACT_TRACES_UP_TO:
        warnings += (
            f"Above {EXACT_TRACES_UP_TO:,} rows, the traces in the standard errors "
            "are estimated; the coefficients and λ are exact.",
        )
    return SpatialRegressionResult(
        status=all_ok(len(space)),
        warnings=warnings,
        model=model,
        terms=data.design.terms,
        response_name=data.name,
        coords=space.coords,
        geographic=space.geographic,
        weights=weights,
        coefficients=fit.coefficients,
        standard_errors=errors,
        p_values=two_sided_p(
            fit.coefficients / errors, len(space) - data.design.size if ordinary else np.inf
        ),
        lam=fit.lam,
        lam_standard_error=lam_error,
        sigma2=fit.sigma2,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        ols_aic=fit_null_model("MLR", data, weights, progress).aic,
        predicted=data.y - residuals,
        residuals=residuals,
        moran_response=moran(data.response, weights),
        moran_residuals=moran_of_ols_residuals(residuals, data.design.scaled, weights)
        if ordinary
        else moran(residuals, weights),
    )
