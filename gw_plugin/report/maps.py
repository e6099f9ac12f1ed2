"""Small maps: simplified polygons where the layer has them, and otherwise dots or a fine grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engine.data.design import INTERCEPT
from ..engine.results import Column
from ..themes import (
    DROPPED,
    MUTED,
    MapClass,
    classes_of,
    classify,
    is_below_centre,
    kind_of,
    tests_of,
    unsure_label,
)
from .map_shapes import MOST_DOTS, Areas, Dots, Symbol
from .page import Markup, Page, Picture, figure

# Of a map, in pixels.
_WIDTH = 600
_MARGIN = 12
_MOST_MAPS = 18
_KEY_COLOUR = "#c4c4c4"


def _symbol(kind: str, colour: str) -> Symbol:
    if colour == MUTED:
        return Symbol(colour, "muted")
    return Symbol(colour, "below" if is_below_centre(kind, colour) else "plain")


class Atlas:
    """Draws any number of maps of the same rows. `outlines` holds each row's rings.

    If it is said which rows are the `latest` at their places, only those are drawn.
    """

    def __init__(
        self,
        coords: np.ndarray,
        geographic: bool,
        outlines: Sequence[Sequence[np.ndarray]] | None,
        latest: np.ndarray | None = None,
    ) -> None:
        self._geographic = geographic
        self._shown = np.ones(len(coords), bool) if latest is None else latest
        radians = np.radians(coords[:, 0])
        self._meridian = math.degrees(math.atan2(np.sin(radians).mean(), np.cos(radians).mean()))
        self._squeeze = max(0.05, math.cos(math.radians(coords[:, 1].mean())))
        rings = [ring for own in outlines or () for ring in own]
        everything = np.vstack([coords, *rings])
        flat = self._flatten(everything)
        self._corner, size = flat.min(axis=0), np.ptp(flat, axis=0)
        self._scale = (_WIDTH - 2 * _MARGIN) / (size.max() or 1.0)
        self._height = size[1] * self._scale + 2 * _MARGIN
        places, corners = np.split(self._on_map(flat), [len(coords)])
        self._shapes: Areas | Dots
        if outlines and rings:
            self._shapes = Areas.of_polygons(places, corners, [list(map(len, own)) for own in outlines])
        else:
            self._shapes = Dots(places) if len(coords) <= MOST_DOTS else Areas.of_points(places)

    def _flatten(self, coords: np.ndarray) -> np.ndarray:
        if not self._geographic:
            return coords
        return np.column_stack([((coords[:, 0] - self._meridian + 180) % 360) * self._squeeze, coords[:, 1]])

    def _on_map(self, flat: np.ndarray) -> np.ndarray:
        shifted = (flat - self._corner) * self._scale + _MARGIN
        return np.column_stack([shifted[:, 0], self._height - shifted[:, 1]])

    def _map(
        self,
        page: Page,
        column: Column,
        classes: Sequence[MapClass],
        unsure: tuple[np.ndarray, str] | None = None,
        dropped: bool = False,
    ) -> Markup:
        """`unsure` holds the rows to mark, and their label."""
        values, kind = column.values, kind_of(column.prefix)[0]
        left = np.isfinite(values) & self._shown
        background = [(~left & self._shown, Symbol("#ffffff", "missing"), "no result")]
        if dropped:
            background.append((left & (values == 0), Symbol(DROPPED, "muted"), "dropped"))
            left = left & (values != 0)
        coloured = [(left & each.holds(values), _symbol(kind, each.colour), each.label) for each in classes]
        marked, words = unsure or (np.zeros_like(left), "")
        layers = [
            *((chosen, symbol) for chosen, symbol, _ in background),
            *((chosen & marked, replace(symbol, unsure=True)) for chosen, symbol, _ in coloured),
            *((chosen & ~marked, symbol) for chosen, symbol, _ in coloured),
        ]
        drawing = "".join(
            self._shapes.draw(page, chosen, symbol) for chosen, symbol in layers if chosen.any()
        )
        keys = [*coloured, (left & marked, Symbol(_KEY_COLOUR, unsure=True), words), *background]
        legend = [(self._shapes.key(page, symbol), label) for chosen, symbol, label in keys if chosen.any()]
        caption = column.label + " (each place at its latest time)" * (not self._shown.all())
        return figure(caption, _WIDTH, round(self._height), drawing, legend)

    def _tested_map(self, page: Page, column: Column, columns: Sequence[Column], dropped: bool) -> Markup:
        """Marked where its robust test, or else its classic one, does not pass."""
        values = {(each.prefix, each.variables): each.values for each in columns}
        tests, unsure = tests_of(column.prefix, column.variables, values), None
        if tests:
            label = unsure_label(tests[0], of_effects_model=("dif", column.variables) in values)
            unsure = np.nan_to_num(values[tests[0], column.variables]) == 0, label.lower()
        has_zeros = dropped and column.prefix == "b"
        return self._map(page, column, classes_of(column, has_zeros), unsure, has_zeros)

    def picture(self, columns: Sequence[Column], prefix: str, caption: str = "") -> Picture:
        """Of the first column with this prefix, other than an intercept's."""
        column = min(
            (each for each in columns if each.prefix == prefix),
            key=lambda each: each.variables == (INTERCEPT,),
        )
        shown = replace(column, label=caption or column.label)
        return lambda page: self._tested_map(page, shown, columns, False)

    def add_beside(self, page: Page, columns: Sequence[Column]) -> None:
        """Maps of one kind with the same classes, so that their colours can be compared."""
        classes = classify(kind_of(columns[0].prefix)[0], np.concatenate([each.values for each in columns]))
        page.figures(self._map(page, column, classes) for column in columns)

    def add_maps(
        self, page: Page, columns: Sequence[Column], prefixes: Sequence[str], *, dropped: bool = False
    ) -> None:
        """One map for each column with one of these prefixes."""
        wanted = [column for prefix in prefixes for column in columns if column.prefix == prefix]
        page.figures(self._tested_map(page, column, columns, dropped) for column in wanted[:_MOST_MAPS])
        if len(wanted) > _MOST_MAPS:
            page.note(
                f"The first {_MOST_MAPS} of {len(wanted)} maps are shown. The result layer has them all."
            )
