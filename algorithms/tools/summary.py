"""gw:summary"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import distances, parameters as p, table_options
from ..framework.inputs import read_fields
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


class Summary(Tool):
    NAME = "summary"
    TITLE = "Local summary statistics"
    GROUP = "explore"
    HELP = (
        "Maps the weighted mean, standard deviation, skewness, coefficient of "
        "variation, median and interquartile range around each feature.",
        "The map shows the first field's local mean. "
        "For the others, right-click the layer and choose Styles.",
    )
    NUMBERS = (p.BANDWIDTH_USED, *distances.NUMBERS)
    STYLES = ("mean", "sd", "skew", "cv", "median", "iqr")

    def parameters(self) -> list[Any]:
        return [
            p.source(),
            p.field("FIELDS", "Fields", "One or more numeric fields.", several=True),
            *p.neighbourhood(
                criterion=False, empty_means="Leave it empty to cross-validate the local means."
            ),
            table_options.sparse(has_terms=False),
            *distances.parameters(),
            p.sink("Local summary"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return per_term(" ".join(self.STYLES), settings.fields("FIELDS"))

    def execute(self, run: Run) -> None:
        rows, data = read_fields(run)
        run.finish(rows, run.fit(gw_plugin.summary, data), "Local summary statistics")
