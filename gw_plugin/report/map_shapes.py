"""What stands for the rows on a small map, in SVG whose size does not grow with the data.

Coordinates are in map units, half a pixel each. Every symbol can be told from the others without colour.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .page import Markup, Page, square

Mark = Literal["plain", "below", "muted", "missing"]

MOST_DOTS = 3000
_CELL = 8
_MOST_OUTLINE_BYTES = 110_000
# Roughly what an outline adds to the page.
_BYTES_PER_CORNER = 4
_BYTES_PER_RING = 10
# The grids to which outlines are rounded, until they are few enough.
_STEPS = (1, 2, 3, 4, 6, 8)
_INK = "#56616d"


@dataclass(frozen=True)
class Symbol:
    """`below` is hatched or points down, `muted` is stippled or small, and `missing` is crossed.

    One that is `unsure` is also dotted, or has a hole.
    """

    colour: str
    mark: Mark = "plain"
    unsure: bool = False

    def fill(self, page: Page) -> str:
        if self.mark == "plain" and not self.unsure:
            return self.colour
        is_pale = sum(bytes.fromhex(self.colour[1:])) > 450
        texture = {
            "plain": "",
            "below": f'<path d="M-1 1l2-2M0 12l12-12M11 13l2-2" stroke="{"#3c4752" if is_pale else "#fff"}" '
            f'stroke-width="{1.3 if is_pale else 1.9}"/>',
            "muted": '<circle cx="6" cy="6" r="1.5" fill="#808080"/>',
            "missing": f'<path d="M0 6h12M6 0v12" stroke="{_INK}"/>',
        }[self.mark]
        if self.unsure:
            texture += f'<circle cx="3" cy="3" r="2" fill="{"#1f2933" if is_pale else "#fff"}"/>'
        name = self.mark + "unsure" * self.unsure + self.colour[1:]
        page.define(
            name,
            f'<pattern id="{name}" width="12" height="12" patternUnits="userSpaceOnUse">'
            f'<path d="M-1-1h14v14H-1z" fill="{self.colour}"/>{texture}</pattern>',
        )
        return f"url(#{name})"


class Dots:
    """One marker for each row."""

    def __init__(self, places: np.ndarray) -> None:
        self._places = np.rint(places).astype(int)
        self._size = round(float(np.clip(380 / math.sqrt(len(places)), 8, 18)))

    def draw(self, page: Page, chosen: np.ndarray, symbol: Symbol) -> str:
        return _markers(self._places[chosen], symbol, self._size)

    def key(self, page: Page, symbol: Symbol) -> Markup:
        return Markup(_markers(np.array([[14, 14]]), symbol, 18))


def _markers(places: np.ndarray, symbol: Symbol, size: int) -> str:
    half, paint = size // 2, f'stroke="{symbol.colour}" stroke-linecap="round" stroke-width='
    shape, style = {
        "plain": ("h0", f'{paint}"{size}"'),
        "muted": ("h0", f'stroke="#b4b4b4" stroke-linecap="round" stroke-width="{0.45 * size:g}"'),
        "below": (f"m{-half - 1} {1 - half}h{2 * half + 2}l{-half - 1} {size}z", f'fill="{symbol.colour}"'),
        "missing": (
            f"m-{half} 0h{2 * half}m-{half}-{half}v{2 * half}",
            f'stroke="{_INK}" stroke-width="1.5"',
        ),
    }[symbol.mark]
    path = "".join(f"M{x} {y}{shape}" for x, y in places.tolist())
    if not symbol.unsure:
        return f'<path d="{path}" {style}/>'
    holes = "".join(f"M{x} {y - (symbol.mark == 'below') * half // 4}h0" for x, y in places.tolist())
    return (
        f'<path d="{path}" {style}/>'
        f'<path d="{holes}" stroke="#fff" stroke-linecap="round" stroke-width="{0.4 * size:g}"/>'
    )


class Areas:
    """Outlines by row. The other rows are too small for that, and one of them stands for each grid cell."""

    def __init__(self, places: np.ndarray, outlines: dict[int, str], cell: int) -> None:
        self._outlines, self._cell = outlines, cell
        small = np.setdiff1d(np.arange(len(places)), list(outlines))
        cells = (places[small] // cell).astype(int)
        # The row nearest a cell's centre stands for it, whatever the order of the rows.
        off_centre = np.hypot(*(places[small] - (cells + 0.5) * cell).T)
        order = np.lexsort((off_centre, cells[:, 0], cells[:, 1]))
        is_first = np.diff(cells[order], axis=0, prepend=[[-9, -9]]).any(axis=1)
        self._rows, self._cells = small[order][is_first], cells[order][is_first]

    @classmethod
    def of_points(cls, places: np.ndarray) -> Areas:
        return cls(places, {}, _CELL)

    @classmethod
    def of_polygons(cls, places: np.ndarray, corners: np.ndarray, sizes: Sequence[Sequence[int]]) -> Areas:
        """`corners` holds every ring in turn, and `sizes` each row's numbers of corners by ring."""
        row_of_ring = np.repeat(np.arange(len(sizes)), [len(rings) for rings in sizes])
        ring = np.repeat(np.arange(len(row_of_ring)), [size for rings in sizes for size in rings])
        starts = np.flatnonzero(np.diff(ring, prepend=-1))
        spans = (np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)).max(axis=1)
        for step in _STEPS:
            # Neighbours' corners round alike, so their borders still meet.
            snapped = np.rint(corners / step).astype(int) * step
            moves = np.diff(np.column_stack([ring, snapped]), axis=0, prepend=-1).any(axis=1)
            counts = np.bincount(ring[moves])
            drawn = (counts > 3) & (spans > 2 * step)
            if (_BYTES_PER_CORNER * counts[drawn] + _BYTES_PER_RING).sum() <= _MOST_OUTLINE_BYTES:
                break
        outlines: dict[int, str] = {}
        rings = np.split(snapped[moves & drawn[ring]], np.cumsum(counts[drawn])[:-1])
        for row, points in zip(row_of_ring[drawn].tolist(), rings):
            outlines[row] = outlines.get(row, "") + _ring(points)
        return cls(places, outlines, max(2 * step + 1, _CELL if len(places) > MOST_DOTS else 0))

    def _strips(self, chosen: np.ndarray) -> str:
        """Cells that follow each other in a line are drawn as one."""
        cells, size = self._cells[chosen[self._rows]], self._cell
        starts = np.flatnonzero((np.diff(cells, axis=0, prepend=[[-9, -9]]) != (1, 0)).any(axis=1))
        lengths = np.diff(starts, append=len(cells)) * size
        return "".join(
            f"M{x} {y}h{length}v{size}h-{length}z"
            for (x, y), length in zip((cells[starts] * size).tolist(), lengths.tolist())
        )

    def draw(self, page: Page, chosen: np.ndarray, symbol: Symbol) -> str:
        fill, strips = symbol.fill(page), self._strips(chosen)
        path = "".join(outline for row, outline in self._outlines.items() if chosen[row])
        # Borders would hide polygons that are only a few pixels wide.
        border = (
            f'"{_INK}" stroke-width=".5"' if len(self._outlines) <= 1000 else f'"{fill}" stroke-width=".8"'
        )
        # A cell's wide border closes the gaps where no centre fell.
        return (f'<path d="{path}" fill="{fill}" fill-rule="evenodd" stroke={border}/>' if path else "") + (
            f'<path d="{strips}" fill="{fill}" stroke="{fill}" stroke-width="{self._cell / 2:g}"/>'
            if strips
            else ""
        )

    def key(self, page: Page, symbol: Symbol) -> Markup:
        return square(symbol.fill(page))


def _ring(points: np.ndarray) -> str:
    closed = (points[0] == points[-1]).all()
    moves = " ".join(map(str, np.diff(points[: len(points) - closed], axis=0).ravel().tolist())).replace(
        " -", "-"
    )
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z"
