"""Run inside QGIS desktop by scripts/tour."""

import faulthandler
import json
import os
import sys
import traceback
from pathlib import Path

import processing
import qgis.utils
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsSettings, QgsSpatialIndex
from qgis.gui import QgsMapTip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QTextEdit, QTreeView

sys.path.append(os.environ["GW_SCRIPTS"])
from tour_inspect import inspect, speed, wait

FOLDER = Path(os.environ["GW_TOUR"])
iface, project, registry = qgis.utils.iface, QgsProject.instance(), QgsApplication.processingRegistry()


def show_only_docks():
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() in ("Layers", "ProcessingToolbox"))


def photograph_map(layer, name):
    for node in project.layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.layer() is layer)
        node.setExpanded(False)
        node.setExpanded(node.layer() is layer)
    iface.mapCanvas().setExtent(layer.extent().scaled(1.06))
    iface.mapCanvas().refresh()
    iface.messageBar().clearWidgets()
    show_only_docks()
    wait(0.4)
    iface.mapCanvas().waitWhileRendering()
    iface.mainWindow().grab().save(str(FOLDER / f"{name}-map.png"))


def photograph_feature(layer):
    """Its map tip, and its attribute form, whose height is returned."""
    photograph_map(layer, "tip")
    canvas, tip = iface.mapCanvas(), QgsMapTip()
    feature = layer.getFeature(
        QgsSpatialIndex(layer.getFeatures()).nearestNeighbor(layer.extent().center())[0]
    )
    place = feature.geometry().asPoint()
    tip.showMapTip(
        layer, place, canvas.getCoordinateTransform().transform(place).toQPointF().toPoint(), canvas
    )
    wait(0.5)
    iface.mainWindow().grab().save(str(FOLDER / "tip-map.png"))
    tip.clear(canvas)
    form = iface.getFeatureForm(layer, feature)
    form.resize(520, 720)
    form.show()
    wait(0.2)
    form.grab().save(str(FOLDER / "form.png"))
    height = form.height()
    form.close()
    return height


def describe(layers):
    return [layer.styleManager().styles() if layer.isSpatial() else [] for layer in layers]


def use_dialog(name, parameters, *, keep=False, picture=None):
    picture = picture or name
    before = set(project.mapLayers())
    dialog = processing.createAlgorithmDialog(f"gw:{name}", parameters)
    dialog.resize(960, 780)
    dialog.show()
    wait(0.2)
    dialog.grab().save(str(FOLDER / f"{picture}-dialog.png"))
    dialog.runButton().click()
    wait(90, dialog.wasExecuted)
    log, executed = dialog.findChild(QTextEdit, "txtLog").toPlainText(), dialog.wasExecuted()
    dialog.close()
    new = [layer for key, layer in project.mapLayers().items() if key not in before]
    if maps := [layer for layer in new if layer.isSpatial()]:
        photograph_map(maps[0], picture)
    outcome = {"executed": executed, "log": log, "layers": describe(new)}
    if not keep:
        project.removeMapLayers([layer.id() for layer in new])
    return outcome


def use_batch(model):
    dialog = BatchAlgorithmDialog(registry.createAlgorithmById("gw:gwr"), iface.mainWindow())
    panel, before = dialog.mainWidget(), set(project.mapLayers())
    dialog.show()
    panel.addRow()
    context = processing.tools.dataobjects.createContext()
    for row in range(2):
        for wrapper in filter(None, panel.wrappers[row]):
            name = wrapper.parameterDefinition().name()
            if name in model:
                wrapper.setParameterValue(model[name], context)
        for name, extension in (("OUTPUT", "gpkg"), ("REPORT", "html")):
            panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column[name]).setValue(
                str(FOLDER / f"batch{row}.{extension}")
            )
    panel.checkLoadLayersOnCompletion.setChecked(True)
    dialog.runAlgorithm()
    read_log = dialog.findChild(QTextEdit, "txtLog").toPlainText
    wait(60, lambda: "Batch execution completed" in read_log())
    log = read_log()
    dialog.close()
    return {
        "log": log,
        "layers": describe(layer for key, layer in project.mapLayers().items() if key not in before),
    }


def show_toolbox():
    iface.mainWindow().resize(1280, 720)
    show_only_docks()
    toolbox = iface.mainWindow().findChild(QDockWidget, "ProcessingToolbox")
    iface.mainWindow().resizeDocks([toolbox], [350], Qt.Orientation.Horizontal)
    tree = toolbox.findChild(QTreeView)
    tree.setFilterString("geographically weighted spatial statistics")
    tree.expandAll()


def further_steps(points):
    model = {"INPUT": points, "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"]}
    return {
        "compare": {**model, "FOLDS": 2, "MODELS": [1, 3]},
        "gtwr": {**model, "TIME": "x4"},
        "pca": {"INPUT": points, "FIELDS": ["y", "x1", "x2"]},
    }


