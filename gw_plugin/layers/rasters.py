"""Writing a GeoTIFF block by block, and the grid and the mask of coefficient rasters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Callable, Protocol

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsRectangle,
)

from ..engine.base.errors import InputError
from ..engine.models.regressions.effects_result import EffectsResult
from ..engine.models.regressions.gwr_result import GWRResult
from ..engine.models.regressions.mgwr_result import MGWRResult
from ..engine.runtime.progress import Progress
from . import date_line
from .cells import Window
from .destinations import WriteError
from .places import flat_wkb, is_geographic
from .reader import features

MOST_CELLS = 50_000_000
NO_DATA = -3.4028234663852886e38
_DEFAULT_CELLS_ACROSS = 250
_BLOCK = 256
_MEMORY_DRIVER = "MEM" if int(gdal.VersionInfo()) >= 3_110_000 else "Memory"
# The mask is already in the raster's CRS. Giving both this one keeps GDAL from warning or transforming.
_ANY_PLANE = osr.SpatialReference('LOCAL_CS["plane"]')


class Raster(Protocol):
    @property
    def columns(self) -> int: ...
    @property
    def rows(self) -> int: ...
    @property
    def geotransform(self) -> tuple[float, ...]: ...


def blocks(columns: int, rows: int) -> list[Window]:
    return [
        (column, row, min(_BLOCK, columns - column), min(_BLOCK, rows - row))
        for row in range(0, rows, _BLOCK)
        for column in range(0, columns, _BLOCK)
    ]


@dataclass(frozen=True)
class Grid:
    west: float
    north: float
    cell: float
    columns: int
    rows: int

    @classmethod
    def over(cls, extent: QgsRectangle, cell: float | None) -> Grid:
        longer = max(extent.width(), extent.height())
        if not 0 < longer < math.inf:
            raise InputError(
                "The raster's extent is empty. Give an extent, or use a layer "
                "whose features are not all at the same place."
            )
        cell = longer / _DEFAULT_CELLS_ACROSS if cell is None else cell
        if not 0 < cell < math.inf:
            raise InputError(
                f"The cell size must be a positive number, not {cell:g}. Leave it empty for a sensible one."
            )
        columns, rows = (
            max(1.0, float(np.ceil(length / cell - 1e-9))) for length in (extent.width(), extent.height())
        )
        if columns * rows > MOST_CELLS:
            raise InputError(
                f"A cell size of {cell:g} gives {columns:,.0f} × {rows:,.0f} = "
                f"{columns * rows:,.0f} cells, and the limit is {MOST_CELLS:,}. "
                "The size is in the layer's units; try "
                f"{longer / _DEFAULT_CELLS_ACROSS:.3g}, or a smaller extent."
            )
        return cls(extent.xMinimum(), extent.yMaximum(), cell, int(columns), int(rows))

    def block(self, column: int, row: int, columns: int, rows: int) -> Grid:
        return Grid(self.west + column * self.cell, self.north - row * self.cell, self.cell, columns, rows)

    @property
    def geotransform(self) -> tuple[float, ...]:
        return self.west, self.cell, 0.0, self.north, 0.0, -self.cell

    def centres(self) -> np.ndarray:
        rows, columns = np.indices((self.rows, self.columns)).reshape(2, -1) + 0.5
        return np.column_stack([self.west + columns * self.cell, self.north - rows * self.cell])


def extent_of(source: QgsProcessingFeatureSource, progress: Progress) -> QgsRectangle:
    extent = source.sourceExtent()
    if not is_geographic(source.sourceCrs()):
        return extent
    shapes = (each.geometry() for each in features(source, QgsFeatureRequest().setNoAttributes(), progress))
    return date_line.narrowest(extent, shapes)


def extent_within(box: QgsRectangle, outline: QgsGeometry) -> QgsRectangle:
    """For a projected extent. `box` and `outline` are its images in longitude and latitude."""
    return date_line.narrowest(box, (QgsGeometry(corner.clone()) for corner in outline.vertices()))


def _transformed(polygon: QgsGeometry, transform: QgsCoordinateTransform) -> QgsGeometry:
    """A projected polygon that crosses 180° would come out stretched the other way round the globe."""
    inner = polygon.pointOnSurface()
    polygon.transform(transform)
    if not is_geographic(transform.destinationCrs()) or inner.isEmpty():
        return polygon
    inner.transform(transform)
    whole, place = date_line.joined(polygon), inner.asPoint()
    place.setX(place.x() % 360)
    return whole if whole.boundingBox().contains(place) else polygon


class Mask:
    """Polygons, moved by `transform` into the raster's `crs`."""

    def __init__(
        self,
        polygons: QgsProcessingFeatureSource,
        crs: QgsCoordinateReferenceSystem,
        transform: QgsCoordinateTransform | None,
        progress: Progress,
    ) -> None:
        # A longitude names the same place after a full turn in either direction.
        self._turns = (-360, 0, 360) if is_geographic(crs) else (0,)
        self._source = ogr.GetDriverByName(_MEMORY_DRIVER).CreateDataSource("")
        self._layer = self._source.CreateLayer("mask", _ANY_PLANE)
        for polygon in features(polygons, QgsFeatureRequest().setNoAttributes(), progress):
            geometry = polygon.geometry()
            if geometry.isEmpty():
                continue
            try:
                if transform is not None:
                    geometry = _transformed(geometry, transform)
            except QgsCsException as error:
                raise InputError(
                    f"Feature {polygon.id()} of the mask cannot be transformed to "
                    "the input's CRS. Check the mask's CRS."
                ) from error
            feature = ogr.Feature(self._layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(flat_wkb(geometry)))
            self._layer.CreateFeature(feature)

    def covers(self, grid: Grid) -> np.ndarray:
        """For each cell, whether its centre is inside."""
        canvas = gdal.GetDriverByName("MEM").Create("", grid.columns, grid.rows, 1, gdal.GDT_Byte)
        canvas.SetSpatialRef(_ANY_PLANE)
        for turn in self._turns:
            canvas.SetGeoTransform(replace(grid, west=grid.west + turn).geotransform)
            gdal.RasterizeLayer(canvas, [1], self._layer, burn_values=[1])
        return np.frombuffer(canvas.ReadRaster(), dtype=np.uint8) > 0


