"""The reports of gw:bootstrap, gw:permutation and gw:spatialregression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..engine.inference.null_models import NULL_MODELS
from ..engine.inference.variability import Variability
from ..engine.models.regressions.spatial_regression import SpatialRegressionResult
from ..engine.models.variation.bootstrap import BootstrapResult, NullTest
from ..engine.models.variation.permutation import PermutationResult
from ..engine.results import Column
from . import charts, parts, robust
from .maps import Atlas
from .page import Page, bold, decimal, join, listed, number, p_equals, p_value
from .story import Story, open_regression

_MOST_CHARTS = 60
_VERDICTS = {
    "varies": " varies across the map: more than under every null model tested.",
    "autocorrelation": " may vary, but it does not beat every null model: "
    "spatial autocorrelation could produce as much variation.",
    "carried": " is doubtful. It passes only when replicates choose their own bandwidth, which "
    "a constant coefficient also does when another one varies.",
    "constant": " shows no more variation than a constant coefficient would.",
}


def _verdict_findings(
    result: BootstrapResult | PermutationResult,
    story: Story | None,
    classic: Sequence[str],
    passes: np.ndarray,
) -> list[str]:
    """`classic` is what the test alone says of each term, and `passes` whether that is variation."""
    if story is None:
        return [*_by_the_test_alone(result, classic), robust.missing_finding(result.robust.reason)]
    varying, slopes = story.verdicts.varying, list(zip(result.terms, passes, result.is_global))[1:]
    hinted = [term for term, passed, _ in slopes if passed and term not in varying]
    missed = [term for term, passed, held in slopes if not passed and not held and term in varying]
    agreement = []
    if hinted:
        agreement.append(
            f"The classic test hints that {listed(hinted)} may vary, but it does not allow for uneven "
            "errors, curves or the other predictors' variation."
        )
    if missed:
        agreement.append(
            f"The classic test misses the variation of {listed(missed)}: it rests on GWR's noisier estimates."
        )
    first, *others = story.sentences()
    return [first, *(agreement or ["The classic test agrees."]), *others, *story.advice()]


def _by_the_test_alone(result: BootstrapResult | PermutationResult, classic: Sequence[str]) -> list[str]:
    intercept, *slopes = (
        join(bold(term), " was held global, so its variation was not tested." if held else words)
        for term, held, words in zip(result.terms, result.is_global, classic)
    )
    caveat = " A varying intercept cannot be told from spatially correlated errors, or from a curved effect."
    return [*slopes, join(intercept, caveat)]


def _open_test(
    title: str,
    result: BootstrapResult | PermutationResult,
    setting: parts.Setting,
    classic: Sequence[str],
    passes: np.ndarray,
    limits: Sequence[str],
) -> tuple[Page, list[Column]]:
    """The page, up to the heading for the test's own figures; and the columns to map."""
    story, atlas = Story.of(result.robust, result, setting), setting.atlas(result.neighbourhoods)
    columns = robust.with_verdicts(result.columns(), story)
    findings = [*_verdict_findings(result, story, classic, passes), *limits]
    picture = (story and story.picture(atlas)) or atlas.picture(columns, "b")
    page = open_regression(title, result, setting, story, findings, picture, robust.source_note(story, "GWR"))
    robust.verdict_section(page, story, f"change in {result.response_name}")
    page.heading("Variation of each coefficient, by the classic test")
    if story is not None:
        page.items(_by_the_test_alone(result, classic))
    return page, columns


def _open_bootstrap(result: BootstrapResult, setting: parts.Setting) -> tuple[Page, list[Column]]:
    classic = [
        f"{_VERDICTS[result.published_verdict(j)]} "
        f"Largest p: {p_value(max(test.q.p[j] for test in result.tests.values()))}."
        for j in range(len(result.terms))
    ]
    passes = np.array([result.published_verdict(j) == "varies" for j in range(len(result.terms))])
    findings = []
    if list(result.tests) == ["MLR"]:
        findings.append(
            "Only the MLR null was tested. On autocorrelated data it finds variation far "
            "too often, so add the spatial nulls before concluding."
        )
    if not result.reselect and result.search is not None:
        findings.append(
            "The bandwidth was chosen on these data, and the p-values do not allow for that choice."
        )
    title = f"Is the variation real? Bootstrap test for {result.response_name}"
    return _open_test(title, result, setting, classic, passes, findings)


