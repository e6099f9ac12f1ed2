"""A local model's report beside the effects model: the verdicts, and what the robust tests changed."""

from __future__ import annotations

import numpy as np

from ..engine.effects.findings import NONE, VARIES, Verdicts
from ..engine.geometry.neighbourhoods import Neighbourhoods
from ..engine.models.regression import Regression
from ..engine.results import Column
from ..engine.robust.local_tests import RobustTests
from . import verdicts as words
from .maps import Atlas
from .page import Page, bold, decimal, join, number
from .parts import span
from .regression import CLEAR_GAIN, term_findings

_SWITCHED_OFF = "they were switched off"
_MOST_PAIRS = 6
_CURVE_ADVICE = (
    "Where an effect is curved, a local straight line is steeper wherever the predictor happens to be high "
    "or "
    "low, so its map looks as if the effect varied. Add the predictor's square as another predictor, or "
    "replace it by its logarithm, and run the model again."
)


def missing_finding(reason: str | None) -> str:
    return join(
        bold("There are no robust tests"),
        f": {reason or _SWITCHED_OFF}. The findings here are by the published tests, which assume "
        "independent errors of one variance and on real data often find too much.",
    )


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


def _remark(fit: Regression, tests: RobustTests, index: int) -> str:
    """What the local model adds to the effects model's sentence on a term."""
    word, values = tests.verdicts[fit.terms[index]], fit.coefficients[:, index]
    if word == VARIES and np.nanmin(values) == np.nanmax(values):
        return " It is held global in this local model, so its one coefficient is an average."
    if word == VARIES:
        return f" The local model's own coefficient, which is not shrunk, runs from {span(values)}."
    marked = int(np.sum(np.abs(tests.significant[:, index]) == 1))
    return f" {marked:,} place(s) pass the robust local test, which is a lead at most." * (
        word == NONE and marked > 0
    )


def findings(fit: Regression, tests: RobustTests | None, hoods: Neighbourhoods) -> list[str]:
    """How a regression's report opens."""
    if tests is None or tests.errors is None:
        return [missing_finding(tests.reason if tests else None), *term_findings(fit)]
    remarks = {term: _remark(fit, tests, index) for index, term in enumerate(fit.terms) if index}
    return [
        *words.findings(tests, hoods.space, remarks),
        "Those verdicts and figures come from the effects model (gw:effects). "
        f"{words.errors_finding(tests.errors, hoods.space)} "
        f"{change_in_words(fit.significant[:, 1:], tests.significant[:, 1:])}",
        *words.logarithm_finding(tests, fit.response_name),
    ]


def gain_caveat(fit: Regression, tests: Verdicts | None) -> str:
    """For a local model that fits better although no slope varies."""
    if tests is None or tests.reason or tests.varying or not fit.beside_global.gain() > CLEAR_GAIN:
        return ""
    return " Since no slope clearly varies, that gain probably comes from following the errors or a curve."


def verdict_section(page: Page, verdicts: Verdicts | None, effect: str) -> None:
    """`effect` names what a curve adds to."""
    if verdicts is None or verdicts.reason:
        return
    page.heading("Verdicts of the effects model")
    words.verdict_table(page, verdicts)
    for line in verdicts.warnings:
        page.note(f"In the effects model: {line}")
    words.curve_section(page, verdicts, effect, _CURVE_ADVICE)


def beside_section(page: Page, fit: Regression, tests: RobustTests | None, atlas: Atlas, name: str) -> None:
    """The local model, which has this `name`, against the effects model and under both kinds of test."""
    if tests is None or tests.reason:
        return
    if tests.maps:
        page.heading(f"What varies: the effects model beside {name}", 3)
        page.paragraph(
            f"The effects model keeps only as much variation as the data support, so {name} usually shows "
            "more, "
            "some of it noise. For the first map as a layer, run Map the effects (gw:effects)."
        )
    for term in words.by_importance(tests)[: min(len(tests.maps), _MOST_PAIRS)]:
        pair = (
            ("the effects model", tests.maps[term].values),
            (name, fit.coefficients[:, fit.terms.index(term)]),
        )
        atlas.add_beside(
            page, [Column("b", (term,), f"{term}, by {model}", values) for model, values in pair]
        )
    page.heading(f"Places where the coefficient of {name} is significant", 3)
    page.table(
        ("Term", "By the published test", "By the robust test"),
        [
            (term, *(int(np.sum(np.abs(each.significant[:, index]) == 1)) for each in (fit, tests)))
            for index, term in enumerate(fit.terms)
            if index
        ],
    )


def methods_sentence(verdicts: Verdicts | None) -> str:
    if verdicts is None or verdicts.reason:
        return ""
    if not isinstance(verdicts, RobustTests):
        return words.METHODS
    return (
        f"{words.METHODS} For the robust tests, {verdicts.replicates} responses were simulated from that "
        "model. "
        "They gave the robust standard errors, and from their largest statistic over all slopes and "
        "locations a "
        f"threshold of p ≤ {number(verdicts.critical_p, 2)}.{anchors_sentence(verdicts.anchors)}"
    )


def anchors_sentence(anchors: int | None) -> str:
    if anchors is None:
        return ""
    return (
        f" Since neighbouring windows are nearly alike, {decimal(anchors, 0)} "
        "locations stood for all in this."
    )
