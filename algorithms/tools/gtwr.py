"""gw:gtwr"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p
from ..framework.inputs import read_model
from ..framework.robust import fit_end, robust_outputs
from ..framework.settings import Settings
from .gwr import GWR, fit_numbers

if TYPE_CHECKING:
    from ..framework.run import Run


class GTWR(GWR):
    NAME = "gtwr"
    TITLE = "Space-time GWR (GTWR)"
    HELP = (
        "Shows how a relationship changes across the map and over time, by fitting a regression around "
        "every feature on those that are near it in both.",
        "Choose a response, its predictors and a time, and press Run. The tool finds the bandwidth, and how "
        "many kilometres a year counts as. The report says whether time helped at all.",
        "The map shows all times at once. To step through them, open View, Panels, Temporal Controller.",
    )
    NUMBERS = (*GWR.NUMBERS, ("TIME_SCALE_USED", "Time scale used"))
    FIELD_TYPES = (("gw_time", datetime),)

    def parameters(self) -> list[Any]:
        shared, inputs = super().parameters()[:-2], len(p.regression_inputs())
        return [
            *shared[:inputs],
            p.field(
                "TIME",
                "Time",
                "A date, a date with a time, or a number such as a year. Dates may be typed as text.",
            ),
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
            p.sink("Space-time GWR"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*super().new_fields(settings, terms), "gw_time"]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers.places import unit_of  # these need numpy
        from ...gw_plugin.layers.time_field import time_column

        rows, model = read_model(run)
        model.update(times=rows.times, time_name=run.settings["TIME"], map_unit=unit_of(rows.crs))
        fit = run.fit(gw_plugin.gtwr, model, end=fit_end(run))
        shown = robust_outputs(run, fit, f_tests=run.settings["F_TESTS"])
        shown["more_columns"].append(time_column(fit.times, fit.dated))
        title = f"Space-time GWR of {fit.response_name}"
        run.finish(rows, fit, title, **shown, **fit_numbers(fit), TIME_SCALE_USED=fit.time_scale)
