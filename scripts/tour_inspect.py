"""The tour's part for Inspect: real clicks on the map and in the panel. scripts/tour_steps.py runs it."""

import gc
import hashlib
import sys
import threading
import time
from pathlib import Path

import numpy as np
import processing
import qgis.utils
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProject, QgsVectorLayer
from qgis.gui import QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QDockWidget

iface, project = qgis.utils.iface, QgsProject.instance()
window, canvas = iface.mainWindow(), iface.mapCanvas()
MARKUP = "<b>x1</b> &amp; <img src='x'>"


def wait(seconds, until=lambda: False):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        QgsApplication.processEvents()
        time.sleep(0.005)


def button():
    return qgis.utils.plugins["gw_toolbox"].button


def show(layer):
    """As the only layer on the map, with the tool switched on by a click on its button."""
    for node in project.layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.layer() is layer)
        node.setExpanded(node.layer() is layer)
    iface.setActiveLayer(layer)
    if not button().action.isChecked():
        QTest.mouseClick(iface.pluginToolBar().widgetForAction(button().action), Qt.MouseButton.LeftButton)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() in ("Layers", "GWToolboxInspect"))
    wait(0.2)
    canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()).scaled(1.06))
    canvas.refresh()
    wait(0.2)
    canvas.waitWhileRendering()


def click(layer, feature_id):
    """Returns once the map and the panel have been painted."""
    place = layer.getFeature(feature_id).geometry().pointOnSurface().asPoint()
    pixel = canvas.getCoordinateTransform().transform(
        canvas.mapSettings().layerToMapCoordinates(layer, place)
    )
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=pixel.toQPointF().toPoint())
    wait(600, button().inspector.panel.progress.isHidden)
    for _ in range(2):
        QgsApplication.processEvents()


def seen(folder, picture):
    iface.messageBar().clearWidgets()
    wait(0.1)
    shot = window.grab()
    shot.save(str(folder / f"inspect-{picture}.png"))
    inspector = button().inspector
    panel, answer = inspector.panel, inspector.answer
    labels = (panel.subject, panel.headline, panel.verdict, panel.note)
    return {
        "texts": [label.text() for label in labels],
        "plain": all(label.textFormat() == Qt.TextFormat.PlainText for label in labels),
        "charts": sum(chart.isVisible() for chart in panel.charts),
        "rows": answer.rows.tolist(),
        "weights": answer.weights.tolist(),
    }


def colours(layer, feature_ids):
    """As the canvas shows them at these features."""
    image, transform = canvas.viewport().grab().toImage(), canvas.getCoordinateTransform()
    places = (layer.getFeature(each).geometry().pointOnSurface().asPoint() for each in feature_ids)
    pixels = (transform.transform(canvas.mapSettings().layerToMapCoordinates(layer, each)) for each in places)
    return [image.pixelColor(each.toQPointF().toPoint()).name() for each in pixels]


def pick(layer):
    """Clicks the heaviest dot. Returns its feature's place, and those of what then flashes on the map."""
    chart, before = button().inspector.panel.charts[0], set(canvas.scene().items())
    x, y = chart.pixels(chart.plot, chart.plot.dots.points[-5]).round().astype(int).tolist()
    picked = []
    chart.picked.connect(picked.append)
    QTest.mouseClick(chart, Qt.MouseButton.LeftButton, pos=QPoint(x, y))
    chart.picked.disconnect(picked.append)
    bands = [
        each for each in canvas.scene().items() if each not in before and isinstance(each, QgsRubberBand)
    ]
    shape = layer.getFeature(picked[0] + 1).geometry()
    outcome = [each.asGeometry().centroid().distance(shape.centroid()) for each in bands]
    del bands, before
    wait(2)
    return outcome


def leftovers():
    gc.collect()
    return {
        "actions": len(window.findChildren(QAction, "GWToolboxInspectAction")),
        "docks": len(window.findChildren(QDockWidget, "GWToolboxInspect")),
        "items": len(canvas.scene().items()),
        "tools": len(canvas.findChildren(QgsMapTool)),
        "threads": [each.name for each in threading.enumerate() if each.name.startswith("gw")],
    }


def fit(tool, layer, output="memory:", **settings):
    result = processing.run(f"gw:{tool}", {"INPUT": layer, "OUTPUT": output, **settings})["OUTPUT"]
    return project.addMapLayer(result if output == "memory:" else QgsVectorLayer(result, Path(result).stem))


