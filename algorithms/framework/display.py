"""What happens to a written result: it is named and styled, and older copies on the map are refreshed."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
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

from ...gw_plugin.layers.databases import without_password
from ...gw_plugin.layers.destinations import Destination, provider_and_uri, spare_file
from ...gw_plugin.layers.details import Details
from ...gw_plugin.layers.fidelity import reopened
from ...gw_plugin.layers.main_thread import on_main_thread
from ...gw_plugin.layers.raster_styles import BandStyle, dress_raster, reload_raster, save_beside_raster
from ...gw_plugin.layers.stores import Store
from ...gw_plugin.layers.styles import Styling, dress, forget_named_styles, save_with_result

NO_MODEL = "cannot be used by 'Predict from a result', 'Predict a raster' or Inspect"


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


def _saved(
    destination: Destination, inputs: Sequence[Path], save: Callable[[], str], feedback: QgsProcessingFeedback
) -> str:
    """Calls `save`, unless the style's file is an input's too. Returns a sentence if no style was saved."""
    style = destination.style_file
    if style is not None and any(Store(style).overlaps(Store(each.with_suffix(".qml"))) for each in inputs):
        problem = "it would replace that of the input, whose file has the same name"
    else:
        if style is not None and (others := destination.sharing_its_style()):
            feedback.pushWarning(
                f"'{others[0].name}' keeps its style and any model in '{style.name}' too, and loses them to "
                "this result. Give each result a name of its own."
            )
        problem = without_password(save())
    return problem and f"The style could not be saved with {destination}: {problem.rstrip('.')}."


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

    def _spare_style(self, identifier: str) -> str:
        """Saves the style, with its model, in a temporary file. Returns a sentence about that, or nothing."""
        with suppress(OSError), reopened(identifier) as layer:
            path = spare_file("model.qml")
            self._dress(layer)
            if layer.saveNamedStyle(str(path))[1] and layer.loadNamedStyle(str(path))[1]:
                return f" Both are in the temporary file '{path}': keep it, and load it as the layer's style."
        return ""

    def apply(
        self,
        identifier: str,
        destination: Destination,
        inputs: Sequence[Path],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        def save() -> str:
            return save_with_result(*provider_and_uri(identifier), self.styling, self.details, self.metadata)

        if not destination.is_temporary and (problem := _saved(destination, inputs, save, feedback)):
            loss = f" Opened again, it {NO_MODEL}, since the model is kept in the style."
            feedback.pushWarning(
                problem + (loss + self._spare_style(identifier) if self.styling.model else "")
            )
        show(context, identifier, self._dress, self._dress_again)


def show_raster(
    styles: Sequence[BandStyle],
    metadata: QgsLayerMetadata,
    path: str,
    destination: Destination,
    inputs: Sequence[Path],
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> None:
    def fresh(layer: QgsRasterLayer) -> None:
        dress_raster(layer, styles, metadata)

    def overwritten(layer: QgsRasterLayer) -> None:
        reload_raster(layer)
        fresh(layer)

    if problem := _saved(destination, inputs, partial(save_beside_raster, path, styles, metadata), feedback):
        feedback.pushWarning(problem)
    show(context, path, fresh, overwritten)