def _table_one(page: Page, result: BootstrapResult, pick: Callable[[NullTest], Variability]) -> None:
    rows: list[tuple[object, ...]] = [("Actual", *pick(next(iter(result.tests.values()))).observed)]
    for name, test in result.tests.items():
        rows.append((f"{name} 95%", *pick(test).q95))
        rows.append(
            (f"{name} p", *(bold(p_value(p)) if p <= result.alpha else p_value(p) for p in pick(test).p))
        )
    page.table(("", *result.terms), rows)


def bootstrap_report(result: BootstrapResult, setting: parts.Setting) -> str:
    page, columns = _open_bootstrap(result, setting)
    page.paragraph(
        "q is the standard deviation of a local coefficient over the map. Each null model has constant "
        "coefficients; its 95% point is the q that its simulations seldom pass."
    )
    _table_one(page, result, lambda test: test.q)
    if result.approximate:
        page.note(
            "To save time on a layer of this size, the simulated data sets were fitted with approximate "
            "weights in wide windows, and their bandwidths were chosen by interpolation. That moves a "
            "p-value less than another seed would. The fit to your own data is exact."
        )
    if result.reselect:
        page.heading("With the observed bandwidth kept", 3)
        page.paragraph(
            "Above, each replicate chose its own bandwidth, as in the paper; "
            "that tests whether all coefficients are constant. "
            "Keeping the bandwidth asks about each on its own. A verdict of variation needs both."
        )
        _table_one(page, result, lambda test: test.q_kept)
    page.heading("The modified statistic q*", 3)
    page.paragraph(
        "q* is the standard deviation of the coefficient divided by its standard error, "
        "which discounts places where collinearity inflates both."
    )
    _table_one(page, result, lambda test: test.q_star)
    page.heading("The models compared")
    models = [
        (
            f"{name}: {NULL_MODELS[name]}",
            decimal(test.fit.aic),
            str(test.fit.parameters),
            "–" if name == "MLR" else decimal(test.fit.lam, 3),
        )
        for name, test in result.tests.items()
    ]
    page.table(
        ("Model", "AIC", "Parameters", "λ"),
        [*models, ("GWR", decimal(result.aic), decimal(result.trace_s + 1, 1), "–")],
    )
    page.note(
        "Every AIC is −2 log-likelihood plus twice the parameters, σ² among them. "
        "The paper charges GWR only once for each parameter, which would give "
        f"{decimal(result.aic - result.trace_s - 2, 1)} and flatter it."
    )
    page.heading("Null distributions")
    page.paragraph("The bars are the simulated values of q, and the dashed line is the observed one.")
    pairs = [(j, name) for j in range(len(result.terms)) for name in result.tests][:_MOST_CHARTS]
    page.figures(
        charts.histogram(
            f"{result.terms[j]} under {name}",
            result.tests[name].q.simulated[:, j],
            "q",
            observed=result.tests[name].q.observed[j],
        )
        for j, name in pairs
    )
    page.heading("Where each coefficient departs from the global one")
    rows = [
        (name, *np.sum(np.abs(test.significant) == 1, axis=0).tolist()) for name, test in result.tests.items()
    ]
    page.table(
        ("Significant locations", *result.terms),
        [
            *rows,
            (
                "Every null, if the verdict is variation",
                *np.sum(np.abs(result.significant) == 1, axis=0).tolist(),
            ),
            (
                "And if the robust verdict agrees",
                *np.sum(np.abs(result.robust_significant) == 1, axis=0).tolist(),
            ),
        ],
    )
    setting.atlas(result.neighbourhoods).add_maps(page, columns, ["dt"])
    parts.bandwidth_section(page, result, setting)
    return parts.close_page(
        page,
        f"We tested the GWR coefficients of {result.response_name} on {listed(result.terms[1:])} for "
        "non-stationarity with the parametric bootstrap of Harris and others (2015).",
        parts.kernel_sentence(result, setting),
        f"The null models ({listed(result.tests)}) were fitted by maximum likelihood with "
        f"row-standardised weights ({result.weights.description}), and each was "
        f"simulated {result.replicates} times (seed {result.seed}).",
        "The bandwidth was chosen anew in each replicate, and the test repeated with it kept."
        if result.reselect
        else "The observed bandwidth was kept in every replicate.",
        parts.correction_sentence(result.alpha, result.correction),
        robust.methods_sentence(result.robust),
    )


