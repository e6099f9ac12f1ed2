"""gw:gwr"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import distances, parameters as p, table_options, terms as built
from ..framework.inputs import read_model, spatial_weights
from ..framework.robust import fit_end, robust_fields, robust_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


def regression_fields(terms: Sequence[str]) -> list[str]:
    return [
        *per_term("b se t p sig", terms),
        "predicted",
        "residual",
        "std_resid",
        "local_r2",
        "influence",
        "cooks_d",
        "cond_num",
    ]


def fit_numbers(fit: Any) -> dict[str, Any]:
    return {
        "AICC": fit.aicc,
        "R2": fit.r2,
        "ENP": fit.enp,
        "RMSE": fit.rmse,
        "RMSPE": fit.rmspe,
        "ADJUSTED_ALPHA": fit.adjusted_alpha,
        "DEPENDENCY": fit.dependency,
        "DISPERSION": fit.dispersion,
    }


class GWR(Tool):
    NAME = "gwr"
    TITLE = "Geographically weighted regression (GWR)"
    GROUP = "regression"
    KEEPS_MODEL = True
    HELP: tuple[str, ...] = (
        "Shows how a relationship changes across the map, by fitting a regression around every feature.",
        "Choose a response and its predictors, and press Run. "
        "The tool finds the best bandwidth, which sets how local the fits are.",
        "The map shows the effect that varies most, with white dots where it may be chance, or the residuals "
        "if none varies. For the other maps, right-click the layer and choose Styles. The toolbar's Inspect "
        "button shows why a feature has its coefficients.",
        "The report opens from the Results Viewer. It says of each predictor whether its effect varies, "
        "is curved, is constant or is absent, allowing for correlated and uneven errors.",
    )
    NUMBERS: tuple[tuple[str, str], ...] = (
        p.BANDWIDTH_USED,
        *p.FIT_NUMBERS,
        *p.ERROR_NUMBERS,
        ("ADJUSTED_ALPHA", "Critical p after the correction"),
        ("DEPENDENCY", "Byrne's dependency D"),
        p.DISPERSION,
        *distances.NUMBERS,
    )
    TEXTS = (p.VERDICTS, p.GLOBAL_USED)
    READS_ITSELF = ("F_TESTS", "ROBUST_TESTS")
    STYLES = ("b", "std_resid", "residual", "local_r2")

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            *p.family(),
            *built.parameters(),
            *p.neighbourhood(),
            table_options.unit(),
            *table_options.everything(),
            p.robust_tests(),
            *p.significance(),
            p.switch(
                "INTERVAL",
                "Interval for Byrne's D and α",
                "Resamples the data and repeats the search, to show in the report how "
                "much the correction owes to chance. Gaussian only.",
                False,
                advanced=True,
            ),
            p.switch(
                "F_TESTS",
                "Leung's F tests on a large layer",
                "The report has them up to 1,000 features. "
                "Tick this to estimate them above that, which takes longer.",
                False,
                advanced=True,
            ),
            *p.simulation("for the simulated maximum and for the interval"),
            *distances.parameters(),
            p.sink("GWR"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        asked = {"outlier_weight": settings["OUTLIERS"] != "keep", "ridge": settings["RIDGE"]}
        return [
            *regression_fields(terms),
            *(name for name in asked if asked[name]),
            *robust_fields(settings, terms),
        ]

    def execute(self, run: Run) -> None:
        reporting = run.settings.is_set("REPORT")
        rows, model = read_model(run, polygons=reporting)
        # The report tests the residuals of polygons among those that touch.
        weights = spatial_weights(run, rows) if reporting and rows.polygons is not None else None
        fit = run.fit(gw_plugin.gwr, model, start=0.1, end=fit_end(run))
        run.finish(
            rows,
            fit,
            f"GWR of {fit.response_name}",
            **robust_outputs(run, fit, f_tests=run.settings["F_TESTS"], weights=weights),
            **fit_numbers(fit),
        )
