"""Geographically weighted models on plain arrays. Importing this needs no QGIS.

>>> import gw_plugin
>>> data = gw_plugin.simulate(count=400)
>>> fit = gw_plugin.gwr(data.coords, data.X, data.y)
>>> fit.coefficients.shape[0]
400
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Loaded on first use, so that the plugin starts even where numpy or scipy is missing.
_EXPORTS = {
    "engine.base.errors": ("Cancelled", "InputError"),
    "engine.effects.findings": ("Verdicts",),
    "engine.geometry.distances.directional": ("Directional",),
    "engine.geometry.distances.matrix": ("DistanceMatrix",),
    "engine.geometry.distances.network": ("Network",),
    "engine.geometry.distances.regions": ("Regions",),
    "engine.geometry.spatial_weights": ("SpatialWeights",),
    "engine.models.adjust_p_values": ("AdjustedPValues", "adjust_p_values"),
    "engine.models.regressions.bivariate_logistic": ("BivariateResult", "bivariate_logistic"),
    "engine.models.variation.bootstrap": ("BootstrapResult", "bootstrap"),
    "engine.models.exploration.collinearity": ("CollinearityResult", "collinearity"),
    "engine.models.choice.compare": ("compare",),
    "engine.models.choice.comparison": ("Comparison",),
    "engine.models.exploration.correlation": ("CorrelationResult", "correlation"),
    "engine.models.regressions.effects": ("effects",),
    "engine.models.regressions.effects_result": ("EffectsResult",),
    "engine.models.regressions.gtwr": ("gtwr",),
    "engine.models.regressions.gtwr_result": ("GTWRResult",),
    "engine.models.regressions.gwr": ("gwr",),
    "engine.models.regressions.gwr_result": ("GWRResult",),
    "engine.models.selection.lasso": ("LassoResult", "lasso"),
    "engine.models.regressions.mgwr": ("mgwr",),
    "engine.models.regressions.mgwr_result": ("MGWRResult",),
    "engine.models.exploration.pca": ("PCAResult", "pca"),
    "engine.models.variation.permutation": ("PermutationResult", "permutation"),
    "engine.models.prediction.result": ("Holdout", "Prediction"),
    "engine.models.regressions.regression": ("GlobalFit",),
    "engine.models.samples.simulate": ("SimulatedData", "simulate"),
    "engine.models.regressions.spatial_regression": ("SpatialRegressionResult", "spatial_regression"),
    "engine.models.spatial_weights": ("spatial_weights",),
    "engine.models.exploration.summary": ("SummaryResult", "summary"),
    "engine.results": ("Column", "LocalResult", "Result"),
    "engine.robust.correlations": ("RobustCorrelations",),
    "engine.robust.local_tests": ("RobustTests",),
    "engine.runtime.progress": ("Progress",),
    "engine.search.record": ("Search",),
    "report.dispatch": ("html_report",),
}

if TYPE_CHECKING:
    from .engine.base.errors import Cancelled as Cancelled, InputError as InputError
    from .engine.effects.findings import Verdicts as Verdicts
    from .engine.geometry.distances.directional import Directional as Directional
    from .engine.geometry.distances.matrix import DistanceMatrix as DistanceMatrix
    from .engine.geometry.distances.network import Network as Network
    from .engine.geometry.distances.regions import Regions as Regions
    from .engine.geometry.spatial_weights import SpatialWeights as SpatialWeights
    from .engine.models.adjust_p_values import (
        AdjustedPValues as AdjustedPValues,
        adjust_p_values as adjust_p_values,
    )
    from .engine.models.choice.compare import compare as compare
    from .engine.models.choice.comparison import Comparison as Comparison
    from .engine.models.exploration.collinearity import (
        CollinearityResult as CollinearityResult,
        collinearity as collinearity,
    )
    from .engine.models.exploration.correlation import (
        CorrelationResult as CorrelationResult,
        correlation as correlation,
    )
    from .engine.models.exploration.pca import PCAResult as PCAResult, pca as pca
    from .engine.models.exploration.summary import SummaryResult as SummaryResult, summary as summary
    from .engine.models.prediction.result import Holdout as Holdout, Prediction as Prediction
    from .engine.models.regressions.bivariate_logistic import (
        BivariateResult as BivariateResult,
        bivariate_logistic as bivariate_logistic,
    )
    from .engine.models.regressions.effects import effects as effects
    from .engine.models.regressions.effects_result import EffectsResult as EffectsResult
    from .engine.models.regressions.gtwr import gtwr as gtwr
    from .engine.models.regressions.gtwr_result import GTWRResult as GTWRResult
    from .engine.models.regressions.gwr import gwr as gwr
    from .engine.models.regressions.gwr_result import GWRResult as GWRResult
    from .engine.models.regressions.mgwr import mgwr as mgwr
    from .engine.models.regressions.mgwr_result import MGWRResult as MGWRResult
    from .engine.models.regressions.regression import GlobalFit as GlobalFit
    from .engine.models.regressions.spatial_regression import (
        SpatialRegressionResult as SpatialRegressionResult,
        spatial_regression as spatial_regression,
    )
    from .engine.models.samples.simulate import SimulatedData as SimulatedData, simulate as simulate
    from .engine.models.selection.lasso import LassoResult as LassoResult, lasso as lasso
    from .engine.models.spatial_weights import spatial_weights as spatial_weights
    from .engine.models.variation.bootstrap import BootstrapResult as BootstrapResult, bootstrap as bootstrap
    from .engine.models.variation.permutation import (
        PermutationResult as PermutationResult,
        permutation as permutation,
    )
    from .engine.results import Column as Column, LocalResult as LocalResult, Result as Result
    from .engine.robust.correlations import RobustCorrelations as RobustCorrelations
    from .engine.robust.local_tests import RobustTests as RobustTests
    from .engine.runtime.progress import Progress as Progress
    from .engine.search.record import Search as Search
    from .report.dispatch import html_report as html_report
else:
    # Hidden from type checkers, which would otherwise take any misspelt name for `Any`.
    _MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
