"""What happens to a written result: it is named and styled, and older copies on the map are refreshed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from qgis.core import (
    QgsLayerMetadata,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...gw_plugin.layers.destinations import Destination
from ...gw_plugin.layers.details import Details
from ...gw_plugin.layers.main_thread import on_main_thread
from ...gw_plugin.layers.raster_styles import BandStyle, dress_raster, reload_raster
from ...gw_plugin.layers.styles import Styling, dress, forget_named_styles, save_with_file


def name_layer(context: QgsProcessingContext, identifier: str, default: str, title: str) -> None:
    """A name that the user or a model chose is kept, and so is QGIS's habit of naming layers after files."""
    if context.willLoadLayerOnCompletion(identifier):
        details = context.layerToLoadOnCompletionDetails(identifier)
        if details.name in ("", default):
            details.name = title
    layer = context.temporaryLayerStore().mapLayer(identifier)
    if layer is not None and layer.name() in ("output", default):
        layer.setName(title)


def show(
    context: QgsProcessingContext,
    identifier: str,
    fresh: Callable[[QgsMapLayer], None],
    overwritten: Callable[[QgsMapLayer], None],
) -> None:
    """Calls `fresh` on the run's own layer, and `overwritten` on each map layer that shows the file."""
    layer, project = QgsProcessingUtils.mapLayerFromString(identifier, context), context.project()
    if layer is None:
        return
    if project is None or context.temporaryLayerStore().mapLayer(layer.id()) is not None:
        fresh(layer)
        return
    source = layer.source()

    def refresh() -> None:
        for shown in project.mapLayers().values():
            if shown.source() == source:
                overwritten(shown)
                shown.triggerRepaint()

    on_main_thread(refresh)


@dataclass(frozen=True)
class Look:
    """Everything about a result layer other than its data."""

    styling: Styling
    details: Details
    metadata: QgsLayerMetadata

    def _dress(self, layer: QgsVectorLayer) -> None:
        dress(layer, self.styling, self.details, self.metadata)

    def _dress_again(self, layer: QgsVectorLayer) -> None:
        layer.dataProvider().reloadData()
        layer.updateFields()
        layer.updateExtents()
        forget_named_styles(layer)
        self._dress(layer)

    def apply(
        self,
        identifier: str,
        destination: Destination,
        inputs: Sequence[Path],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        path = destination.path
        if path is None:
            problem = ""
        elif destination.suffix != ".gpkg" and path.with_suffix("") in [
            each.with_suffix("") for each in inputs
        ]:
            problem = "it would replace that of the input, whose file has the same name."
        else:
            problem = save_with_file(identifier, self.styling, self.details, self.metadata)
        if problem:
            feedback.pushWarning(f"The style could not be saved with the file: {problem}")
        show(context, identifier, self._dress, self._dress_again)


def show_raster(
    path: str,
    styles: Sequence[BandStyle],
    metadata: QgsLayerMetadata,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> None:
    def fresh(layer: QgsRasterLayer) -> None:
        dress_raster(layer, styles, metadata)

    def overwritten(layer: QgsRasterLayer) -> None:
        reload_raster(layer)
        fresh(layer)

    show(context, path, fresh, overwritten)
