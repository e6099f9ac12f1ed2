"""How each kind of result is classed and coloured, alike on the QGIS map and in the report.

The ramps are ColorBrewer's (Cynthia Brewer), chosen from those that are colour-blind safe.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .engine.models.typed_columns import TextColumn
from .engine.results import Column

# The kind of a text field, whose classes are told apart by their labels.
NAMES = "names"
# The kind of the field that the Temporal Controller follows.
TIME = "time"
MUTED = "#dcdcdc"
DROPPED = "#f3eecf"
_BLUES = ("#b9d9ee", "#92c5de", "#5fa5cf", "#3783bb", "#1a5a9e", "#08306b")
_REDS = ("#fdd0b5", "#f4a582", "#e4785c", "#cb4a42", "#a81529", "#67001f")
_GREENS = ("#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
_DIVERGING = ("#2166ac", "#4393c3", "#92c5de", "#f4a582", "#d6604d", "#b2182b")
# Okabe and Ito's colours, then Paul Tol's muted ones, for classes that have no order.
DISTINCT = (
    *("#d55e00", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442"),
    *("#332288", "#882255", "#999933", "#44aa99", "#000000"),
)
_BELOW_CENTRE = ("#053061", *_DIVERGING[:3], *_BLUES)
_FIXED = {
    "correlation": ((-0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75), ("#053061", *_DIVERGING, "#67001f")),
    "standardised": ((-2, -1, 0, 1, 2), _DIVERGING),
    "p": ((0.001, 0.01, 0.05, 0.1), (*_GREENS[:2:-1], MUTED)),
    "probability": ((0.2, 0.4, 0.6, 0.8), _GREENS[1:6]),
    "vif": ((2, 5, 10, 20), (*_BLUES[:3], *_REDS[3:5])),
    "condition": ((10, 20, 30, 100), (*_BLUES[:3], *_REDS[3:5])),
}
_LEVELS = {
    "sign": (
        (-1, _DIVERGING[0], "Significantly negative"),
        (1, _DIVERGING[-1], "Significantly positive"),
        (0, MUTED, "Not significant"),
    ),
    "gap": (
        (-1, _DIVERGING[0], "Below the average"),
        (1, _DIVERGING[-1], "Above the average"),
        (0, MUTED, "Not surely either"),
    ),
    "flag": ((1, _DIVERGING[-1], "Yes"), (0, _BLUES[0], "No")),
}
# By a field's prefix: the kind of classes, and the prefix of the field that says what is significant.
_KINDS = (
    (r"(?:b|t|z)(\d?)", "signed", r"sig\1"),
    (r"dt", "signed", "sig"),
    (r"([ls]?)r", "correlation", r"\1sig"),
    (r"[lsr]?sig\d?(_\w+)?", "sign", None),
    (r"dif", "gap", None),
    (r"prob\d|p[01][01]|vdp", "probability", None),
    (r"[lsr]?p\d?|p_(adj|mlr|err|sma|lag)", "p", None),
    (r"std_resid", "standardised", None),
    (r"residual|skew|true\d?|score|load(_\d+)?", "signed", None),
    (r"lead", NAMES, None),
    (r"gw_time", TIME, None),
    (r"odds_ratio", "ratio", None),
    (r"ratio", "ratio", "sig"),
    (r"vif", "vif", None),
    (r"cond_num", "condition", None),
    (r"collinear|reject|far|outside|firth", "flag", None),
    (r"n_selected|region", "count", None),
)


@dataclass(frozen=True)
class MapClass:
    """Values from `low` up to but not including `high`; or exactly `low`, if the two are equal."""

    low: float
    high: float
    colour: str
    label: str

    def holds(self, values: np.ndarray) -> np.ndarray:
        return values == self.low if self.low == self.high else (values >= self.low) & (values < self.high)


def kind_of(prefix: str) -> tuple[str, str | None]:
    """The kind of classes for a result field, and the prefix of its significance field if any."""
    for pattern, kind, companion in _KINDS:
        if found := re.fullmatch(pattern, prefix):
            return kind, companion and found.expand(companion)
    return "amount", None


def is_below_centre(kind: str, colour: str) -> bool:
    """Whether a class is negative, or for a ratio below 1. In grey it would look like its opposite."""
    return (
        kind in ("signed", "correlation", "standardised", "sign", "gap", "ratio") and colour in _BELOW_CENTRE
    )


def robust_companion(prefix: str) -> str | None:
    """The prefix of the robust test that takes the place of the classic one, where a result has it."""
    return "rsig" if prefix in ("b", "r", "dt") else None


def tests_of(
    prefix: str, variables: tuple[str, ...], values: Mapping[tuple[str, tuple[str, ...]], np.ndarray]
) -> list[str]:
    """The prefixes of a column's tests: the robust one, if it has any value, comes first."""
    robust, classic = robust_companion(prefix) or "", kind_of(prefix)[1] or ""
    has_robust = (robust, variables) in values and np.isfinite(values[robust, variables]).any()
    return [*([robust] if has_robust else []), *([classic] if (classic, variables) in values else [])]


