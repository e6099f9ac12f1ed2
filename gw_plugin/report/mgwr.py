"""The report of gw:mgwr."""

from __future__ import annotations

import numpy as np

from ..engine.models.regressions.mgwr_result import MGWRResult
from ..engine.search.limits import whole_map
from . import charts, panels, parts, robust
from .page import Page, bold, decimal, join, listed, number
from .regression import coefficient_table, fit_finding, measures_table
from .scales import ScaleAtlas, typical_radius
from .story import Story, open_regression

# From this share of the whole map, a bandwidth is as good as global.
_WHOLE_MAP = 0.9


def _interval(fit: MGWRResult, term: int) -> str:
    low, high = fit.bandwidth_intervals[term]
    return "–" if np.isnan(low) else f"{number(low)} to {number(high)}"


def _scale_findings(fit: MGWRResult, setting: parts.Setting) -> list[str]:
    """Only of the bandwidths that a search was free to choose."""
    hoods, terms = fit.neighbourhoods, np.array(fit.terms)
    searched = np.array([found is not None for found in fit.searches])
    blocked = np.array([found is not None and found.blocked for found in fit.searches])
    free, wide = searched & ~blocked, _WHOLE_MAP * whole_map(hoods)
    is_wide, may_be_wide = free & (fit.bandwidths >= wide), free & (fit.bandwidth_intervals[:, 1] >= wide)
    sentences, narrowest = [], int(fit.bandwidths.argmin())
    if fit.bandwidths[narrowest] < wide and not blocked.any():
        size = setting.bandwidth(hoods, fit.bandwidths[narrowest])
        if hoods.adaptive:
            radius = typical_radius(hoods, fit.bandwidths[narrowest])
            size += f", typically within {setting.distance(hoods.space, radius)}"
        sentences.append(f"The narrowest bandwidth is that of {terms[narrowest]} ({size}).")
    if is_wide.any():
        sentences.append(f"The bandwidth spans the whole map for {listed(terms[is_wide])}.")
    if (unsure := may_be_wide & ~is_wide).any():
        sentences.append(f"The data do not rule out the whole map as the scale of {listed(terms[unsure])}.")
    findings = [" ".join(sentences)] if sentences else []
    if blocked.any():
        findings.append(
            join(
                bold("The bandwidth search was blocked"),
                f" for {listed(terms[blocked])}, so the true scale may be finer. The warnings say more.",
            )
        )
    return findings


def _scales(page: Page, fit: MGWRResult, atlas: ScaleAtlas, setting: parts.Setting) -> None:
    hoods, indices = fit.neighbourhoods, range(len(fit.terms))
    page.heading("The scale of each relationship")
    described = [setting.bandwidth(hoods, width) for width in fit.bandwidths]
    atlas.add_scales(page, [f"{term}: {width}" for term, width in zip(fit.terms, described)], fit.bandwidths)
    sparse = fit.local_fit.design.terms_of(fit.local_fit.adjustments.sparse) & np.isinf(fit.bandwidths)
    radii = [typical_radius(hoods, width) for width in fit.bandwidths]
    page.table(
        (
            "Term",
            "Bandwidth",
            "95% interval",
            "Typical radius",
            "Set by",
            "Effective parameters",
            "Corrected α",
            "Significant by the classic test",
        ),
        [
            (
                fit.terms[j],
                described[j].replace(" ", "\N{NO-BREAK SPACE}"),
                _interval(fit, j),
                setting.distance(hoods.space, radii[j]) if np.isfinite(radii[j]) else "–",
                "search" if fit.searches[j] else "sparse term" if sparse[j] else "you",
                decimal(fit.term_enp[j]),
                number(fit.adjusted_alphas[j], 3),
                int(np.sum(fit.significant[:, j] != 0)),
            )
            for j in indices
        ],
    )
    single = "its own best bandwidth" if any(fit.searches) else "one bandwidth like those pinned"
    page.note(
        "An interval holds the bandwidths that fit about as well as the chosen one, with the other terms "
        "as they are. Where two intervals overlap, do not say that one scale is finer than the other. "
        f"The GWR in the comparison has {single}, {setting.bandwidth(hoods, fit.gwr_bandwidth)}. Backfitting "
        f"{'converged' if fit.converged else 'did not converge'} after {fit.rounds} round(s) of searches."
    )
    label = "neighbours" if hoods.adaptive else f"distance in {setting.unit(hoods.space)}"
    widths = np.minimum(fit.bandwidths, whole_map(hoods))
    page.figures([charts.bars("Bandwidth of each term", fit.terms, widths, described, label)])


