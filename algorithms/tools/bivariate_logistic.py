"""gw:bivariatelogistic"""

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


class BivariateLogistic(Tool):
    NAME = "bivariatelogistic"
    TITLE = "GW bivariate logistic regression"
    GROUP = "regression"
    HELP = (
        "Models two yes-or-no outcomes together around every feature: "
        "what drives each, and how strongly they go together.",
        "Each response must have exactly two values. The log says which counts as the event.",
        "Fields starting b1 and b2 describe the two outcomes, and b3 their log odds ratio. "
        "The report tests whether the relationships change across the map.",
        "Each local fit needs all four combinations of the outcomes. "
        "With a few hundred features or fewer, keep the odds ratio free of predictors.",
    )
    NUMBERS = (
        p.BANDWIDTH_USED,
        ("AICC", "AICc"),
        ("VUONG", "Vuong statistic"),
        ("VUONG_P", "Similarity p, by the classic test"),
        ("SIMILARITY_P", "Similarity p, calibrated"),
        ("G2", "G²"),
        ("G2_DF", "Degrees of freedom of G²"),
        ("G2_P", "Simultaneous p, calibrated"),
        ("G2_CHI2_P", "Simultaneous p, by the classic test"),
    )
    TEXTS = (p.GLOBAL_USED,)
    READS_ITSELF = ("EVENT", "EVENT_2")
    STYLES = ("b1", "b2", "b3", "odds_ratio", "p11")

    def parameters(self) -> list[Any]:
        return [
            p.source(),
            p.field(
                "DEPENDENT",
                "First response",
                "A field with exactly two values, such as 0 and 1, or yes and no.",
            ),
            p.field("DEPENDENT_2", "Second response", "Another field with exactly two values."),
            *p.predictors(),
            p.switch(
                "CONSTANT_ODDS_RATIO",
                "Keep the odds ratio free of predictors",
                "It still varies by place. This saves parameters, which helps with small samples.",
                False,
            ),
            *p.neighbourhood(),
            *table_options.global_terms(),
            p.event("EVENT", "Event value of the first response"),
            p.event("EVENT_2", "Event value of the second response"),
            p.choice(
                "VARIANCE",
                "Variance for the local tests",
                "The classic variance is too cautious under kernel weights, so it misses real effects.",
                advanced=True,
            ),
            *p.significance(without=["simulated_maximum"]),
            *p.simulation("for the similarity and simultaneous tests; 0 skips them", least=0),
            p.sink("GW bivariate logistic"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        widths = (terms, terms, terms[:1] if settings["CONSTANT_ODDS_RATIO"] else terms)
        estimates = [
            name
            for kind in ("b", "se", "z", "p", "sig")
            for index, own in enumerate(widths, 1)
            for name in per_term(f"{kind}{index}", own)
        ]
        return [*estimates, "prob1", "prob2", "p11", "p10", "p01", "p00", "odds_ratio"]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run, binary=True)
        first, second = run.settings["DEPENDENT"], run.settings["DEPENDENT_2"]
        fit = run.fit(
            gw_plugin.bivariate_logistic,
            model,
            y1=rows.labels[first],
            y2=rows.labels[second],
            response_names=(first, second),
            events=(run.settings["EVENT"], run.settings["EVENT_2"]),
        )
        run.finish(
            rows,
            fit,
            f"GW bivariate logistic regression of {first} and {second}",
            AICC=fit.aicc,
            VUONG=fit.vuong,
            VUONG_P=fit.vuong_p,
            SIMILARITY_P=fit.similarity_p,
            G2=fit.g2,
            G2_DF=fit.g2_df,
            G2_P=fit.g2_p,
            G2_CHI2_P=fit.g2_chi2_p,
        )
