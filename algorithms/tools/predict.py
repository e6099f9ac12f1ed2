"""gw:predict"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..framework import distances, models, parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.settings import Settings
from ..framework.targets import read_targets
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ...gw_plugin.engine.models.prediction.result import Prediction
    from ...gw_plugin.layers.reader import Rows
    from ..framework.run import Run


HOLDOUT_NUMBERS = (
    ("HOLDOUT_RMSE", "Error at the targets whose response is known"),
    ("HOLDOUT_COVERAGE", "Share of those inside their interval"),
)


def finish_prediction(run: Run, rows: Rows, result: Prediction, title: str, **more: Any) -> None:
    holdout = result.holdout
    if holdout:
        run.feedback.pushInfo(f"Holdout RMSE: {holdout.rmse:.6g}, at {holdout.count:,} targets.")
    run.finish(
        rows,
        result,
        f"{title} prediction of {result.response_name}",
        **more,
        HOLDOUT_RMSE=holdout.rmse if holdout else math.nan,
        HOLDOUT_COVERAGE=holdout.coverage if holdout else math.nan,
    )


class Predict(Tool):
    NAME = "predict"
    TITLE = "Predict with GWR"
    GROUP = "predict"
    HELP = (
        "Fits GWR or the effects model on one layer and predicts the response at the features of "
        "another, with standard errors and intervals.",
        "The target needs the same predictors, matched by name unless you choose them "
        "under the advanced parameters. It may have another CRS.",
        "Targets far from the data, or with predictors beyond its range, are flagged. "
        "If the target has the response too, the report gives the holdout error.",
    )
    NUMBERS = (p.BANDWIDTH_USED, *HOLDOUT_NUMBERS, p.DISPERSION, *distances.NUMBERS)
    TEXTS = (p.GLOBAL_USED, models.BANDWIDTHS_USED)
    READS_ITSELF = ("LEVEL", *models.CHOSEN_BY_TOOL)
    STYLES = ("predicted", "pred_se", "b", "far")
    ADVANCED = ("BANDWIDTH_TYPE",)
    FEATURES_FROM = "TARGET"

    def parameters(self) -> list[Any]:
        def matching(name: str, label: str, several: bool = False) -> Any:
            order = ", in the same order as for the input" if several else ""
            return p.field(
                name,
                f"Target's {label}",
                f"Only if named differently in the target{order}.",
                several=several,
                optional=True,
                advanced=True,
                parent="TARGET",
            )

        return [
            *p.regression_inputs(),
            p.source("TARGET", "Target layer", "The features at which to predict."),
            *models.model_choice(),
            *p.family(),
            *p.neighbourhood(),
            table_options.unit(),
            *table_options.everything(),
            matching("TARGET_EXPLANATORY", "predictors", True),
            matching("TARGET_CATEGORICAL", "categorical predictors", True),
            matching("TARGET_OFFSET", "offset"),
            matching("TARGET_TRIALS", "trials"),
            matching("TARGET_CASE_WEIGHT", "case weight"),
            matching("TARGET_UNIT", "unit"),
            matching("TARGET_DEPENDENT", "response"),
            p.level(),
            *distances.parameters(),
            p.sink(
                "GWR prediction",
                help_text="All the target's features and fields, with the predictions and a gw_status added.",
            ),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*per_term("b", terms), "predicted", "pred_se", "pred_low", "pred_high", "far", "outside"]

    def execute(self, run: Run) -> None:
        _, model = read_model(run)
        targets = read_targets(run, run, {})
        fit, title = models.fit_chosen(run, model, 0.6, targets.arguments["coords"])
        run.warn(fit.warnings)
        finish_prediction(run, targets.rows, targets.predict(run, fit, 0.6, run.settings["LEVEL"]), title)
