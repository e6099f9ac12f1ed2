"""The input's own fields, as they are copied to a result. Whatever they hold, it must not cost the fit."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from qgis.core import QgsFeature, QgsField, QgsFields
from qgis.PyQt.QtCore import QByteArray

from .compat import holds, make_field, plain
from .times import TEMPORAL, as_it_reads, in_utc, time_label

_SINGLE_VALUES = ("Bool", "String", "Date", "DateTime", "Time", "ByteArray")
_VALUES = (int, float, str, list, dict, QByteArray, *TEMPORAL)


def as_text(cell: Any) -> str | None:
    """Lists and maps as JSON, dates with the year first, and shapes as WKT."""
    cell = plain(cell)
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, (list, dict, bool)):
        return json.dumps(cell, ensure_ascii=False, default=as_text)
    if isinstance(cell, TEMPORAL):
        return time_label(cell)
    return str(cell.asWkt() if hasattr(cell, "asWkt") else cell)


def _fits(field: QgsField, cell: Any) -> bool:
    """By the check that QGIS makes as it writes."""
    try:
        field.convertCompatible(cell)
    except (TypeError, ValueError):
        return False
    return True


def _is_placeholder(field: QgsField, cell: Any) -> bool:
    """An unsaved feature holds text such as "Autogenerate" or "now()" where the database will put a value."""
    if isinstance(cell, str):
        return not holds(field, "String") and not _fits(field, cell)
    return not isinstance(cell, _VALUES)  # newer versions of QGIS have a class for it


@dataclass(frozen=True)
class OwnFields:
    """`texts` has the indices of the fields that are written as text of any length.

    `moments` has those of the fields of dates with times, and `instants` those of them that
    are no category, and so keep their meaning in UTC.
    """

    originals: list[QgsField]
    texts: frozenset[int]
    moments: list[int]
    instants: frozenset[int]

    @classmethod
    def of(cls, fields: QgsFields, categories: Iterable[str] = ()) -> OwnFields:
        """Few formats can hold lists and maps, and some run a list's items together, so those are text."""
        single = [each.isNumeric() or holds(each, *_SINGLE_VALUES) for each in fields]
        texts = frozenset(at for at, is_single in enumerate(single) if not is_single)
        moments = [at for at, each in enumerate(fields) if holds(each, "DateTime")]
        return cls(
            list(fields), texts, moments, frozenset(moments) - set(map(fields.lookupField, categories))
        )

    def written(self) -> list[QgsField]:
        fields = list(self.originals)
        for at in self.texts:
            fields[at] = make_field(self.originals[at].name(), str)
            fields[at].setAlias(self.originals[at].alias())
        return fields

    def cells(self, feature: QgsFeature) -> list[Any]:
        cells = feature.attributes()
        for at in self.moments:
            cells[at] = as_it_reads(in_utc(cells[at]) if at in self.instants else cells[at])
        for at in self.texts:
            cells[at] = as_text(cells[at])
        if feature.id() < 0:  # not saved yet
            cells = [None if _is_placeholder(*pair) else pair[1] for pair in zip(self.written(), cells)]
        return list(cells)

    def mended(self, features: Iterable[QgsFeature]) -> OwnFields:
        """With text in place of each field whose type or length some cell does not fit. This is slow."""
        fields = self.written()
        unfit = {
            at
            for feature in features
            for at, cell in enumerate(self.cells(feature))
            if plain(cell) is not None and not _fits(fields[at], cell)
        }
        return replace(self, texts=self.texts | unfit)
