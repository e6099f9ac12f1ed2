"""The robust tests in a report: a sentence for each predictor, the errors, and what they changed."""

from __future__ import annotations

import numpy as np

from ..engine.geometry.neighbourhoods import Neighbourhoods
from ..engine.inference.robust.findings import Errors, RobustTests, Verdicts
from ..engine.inference.robust.verdicts import CONSTANT, CURVED, NONE, VARIES
from ..engine.models.regression import Regression
from . import charts
from .page import Page, bold, decimal, join, listed, number, p_value, percent
from .parts import signs_in_words, span
from .regression import CLEAR_GAIN, term_findings

# Below these, errors count as uncorrelated and as even; above the last, their tails count as heavy.
_NOTABLE_SHARE, _NOTABLE_UNEVENNESS, _HEAVY_TAILS = 0.1, 1.8, 5.0
_MOST_SENTENCES = 12
_RANK = {VARIES: 0, CURVED: 1, CONSTANT: 2, NONE: 3}
_SWITCHED_OFF = "they were switched off"


def missing_finding(reason: str | None) -> str:
    return join(
        bold("There are no robust tests"),
        f": {reason or _SWITCHED_OFF}. The findings here are by the published tests, which assume "
        "independent errors of one variance and on real data often find too much.",
    )


def pattern_in_words(errors: Errors, hoods: Neighbourhoods) -> str:
    """A predicate, such as "are spatially correlated: …"."""
    if errors.spatial_share < _NOTABLE_SHARE:
        return "show little spatial correlation"
    space = hoods.space
    reach = f"about {number(float(f'{errors.reach:.2g}'))} {space.metric.unit}"
    return (
        f"are spatially correlated: neighbours share {percent(errors.spatial_share)} of their variance, "
        + ("across the whole map" if errors.reach > 0.7 * space.diagonal else f"up to {reach} apart")
    )


def errors_finding(errors: Errors, hoods: Neighbourhoods) -> str:
    sentences = [f"The errors {pattern_in_words(errors, hoods)}."]
    if errors.spatial_share >= _NOTABLE_SHARE:
        sentences.append("That includes any variation of the intercept, which looks just the same.")
    if errors.place_share >= _NOTABLE_SHARE:
        sentences.append(
            f"Rows that share a place have a further {percent(errors.place_share)} in common, so they "
            "count for less than separate places."
        )
    if errors.time_share >= _NOTABLE_SHARE:
        sentences.append(
            "The whole map also moves together over time, which is "
            f"{percent(errors.time_share)} of their variance."
        )
    if errors.unevenness >= _NOTABLE_UNEVENNESS:
        sentences.append(
            f"They are uneven: {number(errors.unevenness, 2)} times as large in noisy rows as in quiet "
            f"ones, mostly depending on {errors.uneven_with}."
        )
    else:
        sentences.append("Their size is about the same throughout.")
    if errors.kurtosis > _HEAVY_TAILS:
        sentences.append("Some rows have far larger errors than the rest.")
    return " ".join(sentences)


def change_in_words(
    published: np.ndarray, robust: np.ndarray, what: str = "the errors are", over: str = "the predictors"
) -> str:
    """From (n, tests) signs."""
    before, after = np.abs(published) == 1, np.abs(robust) == 1
    marked, kept, added = (int(each.sum()) for each in (before, before & after, after & ~before))
    if not marked:
        return (
            "The published test marks no place, and the robust one marks "
            f"{f'{added:,}' if added else 'none'}."
        )
    summed = f", summed over {over}" if before.any(axis=0).sum() > 1 else ""
    return (
        f"The published test marks {marked:,} place{'s' * (marked != 1)}{summed}; once {what} allowed for, "
        f"{f'{kept:,}' if kept else 'none'} remain{'s' * (kept == 1)}."
        + (f" The robust test also marks {added:,} that the published one does not." if added else "")
    )


def verdict_in_words(verdicts: Verdicts, term: str) -> str:
    """A predicate for the term, as one sentence."""
    word, evidence = verdicts.verdicts[term], verdicts.evidence[term]
    if word == VARIES:
        return " has an effect that varies across the map."
    if word == CURVED:
        return " has a curved effect, with no good sign that it differs from place to place."
    if word == NONE:
        return " has no effect that these data can tell from chance."
    low, high = (number(evidence.slope + side * 1.96 * evidence.slope_error, 3) for side in (-1, 1))
    return (
        f" has a constant effect, as far as these data can tell: {number(evidence.slope, 3)} "
        f"(95% interval {low} to {high})."
    )


