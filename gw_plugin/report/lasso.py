"""The report of gw:lasso."""

from __future__ import annotations

import numpy as np

from ..engine.base.status import OK
from ..engine.models.selection.lasso import LassoResult
from . import parts
from .page import Page, bold, decimal, join, listed, number, percent

_MOST_TERMS = 12


def _findings(fit: LassoResult, coefficients: np.ndarray) -> list[str]:
    rivals = [
        f"{number(other.rmspe, 3)} for {name}"
        for name, other in (("GWR", fit.gwr_fit), ("OLS", fit.global_fit))
        if other
    ]
    findings: list[str] = [
        join(
            bold(
                f"The lasso keeps {decimal(np.nanmean(fit.n_selected), 1)} of {len(fit.terms) - 1} predictors"
            ),
            " at the average location.",
        ),
        f"Predicting each row from the others, its error is {number(fit.rmspe, 3)}"
        + (f", against {listed(rivals)}." if rivals else "."),
    ]
    most_kept = sorted(list(zip(fit.terms, coefficients.T))[1:], key=lambda pair: np.mean(pair[1] == 0))
    for term, values in most_kept[:_MOST_TERMS]:
        kept = f" Where kept, it runs from {parts.span(values[values != 0])}." if values.any() else ""
        findings.append(
            join(bold(term), f" is dropped at {percent(np.mean(values == 0))} of locations.{kept}")
        )
    if fit.method == "wheeler":
        findings.append(
            f"Wheeler's selection score is {number(fit.selection_score, 3)}. It is not a prediction "
            "error, because each row picks the model that predicts it; the RMSPE is."
        )
    return findings


def _surface_correlations(page: Page, name: str, terms: tuple[str, ...], coefficients: np.ndarray) -> None:
    centred = coefficients - coefficients.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 1e-9 * np.linalg.norm(coefficients, axis=0), lengths, np.nan)
    page.table(
        (name, *terms),
        [(term, *map(decimal, row)) for term, row in zip(terms, np.einsum("ni,nj->ij", unit, unit))],
    )


def lasso_report(fit: LassoResult, setting: parts.Setting) -> str:
    fitted = fit.status == OK
    surfaces = {"GWL": fit.coefficients[fitted]}
    if fit.gwr_coefficients is not None:
        fitted &= np.isfinite(fit.gwr_coefficients[:, 0])
        surfaces = {"GWR": fit.gwr_coefficients[fitted], "GWL": fit.coefficients[fitted]}
    atlas = setting.atlas(fit.neighbourhoods)
    page = parts.open_page(
        f"Geographically weighted lasso of {fit.response_name}",
        fit,
        setting,
        _findings(fit, surfaces["GWL"]),
        atlas.picture(fit.columns(), "n_selected"),
        "The lasso makes no tests, so its coefficients differ from place to place even by chance. "
        "For verdicts, run Map the effects (gw:effects).",
    )
    page.heading("OLS, GWR and GWL side by side")
    models = (("OLS", fit.global_fit), ("GWR", fit.gwr_fit), ("GWL", fit))
    page.table(
        ("", "RMSE", "RMSPE (leave-one-out)", "R²"),
        [(name, *((m.rmse, m.rmspe, decimal(m.r2, 3)) if m else "–––")) for name, m in models],
    )
    if fit.gwr_bandwidth is None:
        page.note("GWR cannot be fitted with all these predictors, because they are collinear or too many.")
    else:
        page.note(f"GWR's bandwidth is {setting.bandwidth(fit.neighbourhoods, fit.gwr_bandwidth)}.")
    page.heading("Signs of the coefficients")
    page.table(
        ("Term", "Model", "Positive", "Negative", "Zero", "Median"),
        [
            (
                term,
                name,
                *(percent(np.mean(np.sign(b[:, j]) == sign)) for sign in (1, -1, 0)),
                np.median(b[:, j]),
            )
            for j, term in enumerate(fit.terms)
            for name, b in surfaces.items()
        ],
        text_columns=2,
    )
    atlas.add_maps(page, fit.columns(), ["n_selected", "b"], dropped=True)
    page.heading("Reversed signs")
    page.paragraph(
        "Among correlated predictors, a coefficient can take the opposite sign to the plain "
        "relationship: the reversal paradox. These are the shares of locations where that happens."
    )
    whole = fit.global_fit.coefficients if fit.global_fit else None
    page.table(
        (
            "Term",
            "Model",
            "Opposes the global coefficient",
            "Opposes the local correlation with the response",
        ),
        [
            (
                term,
                name,
                "–" if whole is None else percent(np.mean(b[:, j] * whole[j] < 0)),
                percent(np.mean(b[:, j] * fit.local_correlations[fitted, j - 1] < 0)),
            )
            for j, term in enumerate(fit.terms)
            if j
            for name, b in surfaces.items()
        ],
        text_columns=2,
    )
    page.heading("Correlations among the coefficient surfaces")
    page.paragraph("Two maps that mirror each other may reflect collinearity and not the ground.")
    for name, b in surfaces.items():
        _surface_correlations(page, name, fit.terms[:_MOST_TERMS], b[:, :_MOST_TERMS])
    parts.bandwidth_section(page, fit, setting)
    page.heading("Residuals")
    parts.residual_charts(page, fit.predicted, fit.residuals)
    if fit.method == "wheeler":
        rule = (
            "The point on each path was chosen as in Wheeler (2009). For the RMSPE, each row was "
            "left out and its nearest neighbour chose the point in its place."
        )
    else:
        rule = (
            "The point on each path was chosen by a local BIC with GWR's error variance, "
            f"{'refitting each set of predictors without' if fit.refit else 'keeping the'} shrinkage. "
            "For the RMSPE, each row was left out of both the fit and that choice."
        )
    return parts.close_page(
        page,
        f"We modelled {fit.response_name} on {listed(fit.terms[1:])} at {len(fit.status):,} locations by "
        "the geographically weighted lasso, following the exact LARS path at each.",
        parts.kernel_sentence(fit, setting),
        rule,
    )
