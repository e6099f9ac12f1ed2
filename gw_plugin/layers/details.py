"""What a single feature shows: its local equation as a map tip, and its fields grouped in a form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from qgis.core import (
    QgsAttributeEditorContainer,
    QgsAttributeEditorField,
    QgsEditFormConfig,
    QgsExpression,
    QgsVectorLayer,
)

from ..engine.base.status import OK
from ..engine.data.design import INTERCEPT
from ..engine.models.typed_columns import TextColumn
from ..engine.results import Column
from ..themes import kind_of
from .compat import make_container

_MOST_TIP_ROWS = 20
_NORMAL_95 = 1.96
# Each table needs it, since a map tip's tables do not inherit their font.
_FONT = "color:black;font-family:sans-serif;font-size:11px"


def _text(words: str) -> str:
    """Safe as HTML, and never the start of one of QGIS's [% expressions %]."""
    return escape(words).replace("%", "&#37;")


def _reference(field: str) -> str:
    if "%" not in field and "\\" not in field:
        return str(QgsExpression.quotedColumnRef(field))
    # In a name such as "share [%]", the last two characters would end the expression.
    pieces = " || '%' || ".join(map(QgsExpression.quotedString, field.split("%")))
    return f"attribute($currentfeature, {pieces})"


def _as_html(reference: str) -> str:
    return f"replace({reference}, array('&', '<'), array('&amp;', '&lt;'))"


def _places(column: Column) -> int:
    """The decimals that give a typical value three digits."""
    sizes = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    if column.integer or not sizes.size:
        return 0
    return int(np.clip(2 - math.floor(math.log10(np.median(sizes))), 0, 15))


def _number(expression: str, places: int) -> str:
    return f"[% coalesce(format_number({expression}, {places}), '–') %]"


def _row(*cells: str, tag: str = "td") -> str:
    first, *others = cells
    return (
        f'<tr><{tag} align="left">{first}</{tag}>'
        + "".join(f'<{tag} align="right" style="padding-left:6px">{cell}</{tag}>' for cell in others)
        + "</tr>"
    )


def _table(rows: Sequence[str], header: str = "") -> str:
    body, left_off = header + "".join(rows[:_MOST_TIP_ROWS]), len(rows) - _MOST_TIP_ROWS
    more = f"<div>and {left_off} more, in the attribute form</div>" if left_off > 0 else ""
    return f'<table style="white-space:nowrap;{_FONT}">{body}</table>{more}'


class _Tip:
    def __init__(self, columns: Sequence[Column], names: Sequence[str]) -> None:
        self._columns = columns
        self._plain_errors = "effects model" if any(each.prefix == "dif" for each in columns) else "classic"
        self._fields = {
            (column.prefix, column.variables): _reference(name) for column, name in zip(columns, names)
        }

    def value(self, column: Column) -> str:
        field = self._fields[column.prefix, column.variables]
        if isinstance(column, TextColumn):
            return f"[% coalesce({_as_html(field)}, '–') %]"
        if kind_of(column.prefix)[0] == "p":
            return f"[% if({field} < 0.0001, 'below ', '') %]" + _number(
                f"if({field} < 0.0001, 0.0001, {field})", 4
            )
        return _number(field, _places(column))

    def _interval(self, column: Column) -> tuple[str, ...]:
        """The limits, and which standard error they come from. Nothing if there is none."""
        coefficient, number = self._fields[column.prefix, column.variables], column.prefix[1:]
        errors = {
            source: self._fields[prefix + number, column.variables]
            for prefix, source in (("rse", "robust"), ("se", self._plain_errors))
            if (prefix + number, column.variables) in self._fields
        }
        if not errors:
            return ()
        reach = f"{_NORMAL_95} * coalesce({', '.join(errors.values())})"
        low, high = (_number(f"{coefficient} {sign} {reach}", _places(column)) for sign in "-+")
        cases = " ".join(f"WHEN {error} IS NOT NULL THEN '{source}'" for source, error in errors.items())
        return f"{low} to {high}", f"[% CASE {cases} ELSE '' END %]"

    def _unless_null(self, column: Column, html: str) -> str:
        """A comment hides it, since a QGIS built without WebKit ignores most CSS."""
        lacking = f"{self._fields[column.prefix, column.variables]} IS NULL"
        return f"[% if({lacking}, '<!--', '') %]{html}[% if({lacking}, '-->', '') %]"

    def equation(self, prefix: str, left_side: str) -> str:
        terms = [column for column in self._columns if column.prefix == prefix]
        if not terms:
            return ""
        parts: list[str] = []
        for column in terms[:_MOST_TIP_ROWS]:
            field, places = self._fields[prefix, column.variables], _places(column)
            factor = "" if column.variables == (INTERCEPT,) else f"&nbsp;×&nbsp;{_text(column.variables[0])}"
            sign = f"[% if({field} < 0, '−', '{'+' if parts else ''}') %]{'&nbsp;' if parts else ''}"
            parts.append(sign + _number(f"abs({field})", places) + factor)
        rest = " + …" if len(terms) > _MOST_TIP_ROWS else ""
        line = f"<p><b>{_text(left_side)}</b> = {' '.join(parts)}{rest}</p>"
        intervals = [self._interval(column) for column in terms]
        if not any(intervals):
            return self._unless_null(terms[0], line)
        rows = [_row(_text(column.variables[0]), *interval) for column, interval in zip(terms, intervals)]
        header = _row("Term", "95&#37; interval", "Errors", tag="th")
        return self._unless_null(terms[0], line + _table(rows, header))


