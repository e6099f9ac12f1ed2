"""The report of gw:predict."""

from __future__ import annotations

import math

from ..engine.models.prediction.result import Prediction
from . import parts
from .maps import Atlas
from .page import bold, decimal, join, listed, number, percent


def prediction_report(result: Prediction, setting: parts.Setting) -> str:
    holdout = result.holdout
    covers = result.words.interval_of
    findings: list[str] = [
        join(bold(f"Predictions of {result.response_name} run from {parts.span(result.predicted, 4)}"), "."),
        f"The {result.level:.0%} intervals are for {covers}; "
        f"their median width is {number(parts.spread(result.upper - result.lower)[2], 3)}.",
    ]
    if result.uneven:
        findings.append(
            "The model's errors are larger for some rows than for others, and the intervals follow that: "
            "they depend on the prediction, the predictors and the place."
        )
    if holdout:
        findings.append(
            join(
                bold(f"The holdout error (RMSE) is {number(holdout.rmse, 3)}"),
                f" at the {holdout.count:,} targets whose response is known.",
            )
        )
        if math.isfinite(holdout.coverage):
            findings.append(f"{percent(holdout.coverage)} of those responses lie inside their intervals.")
    atlas, columns = Atlas(result.coords, result.geographic, setting.outlines), result.columns()
    title = f"Prediction of {result.response_name}"
    page = parts.open_page(title, result, setting, findings, atlas.picture(columns, "predicted"))
    if holdout and result.observed is not None:
        page.heading("Holdout error")
        page.table(
            ("Targets", "RMSE", "Mean absolute error", "Mean error", "Inside the interval", "AUC"),
            [
                (
                    holdout.count,
                    holdout.rmse,
                    holdout.mae,
                    holdout.bias,
                    percent(holdout.coverage),
                    decimal(holdout.auc, 3),
                )
            ],
            text_columns=0,
        )
        parts.residual_charts(page, result.predicted, result.observed - result.predicted)
    page.heading("Predictions and coefficients")
    page.table(
        ("", *parts.SPREAD),
        [
            (column.label, *parts.spread(column.values))
            for column in columns
            if column.prefix in ("b", "predicted", "pred_se")
        ],
    )
    atlas.add_maps(page, columns, ["pred_se", "far", "b"])
    return parts.close_page(
        page,
        f"We predicted {result.response_name} from {listed(result.terms[1:])} at "
        f"{len(result.status):,} targets with a {result.words.title} model ({result.kernel_description}).",
        "The intervals take the model's form and any bandwidth as given.",
    )
