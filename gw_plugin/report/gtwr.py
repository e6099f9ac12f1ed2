"""The report of gw:gtwr: GWR's, opened by what time adds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..engine.effects.findings import VARIES
from ..engine.models.regressions.gtwr_result import GTWRResult
from ..engine.robust.local_tests import RobustTests
from . import charts, panels, parts
from .gwr import gwr_findings, gwr_methods, gwr_sections, open_gwr
from .maps import Atlas
from .page import Page, bold, decimal, join, number, roughly
from .regression import fits_better
from .story import Story

# The times are cut into at most so many spans.
_MOST_SPANS = 12
# Terms that get a chart over time,
_MOST_CHARTS = 9
# and that get maps.
_MOST_MAPPED = 4


def _scale_finding(fit: GTWRResult, setting: parts.Setting) -> list[str]:
    if not fit.time_scale:
        return []
    (period, length), sample = panels.period(fit.given_times), fit.neighbourhoods.sample(256)
    radii = [sample.squared_radii(chunk, np.array([fit.bandwidth])) for chunk in sample.chunks()]
    reach = float(np.sqrt(np.median(np.hstack(radii))))
    space = fit.neighbourhoods.space
    one = (
        f"One unit of {fit.time_name}"
        if period == "unit"
        else f"{'An' if period == 'hour' else 'A'} {period}"
    )
    return [
        join(
            bold(f"{one} counts like {setting.distance(space, fit.time_scale * length)}."),
            f" A typical bandwidth spans {setting.distance(space, reach)} at one time, or "
            f"{roughly(reach / fit.time_scale / length)} {period}s at one place.",
        )
    ]


def _gain_finding(fit: GTWRResult) -> str:
    plain = fit.without_time
    if not fit.time_scale and fit.time_search is None:
        return join(bold("Time is ignored"), ": at a time scale of 0 this is GWR on the map alone.")
    if plain is None:
        return "Without time this model cannot be fitted, so what time adds is unknown."
    if not fit.time_scale:
        return join(bold("Time did not help"), ": no time scale beat ignoring it, so the scale is 0.")
    gain, (own, flat) = plain.beside.gain(), plain.beside.criteria
    figures = (
        f": the AICc is {decimal(abs(gain), 1)} {'lower' if gain > 0 else 'higher'} than without it. "
        f"Predicting each row from the others, the error is {number(own.rmspe, 3)}, against "
        f"{number(flat.rmspe, 3)}."
    )
    if fits_better(plain.beside):
        return join(bold("Time helped"), figures, " A mere trend in the response is enough for that.")
    return join(bold("Time did not clearly help"), figures, "" if fit.blocked else " Plain GWR will do.")


def _varying(fit: GTWRResult, tests: RobustTests | None) -> list[int]:
    """The local slopes, less those whose verdict says that their changes are noise."""
    verdicts = tests.verdicts if tests else {}
    return [
        j
        for j, term in enumerate(fit.terms)
        if j and not fit.is_global[j] and verdicts.get(term, VARIES) == VARIES
    ]


def _trends(page: Page, fit: GTWRResult, tests: RobustTests | None) -> None:
    """Each coefficient's middle half over the map, in spans of time that hold equally many rows."""
    fitted, (axis, label) = fit.local_fit.fitted, panels.axis(fit.given_times, fit.times)
    times, coefficients = axis[fitted], fit.coefficients[fitted]
    span = np.sort(times).searchsorted(times) * _MOST_SPANS // len(times)
    spans = [span == each for each in np.unique(span)]
    middles = np.array([times[rows].mean() for rows in spans])
    low, high = np.stack([np.quantile(coefficients[rows], [0.25, 0.75], axis=0) for rows in spans], axis=1)
    page.figures(
        charts.band(
            fit.terms[j], middles, (low + high)[:, j] / 2, (high - low)[:, j] / 2, (label, "coefficient")
        )
        for j in [*(np.flatnonzero(~fit.is_global[1:]) + 1), 0][:_MOST_CHARTS]
    )
    page.note(
        "Each band holds the middle half of the local coefficients of that time. It is not an interval, and "
        "also moves if the places observed change. Only a verdict says whether a change is more than noise."
    )