def map_tip(
    title: str,
    columns: Sequence[Column],
    names: Sequence[str],
    status: str | None,
    left_sides: Mapping[str, str],
    listed: Sequence[str],
) -> str:
    """An equation for each coefficient prefix in `left_sides`, then the fields with the `listed` prefixes."""
    tip = _Tip(columns, names)
    rows = [
        _row(_text(column.label or column.name), tip.value(column))
        for prefix in dict.fromkeys(listed)
        for column in columns
        if column.prefix == prefix and prefix not in left_sides
    ]
    parts = [f"<b>{_text(title)}</b>"]
    if status is not None:
        # A status can quote a user's field or level.
        reason = _as_html(_reference(status))
        parts.append(f"[% if({_reference(status)} = '{OK}', '', '<p>Status: ' || {reason} || '</p>') %]")
    parts += [tip.equation(prefix, left_side) for prefix, left_side in left_sides.items()]
    # A QGIS built without WebKit leaves a tip transparent unless it is in a table's cell.
    content = "".join([*parts, _table(rows) if rows else ""])
    return f'<table bgcolor="white" style="{_FONT}"><tr><td>{content}</td></tr></table>'


def form_groups(columns: Sequence[Column], names: Sequence[str], status: str | None) -> dict[str, list[str]]:
    """The fields under each heading: one for each term or pair, then one for the fit as a whole."""
    groups: dict[str, list[str]] = {}
    whole = []
    for column, name in zip(columns, names):
        if not column.variables:
            whole.append(name)
            continue
        heading = " and ".join(column.variables)
        if column.prefix in ("share", "lead", "score") or column.prefix.startswith("load_"):
            heading = f"Component {column.name.split('_')[1]}"
        elif equation := re.fullmatch(r"[a-z]+(\d)", column.prefix):
            heading += f" (equation {equation[1]})"
        groups.setdefault(heading, []).append(name)
    groups.setdefault("At this feature", []).extend([*whole, *([status] if status else [])])
    return groups


@dataclass(frozen=True)
class Details:
    tip: str
    groups: dict[str, list[str]]
    input_aliases: dict[str, str]

    def apply(self, layer: QgsVectorLayer) -> None:
        """The form gets one tab for the results and one for the input's own fields."""
        layer.setMapTipTemplate(self.tip)
        for name, alias in self.input_aliases.items():
            layer.setFieldAlias(layer.fields().indexFromName(name), alias)
        form, fields = layer.editFormConfig(), layer.fields()
        grouped = {name for names in self.groups.values() for name in names}

        def fill(container: QgsAttributeEditorContainer, names: Sequence[str]) -> QgsAttributeEditorContainer:
            for name in names:
                container.addChildElement(
                    QgsAttributeEditorField(name, fields.indexFromName(name), container)
                )
            return container

        form.setLayout(QgsEditFormConfig.EditorLayout.TabLayout)
        form.clearTabs()
        root = form.invisibleRootContainer()
        results = make_container("Results", root, is_tab=True)
        for heading, names in self.groups.items():
            # Qt reads a single & in a title as a keyboard shortcut.
            results.addChildElement(fill(make_container(heading.replace("&", "&&"), results), names))
        root.addChildElement(results)
        if own := [name for name in fields.names() if name not in grouped]:
            root.addChildElement(fill(make_container("Input", root, is_tab=True), own))
        layer.setEditFormConfig(form)
