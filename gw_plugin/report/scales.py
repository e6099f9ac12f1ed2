"""Each term's scale on the map: the rows that inform its coefficient at one central place."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..engine.geometry.metric import EARTH_RADIUS
from ..engine.geometry.neighbourhoods import Neighbourhoods
from ..engine.geometry.sums.matrices import GLOBAL
from ..themes import MUTED
from .charts import ACCENT
from .map_shapes import Symbol
from .maps import _WIDTH, Atlas
from .page import Markup, Page, figure

# From the least weight that is shown: the colour and the label.
_WEIGHTS = ((0.01, "#92c5de", "counts a little"), (0.5, "#1a5a9e", "counts a lot"))
_MOST_MAPS = 18
# Beyond this many metres, a circle on the globe is no circle on the map.
_WIDEST_CIRCLE = 1_500_000


def typical_radius(hoods: Neighbourhoods, bandwidth: float) -> float:
    """The median distance that a bandwidth stands for."""
    if bandwidth == GLOBAL or not hoods.adaptive:
        return float(bandwidth)
    some = hoods.order[:: max(1, len(hoods.order) // 200)]
    chords = hoods.space.tree.query(hoods.targets[some], k=[int(bandwidth)])[0]
    return float(hoods.space.metric.to_distance(np.median(chords)))


class ScaleAtlas(Atlas):
    def __init__(self, hoods: Neighbourhoods, outlines: Sequence[Sequence[np.ndarray]] | None) -> None:
        space = hoods.space
        super().__init__(space.coords, space.geographic, outlines)
        self._hoods, self._centre = hoods, int(space.tree.query(np.median(space.points, axis=0))[1])

    def _window(self, bandwidth: float) -> tuple[np.ndarray, float]:
        """Every row's weight at the central place, and the radius there."""
        if bandwidth == GLOBAL:
            return np.ones(len(self._hoods.space)), math.inf
        (tile,) = self._hoods.tiles(np.array([self._centre]), [bandwidth])
        weights = np.zeros(len(self._hoods.space))
        weights[tile.rows] = tile.weights()[0]
        return weights, math.sqrt(tile.radius2[0, 0])

    def _scale_map(self, page: Page, caption: str, bandwidth: float) -> Markup:
        weights, radius = self._window(bandwidth)
        level = np.searchsorted([least for least, _, _ in _WEIGHTS], weights, "right")
        symbols = [
            (Symbol(MUTED, "muted"), "does not count"),
            *((Symbol(c), label) for _, c, label in _WEIGHTS),
        ]
        shown = [(level == index, *each) for index, each in enumerate(symbols) if (level == index).any()]
        drawing = "".join(self._shapes.draw(page, chosen, symbol) for chosen, symbol, _ in shown)
        ((x, y),) = self._on_map(self._flatten(self._hoods.space.coords[[self._centre]]))
        paint = f'fill="none" stroke="{ACCENT}" stroke-width="3"'
        cross = f'd="M{x - 14:.0f} {y:.0f}h28m-14-14v28"'
        drawing += f'<path {cross} stroke="#fff" stroke-width="9"/><path {cross} {paint}/>'
        if radius < (_WIDEST_CIRCLE if self._geographic else math.inf):
            flat = math.degrees(radius / EARTH_RADIUS) if self._geographic else radius
            drawing += f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{flat * self._scale:.0f}" {paint}/>'
        legend = [(self._shapes.key(page, symbol), label) for _, symbol, label in reversed(shown)]
        return figure(caption, _WIDTH, round(self._height), drawing, legend)

    def add_scales(
        self, page: Page, captions: Sequence[str], bandwidths: Sequence[float] | np.ndarray
    ) -> None:
        page.figures(self._scale_map(page, *each) for each in list(zip(captions, bandwidths))[:_MOST_MAPS])
        page.note(
            "Each map shows which features inform that term's coefficient at the cross. "
            "The circle is the bandwidth there."
            + (f" The first {_MOST_MAPS} terms are shown." if len(captions) > _MOST_MAPS else "")
        )
