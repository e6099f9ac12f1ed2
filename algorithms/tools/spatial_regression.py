"""gw:spatialregression"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p
from ..framework.choices import LOCAL_MODELS
from ..framework.inputs import read_model, spatial_weights
from ..framework.settings import Settings
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


class SpatialRegression(Tool):
    NAME = "spatialregression"
    TITLE = "Global spatial regression (MLR, ERR, SMA, LAG)"
    GROUP = "regression"
    HELP = (
        "Fits one regression for the whole map, with or without spatial autocorrelation.",
        "Start with MLR. If the report says that its residuals cluster, try ERR, SMA and LAG, and "
        "compare their AIC. These are also the null models of the bootstrap test.",
        "The map shows the residuals.",
    )
    NUMBERS = (
        ("AIC", "AIC"),
        ("LAMBDA", "Spatial parameter λ"),
        ("MORAN_I", "Moran's I of the residuals"),
        ("MORAN_P", "Its p-value"),
    )
    READS_ITSELF = p.WEIGHT_OPTIONS
    STYLES = ("residual", "predicted")

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            p.choice(
                "MODEL",
                "Model",
                "In ERR and SMA the errors are autocorrelated, far and near "
                "respectively. In LAG the response depends on its neighbours.",
                without=list(LOCAL_MODELS.values()),
            ),
            *p.weights(),
            p.sink("Spatial regression"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return ["predicted", "residual"]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        fit = run.fit(gw_plugin.spatial_regression, model, weights=spatial_weights(run, rows))
        run.feedback.pushInfo("\n".join(fit.summary_lines()))
        run.finish(
            rows,
            fit,
            f"{fit.model} of {fit.response_name}",
            AIC=fit.aic,
            LAMBDA=fit.lam,
            MORAN_I=fit.moran_residuals.statistic,
            MORAN_P=fit.moran_residuals.p,
        )
