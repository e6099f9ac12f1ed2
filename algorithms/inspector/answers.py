"""What the answers for every model share: their words and their lines."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from qgis.core import QgsFeature

from ...gw_plugin.engine.effects.findings import CONSTANT, CURVED, NONE, VARIES
from ...gw_plugin.engine.families.log_link import LogLinked
from ...gw_plugin.engine.families.table import family_named
from ...gw_plugin.report.page import number
from ..framework.reuse import ResultModel
from .plot import WHOLE_MAP, Answer, Line

NORMAL_95 = 1.96
_VERDICTS = {
    VARIES: "Verdict: varies. The effect differs {where}.",
    CURVED: "Verdict: curved. The effect depends on the predictors' values, not on the place.",
    CONSTANT: "Verdict: constant. One effect will do for the whole map; local differences may be noise.",
    NONE: "Verdict: none. The data show no clear effect; any local slope may be noise.",
}


class Answers(Protocol):
    """For one layer. `slopes` names its terms after the intercept, and `warnings` concern them all."""

    slopes: tuple[str, ...]
    warnings: list[str]

    def about(self, feature: QgsFeature, row: int, slope: str) -> Answer: ...


def verdict_in_words(verdict: str | None, where: str) -> str:
    """`where` says how the effect differs, if it does."""
    if verdict is None:
        return "There is no verdict, since the robust tests were not made."
    return _VERDICTS[verdict].format(where=where)


def response_label(model: ResultModel) -> str:
    """On the scale of the link."""
    family = family_named(model.stored.choices.family or model.run.settings.family)
    name = model.arguments["response_name"]
    if family.linear:
        return str(name)
    return f"log of {name}" if isinstance(family, LogLinked) else f"log-odds of {name}"


def with_interval(slope: float, error: float, kind: str = "", critical: float = NORMAL_95) -> str:
    if not math.isfinite(error):
        return number(slope, 3)
    low, high = (number(slope + sign * critical * error, 3) for sign in (-1, 1))
    return f"{number(slope, 3)} ({kind}95% interval {low} to {high})"


def line_through(
    label: str, colour: str, x: np.ndarray, y: np.ndarray, errors: np.ndarray | None = None
) -> Line:
    band = None
    if errors is not None and np.isfinite(errors).all():
        band = np.column_stack(
            [np.r_[x, x[::-1]], np.r_[y - NORMAL_95 * errors, (y + NORMAL_95 * errors)[::-1]]]
        )
    return Line(label, colour, np.column_stack([x, y]), band, dashed=colour == WHOLE_MAP)


def limits_of(*points: np.ndarray) -> np.ndarray:
    every = np.vstack(points)
    low, high = every.min(axis=0), every.max(axis=0)
    margin = np.where(high > low, 0.05 * (high - low), np.maximum(np.abs(high), 1) / 2)
    return np.array([low - margin, high + margin])


def outline(line: Line) -> np.ndarray:
    return line.points if line.band is None else line.band
