"""A feature's window on the map. It is painted over the canvas, so no layer is made or changed."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from qgis.core import QgsCsException, QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPainterPath, QTransform

from ...gw_plugin.layers import places
from ...gw_plugin.layers.reader import Rows
from .chart import pen, polygon, ring
from .plot import FAINT, LOCAL, SHADES, shades_of

# With more neighbours, polygons are drawn as dots, and only one dot is drawn in each square of some pixels.
_MOST_SHAPES = 2000
_SQUARE = 5
# The layer's own colours fade behind a window.
_VEIL = QColor(255, 255, 255, 170)


class Overlay(QgsMapCanvasItem):
    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._box = QRectF()
        super().__init__(canvas)
        self._canvas = canvas
        self._data: Rows | None = None
        self._own, self.rows, self.shades = 0, np.empty(0, dtype=int), np.empty(0, dtype=int)
        self._points, self._shapes, self._crs = np.empty((0, 2)), list[QPainterPath](), None

    def show_window(self, data: Rows, own: int, rows: np.ndarray, weights: np.ndarray) -> None:
        order = weights.argsort(kind="stable")
        order = order[weights[order] >= FAINT * weights.max(initial=0)]
        self._data, self._own, self.rows, self._crs = data, own, rows[order], None
        self.shades = shades_of(weights[order]) if order.size else order
        self.updatePosition()
        self.update()

    def clear(self) -> None:
        self._data, self._shapes, self.rows = None, [], self.rows[:0]
        self.update()

    def updatePosition(self) -> None:
        """It always covers the whole canvas, which a rectangle on a rotated map would not."""
        self.prepareGeometryChange()
        self._box = QRectF(self._canvas.rect())

    def boundingRect(self) -> QRectF:
        return self._box

    def _project(self, data: Rows) -> None:
        """The neighbours, and last the feature itself, in the map's CRS."""
        settings, rows = self._canvas.mapSettings(), np.r_[self.rows, self._own]
        self._crs = settings.destinationCrs()
        transform = places.transform_between(data.crs, self._crs, settings.transformContext())
        self._points = (
            data.coords[rows] if transform is None else places.transformed(data.coords[rows], transform)
        )
        self._shapes = []
        for row in rows.tolist() if data.polygons and len(self.rows) <= _MOST_SHAPES else ():
            shape, path = QgsGeometry(), QPainterPath()
            shape.fromWkb((data.polygons or [])[row])
            with suppress(QgsCsException):
                if transform is not None:
                    shape.transform(transform)
                path = shape.constGet().asQPainterPath()
            self._shapes.append(path)

    def _to_pixels(self) -> QTransform:
        """From the map's coordinates to pixels, on a map that may be rotated."""
        centre, step = self._canvas.center(), self._canvas.extent().width()
        origin, east, north = (
            self.toCanvasCoordinates(QgsPointXY(centre.x() + x, centre.y() + y))
            for x, y in ((0, 0), (step, 0), (0, step))
        )
        east, north = (east - origin) / step, (north - origin) / step
        turned = QTransform(east.x(), east.y(), north.x(), north.y(), origin.x(), origin.y())
        return turned.translate(-centre.x(), -centre.y())

    def _paint_shapes(self, painter: QPainter, to_pixels: QTransform) -> None:
        *neighbours, own = map(to_pixels.map, self._shapes)
        painter.setPen(pen("white", 0.7))
        for path, shade in zip(neighbours, self.shades.tolist()):
            painter.setBrush(QColor(SHADES[shade]))
            painter.drawPath(path)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for each in (pen("white", 5), pen(LOCAL, 2.5)):
            painter.strokePath(own, each)

    def _paint_dots(self, painter: QPainter, pixels: np.ndarray) -> None:
        box = self.boundingRect()
        shown = np.flatnonzero(((pixels >= 0) & (pixels <= (box.width(), box.height()))).all(axis=1))
        crowded = len(shown) > _MOST_SHAPES
        if crowded:  # the heaviest of each square stands for it
            squares = (pixels[shown[::-1]] // _SQUARE) @ (1, 2**20)
            shown = shown[::-1][np.unique(squares, return_index=True)[1]]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, not crowded)
        if not crowded:  # a rim, without which the lightest would be lost among the layer's own symbols
            painter.setPen(pen(SHADES[3], 12))
            painter.drawPoints(polygon(pixels[shown]))
        for shade, colour in enumerate(SHADES):
            dot = pen(colour, _SQUARE + 1 if crowded else 10)
            dot.setCapStyle(Qt.PenCapStyle.SquareCap if crowded else Qt.PenCapStyle.RoundCap)
            painter.setPen(dot)
            painter.drawPoints(polygon(pixels[shown[self.shades[shown] == shade]]))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)

    def paint(self, painter: QPainter, option: Any = None, widget: Any = None) -> None:
        if self._data is None:
            return
        if self._crs is None or self._crs != self._canvas.mapSettings().destinationCrs():
            self._project(self._data)
        if self.rows.size:
            painter.fillRect(self.boundingRect(), _VEIL)
        matrix = self._to_pixels()
        if self._shapes:
            self._paint_shapes(painter, matrix)
            return
        x, y = self._points.T
        pixels = np.column_stack(
            [
                matrix.m11() * x + matrix.m21() * y + matrix.dx(),
                matrix.m12() * x + matrix.m22() * y + matrix.dy(),
            ]
        )
        self._paint_dots(painter, pixels[:-1])
        if np.isfinite(pixels[-1]).all():
            ring(painter, pixels[-1], LOCAL)
