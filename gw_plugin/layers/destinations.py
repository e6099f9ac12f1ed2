"""Where an output goes: checked before the long computation, and removed if the run then fails."""

from __future__ import annotations

import os
import re
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingContext, QgsProcessingOutputLayerDefinition, QgsProperty

from ..engine.base.errors import InputError

_MOST_FIELDS = {".shp": 255, ".dbf": 255, ".tab": 250, ".gpkg": 1998, ".sqlite": 1998}
_MOST_FIELDS_ELSEWHERE = 10_000
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".qml", ".qmd")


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


@dataclass(frozen=True)
class Destination:
    """`path` is None for temporary layers and database servers. `table` names one layer in a file."""

    path: Path | None
    table: str | None = None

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

    def collides_with(self, other: Destination) -> bool:
        if self.path is None or other.path is None or not same_file(self.path, other.path):
            return False
        return self.table is None or other.table is None or self.table.lower() == other.table.lower()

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
            tempfile.TemporaryFile(dir=path.parent).close()
            if path.is_file() and self.suffix in (".gpkg", ".sqlite"):
                _lock_briefly(path)
            elif path.exists():
                path.open("r+b").close()
        except (OSError, sqlite3.OperationalError) as error:
            reason = (
                "its folder does not exist"
                if not path.parent.is_dir()
                else getattr(error, "strerror", None) or error
            )
            raise InputError(
                f"Cannot write the output '{path}': {reason}. "
                "Close any program that has it open, or choose another place."
            ) from error

    def check_field_count(self, count: int) -> None:
        limit = _MOST_FIELDS.get(self.suffix, _MOST_FIELDS_ELSEWHERE)
        if count > limit:
            remedy = "Write to a GeoPackage, or choose" if limit < _MOST_FIELDS[".gpkg"] else "Choose"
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
            self.path,
            *sidecars,
            *(Path(f"{self.path}{tail}") for tail in ("-wal", "-shm", ".aux.xml")),
        ):
            with suppress(OSError):
                os.remove(file)
