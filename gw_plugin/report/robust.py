"""A local model's report beside the effects model: the verdicts, and what the robust tests changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engine.effects.findings import NONE, VARIES, Verdicts
from ..engine.models.regressions.regression import Regression
from ..engine.results import Column
from ..engine.robust.local_tests import RobustTests
from . import verdicts as words
from .maps import Atlas
from .page import Page, Picture, bold, decimal, join, listed, number
from .regression import term_findings
from .story import RESIDUALS, Story, by_importance, some

_SWITCHED_OFF = "they were switched off"
_MOST_PAIRS = 6
_CURVE_ADVICE = (
    "Where an effect is curved, a local straight line is steeper wherever the predictor happens to be high "
    "or low, so its map looks as if the effect varied. Name the predictor under “Add the square of” or "
    "“Take the logarithm of”, and run the model again."
)


def missing_finding(reason: str | None) -> str:
    return join(
        bold("There are no robust tests"),
        f": {reason or _SWITCHED_OFF}. The findings here are by the classic tests, which assume "
        "independent errors of one variance and on real data often find too much.",
    )


def change_in_words(classic: np.ndarray, robust: np.ndarray, over: str = "the predictors") -> str:
    """From (n, tests) signs."""
    before, after = np.abs(classic) == 1, np.abs(robust) == 1
    marked, found, both = (int(each.sum()) for each in (before, after, before & after))
    summed = f"Summed over {over}, the" if classic.shape[1] > 1 else "The"
    shared = f", with {both:,} in common" if marked and found else ""
    return (
        f"{summed} classic test marks {marked:,} place{'s' * (marked != 1)} and the robust test "
        f"{found:,}{shared}."
    )


def findings(fit: Regression, tests: RobustTests | None, story: Story | None) -> list[str]:
    """What each predictor does: by the effects model, or failing that by the local model's own tests."""
    if story is None:
        return [missing_finding(tests.reason if tests else None), *term_findings(fit)]
    held = {
        term: " It is held global in this model, so its one coefficient is an average."
        for term, values in zip(fit.terms, fit.coefficients.T)
        if term in story.verdicts.maps and np.nanmin(values) == np.nanmax(values)
    }
    return [
        *story.sentences(held),
        *overruled(story, "one global regression", fit.terms, fit.global_fit.p_values),
        *story.advice(),
    ]


def overruled(story: Story, model: str, terms: Sequence[str], p_values: np.ndarray) -> list[str]:
    """For the terms without a verdict that this `model`, and so other programs, would call significant."""
    found = [
        term
        for term, p in zip(terms, p_values)
        if story.verdicts.verdicts.get(term) == NONE and p <= story.verdicts.level
    ]
    if not found:
        return []
    return [
        f"{model.capitalize()} finds {some(found)} significant, but it assumes straight effects and simpler "
        "errors."
    ]


def source_note(story: Story | None, name: str, event: object = None) -> str:
    """For a report whose layer holds the coefficients of the model with this `name`."""
    source = f"Effects are by the effects model. Those of {name}, in the layer, differ." if story else ""
    return f"{source} {event or ''}".strip()


def picture(story: Story | None, atlas: Atlas, columns: Sequence[Column], name: str) -> Picture:
    if story is None:
        return atlas.picture(columns, "b")
    return story.picture(atlas) or atlas.picture(columns, "std_resid", RESIDUALS.replace("the model", name))


def with_verdicts(columns: Sequence[Column], story: Story | None) -> list[Column]:
    """Each slope's coefficient is labelled with its verdict, so that no map of noise passes for a finding."""
    verdicts = story.verdicts.verdicts if story else {}
    return [
        replace(column, label=f"{column.label} (verdict: {verdicts[column.variables[0]]})")
        if column.prefix in ("b", "dt") and column.variables[0] in verdicts
        else column
        for column in columns
    ]


def verdict_section(page: Page, story: Story | None, effect: str) -> None:
    """`effect` says what a coefficient is."""
    if story is None:
        return
    words.effects_section(page, story, "Each effect in full, by the effects model", effect, _CURVE_ADVICE)
    page.heading("The errors", 3)
    page.paragraph(words.errors_in_words(story))
    for line in story.verdicts.warnings:
        page.note(f"In the effects model: {line}")


def beside_section(page: Page, fit: Regression, tests: RobustTests | None, atlas: Atlas, name: str) -> None:
    """The local model, which has this `name`, against the effects model and under both kinds of test."""
    if tests is None or tests.reason:
        return
    page.heading(f"The effects model beside {name}")
    if tests.maps:
        page.paragraph(
            f"The effects model keeps only as much variation as the data support, so {name} usually shows "
            "more, some of it noise. For the first map as a layer, run Map the effects (gw:effects)."
        )
    for term in by_importance(tests)[: min(len(tests.maps), _MOST_PAIRS)]:
        pair = (
            ("the effects model", tests.maps[term].values),
            (name, fit.coefficients[:, fit.terms.index(term)]),
        )
        atlas.add_beside(
            page, [Column("b", (term,), f"{term}, by {model}", values) for model, values in pair]
        )
    page.heading(f"Places where the coefficient of {name} is significant", 3)
    classic, robust = (np.sum(np.abs(each.significant[:, 1:]) == 1, axis=0).tolist() for each in (fit, tests))
    verdicts = [tests.verdicts[term] for term in fit.terms[1:]]
    page.table(
        ("Term", "Verdict", "By the classic test", "By the robust test"),
        zip(fit.terms[1:], verdicts, classic, robust),
        text_columns=2,
    )
    counts = list(zip(fit.terms[1:], verdicts, robust))
    leads = [term for term, word, marked in counts if word == NONE and marked]
    unmarked = [term for term, word, marked in counts if word not in (NONE, VARIES) and not marked]
    page.paragraph(
        change_in_words(fit.significant[:, 1:], tests.significant[:, 1:])
        + (f" For {listed(leads)}, whose verdict is none, they are a lead at most." if leads else "")
        + (
            f" The effect of {listed(unmarked)} is clear over the whole map, though no place passes the "
            "local test, which is far stricter."
            if unmarked
            else ""
        )
    )


def methods_sentence(verdicts: Verdicts | None) -> str:
    if verdicts is None or verdicts.reason:
        return ""
    if not isinstance(verdicts, RobustTests):
        return words.METHODS
    return (
        f"{words.METHODS} For the robust tests, {verdicts.replicates} responses were simulated from that "
        "model. They gave the robust standard errors, and from their largest statistic over all slopes and "
        f"locations a threshold of p ≤ {number(verdicts.critical_p, 2)}.{anchors_sentence(verdicts.anchors)}"
    )


def anchors_sentence(anchors: int | None) -> str:
    if anchors is None:
        return ""
    return (
        f" Since neighbouring windows are nearly alike, {decimal(anchors, 0)} "
        "locations stood for all in this."
    )
