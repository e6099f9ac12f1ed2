"""gw:effects"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p, table_options, terms as built
from ..framework.inputs import read_model
from ..framework.robust import effects_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


def _limit(name: str, label: str, side: str, example: str) -> Any:
    explanation = (
        f"A response at or {side} this is known only to lie there. Text such as {example} has its own limit, "
        "and needs no setting."
    )
    return p.number(name, label, explanation, least=-sys.float_info.max, advanced=True)


class Effects(Tool):
    NAME = "effects"
    TITLE = "Map the effects"
    GROUP = "regression"
    KEEPS_MODEL = True
    HELP = (
        "Start here. Says of each predictor whether its effect varies across the map, is curved, is constant "
        "or is absent, and maps those that vary.",
        "Choose a response and its predictors, and press Run. There is no bandwidth to set: each effect "
        "varies only as much as the data ask, allowing for errors that are spatially correlated and uneven.",
        "The map shows the effect that varies most, or the residuals if none does. For the other effects, "
        "and for the places where one is sure, right-click the layer and choose Styles.",
        "If the same places are measured again and again, choose the time and the unit too.",
        "The report opens from the Results Viewer. Its sentences, its table and the layer's fields all give "
        "the same numbers.",
    )
    NUMBERS = (p.R2, *p.ERROR_NUMBERS)
    TEXTS = (
        p.VERDICTS,
        ("INTERACTIONS_FOUND", "Interactions found, such as size*age, separated by semicolons"),
    )
    READS_ITSELF = ("LOWER_LIMIT", "UPPER_LIMIT", "CLASSES")
    FIELD_TYPES = (("gw_time", datetime),)

    def parameters(self) -> list[Any]:
        held = table_options.global_terms()[0]
        return [
            *p.regression_inputs(),
            *p.family(of_effects=True),
            table_options.time(optional=True),
            table_options.unit(advanced=False),
            *built.parameters(),
            _limit("LOWER_LIMIT", "Lower limit of the measurements", "below", "<2.0"),
            _limit("UPPER_LIMIT", "Upper limit of the measurements", "above", ">500"),
            p.text(
                "CLASSES",
                "Order of the classes, from the lowest",
                "For ordered classes that are text, as in: poor; fair; good. Numbers need no order, and nor "
                "does a field with a value map.",
                advanced=True,
            ),
            p.field(
                "GROUP",
                "Groups, such as districts",
                "Fields that put the features into groups. Each group gets a level of its own, and a "
                "predictor that differs only between groups is judged by their number. The areas from which "
                "a predictor was joined are usually found without this.",
                several=True,
                optional=True,
                advanced=True,
            ),
            table_options.case_weight(),
            p.described(held, "Any of the predictors chosen above. Its effect may bend, but not vary."),
            p.described(p.alpha(), "The accepted risk of calling some effect varying when none is."),
            p.seed(),
            p.sink("Effects"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [
            *per_term("b se", terms),
            *per_term("sig dif", terms[1:]),
            "predicted",
            "residual",
            "std_resid",
            *["gw_time"] * bool(settings.fields("TIME")),
        ]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers.periods import time_column  # needs numpy

        rows, model = read_model(run)
        fit = run.fit(gw_plugin.effects, model, time_name=run.settings["TIME"])
        times = [time_column(rows.coords, fit.times.values, fit.times.dated)] if fit.times else []
        run.outputs.results["INTERACTIONS_FOUND"] = ";".join("*".join(pair) for pair in fit.interactions)
        run.finish(
            rows,
            fit,
            f"Effects on {fit.response_name}",
            **effects_outputs(run, fit),
            more_columns=times,
            R2=fit.r2,
            RMSE=fit.rmse,
            RMSPE=fit.rmspe,
        )
