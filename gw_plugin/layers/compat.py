"""What differs between QGIS 3.22 and 4."""

from __future__ import annotations

import inspect
from typing import Any

from qgis.core import Qgis, QgsAttributeEditorContainer, QgsField
from qgis.PyQt.QtCore import QMetaType, QVariant

_TYPES = {float: ("Double", "Double"), int: ("Int", "Int"), str: ("String", "QString")}


def make_field(name: str, kind: type, length: int = 0, precision: int = 0) -> QgsField:
    old, new = _TYPES[kind]
    # QMetaType imports everywhere, but QgsField accepts it only from 3.38.
    field = QgsField(
        name, getattr(QMetaType.Type, new) if Qgis.QGIS_VERSION_INT >= 33800 else getattr(QVariant, old)
    )
    field.setLength(length)
    field.setPrecision(precision)
    return field


def make_group_box(title: str, parent: QgsAttributeEditorContainer) -> QgsAttributeEditorContainer:
    box = QgsAttributeEditorContainer(title, parent)
    if Qgis.QGIS_VERSION_INT >= 33200:
        box.setType(Qgis.AttributeEditorContainerType.GroupBox)
    else:
        box.setIsGroupBox(True)
    return box


def plain(value: Any) -> Any:
    """None for NULL, which Qt5 hands over as a QVariant."""
    if isinstance(value, QVariant):
        return None if value.isNull() else value.value()
    return value


def parameter_as_fields(algorithm: Any, parameters: dict[str, Any], name: str, context: Any) -> list[str]:
    read = getattr(algorithm, "parameterAsStrings", None) or algorithm.parameterAsFields
    return [field for field in read(parameters, name, context) if field]


def finish_sink(sink: Any) -> bool:
    flushed = sink.flushBuffer()
    if hasattr(sink, "finalize"):
        sink.finalize()
    return bool(flushed)


def batch_dialog_fails_on_reports(feedback: Any) -> bool:
    """The batch dialogs of 3.22 and 3.40 end in a TypeError if any run returns an HTML file."""
    if not feedback.metaObject().className().endswith("BatchFeedback"):
        return False
    from processing.core.ProcessingResults import resultsList

    timestamp = inspect.signature(resultsList.addResult).parameters.get("timestamp")
    return timestamp is not None and timestamp.default is inspect.Parameter.empty
