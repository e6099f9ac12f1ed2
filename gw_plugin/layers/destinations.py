"""Where an output goes: checked before the long computation, and removed if the run then fails."""

from __future__ import annotations

import os
import re
import sqlite3
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsVectorFileWriter,
)

from ..engine.base.errors import InputError
from .databases import drop_table, without_password
from .formats import GEOPACKAGE, Format, format_of
from .stores import Store, stores_at

_WITHOUT_STYLE_FILE = {"gpkg", "csv", "xlsx", "ods"}


class WriteError(InputError):
    """The place or the format failed, so the same result could be written elsewhere."""


def provider_and_uri(output: str) -> tuple[str, str]:
    """As Processing reads an output's value, and writes its identifier."""
    found = re.fullmatch(r"(\w{3,}):(?://)?(.*)", output, re.DOTALL)
    return (found[1].replace("postgis", "postgres"), found[2]) if found else ("ogr", output)


def spare_file(name: str) -> Path:
    # QGIS empties its own temporary folder on closing, which qgis_process does at once.
    return Path(tempfile.mkdtemp(prefix="gw_toolbox_")) / name


def _lock_briefly(path: Path) -> None:
    # Opening and closing the file by other means would release this process's own locks on it.
    with closing(sqlite3.connect(path, timeout=0.5)) as database:
        try:
            database.execute("BEGIN IMMEDIATE")
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):  # a file that is no database is simply replaced
                raise


def _probe_folder(folder: Path) -> None:
    # On Windows, tempfile tries again for hours in a folder that cannot be written.
    probe = folder / f".gw_{uuid.uuid4().hex}"
    os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
    with suppress(OSError):
        os.remove(probe)


@dataclass(frozen=True)
class Destination:
    """A file's `path`, perhaps with a `table` in it; or the `provider` and `uri` of another lasting place.

    A temporary layer has neither. A trial finds the `files` that the format makes, relative to the folder,
    and whether it needs `plain_names`.
    """

    path: Path | None
    table: str | None = None
    files: tuple[Path, ...] = ()
    plain_names: bool = False
    provider: str = "ogr"
    uri: str = ""

    @classmethod
    def of(cls, value: Any, context: QgsProcessingContext, default_extension: str) -> Destination:
        """From a parameter's raw value: QGIS's own readers would already create the output."""
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            if value.useRemapping():
                raise InputError("A result cannot be appended to a layer. Write it to a new file or table.")
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.valueAsString(context.expressionContext())[0]
        text = str(value or "")
        if text in ("", QgsProcessing.TEMPORARY_OUTPUT) or text.startswith("memory:"):
            return cls(None)
        provider, uri = provider_and_uri(text)
        if provider == "ogr" and uri != text and not uri.upper().startswith("PG:"):
            place = QgsDataSourceUri(uri)
            if place.database():
                return cls(Path(place.database()), place.table() or None)
        if uri != text or text.startswith("/vsi"):
            return cls(None, provider=provider, uri=uri)
        path = Path(text)
        return cls(path if path.suffix or path.is_dir() else path.with_suffix(f".{default_extension}"))

    def __str__(self) -> str:
        if table := self.table or QgsDataSourceUri(self.uri).table():
            return f"the table '{table}' in '{self.path or QgsDataSourceUri(self.uri).database()}'"
        return f"'{self.path or without_password(self.uri)}'"

    @property
    def as_subject(self) -> str:
        """To start a sentence."""
        return "The output" if self.is_temporary else str(self)[0].upper() + str(self)[1:]

    @property
    def is_temporary(self) -> bool:
        return self.path is None and not self.uri

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower() if self.path else ""

    @property
    def format(self) -> Format:
        rules = format_of(self.suffix or self.provider)
        return rules.with_plain_names() if self.plain_names else rules

    @property
    def paths(self) -> list[Path]:
        """Every file that writing makes or replaces. Folders come after their files."""
        if self.path is None:
            return []
        return [self.path.parent / file for file in self.files] or [self.path]

    @property
    def style_file(self) -> Path | None:
        """None where the style is kept inside."""
        return None if self.path is None or self.suffix == ".gpkg" else self.path.with_suffix(".qml")

    def sharing_its_style(self) -> list[Path]:
        """The other layers that open with a style file that is there already."""
        style = self.style_file
        if style is None or not style.exists():
            return []
        extensions = {*QgsVectorFileWriter.supportedFormatExtensions(), "tif", "tiff"} - _WITHOUT_STYLE_FILE
        others = (style.with_suffix(f".{each}") for each in sorted(extensions))
        return [each for each in others if each.exists() and each not in self.paths]

    @cached_property
    def stores(self) -> list[Store]:
        """Everything that writing replaces."""
        if self.path is not None and "|" not in self.path.name:
            return [Store.in_file(path, self.table) for path in self.paths]
        uri = str(self.path or self.uri)
        if self.provider == "ogr" and not uri.upper().startswith("PG:"):  # it may replace the whole file
            return [Store(each.place) for each in stores_at("ogr", uri)] if uri else []
        return stores_at(self.provider, uri)

    def replaces(self, stores: Iterable[Store]) -> bool:
        return any(own.overlaps(other) for other in stores for own in self.stores)

    def _probe(self, file: Path) -> None:
        """Raises an error if an existing file could not be replaced."""
        if file.is_file() and self.suffix in (".gpkg", ".sqlite"):
            _lock_briefly(file)
        elif file.is_file() or (file.is_dir() and file == self.path and self.suffix != ".gdb"):
            file.open("r+b").close()
        if file.is_file() and self.table is None and self.suffix not in (".html", ".htm"):
            # Windows lets a file that is open in QGIS be written to, but not removed or renamed.
            os.rename(file, file)

    def require_writable(self) -> None:
        path = self.path
        if path is None:
            return
        try:
            _probe_folder(path.parent)
            for file in self.paths:
                self._probe(file)
        except (OSError, sqlite3.OperationalError) as error:
            reason = (
                "its folder does not exist"
                if not path.parent.is_dir()
                else getattr(error, "strerror", None) or error
            )
            raise InputError(
                f"Cannot write the output '{path}': {reason}. "
                "If it is on the map or open in another program, remove or close it. Or choose another place."
            ) from error

    def check_field_count(self, count: int) -> None:
        limit = self.format.most_fields
        if count > limit:
            remedy = "Write to a GeoPackage, or choose" if limit < GEOPACKAGE.most_fields else "Choose"
            raise InputError(
                f"The result would have {count:,} fields (columns), and the limit for "
                f"this format is {limit:,}. {remedy} fewer variables."
            )

    def remove(self) -> None:
        if self.path is None:
            if self.provider != "ogr":
                drop_table(self.provider, self.uri)
            return
        if self.table is not None:
            with suppress(RuntimeError):
                if (
                    dataset := gdal.OpenEx(str(self.path), gdal.OF_VECTOR | gdal.OF_UPDATE)
                ) and dataset.GetLayerByName(self.table):
                    dataset.DeleteLayer(self.table)
            return
        sidecars = [self.path.with_suffix(each) for each in (*self.format.companions, ".qml", ".qmd")]
        for file in (
            *self.paths,
            *(sidecars if self.suffix == ".shp" else ()),
            *(Path(f"{self.path}{tail}") for tail in ("-wal", "-shm", ".aux.xml")),
        ):
            with suppress(OSError):
                (os.rmdir if file.is_dir() else os.remove)(file)
