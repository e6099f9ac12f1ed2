"""The names of a raster's classes, from its palette or its attribute table."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsPalettedRasterRenderer, QgsRasterLayer, QgsVectorLayer

from ..engine.base.labels import label
from ..engine.data.categories import MOST_LEVELS, count_codes
from .compat import holds, plain
from .numbers import is_missing_text

# Each code's name. Codes are text, as `label` spells them.
Names = dict[str, str]
# A longer name might not fit the result's text field.
_LONGEST = 60
# Codes such as 11, 21 and 22 leave out most of the whole numbers in their range, and measurements do not.
_SPARSE = 3


def _in_palette(layer: QgsRasterLayer, number: int) -> Iterator[tuple[Any, Any]]:
    renderer = layer.renderer()
    if isinstance(renderer, QgsPalettedRasterRenderer) and number in renderer.usesBands():
        yield from ((each.value, each.label) for each in renderer.classes())


def _in_table(table: gdal.RasterAttributeTable) -> Iterator[tuple[Any, Any]]:
    """Without a column of codes, each row's number is its code."""
    columns = range(table.GetColumnCount())
    texts = [at for at in columns if table.GetTypeOfCol(at) == gdal.GFT_String]
    names = [at for at in texts if table.GetUsageOfCol(at) == gdal.GFU_Name] or texts
    codes = [
        at
        for at in columns
        if table.GetUsageOfCol(at) == gdal.GFU_MinMax or table.GetNameOfCol(at).lower() == "value"
    ]
    for row in range(table.GetRowCount() if names else 0):
        yield table.GetValueAsDouble(row, codes[0]) if codes else row, table.GetValueAsString(row, names[0])


def _in_sidecar(path: str) -> Iterator[tuple[Any, Any]]:
    """ArcGIS keeps the table in a file beside the raster."""
    table = QgsVectorLayer(path, "", "ogr")
    texts = [each.name() for each in table.fields() if holds(each, "String")]
    if texts and (codes := table.fields().lookupField("value")) >= 0:
        yield from ((plain(row[codes]), plain(row[texts[0]])) for row in table.getFeatures())


def _in_file(layer: QgsRasterLayer, number: int) -> Iterator[tuple[Any, Any]]:
    path = layer.source().split("|")[0]
    if layer.providerType() != "gdal":
        return
    if Path(sidecar := f"{path}.vat.dbf").is_file():
        yield from _in_sidecar(sidecar)
    if (dataset := gdal.OpenEx(path, gdal.OF_RASTER)) is not None:
        band = dataset.GetRasterBand(number)
        yield from enumerate(band.GetCategoryNames() or ())
        if (table := band.GetDefaultRAT()) is not None:
            yield from _in_table(table)


def class_names(layer: QgsRasterLayer, number: int) -> Names:
    """The palette's come before the file's, since they are what the user sees, and may have typed."""
    names = {}
    for value, text in (*_in_file(layer, number), *_in_palette(layer, number)):
        code, name = label(value), unicodedata.normalize("NFC", str(text or "")).strip()
        if name and name != code:
            # Read back from the result, it must neither pass for a blank nor merge with another.
            is_safe = len(name) <= _LONGEST and not is_missing_text(name)
            names[code] = name if is_safe else f"{name[:_LONGEST]} ({code})"
    return names


def names_for_model(own: Names, fitted: Mapping[str, str], levels: Collection[str]) -> Names:
    """A raster's codes are the model's, unless its `own` names put one of the `levels` under another code."""
    is_recoded = any(name in levels and fitted.get(code) != name for code, name in own.items())
    return own if is_recoded else dict(fitted)


def named(codes: np.ndarray, names: Mapping[str, str]) -> np.ndarray:
    """A code that has no name is its own."""
    distinct, which = np.unique(codes, return_inverse=True)
    return np.array([names.get(label(code), label(code)) for code in distinct], dtype=object)[which]


def look_like_classes(values: np.ndarray, names: Names) -> bool:
    distinct = np.unique(values)
    if not 2 < len(distinct) <= MOST_LEVELS or (distinct % 1).any():
        return False
    is_sparse = len(distinct) <= len(values) / 4 and np.ptp(distinct) > _SPARSE * len(distinct)
    return bool(count_codes(values) or is_sparse or all(label(code) in names for code in distinct))
