"""From a fitted model, a row and a predictor to the panel's words and plots."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...gw_plugin.engine.effects.findings import CONSTANT, CURVED, NONE, VARIES
from ...gw_plugin.engine.models.effects_result import EffectsResult
from ...gw_plugin.engine.models.explanation import Window, window_of
from ...gw_plugin.report.page import number
from .plot import LOCAL, SHADES, WHOLE_MAP, Answer, Dots, Line, Plot, shades_of

_NORMAL_95 = 1.96
_MOST_DOTS = 1500
# A row with less than this share of the largest weight is neither drawn nor counted.
FAINT = 0.001
_BARS = 24
_VERDICTS = {
    VARIES: "Verdict: varies. The effect differs across the map.",
    CURVED: "Verdict: curved. The effect depends on the predictor's own value, not on the place.",
    CONSTANT: "Verdict: constant. One effect will do for the whole map; local differences may be noise.",
    NONE: "Verdict: none. The data show no effect; any local slope may be noise.",
}
_VARIES_IN_TIME = "Verdict: varies. The effect differs {}."
_DAYS_IN_A_YEAR = 365.2425
_NO_VERDICT = "There is no verdict, since the robust tests were not made."


def terms_of(fit: Any) -> tuple[str, ...]:
    """The intercept first."""
    return tuple(getattr(fit, "beside", fit).terms)


def _with_interval(slope: float, error: float, kind: str = "") -> str:
    if not math.isfinite(error):
        return number(slope, 3)
    low, high = (number(slope + sign * _NORMAL_95 * error, 3) for sign in (-1, 1))
    return f"{number(slope, 3)} ({kind}95% interval {low} to {high})"


def _line(label: str, colour: str, x: np.ndarray, y: np.ndarray, errors: np.ndarray | None = None) -> Line:
    band = None
    if errors is not None and np.isfinite(errors).all():
        band = np.column_stack(
            [np.r_[x, x[::-1]], np.r_[y - _NORMAL_95 * errors, (y + _NORMAL_95 * errors)[::-1]]]
        )
    return Line(label, colour, np.column_stack([x, y]), band, dashed=colour == WHOLE_MAP)


def _limits(*points: np.ndarray) -> np.ndarray:
    every = np.vstack(points)
    low, high = every.min(axis=0), every.max(axis=0)
    margin = np.where(high > low, 0.05 * (high - low), np.maximum(np.abs(high), 1) / 2)
    return np.array([low - margin, high + margin])


def _outline(line: Line) -> np.ndarray:
    return line.points if line.band is None else line.band


def _on_link_scale(fit: Any) -> str:
    result = getattr(fit, "beside", fit)
    family, name = result.response.family, result.response_name
    return (
        name
        if family.linear
        else f"log-odds of {name}"
        if family.binary or family.takes_trials
        else f"log of {name}"
    )


def _scatter(window: Window, row: int, x_label: str, y_label: str, error: float) -> tuple[Plot, int]:
    """The plot, and how many rows weigh enough to be in it."""
    strong = np.flatnonzero(window.precision >= FAINT * window.precision.max())
    # Evenly through the ranks of the weights, so that a sample looks like the whole.
    ranked = strong[window.weights[strong].argsort(kind="stable")]
    drawn = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_DOTS)).astype(int)]
    points = np.column_stack([window.x, window.partial])
    (centre, level), own = window.pivot, points[window.rows == row]
    ends = np.vstack([points[drawn], own])[:, 0]
    x = np.array([ends.min(), np.clip(centre, ends.min(), ends.max()), ends.max()])
    lines = (
        _line("Global slope", WHOLE_MAP, x, level + window.global_slope * (x - centre)),
        _line("Slope here", LOCAL, x, level + window.slope * (x - centre), error * np.abs(x - centre)),
    )
    dots = Dots(points[drawn], shades_of(window.weights)[drawn], window.rows[drawn])
    limits = _limits(dots.points, own, lines[1].points)
    return Plot(x_label, y_label, limits, lines, dots, tuple(own[0]) if len(own) else None), len(strong)


def _penalties(fit: Any, row: int) -> list[str]:
    reasons = {"ridge": "a ridge penalty", "firth": "Firth's penalty"}
    return [
        f"The slope has {reason}, so it is flatter than the dots suggest."
        for name, reason in reasons.items()
        if (values := getattr(fit, name, None)) is not None and values[row] > 0
    ]


def _of_window(fit: Any, row: int, term: int, verdict: str | None, robust_error: float) -> Answer:
    window, name = window_of(fit, row, term), terms_of(fit)[term]
    if window is None:
        return Answer.saying(f"This feature has no coefficients: {fit.status[row]}.")
    is_robust = math.isfinite(robust_error)
    error = robust_error if is_robust else window.error
    unit = ", in standard deviations" * (getattr(fit, "units", None) == "standardised")
    unit += ", within units" * (getattr(fit, "beside", fit).within is not None)
    plot, count = _scatter(
        window, row, name + unit, f"{_on_link_scale(fit)}, other predictors held fixed", error
    )
    slope = _with_interval(window.slope, error, "robust " if is_robust else "classic ")
    notes = [
        f"In this window ({window.extent}), {count:,} features weigh enough to matter, the darker ones more."
        if window.extent
        else f"This effect is one number for the whole map, from all {count:,} features.",
        *_penalties(fit, row),
        f"{_MOST_DOTS:,} of them are plotted." * (count > _MOST_DOTS),
        "Click a dot to find it on the map.",
    ]
    return Answer(
        f"The slope of {name} here is {slope}. The global slope is {number(window.global_slope, 3)}.",
        _VARIES_IN_TIME.format("across the map or over time")
        if verdict == VARIES and hasattr(fit, "time_scale")
        else _VERDICTS.get(verdict or "", _NO_VERDICT),
        (plot,),
        " ".join(filter(None, notes)),
        window.rows,
        window.weights,
    )


def _effect_plot(fit: EffectsResult, row: int, term: int) -> Plot:
    """The average effect, against that at the predictor's median; and the same with this row's slope."""
    name, design = fit.terms[term], fit.model.design
    values, average = design.scaled[:, term] * design.scale[term] + design.centre[term], fit.evidence[name]
    middle, curve = np.median(values), fit.curves.get(name)
    x = curve.x if curve else np.array([values.min(), middle, values.max()])
    effect = curve.effect if curve else average.slope * (x - middle)
    errors = curve.standard_errors if curve else average.slope_error * np.abs(x - middle)
    lines = [_line("Map's average", WHOLE_MAP, x, effect, errors)]
    if name in fit.findings.maps:
        effect = effect + (fit.coefficients[row, term] - average.slope) * (x - middle)
        lines.append(_line("Here", LOCAL, x, effect, fit.standard_errors[row, term] * np.abs(x - middle)))
    own = (values[row], float(np.interp(values[row], x, effect))) if x[0] <= values[row] <= x[-1] else None
    return Plot(
        name, f"Effect on {_on_link_scale(fit)}", _limits(*map(_outline, lines)), tuple(lines), own=own
    )


def _slopes_plot(fit: EffectsResult, row: int, term: int) -> Plot:
    """This row's slope among those of all the rows."""
    name, slope, reach = (
        fit.terms[term],
        fit.coefficients[row, term],
        _NORMAL_95 * fit.standard_errors[row, term],
    )
    counts, edges = np.histogram(fit.coefficients[:, term], _BARS)
    steps, top = np.column_stack([edges.repeat(2), np.r_[0, counts.repeat(2), 0]]), 1.1 * counts.max()

    def upright(x: float) -> np.ndarray:
        return np.array([(x, 0), (x, top)])

    lines = (
        Line("", SHADES[3], steps, steps),
        Line("", WHOLE_MAP, upright(fit.evidence[name].slope), dashed=True),
        Line("", LOCAL, upright(slope), np.vstack([upright(slope - reach), upright(slope + reach)[::-1]])),
    )
    limits = _limits(*map(_outline, lines))
    limits[:, 1] = 0, top
    return Plot(f"Slope of {name} over the map", "Features", limits, lines)


