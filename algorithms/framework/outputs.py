"""A run's outputs: checked at the start, written at the end, and taken away if the run fails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureSink,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.layers import writer
from ...gw_plugin.layers.destinations import Destination
from ...gw_plugin.layers.details import Details
from ...gw_plugin.layers.styles import Styling, describe_run, dress, save_with_file
from .settings import Settings


def layer_behind(settings: Settings, name: str) -> QgsVectorLayer | None:
    value = settings.parameters.get(name)
    value = value if isinstance(value, QgsVectorLayer) else getattr(value, "source", value)
    return settings.tool.parameterAsVectorLayer({name: value}, name, settings.context)


def _input_files(settings: Settings) -> list[Destination]:
    files = []
    for definition in settings.tool.parameterDefinitions():
        if definition.type() != "source" or not settings.is_set(definition.name()):
            continue
        layer = layer_behind(settings, definition.name())
        parts = (
            QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
            if layer is not None
            else {}
        )
        if parts.get("path"):
            table = parts.get("layerName") or next(
                (each.split("!!::!!")[1] for each in layer.dataProvider().subLayers()[:1]), None
            )
            files.append(Destination(Path(parts["path"]), table))
    return files


class Outputs:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.results: dict[str, Any] = {}
        self.afterwards: list[Callable[[QgsProcessingContext, QgsProcessingFeedback], None]] = []
        self.destinations: dict[str, Destination] = {}
        self._started: list[tuple[Destination, str]] = []
        self._sinks: list[QgsFeatureSink] = []
        definitions = settings.tool.destinationParameterDefinitions()
        in_use = _input_files(settings) if definitions else []
        for definition in definitions:
            destination = Destination.of(
                settings.parameters.get(definition.name()),
                settings.context,
                definition.defaultFileExtension(),
            )
            destination.check(in_use)
            in_use.append(destination)
            self.destinations[definition.name()] = destination

    def numbers(self, **values: float) -> None:
        self.results.update(
            {
                name: (value if isinstance(value, int) else float(value)) if math.isfinite(value) else None
                for name, value in values.items()
            }
        )

    def fill(
        self,
        name: str,
        fields: QgsFields,
        wkb_type: Any,
        crs: QgsCoordinateReferenceSystem,
        write: Callable[[QgsFeatureSink], None],
    ) -> bool:
        """Creates a layer output and has `write` fill it. False if that optional output was skipped."""
        settings = self._settings
        create = partial(
            settings.tool.parameterAsSink, settings.parameters, name, settings.context, fields, wkb_type, crs
        )
        try:
            sink, identifier = create()
        except QgsProcessingException:
            if self.destinations[name].table is None:
                raise
            # In a GeoPackage that it is also reading, QGIS 3.22 creates a table but then cannot open it.
            self._started.append((self.destinations[name], ""))
            sink, identifier = create()
        if sink is None:
            if settings.is_set(name):
                raise InputError(settings.tool.invalidSinkError(settings.parameters, name))
            return False
        self._started.append((self.destinations[name], identifier))
        self._sinks.append(sink)
        self.results[name] = identifier
        write(sink)
        self._close_sinks()
        return True

    def _close_sinks(self) -> None:

        # A file is complete only once its sink is gone, and a traceback can keep one alive.
        while self._sinks:
            sip.delete(self._sinks.pop())

    def table(self, name: str, records: Sequence[dict[str, Any]]) -> None:
        self.fill(
            name,
            writer.table_fields(records),
            QgsWkbTypes.Type.NoGeometry,
            QgsCoordinateReferenceSystem(),
            lambda sink: writer.write_table(sink, records),
        )

    def file(self, name: str, path: str) -> None:
        """Notes a file that is about to be written."""
        self._started.append((Destination(Path(path)), path))
        self.results[name] = path

    def verify(self, name: str, expected: Sequence[str], count: int) -> None:
        """Some formats lose rows or fields without a word, so a file is opened again and counted."""
        destination = self.destinations[name]
        if destination.path is None:
            return
        options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
        layer = QgsVectorLayer(self.results[name], "", "ogr", options)
        lost = [field for field in expected if field not in layer.fields().names()]
        found = layer.featureCount() if layer.isValid() else 0
        del layer
        if lost or found not in (count, -1):
            what = f"the field '{lost[0]}'" if lost and found else f"{count - found:,} of {count:,} features"
            raise InputError(
                f"The output '{destination.path}' did not keep {what}. Write to a GeoPackage instead."
            )

    def style(self, name: str, title: str, styling: Styling, details: Details, notes: Sequence[str]) -> None:
        def step(context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> None:
            metadata = describe_run(title, notes)
            if self.destinations[name].path and (
                problem := save_with_file(self.results[name], styling, details, metadata)
            ):
                feedback.pushWarning(f"The style could not be saved with the file: {problem}")
            layer = QgsProcessingUtils.mapLayerFromString(self.results[name], context)
            if not isinstance(layer, QgsVectorLayer):
                return
            if context.project() is not None and context.project().mapLayer(layer.id()) is not None:
                # The file was overwritten while an older result from it is still on the map.
                layer.dataProvider().reloadData()
                layer.updateFields()
                layer.styleManager().reset()
            dress(layer, styling, details, metadata)

        self.afterwards.append(step)

    def discard(self) -> None:
        self._close_sinks()
        context = self._settings.context
        pending = context.layersToLoadOnCompletion()
        for destination, identifier in self._started:
            pending.pop(identifier, None)
            if context.temporaryLayerStore().mapLayer(identifier) is not None:
                context.temporaryLayerStore().removeMapLayer(identifier)
            destination.remove()
        context.setLayersToLoadOnCompletion(pending)
