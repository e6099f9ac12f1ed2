"""Cell values to the levels of a category, with warnings where levels may be lost, merged or split."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeatureSource

from ..engine.data.responses import count_values
from .causes import ENCODING_REMEDY, GARBLED
from .compat import plain
from .numbers import is_missing_text, tidy
from .times import TEMPORAL, time_label

# As the formats that have no such type write them.
BOOLEAN_CODES = {0: False, 1: True, "0": False, "1": True, "F": False, "T": True}
# Two values and a blank are not spelled in more ways than this.
_MOST_SPELLINGS = 30


def as_booleans(labels: np.ndarray) -> np.ndarray:
    return np.array([BOOLEAN_CODES.get(each, each) for each in labels], dtype=object)


def _label(cell: Any) -> Any:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip()) or None
    if cell is None or isinstance(cell, (int, float)):
        return None if cell != cell else cell
    return time_label(cell) if isinstance(cell, TEMPORAL) else str(cell)


def to_labels(name: str, cells: Sequence[Any]) -> tuple[np.ndarray, list[str]]:
    """The levels, with None for a missing one, and warnings about text that was taken for missing."""
    labels = [_label(cell) for cell in cells]
    # "None" is too often a real category to be taken for a blank.
    blanks = {
        label: count
        for label, count in Counter(labels).items()
        if isinstance(label, str) and is_missing_text(label) and label.lower() != "none"
    }
    warnings = [
        f"In '{name}', the text '{label}' is taken for a missing value in {count:,} feature(s). If it is a "
        f"real category, keep it by giving it a longer name, such as '{label} (category)', "
        "in the Field Calculator."
        for label, count in blanks.items()
    ]
    return np.array([None if label in blanks else label for label in labels], dtype=object), warnings


def mapped_values(source: QgsFeatureSource, name: str) -> list[Any] | None:
    """Those of the field's value map, in its order, if it has one."""
    fields = source.fields()
    setup = fields.at(fields.lookupField(name)).editorWidgetSetup()
    entries = setup.config().get("map") if setup.type() == "ValueMap" else None
    # A map that is one dictionary has been sorted by its descriptions, so it keeps no order.
    if not entries or not isinstance(entries, list):
        return None
    return [_label(plain(value)) for entry in entries for value in entry.values()]


def has_two_values(source: QgsFeatureSource, name: str) -> bool:
    """Apart from blanks, and however they are spelled."""
    index = source.fields().lookupField(name)
    cells = [plain(cell) for cell in source.uniqueValues(index, _MOST_SPELLINGS)] if index >= 0 else []
    known = [label for label in to_labels(name, cells)[0] if label is not None]
    return 2 <= len(known) < _MOST_SPELLINGS and count_values(np.array(known, dtype=object), name) == 2


def level_warnings(name: str, labels: np.ndarray, spelling: bool) -> list[str]:
    """For garbled levels and, with `spelling`, those that differ only in case, spacing or a final stop."""
    texts = sorted({label for label in labels if isinstance(label, str)})
    garbled = [
        f"In '{name}', some letters could not be read, as in '{label}', so different levels may have "
        f"merged. {ENCODING_REMEDY}"
        for label in texts
        if GARBLED in label
    ]
    spellings = defaultdict(list)
    for label in texts:
        spellings[tidy(label).rstrip(".")].append(f"'{label}'")
    alike = [
        f"In '{name}', {' and '.join(alike)} count as different levels. If they are one, spell them alike."
        for alike in spellings.values()
        if len(alike) > 1
    ]
    return garbled[:1] + (alike[:5] if spelling else [])
