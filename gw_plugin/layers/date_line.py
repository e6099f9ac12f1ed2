"""Shapes and extents in longitude and latitude that cross the 180th meridian."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from qgis.core import QgsGeometry, QgsRectangle

# An extent is moved only if that leaves at most this share of its width, so a world map stays as it is.
_WORTH_MOVING = 2 / 3


def joined(geometry: QgsGeometry) -> QgsGeometry:
    """With western longitudes moved east of 180°, if that brings the shape together."""
    if geometry.boundingBox().width() <= 180:
        return geometry
    moved = QgsGeometry(geometry)
    for index, vertex in enumerate(geometry.vertices()):
        if vertex.x() < 0:
            moved.moveVertex(vertex.x() + 360, vertex.y(), index)
    return moved if moved.boundingBox().width() < 180 else geometry


def narrowest(extent: QgsRectangle, contents: Iterable[QgsGeometry]) -> QgsRectangle:
    """The extent of these shapes the short way round the globe. Its east edge may be beyond 180°."""
    if extent.width() <= 180:
        return extent
    boxes = [joined(shape).boundingBox() for shape in contents if not shape.isEmpty()]
    if not boxes:
        return extent
    wests, widths = np.array(sorted(((box.xMinimum() + 180) % 360 - 180, box.width()) for box in boxes)).T
    # The gap before each box, back to the furthest that any other reaches, once round the globe if need be.
    reached = np.maximum.accumulate([(wests + widths).max() - 360, *(wests + widths)[:-1]])
    first = np.argmax(wests - reached)
    west, east = float(wests[first]), float(reached[first]) + 360
    if east - west > _WORTH_MOVING * extent.width():
        return extent
    return QgsRectangle(west, extent.yMinimum(), east, extent.yMaximum())
