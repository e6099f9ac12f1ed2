"""The files and tables in which data are kept. A source can name one in many ways."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from . import databases
from .formats import format_of

_SQLITE = (".gpkg", ".sqlite", ".db", ".sqlite3", ".db3", ".s3db", ".sl3")
_NAME = re.compile(r""""((?:[^"]|"")+)"|'((?:[^']|'')+)'|\[([^\]]+)\]|`([^`]+)`|(\w+)""")


@dataclass(frozen=True)
class Store:
    """A file, or a database on a server. With a `table`, only that part of it."""

    place: Path | str
    table: str | None = None

    @classmethod
    def in_file(cls, path: Path, table: str | None) -> Store:
        """Only a database can replace one table and leave the others as they are."""
        return cls(path, table.lower() if table and path.suffix.lower() in (*_SQLITE, ".gdb") else None)

    def overlaps(self, other: Store) -> bool:
        if None not in (self.table, other.table) and self.table != other.table:
            return False
        own, theirs = self.place, other.place
        if not (isinstance(own, Path) and isinstance(theirs, Path)):
            return own == theirs
        with suppress(OSError):  # which also knows hard links, and disks that ignore case
            return own.samefile(theirs)
        return own.resolve() == theirs.resolve()


def table_in(uri: str) -> str:
    """The table that QGIS opens for a file. It need not be named as the file is."""
    registry = QgsProviderRegistry.instance()
    parts = registry.decodeUri("ogr", uri)
    if parts.get("layerName"):
        return str(parts["layerName"])
    tables = registry.providerMetadata("ogr").querySublayers(uri.split("|")[0])
    chosen = [each for each in tables if each.layerNumber() == parts.get("layerId")] or tables
    return str(chosen[0].name()) if chosen else ""


def _names_in(text: str) -> set[str]:
    """Whatever in some SQL or an expression could name a table or a layer, in lower case."""
    return {"".join(groups).replace('""', '"').replace("''", "'").lower() for groups in _NAME.findall(text)}


def _ask_sqlite(path: Path, query: str) -> list[tuple[Any, Any]]:
    read_only = f"{path.resolve().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(read_only, uri=True)) as base:
        return base.execute(query).fetchall()
    return []


def _sqlite_tables(path: Path, table: str, condition: str) -> list[Store]:
    """The table, and those that it draws on if it is a view or a query, or is filtered by one."""
    views = dict(
        _ask_sqlite(path, "SELECT lower(name), CASE type WHEN 'view' THEN sql END FROM sqlite_master")
    )
    queries = [text for text in (table, condition) if "select" in _names_in(text)]
    names, pending = {table.lower()}, [*queries, views.get(table.lower(), "")]
    while pending:
        found = (_names_in(pending.pop() or "") & set(views)) - names
        names |= found
        pending += [views[name] for name in found]
    return [Store(path, name) for name in names]


def _file_of(name: str) -> Path:
    """For a name as GDAL takes it, which may be that of a part of a file, or of a file in an archive."""
    if part := re.match(r'\w{2,}:(?:\w+:)*"([^"]+)"', name):
        name = part[1]
    if archive := re.match(r"(?:/vsi(?:g?zip|tar|7z|rar)/\{?)+(.+)", name):
        inner = Path(archive[1].replace("}", ""))
        return next((each for each in (inner, *inner.parents) if each.is_file()), inner)
    return Path(name)


def _listed_by_gdal(name: str, kind: int, seen: set[str]) -> Iterator[Store]:
    """A raster's side files, and the sources of a VRT, however deeply nested."""
    seen.add(name)
    with suppress(RuntimeError):
        dataset = gdal.OpenEx(name, kind)
        for each in set((dataset and dataset.GetFileList()) or ()) - seen:
            yield from _whole_file(each)
            if each.lower().endswith(".vrt"):
                yield from _listed_by_gdal(each, kind, seen)


def _whole_file(name: str) -> list[Store]:
    in_geopackage = re.fullmatch(r'GPKG:"?(.+?)"?:[^:]+', name)
    path = _file_of(in_geopackage[1] if in_geopackage else name)
    spelled = str.upper if path.suffix.isupper() else str.lower
    others = [path.with_suffix(spelled(each)) for each in format_of(path.suffix.lower()).companions]
    return [Store(each) for each in (path, *filter(Path.exists, others))]