@contextmanager
def _writing() -> Iterator[None]:
    """GDAL raises its errors or only records them, as other code in QGIS may have chosen."""
    gdal.ErrorReset()
    try:
        yield
    except RuntimeError as error:
        raise WriteError(str(error)) from error
    if gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise WriteError(gdal.GetLastErrorMsg())


def write_raster(
    path: str,
    grid: Raster,
    crs_wkt: str,
    bands: Sequence[str],
    values_in: Callable[[Window], np.ndarray],
    progress: Progress,
) -> int:
    """`values_in` gives a block's (cells, bands) values, NaN for no data.

    Returns how many cells have data.
    """
    options = [
        "TILED=YES",
        "COMPRESS=DEFLATE",
        "ZLEVEL=1",
        "PREDICTOR=3",
        "INTERLEAVE=BAND",
        "BIGTIFF=IF_SAFER",
    ]
    with _writing():
        raster = gdal.GetDriverByName("GTiff").Create(
            path, grid.columns, grid.rows, len(bands), gdal.GDT_Float64, options
        )
    if raster is None:
        raise WriteError("GDAL could not create it")
    try:
        with _writing():
            raster.SetGeoTransform(grid.geotransform)
            raster.SetProjection(crs_wkt)
            for index, name in enumerate(bands, start=1):
                raster.GetRasterBand(index).SetDescription(name)
                raster.GetRasterBand(index).SetNoDataValue(NO_DATA)
        windows, filled = blocks(grid.columns, grid.rows), 0
        for done, window in enumerate(windows):
            progress.update(done / len(windows))
            values = values_in(window)
            filled += int(np.isfinite(values[:, 0]).sum())
            # Raw bytes, because GDAL's numpy bridge is often built for another numpy than QGIS has.
            cells = np.where(np.isfinite(values), values, NO_DATA).T.tobytes()
            with _writing():
                raster.WriteRaster(*window, cells)
                if window[0] == 0:  # or GDAL would keep blocks until they fill a twentieth of the memory
                    raster.FlushCache()
        with _writing():
            raster.FlushCache()
    finally:
        raster = None  # closes the file, which a traceback would keep open
    return filled


def write_coefficients(
    path: str,
    grid: Grid,
    crs_wkt: str,
    fit: GWRResult | MGWRResult | EffectsResult,
    mask: Mask | None,
    furthest: float | None,
    progress: Progress,
) -> None:
    limit = fit.predictor.usual_gap if furthest is None else furthest
    geographic = fit.predictor.geographic

    def values_in(window: Window) -> np.ndarray:
        block = grid.block(*window)
        centres = block.centres()
        wanted = np.abs(centres[:, 1]) <= 90 if geographic else np.ones(len(centres), dtype=bool)
        if mask is not None:
            wanted &= mask.covers(block)
        if wanted.any():
            wanted[wanted] = fit.predictor.distance_to_data(centres[wanted]) <= limit
        values = np.full((len(centres), len(fit.terms)), np.nan)
        if wanted.any():
            values[wanted] = fit.coefficients_at(
                centres[wanted], progress=Progress(is_cancelled=progress.is_cancelled)
            )
        return values

    if not write_raster(
        path, grid, crs_wkt, [f"b_{term}" for term in fit.terms], values_in, progress.timed()
    ):
        raise InputError(
            "No cell of the raster is near the data and inside the mask. "
            "Check the extent, the mask and the cell size."
        )
