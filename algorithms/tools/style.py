"""gw:style"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterVectorLayer,
)
from qgis.PyQt import sip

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
        "and dotted where it is not significant.",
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
        from ...gw_plugin.layers.main_thread import on_main_thread
        from ...gw_plugin.layers.styles import field_to_style, restyle, save_style  # needs numpy

        settings, field, save = run.settings, run.settings["FIELD"], run.settings["SAVE"]
        layer = self.parameterAsVectorLayer(settings.parameters, "INPUT", settings.context)
        if layer is None:
            raise InputError(self.invalidSourceError(settings.parameters, "INPUT"))
        field_to_style(layer, field)

        def style() -> None:
            if sip.isdeleted(layer):
                return
            restyle(layer, field)
            if save and (problem := save_style(layer, field, default=True)):
                raise InputError(
                    f"The style could not be saved with the file: {problem}. Check that it can be written."
                )

        run.outputs.results["OUTPUT"] = layer.id()
        if layer.project() is not None:
            on_main_thread(style)
            return
        if settings.context.temporaryLayerStore().mapLayer(layer.id()) and not layer.customProperty(PROPERTY):
            # Processing opens a file without its style, which says what each field is.
            layer.loadDefaultStyle()
        style()