def _of_ogr(uri: str) -> list[Store]:
    name, parts = uri.split("|")[0], QgsProviderRegistry.instance().decodeUri("ogr", uri)
    table, condition = parts.get("layerName") or "", parts.get("subset") or ""
    if name.upper().startswith("PG:"):
        place, (schema, _, table) = QgsDataSourceUri(name[3:]), table.rpartition(".")
        place.setDataSource(schema, table, "")
        return _of_postgres(place.uri(False))
    path = _file_of(name)
    if path.suffix.lower() in _SQLITE and path == Path(name) and (table := table_in(uri)):
        return _sqlite_tables(path, table, condition)
    if path.suffix.lower() == ".gdb":
        return [Store.in_file(path, table_in(uri))]
    if path.is_dir():  # a folder of Shapefiles or the like
        return [Store(file) for file in path.iterdir() if file.stem == table or not table]
    sources = _listed_by_gdal(name, gdal.OF_VECTOR, set()) if path.suffix.lower() == ".vrt" else ()
    return [*_whole_file(name), *sources]


def _of_gdal(uri: str) -> list[Store]:
    name, parts = uri.split("|")[0], QgsProviderRegistry.instance().decodeUri("gdal", uri)
    if name.upper().startswith("PG:"):
        return _of_postgres(name[3:])
    path = Path(parts.get("path") or name)
    if path.suffix.lower() == ".gpkg" and not name.startswith("/vsi"):
        kinds = _ask_sqlite(path, "SELECT table_name, data_type FROM gpkg_contents")
        rasters = [table for table, kind in kinds if kind not in ("features", "attributes")]
        tables = [parts["layerName"]] if parts.get("layerName") else rasters
        return [Store.in_file(path, table) for table in tables or [""]]
    return [*_whole_file(name), *_listed_by_gdal(name, gdal.OF_RASTER, set())]


def _of_spatialite(uri: str) -> list[Store]:
    place = QgsDataSourceUri(uri)
    return _sqlite_tables(Path(place.database()), place.table(), place.sql())


def _of_postgres(uri: str) -> list[Store]:
    server, tables = databases.postgres_tables(uri)
    return [Store(server, table) for table in tables] or [Store(server)]


def _virtual_definition(uri: str) -> QgsVirtualLayerDefinition:
    return QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(uri.encode()))


def _of_virtual(uri: str) -> list[Store]:
    """Its embedded sources. `stores_of` follows the project's layers that it names."""
    embedded = [each for each in _virtual_definition(uri).sourceLayers() if not each.isReferenced()]
    return [store for each in embedded for store in stores_at(each.provider(), each.source())]


def _of_virtual_raster(uri: str) -> list[Store]:
    sources = QgsRasterDataProvider.decodeVirtualRasterProviderUri(uri)[0].rInputLayers
    return [store for each in sources for store in stores_at(each.provider, each.uri)]


_BY_PROVIDER = {
    "ogr": _of_ogr,
    "gdal": _of_gdal,
    "spatialite": _of_spatialite,
    "postgres": _of_postgres,
    "postgresraster": _of_postgres,
    "virtual": _of_virtual,
    "virtualraster": _of_virtual_raster,
    "gpx": lambda uri: [Store(Path(uri.partition("?")[0]))],
}


def stores_at(provider: str, uri: str) -> list[Store]:
    """Everything that is read to open this source."""
    if provider in _BY_PROVIDER:
        return _BY_PROVIDER[provider](uri)
    if path := QgsProviderRegistry.instance().decodeUri(provider, uri).get("path"):
        return _whole_file(path)
    # Another kind of server may have many names, so a table of the same name is taken for the same.
    place = QgsDataSourceUri(uri)
    tables = {place.table().lower()} | (_names_in(place.table()) if place.table().startswith("(") else set())
    return [Store(f"{provider} {place.database().lower()}", table) for table in tables if table]


def _drawn_on(layer: QgsVectorLayer) -> list[QgsMapLayer]:
    """The layers that are joined to it, or named by its virtual fields or its query."""
    texts = [layer.expressionField(index) for index in range(layer.fields().count())]
    # A bare word or one in double quotes would be a field there.
    names = {name.lower() for text in texts for name in re.findall(r"'([^']+)'", text)}
    if layer.providerType() == "virtual":
        definition = _virtual_definition(layer.source())
        names |= _names_in(definition.query())
        names |= {each.reference().lower() for each in definition.sourceLayers()}
    shown = (layer.project() or QgsProject.instance()).mapLayers().values()
    joined = [join.joinLayer() for join in layer.vectorJoins() if join.joinLayer() is not None]
    return [*joined, *(each for each in shown if {each.id().lower(), each.name().lower()} & names)]


def stores_of(layer: QgsMapLayer) -> list[Store]:
    """Everything that is read to read this layer."""
    layers = [layer]
    for each in layers:
        if isinstance(each, QgsVectorLayer):
            layers += [other for other in _drawn_on(each) if other not in layers]
    return [store for each in layers for store in stores_at(each.providerType(), each.source())]
