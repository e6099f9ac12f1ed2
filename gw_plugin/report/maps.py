"""Small maps: outlines where the layer has a modest number of polygons, dots otherwise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..engine.results import Column
from ..themes import DROPPED, MUTED, classify, kind_of, robust_companion, tests_of
from .charts import dots
from .page import Markup, Page, figure

_WIDTH, _TALLEST, _MARGIN = 300, 300, 6
_MOST_DOTS = 3000
_CELL = 4.0
_MOST_MAPS = 18
_MOST_OUTLINE_BYTES = 110_000
_NO_RESULT = "#7b8794"


class Atlas:
    """Draws any number of maps of the same rows. `outlines` holds each row's rings."""

    def __init__(
        self, coords: np.ndarray, geographic: bool, outlines: Sequence[Sequence[np.ndarray]] | None
    ) -> None:
        self._geographic = geographic
        radians = np.radians(coords[:, 0])
        self._meridian = math.degrees(math.atan2(np.sin(radians).mean(), np.cos(radians).mean()))
        self._squeeze = max(0.05, math.cos(math.radians(coords[:, 1].mean())))
        everything = self._flatten(np.vstack([coords, *(ring for rings in outlines or () for ring in rings)]))
        self._corner, size = everything.min(axis=0), np.ptp(everything, axis=0)
        self._scale = (_WIDTH - 2 * _MARGIN) / (size.max() or 1.0)
        self._height = min(_TALLEST, size[1] * self._scale + 2 * _MARGIN)
        self._shapes = None if outlines is None else ["".join(map(self._ring, rings)) for rings in outlines]
        if self._shapes and sum(map(len, self._shapes)) > _MOST_OUTLINE_BYTES:
            self._shapes = None
        places = self._pixels(coords)
        self._rows = np.arange(len(coords))
        if len(coords) > _MOST_DOTS:
            self._rows = np.unique((places // _CELL) @ (1, 1000), return_index=True)[1]
            places = (places // _CELL + 0.5) * _CELL
        self._places = places[self._rows]
        self._dot = (
            1.45 * _CELL if len(coords) > _MOST_DOTS else float(np.clip(190 / math.sqrt(len(coords)), 4, 9))
        )

    def _flatten(self, coords: np.ndarray) -> np.ndarray:
        if not self._geographic:
            return coords
        return np.column_stack([((coords[:, 0] - self._meridian + 180) % 360) * self._squeeze, coords[:, 1]])

    def _pixels(self, coords: np.ndarray) -> np.ndarray:
        shifted = (self._flatten(coords) - self._corner) * self._scale + _MARGIN
        return np.column_stack([shifted[:, 0], self._height - shifted[:, 1]])

    def _ring(self, ring: np.ndarray) -> str:
        corners = np.rint(self._pixels(ring) * 2) / 2
        steps = np.diff(corners, axis=0)
        moves = " ".join(f"{x:g} {y:g}" for x, y in steps[steps.any(axis=1)].tolist())
        return f"M{corners[0, 0]:g} {corners[0, 1]:g}l{moves}z" if moves else ""

    def _paint(self, chosen: np.ndarray, colour: str) -> str:
        if self._shapes is None:
            x, y = self._places[chosen[self._rows]].T
            return dots(x, y, colour, self._dot)
        path = "".join(self._shapes[row] for row in np.flatnonzero(chosen))
        return (
            f'<path d="{path}" fill="{colour}" fill-rule="evenodd" stroke="#fff" stroke-width=".3"/>'
            if path
            else ""
        )

    def map(self, column: Column, significant: np.ndarray | None, dropped: bool) -> Markup:
        values = column.values
        left = np.isfinite(values)
        background = [(~left, _NO_RESULT, "no result")]
        if dropped:
            background.append((values == 0, DROPPED, "dropped"))
        if significant is not None:
            background.append((left & (significant == 0), MUTED, "not significant"))
        for chosen, _, _ in background:
            left = left & ~chosen
        classes = classify(kind_of(column.prefix)[0], values[values != 0] if dropped else values)
        layers = [*background, *((left & each.holds(values), each.colour, each.label) for each in classes)]
        drawing = "".join(self._paint(chosen, colour) for chosen, colour, _ in layers)
        legend = [
            (colour, label)
            for chosen, colour, label in (*layers[len(background) :], *background)
            if chosen.any()
        ]
        return figure(column.label, _WIDTH, round(self._height), drawing, legend)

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

        page.figures(
            self.map(column, significant(column), dropped and column.prefix == "b")
            for column in wanted[:_MOST_MAPS]
        )
        if len(wanted) > _MOST_MAPS:
            page.note(
                f"The first {_MOST_MAPS} of {len(wanted)} maps are shown. The result layer has them all."
            )
