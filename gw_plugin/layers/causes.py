"""Finds the real cause when a table was opened wrongly: its header, delimiter, coordinates or encoding."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl, QUrlQuery

from .compat import plain

GARBLED = "\ufffd"
ENCODING_REMEDY = (
    "The layer's encoding is probably not the file's. Choose the right one (such as windows-1252, "
    "windows-1251 or UTF-16) under Layer Properties → Source or in the Delimited Text dialog, "
    "or save the file as UTF-8."
)
_UNNAMED = re.compile(r"field_?\d+", re.IGNORECASE)
_COORDINATE = re.compile(r"(?:^|[\W_])(?:[xy]|lon|lng|lat|east|north|rechts|hoch|utm)", re.IGNORECASE)
_WITH_SEPARATORS = re.compile(r"\s*[+\-−]?\d[\d.]*(?:[,'’\s]\d[\d.]*)+\s*")
_DEGREES = re.compile(r"\s*[+\-−]?\d[\d.,]*\s*(?:°.*|[NSEW])\s*")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+\s*")
_NUMBER = re.compile(r"\s*[+-]?\d+(?:[.,]\d+)?\s*")
_MOST_INSPECTED = 200
_MOST_HEADER_ROWS = 10
_MIXED_ENDS = "it mixes two kinds of line end"
_HEADER_REMEDY = (
    "The table must start with one row of names, and the data right below it. If a title or an empty row "
    "stands above the header, or a row of units below it, delete that and add the layer again. For a text "
    "file, 'Number of header lines to discard' in the Delimited Text dialog does the same."
)


@dataclass(frozen=True)
class Origin:
    """The layer behind a source, which Processing hides. `count` is its number of features."""

    provider: str = ""
    uri: str = ""
    filter: str = ""
    count: int = -1

    @classmethod
    def of(cls, layer: QgsVectorLayer | None) -> Origin:
        if layer is None:
            return cls()
        is_text = layer.providerType() == "delimitedtext"
        return cls(
            layer.providerType(),
            layer.source(),
            layer.subsetString(),
            layer.featureCount() if is_text else -1,
        )


def _own_names(source: QgsProcessingFeatureSource) -> list[str]:
    return [name for name in source.fields().names() if name.lower() != "fid"]


def missing_header(source: QgsProcessingFeatureSource) -> str:
    names = _own_names(source)
    unnamed = [name for name in names if _UNNAMED.fullmatch(name)]
    # Empty columns beyond a good table are unnamed too, but they do not start at the second.
    if len(unnamed) > 1 and len(unnamed) >= len(names) - 1:
        return (
            f"Its fields are called {unnamed[0]}, {unnamed[1]} and so on, so QGIS did not find the header. "
            + _HEADER_REMEDY
        )
    return ""


def _header_among_the_rows(source: QgsProcessingFeatureSource) -> str:
    """Looks for an early row of words alone, above a row with numbers."""
    request = QgsFeatureRequest().setLimit(_MOST_HEADER_ROWS)
    flag = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    rows = [
        [str(plain(row[name]) or "") for name in _own_names(source)]
        for row in source.getFeatures(request, flag)
    ]
    for words, below in zip(rows, rows[1:]):
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in below)
        if (
            numbers
            and len(set(words)) == len(words) > 1
            and all(re.match(r"\s*[^\W\d]", cell) for cell in words)
        ):
            shown = ", ".join(cell[:20] for cell in words[:4])
            return f"One of its rows ({shown}) looks like the real header. {_HEADER_REMEDY}"
    return ""


def header_problem(source: QgsProcessingFeatureSource) -> str:
    """Why the field names are not the table's own. Empty if they look right."""
    names = _own_names(source)
    if any(GARBLED in name or "\0" in name or name.startswith(("ÿþ", "þÿ")) for name in names):
        return f"Its field names are garbled. {ENCODING_REMEDY}"
    if len(names) == 1 and not source.fields().field(names[0]).isNumeric():
        return (
            f"QGIS found only one field, '{names[0][:60]}'. Either a title stands above the header, or the "
            "delimiter is wrong, or this is the wrong sheet of a workbook. Delete the title, or choose the "
            "delimiter or the sheet, and add the layer again."
        )
    if names and names[0].startswith("#") and not any(each.isNumeric() for each in source.fields()):
        return f"Its first line, '{' '.join(names)[:60]}', looks like a note. {_HEADER_REMEDY}"
    return missing_header(source) or _header_among_the_rows(source)


def _coordinate_problem(name: str, cell: Any) -> str:
    if not isinstance(cell, str):
        return ""
    if _DECIMAL_COMMA.fullmatch(cell):
        remedy = (
            "They have a decimal comma. Save them with a decimal point or, for a text file, tick 'Decimal "
            "separator is comma' in the Delimited Text dialog"
        )
    elif _WITH_SEPARATORS.fullmatch(cell):
        remedy = "They have thousands separators. Save them as plain numbers with a decimal point"
    elif _DEGREES.fullmatch(cell):
        remedy = "Save them as decimal degrees, or tick 'DMS coordinates' in the Delimited Text dialog"
    elif any(letter.isdecimal() and not letter.isascii() for letter in cell):
        remedy = "Type them again with the plain digits 0 to 9"
    else:
        return ""
    return (
        f"QGIS could not read coordinates such as '{cell.strip()}' in '{name}'. {remedy}. "
        "Then make the points again."
    )


