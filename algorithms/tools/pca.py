"""gw:pca"""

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


class PCA(Tool):
    NAME = "pca"
    TITLE = "Local principal components"
    GROUP = "explore"
    HELP = (
        "Shows where many fields boil down to a few components, and which field leads them in each place.",
        "Choose the fields, and press Run. They are standardised, so their units do not matter.",
        "The map shows the share of the local variance that the first component explains. For the leading "
        "variables, the scores and the loadings, right-click the layer and choose Styles.",
    )
    NUMBERS = (
        p.BANDWIDTH_USED,
        ("P_VALUE", "p-value of the test that the structure varies"),
        *distances.NUMBERS,
    )
    STYLES = ("share", "share_all", "lead", "score", "load_1", "load_2")
    FIELD_TYPES = (("lead_", str),)

    def parameters(self) -> list[Any]:
        return [
            p.source(),
            p.field("FIELDS", "Fields", "From 2 to 50 numeric fields.", several=True),
            p.number(
                "COMPONENTS",
                "Components to keep",
                "Fewer than the fields, unless you set the bandwidth.",
                2,
                least=1,
                most=50,
                whole=True,
            ),
            *p.neighbourhood(
                criterion=False,
                empty_means="Leave it empty to find that at which the components best rebuild a feature "
                "that is left out.",
            ),
            p.switch(
                "PERMUTATION_TEST",
                "Test whether the structure varies in space",
                "Shuffles the features over the locations. The result is in the report and in P_VALUE.",
                False,
            ),
            table_options.sparse(has_terms=False),
            *p.simulation("for the permutation test"),
            *distances.parameters(),
            p.sink("Local components"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        names = []
        for number in map(str, range(1, settings["COMPONENTS"] + 1)):
            names += per_term("share lead score", [number]) + per_term(
                f"load_{number}", settings.fields("FIELDS")
            )
        return [*names, "share_all"]

    def execute(self, run: Run) -> None:
        rows, data = read_fields(run)
        result = run.fit(gw_plugin.pca, data)
        p_value = result.variability.p[0] if result.variability else float("nan")
        run.finish(rows, result, "Local principal components", P_VALUE=p_value)
