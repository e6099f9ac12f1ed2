"""Words and charts for times, units and repeated places."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.data.times import DAYS_IN_YEAR, Times, look_like_years
from ..engine.data.units import Units
from ..engine.effects.findings import SlopePath
from . import charts
from .page import Markup, bold, join
from .steps import Scale, Step

# In days. Dates are spoken of in the longest period of which the data span at least two.
_PERIODS = {"year": DAYS_IN_YEAR, "month": DAYS_IN_YEAR / 12, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440}


def period(times: Times) -> tuple[str, float]:
    """A period's name, and its length in the unit of the times."""
    if not times.dated:
        return "year" if look_like_years(times.values) else "unit", 1.0
    fitting = (pair for pair in _PERIODS.items() if 2 * pair[1] <= np.ptp(times.values))
    return next(fitting, ("second", 1 / 86400))


def moment(times: Times, time: float) -> str:
    if not times.dated:
        return f"{time:.10g}" if time in times.values else f"{time:.5g}"
    instant = np.datetime64(round(time * 86400), "s")
    shown = instant.astype("datetime64[D]" if np.ptp(times.values) > 2 else instant.dtype)
    return str(shown).replace("T", " ")


def axis(times: Times, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Where these times lie on a chart, and the label for it."""
    (name, length), first = period(times), times.values.min()
    if not times.dated:
        return values, times.name
    if name == "year":
        return 1970 + values / DAYS_IN_YEAR, times.name
    return (values - first) / length, f"{name}s since {moment(times, first)}"


def path_in_words(path: SlopePath, values: np.ndarray, times: Times, scale: Scale, step: Step) -> str:
    """Such as "changes over time, smoothly: one unit more changes y by −4 in 1939 and by 1 in 1979".

    `values` are the slope's in every row.
    """
    if path.is_local:
        span = scale.span(values.min(), values.max(), step)
        return f"changes over time, but differently from place to place: {span}"
    ends = sorted([int(path.values.argmin()), int(path.values.argmax())])
    first, last = scale.sizes(path.values[ends].tolist(), step)
    word = "around" if times.dated else "in" if period(times)[0] == "year" else f"at {times.name}"
    early, late = (f"{word} {moment(times, path.times[end])}" for end in ends)
    how, verb = (
        "from period to period" if path.jumps else "smoothly",
        "multiplies" if scale.as_ratio else "changes",
    )
    sizes = f"by {first} {early} and by {last} {late}"
    return f"changes over time, {how}: {step.words} {verb} {scale.subject} {sizes}"


def path_chart(term: str, path: SlopePath, times: Times, scale: Scale, step: Step) -> Markup:
    """For the same step as the sentence."""
    x, label = axis(times, path.times)
    values, margin = step.size * path.values, step.size * 1.96 * path.standard_errors
    labels = (label, f"change in {'log of ' * scale.multiplies}{scale.subject}")
    return charts.band(f"The effect of {term} over time, with 95% intervals", x, values, margin, labels)


def units_of(result: Any) -> Units | None:
    """Of any regression, or of a comparison."""
    return getattr(getattr(result, "gwr", result), "panel", None)


def within_finding(units: Units | None) -> list[str]:
    if units is None:
        return []
    return [
        join(
            bold(f"Effects are within each {units.name}"),
            f": each of the {units.count:,} has a level of its own.",
        )
    ]


def local_methods(units: Units | None) -> str:
    if units is None:
        return ""
    return (
        f"Each of the {units.count:,} values of {units.name} had a level of its own: its means were taken "
        "out of the response and the predictors (Yu 2010), and counted among the parameters. The intercept "
        "is that level, and R² is a share of what changes within units."
    )


def effects_methods(units: Units | None, times: Times | None) -> str:
    sentences = []
    if units is not None:
        sentences.append(
            f"Slopes are within the {units.count:,} values of {units.name}, whose means of the predictors "
            "were further terms (Mundlak 1978). Each unit had a random level, and its signs were flipped "
            "together."
        )
    if times is not None:
        sentences.append(
            f"Each period of {times.name} had a level of its own, the errors of a unit or place could drift, "
            "and each slope could change over time, smoothly or from period to period."
        )
    return " ".join(sentences)