def _methods(fit: MGWRResult, setting: parts.Setting) -> list[str]:
    linear = fit.response.family.linear
    scales = listed(
        f"{setting.bandwidth(fit.neighbourhoods, width)} for {term}"
        for width, term in zip(fit.bandwidths, fit.terms)
    )
    return [
        f"We modelled {fit.response_name} at {len(fit.status):,} locations by "
        "multiscale geographically weighted regression "
        "(Fotheringham, Yang and Kang 2017), backfitting standardised variables from the GWR fit.",
        setting.sizes_sentence(fit.response),
        ""
        if linear
        else f"The {fit.words.title} model was fitted by local scoring (Sachdeva and others 2023).",
        f"Rows were weighted by {parts.distance_words(fit.neighbourhoods)}, with bandwidths of {scales}.",
        "Their intervals come from Akaike weights (Li and others 2020)." if any(fit.searches) else "",
        "Case weights multiplied the kernel weights." if np.ptp(fit.local_fit.case_weights) else "",
        "Standard errors follow Yu and others (2020), "
        + ("with the error variance RSS/(n − 2 tr S + tr S′S)." if linear else "for the working response."),
        parts.correction_sentence(fit.alpha, fit.correction),
        "Each term's tests formed a family of their own.",
    ]


def mgwr_report(fit: MGWRResult, setting: parts.Setting) -> str:
    words, tests = fit.words, setting.robust_tests(fit)
    story, atlas = Story.of(tests, fit, setting), ScaleAtlas(fit.neighbourhoods, setting.outlines)
    findings = [
        *robust.findings(fit, tests, story),
        fit_finding(fit, "Multiscale GWR", tests, blocked=fit.blocked),
        *_scale_findings(fit, setting),
    ]
    page = open_regression(
        f"Multiscale {words.model} of {setting.subject(fit.response)}",
        fit,
        setting,
        story,
        findings,
        robust.picture(story, atlas, fit.columns(), "multiscale GWR"),
        robust.source_note(story, "multiscale GWR", fit.event),
    )
    robust.verdict_section(page, story, parts.effect_label(fit))
    if fit.units == "original":
        robust.beside_section(page, fit, tests, atlas, "multiscale GWR")
    _scales(page, fit, atlas, setting)
    page.heading("Global beside local")
    models = [(words.global_model, fit.global_fit), ("GWR", fit.gwr_fit), ("Multiscale GWR", fit)]
    measures_table(page, fit.response, setting, models)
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
    held = {(term,) for term, width in zip(fit.terms[1:], fit.bandwidths[1:]) if np.isinf(width)}
    columns = robust.with_verdicts([*fit.columns(), *(tests.columns() if tests else [])], story)
    atlas.add_maps(page, [each for each in columns if each.variables not in held], ["b", "std_resid"])
    page.heading("Residuals")
    parts.residual_charts(page, fit.predicted, fit.residuals)
    if (moran := fit.moran()) is not None:
        parts.moran_table(page, [("Multiscale GWR residuals, among the nearest rows", moran)])
    return parts.close_page(
        page, *_methods(fit, setting), panels.local_methods(fit.panel), robust.methods_sentence(tests)
    )
