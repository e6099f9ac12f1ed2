"""A widget that draws a plot, and says which dot was picked. It needs Qt, but nothing of QGIS."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ...gw_plugin.themes import round_step
from .plot import LOCAL, SHADES, WHOLE_MAP, Line, Plot

_PICKING_PIXELS = 9
_GRID = "#e6e9ed"
_BAND_OPACITY = 50


def polygon(pixels: np.ndarray) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in pixels.tolist()])


def pen(colour: Any, width: float, dashed: bool = False) -> QPen:
    made = QPen(QColor(colour), width, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
    made.setCapStyle(Qt.PenCapStyle.FlatCap if dashed else Qt.PenCapStyle.RoundCap)
    made.setCosmetic(True)
    return made


def ring(painter: QPainter, pixel: np.ndarray, colour: str) -> None:
    painter.setBrush(Qt.BrushStyle.NoBrush)
    for each in (pen("white", 5), pen(colour, 2.5)):
        painter.setPen(each)
        painter.drawEllipse(QPointF(*pixel.tolist()), 7.0, 7.0)


def _ticks(low: float, high: float) -> dict[float, str]:
    step = round_step((high - low) / 4)
    # Seven digits keep years and prices free of exponents, and there is no comma to disfigure a year.
    digits = max(7, math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 2)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return {step * each: f"{step * each:.{digits}g}".replace("-", "−") for each in multiples}


class Chart(QWidget):
    picked = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.plot: Plot | None = None
        self._chosen: int | None = None
        self.setMinimumSize(240, 150)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def show_plot(self, plot: Plot | None) -> None:
        self.plot, self._chosen = plot, None
        self.setVisible(plot is not None)
        self.update()

    def _frame(self, plot: Plot) -> QRectF:
        metrics = self.fontMetrics()
        line, labels = metrics.height(), _ticks(*plot.limits[:, 1]).values()
        left = 1.6 * line + max(map(metrics.horizontalAdvance, labels), default=0)
        top = line * (1.7 if any(each.label for each in plot.lines) else 0.5)
        return QRectF(left, top, self.width() - left - line, self.height() - top - 2.6 * line)

    def pixels(self, plot: Plot, points: Any) -> np.ndarray:
        frame, (low, high) = self._frame(plot), plot.limits
        shares = (np.asarray(points) - low) / (high - low)
        return np.add(shares * (frame.width(), -frame.height()), (frame.left(), frame.bottom()))

    def _write(self, painter: QPainter, box: QRectF, text: str) -> None:
        cut = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, cut)

    def _draw_axes(self, painter: QPainter, plot: Plot) -> None:
        frame, line = self._frame(plot), self.fontMetrics().height()
        for axis in (0, 1):
            for tick, label in _ticks(*plot.limits[:, axis]).items():
                ends = plot.limits.copy()
                ends[:, axis] = tick
                ends = self.pixels(plot, ends)
                painter.setPen(pen(_GRID, 1))
                painter.drawPolyline(polygon(ends))
                painter.setPen(QColor(WHOLE_MAP))
                (x, y), width = ends[0].tolist(), self.fontMetrics().horizontalAdvance(label)
                painter.drawText(
                    QPointF(x - width - 4, y + line / 3) if axis else QPointF(x - width / 2, y + line), label
                )
        self._write(
            painter, QRectF(frame.left(), frame.bottom() + 1.3 * line, frame.width(), line), plot.x_label
        )
        painter.save()
        painter.rotate(-90)
        self._write(painter, QRectF(-self.height(), 2, self.height(), line), plot.y_label)
        painter.restore()

    def _draw_legend(self, painter: QPainter, plot: Plot) -> None:
        x, line = self._frame(plot).left(), self.fontMetrics().height()
        for each in reversed([each for each in plot.lines if each.label]):
            painter.setPen(pen(each.colour, 2, each.dashed))
            painter.drawLine(QPointF(x, 0.85 * line), QPointF(x + 22, 0.85 * line))
            painter.setPen(QColor(WHOLE_MAP))
            painter.drawText(QPointF(x + 27, 1.15 * line), each.label)
            x += 40 + self.fontMetrics().horizontalAdvance(each.label)

    def _draw_band(self, painter: QPainter, plot: Plot, line: Line) -> None:
        fill = QColor(line.colour)
        fill.setAlpha(_BAND_OPACITY)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(fill)
        painter.drawPolygon(polygon(self.pixels(plot, line.band)))

    def _draw_data(self, painter: QPainter, plot: Plot) -> None:
        painter.setClipRect(self._frame(plot))
        if dots := plot.dots:
            pixels, size = self.pixels(plot, dots.points), 5 if len(dots.rows) < 400 else 3
            for shade, colour in enumerate(SHADES):
                painter.setPen(pen(colour, size + shade / 2))
                painter.drawPoints(polygon(pixels[dots.shades == shade]))
        for line in plot.lines:
            if line.band is not None:
                self._draw_band(painter, plot, line)
        for line in plot.lines:
            painter.setPen(pen(line.colour, 2, line.dashed))
            painter.drawPolyline(polygon(self.pixels(plot, line.points)))
        painter.setClipping(False)
        if plot.own is not None:
            ring(painter, self.pixels(plot, plot.own), LOCAL)
        if dots and self._chosen is not None:
            ring(painter, self.pixels(plot, dots.points[self._chosen]), WHOLE_MAP)

    def paintEvent(self, event: Any) -> None:
        if self.plot is None:
            return
        painter = QPainter(self)
        try:
            painter.fillRect(self.rect(), QColor("white"))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_axes(painter, self.plot)
            self._draw_legend(painter, self.plot)
            self._draw_data(painter, self.plot)
        finally:
            painter.end()

    def mousePressEvent(self, event: Any) -> None:
        if self.plot is None or (dots := self.plot.dots) is None:
            return
        gaps = np.hypot(*(self.pixels(self.plot, dots.points) - (event.pos().x(), event.pos().y())).T)
        if gaps.min() <= _PICKING_PIXELS:
            self._chosen = int(gaps.argmin())
            self.update()
            self.picked.emit(int(dots.rows[self._chosen]))
