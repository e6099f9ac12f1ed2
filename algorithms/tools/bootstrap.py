"""gw:bootstrap"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p, table_options
from ..framework.inputs import check_replicates, read_model, spatial_weights
from ..framework.robust import stationarity_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


class Bootstrap(Tool):
    NAME = "bootstrap"
    TITLE = "Bootstrap test: is the variation real?"
    GROUP = "tests"
    HELP = (
        "Tests whether GWR's coefficients vary more than constant ones "
        "would, even on spatially autocorrelated data.",
        "Use the same fields and settings as in your GWR. The tool simulates data from "
        "models with constant coefficients, fits GWR to each, and compares.",
        "The report gives a verdict for each coefficient. The map shows where the first "
        "predictor's coefficient departs from the global one under every null model.",
    )
    NUMBERS = (p.BANDWIDTH_USED,)
    TEXTS = (p.VERDICTS, p.GLOBAL_USED)
    READS_ITSELF = p.WEIGHT_OPTIONS
    STYLES = ("dt",)

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            p.choice(
                "NULL_MODELS",
                "Null models",
                "MLR alone takes autocorrelation for variation, so keep the spatial models too.",
                several=True,
            ),
            *p.weights(),
            *p.neighbourhood(),
            table_options.case_weight(),
            *table_options.global_terms(),
            p.reselect(True),
            *p.significance(),
            *p.simulation("from each null model"),
            p.sink("Local bootstrap tests", optional=True),
            p.table("Bootstrap table"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        nulls = [
            name.lower() for name in p.CHOICES["NULL_MODELS"].values() if name in settings["NULL_MODELS"]
        ]
        published = per_term("b dt sig " + " ".join(f"p_{name} sig_{name}" for name in nulls), terms)
        return published + per_term("rsig", terms[1:])

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        check_replicates(run, rows, len(run.settings["NULL_MODELS"]))
        result = run.fit(gw_plugin.bootstrap, model, weights=spatial_weights(run, rows))
        run.outputs.table("TABLE", result.table())
        run.finish(
            rows, result, f"Bootstrap test of {result.response_name}", **stationarity_outputs(run, result)
        )
