"""The JSON that a result keeps in its layer property: where copies of it are, and its earlier versions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from qgis.core import QgsObjectCustomProperties, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from . import PROPERTY


def _model_of_version_3(model: dict[str, Any], themes: list[dict[str, Any]]) -> dict[str, Any]:
    """With the members that version 4 added."""
    residuals = [each["field"] for each in themes if re.fullmatch(r"residual?_?\d*", each["field"])]
    return {
        **model,
        "choices": {**model["choices"], "variances": None, "classes": [], "family": None},
        "effects": {
            term: {**each, "critical": 1.96, "depends_on": []}
            for term, each in dict(model["effects"]).items()
        },
        "classes": {},
        "pairing": None,
        "residual_field": next(iter(residuals), ""),
        "route_ids": None,
        "route_sums": None,
        "timed_on_map": True,
        "fault": "",
    }


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    if stored.get("version") == 1:
        themes = [{**theme, "published": None} for theme in stored["themes"]]
        stored = {**stored, "version": 2, "themes": themes}
    if stored.get("version") == 2:
        stored = {**stored, "version": 3}
    if stored.get("version") == 3:
        stored = {**stored, "version": 4}
        if "model" in stored:
            stored["model"] = _model_of_version_3(stored["model"], stored["themes"])
    return stored


def _in_style(xml: str) -> Any:
    document, properties = QDomDocument(), QgsObjectCustomProperties()
    document.setContent(xml)
    properties.readXml(document.documentElement())
    return properties.value(PROPERTY)


def saved_record(source: str, provider: str) -> Any:
    """That of the default style, which is kept with the file or in the database."""
    return QgsVectorLayer(source, "", provider).customProperty(PROPERTY)


def _copies(layer: QgsVectorLayer) -> Iterator[Any]:
    yield layer.customProperty(PROPERTY)
    yield saved_record(layer.source(), layer.providerType())
    manager = layer.styleManager()
    yield from (_in_style(manager.style(name).xmlData()) for name in manager.styles())
    related, ids, *_ = layer.listStylesInDatabase()
    yield from (_in_style(layer.getStyleFromDatabase(each)[0]) for each in ids[: max(related, 0)])


def records_of(layer: QgsVectorLayer) -> Iterator[Any]:
    """Each different one, that of the current style first.

    The property is part of a style. So Processing opens a file without it, and pasting a style replaces it,
    but the layer's other styles still have their own.
    """
    seen = []
    for text in _copies(layer):
        if text and text not in seen:
            seen.append(text)
            yield text
