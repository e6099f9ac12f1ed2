"""gw:predict"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...gw_plugin.engine.base.errors import InputError
from ..framework import models, parameters as p, table_options
from ..framework.inputs import family_of, read_model, size_arguments, sized
from ..framework.settings import Settings
from ..framework.tool import Tool, per_term

if TYPE_CHECKING:
    from ..framework.run import Run


def _matched(settings: Settings, parameter: str, override: str, *, needed: bool = True) -> list[str]:
    """The target's fields that stand for these of the data: those given, or else those of the same name."""
    own, given = settings.fields(parameter), settings.fields(override)
    if given:
        if len(given) != len(own):
            raise InputError(
                f"{len(given)} target field(s) are given for {len(own)}: "
                f"{', '.join(own)}. Give one for each, in the same order."
            )
        return given
    target = settings.source("TARGET")
    lacking = [name for name in own if target.fields().lookupField(name) < 0]
    if lacking and needed:
        raise InputError(
            f"The target layer '{target.sourceName()}' has no field '{lacking[0]}'. "
            "Add it, or choose the matching target fields under the advanced parameters."
        )
    return [] if lacking else own


class Predict(Tool):
    NAME = "predict"
    TITLE = "Predict with GWR"
    GROUP = "predict"
    HELP = (
        "Fits GWR or the effects model on one layer and predicts the response at the features of "
        "another, with standard errors and intervals.",
        "The target needs the same predictors, matched by name unless you choose them "
        "under the advanced parameters. It may have another CRS.",
        "Targets far from the data, or with predictors beyond its range, are flagged. "
        "If the target has the response too, the report gives the holdout error.",
    )
    NUMBERS = (
        p.BANDWIDTH_USED,
        ("HOLDOUT_RMSE", "Error at the targets whose response is known"),
        ("HOLDOUT_COVERAGE", "Share of those inside their interval"),
        p.DISPERSION,
    )
    TEXTS = (p.GLOBAL_USED, models.BANDWIDTHS_USED)
    READS_ITSELF = ("LEVEL", *models.CHOSEN_BY_TOOL)
    STYLES = ("predicted", "pred_se", "b", "far")
    FEATURES_FROM = "TARGET"

    def parameters(self) -> list[Any]:
        def matching(name: str, label: str, several: bool = False) -> Any:
            order = ", in the same order as for the input" if several else ""
            return p.field(
                name,
                f"Target's {label}",
                f"Only if named differently in the target{order}.",
                several=several,
                optional=True,
                advanced=True,
                parent="TARGET",
            )

        return [
            *p.regression_inputs(),
            p.source("TARGET", "Target layer", "The features at which to predict."),
            *models.model_choice(),
            *p.family(),
            *p.neighbourhood(),
            *table_options.everything(),
            matching("TARGET_EXPLANATORY", "predictors", True),
            matching("TARGET_CATEGORICAL", "categorical predictors", True),
            matching("TARGET_OFFSET", "offset"),
            matching("TARGET_TRIALS", "trials"),
            matching("TARGET_CASE_WEIGHT", "case weight"),
            matching("TARGET_DEPENDENT", "response"),
            p.number(
                "LEVEL",
                "Level of the intervals",
                "The share of cases that an interval should cover.",
                0.95,
                most=1,
                advanced=True,
            ),
            p.sink(
                "GWR prediction",
                help_text="All the target's features and fields, with the predictions and a gw_status added.",
            ),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*per_term("b", terms), "predicted", "pred_se", "pred_low", "pred_high", "far", "outside"]

    def execute(self, run: Run) -> None:
        settings = run.settings
        numeric = dict(
            zip(settings.fields("EXPLANATORY"), _matched(settings, "EXPLANATORY", "TARGET_EXPLANATORY"))
        )
        categorical = dict(
            zip(settings.fields("CATEGORICAL"), _matched(settings, "CATEGORICAL", "TARGET_CATEGORICAL"))
        )
        sizes = {
            name: field
            for name in ("OFFSET", "TRIALS", "CASE_WEIGHT")
            for field in _matched(settings, name, f"TARGET_{name}", needed=name == "OFFSET")
        }
        response = _matched(settings, "DEPENDENT", "TARGET_DEPENDENT", needed=False)
        if settings.fields("TRIALS") and "TRIALS" not in sizes:
            run.warn(["The target has no field for the trials, so the predictions are probabilities."])
            response = []
        if not (response or family_of(settings).linear):
            # Only a Gaussian interval and the holdout error depend on it.
            sizes.pop("CASE_WEIGHT", None)
        _, model = read_model(run)
        predictors, binary = [numeric[name] for name in model["names"]], family_of(settings).binary
        targets = run.read(
            [*predictors, *sizes.values()],
            list(categorical.values()),
            name="TARGET",
            optional=[] if binary else response,
            optional_labels=response if binary else [],
            transform=run.transform_to_input("TARGET"),
        )
        targets = sized(run, targets, sizes, None)
        fit, title = models.fit_chosen(run, model, 0.6)
        run.warn(fit.warnings)
        result = run.compute(
            fit.predict,
            0.6,
            coords=targets.coords,
            X=targets.matrix(predictors),
            level=settings["LEVEL"],
            categorical={name: targets.labels[field] for name, field in categorical.items()},
            **size_arguments(targets, sizes),
            y=(targets.labels if binary else targets.numbers)[response[0]] if response else None,
        )
        holdout = result.holdout
        if holdout:
            run.feedback.pushInfo(f"Holdout RMSE: {holdout.rmse:.6g}, at {holdout.count:,} targets.")
        run.finish(
            targets,
            result,
            f"{title} prediction of {fit.response_name}",
            HOLDOUT_RMSE=holdout.rmse if holdout else math.nan,
            HOLDOUT_COVERAGE=holdout.coverage if holdout else math.nan,
        )
