"""Runs Inspect's panel under PyQt6, which QGIS 4 uses. It needs `pip install PyQt6`, and no QGIS.

Usage: benchmarks/qt6_check.py FOLDER     The panel's pictures go there.
"""

import importlib
import math
import os
import sys
from pathlib import Path
from types import ModuleType

from PyQt6 import QtCore, QtGui, QtTest, QtWidgets


def package(name, *paths):
    module = sys.modules[name] = ModuleType(name)
    module.__path__ = list(paths)


def main(folder):
    # QGIS's own `qgis.PyQt` only passes on whichever PyQt it was built with.
    package("qgis")
    package("qgis.PyQt")
    sys.modules.update({f"qgis.PyQt.{each.__name__[6:]}": each for each in (QtCore, QtGui, QtWidgets)})
    package("gw_toolbox", str(Path(__file__).resolve().parents[1]))
    gw, answers, panels = (
        importlib.import_module(f"gw_toolbox.{name}")
        for name in ("gw_plugin", "algorithms.inspector.answers", "algorithms.inspector.panel")
    )
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application, panel, data, picked = QtWidgets.QApplication([]), panels.Panel(), gw.simulate(count=300), []
    panel.resize(380, 640)
    panel.show()
    chart = panel.charts[0]
    chart.picked.connect(picked.append)
    for model in (gw.effects, gw.gwr):
        fit = model(data.coords, data.X, data.y)
        panel.offer(fit.terms[1:], 0)
        panel.show_answer("Feature 7", answers.answer_for(fit, 7, 1, "varies", math.nan))
        application.processEvents()
        panel.grab().save(f"{folder}/qt6-{model.__name__}.png")
    x, y = chart.pixels(chart.plot, chart.plot.dots.points[-1]).round().astype(int).tolist()
    QtTest.QTest.mouseClick(chart, QtCore.Qt.MouseButton.LeftButton, pos=QtCore.QPoint(x, y))
    panel.grab()
    panel.close()
    print(f"Qt {QtCore.QT_VERSION_STR}: a click on the dot of row 7 picked {picked}")


if __name__ == "__main__":
    main(sys.argv[1])
