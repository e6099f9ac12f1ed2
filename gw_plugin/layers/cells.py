"""The values in one band of a raster layer, as QGIS shows them: scaled, and NaN where there is no data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsRasterLayer, QgsRectangle

from ..engine.base.errors import InputError

# The first column and row of a block, and how many it has of each.
Window = tuple[int, int, int, int]
_PICTURES = (Qgis.DataType.ARGB32, Qgis.DataType.ARGB32_Premultiplied)
_LOWEST_SINGLE = float(np.finfo(np.float32).min)


class Cells(ABC):
    columns: int
    rows: int
    geotransform: tuple[float, ...]

    def __init__(self, layer: QgsRasterLayer, number: int) -> None:
        provider = layer.dataProvider()
        self._name, self._number = layer.name(), number
        self._is_single = provider.sourceDataType(number) == Qgis.DataType.Float32
        self._left_out = [(each.min(), each.max()) for each in provider.userNoDataValues(number)]

    @abstractmethod
    def _values(self, window: Window) -> np.ndarray: ...

    @abstractmethod
    def release(self) -> None:
        """Frees what has been cached."""

    def _unreadable(self, reason: str) -> InputError:
        return InputError(f"The raster '{self._name}' cannot be read: {reason.rstrip('.')}. Check its file.")

    def _as_held(self, value: float) -> float:
        """A code such as -9999.9 is another number in single precision."""
        with np.errstate(over="ignore"):
            return float(np.float32(value)) if self._is_single else value

    def read(self, window: Window) -> np.ndarray:
        """(rows, columns) values."""
        values = self._values(window)
        lacking = ~np.isfinite(values)
        for low, high in self._left_out:  # an open end is NaN
            lacking |= ~(values < min(low, self._as_held(low))) & ~(values > max(high, self._as_held(high)))
        return np.where(lacking, np.nan, values)


class _InFile(Cells):
    def __init__(self, layer: QgsRasterLayer, number: int) -> None:
        super().__init__(layer, number)
        name, *parts = layer.source().split("|")
        options = [each.removeprefix("option:") for each in parts if each.startswith("option:")]
        with self._reading():
            dataset = self._dataset = gdal.OpenEx(name, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, [], options)
        if dataset is None:
            raise self._unreadable(gdal.GetLastErrorMsg())
        self.columns, self.rows = dataset.RasterXSize, dataset.RasterYSize
        self.geotransform = dataset.GetGeoTransform(can_return_null=True)
        if self.geotransform is None:
            raise InputError(
                f"The raster '{self._name}' has no grid on the map. Georeference or warp it first."
            )
        band = self._band = dataset.GetRasterBand(number)
        # GDAL's own mask follows only one of a stored mask, the no-data value and an alpha band, and the last
        # only in 8- and 16-bit data.
        every = map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
        self._masks = [each for each in every if each.GetColorInterpretation() == gdal.GCI_AlphaBand]
        flags, provider = band.GetMaskFlags(), layer.dataProvider()
        ignored = provider.sourceHasNoDataValue(number) and not provider.useSourceNoDataValue(number)
        if not flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and not (ignored and flags == gdal.GMF_NODATA):
            self._masks.append(band.GetMaskBand())
        self._no_data = None if ignored else band.GetNoDataValue()
        self._is_single = band.DataType == gdal.GDT_Float32

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise self._unreadable(str(error)) from error

    def _raw(self, band: gdal.Band, window: Window) -> np.ndarray:
        # Raw bytes, because GDAL's numpy bridge is often built for another numpy than QGIS has.
        with self._reading():
            cells = band.ReadRaster(*window, buf_type=gdal.GDT_Float64)
        if cells is None:
            raise self._unreadable(gdal.GetLastErrorMsg())
        return np.frombuffer(cells).reshape(window[3], window[2])

    def _values(self, window: Window) -> np.ndarray:
        values = self._raw(self._band, window)
        known = values != (np.nan if self._no_data is None else self._as_held(self._no_data))
        for mask in self._masks:
            known &= self._raw(mask, window) > 0
        return np.where(known, values, np.nan) * (self._band.GetScale() or 1) + (self._band.GetOffset() or 0)

    def release(self) -> None:
        # GDAL's cache could otherwise grow to a twentieth of the memory.
        self._dataset.FlushCache()


class _Provided(Cells):
    """Such as a virtual raster, which the Raster Calculator computes as it is read."""

    def __init__(self, layer: QgsRasterLayer, number: int) -> None:
        super().__init__(layer, number)
        self._provider, box = layer.dataProvider().clone(), layer.extent()
        self.columns, self.rows = self._provider.xSize(), self._provider.ySize()
        if self._provider.dataType(number) in _PICTURES or not (self.columns > 0 and self.rows > 0):
            raise InputError(
                f"The raster '{self._name}' is a picture from a service, not a grid of values. "
                "Save the values as a GeoTIFF, and use that."
            )
        across, down = box.width() / self.columns, -box.height() / self.rows
        self.geotransform = box.xMinimum(), across, 0.0, box.yMaximum(), 0.0, down

    def _values(self, window: Window) -> np.ndarray:
        (column, row, columns, rows), (west, across, _, north, _, down) = window, self.geotransform
        left, top = west + column * across, north + row * down
        box = QgsRectangle(left, top + rows * down, left + columns * across, top)
        block = self._provider.block(self._number, box, columns, rows)
        if not (block.isValid() and block.convert(Qgis.DataType.Float64)):
            raise self._unreadable(block.error().summary() or "QGIS gave no values")
        values = np.frombuffer(bytes(block.data()))
        # The Raster Calculator's own mark of no data is the lowest number.
        lacking = values <= _LOWEST_SINGLE
        if block.hasNoDataValue():
            lacking |= values == block.noDataValue()
        elif block.hasNoData():
            lacking |= [block.isNoData(cell) for cell in range(values.size)]
        return np.where(lacking, np.nan, values).reshape(rows, columns)

    def release(self) -> None:
        """It keeps nothing."""


def cells_of(layer: QgsRasterLayer, number: int) -> Cells:
    return (_InFile if layer.providerType() == "gdal" else _Provided)(layer, number)
