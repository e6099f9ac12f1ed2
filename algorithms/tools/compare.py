"""gw:compare"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessing

from ... import gw_plugin
from ..framework import parameters as p, table_options, terms as built
from ..framework.inputs import read_model, spatial_weights
from ..framework.robust import effects_outputs, robust_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term
from .gwr import GWR

if TYPE_CHECKING:
    from ..framework.run import Run

# Where the comparison ends on the progress bar.
_COMPARED = 0.78


def _models() -> Any:
    models = p.choice(
        "MODELS",
        "Models to compare",
        "The global model is always among them. The multiscale one takes most of the time.",
        several=True,
        advanced=True,
    )
    # The dialog ticks them all, but scripts that predate the last must go on getting the others.
    every = models.defaultValue()
    models.setGuiDefaultValueOverride(every)
    models.setDefaultValue(every[:-1])
    return models


class Compare(Tool):
    NAME = "compare"
    TITLE = "Which model suits my data?"
    GROUP = "regression"
    KEEPS_MODEL = True
    HELP = (
        "Fits six models, from one regression for the whole map to multiscale GWR, and "
        "recommends the simplest that predicts as well as any.",
        "Choose a response and its predictors, and press Run. Each model is tested on features that it has "
        "not seen, so this takes as long as several dozen GWRs.",
        "You get the recommended model's layer. Its map shows a coefficient, or the residuals if "
        "the model is "
        "not local. The report, in the Results Viewer, says why that model won and what each predictor does.",
    )
    NUMBERS = (
        ("AICC", "AICc of the recommended model"),
        ("CV_RMSE", "Its cross-validated error"),
        ("CV_R2", "Its cross-validated R²"),
        ("BANDWIDTH_USED", "Its bandwidth, if it has just one"),
    )
    TEXTS = (("BEST", "Recommended model"), p.VERDICTS, p.GLOBAL_USED)
    READS_ITSELF = ("ROBUST_TESTS", *p.WEIGHT_OPTIONS)

    def parameters(self) -> list[Any]:
        expert = [
            *p.neighbourhood(
                empty_means="It is for GWR and mixed GWR. Leave it empty to search in each fold."
            ),
            *p.weights(),
        ]
        held, sparse = table_options.global_terms()
        return [
            *p.regression_inputs(),
            *p.family(),
            *built.parameters(),
            p.number(
                "FOLDS",
                "Folds",
                "The features are cut into this many parts, and each is predicted from the others.",
                5,
                least=2,
                most=20,
                whole=True,
            ),
            p.choice(
                "FOLD_TYPE",
                "Type of folds",
                "Random suits predictions among your features. Spatial blocks suit predictions in areas "
                "without data, and are harder on the local models.",
            ),
            _models(),
            *(p.described(each, each.help(), advanced=True) for each in expert),
            table_options.unit(),
            table_options.case_weight(),
            p.described(held, "For the mixed model. By default the multiscale bandwidths say which."),
            sparse,
            p.robust_tests(),
            *p.significance(without=["simulated_maximum"]),
            p.seed(),
            p.sink("Recommended model"),
            p.sink(
                "Scores",
                "TABLE",
                "One row for each model.",
                kind=QgsProcessing.SourceType.TypeVector,
                optional=True,
            ),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        """Those that every model has, but for the p-values, which the effects model lacks."""
        return [*per_term("b se p", terms), "predicted", "residual"]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        weights = spatial_weights(run, rows)
        result = run.fit(gw_plugin.compare, model, weights=weights, start=0.1, end=_COMPARED)
        run.feedback.pushInfo("\n".join(result.summary_lines()))
        score = result.scores[result.best]
        self.STYLES = GWR.STYLES if result.local else ("residual", "predicted")
        shown = (
            effects_outputs(run, result.effects) if result.effects else robust_outputs(run, result, _COMPARED)
        )
        if not (result.local or result.effects):
            shown.update(more_columns=[], first=None)
        run.outputs.results["BEST"] = result.best
        run.outputs.table("TABLE", result.records())
        run.finish(
            rows,
            result,
            f"{result.title} of {result.response_name}",
            **shown,
            AICC=score.aicc,
            CV_RMSE=score.cv_rmse,
            CV_R2=score.cv_r2,
            BANDWIDTH_USED=getattr(result.fit, "bandwidth", float("nan")),
        )
