"""Geographically weighted models on plain arrays. Importing this needs no QGIS.

>>> import gw_plugin
>>> data = gw_plugin.simulate(count=400)
>>> fit = gw_plugin.gwr(data.coords, data.X, data.y)
>>> fit.coefficients.shape[0]
400
"""

from importlib import import_module
from typing import Any

# Loaded on first use, so that the plugin starts even where numpy or scipy is missing.
_MODULES = {
    "Cancelled": "engine.base.errors",
    "InputError": "engine.base.errors",
    "Progress": "engine.runtime.progress",
    "adjust_p_values": "engine.inference.corrections",
    "bivariate_logistic": "engine.models.bivariate_logistic",
    "bootstrap": "engine.models.bootstrap",
    "collinearity": "engine.models.collinearity",
    "correlation": "engine.models.correlation",
    "gwr": "engine.models.gwr",
    "html_report": "report.dispatch",
    "lasso": "engine.models.lasso",
    "mgwr": "engine.models.mgwr",
    "permutation": "engine.models.permutation",
    "simulate": "engine.models.simulate",
    "spatial_regression": "engine.models.spatial_regression",
    "spatial_weights": "engine.geometry.spatial_weights",
    "summary": "engine.models.summary",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
