"""Raster predictors: their values under points, and their means or main classes over polygons."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsGeometry,
    QgsRasterLayer,
    QgsWkbTypes,
)

from ..engine.base.errors import InputError
from ..engine.runtime.progress import SILENT, Progress
from . import date_line, places
from .cells import cells_of
from .classes import Names, class_names, look_like_classes, named
from .coverage import Outline
from .naming import predictor_bands
from .numbers import no_data_warnings
from .reader import Rows

# Rasters are read in squares of this many cells a side, so that any size fits in memory.
_WINDOW = 1024
# A share of a polygon's area that is no more than rounding.
_NO_AREA = 1e-9
# A straight edge bends in another CRS, so a polygon is given about this many corners before it is moved.
_CORNERS = 64


class Band:
    """One band of a raster layer, on the map. `name` is that of the predictor.

    If its values are the codes of classes, `classes` has their names, as far as they have any.
    """

    def __init__(self, layer: QgsRasterLayer, name: str, number: int, classes: Names | None = None) -> None:
        self.classes = classes
        self.layer, self.name, self.number, self.crs = layer, name, number, layer.crs()
        cells = self._values = cells_of(layer, number)
        self.columns, self.rows, self.geotransform = cells.columns, cells.rows, cells.geotransform

    def window(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        """(rows, columns) values, with NaN for no data."""
        return self._values.read((column, row, columns, rows))

    def release(self) -> None:
        self._values.release()

    def _cells(self, points: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """Points of the raster's CRS in its columns and rows. Longitudes turn as their `anchors` must."""
        west, across, tilt, north, lean, down = self.geotransform
        x, y = points[:, 0] - west, points[:, 1] - north
        if places.is_geographic(self.crs):
            x = x - 360 * np.round((anchors[:, 0] - west - across * self.columns / 2) / 360)
        determinant = across * down - tilt * lean
        return np.column_stack([(down * x - tilt * y) / determinant, (across * y - lean * x) / determinant])

    def at(self, points: np.ndarray, progress: Progress) -> np.ndarray:
        """The value of the cell under each point, which is in the raster's CRS."""
        cells, values = self._cells(points, points), np.full(len(points), np.nan)
        inside = np.flatnonzero(((cells >= 0) & (cells < (self.columns, self.rows))).all(axis=1))
        column, row = cells[inside].astype(int).T
        squares = row // _WINDOW * self.columns + column // _WINDOW
        order = squares.argsort(kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(squares[order])) + 1) if inside.size else []
        for done, part in enumerate(parts):
            progress.update(done / len(parts))
            left, top = int(column[part].min()), int(row[part].min())
            across, down = column[part] - left, row[part] - top
            window = self.window(left, top, int(across.max()) + 1, int(down.max()) + 1)
            values[inside[part]] = window[down, across]
        return values

    def over(self, rings: Sequence[np.ndarray], progress: Progress) -> tuple[float, float]:
        """The mean or the largest class in the part of a polygon that has data; and that part's share.

        Both are NaN without an area.
        """
        cells = [self._cells(ring, ring.mean(axis=0, keepdims=True)) for ring in rings]
        if not cells:
            return math.nan, math.nan
        corners, size = np.vstack(cells), (self.columns, self.rows)
        if (corners.max(axis=0) <= 0).any() or (corners.min(axis=0) >= size).any():
            return math.nan, 0.0
        outline = Outline(cells)
        if not outline.area > 0:
            return math.nan, math.nan
        left, top = np.maximum(np.floor(outline.low), 0).astype(int).tolist()
        right, bottom = np.minimum(np.ceil(outline.high), size).astype(int).tolist()
        total = area = 0.0
        areas: Counter[float] = Counter()
        for row in range(top, bottom, _WINDOW):
            for column in range(left, right, _WINDOW):
                progress.check()
                window = column, row, min(_WINDOW, right - column), min(_WINDOW, bottom - row)
                values, shares = self.window(*window), outline.shares(*window)
                known = ~np.isnan(values) & (np.abs(shares) > _NO_AREA * min(outline.area, 1))
                total, area = total + np.sum(values[known] * shares[known]), area + np.sum(shares[known])
                if self.classes is not None:
                    codes, which = np.unique(values[known], return_inverse=True)
                    areas.update(dict(zip(codes.tolist(), np.bincount(which, shares[known]).tolist())))
        if not area > 0:
            return math.nan, 0.0
        # Of classes that are equally large but for rounding, the lowest code is taken.
        largest = max(sorted(areas), key=lambda code: round(areas[code] / area, 9), default=None)
        return total / area if largest is None else largest, area / outline.area

    def centres(self, cells: np.ndarray) -> np.ndarray:
        """Of (m, 2) columns and rows, in the raster's CRS."""
        west, across, tilt, north, lean, down = self.geotransform
        column, row = (cells + 0.5).T
        return np.column_stack([west + across * column + tilt * row, north + lean * column + down * row])

    def has_grid_of(self, other: Band) -> bool:
        return (self.geotransform, self.columns, self.rows) == (other.geotransform, other.columns, other.rows)

    def crs_warnings(self, crs: QgsCoordinateReferenceSystem) -> list[str]:
        if places.is_known(crs) == places.is_known(self.crs):
            return []
        return [
            f"Only one of the layer and the raster '{self.name}' has a CRS, so they are taken to be alike."
        ]


