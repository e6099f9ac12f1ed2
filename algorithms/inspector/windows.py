"""Answers for the models that have windows: the partial scatter of a feature's neighbours."""

from __future__ import annotations

import math

import numpy as np
from qgis.core import QgsFeature

from ...gw_plugin.engine.models.reuse.explanation import Window, window_of
from ...gw_plugin.layers.compat import plain
from ...gw_plugin.report.page import number
from ..framework.reuse import ResultModel
from .answers import limits_of, line_through, response_label, verdict_in_words, with_interval
from .plot import FAINT, LOCAL, WHOLE_MAP, Answer, Dots, Plot, shades_of

_MOST_DOTS = 1500
_PENALTIES = {"ridge": "a ridge penalty", "firth": "Firth's penalty"}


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
        line_through("Global slope", WHOLE_MAP, x, level + window.global_slope * (x - centre)),
        line_through("Slope here", LOCAL, x, level + window.slope * (x - centre), error * np.abs(x - centre)),
    )
    dots = Dots(points[drawn], shades_of(window.weights)[drawn], window.rows[drawn])
    limits = limits_of(dots.points, own, lines[1].points)
    return Plot(x_label, y_label, limits, lines, dots, tuple(own[0]) if len(own) else None), len(strong)


class WindowAnswers:
    """Making one fits the model again, which may be done on any thread."""

    def __init__(self, model: ResultModel) -> None:
        self._fit, self.warnings = model.fit(1.0)
        self._stored, self._response = model.stored, response_label(model)
        local = getattr(self._fit, "beside", self._fit)
        self.slopes: tuple[str, ...] = tuple(local.terms[1:])
        self._unit = ", in standard deviations" * (getattr(local, "units", None) == "standardised")
        self._unit += ", within units" * (local.within is not None)
        self._where = "across the map" + " or over time" * (model.rows.times is not None)

    def _robust_error(self, feature: QgsFeature, slope: str) -> float:
        index = feature.fields().lookupField(self._stored.term_fields.get("rse", {}).get(slope, ""))
        error = plain(feature.attribute(index)) if index >= 0 else None
        return error if isinstance(error, float) else math.nan

    def _note(self, window: Window, row: int, count: int) -> str:
        sentences = [
            f"In this window ({window.extent}), {count:,} features weigh enough to matter, the darker more."
            if window.extent
            else f"This effect is one number for the whole map, from all {count:,} features."
        ]
        if count > _MOST_DOTS:
            sentences.append(f"{_MOST_DOTS:,} of them are plotted.")
        for name, penalty in _PENALTIES.items():
            if (values := getattr(self._fit, name, None)) is not None and values[row] > 0:
                sentences.append(f"The slope has {penalty}, so it need not follow the dots.")
        return " ".join([*sentences, "Click a dot to find it on the map."])

    def about(self, feature: QgsFeature, row: int, slope: str) -> Answer:
        window = window_of(self._fit, row, 1 + self.slopes.index(slope))
        if window is None:
            return Answer.saying(f"This feature has no coefficients: {self._fit.status[row]}.")
        robust = self._robust_error(feature, slope)
        error, kind = (robust, "robust ") if math.isfinite(robust) else (window.error, "classic ")
        y_label = f"{self._response}, other predictors held fixed"
        plot, count = _scatter(window, row, slope + self._unit, y_label, error)
        return Answer(
            f"The slope of {slope} here is {with_interval(window.slope, error, kind)}. "
            f"The global slope is {number(window.global_slope, 3)}.",
            verdict_in_words(self._stored.verdicts.get(slope), self._where),
            (plot,),
            self._note(window, row, count),
            window.rows,
            window.weights,
        )
