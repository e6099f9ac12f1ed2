"""The report of gw:gwr."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..engine.fitting.gaussian.least_squares import LinearFit
from ..engine.geometry.sums.choice import may_use_far_field
from ..engine.inference.leung import EXACT_UP_TO, FTest, LeungTests
from ..engine.inference.moran import Moran
from ..engine.models.regressions.gwr_result import GWRResult
from ..engine.robust.local_tests import RobustTests
from . import distances, panels, parts, robust
from .page import Page, decimal, listed, number, p_equals, p_value, percent
from .regression import coefficient_table, fit_finding, measures_table
from .story import Story, open_regression


def gwr_findings(
    fit: GWRResult, tests: RobustTests | None, moran: Moran | None, story: Story | None
) -> list[str]:
    gain = fit_finding(fit, "GWR", tests, blocked=fit.blocked)
    findings = [
        *robust.findings(fit, tests, story),
        *distances.finding(fit.neighbourhoods.measure, fit.straight_line),
        gain,
    ]
    if story is not None:
        return findings
    if moran is not None and moran.p <= fit.alpha:
        findings.append(
            f"The residuals still cluster in space ({p_equals(moran.p)}), so a "
            "predictor may be missing and the tests may be too generous."
        )
    follow_up = (
        " To test whether it varies, use the bootstrap test (gw:bootstrap)."
        if isinstance(fit.local_fit, LinearFit)
        else ""
    )
    return [
        *findings,
        f"Significant here means different from zero, not different from place to place.{follow_up}",
    ]


def open_gwr(
    title: str,
    fit: GWRResult,
    setting: parts.Setting,
    tests: RobustTests | None,
    findings: Sequence[str],
) -> Page:
    story = Story.of(tests, fit, setting)
    picture = robust.picture(story, setting.atlas(fit.neighbourhoods), fit.columns(), "GWR")
    return open_regression(
        title, fit, setting, story, findings, picture, robust.source_note(story, "GWR", fit.event)
    )


def _global_terms(page: Page, fit: GWRResult, tests: RobustTests | None) -> None:
    if not fit.global_terms:
        return
    page.heading("Terms held global", 3)
    row, header = int(fit.local_fit.fitted.argmax()), ["Term", "Effect", "SE", "p"]
    rows = [
        [fit.terms[j], fit.coefficients[row, j], fit.standard_errors[row, j], p_value(fit.p_values[row, j])]
        for j in np.flatnonzero(fit.is_global)
    ]
    if tests is not None and not tests.reason:
        header += ["Robust SE", "Robust p"]
        for cells, j in zip(rows, np.flatnonzero(fit.is_global)):
            cells += [tests.standard_errors[row, j], p_value(tests.p_values[row, j])]
    page.table(header, rows)
    page.note("Each has one effect for the whole map, estimated beside the local terms, so it has no map.")


def _adjustment_sentences(fit: GWRResult) -> list[str]:
    applied = {
        "Case weights multiplied the kernel weights.": np.ptp(fit.local_fit.case_weights) > 0,
        "Where the outcome was separated, Firth's (1993) penalty was used.": fit.firth is not None
        and fit.firth.any(),
        "Rows with large residuals were down-weighted iteratively, and the error variance is Huber's "
        "(1981) for such an estimate.": fit.outlier_weight is not None,
        "Where the local condition number exceeded 30, a ridge brought it to 30 (Gollini and others "
        "2015).": fit.ridge is not None,
        f"α was {number(fit.dispersion, 3)}.": fit.dispersion != fit.sigma2,
    }
    return [sentence for sentence, applies in applied.items() if applies]


def _significance(page: Page, fit: GWRResult) -> None:
    page.heading("The classic local tests")
    tests = int(np.isfinite(fit.p_values).sum())
    page.paragraph(
        "These assume independent errors of one variance. "
        f"There are {tests:,} local tests, and neighbouring ones share "
        "most of their data: their dependency D is "
        f"{decimal(fit.dependency, 4)}, where 0 is independent and 1 identical. "
        f"The table counts the locations that pass each correction at the {fit.alpha:g} level."
    )
    page.table(
        ("Correction", "Critical p", *fit.terms),
        [
            (
                parts.correction_name(name, fit.correction),
                number(critical, 3),
                *np.sum(fit.p_values <= critical, axis=0).tolist(),
            )
            for name, critical in fit.critical_p_values().items()
        ],
    )
    if isinstance(fit.local_fit, LinearFit):
        page.note(
            "Byrne's bound is approximate: on pure noise it gives some false positive more often "
            "than its stated level. The simulated maximum holds the level, if the errors are as assumed."
        )
    if fit.interval:
        page.paragraph(
            f"With the bandwidth chosen anew in {fit.interval.replicates} "
            "resamples, the central 95% ranges are:"
        )
        ranges = (
            ("Bandwidth", fit.interval.bandwidth),
            ("Dependency D", fit.interval.dependency),
            ("Byrne's α", fit.interval.alpha),
        )
        page.table(("", "From", "To"), [(name, *limits) for name, limits in ranges])
    page.heading("Signs by one and two standard errors", 3)
    t_values = fit.t_values[np.isfinite(fit.t_values).all(axis=1)]
    page.table(
        ("Term", *(f"{sign}, {width} SE" for width in (1, 2) for sign in ("Positive", "Negative", "Zero"))),
        [
            (
                term,
                *(
                    percent(share.mean())
                    for width in (1, 2)
                    for share in (t > width, t < -width, np.abs(t) <= width)
                ),
            )
            for term, t in zip(fit.terms, t_values.T)
            if t.size
        ],
    )
    page.note(
        "A coefficient counts as zero where that many standard errors reach zero (Czarnota, "
        "Wheeler and Gennings 2015). This has no correction for multiple testing."
    )


def _f_tests(page: Page, fit: GWRResult, tests: LeungTests | None, skipped: bool) -> None:
    page.heading("Leung's F tests")
    if tests is None:
        page.paragraph(
            f"Above {EXACT_UP_TO:,} rows F1, F2 and F3 are computed only on "
            "request, under the advanced parameters."
            if skipped
            else "F1, F2 and F3 are undefined here: some location is "
            "unfitted, the fit is perfect or global, or it has global terms, down-weighting or a ridge."
        )
        return

    def row(name: str, test: FTest) -> tuple[str, ...]:
        return (
            name,
            decimal(test.statistic, 3),
            decimal(test.degrees[0], 1),
            decimal(test.degrees[1], 1),
            p_value(test.p),
        )

    rows = [row("F1: GWR leaves less error than OLS", tests.f1), row("F2: GWR improves on OLS", tests.f2)]
    page.table(
        ("Test", "F", "df 1", "df 2", "p"),
        rows + [row(f"F3: {term} varies", test) for term, test in zip(fit.terms, tests.f3)],
    )
    estimated = (
        "" if tests.exact else " The traces behind the degrees of freedom were estimated from probe vectors."
    )
    page.note(
        "These take the bandwidth as given and the errors as independent; "
        f"the verdicts assume neither.{estimated}"
    )


def gwr_sections(
    page: Page, fit: GWRResult, setting: parts.Setting, tests: RobustTests | None, moran: Moran | None
) -> None:
    words, weights = fit.words, setting.weights
    atlas, columns = setting.atlas(fit.neighbourhoods), [*fit.columns(), *(tests.columns() if tests else [])]
    story = Story.of(tests, fit, setting)
    robust.verdict_section(page, story, parts.effect_label(fit))
    robust.beside_section(page, fit, tests, atlas, "GWR")
    page.heading("Global beside local")
    measures_table(page, fit.response, setting, [(words.global_model, fit.global_fit), ("GWR", fit)])
    page.heading("Coefficients of GWR")
    coefficient_table(page, fit)
    held = {(term,) for term, is_held in zip(fit.terms, fit.is_global) if is_held}
    atlas.add_maps(
        page, [each for each in robust.with_verdicts(columns, story) if each.variables not in held], ["b"]
    )
    _global_terms(page, fit, tests)
    _significance(page, fit)
    if isinstance(fit.local_fit, LinearFit):
        wanted = setting.f_tests or len(fit.status) <= EXACT_UP_TO
        _f_tests(page, fit, fit.f_tests(progress=setting.progress) if wanted else None, not wanted)
    parts.bandwidth_section(page, fit, setting)
    page.heading("Residuals")
    parts.residual_charts(page, fit.predicted, fit.residuals)
    atlas.add_maps(
        page, columns, ["std_resid", "local_r2", "cond_num", "window", "firth", "outlier_weight", "ridge"]
    )
    if moran is not None:
        parts.moran_table(page, [("GWR residuals", moran)])
        page.note(
            f"Neighbours: {weights.description if weights else 'the nearest rows'}. "
            "Local fitting absorbs some autocorrelation, so this test is conservative."
        )


def _short_cut_sentences(fit: GWRResult) -> list[str]:
    if not may_use_far_field(fit.neighbourhoods, fit.bandwidth):
        return []
    return ["To save time, the faint weights of far rows may have been summed to only about eight digits."]


def gwr_methods(fit: GWRResult, tests: RobustTests | None, setting: parts.Setting) -> list[str]:
    words = fit.words
    return [
        f"We modelled {fit.response_name} on {listed(fit.terms[1:])} at "
        f"{len(fit.status):,} locations by {words.cited}.",
        setting.sizes_sentence(fit.response),
        panels.local_methods(fit.panel),
        parts.kernel_sentence(fit, setting),
        *_short_cut_sentences(fit),
        f"The model has {decimal(fit.enp, 1)} effective parameters.",
        words.errors,
        *_adjustment_sentences(fit),
        parts.correction_sentence(fit.alpha, fit.correction),
        f"The threshold for a single test was p ≤ {number(fit.adjusted_alpha, 3)}.",
        robust.methods_sentence(tests),
    ]


def gwr_report(fit: GWRResult, setting: parts.Setting) -> str:
    moran, tests = fit.moran(setting.weights), setting.robust_tests(fit)
    title = f"{fit.words.model} of {setting.subject(fit.response)}"
    page = open_gwr(
        title, fit, setting, tests, gwr_findings(fit, tests, moran, Story.of(tests, fit, setting))
    )
    gwr_sections(page, fit, setting, tests, moran)
    return parts.close_page(page, *gwr_methods(fit, tests, setting))
