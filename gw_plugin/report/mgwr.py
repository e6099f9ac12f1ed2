"""The report of gw:mgwr."""

from __future__ import annotations

import numpy as np

from ..engine.models.mgwr_result import MGWRResult
from ..engine.search.limits import whole_map
from . import charts, parts
from .page import decimal, listed, number, percent
from .regression import coefficient_table, comparison_finding, measures_table, term_findings


def mgwr_report(fit: MGWRResult, setting: parts.Setting) -> str:
    hoods, indices = fit.neighbourhoods, range(len(fit.terms))
    widest = whole_map(hoods)
    widths = np.minimum(fit.bandwidths, widest)
    near_global = [term for term, width in zip(fit.terms, widths) if width >= 0.9 * widest]
    narrowest = int(widths.argmin())
    findings = [
        comparison_finding(fit.aicc, fit.global_fit.aicc, "one regression for the whole map"),
        f"Its AICc is {decimal(fit.aicc, 1)}, against {decimal(fit.gwr_fit.aicc, 1)} for GWR "
        f"with one bandwidth. It explains {percent(fit.r2)} of the variance.",
        f"The most local relationship is that of {fit.terms[narrowest]} "
        f"({fit.describe_bandwidth(narrowest)})."
        + (f" In effect the same everywhere: {listed(near_global)}." if near_global else ""),
        *term_findings(fit),
    ]
    page = parts.open_page(f"Multiscale GWR of {fit.response_name}", fit, setting, findings)
    page.heading("The scale of each relationship")
    label = "neighbours" if hoods.adaptive else f"distance in {hoods.space.metric.unit}"
    page.figures(
        [
            charts.bars(
                "Bandwidth of each term",
                fit.terms,
                widths,
                [fit.describe_bandwidth(j) for j in indices],
                label,
            )
        ]
    )
    page.table(
        ("Term", "Bandwidth", "Set by", "Effective parameters", "Corrected α", "Significant locations"),
        [
            (
                fit.terms[j],
                fit.describe_bandwidth(j),
                "search" if fit.searches[j] else "you",
                decimal(fit.term_enp[j]),
                number(fit.adjusted_alphas[j], 3),
                int(np.sum(fit.significant[:, j] != 0)),
            )
            for j in indices
        ],
    )
    single = "its own best bandwidth" if any(fit.searches) else "one bandwidth like those pinned"
    page.note(
        f"The GWR in the comparison has {single}, {hoods.describe(fit.gwr_bandwidth)}. Backfitting "
        f"{'converged' if fit.converged else 'did not converge'} after {fit.rounds} round(s) of searches."
    )
    page.heading("Global beside local")
    measures_table(page, fit.words, [("OLS", fit.global_fit), ("GWR", fit.gwr_fit), ("Multiscale GWR", fit)])
    page.note(
        "Multiscale GWR's RMSPE comes from the hat diagonal, which for "
        "backfitting is a close approximation to refitting."
    )
    page.heading(f"Coefficients, in {fit.units} units")
    coefficient_table(page, fit)
    if fit.units == "original":
        page.note(
            "The intercept in original units also takes up the variation of each slope times its "
            "predictor's mean, so it can vary faster than its own bandwidth."
        )
    setting.atlas(hoods).add_maps(page, fit.columns(), ["b", "std_resid"])
    page.heading("Residuals")
    parts.residual_charts(page, fit.predicted, fit.residuals)
    scales = listed(f"{fit.describe_bandwidth(j)} for {fit.terms[j]}" for j in indices)
    return parts.close_page(
        page,
        f"We modelled {fit.response_name} at {len(fit.status):,} locations by "
        "multiscale geographically weighted regression "
        "(Fotheringham, Yang and Kang 2017), backfitting standardised variables from the GWR fit.",
        f"Rows were weighted by {parts.distance_words(hoods)}, with bandwidths of {scales}.",
        "Standard errors follow Yu and others (2020), with the error variance RSS/(n − 2 tr S + tr S′S).",
        parts.correction_sentence(fit.alpha, fit.correction),
        "Each term's tests formed a family of their own.",
    )
