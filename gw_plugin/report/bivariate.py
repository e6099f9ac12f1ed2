"""The report of gw:bivariatelogistic."""

from __future__ import annotations

import math

import numpy as np

from ..engine.models.regressions.bivariate_logistic import BivariateResult
from . import parts
from .page import Page, bold, decimal, join, listed, number, p_equals, p_value
from .regression import comparison_finding, shared_rows_note, term_finding


def _findings(fit: BivariateResult) -> list[str]:
    findings: list[str] = [
        "The bootstrap was skipped, so there is no verdict on the similarity and simultaneous tests."
    ]
    if math.isfinite(fit.similarity_p):
        differs = (
            "The relationships change across the map"
            if fit.similarity_p <= fit.alpha
            else "There is no sign that the relationships change across the map"
        )
        matters = (
            "The predictors matter"
            if fit.g2_p <= fit.alpha
            else "There is no sign that the predictors matter"
        )
        findings = [
            join(bold(differs), f" (similarity test, {p_equals(fit.similarity_p)})."),
            join(bold(matters), f" (simultaneous test, {p_equals(fit.g2_p)})."),
        ]
    findings += [
        comparison_finding(
            fit.beside_global, "The local model", "one for the whole map", blocked=fit.blocked
        ),
        f"The odds ratio between the outcomes has a median of {number(np.nanmedian(fit.odds_ratio), 3)}, "
        f"and runs from {parts.span(fit.odds_ratio)}. Above 1, they tend to occur together.",
    ]
    for index, (name, terms) in enumerate(fit.equations()):
        findings += [
            term_finding(f"{term}, for {name},", fit.coefficients[:, index, j], fit.significant[:, index, j])
            for j, term in enumerate(terms[:5])
            if j
        ]
    return findings


def _tests(page: Page, fit: BivariateResult) -> None:
    page.heading("The three tests")
    significant, tested = int(np.sum(np.abs(fit.significant) == 1)), int(np.isfinite(fit.p_values).sum())
    page.table(
        ("Test", "Question", "Statistic", "Classic p", "Calibrated p"),
        [
            (
                "Similarity",
                "Does the local model differ from the global one?",
                f"V = {decimal(fit.vuong)}",
                p_value(fit.vuong_p),
                p_value(fit.similarity_p),
            ),
            (
                "Simultaneous",
                "Does any predictor matter anywhere?",
                f"G² = {decimal(fit.g2, 1)} on {decimal(fit.g2_df, 1)} df",
                p_value(fit.g2_chi2_p),
                p_value(fit.g2_p),
            ),
        ],
        text_columns=2,
    )
    variance = (
        "the sandwich variance I⁻¹I₂I⁻¹, since the classic I⁻¹ is too cautious under kernel weights"
        if fit.variance == "sandwich"
        else "the classic variance I⁻¹, which is too cautious under kernel weights"
    )
    page.paragraph(
        "The findings use the calibrated p-values, since the classic ones reject true hypotheses too often. "
        "The partial tests ask which coefficient differs from zero, and where. "
        f"{significant:,} of {tested:,} pass at p ≤ {number(fit.adjusted_alpha, 3)}. They use {variance}."
    )


def bivariate_report(fit: BivariateResult, setting: parts.Setting) -> str:
    first, second = fit.responses
    whole, table = fit.global_fit, fit.contingency
    title, atlas = (
        f"GW bivariate logistic regression of {first.name} and {second.name}",
        setting.atlas(fit.neighbourhoods),
    )
    page = parts.open_page(title, fit, setting, _findings(fit), atlas.picture(fit.columns(), "odds_ratio"))
    page.heading("The two outcomes")
    page.paragraph(f"{first} {second}")
    labels = (f"{first.name} = {first.event}", f"{first.name} = {first.other}", "Total")
    rows = [
        (label, *counts.tolist(), int(counts.sum()))
        for label, counts in zip(labels, (*table, table.sum(axis=0)))
    ]
    page.table(("", f"{second.name} = {second.event}", f"{second.name} = {second.other}", "Total"), rows)
    _tests(page, fit)
    page.heading("Global beside local")
    beside = fit.beside_global
    page.table(
        (
            "",
            "AICc",
            "Log-likelihood",
            "Effective parameters",
            "Deviance explained",
            f"AUC: {first.name}",
            f"AUC: {second.name}",
        ),
        [
            (
                name,
                decimal(criteria.aicc),
                decimal(m.log_likelihood),
                decimal(m.enp, 1),
                *(decimal(value, 3) for value in (m.deviance_explained, *m.auc)),
            )
            for name, m, criteria in zip(("Global", "Local"), (whole, fit), reversed(beside.criteria))
        ],
    )
    shared_rows_note(page, beside, len(fit.status))
    page.table(
        ("For", "Term", "Global", "SE", "p", "Minimum", "Median", "Maximum", "Significant"),
        [
            (
                name,
                term,
                whole.coefficients[i, j],
                whole.standard_errors[i, j],
                p_value(whole.p_values[i, j]),
                *parts.spread(fit.coefficients[:, i, j])[::2],
                int(np.sum(np.abs(fit.significant[:, i, j]) == 1)),
            )
            for i, (name, terms) in enumerate(fit.equations())
            for j, term in enumerate(terms)
        ],
        text_columns=2,
    )
    atlas.add_maps(page, fit.columns(), ["odds_ratio", "b1", "b2", "b3"])
    parts.bandwidth_section(page, fit, setting)
    return parts.close_page(
        page,
        f"We modelled {first.name} and {second.name} jointly on {listed(fit.terms[1:])} "
        f"at {len(fit.status):,} locations by geographically weighted bivariate "
        "logistic regression (Fathurahman and others 2019),",
        "with a local odds ratio "
        f"{'free of' if fit.constant_odds_ratio else 'that depends on'} the predictors.",
        parts.kernel_sentence(fit, setting),
        "The similarity and simultaneous hypotheses were tested by a parametric bootstrap of "
        f"local score statistics ({fit.replicates} replicates, seed {fit.seed})."
        if fit.replicates
        else "",
        parts.correction_sentence(fit.alpha, fit.correction),
    )
