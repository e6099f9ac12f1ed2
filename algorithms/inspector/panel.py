"""The docked panel. It needs Qt, but nothing of QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFormLayout,
    QFrame,
    QLabel,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .chart import Chart
from .plot import Answer


def _label(bold: bool = False) -> QLabel:
    """Names come from users' layers, so nothing in them may be read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    font = label.font()
    font.setBold(bold)
    label.setFont(font)
    return label


class Panel(QDockWidget):
    closed = pyqtSignal()

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__("Inspect (GW Toolbox)", parent)
        self.setObjectName("GWToolboxInspect")
        self.subject, self.headline, self.verdict, self.note = _label(True), _label(), _label(True), _label()
        self.predictors, self.progress, self.charts = QComboBox(), QProgressBar(), (Chart(), Chart())
        self.predictors.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._choice, body, scroller = QWidget(), QWidget(), QScrollArea()
        row, column = QFormLayout(self._choice), QVBoxLayout(body)
        row.setContentsMargins(0, 0, 0, 0)
        row.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        row.addRow("Predictor", self.predictors)
        for widget in (self.subject, self._choice, self.headline, self.verdict, self.progress):
            column.addWidget(widget)
        for chart, share in zip(self.charts, (30, 20)):
            column.addWidget(chart, share)
        column.addWidget(self.note)
        column.addStretch(1)
        scroller.setWidget(body)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setMinimumWidth(340)
        self.setWidget(scroller)

    def offer(self, predictors: Sequence[str], first: int) -> None:
        self.predictors.blockSignals(True)
        self.predictors.clear()
        self.predictors.addItems(list(predictors))
        self.predictors.setCurrentIndex(first)
        self.predictors.blockSignals(False)

    def show_answer(self, subject: str, answer: Answer, *, waiting: bool = False) -> None:
        labels = (self.subject, self.headline, self.verdict, self.note)
        for label, text in zip(labels, (subject, answer.headline, answer.verdict, answer.note)):
            label.setText(text)
            label.setVisible(bool(text))
        for chart, plot in zip_longest(self.charts, answer.plots):
            chart.show_plot(plot)
        self._choice.setVisible(bool(answer.plots))
        self.progress.setVisible(waiting)

    def closeEvent(self, event: Any) -> None:
        super().closeEvent(event)
        self.closed.emit()
