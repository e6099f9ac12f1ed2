"""Runs Inspect's panel under PyQt6, which QGIS 4 uses. It needs `pip install PyQt6`, and no QGIS.

Usage: benchmarks/qt6_check.py FOLDER     The panel's picture goes there.
"""

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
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
    plots, panels = (
        importlib.import_module(f"gw_toolbox.algorithms.inspector.{name}") for name in ("plot", "panel")
    )
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application, panel, picked = QtWidgets.QApplication([]), panels.Panel(), []
    panel.resize(380, 640)
    panel.show()
    chart = panel.charts[0]
    chart.picked.connect(picked.append)
    points, rows = np.random.default_rng(0).random((40, 2)), np.arange(40)
    line = plots.Line(
        "Slope here", plots.LOCAL, np.eye(2), np.array([(1, 0), (0, 0.8), (0, 1.2)]), dashed=True
    )
    dots = plots.Dots(points, plots.shades_of(rows + 1.0), rows)
    plot = plots.Plot("x", "y", np.array([(0.0, 0.0), (1.0, 1.0)]), (line,), dots, (0.5, 0.5))
    panel.offer(["x"], 0)
    panel.show_answer(
        "Feature 7", plots.Answer("Headline", "Verdict", (plot, plot), "Note", rows, rows + 1.0)
    )
    application.processEvents()
    panel.grab().save(f"{folder}/qt6.png")
    x, y = chart.pixels(chart.plot, chart.plot.dots.points[-1]).round().astype(int).tolist()
    QtTest.QTest.mouseClick(chart, QtCore.Qt.MouseButton.LeftButton, pos=QtCore.QPoint(x, y))
    panel.grab()
    panel.close()
    print(f"Qt {QtCore.QT_VERSION_STR}: a click on the dot of row 39 picked {picked}")


if __name__ == "__main__":
    main(sys.argv[1])