def permutation_report(result: PermutationResult, setting: parts.Setting) -> str:
    test = result.q
    classic = [
        f" varies {'more than' if p <= result.alpha else 'no more than'} it "
        f"does once the rows are shuffled ({p_equals(p)})."
        for p in test.p
    ]
    findings = [
        "Shuffling also destroys spatial autocorrelation, so on its own this test cannot tell it from a "
        "changing relationship. The verdicts and the bootstrap test (gw:bootstrap) can."
    ]
    if result.reselect:
        findings.append(
            "Each shuffle chose its own bandwidth, so one coefficient "
            "that varies can make the others pass too."
        )
    title = f"Permutation test for {result.response_name}"
    page, columns = _open_test(title, result, setting, classic, test.p <= result.alpha, findings)
    page.table(
        ("Term", "q (SD over the map)", "95% point when shuffled", "p"),
        [(row["term"], row["q"], row["q95"], p_value(row["p"])) for row in result.table()],
    )
    page.figures(
        charts.histogram(term, test.simulated[:, j], "q", observed=test.observed[j])
        for j, term in enumerate(result.terms[:_MOST_CHARTS])
    )
    page.note("The bars are the shuffled values of q, and the dashed line is the observed one.")
    setting.atlas(result.neighbourhoods).add_maps(page, columns, ["b"])
    parts.bandwidth_section(page, result, setting)
    return parts.close_page(
        page,
        f"We tested the GWR coefficients of {result.response_name} on {listed(result.terms[1:])} "
        f"for spatial variation by shuffling rows over the locations {result.replicates} times "
        f"(Brunsdon, Fotheringham and Charlton 1998; seed {result.seed}).",
        parts.kernel_sentence(result, setting),
        f"The bandwidth was {'chosen anew' if result.reselect else 'kept'} in each shuffle.",
        robust.methods_sentence(result.robust),
    )


def spatial_regression_report(fit: SpatialRegressionResult, setting: parts.Setting) -> str:
    clustered = fit.moran_residuals.p <= 0.05
    findings: list[str] = [
        join(
            bold(f"The residuals {'cluster' if clustered else 'do not cluster'} in space"),
            f" (Moran's I {decimal(fit.moran_residuals.statistic, 3)}, {p_equals(fit.moran_residuals.p)}).",
            " Try the other models, or Map the effects." if clustered else "",
        )
    ]
    if fit.model != "MLR":
        findings.insert(
            0,
            f"The spatial parameter λ is {decimal(fit.lam, 3)} (standard error "
            f"{number(fit.lam_standard_error, 2)}). The AIC is {decimal(fit.aic, 1)}, against "
            f"{decimal(fit.ols_aic, 1)} for ordinary regression; lower is better.",
        )
    clear = [
        f"{term} ({number(value, 3)})"
        for term, value, p in list(zip(fit.terms, fit.coefficients, fit.p_values))[1:]
        if p <= 0.05
    ]
    findings.insert(
        0,
        join(bold("Significant at the 0.05 level"), f", with their coefficients: {listed(clear)}.")
        if clear
        else join(bold("No predictor is significant"), " at the 0.05 level."),
    )
    atlas = Atlas(fit.coords, fit.geographic, setting.outlines)
    page = parts.open_page(
        f"{NULL_MODELS[fit.model].capitalize()} ({fit.model}) of {fit.response_name}",
        fit,
        setting,
        findings,
        atlas.picture(fit.columns(), "residual"),
        "This model takes every effect as straight and constant, and the errors as even. Map the effects "
        "(gw:effects) does not, so it can find fewer effects, or other sizes.",
    )
    page.heading("Coefficients")
    page.table(
        ("Term", "Coefficient", "SE", "p"),
        [
            (*row, p_value(p))
            for *row, p in zip(fit.terms, fit.coefficients, fit.standard_errors, fit.p_values)
        ],
    )
    if fit.model == "LAG":
        page.note(
            "In a lag model a change also spreads through the neighbours: "
            "a predictor's total effect is its coefficient divided by 1 − λ."
        )
    page.table(
        ("Log-likelihood", "AIC", "Error variance σ²"),
        [(decimal(fit.log_likelihood), decimal(fit.aic), fit.sigma2)],
        text_columns=0,
    )
    page.heading("Spatial autocorrelation")
    parts.moran_table(page, [(fit.response_name, fit.moran_response), ("Residuals", fit.moran_residuals)])
    page.heading("Residuals")
    parts.residual_charts(page, fit.predicted, fit.residuals)
    return parts.close_page(
        page,
        f"We regressed {fit.response_name} on {listed(fit.terms[1:])} at {len(fit.status):,} "
        f"locations by maximum likelihood ({NULL_MODELS[fit.model]}).",
        f"Spatial weights were row-standardised ({fit.weights.description}).",
    )
