"""The reports of gw:collinearity, gw:summary and gw:adjustpvalues."""

from __future__ import annotations

import numpy as np

from ..engine.base.status import OK
from ..engine.data.design import INTERCEPT
from ..engine.fitting.conditioning import HIGH_CONDITION_NUMBER, HIGH_VIF
from ..engine.inference import corrections
from ..engine.models.adjust_p_values import AdjustedPValues
from ..engine.models.exploration.collinearity import HIGH_PROPORTION, CollinearityResult
from ..engine.models.exploration.summary import STATISTICS, SummaryResult
from . import charts, parts
from .page import Page, bold, decimal, join, listed, number, percent


def _advice(terms: tuple[str, ...], count: int) -> str:
    others = [term for term in terms if term != INTERCEPT]
    where = f" at {count:,} location(s)"
    if not others:
        return join(bold("The intercept"), f" is poorly determined{where}. Subtract each predictor's mean.")
    if len(others) > 1:
        return join(
            bold(listed(terms)),
            f" are entangled{where}. Leave one out, combine them, widen the "
            "bandwidth, or use the GW lasso (gw:lasso).",
        )
    if INTERCEPT in terms:
        return join(
            bold(others[0]),
            f" hardly varies next to its own size{where}, so it is entangled with the "
            "intercept. Subtract its mean, or widen the bandwidth.",
        )
    return join(
        bold(others[0]),
        f" is nearly a mix of the other predictors{where}. "
        "Leave it out, widen the bandwidth, or use the GW lasso (gw:lasso).",
    )


def collinearity_report(result: CollinearityResult, setting: parts.Setting) -> str:
    flagged = result.collinear
    if flagged.any():
        headline = join(
            bold(f"Collinearity is a concern at {flagged.sum():,} of {len(flagged):,} locations"),
            f" ({percent(flagged.mean())}). GWR's coefficients there can be unstable or even change sign.",
        )
    else:
        headline = join(
            bold("No location passes the usual thresholds"),
            ", so collinearity should not trouble GWR at this bandwidth.",
        )
    findings = [headline, *(_advice(*each) for each in result.involved()[:6])]
    atlas, columns = setting.atlas(result.neighbourhoods), result.columns()
    page = parts.open_page(
        "Local collinearity", result, setting, findings, atlas.picture(columns, "cond_num")
    )
    page.heading("Diagnostics")

    def row(name: str, whole: float, values: np.ndarray, threshold: float) -> tuple[object, ...]:
        return name, whole, *parts.spread(values), number(threshold), percent(np.mean(values > threshold))

    page.table(
        ("", "Global", *parts.SPREAD, "Threshold", "Above it"),
        [
            row(
                "Condition number",
                result.global_condition_number,
                result.condition_numbers,
                HIGH_CONDITION_NUMBER,
            ),
            *(
                row(f"VIF: {term}", whole, values, HIGH_VIF)
                for term, whole, values in zip(result.terms[1:], result.global_vif, result.vif.T)
            ),
            *(
                row(f"Proportion: {term}", np.nan, values, HIGH_PROPORTION)
                for term, values in zip(result.terms, result.proportions.T)
            ),
        ],
    )
    page.note(
        "A proportion is the share of a coefficient's variance that comes from the weakest direction "
        "of the local design. It matters only where the condition number is high."
    )
    atlas.add_maps(page, columns, ["collinear", "cond_num", "vif"])
    parts.bandwidth_section(page, result, setting)
    return parts.close_page(
        page,
        f"We checked {listed(result.terms[1:])} for local collinearity with variance inflation factors, "
        "condition numbers and variance-decomposition proportions (Wheeler 2007).",
        parts.kernel_sentence(result, setting),
        "The design matrix was multiplied by the square roots of the "
        "weights and its columns scaled to unit length.",
        "A location was flagged if its condition number exceeded "
        f"{HIGH_CONDITION_NUMBER:g}, any VIF exceeded {HIGH_VIF:g}, or its design was singular.",
    )


def summary_report(result: SummaryResult, setting: parts.Setting) -> str:
    findings = [
        join(
            bold(name),
            f" averages {number(result.values[:, j].mean())} over the whole map, and "
            f"{parts.span(result.mean[:, j], 4)} locally. "
            f"Its local standard deviation runs from {parts.span(result.sd[:, j])}.",
        )
        for j, name in enumerate(result.names[:12])
    ]
    atlas, columns = setting.atlas(result.neighbourhoods), result.columns()
    page = parts.open_page(
        "Local summary statistics", result, setting, findings, atlas.picture(columns, "mean")
    )
    page.heading("How each statistic varies")
    page.table(
        ("Field", "Statistic", *parts.SPREAD),
        [
            (name, label, *parts.spread(getattr(result, field)[:, j]))
            for j, name in enumerate(result.names)
            for field, label in STATISTICS.items()
        ],
        text_columns=2,
    )
    atlas.add_maps(page, columns, ["mean", "sd", "median"])
    parts.bandwidth_section(page, result, setting)
    return parts.close_page(
        page,
        "We computed geographically weighted summary statistics of "
        f"{listed(result.names)} (Brunsdon, Fotheringham and Charlton 2002).",
        parts.kernel_sentence(result, setting),
        "Variances divide by the sum of the weights, and quantiles "
        "invert the weighted distribution function.",
    )


def adjustment_report(result: AdjustedPValues, setting: parts.Setting) -> str:
    family, tests = result.family, int(np.sum(result.status == OK))
    page = Page("Adjusted p-values", " · ".join(filter(None, (setting.source, f"{tests:,} tests"))))
    page.answer(
        [
            join(
                bold(f"{result.rejected:,} of {tests:,} tests are significant"),
                f" after the correction, against {np.sum(result.p_values <= family.alpha):,} without one.",
            ),
            f"Were no effect real, about {decimal(tests * family.alpha, 0)} "
            "would pass without a correction by chance alone.",
        ],
        setting.warnings,
        lambda _: charts.histogram("Uncorrected p-values", result.p_values, "p"),
    )
    page.heading("Rejections under each correction")
    critical = {
        name: family.critical_p(name)
        for name in (corrections.GENERAL if family.enp is None else corrections.FROM_P_VALUES)
    }
    page.table(
        ("Correction", "Critical p", "Rejected"),
        [
            (parts.correction_name(name, result.correction), number(p, 3), int(np.sum(result.p_values <= p)))
            for name, p in critical.items()
        ],
    )
    return parts.close_page(
        page,
        parts.correction_sentence(family.alpha, result.correction),
        "Rows without a p-value were not counted as tests.",
    )
