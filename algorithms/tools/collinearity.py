"""gw:collinearity"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import distances, parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


class Collinearity(Tool):
    NAME = "collinearity"
    TITLE = "Local collinearity"
    GROUP = "explore"
    HELP = (
        "Finds where predictors are too entangled for GWR to tell their effects apart.",
        "Give the bandwidth of your GWR, or its response so that the same bandwidth is found.",
        "A feature is flagged if its condition number is above 30 or a variance inflation factor "
        "is above 10. The report names the variables involved and what to do.",
    )
    NUMBERS = (p.BANDWIDTH_USED, ("FLAGGED", "Locations flagged"), *distances.NUMBERS)
    TEXTS = (p.GLOBAL_USED,)
    STYLES = ("cond_num", "collinear", "vif")

    def parameters(self) -> list[Any]:
        return [
            p.source(),
            *p.predictors(),
            p.field(
                "DEPENDENT",
                "Response, to find GWR's bandwidth",
                "Used only to search for the bandwidth. Without it, the "
                "predictors are cross-validated against one another.",
                optional=True,
            ),
            *p.neighbourhood(),
            table_options.case_weight(),
            *table_options.global_terms(),
            *distances.parameters(),
            p.sink("Local collinearity"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*per_term("vif", terms[1:]), *per_term("vdp", terms), "cond_num", "collinear"]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        result = run.fit(gw_plugin.collinearity, model)
        run.finish(rows, result, "Local collinearity", FLAGGED=int(result.collinear.sum()))
