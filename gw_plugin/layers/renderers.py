"""Builds a layer's renderer from a theme."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPointPatternFillSymbolLayer,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..engine.base.status import OK
from ..themes import DISTINCT, DROPPED, MUTED, NAMES, MapClass, classify
from .periods import Period

_OUTLINE = "#5a5a5a"
_MARK = "#202020"
# Above this many features, outlines would hide the colours.
_MOST_OUTLINED = 5000
# Symbols are drawn in this order, so that a coloured feature is never hidden by a grey one.
_MISSING_PASS, _MUTED_PASS, _COLOURED_PASS = range(3)


@dataclass(frozen=True)
class Theme:
    """How to map one field. `significance` names the field that is 0 where a value may be chance.

    If that is a robust test, `published` names the field of the classic one. Such features are grey, unless
    there is an `unsure` label: then they keep their colour and get a mark with that label.
    With `dropped`, an exact 0 is a class of its own. `notes` are lines under the legend's title.
    """

    field: str
    title: str
    kind: str
    significance: str | None = None
    dropped: bool = False
    published: str | None = None
    unsure: str = ""
    notes: Sequence[str] = ()

    def muted_variants(self) -> dict[str, Theme]:
        """The same map in grey where it is not significant, by the short name under which each is stored."""
        variants, grey = {}, replace(self, unsure="")
        if self.unsure:
            variants[f"significant {self.field}"] = replace(grey, title=f"{self.title} (significant only)")
        if self.published:
            # Projects and scripts know the styles of older results by their old name.
            test = "classic test" if self.unsure else "published test"
            variants[f"{test} {self.field}"] = replace(
                grey, title=f"{self.title} ({test})", significance=self.published, published=None
            )
        return variants

    def classes(self, values: np.ndarray) -> list[MapClass]:
        return classify(self.kind, values[values != 0] if self.dropped else values)


def _marker_size(count: int) -> float:
    return float(np.clip(110 / math.sqrt(count), 0.8, 3.2))


def _symbol(layer: QgsVectorLayer, colour: str | None, muted: bool, count: int) -> QgsSymbol:
    """For a map of `count` features. With no colour, the hollow symbol for one without a result."""
    if layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
        symbol = QgsFillSymbol.createSimple(
            {
                "color": colour or "#9a9a9a",
                "style": "solid" if colour else "b_diagonal",
                "outline_width": "0.1",
                "outline_color": "#a8a8a8" if muted else _OUTLINE,
                "outline_style": "solid" if count <= _MOST_OUTLINED else "no",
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
        size = _marker_size(count) * (0.7 if muted else 1.0)
        outlined = count <= _MOST_OUTLINED or not colour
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
    symbol.symbolLayer(0).setRenderingPass(
        _MISSING_PASS if not colour else _MUTED_PASS if muted else _COLOURED_PASS
    )
    return symbol


def _white_dot(size: float, outlined: bool) -> QgsMarkerSymbol:
    return QgsMarkerSymbol.createSimple(
        {
            "color": "#ffffff",
            "size": f"{size:.2f}",
            "outline_width": "0.12",
            "outline_color": _MARK,
            "outline_style": "solid" if outlined else "no",
        }
    )


def _unsure_symbol(layer: QgsVectorLayer, count: int) -> QgsSymbol:
    """What is drawn over a feature's colour: dots on a polygon or a line, and a hole in a point."""
    if layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
        symbol, dots = QgsFillSymbol(), QgsPointPatternFillSymbolLayer()
        dots.setDistanceX(1.8)
        dots.setDistanceY(1.8)
        dots.setSubSymbol(_white_dot(0.65, True))
        symbol.changeSymbolLayer(0, dots.clone())
    elif layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        symbol = QgsLineSymbol.createSimple({"color": _MARK, "width": "0.3", "line_style": "dot"})
    else:
        symbol = _white_dot(0.42 * _marker_size(count), count <= _MOST_OUTLINED)
    # In the same pass as the colours, it is drawn straight after its own feature and not over others.
    symbol.symbolLayer(0).setRenderingPass(_COLOURED_PASS)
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


def _rules(headings: Sequence[str], entries: Sequence[tuple[str, str, QgsSymbol]]) -> QgsRuleBasedRenderer:
    """Each entry is a label, a condition and a symbol."""
    root = _rule("")
    # Rules that draw nothing give the legend its heading. Nested rules would arrive collapsed.
    for line in headings:
        root.appendChild(_rule(line, "FALSE"))
    for label, condition, symbol in entries:
        rule = _rule(label, condition)
        rule.setSymbol(symbol)
        root.appendChild(rule)
    return QgsRuleBasedRenderer(root)


def value_renderer(
    layer: QgsVectorLayer, theme: Theme, classes: list[MapClass], period: Period | None = None
) -> QgsRuleBasedRenderer:
    field = QgsExpression.quotedColumnRef(theme.field)
    count = (period and period.count) or max(1, layer.featureCount())
    coloured, others = "", []
    if theme.significance:
        sign = QgsExpression.quotedColumnRef(theme.significance)
        if theme.published:  # a place that the robust test could not judge must not pass for significant
            sign = f"coalesce({sign}, 0)"
        unsure = f"{field} IS NOT NULL AND {sign} = 0"
        if theme.unsure:
            others.append((theme.unsure, unsure, _unsure_symbol(layer, count)))
        else:
            coloured = f" AND {sign} IS NOT 0"
            others.append(("Not significant", unsure, _symbol(layer, MUTED, True, count)))
    elif theme.dropped:
        coloured = f" AND {field} <> 0"
        others.append(("Dropped (0)", f"{field} = 0", _symbol(layer, DROPPED, True, count)))
    entries = [
        (
            each.label,
            _condition(field, theme.kind, each) + coloured,
            _symbol(layer, each.colour, each.colour == MUTED, count),
        )
        for each in classes
    ] + others
    title, no_result = theme.title, f"{field} IS NULL"
    if period is not None:
        now = period.condition(layer)
        entries = [(label, f"{condition} AND {now}", symbol) for label, condition, symbol in entries]
        # A feature that was left out has no time. It is drawn in every period, under its place's others.
        no_result += f" AND coalesce({now}, TRUE)"
        title += f" ({period.label}, or the Temporal Controller's frame)"
    entries.append(("No result", no_result, _symbol(layer, None, True, count)))
    return _rules([title, *theme.notes], entries)


def status_renderer(layer: QgsVectorLayer, name: str, title: str, values: list[str]) -> QgsRuleBasedRenderer:
    field, count = QgsExpression.quotedColumnRef(name), max(1, layer.featureCount())
    entries = [
        (
            value,
            f"{field} = {QgsExpression.quotedString(value)}",
            _symbol(layer, MUTED if value == OK else DISTINCT[index % len(DISTINCT)], value == OK, count),
        )
        for index, value in enumerate(values)
    ]
    listed = ", ".join(map(QgsExpression.quotedString, values or [""]))
    other = ("Other", f"{field} IS NULL OR {field} NOT IN ({listed})", _symbol(layer, None, True, count))
    return _rules([title], [*entries, other])
