"""Small SVG charts whose size does not grow with the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..themes import round_step
from .page import Markup, figure, text

INK, ACCENT, PALE = "#2166ac", "#b2182b", "#92c5de"
_MOST_DOTS = 2500


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @classmethod
    def over(cls, values: np.ndarray, start: float, end: float, log: bool = False) -> _Axis:
        known = values[np.isfinite(values)]
        known = np.log(known) if log else known
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        margin = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else abs(high) * 0.05 or 1.0
        return cls(low - margin, high + margin, start, end, log)

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        place = np.log(values) if self.log else np.asarray(values)
        return self.start + (place - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self) -> list[float]:
        low, high = (math.exp(self.low), math.exp(self.high)) if self.log else (self.low, self.high)
        if self.log and high / low > 6:
            factors = (1, 2, 5) if high / low < 120 else (1,)
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            return [
                tick
                for power in powers
                for factor in factors
                if low <= (tick := factor * 10.0**power) <= high
            ]
        step = round_step((high - low) / 4)
        return [step * multiple for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _tick_label(value: float) -> str:
    """Four digits take no comma, since they may be a year."""
    form = ".9g" if 1e-3 <= abs(value) < 1e4 else ",.9g" if 1e4 <= abs(value) < 1e7 else ".5g"
    return format(value + 0.0, form).replace("-", "−")


def dots(x: np.ndarray, y: np.ndarray, colour: str, size: float, extra: str = "") -> str:
    """Round dots as one path, which is far smaller than a circle each."""
    steps = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(x.tolist(), y.tolist()))
    return (
        f'<path d="{steps}" stroke="{colour}" stroke-width="{size:.1f}" '
        f'stroke-linecap="round" fill="none" {extra}/>'
        if steps
        else ""
    )


class _Plot:
    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        labels: tuple[str, str],
        *,
        wide: bool = False,
        log_x: bool = False,
        left: int = 62,
        height: int = 0,
    ) -> None:
        self.wide, self.width, self.height = wide, 462 if wide else 300, height or (250 if wide else 200)
        self.x, self.y = _Axis.over(x, left, self.width - 14, log_x), _Axis.over(y, self.height - 36, 8)
        self.parts = [f'<path d="M{left} 8V{self.y.start}H{self.x.end}" fill="none" stroke="#aab3bd"/>']
        for tick in self.x.ticks():
            self.parts.append(f'<path d="M{self.x(tick):.1f} {self.y.start}v4" stroke="#aab3bd"/>')
            self.label(float(self.x(tick)), self.y.start + 15, _tick_label(tick))
        for tick in self.y.ticks() if labels[1] else ():
            self.parts.append(f'<path d="M{left} {self.y(tick):.1f}H{self.x.end}" stroke="#edf0f3"/>')
            self.label(left - 4, float(self.y(tick)) + 4, _tick_label(tick), "end")
        self.label((left + self.x.end) / 2, self.height - 5, labels[0])
        self.parts.append(
            f'<text transform="translate(10 {self.y.start / 2 + 4:.0f}) '
            f'rotate(-90)" text-anchor="middle">{text(labels[1])}</text>'
        )

    def label(self, x: float, y: float, words: str, anchor: str = "middle") -> None:
        self.parts.append(f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{text(words)}</text>')

    def line(
        self,
        x: Sequence[float] | np.ndarray,
        y: Sequence[float] | np.ndarray,
        colour: str,
        dashed: bool = False,
    ) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(self.x(np.asarray(x)), self.y(np.asarray(y))))
        dashes = ' stroke-dasharray="4 3"' if dashed else ""
        self.parts.append(
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.6"{dashes}/>'
        )

    def marker(self, x: float) -> None:
        self.line([x, x], [self.y.low, self.y.high], ACCENT, dashed=True)

    def finish(self, caption: str, legend: Sequence[tuple[str, str]] = ()) -> Markup:
        return figure(caption, self.width, self.height, "".join(self.parts), legend, wide=self.wide)


def curve(
    caption: str, x: np.ndarray, y: np.ndarray, rough: np.ndarray, chosen: float, labels: tuple[str, str]
) -> Markup:
    """A criterion against bandwidth. Its steep narrow end is cut off, or the dip would look flat."""
    usable = np.isfinite(y)
    x, y, rough = x[usable], y[usable], rough[usable]
    rise = max(y[x >= chosen].max() - y.min(), np.quantile(y, 0.6) - y.min())
    shown = y <= y.min() + 2 * rise
    x, y, rough = x[shown], y[shown], rough[shown]
    plot = _Plot(x, y, labels, wide=True, log_x=True, left=72)
    plot.line(x, y, INK)
    plot.parts.append(dots(plot.x(x[rough]), plot.y(y[rough]), PALE, 6))
    plot.marker(chosen)
    return plot.finish(
        caption,
        [(ACCENT, "chosen"), *([(PALE, "estimated from a sample of locations")] if rough.any() else [])],
    )


def scatter(
    caption: str, x: np.ndarray, y: np.ndarray, labels: tuple[str, str], *, diagonal: bool = False
) -> Markup:
    """With a line at y = 0, or along y = x. Of many points, one is drawn for each occupied cell."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    both = np.r_[x, y]
    plot = _Plot(both if diagonal else x, both if diagonal else np.r_[y, 0.0], labels)
    across, up = plot.x(x), plot.y(y)
    if len(x) > _MOST_DOTS:
        kept = np.unique(np.rint(across / 2.5) * 1000 + np.rint(up / 2.5), return_index=True)[1]
        across, up = across[kept], up[kept]
    ends = [plot.x.low, plot.x.high]
    plot.line(ends, ends if diagonal else [0, 0], "#7b8794", dashed=True)
    plot.parts.append(dots(across, up, INK, 4 if len(x) < 600 else 2.5, 'stroke-opacity=".65"'))
    return plot.finish(caption)