def _term_finding(fit: Regression, tests: RobustTests, index: int) -> str:
    term, signs = fit.terms[index], tests.significant[:, index]
    word, marked, more = tests.verdicts[term], int(np.sum(np.abs(signs) == 1)), ""
    if word == VARIES and np.nanmin(fit.coefficients[:, index]) == np.nanmax(fit.coefficients[:, index]):
        more = " It is held global here, so its one coefficient is an average."
    elif word == VARIES:
        more = (
            f" Its coefficient runs from {span(fit.coefficients[:, index])}, and is {signs_in_words(signs)}."
        )
    elif word == CURVED:
        more = " Read its curve below, not its map."
    elif word == NONE and marked:
        more = f" {marked:,} place(s) pass the robust local test, which is a lead at most."
    return join(bold(term), verdict_in_words(tests, term), more)


def logarithm_finding(verdicts: Verdicts, response: str) -> list[str]:
    if not verdicts.logarithm:
        return []
    seeming = (
        f" The seeming variation of {listed(verdicts.withdrawn)} vanishes on that scale."
        if verdicts.withdrawn
        else ""
    )
    return [
        join(
            bold(f"Try the logarithm of {response}"),
            f" as the response: it fits clearly better, so effects probably multiply.{seeming} "
            "The Field Calculator's ln function makes it.",
        )
    ]


def findings(fit: Regression, tests: RobustTests | None, hoods: Neighbourhoods) -> list[str]:
    """How a regression's report opens."""
    if tests is None or tests.errors is None:
        return [missing_finding(tests.reason if tests else None), *term_findings(fit)]
    slopes = range(1, len(fit.terms))
    shown = sorted(sorted(slopes, key=lambda j: _RANK[tests.verdicts[fit.terms[j]]])[:_MOST_SENTENCES])
    return [
        *(_term_finding(fit, tests, index) for index in shown),
        *(["The other terms' verdicts are in the table below."] if len(shown) < len(slopes) else []),
        f"{errors_finding(tests.errors, hoods)} "
        f"{change_in_words(fit.significant[:, 1:], tests.significant[:, 1:])}",
        *logarithm_finding(tests, fit.response_name),
    ]


def gain_caveat(fit: Regression, tests: Verdicts | None) -> str:
    """For a local model that fits better although no slope varies."""
    if tests is None or tests.reason or tests.varying or not fit.global_fit.aicc - fit.aicc > CLEAR_GAIN:
        return ""
    return " Since no slope clearly varies, that gain probably comes from following the errors or a curve."


def effect_label(fit: Regression) -> str:
    return f"change in {fit.words.link}{fit.response_name}"


def verdict_section(
    page: Page, verdicts: Verdicts | None, effect: str, published: np.ndarray | None = None
) -> None:
    """`effect` names what a curve adds to. With the `published` signs, the table counts marked places too."""
    if verdicts is None or verdicts.reason:
        return
    page.heading("Verdicts")
    header = ["Term", "Verdict", "p: varies", "p: curved", "p: any slope"]
    rows = [
        [term, bold(verdicts.verdicts[term]), *map(p_value, (each.varies, each.curved, each.constant))]
        for term, each in verdicts.evidence.items()
    ]
    if isinstance(verdicts, RobustTests) and published is not None:
        header += ["Places by the published test", "Places by the robust test"]
        for index, row in enumerate(rows, start=1):
            row += [f"{np.sum(np.abs(each[:, index]) == 1):,}" for each in (published, verdicts.significant)]
    page.table(header, rows, text_columns=2)
    page.note(
        f"The verdict is the first of the three questions with p ≤ {number(verdicts.level, 2)}, which is the "
        "significance level shared among the slopes. The intercept has no verdict and no robust test, "
        "since a varying intercept and spatially correlated errors cannot be told apart."
    )
    if not verdicts.curves:
        return
    page.heading("Curved effects", 3)
    page.paragraph(
        "Where an effect is curved, a local straight line is steeper wherever the predictor happens to be "
        "high or low, so its map looks as if the effect varied. Add the predictor's square as another "
        "predictor, or replace it by its logarithm, and run the model again. Each band is a 95% interval "
        "for the difference from the effect at the predictor's median."
    )
    page.figures(
        charts.band(term, curve.x, curve.effect, 1.96 * curve.standard_errors, (term, effect))
        for term, curve in verdicts.curves.items()
    )


def methods_sentence(verdicts: Verdicts | None) -> str:
    if verdicts is None or verdicts.reason:
        return ""
    sentence = (
        "For the robust tests, a covariance with spatially correlated and uneven errors was fitted around a "
        "global spline model by restricted likelihood, in Vecchia's (1988) approximation, and "
        f"{verdicts.replicates} responses were simulated from it."
    )
    if not isinstance(verdicts, RobustTests):
        return sentence
    return (
        f"{sentence} They gave the robust standard errors, and from their largest statistic over all slopes "
        "and locations a threshold of p ≤ "
        f"{number(verdicts.critical_p, 2)}.{anchors_sentence(verdicts.anchors)}"
    )


def anchors_sentence(anchors: int | None) -> str:
    if anchors is None:
        return ""
    return (
        f" Since neighbouring windows are nearly alike, {decimal(anchors, 0)} "
        "locations stood for all in this."
    )