def georgia(folder):
    """Polygons, in a project that is saved and opened again."""
    examples = Path("/usr/lib/python3/dist-packages/libpysal/examples")
    counties = QgsVectorLayer(str(examples / "georgia/G_utm.shp"))
    counties.setCrs(QgsCoordinateReferenceSystem("EPSG:26916"))
    path, model = (
        folder / "GWR of PctBach.gpkg",
        {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctFB", "PctBlack"]},
    )
    path.unlink(missing_ok=True)
    project.setCrs(fit("gwr", counties, str(path), **model, BANDWIDTH=60).crs())
    project.write(str(folder / "inspect.qgz"))
    project.clear()
    project.read(str(folder / "inspect.qgz"))
    (layer,) = project.mapLayers().values()
    show(layer)
    before = hashlib.sha256(path.read_bytes()).hexdigest()
    click(layer, 60)
    box = button().inspector.panel.predictors
    box.setCurrentIndex(0)
    QTest.keyClick(box, Qt.Key.Key_Down)
    outcome = seen(folder, "georgia")
    outcome["colours"] = colours(layer, [row + 1 for row in outcome["rows"]])
    outcome["flashed at"] = pick(layer)
    outcome["unchanged"] = (
        hashlib.sha256(path.read_bytes()).hexdigest() == before and len(project.mapLayers()) == 1
    )
    canvas.setRotation(10)
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4269"))
    show(layer)
    outcome["colours when turned"] = colours(layer, [row + 1 for row in seen(folder, "turned")["rows"]])
    canvas.setRotation(0)
    layer.setSubsetString("PctRural < 100 OR fid = 60")
    outcome["after filtering"] = seen(folder, "filtered")
    click(layer, 60)
    outcome["filtered"] = seen(folder, "filtered")
    project.clear()
    return outcome


def simulated(count):
    return processing.run("gw:simulate", {"COUNT": count, "OUTPUT": "memory:"})["OUTPUT"]


def inspect(folder):
    window.resize(1280, 720)
    with_plugin = leftovers()
    outcome = {"enabled without a result": button().action.isEnabled(), "georgia": georgia(folder)}
    points = simulated(300)
    points.startEditing()
    points.renameAttribute(points.fields().indexOf("x1"), MARKUP)
    for feature in points.getFeatures():
        points.changeAttributeValue(
            feature.id(), points.fields().indexOf("y"), feature["y"] + feature["x3"] ** 2
        )
    points.changeAttributeValue(2, points.fields().indexOf("y"), None)
    model = {"DEPENDENT": "y", "EXPLANATORY": [MARKUP, "x2", "x3"]}
    for tool, settings in (
        ("effects", {}),
        ("mgwr", {"BANDWIDTHS": "60, 45, 120, global", "ROBUST_TESTS": False}),
    ):
        layer = fit(tool, points, **model, **settings)
        project.setCrs(layer.crs())
        show(layer)
        click(layer, 7)
        outcome[tool] = seen(folder, tool)
        button().inspector.panel.predictors.setCurrentIndex(2)
        outcome[f"{tool}, x3"] = seen(folder, f"{tool}-x3")
    click(layer, 2)
    outcome["unused"] = seen(folder, "unused")
    stored = layer.customProperty("gw_toolbox/result")
    button().inspector.panel.close()
    outcome["checked after closing"] = button().action.isChecked()
    layer.setCustomProperty(
        "gw_toolbox/result", stored.replace('"tool": "mgwr"', '"tool": "<i>native:buffer"')
    )
    show(layer)
    click(layer, 7)
    outcome["damaged"] = seen(folder, "damaged")
    layer.setCustomProperty("gw_toolbox/result", stored)
    # The plugin goes while a model is still being fitted.
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton)
    qgis.utils.unloadPlugin("gw_toolbox")
    wait(0.2)
    outcome["left behind"], outcome["at the start"] = leftovers(), with_plugin
    project.clear()
    qgis.utils.loadPlugin("gw_toolbox")
    qgis.utils.startPlugin("gw_toolbox")
    return outcome


def speed(folder):
    """Seconds for the first click and for later ones, on 100,000 features."""
    window.resize(1280, 720)
    points, outcome = simulated(100_000), {}
    model = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3", "x4"]}
    plain = {"ROBUST_TESTS": False}
    for name, tool, settings in (
        ("200 neighbours", "gwr", {**plain, "BANDWIDTH": 200}),
        ("a global term", "gwr", {**plain, "BANDWIDTH": 200, "GLOBAL": ["x1"]}),
        ("effects", "effects", {}),
    ):
        layer = fit(tool, points, str(folder / f"{name}.gpkg"), **model, **settings)
        project.setCrs(layer.crs())
        show(layer)
        times = []
        for feature_id in range(1, 100_000, 9000):
            start = np.array([time.perf_counter(), time.process_time()])
            click(layer, feature_id)
            times.append([time.perf_counter(), time.process_time()] - start)
        later = np.array(times[1:])
        summary = {"first": times[0], "median": np.median(later, axis=0), "slowest": later.max(axis=0)}
        outcome[name] = {
            key: dict(zip(("clock", "processor"), each.round(3).tolist())) for key, each in summary.items()
        }
        print(name, outcome[name], file=sys.__stderr__, flush=True)
        outcome[name]["says"] = seen(folder, name)["texts"]
    return outcome
