"""The report of gw:effects."""

from __future__ import annotations

from ..engine.models.effects_result import EffectsResult
from . import parts, verdicts
from .maps import Atlas
from .page import Page, decimal, listed, number, percent

_MOST_MAPPED = 6


def _fit_finding(fit: EffectsResult) -> str:
    if not fit.cv_r2 > 0:
        return f"The model predicts {fit.response_name} no better than its average would."
    return (
        f"Predicting each row from the others, the model explains {percent(fit.cv_r2)} of the "
        f"{fit.words.explained} in {fit.response_name}, with an error of {number(fit.rmspe, 3)}."
    )


def effects_findings(fit: EffectsResult) -> list[str]:
    return [
        *verdicts.findings(fit.findings, fit.space),
        *([str(fit.event)] if fit.event else []),
        *verdicts.logarithm_finding(fit.findings, fit.response_name),
    ]


def effects_sections(page: Page, fit: EffectsResult, atlas: Atlas) -> None:
    """The maps of what varies, the curves, and the table of every effect."""
    columns = fit.columns()
    mapped = verdicts.by_importance(fit.findings)[: min(len(fit.varying), _MOST_MAPPED)]
    if mapped:
        page.heading("Where the effects vary")
    for term in mapped:
        atlas.add_maps(
            page, [column for column in columns if column.variables == (term,)], ["b", "dif", "sig"]
        )
    if mapped:
        page.note(
            "The first map of each row is the estimate, shrunk towards the average where the data say "
            "little. "
            "The other two mark as many places as can all be right together."
        )
    page.heading("The effects")
    page.paragraph(
        f"An effect is the {parts.effect_label(fit)} for one unit more of the predictor, with the others "
        f"held as they are. {fit.words.coefficients}".strip()
    )
    verdicts.verdict_table(page, fit.findings)
    verdicts.curve_section(page, fit.findings, parts.effect_label(fit))


def effects_report(fit: EffectsResult, setting: parts.Setting) -> str:
    title, atlas = f"What affects {fit.response_name}, and where", setting.atlas(fit.model.hoods)
    page = parts.open_page(title, fit, setting, [*effects_findings(fit), _fit_finding(fit)])
    effects_sections(page, fit, atlas)
    page.heading("What the predictors leave")
    if fit.errors is not None:
        page.paragraph(verdicts.errors_finding(fit.errors, fit.space))
    page.table(
        ("", fit.words.r2, "RMSE"),
        [
            ("Each row predicted from the others", decimal(fit.cv_r2, 3), fit.rmspe),
            ("Each row from all, itself included", decimal(fit.r2, 3), fit.rmse),
        ],
    )
    atlas.add_maps(page, fit.columns(), ["std_resid"])
    parts.residual_charts(page, fit.predicted, fit.residuals)
    held = f"The effect of {listed(fit.global_terms)} was held global." if fit.global_terms else ""
    return parts.close_page(
        page,
        f"We modelled {fit.response_name} on {listed(fit.terms[1:])} at {len(fit.status):,} locations, "
        f"in the {fit.words.title} family, with spatially varying coefficients (Gelfand and others 2003).",
        verdicts.METHODS,
        held,
        f"Standard errors come from {fit.findings.replicates} sign flips, and include the uncertainty that "
        "shrinking adds. Marks are excursion sets (Bolin and Lindgren 2015). Predictions include the "
        "kriged residual.",
    )
