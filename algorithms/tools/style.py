"""gw:style"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterVectorLayer,
)

from ...gw_plugin.engine.base.errors import InputError
from ..framework import parameters as p
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


class Style(Tool):
    NAME = "style"
    TITLE = "Style a result by another field"
    GROUP = "utilities"
    HELP = (
        "Maps any field of a result layer, with classes that suit it, "
        "and in grey where it is not significant.",
        "The style is added to the layer's named styles. "
        "No new layer is made, and the data stay as they are.",
    )

    def parameters(self) -> list[Any]:
        layer = QgsProcessingParameterVectorLayer(
            "INPUT", "Result layer", [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        )
        return [
            p.described(layer, "A layer made by one of these tools."),
            p.field(
                "FIELD", "Field to map", "Any numeric field, or gw_status to see why features lack results."
            ),
            p.switch(
                "SAVE",
                "Save as the file's default style",
                "The layer then opens in this style, in any project.",
                False,
            ),
        ]

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputVectorLayer("OUTPUT", "Styled layer"))

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers import PROPERTY
        from ...gw_plugin.layers.styles import restyle, save_style  # needs numpy

        settings = run.settings
        layer = self.parameterAsVectorLayer(settings.parameters, "INPUT", settings.context)
        if layer is None:
            raise InputError(self.invalidSourceError(settings.parameters, "INPUT"))
        if settings.context.temporaryLayerStore().mapLayer(layer.id()) and not layer.customProperty(PROPERTY):
            # Processing opens a file without its style, which says what each field is.
            layer.loadDefaultStyle()
        restyle(layer, settings["FIELD"])
        if settings["SAVE"] and (problem := save_style(layer, settings["FIELD"], default=True)):
            raise InputError(
                f"The style could not be saved with the file: {problem}. Check that it can be written."
            )
        run.outputs.results["OUTPUT"] = layer.id()
