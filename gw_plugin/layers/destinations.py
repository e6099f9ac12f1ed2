"""Where an output goes: checked before the long computation, and removed if the run then fails."""

from __future__ import annotations

import os
import re
import sqlite3
import uuid
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsProviderRegistry,
)

from ..engine.base.errors import InputError
from .formats import GEOPACKAGE, Format, format_of

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".qml", ".qmd")


class WriteError(InputError):
    """The place or the format failed, so the same result could be written elsewhere."""


def table_in(uri: str) -> str:
    """The table that QGIS opens for a file. It need not be named as the file is."""
    registry = QgsProviderRegistry.instance()
    parts = registry.decodeUri("ogr", uri)
    tables = registry.providerMetadata("ogr").querySublayers(uri)
    chosen = [each for each in tables if each.layerNumber() == parts.get("layerId")] or tables
    return str(chosen[0].name()) if chosen else ""


def same_file(first: Path, second: Path) -> bool:
    if {first.suffix.lower(), second.suffix.lower()} == {".shp", ".dbf"}:
        second = second.with_suffix(first.suffix)
    return first.resolve() == second.resolve() or (
        first.exists() and second.exists() and first.samefile(second)
    )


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
    """`path` is None for temporary layers and database servers. `table` names one layer in a file.

    A trial finds the `files` that the format makes, relative to the folder,
    and whether it needs `plain_names`.
    """

    path: Path | None
    table: str | None = None
    files: tuple[Path, ...] = ()
    plain_names: bool = False

    @classmethod
    def of(cls, value: Any, context: QgsProcessingContext, default_extension: str) -> Destination:
        """From a parameter's raw value: QGIS's own readers would already create the output."""
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.valueAsString(context.expressionContext())[0]
        text = str(value or "")
        if found := re.match(r"""ogr:dbname='((?:[^'\\]|\\.)*)'.*?table="([^"]*)\"""", text):
            return cls(Path(re.sub(r"\\(['\\])", r"\1", found[1])), found[2])
        if text in ("", QgsProcessing.TEMPORARY_OUTPUT) or re.match(r"\w{3,}:|/vsi", text):
            return cls(None)
        path = Path(text)
        return cls(path if path.suffix or path.is_dir() else path.with_suffix(f".{default_extension}"))

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower() if self.path else ""

    @property
    def format(self) -> Format:
        rules = format_of(self.suffix)
        return rules.with_plain_names() if self.plain_names else rules

    @property
    def paths(self) -> list[Path]:
        """Every file that writing makes or replaces. Folders come after their files."""
        if self.path is None:
            return []
        return [self.path.parent / file for file in self.files] or [self.path]

    def collides_with(self, other: Destination) -> bool:
        if not any(same_file(own, theirs) for own in self.paths for theirs in other.paths):
            return False
        return self.table is None or other.table is None or self.table.lower() == other.table.lower()

    def _probe(self, file: Path) -> None:
        """Raises an error if an existing file could not be replaced."""
        if file.is_file() and self.suffix in (".gpkg", ".sqlite"):
            _lock_briefly(file)
        elif file.is_file() or (file.is_dir() and file == self.path and self.suffix != ".gdb"):
            file.open("r+b").close()
        if file.is_file() and self.table is None and self.suffix not in (".html", ".htm"):
            # Windows lets a file that is open in QGIS be written to, but not removed or renamed.
            os.rename(file, file)

    def check(self, in_use: Iterable[Destination]) -> None:
        path = self.path
        if path is None:
            return
        if any(self.collides_with(other) for other in in_use):
            raise InputError(
                f"Writing to '{path}' would overwrite an input or another "
                "output of this run. Choose another file."
            )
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
            return
        if self.table is not None:
            from osgeo import gdal

            with suppress(RuntimeError):
                if (
                    dataset := gdal.OpenEx(str(self.path), gdal.OF_VECTOR | gdal.OF_UPDATE)
                ) and dataset.GetLayerByName(self.table):
                    dataset.DeleteLayer(self.table)
            return
        sidecars = [self.path.with_suffix(suffix) for suffix in _SIDECARS] if self.suffix == ".shp" else []
        for file in (
            *self.paths,
            *sidecars,
            *(Path(f"{self.path}{tail}") for tail in ("-wal", "-shm", ".aux.xml")),
        ):
            with suppress(OSError):
                (os.rmdir if file.is_dir() else os.remove)(file)