def _first_problem(features: Iterable[Any], names: list[str]) -> str:
    problems = (
        _coordinate_problem(name, plain(feature[name]))
        for feature in islice(features, _MOST_INSPECTED)
        for name in names
    )
    return next(filter(None, problems), "")


def unread_coordinates(source: QgsProcessingFeatureSource, ids: list[int]) -> str:
    """Why these features lack a geometry, if their fields show it."""
    names = [name for name in source.fields().names() if _COORDINATE.search(name)]
    # A lone x or y is as likely to be a variable, so longer names are looked at first.
    names.sort(key=lambda name: len(name) == 1)
    request = QgsFeatureRequest().setFilterFids(ids[:_MOST_INSPECTED])
    flag = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    return _first_problem(source.getFeatures(request, flag), names) if names and ids else ""


def _option(url: QUrl, key: str) -> str:
    return str(QUrlQuery(url).queryItemValue(key, QUrl.ComponentFormattingOption.FullyDecoded))


def _as_plain_table(url: QUrl) -> QgsVectorLayer:
    """The same text file with no geometry, so that it has every row, and with every cell as text."""
    query, url = QUrlQuery(url), QUrl(url)
    for key in (
        "xField",
        "yField",
        "zField",
        "mField",
        "geomType",
        "detectTypes",
        "spatialIndex",
        "watchFile",
    ):
        query.removeAllQueryItems(key)
    query.addQueryItem("geomType", "none")
    query.addQueryItem("detectTypes", "no")
    url.setQuery(query)
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    return QgsVectorLayer(bytes(url.toEncoded()).decode(), "", "delimitedtext", options)


def as_typed(origin: Origin, name: str) -> dict[int, Any]:
    """A text file's field by feature id, before QGIS gave it a type. Empty for any other field."""
    if origin.provider != "delimitedtext":
        return {}
    table = _as_plain_table(QUrl.fromEncoded(origin.uri.encode()))
    return (
        {row.id(): plain(row[name]) for row in table.getFeatures()} if name in table.fields().names() else {}
    )


def _mixed_line_ends(url: QUrl, count: int) -> str:
    """QGIS keeps to the first kind of line end that it meets, and runs the other lines together."""
    try:
        content = Path(url.toLocalFile()).read_bytes()
    except OSError:
        return ""
    pairs = content.count(b"\r\n")
    kinds = (pairs, content.count(b"\r") - pairs, content.count(b"\n") - pairs)
    if sum(map(bool, kinds)) < 2 or b"\0" in content:
        return ""
    lines = re.sub(rb'"[^"]*"', b"x", content).splitlines()[int(_option(url, "skipLines") or 0) :]
    rows = sum(bool(line.strip(b" \t,;|")) for line in lines) - (_option(url, "useHeader").lower() != "no")
    if _as_plain_table(url).featureCount() >= rows:
        return ""
    return (
        f"QGIS read only {count:,} of the file's {rows:,} rows, because {_MIXED_ENDS}. "
        "Save it again from a spreadsheet or a text editor, and add the layer again."
    )


def _unread_lines(url: QUrl, count: int) -> str:
    """QGIS leaves out the lines whose coordinates it cannot read."""
    names = [_option(url, "xField"), _option(url, "yField")]
    if not all(names):
        return ""
    table = _as_plain_table(url)
    lost = table.featureCount() - count
    if not table.isValid() or lost <= 0 or not set(names) <= set(table.fields().names()):
        return ""
    # The lines that QGIS did read are passed over, since their cells are plain numbers.
    marks = ".," if _option(url, "decimalPoint") == "," else "."
    number = re.compile(rf"\s*[+-]?\d*[{marks}]?\d*\s*", re.ASCII)
    unread = (
        feature
        for feature in table.getFeatures()
        if not all(number.fullmatch(str(plain(feature[name]) or "")) for name in names)
    )
    cause = _first_problem(unread, names) or (
        f"Their '{names[0]}' or '{names[1]}' is not a number. If they are data, and not notes or totals, "
        "correct them and add the layer again."
    )
    return f"QGIS skipped {lost:,} of the file's {table.featureCount():,} rows when it opened it. {cause}"


def skipped_records(origin: Origin) -> str:
    """Counts the rows of a text file that never became features, and says why."""
    if origin.provider != "delimitedtext" or origin.filter:
        return ""
    url = QUrl.fromEncoded(origin.uri.encode())
    return _mixed_line_ends(url, origin.count) or _unread_lines(url, origin.count)


def real_cause(origin: Origin, message: str) -> str:
    """For a fault found in a layer's cells, which may come from the way that QGIS read its file."""
    skipped = skipped_records(origin)
    if _MIXED_ENDS in skipped:  # lines that ran together look like bad cells
        return skipped
    return message if skipped in message else f"{message} {skipped}"


def why_empty(source: QgsProcessingFeatureSource, origin: Origin, is_selection: bool) -> str:
    if is_selection:
        return "None is selected. Select some, or untick 'Selected features only'."
    if origin.filter:
        return f"None passes its filter ({origin.filter[:80]}). Change or clear the filter."
    return (
        skipped_records(origin)
        or header_problem(source)
        or "It is empty, so check the file or the step that made it, or choose another layer."
    )