def unsure_label(test: str, *, of_effects_model: bool = False) -> str:
    """What a legend calls the features where the test with this prefix is 0."""
    if of_effects_model:
        return "Sign not known"
    return f"Not significant ({'robust' if test == 'rsig' else 'classic'} test)"


def colours_in_use(classes: Sequence[MapClass], values: np.ndarray) -> int:
    """Not counting grey."""
    return len({each.colour for each in classes if each.colour != MUTED and each.holds(values).any()})


def _number(value: float) -> str:
    return (
        f"{value + 0.0:,.10g}".replace("-", "−")
        if 1e-4 <= abs(value) < 1e9
        else f"{value + 0.0:.6g}".replace("-", "−")
    )


def round_step(rough: float, factors: Sequence[float] = (1, 2, 2.5, 5, 10)) -> float:
    """The round number nearest to a step."""
    power = 10.0 ** math.floor(math.log10(rough))
    return power * min(factors, key=lambda factor: abs(math.log(factor * power / rough)))


def _ranges(
    breaks: Sequence[float], colours: Sequence[str], ends: tuple[float, float] | None = None
) -> list[MapClass]:
    edges = [-math.inf, *(float(f"{value:.12g}") for value in breaks), math.inf]
    texts = [_number(edge) for edge in edges[1:-1]]
    labels = [
        f"below {texts[0]}",
        *(f"{low} to {high}" for low, high in zip(texts, texts[1:])),
        f"{texts[-1]} and above",
    ]
    if ends:
        labels[0], labels[-1] = f"{_number(ends[0])} to {texts[0]}", f"{texts[-1]} to {_number(ends[1])}"
    return [MapClass(*fields) for fields in zip(edges, edges[1:], colours, labels)]


def _pick(ramp: Sequence[str], count: int) -> list[str]:
    return [ramp[index] for index in np.rint(np.linspace(0, len(ramp) - 1, count)).astype(int)]


def _sequential(values: np.ndarray, ramp: Sequence[str]) -> list[MapClass]:
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low <= 1e-9 * abs(high):
        low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high):
        return [MapClass(-math.inf, math.inf, ramp[len(ramp) // 2], _number(float(f"{high:.4g}")))]
    for parts in (5, 4, 3):
        step = round_step((high - low) / parts)
        breaks = step * np.arange(math.floor(low / step) + 1, math.ceil(high / step))
        if len(breaks) < len(ramp):
            break
    return _ranges(breaks.tolist(), _pick(ramp, len(breaks) + 1))


def _diverging(values: np.ndarray, breaks: Sequence[float]) -> list[MapClass]:
    """Equal steps on both sides, less the outer classes that the data does not reach."""
    first = min(2, int(np.searchsorted(breaks, values.min(), "right")))
    last = max(3, int(np.searchsorted(breaks, values.max(), "right")))
    return _ranges(breaks[first:last], _DIVERGING[first : last + 1])


def name_classes(levels: Sequence[str], positions: np.ndarray) -> list[MapClass]:
    """One for each level that occurs. A level keeps its colour from map to map while the colours last."""
    present = np.unique(positions[np.isfinite(positions)]).astype(int).tolist()
    ranks = present if len(levels) <= len(DISTINCT) else range(len(present))
    return [
        MapClass(position, position, DISTINCT[rank % len(DISTINCT)], levels[position])
        for position, rank in zip(present, ranks)
    ]


def classes_of(column: Column, dropped: bool = False) -> list[MapClass]:
    """With `dropped`, an exact 0 is left to a class of its own."""
    if isinstance(column, TextColumn):
        return name_classes(column.levels, column.values)
    values = column.values
    return classify(kind_of(column.prefix)[0], values[values != 0] if dropped else values)


def classify(kind: str, values: np.ndarray) -> list[MapClass]:
    """Classes that cover every finite value."""
    values = values[np.isfinite(values)]
    if kind in _LEVELS:
        return [MapClass(value, value, colour, label) for value, colour, label in _LEVELS[kind]]
    if kind in _FIXED:
        return _ranges(*_FIXED[kind], ends=(-1, 1) if kind == "correlation" else None)
    if not values.size:
        return []
    if kind == "count" and len(distinct := np.unique(values)) <= len(_GREENS):
        return [
            MapClass(value, value, colour, _number(value))
            for value, colour in zip(distinct.tolist(), _pick(_GREENS, len(distinct)))
        ]
    if kind == "ratio" and values.min() > 0:
        rough = math.exp(np.quantile(np.abs(np.log(values)), 0.98) / 3)
        factor = min((1.1, 1.25, 1.5, 2, 3, 5, 10, 100), key=lambda factor: abs(math.log(factor / rough)))
        return _diverging(values, [float(f"{factor**power:.3g}") for power in range(-2, 3)])
    if kind != "signed":
        return _sequential(values, _GREENS)
    if values.min() < 0 < values.max():
        step = round_step(
            (np.quantile(np.abs(values), 0.98) or np.abs(values).max()) / 3, (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
        )
        return _diverging(values, [step * multiple for multiple in range(-2, 3)])
    return _sequential(values, _REDS if values.max() > 0 else _BLUES[::-1])
