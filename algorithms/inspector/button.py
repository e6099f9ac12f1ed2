"""The toolbar's button. The rest of Inspect needs numpy, and is loaded when it is first pressed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsMapLayer, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QAction

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.layers import PROPERTY
from ...gw_plugin.layers.packages import require
from ..framework.tool import icon

if TYPE_CHECKING:
    from .inspector import Inspector


class Button:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.inspector: Inspector | None = None
        self.action = QAction(icon("inspect"), "Inspect a feature of a GW Toolbox result", iface.mainWindow())
        self.action.setObjectName("GWToolboxInspectAction")
        self.action.setCheckable(True)
        self.action.triggered.connect(self._press)
        iface.addToolBarIcon(self.action)
        iface.currentLayerChanged.connect(self._follow)
        self._follow(iface.activeLayer())

    def _follow(self, layer: QgsMapLayer | None) -> None:
        self.action.setEnabled(isinstance(layer, QgsVectorLayer) and bool(layer.customProperty(PROPERTY)))

    def _press(self, checked: bool) -> None:
        if self.inspector is None:
            try:
                require("numpy", "scipy", "pandas")
            except InputError as error:
                self.action.setChecked(False)
                self._iface.messageBar().pushWarning("GW Toolbox", str(error))
                return
            from .inspector import Inspector

            self.inspector = Inspector(self._iface, self.action)
        if checked:
            self.inspector.start()
        else:
            self.inspector.stop()

    def remove(self) -> None:
        self._iface.currentLayerChanged.disconnect(self._follow)
        if self.inspector is not None:
            self.inspector.remove()
        self._iface.removeToolBarIcon(self.action)
        sip.delete(self.action)
