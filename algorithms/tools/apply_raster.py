"""gw:applyraster"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterRasterDestination

from ...gw_plugin.engine.base.errors import InputError
from ..framework import parameters as p, terms as built
from ..framework.tool import Tool
from .apply import fitted_layer

if TYPE_CHECKING:
    from ...gw_plugin.layers.raster_prediction import Outcome
    from ...gw_plugin.layers.sampling import Band
    from ..framework.reuse import ResultModel
    from ..framework.run import Run

# Interpolation is warned of if its typical error is this share of the intervals' half-width.
_NOTICEABLE = 0.05


def _bands(run: Run, model: ResultModel) -> dict[str, Band]:
    fields = model.run.settings.fields
    if unit := fields("UNIT"):
        raise InputError(
            f"The model has a level for each unit of '{unit[0]}', and a cell belongs to no unit. Fit it "
            "without the unit, or use 'Predict from a result' on features that name theirs."
        )
    needed = [*model.run.formula.fields, *fields("CATEGORICAL")]
    bands = model.matched_bands(run, needed, [name for name in fields("OFFSET") if name not in needed])
    for name in needed:
        if name not in bands:
            raise InputError(
                f"There is no raster for the predictor '{name}'. Give one for each of {', '.join(needed)}, "
                "under that name. 'Rasterize' makes a raster from a field."
            )
    for name in fields("OFFSET"):
        if name not in bands:
            run.warn(
                [f"No raster is called '{name}', so the predictions are rates per unit of that exposure."]
            )
    run.warn([line for band in bands.values() for line in band.crs_warnings(model.rows.crs)])
    return bands


def _time(run: Run, model: ResultModel) -> float | None:
    from ...gw_plugin.layers.time_field import read_time_field  # needs numpy

    text, like = run.settings["TIME"], model.rows.time_field
    if like is None:
        if text:
            raise InputError("The model has no time. Clear the time at which to predict.")
        return None
    time = float(read_time_field("time", [text], lambda _: "the setting", like).values[0]) if text else None
    if time is None or time != time:
        raise InputError(f"The model has a time, in {like.how}. Give the time at which to predict.")
    times = like.values[model.rows.usable]
    if not times.min() <= time <= times.max():
        run.warn(["That time is outside the period of the data, and no trend is carried on."])
    return time


def _state_error(run: Run, outcome: Outcome) -> None:
    import numpy as np

    if outcome.errors is None:
        run.feedback.pushInfo("Every cell was predicted exactly.")
        run.outputs.numbers(INTERPOLATION_RMSE=0.0, INTERPOLATION_MAX=0.0)
        return
    known = np.isfinite(outcome.errors).all(axis=1)
    errors, sample = np.abs(outcome.errors[known]), outcome.sample[known]
    if not known.any():
        run.warn(["The coefficients were interpolated, and too few cells have a prediction to check that."])
        run.outputs.numbers(INTERPOLATION_RMSE=np.nan, INTERPOLATION_MAX=np.nan)
        return
    typical, largest = np.sqrt(np.mean(errors**2, axis=0)), errors.max(axis=0)
    run.outputs.numbers(INTERPOLATION_RMSE=typical[0], INTERPOLATION_MAX=largest[0])
    run.feedback.pushInfo(
        f"The model was evaluated every {outcome.steps[0]} cells, and its variance every {outcome.steps[1]}; "
        f"their coefficients were interpolated between. Against exact values at {len(errors):,} random "
        f"cells, the predictions are off by {typical[0]:.2g} (root mean square) and at most "
        f"{largest[0]:.2g}, and the limits by {typical[1:].max():.2g} and at most {largest[1:].max():.2g}."
    )
    if typical.max() > _NOTICEABLE * np.sqrt(np.mean((sample[:, 2] - sample[:, 1]) ** 2)) / 2:
        run.warn(
            [
                f"Interpolating moved values by over {_NOTICEABLE:.0%} of the intervals' half-width. "
                "Have every cell predicted exactly, under the advanced parameters, or use a smaller raster."
            ]
        )


class ApplyRaster(Tool):
    NAME = "applyraster"
    TITLE = "Predict a raster"
    GROUP = "predict"
    HELP = (
        "Predicts every cell of the predictors' rasters, with the model that a result layer holds. A model "
        "of coarse polygons and fine rasters so gives a fine map, which is called downscaling.",
        "Give one raster for each predictor, under the predictor's name. The result has the grid of the "
        "finest, and bands for the prediction and the two ends of its interval.",
        "Up to 250,000 cells, each is predicted exactly. Above that the coefficients are interpolated, and "
        "the log states the error that this makes.",
    )
    NUMBERS = (
        ("INTERPOLATION_RMSE", "Typical error that interpolating adds to a prediction"),
        ("INTERPOLATION_MAX", "Largest such error among the cells that were checked"),
    )

    def parameters(self) -> list[Any]:
        return [
            fitted_layer(),
            built.rasters(
                "Rasters of the predictors",
                "They are matched to the predictors by name, or else by order, and may differ in grid and "
                "CRS. With one of the exposure, counts are predicted.",
                optional=False,
            ),
            built.class_rasters(
                "For the model's categories. Their classes are matched by code, or by name if the raster's "
                "own names show that it is coded differently. They may also be given in the list above.",
                advanced=False,
            ),
            p.text(
                "TIME", "Time, if the model has one", "The time at which to predict, written as in the data."
            ),
            p.level(),
            p.switch(
                "EXACT",
                "Predict every cell exactly",
                "However large the rasters are. That takes from a few seconds to minutes for each million.",
                False,
                advanced=True,
            ),
            p.described(
                QgsProcessingParameterRasterDestination("OUTPUT", "Predicted raster"),
                "A GeoTIFF with the bands predicted, pred_low and pred_high.",
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.engine.base.checks import level  # these need numpy
        from ...gw_plugin.engine.models.prediction.logged import BackTransform
        from ...gw_plugin.layers.raster_prediction import (
            CellModel,
            RasterPrediction,
            Stack,
            prediction_styles,
        )
        from ..framework.reuse import ResultModel

        settings = run.settings
        run.outputs.require_geotiff("OUTPUT")
        coverage = level(settings["LEVEL"], "The level of the intervals", 0.95)
        model = ResultModel.given_to(run)
        fields, bands, time = model.run.settings.fields, _bands(run, model), _time(run, model)
        stack = Stack(bands, model.rows.crs, settings.context.transformContext())
        fit, warnings = model.fit(0.2)
        run.warn(warnings)
        cell_model = CellModel(
            fit.predictor,
            model.run.formula,
            {name: band.classes for name, band in bands.items() if band.classes is not None},
            next((name for name in fields("OFFSET") if name in bands), None),
            time,
            BackTransform.of(fit) if model.run.logged_response else None,
            coverage,
        )
        prediction = run.compute(partial(RasterPrediction, stack, cell_model), 0.2, 0.25)
        run.feedback.pushInfo(f"Predicting {prediction.count:,} cells, on the grid of '{stack.grid.name}'.")
        outcomes: list[Outcome] = []

        def write(path: str) -> None:
            outcomes.append(run.compute(prediction.write, 0.25, 1, path=path, exact=settings["EXACT"]))

        run.outputs.file(
            "OUTPUT", self.parameterAsOutputLayer(settings.parameters, "OUTPUT", settings.context), write
        )
        run.warn(outcomes[-1].warnings)
        _state_error(run, outcomes[-1])
        (response,) = fields("DEPENDENT")
        styles = prediction_styles(response, coverage, outcomes[-1].sample)
        run.show_raster(f"{model.title} prediction of {response}", styles)
