"""What differs between QGIS 3.22 and 4."""

from __future__ import annotations

from datetime import date, datetime
from typing import Any

from qgis.core import Qgis, QgsAttributeEditorContainer, QgsExpression, QgsField, QgsFields
from qgis.PyQt.QtCore import QMetaType, QVariant

_TYPES = {float: "Double", int: "Int", str: "String", date: "Date", datetime: "DateTime"}
_QT_CLASSES = ("String", "Date", "DateTime", "Time", "ByteArray")
_INSTANT = "FeatureDateTimeInstantFromField"


def _field_type(name: str) -> Any:
    # QMetaType imports everywhere, but QgsField accepts it only from 3.38.
    if Qgis.QGIS_VERSION_INT < 33800:
        return getattr(QVariant, name)
    return getattr(QMetaType.Type, f"Q{name}" if name in _QT_CLASSES else name)


def holds(field: QgsField, *types: str) -> bool:
    """Types are named as in QVariant: Double, Bool, String, Date and so on."""
    return any(field.type() == _field_type(name) for name in types)


def is_virtual(fields: QgsFields, index: int) -> bool:
    origins = getattr(Qgis, "FieldOrigin", None)
    return bool(
        fields.fieldOrigin(index)
        == (origins.Expression if origins else QgsFields.FieldOrigin.OriginExpression)
    )


def make_field(name: str, kind: type, length: int = 0, precision: int = 0) -> QgsField:
    field = QgsField(name, _field_type(_TYPES[kind]))
    field.setLength(length)
    field.setPrecision(precision)
    return field


def make_container(
    title: str, parent: QgsAttributeEditorContainer, is_tab: bool = False
) -> QgsAttributeEditorContainer:
    """A form's group box, or its tab, which scrolls."""
    container = QgsAttributeEditorContainer(title, parent)
    if Qgis.QGIS_VERSION_INT >= 33200:
        kinds = Qgis.AttributeEditorContainerType
        container.setType(kinds.Tab if is_tab else kinds.GroupBox)
    else:
        container.setIsGroupBox(not is_tab)
    return container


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


def save_style_to_database(layer: Any, name: str, description: str, default: bool) -> str:
    """Returns an error message, or nothing."""
    if Qgis.QGIS_VERSION_INT >= 34400:
        return str(layer.saveStyleToDatabaseV2(name, description, default, "")[1] or "")
    return str(layer.saveStyleToDatabase(name, description, default, "") or "")


def batch_dialog_fails_on_reports(feedback: Any) -> bool:
    """It ends in a TypeError if any run returns an HTML file. 3.44.7 still does, and 3.44.16 does not."""
    return bool(Qgis.QGIS_VERSION_INT < 34416 and feedback.metaObject().className().endswith("BatchFeedback"))


def moment_in(layer: Any, field: str) -> str:
    """An expression for a field's date and time, which some formats keep as text or as a plain date."""
    reference = str(QgsExpression.quotedColumnRef(field))
    if holds(layer.fields().field(field), "DateTime"):
        return reference
    return f"to_datetime(replace(to_string({reference}), '/', '-'))"


def _temporal_mode(properties: Any, name: str) -> Any:
    modes = getattr(Qgis, "VectorTemporalMode", None)
    return getattr(modes, name) if modes else getattr(properties, f"Mode{name}")


def _filters_by_instant(layer: Any, field: str) -> bool:
    """QGIS has SQLite compare times as text, which puts one at the start of a period in the period before."""
    storage = layer.dataProvider().storageType()
    return holds(layer.fields().field(field), "DateTime") and not storage.startswith(("GPKG", "SQLite"))


def follow_time(layer: Any, field: str) -> None:
    """Has the Temporal Controller show each feature at the instant in this field."""
    properties, mode = layer.temporalProperties(), _INSTANT
    properties.setStartField(field)
    if not _filters_by_instant(layer, field):
        mode, moment = "FeatureDateTimeStartAndEndFromExpressions", f"to_datetime({moment_in(layer, field)})"
        properties.setStartExpression(moment)
        properties.setEndExpression(f"{moment} + to_interval('1 second')")
    properties.setMode(_temporal_mode(properties, mode))
    properties.setIsActive(True)


def follows_time_wrongly(layer: Any, field: str) -> bool:
    """As earlier releases left a GeoPackage in a project, unless the user has changed its settings since."""
    properties = layer.temporalProperties()
    untouched = properties.isActive() and not (properties.fixedDuration() or properties.accumulateFeatures())
    by_instant = (
        properties.mode() == _temporal_mode(properties, _INSTANT) and properties.startField() == field
    )
    return bool(untouched and by_instant) and not _filters_by_instant(layer, field)


def stop_following_time(layer: Any, field: str) -> None:
    """Undoes `follow_time`, unless the user has since chosen another field."""
    properties = layer.temporalProperties()
    if (
        field == properties.startField()
        or QgsExpression.quotedColumnRef(field) in properties.startExpression()
    ):
        properties.setIsActive(False)
        properties.setStartField("")
        properties.setStartExpression("")
        properties.setEndExpression("")
