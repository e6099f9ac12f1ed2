"""The report of gw:correlation."""

from __future__ import annotations

import numpy as np

from ..engine.inference.corrections import GENERAL, JointTests
from ..engine.models.exploration.correlation import CorrelationResult
from . import charts, parts, robust, verdicts
from .page import bold, decimal, join, listed, number, p_equals, p_value

_MOST_DETAILED = 10


def _finding(result: CorrelationResult, pair: int, significant: np.ndarray) -> str:
    where = parts.signs_in_words(significant[:, pair])
    varies = ""
    if result.variability is not None:
        p = result.variability.p[pair]
        varies = (
            " It varies "
            f"{'more than' if p <= result.alpha else 'no more than'} it does once the rows are shuffled "
            f"({p_equals(p)})."
        )
    return join(
        bold(" and ".join(result.pairs[pair])),
        f": r is {decimal(result.global_r[pair])} over the whole map, and "
        f"{parts.span(result.weighted.r[:, pair], 2)} locally. It is {where}.{varies}",
    )


def correlation_report(result: CorrelationResult, setting: parts.Setting) -> str:
    names = [" and ".join(pair) for pair in result.pairs]
    hoods = result.neighbourhoods
    strongest = np.argsort(-np.nan_to_num(np.abs(result.weighted.r)).max(axis=0), kind="stable")
    detailed = np.sort(strongest[:_MOST_DETAILED]).tolist()
    tests, classic = setting.robust_tests(result), result.weighted.significant
    is_robust = tests is not None and not tests.reason
    findings = [_finding(result, pair, tests.significant if is_robust else classic) for pair in detailed]
    if len(names) > len(detailed):
        findings.append(
            f"These are the {len(detailed)} of {len(names)} pairs with the strongest local correlation."
        )
    if is_robust:
        findings.append(
            "Two unrelated fields that each cluster in space often look correlated locally, and these tests "
            f"allow for that. {robust.change_in_words(classic, tests.significant, 'the pairs')}"
        )
    else:
        findings.append(robust.missing_finding(tests and tests.reason))
    atlas, columns = setting.atlas(hoods), [*result.columns(), *(tests.columns() if tests else [])]
    page = parts.open_page("Local correlation", result, setting, findings, atlas.picture(columns, "r"))
    if is_robust:
        page.heading("Each field's own pattern")
        for name, pattern in tests.patterns.items():
            page.paragraph(
                join(
                    "Values of ", bold(name), f" {verdicts.pattern_in_words(pattern, hoods.space, setting)}."
                )
            )
    page.heading("Global and local coefficients")
    kinds = result.kinds()
    page.table(
        ("Pair", "Global r", "p", *(f"{kind} range" for _, kind, _ in kinds)),
        [
            (
                name,
                decimal(result.global_r[j], 3),
                p_value(result.global_p[j]),
                *(parts.span(local.r[:, j]) for *_, local in kinds),
            )
            for j, name in enumerate(names)
        ],
    )
    atlas.add_maps(page, columns, ["r"])
    page.heading("The classic tests under each correction")
    page.paragraph(
        "How many locations have a correlation that differs from zero, with the "
        "critical p in brackets. Each pair is a family of its own. "
        + (
            "The tests count each neighbourhood's effective size; "
            "the paper's count of neighbours overstates it and finds too many correlations."
            if result.degrees_of_freedom == "effective"
            else "The tests count all neighbours, as the paper does. For weighted coefficients that "
            "overstates the sample, and finds too many correlations."
        )
    )
    for _, kind, local in kinds:
        page.heading(kind, 3)
        rows = []
        for pair in detailed:
            family = JointTests(local.p_values[:, pair], result.alpha)
            critical = [family.critical_p(name) for name in GENERAL]
            rows.append(
                (names[pair], *(f"{np.sum(family.p_values <= p):,} ({number(p, 2)})" for p in critical))
            )
        page.table(("Pair", *(parts.correction_name(name, result.correction) for name in GENERAL)), rows)
    if result.variability is not None:
        page.heading("Does the correlation vary in space?")
        test = result.variability
        page.table(
            ("Pair", "SD of GWPCC", "95% point when shuffled", "p"),
            [(name, test.observed[j], test.q95[j], p_value(test.p[j])) for j, name in enumerate(names)],
        )
    page.heading("Unweighted against weighted")
    page.figures(
        charts.scatter(
            names[j], result.unweighted.r[:, j], result.weighted.r[:, j], ("LPCC", "GWPCC"), diagonal=True
        )
        for j in detailed
    )
    parts.bandwidth_section(page, result, setting)
    degrees = (
        "(Σw)²/Σw² − 2" if result.degrees_of_freedom == "effective" else "the number of neighbours less 2"
    )
    return parts.close_page(
        page,
        "We computed geographically weighted (GWPCC) and unweighted local (LPCC) Pearson "
        f"correlations among {listed(result.names)}, following Kalogirou.",
        parts.kernel_sentence(result, setting),
        "Cross-validation predicted each variable from each other one by local simple regression."
        if result.search
        else "",
        "Spearman's coefficient is the weighted correlation of the ranks over the whole map."
        if result.spearman
        else "",
        f"The t tests of weighted coefficients had {degrees} degrees of "
        "freedom, and assume that rows are independent.",
        parts.correction_sentence(result.alpha, result.correction),
        f"For the robust tests, each field's values were rearranged {tests.replicates} times in patterns "
        "simulated from its own fitted spatial covariance. The largest "
        "statistic over all pairs and locations "
        f"gave a threshold of p ≤ {number(tests.critical_p, 2)}.{robust.anchors_sentence(tests.anchors)}"
        if is_robust
        else "",
        "Variation in space was tested by shuffling rows over the "
        f"locations {len(result.variability.simulated)} times."
        if result.variability
        else "",
    )
