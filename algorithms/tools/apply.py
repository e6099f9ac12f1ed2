"""gw:apply"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...gw_plugin.engine.base.errors import InputError
from ..framework import parameters as p, terms as built
from ..framework.settings import Settings
from ..framework.targets import read_targets
from ..framework.tool import Tool
from .predict import HOLDOUT_NUMBERS, Predict, finish_prediction

if TYPE_CHECKING:
    from ...gw_plugin.layers.sampling import Band
    from ..framework.reuse import ResultModel
    from ..framework.run import Run


def fitted_layer() -> Any:
    return p.source(
        "FITTED",
        "Result layer",
        "The result of the effects model, GWR, multiscale GWR, space-time GWR or the comparison, "
        "neither edited nor filtered. All its features are used, whatever is selected.",
    )


def _bands(run: Run, model: ResultModel) -> dict[str, Band]:
    """A predictor comes from a raster that is given, or the target's field, or the raster that was fitted."""
    from ...gw_plugin.layers.finding import source_to_store

    rasters, fields = list(model.stored.rasters), run.settings.source("TARGET").fields()
    categories = model.run.settings.fields("CATEGORICAL") if run.settings.rasters_in("CLASS_RASTERS") else []
    others = [name for name in (*model.run.formula.fields, *categories) if name not in rasters]
    bands = model.matched_bands(run, rasters, others)
    for name in (name for name in rasters if name not in bands):
        # QGIS finds a field by its alias too, and in any case. Such a one may well be something else.
        index = fields.lookupField(name)
        field = fields.at(index).name() if index >= 0 else None
        if field != name and (band := model.original_band(name)) is not None:
            run.outputs.protect([band.layer])
            passed_over = f", not from the target's field '{field}'" if field else ""
            run.feedback.pushInfo(f"'{name}' is read from {source_to_store(band.layer)}{passed_over}.")
            bands[name] = band
        elif field is None:
            raise InputError(
                f"The model's predictor '{name}' came from a raster, which cannot be opened where it was. "
                f"Choose it under the advanced parameters, or give the target a field called '{name}'."
            )
        else:
            run.warn(
                [
                    f"The model's predictor '{name}' came from a raster, but is now taken from the target's "
                    f"field '{field}'. If that is something else, choose the raster under the advanced "
                    "parameters."
                ]
            )
    return bands


class Apply(Tool):
    NAME = "apply"
    TITLE = "Predict from a result"
    GROUP = "predict"
    HELP = (
        "Predicts at the features of another layer, with the model that a result layer holds. There is "
        "nothing to set again, and no search is repeated.",
        "The target needs the model's predictors under the same names, and may have another CRS. Logarithms, "
        "squares, interactions and raster predictors are built for it as they were for the data.",
        "A logged response is predicted in its own units. If the target has the response too, the report "
        "gives the holdout error.",
    )
    NUMBERS = HOLDOUT_NUMBERS
    STYLES = Predict.STYLES
    FEATURES_FROM = "TARGET"

    def parameters(self) -> list[Any]:
        return [
            fitted_layer(),
            p.source("TARGET", "Target layer", "The features at which to predict."),
            p.level(),
            built.rasters(
                "Rasters in place of the model's",
                "For another year or scenario, or if the files have moved. They are matched to the "
                "predictors by name, or else by order.",
            ),
            built.class_rasters(
                "The same for the model's categories. Their classes are matched by code, or by name if the "
                "raster's own names show that it is coded differently."
            ),
            p.sink(
                "Prediction",
                help_text="All the target's features and fields, with the predictions and a gw_status added.",
            ),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        """But for the coefficients, which are known only once the result has been read."""
        return ["predicted", "pred_se", "pred_low", "pred_high", "far", "outside"]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.engine.data.times import read_times  # these need numpy
        from ...gw_plugin.layers.periods import time_column
        from ..framework.reuse import ResultModel

        model = ResultModel.given_to(run)
        targets = read_targets(run, model.run, _bands(run, model))
        fit, warnings = model.fit(0.6)
        run.warn(warnings)
        rows, result = targets.rows, targets.predict(run, fit, 0.6, run.settings["LEVEL"])
        times = []
        if rows.times is not None:
            own, data = (read_times(each.times, "time", len(each.coords)) for each in (rows, model.rows))
            times = [time_column(rows.coords, *own, scale_of=data[0])]
        finish_prediction(run, rows, result, model.title, more_columns=times)
