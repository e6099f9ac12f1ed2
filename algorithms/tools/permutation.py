"""gw:permutation"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.robust import stationarity_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


class Permutation(Tool):
    NAME = "permutation"
    TITLE = "Permutation test"
    GROUP = "tests"
    HELP = (
        "The classic Monte Carlo test of whether GWR's coefficients vary: "
        "it shuffles the features over the locations and fits again.",
        "On its own it cannot tell a changing relationship from spatial autocorrelation, so a verdict of "
        "variation also needs the robust test to agree.",
    )
    NUMBERS = (p.BANDWIDTH_USED,)
    TEXTS = (p.VERDICTS, p.GLOBAL_USED)
    STYLES = ("b",)

    def parameters(self) -> list[Any]:
        coefficients = p.sink("Coefficients tested", optional=True)
        coefficients.setCreateByDefault(False)
        return [
            *p.regression_inputs(),
            *p.neighbourhood(),
            table_options.case_weight(),
            *table_options.global_terms(),
            p.reselect(False),
            p.alpha(),
            *p.simulation("by shuffling"),
            coefficients,
            p.table("Permutation table"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return per_term("b", terms)

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        result = run.fit(gw_plugin.permutation, model)
        run.outputs.table("TABLE", result.table())
        run.finish(
            rows, result, f"Permutation test of {result.response_name}", **stationarity_outputs(run, result)
        )