def histogram(caption: str, values: np.ndarray, label: str, *, observed: float | None = None) -> Markup:
    values = values[np.isfinite(values)]
    span = _Axis.over(values, 0, 1)
    counts, edges = np.histogram(values, 30, (span.low, span.high))
    plot = _Plot(
        edges if observed is None else np.r_[edges, observed],
        np.r_[0.0, counts],
        (label, "count"),
        left=52,
        height=200 if observed is None else 150,
    )
    for count, left, right in zip(counts, plot.x(edges), plot.x(edges[1:])):
        if count:
            plot.parts.append(
                f'<path d="M{left:.1f} '
                f'{plot.y(0):.1f}V{plot.y(count):.1f}H{right:.1f}V{plot.y(0):.1f}" fill="{PALE}"/>'
            )
    if observed is not None and math.isfinite(observed):
        plot.marker(observed)
    return plot.finish(caption)


def bars(
    caption: str,
    names: Sequence[str],
    values: np.ndarray,
    notes: Sequence[str],
    label: str,
    *,
    wide: bool = True,
) -> Markup:
    plot = _Plot(
        np.r_[0.0, values * (1.35 if wide else 1.8), 0.0 if wide else 5.0],
        np.array([0.4 - len(names), 0.6]),
        (label, ""),
        wide=wide,
        left=110,
        height=50 + 24 * len(names),
    )
    for index, (name, value, note) in enumerate(zip(names, values, notes)):
        level = float(plot.y(-index))
        plot.parts.append(
            f'<path d="M{plot.x(0):.1f} {level:.1f}H{plot.x(value):.1f}" stroke="{INK}" stroke-width="13"/>'
        )
        plot.label(104, level + 4, name if len(name) < 18 else name[:16] + "…", "end")
        plot.label(float(plot.x(value)) + 4, level + 4, note, "start")
    return plot.finish(caption)


def band(caption: str, x: np.ndarray, y: np.ndarray, margin: np.ndarray, labels: tuple[str, str]) -> Markup:
    """A curve with its margin on each side."""
    edge = np.r_[y + margin, (y - margin)[::-1]]
    plot = _Plot(x, edge, labels)
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(plot.x(np.r_[x, x[::-1]]), plot.y(edge)))
    plot.parts.append(f'<polygon points="{points}" fill="{PALE}" fill-opacity=".6"/>')
    plot.line(x, y, INK)
    return plot.finish(caption)