def _path_plot(fit: EffectsResult, row: int, term: int) -> Plot:
    """The map's average slope in each period, and this row's own slope at its time."""
    name, times = fit.terms[term], fit.times
    path = fit.findings.paths[name]
    x = np.r_[path.times, times.values[row] if times else 0]
    x = 1970 + x / _DAYS_IN_A_YEAR if times and times.dated else x
    line, own = (
        _line("", WHOLE_MAP, x[:-1], path.values, path.standard_errors),
        (x[-1], fit.coefficients[row, term]),
    )
    return Plot("Time", "Slope", _limits(_outline(line), np.array([own])), (line,), own=own)


def _of_effects(fit: EffectsResult, row: int, term: int) -> Answer:
    name, plots = fit.terms[term], [_effect_plot(fit, row, term)]
    slope = _with_interval(fit.coefficients[row, term], fit.standard_errors[row, term])
    headline = f"The slope of {name} is {slope}, here as everywhere."
    if name in fit.curves:
        headline = f"The effect of {name} follows the curve below, everywhere. Its average slope is {slope}."
    if name in fit.findings.maps:
        side = ("below", "not clearly different from", "above")[int(fit.differs[row, term]) + 1]
        average = number(fit.evidence[name].slope, 3)
        headline = f"The slope of {name} here is {slope}. That is {side} the map's average, {average}."
        plots.append((_path_plot if name in fit.findings.paths else _slopes_plot)(fit, row, term))
    verdict = _VERDICTS[fit.verdicts[name]]
    if name in fit.findings.paths:
        verdict = _VARIES_IN_TIME.format(
            "across the map and " * fit.findings.maps[name].across_map + "over time"
        )
    note = (
        "The effects model has no window: every feature has a say. The ring marks this feature's own value."
    )
    return Answer(headline, verdict, tuple(plots), note, np.empty(0, dtype=int), np.empty(0))


def answer_for(fit: Any, row: int, term: int, verdict: str | None, robust_error: float) -> Answer:
    """The `verdict` and the `robust_error` are those that the layer has stored, if it has."""
    if isinstance(fit, EffectsResult):
        return _of_effects(fit, row, term)
    return _of_window(fit, row, term, verdict, robust_error)
