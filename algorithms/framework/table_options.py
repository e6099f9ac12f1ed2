"""Parameters for tables as they really are: rare levels, shares, weights, outliers and collinearity."""

from __future__ import annotations

from typing import Any

from . import parameters as p


def case_weight() -> Any:
    return p.field(
        "CASE_WEIGHT",
        "Case weight",
        "How much each feature counts: its population if the response is a mean or a rate, or else its "
        "precision. Only the weights' ratios matter. A yes-or-no response takes trials instead.",
        optional=True,
        advanced=True,
    )


def unit(*, advanced: bool = True) -> Any:
    return p.field(
        "UNIT",
        "Unit, if the same places are measured repeatedly",
        "The field that names the station, the province or the person. Each gets a level of its own, so an "
        "effect is what happens when a predictor changes within a unit.",
        optional=True,
        advanced=advanced,
    )


def time(*, optional: bool = False) -> Any:
    return p.field(
        "TIME",
        "Time",
        "A date, a date with a time, or a number such as a year. Dates, months, quarters and weeks "
        "may be typed as text. The log says how the field was read.",
        optional=optional,
    )


def sparse(*, has_terms: bool = True) -> Any:
    first = (
        "a predictor that is missing from many windows gets one effect for the whole map, and " * has_terms
    )
    return p.choice(
        "SPARSE",
        "Sparse terms and locations that fail",
        f"With Hold global, {first}the few locations that cannot be fitted are rescued; the report says "
        "how. With Keep local nothing is, so one such location rules out a bandwidth for the whole map.",
        advanced=True,
    )


def global_terms() -> list[Any]:
    return [
        p.field(
            "GLOBAL",
            "Predictors with one effect for the whole map",
            "Any of the predictors chosen above. The others stay local, which makes this a mixed GWR.",
            several=True,
            optional=True,
            advanced=True,
        ),
        sparse(),
    ]


def everything() -> list[Any]:
    """What every tool that fits a GWR takes."""
    return [
        case_weight(),
        *global_terms(),
        p.choice(
            "OUTLIERS",
            "Outliers",
            "Down-weight refits with less weight on features that have large residuals, and writes the "
            "weights to a field. Gaussian only.",
            advanced=True,
        ),
        p.switch(
            "RIDGE",
            "Local ridge where predictors are collinear",
            "Where the local condition number exceeds 30, adds just the penalty that brings it to 30. "
            "That steadies the coefficients but biases them. Gaussian only.",
            False,
            advanced=True,
        ),
    ]
