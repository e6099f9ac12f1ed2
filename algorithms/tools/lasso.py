"""gw:lasso"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


class Lasso(Tool):
    NAME = "lasso"
    TITLE = "Geographically weighted lasso"
    GROUP = "regression"
    HELP = (
        "Chooses, around every feature, which predictors matter there, and sets the rest to zero.",
        "Use it when predictors are many or correlated, and GWR's "
        "coefficients flip sign or cannot be fitted.",
        "The map shows the first predictor's coefficient, with a class of its own where it is "
        "dropped. The number of predictors kept is among the layer's Styles.",
    )
    NUMBERS = (
        p.BANDWIDTH_USED,
        ("R2", "R²"),
        *p.ERROR_NUMBERS,
        ("SELECTION_SCORE", "Wheeler's selection score"),
    )
    STYLES = ("b", "n_selected", "residual")

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            p.choice(
                "METHOD",
                "Method",
                "Local BIC drops irrelevant predictors more often than "
                "Wheeler's method, and real ones less often.",
            ),
            *p.neighbourhood(criterion=False, empty_means="Leave it empty to cross-validate."),
            table_options.sparse(has_terms=False),
            p.switch(
                "REFIT",
                "Refit the chosen predictors without shrinkage",
                "Local BIC only. Off, the coefficients are the lasso's own, which lean towards zero.",
                True,
                advanced=True,
            ),
            p.sink("GW lasso"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*per_term("b", terms), "predicted", "residual", "penalty", "fraction", "n_selected"]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        fit = run.fit(gw_plugin.lasso, model)
        run.finish(
            rows,
            fit,
            f"GW lasso of {fit.response_name}",
            dropped=True,
            R2=fit.r2,
            RMSE=fit.rmse,
            RMSPE=fit.rmspe,
            SELECTION_SCORE=fit.selection_score,
        )
