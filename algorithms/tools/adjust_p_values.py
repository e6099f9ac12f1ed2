"""gw:adjustpvalues"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessing, QgsProcessingParameterFeatureSource

from ... import gw_plugin
from ..framework import parameters as p
from ..framework.settings import Settings
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


class AdjustPValues(Tool):
    NAME = "adjustpvalues"
    TITLE = "Adjust p-values"
    GROUP = "tests"
    HELP = (
        "Corrects a field of p-values for multiple testing, in any layer or "
        "table. Rows with NULL are not counted as tests.",
        "Byrne's and da Silva's corrections also need the model's effective "
        "number of parameters, which GWR returns as ENP.",
    )
    NUMBERS = (("REJECTED", "Tests rejected"), ("ADJUSTED_ALPHA", "Critical p after the correction"))
    STYLES = ("reject", "p_adj")

    def parameters(self) -> list[Any]:
        anything = QgsProcessing.SourceType.TypeVector
        return [
            p.described(
                QgsProcessingParameterFeatureSource("INPUT", "Input layer or table", [anything]),
                "It needs no geometry.",
            ),
            p.field("FIELD", "Field of p-values", "Uncorrected p-values, from 0 to 1."),
            *p.significance(default="bh", without=["simulated_maximum"], advanced=False),
            p.number(
                "EFFECTIVE_PARAMETERS",
                "Effective number of parameters",
                "For Byrne and da Silva only: the ENP of the model that gave the p-values.",
            ),
            p.number(
                "TERMS",
                "Terms in the model",
                "For Byrne and da Silva only: the predictors and the intercept. "
                "With 1, the effective parameters are taken as this field's own.",
                1,
                least=1,
                whole=True,
            ),
            p.sink("Adjusted p-values", kind=anything),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return ["p_adj", "reject"]

    def execute(self, run: Run) -> None:
        name = run.settings["FIELD"]
        rows = run.read([name], geometry=False)
        values = rows.numbers[name]
        rows.require(
            name,
            (values >= 0) & (values <= 1),
            "A p-value lies between 0 and 1. Correct it, or choose another field.",
        )
        result = gw_plugin.adjust_p_values(values, **run.settings.options(gw_plugin.adjust_p_values))
        run.finish(
            rows, result, f"Adjusted {name}", REJECTED=result.rejected, ADJUSTED_ALPHA=result.critical_p
        )
