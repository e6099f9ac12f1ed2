"""Where each feature stands, and whether its CRS makes distances trustworthy."""

from __future__ import annotations

import math
import struct
from contextlib import suppress

import numpy as np
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsWkbTypes,
)

from . import date_line

NOWHERE = (math.nan, math.nan)
_MERCATOR_RADIUS = 6_378_137.0
_UNITS = {"metres": 1.0, "feet": 0.3048, "km": 1000.0}
_MOST_STRETCH = 1.1
_WKB_LINE, _WKB_POLYGON, _WKB_MULTIPOLYGON = 2, 3, 6
# A shape of about a dozen corners is not worth simplifying.
_PLAIN_SHAPE_BYTES = 200


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    """QGIS's default is the first version of WKT, which cannot hold every CRS."""
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))


def is_known(crs: QgsCoordinateReferenceSystem) -> bool:
    # A GeoPackage stores the lack of a CRS as an "undefined" geographic or Cartesian one.
    return crs.isValid() and "undefined" not in wkt_of(crs)[:60].lower()


def is_geographic(crs: QgsCoordinateReferenceSystem) -> bool:
    return is_known(crs) and crs.isGeographic()


def unit_in_metres(crs: QgsCoordinateReferenceSystem) -> float:
    """Of distances, which are in metres for longitude and latitude."""
    return 1.0 if crs.isGeographic() else float(osr.SpatialReference(wkt_of(crs)).GetLinearUnits())


def unit_of(crs: QgsCoordinateReferenceSystem) -> str | None:
    """The name of a projected CRS's unit. It goes by the length, since QGIS has many names for a foot."""
    if not is_known(crs) or crs.isGeographic():
        return None
    metres = unit_in_metres(crs)
    return next((name for name, size in _UNITS.items() if math.isclose(metres, size, rel_tol=1e-4)), None)


def point_location(geometry: QgsGeometry, geographic: bool) -> tuple[float, float]:
    """The same as `location`, and quicker, in a layer of single points."""
    try:
        point = geometry.asPoint()
    except (TypeError, ValueError):
        return location(geometry, geographic)
    return point.x(), point.y()


def location(geometry: QgsGeometry, geographic: bool) -> tuple[float, float]:
    """The centroid."""
    if geometry.isEmpty():
        return NOWHERE
    if geographic:
        geometry = date_line.joined(geometry)
    box, centroid = geometry.boundingBox(), geometry.centroid()
    # The centroid of a polygon that crosses itself can be missing, or land anywhere.
    point = (
        centroid.asPoint() if not centroid.isEmpty() and box.contains(centroid.asPoint()) else box.center()
    )
    return point.x(), point.y()


def flat_wkb(geometry: QgsGeometry) -> bytes:
    """Without curves, Z or M, which shapely cannot all read."""
    shape = geometry.constGet().segmentize()
    shape.dropZValue()
    shape.dropMValue()
    return bytes(shape.asWkb())


def is_polygonal(wkb_type: int) -> bool:
    return QgsWkbTypes.geometryType(wkb_type) == QgsWkbTypes.GeometryType.PolygonGeometry


def is_linear(wkb_type: int) -> bool:
    return QgsWkbTypes.geometryType(wkb_type) == QgsWkbTypes.GeometryType.LineGeometry


def polygon_wkb(geometry: QgsGeometry, transform: QgsCoordinateTransform | None) -> bytes:
    """Empty if there is no shape, or if it has no image in the other CRS."""
    if geometry.isEmpty():
        return b""
    if transform is not None:
        try:
            geometry.transform(transform)
        except QgsCsException:
            return b""
    return flat_wkb(geometry)


def rings(wkb: bytes, tolerance: float = 0.0) -> list[np.ndarray]:
    """A polygon's rings, simplified to a `tolerance` for a small map."""
    if tolerance and len(wkb) > _PLAIN_SHAPE_BYTES:
        geometry = QgsGeometry()
        geometry.fromWkb(wkb)
        simple = geometry.simplify(tolerance)
        wkb = wkb if simple.isEmpty() else bytes(simple.asWkb())
    # The WKB is read directly, which is many times faster than asking QGIS for each vertex.
    found, start = [], 0
    while start < len(wkb):
        order = "<" if wkb[start] else ">"
        kind, count = struct.unpack_from(f"{order}II", wkb, start + 1)
        start += 9
        if kind == _WKB_MULTIPOLYGON:  # its polygons follow, each with a header of its own
            continue
        if kind != _WKB_POLYGON:
            break
        for _ in range(count):
            (corners,) = struct.unpack_from(f"{order}I", wkb, start)
            found.append(np.frombuffer(wkb, f"{order}f8", 2 * corners, start + 4).reshape(-1, 2))
            start += 4 + 16 * corners
    return [ring for ring in found if len(ring) and np.isfinite(ring).all()]


def crs_warnings(crs: QgsCoordinateReferenceSystem, coords: np.ndarray) -> list[str]:
    if is_geographic(crs) or not len(coords):
        return []
    if (np.abs(coords).max(axis=0) <= (180, 90)).all() and is_known(crs):
        return [
            "The layer claims the projected CRS "
            f"{crs.authid() or crs.description()}, but its coordinates look like degrees. "
            "If they are longitude and latitude, assign EPSG:4326 and run "
            "again, or distances will be distorted."
        ]
    if is_known(crs) and "+proj=merc" in crs.toProj():
        stretch = np.cosh(np.clip(coords[:, 1] / _MERCATOR_RADIUS, -20, 20))
        if stretch.max() / stretch.min() > _MOST_STRETCH:
            return [
                "The layer is in Web Mercator or a similar projection, which stretches "
                f"distances {stretch.max() / stretch.min() - 1:.0%} "
                "more at one end of this map than at the other. Reproject it to a local CRS or to EPSG:4326."
            ]
    return []


def transform_between(
    own: QgsCoordinateReferenceSystem,
    wanted: QgsCoordinateReferenceSystem,
    context: QgsCoordinateTransformContext,
) -> QgsCoordinateTransform | None:
    """None if there is nothing to do, or if either CRS is unknown."""
    if own == wanted or not (is_known(own) and is_known(wanted)):
        return None
    return QgsCoordinateTransform(own, wanted, context)


def transformed(coords: np.ndarray, transform: QgsCoordinateTransform) -> np.ndarray:
    """NaN where a place has no image in the other CRS."""
    moved, known = np.full(coords.shape, math.nan), np.flatnonzero(np.isfinite(coords).all(axis=1))
    # As one line, all the points move in one call. That fails as a whole if any of them does.
    line, header = QgsGeometry(), struct.pack("<BII", 1, _WKB_LINE, len(known))
    line.fromWkb(header + coords[known].astype("<f8").tobytes())
    with suppress(QgsCsException):
        line.transform(transform)
        moved[known] = np.frombuffer(bytes(line.asWkb()), offset=len(header)).reshape(-1, 2)
    moved[~np.isfinite(moved).all(axis=1)] = math.nan
    for row in known[np.isnan(moved[known, 0])]:
        with suppress(QgsCsException):
            point = transform.transform(QgsPointXY(*coords[row].tolist()))
            moved[row] = point.x(), point.y()
    return moved
