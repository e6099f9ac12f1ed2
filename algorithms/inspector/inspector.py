"""Joins the clicks on the map, the layer's model, the overlay and the panel."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas, QgsMapToolIdentify
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QAction

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.effects.findings import VARIES
from ..framework.reuse import ResultModel
from .answers import Answers
from .effects import EffectAnswers
from .overlay import Overlay
from .panel import Panel
from .plot import Answer
from .windows import WindowAnswers

_PROMPT = "Click a feature of a result layer, to see why it has its coefficients."
_POLL_MILLISECONDS = 30
# After any of these signals, a layer must be read again.
_CHANGES = (
    "dataChanged",
    "layerModified",
    "afterRollBack",
    "subsetStringChanged",
    "crsChanged",
    "willBeDeleted",
)


class ClickTool(QgsMapToolIdentify):
    """It finds what the map shows, so of a panel's rows at one place, it finds the period's."""

    clicked = pyqtSignal(object, object)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasReleaseEvent(self, event: Any) -> None:
        layer, pixel = self.canvas().currentLayer(), event.pixelPoint()
        if not isinstance(layer, QgsVectorLayer) or event.button() != Qt.MouseButton.LeftButton:
            return
        found = self.identify(pixel.x(), pixel.y(), [layer], QgsMapToolIdentify.IdentifyMode.TopDownAll)
        spot = QgsGeometry.fromPointXY(self.toLayerCoordinates(layer, event.mapPoint()))
        features = [QgsFeature(each.mFeature) for each in found]
        self.clicked.emit(layer, min(features, key=lambda each: each.geometry().distance(spot), default=None))


class _Loaded:
    """A layer's model. The layer is read at once, and any fitting is done on another thread."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        self.layer, self.feedback, self._context = layer, QgsProcessingFeedback(False), QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self.model = ResultModel.of(layer, self._context, self.feedback, polygons=True)
        self.ids = self.model.rows.ids[self.model.rows.usable]
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="gw")
        self.answers: Future[Answers]
        if self.model.stored.choices.model == "effects":
            self.answers = Future()
            self.answers.set_result(EffectAnswers(self.model))
        else:
            self.answers = self._pool.submit(WindowAnswers, self.model)

    def stop(self) -> None:
        self.feedback.cancel()
        self._pool.shutdown()


class Inspector:
    def __init__(self, iface: Any, action: QAction) -> None:
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.tool, self.overlay, self.panel = (
            ClickTool(self._canvas),
            Overlay(self._canvas),
            Panel(iface.mainWindow()),
        )
        self._loaded: _Loaded | None = None
        self._feature: QgsFeature | None = None
        self.answer = Answer.saying(_PROMPT)
        self._timer = QTimer(self.panel)
        self._timer.timeout.connect(self._wait)
        self.tool.setAction(action)
        self.tool.clicked.connect(self._inspect)
        self.panel.predictors.currentIndexChanged.connect(self._explain)
        self.panel.charts[0].picked.connect(self._flash)
        self.panel.closed.connect(self.stop)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self._say(_PROMPT)

    def start(self) -> None:
        self._canvas.setMapTool(self.tool)
        self.panel.show()
        self.panel.raise_()

    def stop(self) -> None:
        self._canvas.unsetMapTool(self.tool)
        self._forget()

    def remove(self) -> None:
        self.stop()
        self._iface.removeDockWidget(self.panel)
        self._canvas.scene().removeItem(self.overlay)
        for each in (self.panel, self.tool, self.overlay):
            sip.delete(each)

    def _say(self, text: str, subject: str = "", *, waiting: bool = False) -> None:
        self.answer = Answer.saying(text)
        self.overlay.clear()
        self.panel.show_answer(subject, self.answer, waiting=waiting)

    def _forget(self) -> None:
        self._timer.stop()
        if self._loaded is not None:
            self._loaded.stop()
            for signal in _CHANGES:
                getattr(self._loaded.layer, signal).disconnect(self._forget)
        self._loaded = self._feature = None
        self._say(_PROMPT)

    def _load(self, layer: QgsVectorLayer) -> None:
        self._forget()
        self._say("Reading the layer and its model. Later clicks are quick.", waiting=True)
        self.panel.progress.setValue(0)
        self.panel.repaint()
        self._loaded = _Loaded(layer)
        for signal in _CHANGES:
            getattr(layer, signal).connect(self._forget)
        self._timer.start(_POLL_MILLISECONDS)

    def _inspect(self, layer: QgsVectorLayer, feature: QgsFeature | None) -> None:
        self.panel.show()
        try:
            if self._loaded is None or self._loaded.layer is not layer:
                self._load(layer)
        except InputError as error:
            self._say(str(error))
            return
        self._feature = feature
        self._explain()

    def _wait(self) -> None:
        if (loaded := self._loaded) is None:
            return
        self.panel.progress.setValue(int(loaded.feedback.progress()))
        if not loaded.answers.done():
            return
        self._timer.stop()
        if (error := loaded.answers.exception()) is not None:
            self._forget()
            if not isinstance(error, (InputError, MemoryError)):
                raise error
            self._say(
                str(error) if isinstance(error, InputError) else "There is not enough memory for this model."
            )
            return
        slopes, verdicts = loaded.answers.result().slopes, loaded.model.stored.verdicts
        self.panel.offer(
            slopes, next((at for at, name in enumerate(slopes) if verdicts.get(name) == VARIES), 0)
        )
        self._explain()

    def _explain(self) -> None:
        loaded, feature = self._loaded, self._feature
        if loaded is None or self._timer.isActive():
            return
        if feature is None:
            self._say(f"There is no feature of '{loaded.layer.name()}' there. Click one.")
            return
        data, subject = loaded.model.rows, f"{loaded.layer.name()}: feature {feature.id()}"
        if not (rows := np.flatnonzero(loaded.ids == feature.id())).size:
            self._say(
                f"It took no part in the fit: {'; '.join(data.status[data.ids == feature.id()])}.", subject
            )
            return
        answers = loaded.answers.result()
        self.answer = answers.about(
            feature, int(rows[0]), answers.slopes[self.panel.predictors.currentIndex()]
        )
        self.overlay.show_window(data, int(rows[0]), self.answer.rows, self.answer.weights)
        self.panel.show_answer("\n".join([subject, *answers.warnings]), self.answer)

    def _flash(self, row: int) -> None:
        if self._loaded is not None:
            self._canvas.flashFeatureIds(self._loaded.layer, [int(self._loaded.ids[row])])
