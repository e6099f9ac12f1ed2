"""Layers on the map belong to QGIS's main thread, and a model runs its steps on another."""

from __future__ import annotations

from functools import cache
from typing import Callable

from qgis.core import Qgis, QgsMessageLog
from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

from ..engine.base.errors import InputError


class _Courier(QObject):
    posted = pyqtSignal(object)

    @pyqtSlot(object)
    def deliver(self, step: Callable[[], None]) -> None:
        try:
            step()
        except InputError as error:  # the run has ended, and its log with it
            QgsMessageLog.logMessage(str(error), "GW Toolbox", Qgis.MessageLevel.Warning)


@cache
def _courier() -> _Courier:
    courier = _Courier()
    courier.moveToThread(QCoreApplication.instance().thread())
    courier.posted.connect(courier.deliver, Qt.ConnectionType.QueuedConnection)
    return courier


def on_main_thread(step: Callable[[], None]) -> None:
    """At once on the main thread. Any other does not wait, as the main one may be waiting for it."""
    if QThread.currentThread() == QCoreApplication.instance().thread():
        step()
    else:
        _courier().posted.emit(step)
