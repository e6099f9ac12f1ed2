"""What QGIS loads and unloads."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from qgis.core import QgsApplication, QgsMapLayer, QgsProject, QgsRasterLayer

from ..gw_plugin.layers import PROPERTY
from .provider import Provider

if TYPE_CHECKING:
    from .inspector.button import Button


def _restore_styles(layer: QgsMapLayer) -> None:
    # Checked first, so that other people's layers never make the plugin import numpy.
    if not layer.customProperty(PROPERTY):
        return
    if isinstance(layer, QgsRasterLayer):
        from ..gw_plugin.layers.raster_styles import restore_band_styles

        restore_band_styles(layer)
    else:
        from ..gw_plugin.layers.styles import restore_named_styles

        restore_named_styles(layer)


class Plugin:
    """`iface` is None without a desktop."""

    def __init__(self, iface: Any = None) -> None:
        self._iface = iface
        self.button: Button | None = None
        self._provider: Provider | None = None
        self._watching = False

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            # The example models can find their steps only once the provider is registered.
            self._provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()
        QgsProject.instance().layerWasAdded.connect(_restore_styles)
        self._watching = True
        if self._iface is not None:
            from .inspector.button import Button

            self.button = Button(self._iface)

    def unload(self) -> None:
        if self.button is not None:
            self.button.remove()
            self.button = None
        if self._watching:
            QgsProject.instance().layerWasAdded.disconnect(_restore_styles)
            self._watching = False
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("gw")
            self._provider = None
        # QGIS forgets only the modules that it saw in an import statement. Showing it the lazily
        # loaded ones too keeps stale code from outliving an upgrade.
        package = __name__.split(".")[0]
        for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
            __import__(name, fromlist=["__name__"])
