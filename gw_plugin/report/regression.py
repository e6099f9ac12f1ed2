"""Sections that the reports of GWR and multiscale GWR share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..engine.effects.findings import Verdicts
from ..engine.families.family import Response
from ..engine.fitting.measures import Measures
from ..engine.fitting.side_by_side import SideBySide, compare_fits
from ..engine.models.regressions.regression import Regression
from .page import Page, apart, bold, decimal, join, number, p_value
from .parts import SPREAD, Setting, signs_in_words, span, spread

# AICc differences below this are commonly taken as a tie.
CLEAR_GAIN = 3.0
_MOST_FINDINGS = 12


def fits_better(beside: SideBySide) -> bool:
    """Whether the first fit wins by AICc, and does not lose by its leave-one-out error."""
    own, other = beside.criteria[:2]
    return beside.gain() > CLEAR_GAIN and not own.rmspe >= other.rmspe


def comparison_finding(beside: SideBySide, own: str, other: str, *, blocked: bool = False) -> str:
    """After a `blocked` search, a lack of gain says nothing."""
    gain, errors = beside.gain(), [each.rmspe for each in beside.criteria[:2]]
    if not np.isfinite(gain):
        return f"{own} and {other} cannot be compared by AICc."
    figures = f"its AICc is {decimal(abs(gain), 1)} {'lower' if gain > 0 else 'higher'}"
    if np.isfinite(errors).all():
        link = "and" if (errors[0] < errors[1]) == (gain > 0) else "but"
        figures += f", {link} its leave-one-out error is {' against '.join(apart(*errors))}"
    if fits_better(beside):
        return join(bold(f"{own} fits better"), f" than {other}: {figures}.")
    if blocked:
        return f"{own} can be set against {other} only at this bandwidth: {figures}."
    return join(bold(f"{own} is no clear gain"), f" on {other}: {figures}.")


def fit_finding(fit: Regression, name: str, verdicts: Verdicts | None, *, blocked: bool) -> str:
    """A local model against the global one, and why the verdicts or the comparison may seem to disagree."""
    beside, caveat = fit.beside_global, ""
    if fits_better(beside):
        caveat = " Both flatter it, as these rows chose its bandwidth."
        if verdicts is not None and not verdicts.reason and not verdicts.varying:
            caveat = " That gain can come from clustered errors or a curve."
        caveat += " The model comparison (gw:compare) is stricter."
    return join(comparison_finding(beside, name, "one global regression", blocked=blocked), caveat)


def term_finding(name: str, values: np.ndarray, significant: np.ndarray) -> str:
    return join(bold(name), f" is {signs_in_words(significant)}. Its coefficient runs from {span(values)}.")


def term_findings(fit: Regression) -> list[str]:
    findings = [term_finding(*each) for each in zip(fit.terms, fit.coefficients.T, fit.significant.T)][1:]
    return (
        findings
        if len(findings) <= _MOST_FINDINGS
        else [*findings[:_MOST_FINDINGS], "The other terms are in the tables below."]
    )


def measures_table(
    page: Page, response: Response, setting: Setting, models: Sequence[tuple[str, Measures]]
) -> None:
    """`models` come simplest first."""
    words = response.family.words
    names, fits = zip(*models)
    beside = compare_fits(*(fit.by_row for fit in reversed(fits)))
    columns = [{**vars(fit), **vars(criteria)} for fit, criteria in zip(fits, reversed(beside.criteria))]
    rows = [
        ("AICc (lower is better)", "aicc", decimal),
        ("AIC", "aic", decimal),
        ("BIC", "bic", decimal),
        (words.r2, "r2", lambda value: decimal(value, 3)),
        (words.deviance, "deviance", number),
        ("RMSE", "rmse", number),
        ("RMSPE (leave-one-out)", "rmspe", number),
        ("Effective parameters", "enp", decimal),
        ("Trace of the hat matrix", "trace_s", decimal),
        (*words.measure[:2], partial(decimal, places=places) if (places := words.measure[2]) else number),
    ]
    page.table(
        ("", *names), [(label, *(show(each[field]) for each in columns)) for label, field, show in rows]
    )
    page.note(f"{words.r2} is a share of {setting.variation(response, words.explained)}.")
    shared_rows_note(page, beside, len(fits[0].by_row.weight))


def shared_rows_note(page: Page, beside: SideBySide, count: int) -> None:
    if beside.count < count:
        page.note(
            f"So that they can be compared, the criteria are all for the {beside.count:,} of {count:,} rows "
            "that count in every model."
        )


def coefficient_table(page: Page, fit: Regression) -> None:
    whole = fit.global_fit
    page.table(
        ("Term", f"{fit.words.global_model} regression", "Its SE", "Its p", *SPREAD),
        [
            (
                term,
                whole.coefficients[j],
                whole.standard_errors[j],
                p_value(whole.p_values[j]),
                *spread(fit.coefficients[:, j]),
            )
            for j, term in enumerate(fit.terms)
        ],
    )
    page.note(
        "The first three figures are from one regression for the whole map, which takes the errors as "
        "independent and every effect as straight, so they differ from those of the effects model. The rest "
        f"describe the local coefficients in the layer. {fit.words.coefficients}".strip()
    )
