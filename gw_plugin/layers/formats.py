"""What each file format allows. A trial file, written before the computation, checks these rules."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Callable

# A spreadsheet runs a cell that starts with one of these signs, unless it is just a signed amount.
_CSV_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,'’$£€%]*(?:[eE][+-]?\d+)?$))")


def _as_given(name: str) -> str:
    return name


def _for_dbase(name: str) -> str:
    return name.replace(":", "_")


def _for_sqlite(name: str) -> str:
    return re.sub(r"['#-]", "_", name.lower())


def _for_csv(name: str) -> str:
    # A header that holds a number or another delimiter is misread when the file is opened again.
    name = re.sub(r'["\r\n\t;|]', "_", name).strip()
    return f"_{name}" if re.fullmatch(r"[=@+-].*|[\d.]+(?:[eE][+-]?\d+)?|", name) else name


def _for_xml(name: str) -> str:
    name = "".join(letter if letter.isalpha() or letter in "0123456789" else "_" for letter in name)
    return f"_{name}" if name[:1].isdigit() else name


def _for_kml(name: str) -> str:
    return {"name": "Name", "description": "description"}.get(name.lower(), _for_xml(name))


def _in_ascii(name: str) -> str:
    letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    name = re.sub(r"\W", "_", letters, flags=re.ASCII)
    return f"_{name}" if name[:1].isdigit() else name


def _plainest(name: str) -> str:
    name = _in_ascii(name).lower()
    return name if name[:1].isalpha() else f"f{name}"


@dataclass(frozen=True)
class Format:
    """`fixed_point` formats store numbers as text with a set count of decimals.

    Text that matches `formula` would be run by a spreadsheet. `companions` are the suffixes of the files
    that make up one layer.
    """

    clean: Callable[[str], str] = _as_given
    name_bytes: int | None = None
    reserved: tuple[str, ...] = ()
    most_fields: int = 10_000
    fixed_point: bool = False
    formula: re.Pattern[str] | None = None
    has_dates: bool = True
    companions: tuple[str, ...] = ()

    def with_plain_names(self) -> Format:
        """For when the format turns out not to keep the names that its rules allow."""
        name_bytes = min(self.name_bytes or _PLAIN_BYTES, _PLAIN_BYTES)
        return replace(self, clean=_plainest, name_bytes=name_bytes, reserved=(*self.reserved, *_OFTEN_TAKEN))


_PLAIN_BYTES = 30
_OFTEN_TAKEN = ("id", "fid", "name", "description", "geom", "geometry", "wkt", "shape", "objectid")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix")
_DBASE = Format(_for_dbase, 10, most_fields=255, fixed_point=True, companions=_SHAPEFILE_PARTS)
_POSTGRES_OWN = ("geom", "xmin", "xmax", "cmin", "cmax", "ctid", "tableoid")
_KML_OWN = "id timestamp begin end altitudemode tessellate extrude visibility draworder icon snippet"
GEOPACKAGE = Format(reserved=("geom",), most_fields=1998)
_FORMATS = {
    ".gpkg": GEOPACKAGE,
    ".shp": _DBASE,
    ".dbf": _DBASE,
    ".sqlite": Format(_for_sqlite, reserved=("geometry", "ogc_fid"), most_fields=1998),
    ".tab": Format(_in_ascii, 31, most_fields=250, companions=(".dat", ".map", ".id", ".ind")),
    ".mif": Format(_in_ascii, 31, most_fields=250, companions=(".mid",)),
    ".csv": Format(_for_csv, formula=_CSV_FORMULA, companions=(".csvt",)),
    ".ods": Format(formula=re.compile("of:=")),
    ".gml": Format(_for_xml, reserved=("gml_id", "fid", "geometryproperty"), companions=(".xsd", ".gfs")),
    ".kml": Format(_for_kml, reserved=tuple(_KML_OWN.split()), has_dates=False),
    "postgres": Format(name_bytes=63, reserved=_POSTGRES_OWN, most_fields=1598),
    "spatialite": Format(reserved=("geom",), most_fields=1998),
}


def format_of(suffix_or_provider: str) -> Format:
    return _FORMATS.get(suffix_or_provider, Format())
