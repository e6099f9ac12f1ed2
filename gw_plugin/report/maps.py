"""Small maps: simplified polygons where the layer has them, and otherwise dots or a fine grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..engine.results import Column
from ..themes import (
    DROPPED,
    MUTED,
    MapClass,
    classes_of,
    classify,
    is_below_centre,
    kind_of,
    robust_companion,
    tests_of,
)
from .map_shapes import MOST_DOTS, Areas, Dots, Symbol
from .page import Markup, Page, figure

_WIDTH, _MARGIN = 600, 12
_MOST_MAPS = 18


def _symbol(kind: str, colour: str) -> Symbol:
    if colour == MUTED:
        return Symbol(colour, "muted")
    return Symbol(colour, "below" if is_below_centre(kind, colour) else "plain")


class Atlas:
    """Draws any number of maps of the same rows. `outlines` holds each row's rings."""

    def __init__(
        self, coords: np.ndarray, geographic: bool, outlines: Sequence[Sequence[np.ndarray]] | None
    ) -> None:
        self._geographic = geographic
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
        significant: np.ndarray | None = None,
        dropped: bool = False,
    ) -> Markup:
        values, kind = column.values, kind_of(column.prefix)[0]
        left = np.isfinite(values)
        background = [(~left, Symbol("#ffffff", "missing"), "no result")]
        if dropped:
            background.append((values == 0, Symbol(DROPPED, "muted"), "dropped"))
        if significant is not None:
            background.append((left & (significant == 0), _symbol(kind, MUTED), "not significant"))
        for chosen, _, _ in background:
            left = left & ~chosen
        coloured = [(left & each.holds(values), _symbol(kind, each.colour), each.label) for each in classes]
        drawing = "".join(
            self._shapes.draw(page, chosen, symbol)
            for chosen, symbol, _ in background + coloured
            if chosen.any()
        )
        legend = [
            (self._shapes.key(page, symbol), label)
            for chosen, symbol, label in coloured + background
            if chosen.any()
        ]
        return figure(column.label, _WIDTH, round(self._height), drawing, legend)

    def add_beside(self, page: Page, columns: Sequence[Column]) -> None:
        """Maps of one kind with the same classes, so that their colours can be compared."""
        classes = classify(kind_of(columns[0].prefix)[0], np.concatenate([each.values for each in columns]))
        page.figures(self._map(page, column, classes) for column in columns)

    def add_maps(
        self, page: Page, columns: Sequence[Column], prefixes: Sequence[str], *, dropped: bool = False
    ) -> None:
        """One map for each column with one of these prefixes, muted by its robust or else published test."""
        values = {(column.prefix, column.variables): column.values for column in columns}
        wanted = [column for prefix in prefixes for column in columns if column.prefix == prefix]

        def significant(column: Column) -> np.ndarray | None:
            tests = tests_of(column.prefix, column.variables, values)
            if not tests:
                return None
            found = values[tests[0], column.variables]
            return np.nan_to_num(found) if tests[0] == robust_companion(column.prefix) else found

        def drawn(column: Column) -> Markup:
            has_zeros = dropped and column.prefix == "b"
            return self._map(page, column, classes_of(column, has_zeros), significant(column), has_zeros)

        page.figures(map(drawn, wanted[:_MOST_MAPS]))
        if len(wanted) > _MOST_MAPS:
            page.note(
                f"The first {_MOST_MAPS} of {len(wanted)} maps are shown. The result layer has them all."
            )
