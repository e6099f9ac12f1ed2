"""Answers for the effects model. They come from what the layer has stored, and so agree with its fields."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsFeature

from ...gw_plugin.engine.base.labels import factorize
from ...gw_plugin.engine.effects.summary import SlopeSummary
from ...gw_plugin.layers.stored_model import damaged
from ...gw_plugin.report.page import listed, number
from ..framework.reuse import ResultModel
from .answers import (
    NORMAL_95,
    limits_of,
    line_through,
    outline,
    response_label,
    verdict_in_words,
    with_interval,
)
from .plot import LOCAL, SHADES, WHOLE_MAP, Answer, Line, Plot

_BARS = 24
_DAYS_IN_A_YEAR = 365.2425
_SUPERSEDED = (
    "These numbers are those of an earlier release, whose effects model could be wrong for amounts, counts "
    "and joined data. Run Map the effects once more to have the layer fitted again by the corrected model."
)
_NOTE = "The effects model has no window: every feature has a say. The ring marks this feature."


def _effect_plot(
    labels: tuple[str, str],
    summary: SlopeSummary,
    values: np.ndarray,
    row: int,
    own: tuple[float, float] | None,
) -> Plot:
    """The average effect, against that at the predictor's median; and the same with the row's `own` slope."""
    middle = np.median(values)
    x = np.array([values.min(), middle, values.max()])
    straight = x, summary.slope * (x - middle), summary.error * np.abs(x - middle)
    x, effect, errors = np.array(summary.curve or straight)
    lines = [line_through("Map's average", WHOLE_MAP, x, effect, errors)]
    if own is not None:
        effect = effect + (own[0] - summary.slope) * (x - middle)
        lines.append(line_through("Here", LOCAL, x, effect, own[1] * np.abs(x - middle)))
    ring = (values[row], float(np.interp(values[row], x, effect))) if x[0] <= values[row] <= x[-1] else None
    return Plot(*labels, limits_of(*map(outline, lines)), tuple(lines), own=ring)


def _slopes_plot(name: str, average: float, slopes: np.ndarray, slope: float, error: float) -> Plot:
    """One slope among those of all the rows."""
    (counts, edges), reach = np.histogram(slopes, _BARS), NORMAL_95 * error
    steps, top = np.column_stack([edges.repeat(2), np.r_[0, counts.repeat(2), 0]]), 1.1 * counts.max()

    def upright(x: float) -> np.ndarray:
        return np.array([(x, 0), (x, top)])

    lines = (
        Line("", SHADES[3], steps, steps),
        Line("", WHOLE_MAP, upright(average), dashed=True),
        Line("", LOCAL, upright(slope), np.vstack([upright(slope - reach), upright(slope + reach)[::-1]])),
    )
    limits = limits_of(*map(outline, lines))
    limits[:, 1] = 0, top
    return Plot(f"Slope of {name} over the map", "Features", limits, lines)


def _path_plot(summary: SlopeSummary, time: float, dated: bool, slope: float) -> Plot:
    """The map's average slope in each period, and one row's slope at its time."""
    times, values, errors = np.array(summary.path)
    if dated:
        times, time = 1970 + times / _DAYS_IN_A_YEAR, 1970 + time / _DAYS_IN_A_YEAR
    line = line_through("", WHOLE_MAP, times, values, errors)
    return Plot(
        "Time", "Slope", limits_of(outline(line), np.array([(time, slope)])), (line,), own=(time, slope)
    )


class EffectAnswers:
    """Making one reads the layer, so that must be done on the main thread."""

    def __init__(self, model: ResultModel) -> None:
        stored, arguments = model.stored, model.arguments
        self._stored, self._rows, self._response = stored, model.rows, response_label(model)
        self.slopes: tuple[str, ...] = tuple(stored.effects)
        self.warnings: list[str] = [_SUPERSEDED] * stored.has_superseded_effects
        self._values = dict(zip(arguments["names"], arguments["X"].T))
        for name, labels in arguments["categorical"].items():
            codes, levels = factorize(labels, name, len(labels))
            self._values.update({f"{name}_{level}": 1.0 * (codes == at) for at, level in enumerate(levels)})
        fields = {
            (prefix, slope): stored.term_fields.get(prefix, {}).get(slope, "")
            for prefix in ("b", "se", "dif")
            for slope in self.slopes
        }
        if not (
            fields and all(fields.values()) and set(self.slopes) <= set(self._values) & set(stored.verdicts)
        ):
            raise damaged(model.name, "its effects are not those of its predictors")
        numbers = model.result_numbers(list(fields.values()))
        self._results = {key: numbers[field] for key, field in fields.items()}

    def about(self, feature: QgsFeature, row: int, slope: str) -> Answer:
        summary, time = self._stored.effects[slope], self._rows.time_field
        here, error, differs = (self._results[prefix, slope][row] for prefix in ("b", "se", "dif"))
        ways = ["across the map"] * summary.across_map + ["over time"] * bool(summary.path)
        labels = slope, f"Effect on {self._response}"
        value = with_interval(here, error, critical=NORMAL_95 if ways else summary.critical)
        plots = [_effect_plot(labels, summary, self._values[slope], row, (here, error) if ways else None)]
        if ways:
            side = "below" if differs < 0 else "above" if differs > 0 else "not clearly different from"
            average = number(summary.slope, 3)
            headline = f"The slope of {slope} here is {value}. That is {side} the map's average, {average}."
        elif summary.depends_on:
            headline = (
                f"The slope of {slope} depends on {listed(summary.depends_on)}. On average it is {value}."
            )
        elif summary.curve:
            headline = f"The effect of {slope} follows this curve everywhere. Its average slope is {value}."
        else:
            headline = f"The slope of {slope} is {value}, here as everywhere."
        if summary.path and time is not None:
            plots.append(_path_plot(summary, time.values[self._rows.usable][row], time.dated, here))
        elif ways:
            plots.append(_slopes_plot(slope, summary.slope, self._results["b", slope], here, error))
        verdict = verdict_in_words(self._stored.verdicts[slope], " and ".join(ways) or "across the map")
        return Answer(headline, verdict, tuple(plots), _NOTE, np.empty(0, dtype=int), np.empty(0))
