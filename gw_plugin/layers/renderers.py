"""Builds a layer's renderer from a theme."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..engine.base.status import OK
from ..themes import DISTINCT, DROPPED, MUTED, NAMES, MapClass, classify
from .periods import Period

_OUTLINE = "#5a5a5a"


@dataclass(frozen=True)
class Theme:
    """How to map one field. `significance` names the field that is 0 where it should be muted.

    If that is a robust test, `published` names the field of the published one.
    With `dropped`, an exact 0 is a class of its own.
    """

    field: str
    title: str
    kind: str
    significance: str | None = None
    dropped: bool = False
    published: str | None = None

    def by_published_test(self) -> Theme:
        return replace(
            self, title=f"{self.title} (published test)", significance=self.published, published=None
        )

    def classes(self, values: np.ndarray) -> list[MapClass]:
        return classify(self.kind, values[values != 0] if self.dropped else values)


def _symbol(layer: QgsVectorLayer, colour: str | None, muted: bool, count: int) -> QgsSymbol:
    """For a map of `count` features. With no colour, the hollow symbol for one without a result."""
    if layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
        symbol = QgsFillSymbol.createSimple(
            {
                "color": colour or "#9a9a9a",
                "style": "solid" if colour else "b_diagonal",
                "outline_width": "0.1",
                "outline_color": "#a8a8a8" if muted else _OUTLINE,
                "outline_style": "solid" if count <= 5000 else "no",
            }
        )
    elif layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        symbol = QgsLineSymbol.createSimple(
            {
                "color": colour or "#9a9a9a",
                "width": "0.4" if muted else "0.9",
                "line_style": "solid" if colour else "dot",
            }
        )
    else:
        size = float(np.clip(110 / math.sqrt(count), 0.8, 3.2)) * (0.7 if muted else 1.0)
        outlined = count <= 5000 or not colour
        symbol = QgsMarkerSymbol.createSimple(
            {
                "name": "circle" if colour else "cross2",
                "color": colour or "#9a9a9a",
                "size": f"{size:.2f}",
                "outline_width": "0.1",
                "outline_color": "#a8a8a8" if muted and colour else _OUTLINE,
                "outline_style": "solid" if outlined else "no",
            }
        )
    symbol.symbolLayer(0).setRenderingPass(0 if not colour else 1 if muted else 2)
    return symbol


def _condition(field: str, kind: str, each: MapClass) -> str:
    if kind == NAMES:
        return f"{field} = {QgsExpression.quotedString(each.label)}"
    if each.low == each.high:
        return f"{field} = {each.low!r}"
    limits = [
        f"{field} {sign} {edge!r}"
        for sign, edge in ((">=", each.low), ("<", each.high))
        if math.isfinite(edge)
    ]
    return " AND ".join(limits) or f"{field} IS NOT NULL"


def _rule(label: str, condition: str = "") -> QgsRuleBasedRenderer.Rule:
    # A rule constructed in Python corrupts the heap if its wrapper outlives the renderer. A clone cannot.
    return QgsRuleBasedRenderer.Rule(None, filterExp=condition, label=label).clone()


def _rules(
    layer: QgsVectorLayer, title: str, entries: list[tuple[str, str | None, str, bool]], count: int = 0
) -> QgsRuleBasedRenderer:
    """`count` is the number of features shown, if that is not all."""
    root, count = _rule(""), count or max(1, layer.featureCount())
    # A rule that draws nothing gives the legend its heading. Nested rules would arrive collapsed.
    root.appendChild(_rule(title, "FALSE"))
    for condition, colour, label, muted in entries:
        rule = _rule(label, condition)
        rule.setSymbol(_symbol(layer, colour, muted, count))
        root.appendChild(rule)
    return QgsRuleBasedRenderer(root)


def value_renderer(
    layer: QgsVectorLayer, theme: Theme, classes: list[MapClass], period: Period | None = None
) -> QgsRuleBasedRenderer:
    field = QgsExpression.quotedColumnRef(theme.field)
    shown = ""
    muted: list[tuple[str, str | None, str, bool]] = []
    if theme.significance:
        sign = QgsExpression.quotedColumnRef(theme.significance)
        if theme.published:  # a place that the robust test could not judge must not pass for significant
            sign = f"coalesce({sign}, 0)"
        shown = f" AND {sign} IS NOT 0"
        muted.append((f"{field} IS NOT NULL AND {sign} = 0", MUTED, "Not significant", True))
    elif theme.dropped:
        shown = f" AND {field} <> 0"
        muted.append((f"{field} = 0", DROPPED, "Dropped (0)", True))
    entries: list[tuple[str, str | None, str, bool]] = [
        (_condition(field, theme.kind, each) + shown, each.colour, each.label, each.colour == MUTED)
        for each in classes
    ]
    entries, no_result = [*entries, *muted], f"{field} IS NULL"
    if period is None:
        return _rules(layer, theme.title, [*entries, (no_result, None, "No result", True)])
    now = period.condition(layer)
    entries = [(f"{rule} AND {now}", colour, label, faint) for rule, colour, label, faint in entries]
    # A feature that was left out has no time. It is drawn in every period, under its place's other features.
    entries.append((f"{no_result} AND coalesce({now}, TRUE)", None, "No result", True))
    title = f"{theme.title} ({period.label}, or the Temporal Controller's frame)"
    return _rules(layer, title, entries, period.count)


def status_renderer(layer: QgsVectorLayer, name: str, title: str, values: list[str]) -> QgsRuleBasedRenderer:
    field = QgsExpression.quotedColumnRef(name)
    entries: list[tuple[str, str | None, str, bool]] = [
        (
            f"{field} = {QgsExpression.quotedString(value)}",
            MUTED if value == OK else DISTINCT[index % len(DISTINCT)],
            value,
            value == OK,
        )
        for index, value in enumerate(values)
    ]
    listed = ", ".join(map(QgsExpression.quotedString, values or [""]))
    return _rules(
        layer, title, [*entries, (f"{field} IS NULL OR {field} NOT IN ({listed})", None, "Other", True)]
    )