def _early_and_late(page: Page, fit: GTWRResult, setting: parts.Setting, tests: RobustTests | None) -> None:
    """Maps of the slopes that vary, on one legend: the two periods are drawn side by side as one map."""
    wanted = [(fit.terms[j],) for j in _varying(fit, tests)[:_MOST_MAPPED]]
    first, last = np.quantile(fit.times, [0.25, 0.75])
    if not wanted or first == last:
        return
    rows = np.r_[np.flatnonzero(fit.times <= first), np.flatnonzero(fit.times >= last)]
    width, height = np.ptp(fit.coords, axis=0)
    shifts = np.outer(fit.times[rows] >= last, (1.15 * width or height, 0))
    if fit.neighbourhoods.space.geographic and width > 80:
        return
    outlines = setting.outlines and [
        [ring + shift for ring in setting.outlines[row]] for row, shift in zip(rows, shifts)
    ]
    columns = [
        replace(column, values=column.values[rows])
        for column in (*fit.columns(), *(tests.columns() if tests else []))
        if column.variables in wanted
    ]
    page.paragraph(
        f"In each pair, the left map shows the rows up to {panels.moment(fit.given_times, first)}, and the "
        f"right one those from {panels.moment(fit.given_times, last)}."
    )
    Atlas(fit.coords[rows] + shifts, fit.neighbourhoods.space.geographic, outlines).add_maps(
        page, columns, ["b"]
    )


def _time_section(page: Page, fit: GTWRResult, setting: parts.Setting, tests: RobustTests | None) -> None:
    page.heading("Time")
    page.paragraph(
        f"The field {fit.time_name} runs from {panels.moment(fit.given_times, fit.times.min())} "
        f"to {panels.moment(fit.given_times, fit.times.max())}. "
        "The maps in later sections show each place's latest row. To step through the times, use the result "
        "layer with the Temporal Controller in QGIS."
    )
    if fit.time_scale:
        _trends(page, fit, tests)
        _early_and_late(page, fit, setting, tests)
    if (search := fit.time_search) is not None:
        period, length = panels.period(fit.given_times)
        labels = (f"{fit.neighbourhoods.space.metric.unit} for each {period}", search.criterion)
        caption = f"Lowest {search.criterion} at each time scale"
        scales = search.scales * length
        page.figures(
            [charts.curve(caption, scales, search.values, search.sampled, search.scale * length, labels)]
        )
        if not fit.time_scale:
            page.note(
                "The line marks the best scale above 0. It did not beat ignoring time, so it was not used."
            )


def _time_sentence(fit: GTWRResult) -> str:
    unit = "day" if fit.dated else f"unit of {fit.time_name}"
    chosen = f"chosen by minimising the {fit.time_search.criterion}" if fit.time_search else "set in advance"
    return (
        "Distance combined space and time as d² = dₛ² + (τ·Δt)² (Huang, Wu and Barry 2010), with τ = "
        f"{number(fit.time_scale)} {fit.neighbourhoods.space.metric.unit} for each {unit}, {chosen}."
        + " Later rows had no weight in a local fit."
        * fit.past_only
    )


def gtwr_report(fit: GTWRResult, setting: parts.Setting) -> str:
    moran, tests = fit.moran(setting.weights), setting.robust_tests(fit)
    findings = gwr_findings(fit, tests, moran, Story.of(tests, fit, setting))
    past = ["Each row was fitted from those of its own time and earlier."] * fit.past_only
    page = open_gwr(
        f"{fit.words.model} of {setting.subject(fit.response)}, in space and time",
        fit,
        setting,
        tests,
        [*findings, _gain_finding(fit), *_scale_finding(fit, setting), *past],
    )
    _time_section(page, fit, setting, tests)
    gwr_sections(page, fit, setting, tests, moran)
    first, *others = gwr_methods(fit, tests, setting)
    return parts.close_page(page, first, _time_sentence(fit), *others)
