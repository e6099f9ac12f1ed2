"""Sections that the reports of GWR and multiscale GWR share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..engine.families.family import Wording
from ..engine.fitting.measures import Measures
from ..engine.fitting.side_by_side import SideBySide, compare_fits
from ..engine.models.regression import Regression
from .page import Page, bold, decimal, join, number, p_value
from .parts import SPREAD, signs_in_words, span, spread

# AICc differences below this are commonly taken as a tie.
CLEAR_GAIN = 3.0
_MOST_FINDINGS = 12


def comparison_finding(beside: SideBySide, name: str, *, blocked: bool = False) -> str:
    """After a `blocked` search, a lack of gain says nothing."""
    gain = beside.gain()
    if not np.isfinite(gain):
        return f"The local model and {name} cannot be compared by AICc."
    if gain > CLEAR_GAIN:
        return join(
            bold("The local model fits better"),
            f" than {name}: its AICc is {decimal(gain, 1)} lower, after allowing for its extra parameters.",
        )
    side = f"{decimal(abs(gain), 1)} {'lower' if gain > 0 else 'higher'}"
    if blocked:
        return f"At this bandwidth, the local model's AICc is {side} than that of {name}."
    return join(
        bold("The local model is no clear gain"),
        f" on {name}: its AICc is {side}. The maps may show little but noise.",
    )


def term_finding(name: str, values: np.ndarray, significant: np.ndarray) -> str:
    return join(bold(name), f" is {signs_in_words(significant)}. Its coefficient runs from {span(values)}.")


def term_findings(fit: Regression) -> list[str]:
    findings = [term_finding(*each) for each in zip(fit.terms, fit.coefficients.T, fit.significant.T)][1:]
    return (
        findings
        if len(findings) <= _MOST_FINDINGS
        else [*findings[:_MOST_FINDINGS], "The other terms are in the tables below."]
    )


def measures_table(page: Page, words: Wording, models: Sequence[tuple[str, Measures]]) -> None:
    """`models` come simplest first."""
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
        ("Term", fit.words.global_model, "SE", "p", *SPREAD),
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
