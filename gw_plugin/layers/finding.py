"""Finds the network, table or raster that a stored model names, also after its folder has moved.

Anyone may have written the name. So it is looked for among the project's layers, and is otherwise opened only
as a plain file on this computer.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsMapLayer, QgsProject, QgsProviderRegistry, QgsRasterLayer, QgsVectorLayer

from .databases import without_password

# For each provider, formats that cannot point to a server.
_PLAIN = {
    "gdal": (gdal.OF_RASTER, ["GTiff", "HFA", "AAIGrid", "EHdr", "netCDF", "GPKG", "SAGA"]),
    "ogr": (gdal.OF_VECTOR, ["GPKG", "ESRI Shapefile", "FlatGeobuf", "CSV"]),
}
# Nor can an option whose value is a word or a number hold SQL.
_PLAIN_OPTION = re.compile(r"\w+=[\w,.*-]*")


def source_to_store(layer: QgsMapLayer) -> str:
    return without_password(layer.publicSource())


def _parts(provider: str, source: str) -> dict[str, Any]:
    return {
        key: value
        for key, value in QgsProviderRegistry.instance().decodeUri(provider, source).items()
        if value
    }


def _steps(path: str) -> list[str]:
    """It may have been written on another system."""
    return [step for step in re.split(r"[/\\]", path) if step and ":" not in step]


def _is_plain_file(path: str, provider: str) -> bool:
    if path[:2].strip("/\\") == "" or path.startswith("/vsi") or not Path(path).is_absolute():
        return False
    try:
        return Path(path).is_file() and gdal.IdentifyDriverEx(path, *_PLAIN[provider]) is not None
    except (OSError, RuntimeError):
        return False


def _opened(provider: str, parts: dict[str, Any], paths: list[str]) -> Iterator[QgsMapLayer]:
    if set(parts) - {"path", "layerName", "layerId", "geometryType", "openOptions"}:
        return
    if not all(map(_PLAIN_OPTION.fullmatch, parts.get("openOptions", ()))):
        return
    for path in filter(lambda each: _is_plain_file(each, provider), paths):
        source = QgsProviderRegistry.instance().encodeUri(provider, {**parts, "path": path})
        layer = (QgsRasterLayer if provider == "gdal" else QgsVectorLayer)(source, Path(path).stem, provider)
        if layer.isValid():
            yield layer


def _shown(provider: str, project: QgsProject | None) -> list[QgsMapLayer]:
    """These come first, since they have any CRS and no-data values that the user gave them."""
    kind = QgsRasterLayer if provider == "gdal" else QgsVectorLayer
    layers = project.mapLayers().values() if project else ()
    return [each for each in layers if isinstance(each, kind) and each.isValid()]


def _file_parts(source: str, provider: str, unfiltered: bool) -> dict[str, Any]:
    return {
        key: value for key, value in _parts(provider, source).items() if not (unfiltered and key == "subset")
    }


def in_place(
    source: str, provider: str, project: QgsProject | None, unfiltered: bool = False
) -> Iterator[QgsMapLayer]:
    """The layers at this source. `provider` is gdal or ogr. A file with a filter opens only `unfiltered`."""
    yield from (
        each for each in _shown(provider, project) if source_to_store(each) == without_password(source)
    )
    parts = _file_parts(source, provider, unfiltered)
    yield from _opened(provider, parts, [parts.get("path", "")])


def moved(
    source: str, provider: str, project: QgsProject | None, result: QgsVectorLayer, unfiltered: bool = False
) -> Iterator[QgsMapLayer]:
    """Files of the same name in the project, or near it or the `result`. They may hold other data."""

    def without_folder(parts: dict[str, Any]) -> dict[str, Any]:
        return {**parts, "path": _steps(parts.get("path", ""))[-1:]}

    for layer in _shown(provider, project):
        own, stored = (
            without_folder(_parts(layer.providerType(), each)) for each in (layer.source(), source)
        )
        if own == stored and own["path"]:
            yield layer
    parts = _file_parts(source, provider, unfiltered)
    files = (_parts(result.providerType(), result.source()).get("path"), project and project.fileName())
    folders = dict.fromkeys(folder for file in files if file for folder in Path(file).resolve().parents)
    steps = _steps(parts.get("path", ""))
    paths = [str(folder.joinpath(*steps[start:])) for start in range(len(steps)) for folder in folders]
    yield from _opened(provider, parts, list(dict.fromkeys(paths)))
