"""gw:correlation"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import distances, parameters as p, table_options
from ..framework.inputs import read_fields
from ..framework.robust import fit_end, robust_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


class Correlation(Tool):
    NAME = "correlation"
    TITLE = "Local correlation"
    GROUP = "explore"
    HELP = (
        "Maps the correlation between every pair of fields around each feature.",
        "Two fields that are unrelated overall can be strongly related in places. "
        "To check the predictors of a GWR, give that run's bandwidth.",
        "Fields starting r hold the weighted coefficient (GWPCC), and lr the unweighted one "
        "(LPCC). The map shows the first pair, with white dots where it may be chance.",
    )
    NUMBERS = (p.BANDWIDTH_USED, *distances.NUMBERS)
    READS_ITSELF = ("ROBUST_TESTS",)
    STYLES = ("r", "lr", "sr")

    def parameters(self) -> list[Any]:
        return [
            p.source(),
            p.field(
                "FIELDS", "Fields", "From 2 to 25 numeric fields. Every pair is correlated.", several=True
            ),
            *p.neighbourhood(
                criterion=False,
                empty_means="Leave it empty to cross-validate each field as a local predictor of each other.",
            ),
            table_options.sparse(has_terms=False),
            p.switch(
                "SPEARMAN",
                "Also Spearman's rank correlation",
                "Less swayed by outliers. Its fields start with sr.",
                False,
            ),
            p.switch(
                "PERMUTATION_TEST",
                "Test whether each correlation varies in space",
                "Shuffles the features over the locations. The result is in the report.",
                False,
            ),
            p.choice(
                "DEGREES_OF_FREEDOM",
                "Degrees of freedom",
                "Counting all neighbours overstates a weighted sample, and finds "
                "about three times too many correlations.",
                advanced=True,
            ),
            p.robust_tests(),
            *p.significance(default="bh", without=["byrne", "da_silva", "simulated_maximum"]),
            *p.simulation("for the permutation test"),
            *distances.parameters(),
            p.sink("Local correlation"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        pairs = ["_".join(pair) for pair in combinations(settings.fields("FIELDS"), 2)]
        kinds = ("", "l", "s") if settings["SPEARMAN"] else ("", "l")
        published = [f"{kind}{name}_{pair}" for kind in kinds for pair in pairs for name in ("r", "p", "sig")]
        robust = [f"{name}_{pair}" for pair in pairs for name in ("rp", "rsig")]
        return published + (robust if settings["ROBUST_TESTS"] else [])

    def execute(self, run: Run) -> None:
        rows, data = read_fields(run)
        result = run.fit(gw_plugin.correlation, data, end=fit_end(run))
        run.finish(rows, result, "Local correlation", **robust_outputs(run, result))