def bands_of(layers: Sequence[QgsRasterLayer], of_classes: Collection[str]) -> dict[str, Band]:
    """`of_classes` names the bands that hold codes."""
    for at, layer in enumerate(layers):
        if layer.source() in (each.source() for each in layers[:at]):
            raise InputError(f"The raster '{layer.name()}' is given twice. Choose it once.")
    return {
        name: Band(layer, name, number, class_names(layer, number) if name in of_classes else None)
        for name, (layer, number) in predictor_bands(layers).items()
    }


def _rings(wkb: bytes, geographic: bool, transform: QgsCoordinateTransform | None) -> list[np.ndarray]:
    """Of the polygon, made valid and moved to the raster's CRS. Empty if that leaves no area."""
    shape = QgsGeometry()
    shape.fromWkb(wkb)
    if geographic:
        shape = date_line.joined(shape)
    if not shape.isGeosValid():
        shape = shape.makeValid()
        shape.convertGeometryCollectionToSubclass(QgsWkbTypes.GeometryType.PolygonGeometry)
    if shape.isEmpty() or not places.is_polygonal(shape.wkbType()):
        return []
    shape = shape.forceRHR()
    if transform is None:
        return places.rings(bytes(shape.asWkb()))
    shape = shape.densifyByDistance(shape.length() / _CORNERS)
    moved = [places.transformed(ring, transform) for ring in places.rings(bytes(shape.asWkb()))]
    if not all(np.isfinite(ring).all() for ring in moved):
        return []
    if places.is_geographic(transform.destinationCrs()):
        for ring in moved:  # which may now leap across the 180th meridian
            ring[:, 0] -= 360 * np.round((ring[:, 0] - ring[0, 0]) / 360)
    return moved


def _sample(
    rows: Rows, band: Band, transform: QgsCoordinateTransform | None, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's value, and the share of its area that has data."""
    values, shares = np.full((2, len(rows.coords)), np.nan)
    for row, wkb in enumerate(rows.polygons or ()):
        if row % 64 == 0:
            progress.update(row / len(values))
        values[row], shares[row] = band.over(_rings(wkb, rows.geographic, transform), progress)
    points = rows.coords[np.isnan(shares)]
    if len(points):
        moved = points if transform is None else places.transformed(points, transform)
        values[np.isnan(shares)] = band.at(moved, progress.part(1 if rows.polygons else 0, 1))
    band.release()
    return values, shares


def class_warnings(rows: Rows, band: Band, context: QgsCoordinateTransformContext) -> list[str]:
    """For a raster that is taken as numbers. A polygon's mean would hide its codes, so its middle is read."""
    values = rows.numbers[band.name]
    if rows.polygons:
        transform = places.transform_between(rows.crs, band.crs, context)
        values = _sample(replace(rows, polygons=None), band, transform, SILENT)[0]
    values = values[np.isfinite(values)]
    if not look_like_classes(values, class_names(band.layer, band.number)):
        return []
    return [
        f"The raster '{band.name}' is used as a number, but has only {len(np.unique(values))} whole values "
        "under the features. If they are the codes of classes, such as land cover, their order means "
        "nothing: give it as a raster of classes (CLASS_RASTERS) instead."
    ]


def _with_values(rows: Rows, name: str, band: Band, values: np.ndarray) -> Rows:
    if band.classes is None:
        warnings = no_data_warnings(name, values)
        return replace(rows, numbers={**rows.numbers, name: values}, warnings=[*rows.warnings, *warnings])
    if (fractions := values[values % 1 > 0]).size:
        raise InputError(
            f"The raster '{band.name}' holds {fractions[0]:g}, which is no code of a class. Give it as a "
            "numeric raster; or if it was resampled, do that again by nearest neighbour."
        )
    return replace(rows, labels={**rows.labels, name: named(values, band.classes)})


def with_rasters(
    rows: Rows, bands: dict[str, Band], context: QgsCoordinateTransformContext, progress: Progress
) -> Rows:
    """With a number or a label for each band, under its key. Rows where one has no data are left out."""
    for done, (name, band) in enumerate(bands.items()):
        part = progress.part(done / len(bands), (done + 1) / len(bands))
        values, shares = _sample(rows, band, places.transform_between(rows.crs, band.crs, context), part)
        lacking = np.isnan(values)
        if lacking.all():
            raise InputError(
                f"The raster '{band.name}' has no data under any feature of '{rows.source.sourceName()}'. "
                "Check that the two overlap on the map, and that each has its true CRS."
            )
        warnings = band.crs_warnings(rows.crs)
        if scant := int(np.sum(shares[~lacking] < 0.5)):
            warnings.append(
                f"The raster '{band.name}' has data for less than half of {scant:,} polygon(s). "
                f"Each gets the {'mean' if band.classes is None else 'largest class'} of the part that has."
            )
        rows = replace(rows, sampled=(*rows.sampled, name), warnings=[*rows.warnings, *warnings])
        rows = _with_values(rows, name, band, values).without(lacking, f"no data in the raster '{band.name}'")
    return rows