def rasters_over(layer, names):
    """Of random values, on the map under these names."""
    area = {"EXTENT": layer, "TARGET_CRS": layer.crs(), "PIXEL_SIZE": layer.extent().width() / 40}
    paths = [
        processing.run(
            "native:createrandomnormalrasterlayer", {**area, "OUTPUT": str(FOLDER / f"{name}.tif")}
        )["OUTPUT"]
        for name in names
    ]
    return project.addMapLayers([QgsRasterLayer(path, name) for path, name in zip(paths, names)])


def tutorial():
    """The manual's tutorial, for its pictures. Set GW_TOUR_PART=tutorial to take it instead of the tour."""
    show_toolbox()
    outcome = {"simulate": use_dialog("simulate", {"SCENARIO": 4}, keep=True)}
    (sales,) = project.mapLayers().values()
    model = {
        "INPUT": sales,
        "DEPENDENT": "price",
        "EXPLANATORY": ["floor_area", "age", "garden", "door_number"],
        "CATEGORICAL": ["type"],
    }
    report = {"REPORT": str(FOLDER / "tutorial.html")}
    outcome["tutorial"] = use_dialog("effects", {**model, **report}, picture="tutorial")
    points = processing.run("gw:simulate", {"COUNT": 200, "OUTPUT": "memory:"})["OUTPUT"]
    project.addMapLayer(points)
    return outcome | {name: use_dialog(name, settings) for name, settings in further_steps(points).items()}


def tour():
    QgsSettings().setValue("Processing/Configuration/SHOW_PROVIDERS_TOOLTIP", False)
    show_toolbox()
    outcome = {"simulate": use_dialog("simulate", {"COUNT": 300}, keep=True)}
    (points,) = project.mapLayers().values()
    model = {"INPUT": points, "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3", "x4"]}
    outcome["gwr"] = use_dialog("gwr", model, keep=True)
    binary = processing.run("gw:simulate", {"SCENARIO": 3, "COUNT": 300, "OUTPUT": "memory:Two outcomes"})[
        "OUTPUT"
    ]
    project.addMapLayer(binary)
    (result,) = project.mapLayersByName("GWR of y")
    form_height = photograph_feature(result)
    steps = {
        **dict.fromkeys(
            (
                "effects",
                "mgwr",
                "lasso",
                "spatialregression",
                "collinearity",
                "surface",
                "GWR with diagnostics",
            ),
            model,
        ),
        **{name: {**model, "REPLICATES": 99} for name in ("bootstrap", "permutation")},
        **{name: {"INPUT": points, "FIELDS": ["y", "x1"]} for name in ("correlation", "summary")},
        "bivariatelogistic": {
            "INPUT": binary,
            "DEPENDENT": "y",
            "DEPENDENT_2": "y2",
            "EXPLANATORY": ["x1", "x2"],
        },
        **further_steps(points),
        "predict": {**model, "TARGET": points},
        "apply": {"FITTED": result, "TARGET": points},
        "applyraster": {"FITTED": result, "RASTERS": rasters_over(points, model["EXPLANATORY"])},
        "adjustpvalues": {"INPUT": result, "FIELD": "p_x1"},
        "style": {"INPUT": result, "FIELD": "local_r2"},
    }
    outcome |= {name: use_dialog(name, parameters) for name, parameters in steps.items()}
    photograph_map(result, "style")
    batch = use_batch(model)
    qgis.utils.unloadPlugin("gw_toolbox")
    left_behind = [name for name in sys.modules if name.startswith("gw_toolbox")] + [
        each.id() for each in registry.providers() if each.id() == "gw"
    ]
    qgis.utils.loadPlugin("gw_toolbox")
    qgis.utils.startPlugin("gw_toolbox")
    return {
        "dialogs": outcome,
        "batch": batch,
        "form height": form_height,
        "left behind": left_behind,
        "after reload": use_dialog("gwr", model, picture="reloaded"),
    }


def fail(*error):
    """For an error in a slot, which QGIS would show in a dialog."""
    traceback.print_exception(*error, file=sys.__stderr__)
    sys.__stderr__.flush()
    os._exit(1)


def main():
    faulthandler.enable(sys.__stderr__)
    faulthandler.dump_traceback_later(int(os.environ["GW_TOUR_SECONDS"]), exit=True, file=sys.__stderr__)
    sys.excepthook = fail
    parts = {"tutorial": tutorial, "inspect": lambda: inspect(FOLDER), "speed": lambda: speed(FOLDER)}
    part = parts.get(os.environ.get("GW_TOUR_PART"), tour)
    try:
        (FOLDER / "tour.json").write_text(json.dumps(part(), indent=1))
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
    sys.__stderr__.flush()
    os._exit(0)  # leaves without QGIS's questions about unsaved layers


QTimer.singleShot(500, main)
