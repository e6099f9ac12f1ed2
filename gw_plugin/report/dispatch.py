"""From any result to its report."""

from __future__ import annotations

from typing import Any, Callable

from ..engine.base.errors import InputError
from ..engine.results import Result
from . import (
    bivariate,
    compare,
    correlation,
    diagnostics,
    effects,
    gtwr,
    gwr,
    lasso,
    mgwr,
    pca,
    prediction,
    stationarity,
)
from .parts import Setting

_REPORTS: dict[str, Callable[[Any, Setting], str]] = {
    "AdjustedPValues": diagnostics.adjustment_report,
    "BivariateResult": bivariate.bivariate_report,
    "BootstrapResult": stationarity.bootstrap_report,
    "CollinearityResult": diagnostics.collinearity_report,
    "Comparison": compare.comparison_report,
    "CorrelationResult": correlation.correlation_report,
    "EffectsResult": effects.effects_report,
    "GTWRResult": gtwr.gtwr_report,
    "GWRResult": gwr.gwr_report,
    "LassoResult": lasso.lasso_report,
    "MGWRResult": mgwr.mgwr_report,
    "PCAResult": pca.pca_report,
    "PermutationResult": stationarity.permutation_report,
    "Prediction": prediction.prediction_report,
    "SpatialRegressionResult": stationarity.spatial_regression_report,
    "SummaryResult": diagnostics.summary_report,
}


def html_report(result: Result, **setting: Any) -> str:
    """Write a result's report.

    Parameters
    ----------
    result
        What any model or test returned.
    setting
        `source` names the data in the subtitle, `exposure` the field of the exposure or the trials, and
        `map_unit` the coordinates' unit, such as metres. `weights`, from `spatial_weights`, are those for
        Moran's I. `f_tests=True` asks for Leung's tests on a large GWR. `robust=False` leaves out the
        robust tests; the result of `robust_tests()` in its place saves computing them again.

    Returns
    -------
    str
        One HTML page with no script and no outside file. Save it as UTF-8.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=100)
    >>> "Findings" in gw.html_report(gw.gwr(data.coords, data.X, data.y), source="sample")
    True
    """
    if type(result).__name__ not in _REPORTS:
        raise InputError(
            f"There is no report for {type(result).__name__}. Give the result of a model or a test."
        )
    return _REPORTS[type(result).__name__](result, Setting(**setting))
