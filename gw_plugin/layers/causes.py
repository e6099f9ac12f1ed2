"""Finds the real cause when a table was opened wrongly: its header, delimiter, coordinates or encoding."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl, QUrlQuery

from .compat import plain

GARBLED = "\ufffd"
ENCODING_REMEDY = (
    "The layer's encoding is probably not the file's. Choose the right one (such as windows-1252 or "
    "windows-1251) under Layer Properties → Source or in the Delimited Text dialog, "
    "or save the file as UTF-8."
)
_UNNAMED = re.compile(r"field_?\d+", re.IGNORECASE)
_COORDINATE = re.compile(r"(?:^|[\W_])(?:[xy]|lon|lng|lat|east|north|rechts|hoch|utm)", re.IGNORECASE)
_WITH_SEPARATORS = re.compile(r"\s*[+\-−]?\d[\d.]*(?:[,'’\s]\d[\d.]*)+\s*")
_DEGREES = re.compile(r"\s*[+\-−]?\d[\d.,]*\s*(?:°.*|[NSEW])\s*")
_MOST_INSPECTED = 200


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
            "If a title or an empty row stands above the header, delete it, or set 'Number of header lines "
            "to discard' in the Delimited Text dialog. Then add the layer again."
        )
    return ""


def header_problem(source: QgsProcessingFeatureSource) -> str:
    """Why the field names are not the table's own. Empty if they look right."""
    names = _own_names(source)
    if any(GARBLED in name or "\0" in name or name.startswith(("ÿþ", "þÿ")) for name in names):
        return f"Its field names are garbled. {ENCODING_REMEDY}"
    if len(names) == 1 and not source.fields().field(names[0]).isNumeric():
        return (
            f"QGIS found only one field, '{names[0][:60]}'. Either a title stands above the header, or the "
            "delimiter is wrong. Delete the title or choose the delimiter in the Delimited Text dialog, "
            "and add the layer again."
        )
    return missing_header(source)


def _coordinate_problem(name: str, cell: Any) -> str:
    if not isinstance(cell, str):
        return ""
    if _WITH_SEPARATORS.fullmatch(cell):
        return (
            f"QGIS could not read coordinates such as '{cell.strip()}' in '{name}', because of their decimal "
            "comma or thousands separator. Tick 'Decimal separator is comma' in the Delimited Text dialog, "
            "or save them as plain numbers with a decimal point. Then make the points again."
        )
    if _DEGREES.fullmatch(cell):
        return (
            f"QGIS could not read coordinates such as '{cell.strip()}' in '{name}'. Tick 'DMS coordinates' "
            "in the Delimited Text dialog, or save them as decimal degrees. Then make the points again."
        )
    return ""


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


def skipped_records(origin: Origin) -> str:
    """QGIS leaves out the lines of a text file whose coordinates it cannot read. This counts them."""
    if origin.provider != "delimitedtext" or origin.filter:
        return ""
    url = QUrl.fromEncoded(origin.uri.encode())
    query = QUrlQuery(url)
    names = [
        query.queryItemValue(key, QUrl.ComponentFormattingOption.FullyDecoded) for key in ("xField", "yField")
    ]
    if not all(names):
        return ""
    has_comma = query.queryItemValue("decimalPoint", QUrl.ComponentFormattingOption.FullyDecoded) == ","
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
    table = QgsVectorLayer(bytes(url.toEncoded()).decode(), "", "delimitedtext", options)
    lost = table.featureCount() - origin.count
    if not table.isValid() or lost <= 0 or not set(names) <= set(table.fields().names()):
        return ""
    # The lines that QGIS did read are passed over, since their cells are plain numbers.
    number = re.compile(rf"\s*[+-]?\d*[.{',' if has_comma else ''}]?\d*\s*")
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
