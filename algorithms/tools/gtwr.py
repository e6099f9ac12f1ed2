"""gw:gtwr"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessing, QgsProcessingParameterFeatureSource

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ..framework import distances, parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.robust import fit_end, robust_outputs
from ..framework.settings import Settings
from ..framework.targets import Targets, read_targets
from .gwr import GWR, fit_numbers

if TYPE_CHECKING:
    from ..framework.run import Run

_ANY = QgsProcessing.SourceType.TypeVectorAnyGeometry


def _write_predictions(run: Run, fit: Any, targets: Targets) -> None:
    from ...gw_plugin.engine.data.times import read_times  # these need numpy
    from ...gw_plugin.layers.details import Details, form_groups, map_tip
    from ...gw_plugin.layers.periods import time_column
    from ...gw_plugin.layers.styles import Styling, describe_run
    from ...gw_plugin.layers.writer import Extended
    from ..framework.display import Look, name_layer

    rows, found = targets.rows, targets.predict(run, fit, 0.85)
    run.warn([f"Predictions: {line}" for line in found.warnings])
    times, dated = read_times(rows.times, fit.time_name, len(rows.coords))
    columns = [
        *found.columns(),
        *rows.raster_columns(),
        time_column(rows.coords, times, dated, scale_of=fit.times),
    ]
    title = f"Space-time prediction of {found.response_name}"
    layout = run.outputs.layer(
        "PREDICTIONS", Extended(rows, columns, found.status), run.progress.part(0.85, 0.85)
    )
    if layout is not None:
        default = run.tool.parameterDefinition("PREDICTIONS").description()
        name_layer(run.settings.context, run.outputs.results["PREDICTIONS"], default, title)
        styling = Styling.plan(columns, layout.names, ("predicted", "pred_se", "b"), False)
        tip = map_tip(title, columns, layout.names, layout.status, {}, ("predicted", "pred_low", "pred_high"))
        details = Details(tip, form_groups(columns, layout.names, layout.status), layout.aliases)
        run.outputs.style("PREDICTIONS", Look(styling, details, describe_run(title, run.notes())).apply)


class GTWR(GWR):
    NAME = "gtwr"
    TITLE = "Space-time GWR (GTWR)"
    HELP = (
        "Shows how a relationship changes across the map and over time, by fitting a regression around "
        "every feature on those that are near it in both.",
        "Choose a response, its predictors and a time, and press Run. The tool finds the bandwidth, and how "
        "many kilometres a year counts as. The report says whether time helped at all.",
        "Where the same places are measured again and again, the map shows the latest period. Otherwise it "
        "shows all times at once. To step through them, open View, Panels, Temporal Controller.",
    )
    NUMBERS = (
        *(each for each in GWR.NUMBERS if each not in distances.NUMBERS),
        ("TIME_SCALE_USED", "Time scale used"),
    )
    ADVANCED = ("TIME_SCALE", "BANDWIDTH_TYPE", "BANDWIDTH")
    FIELD_TYPES = (("gw_time", datetime),)

    def parameters(self) -> list[Any]:
        # Time is added to straight lines only, so the other distances are left out, as are the two outputs.
        shared = super().parameters()[: -2 - len(distances.parameters())]
        inputs = len(p.regression_inputs())
        return [
            *shared[:inputs],
            table_options.time(),
            p.number(
                "TIME_SCALE",
                "Time scale (leave unset to search)",
                "The distance that one day counts as, or one unit if the time is a number. It is in the "
                "layer's units, or in metres for longitude and latitude. At 0, time is ignored.",
            ),
            p.switch(
                "PAST_ONLY",
                "Use the past only",
                "Each feature is fitted from those of its own time and earlier, as in a forecast.",
                False,
            ),
            *shared[inputs:],
            p.described(
                QgsProcessingParameterFeatureSource(
                    "TARGET", "Layer at which to predict", [_ANY], optional=True
                ),
                "It needs the time and the predictors, under the same names as in the input.",
                advanced=True,
            ),
            p.sink("Space-time GWR"),
            p.sink(
                "Predictions, if there is a layer at which to predict",
                "PREDICTIONS",
                "All that layer's features and fields, with predictions and 95% intervals added.",
                optional=True,
            ),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*super().new_fields(settings, terms), "gw_time"]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers.periods import time_column
        from ...gw_plugin.layers.places import unit_of  # these need numpy

        rows, model = read_model(run)
        predicts = run.settings.is_set("TARGET")
        if predicts and not run.settings.is_set("PREDICTIONS"):
            raise InputError(
                "There is a layer at which to predict, but no output for the predictions. Choose one."
            )
        targets = read_targets(run, run, run.bands, holdout=False) if predicts else None
        model.update(time_name=run.settings["TIME"], map_unit=unit_of(rows.crs))
        fit = run.fit(gw_plugin.gtwr, model, end=fit_end(run))
        shown = robust_outputs(run, fit, f_tests=run.settings["F_TESTS"])
        shown["more_columns"].append(time_column(rows.coords, fit.times, fit.dated))
        if targets:
            _write_predictions(run, fit, targets)
        title = f"Space-time GWR of {fit.response_name}"
        run.finish(rows, fit, title, **shown, **fit_numbers(fit), TIME_SCALE_USED=fit.time_scale)
