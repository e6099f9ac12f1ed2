"""What differs between desktops. Windows, Flatpak and conda are not run: their conditions are reproduced."""

import os
import sys
import threading
import time
import warnings

import processing
import pytest
from making import TABLE, arguments, frame, make_layer, opened, shown
from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import Qt
from qgis_session import Log, run


def settings(layer=None, **changes):
    return {**arguments("gwr", layer or make_layer()), "BANDWIDTH": 60, **changes}


def test_a_folder_that_refuses_files_is_asked_only_once(monkeypatch, tmp_path):
    # Windows denies the file while os.access allows it, which makes tempfile try again and again.
    attempts, really_open = [], os.open

    def deny(path, *others, **options):
        if str(path).startswith(str(tmp_path)):
            attempts.append(path)
            raise PermissionError(13, "Permission denied")
        return really_open(path, *others, **options)

    monkeypatch.setattr(os, "open", deny)
    with pytest.raises(QgsProcessingException, match=r"Cannot write the output.*Permission denied"):
        run("gwr", **settings(OUTPUT=str(tmp_path / "out.gpkg")))
    assert len(attempts) == 1


@pytest.mark.parametrize(
    ("tool", "output", "held"), [("gwr", "gpkg", "gpkg"), ("gwr", "shp", "dbf"), ("surface", "tif", "tif")]
)
def test_a_file_that_cannot_be_replaced_is_refused_before_the_fit(tool, output, held, monkeypatch, tmp_path):
    given, log, really_rename = (
        settings(OUTPUT=str(tmp_path / f"out.{output}"), CELL_SIZE=100),
        Log(),
        os.rename,
    )
    run(tool, **given)
    before = (tmp_path / f"out.{held}").read_bytes()

    def as_on_windows(old, new):
        if str(old).endswith(held):
            raise PermissionError(13, "The file is being used by another process")
        really_rename(old, new)

    monkeypatch.setattr(os, "rename", as_on_windows)
    reached = []
    log.progressChanged.connect(reached.append)
    with pytest.raises(QgsProcessingException, match=r"another process\. If it is on the map"):
        run(tool, log, **given)
    assert max(reached, default=0) <= 5 and (tmp_path / f"out.{held}").read_bytes() == before


def test_flatpak_and_conda_get_their_own_commands(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "scipy", None)
    (tmp_path / "conda-meta").mkdir()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(QgsProcessingException, match="conda install -c conda-forge scipy"):
        run("gwr", **settings())
    monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    with pytest.raises(QgsProcessingException, match=r"--command=pip3 org\.qgis\.qgis install scipy --user"):
        run("gwr", **settings())


def test_an_overwritten_raster_shows_its_new_values_and_keeps_its_styles(project, tmp_path):
    path, place = str(tmp_path / "b.tif"), QgsPointXY(500_500, 4_000_500)
    layer = project.addMapLayer(
        QgsRasterLayer(run("surface", **settings(OUTPUT=path), CELL_SIZE=100)["OUTPUT"])
    )
    before, titles = layer.dataProvider().sample(place, 2)[0], layer.styleManager().styles()
    assert titles == ["Coefficient: a", "Coefficient: b", "Coefficient: intercept"]
    run("surface", **settings(make_layer(TABLE.assign(y=TABLE.y * 10)), OUTPUT=path), CELL_SIZE=100)
    for each in (layer, project.addMapLayer(QgsRasterLayer(path))):
        assert each.dataProvider().sample(place, 2)[0] == pytest.approx(10 * before)
        assert (
            each.renderer().classificationMax() > 5 * abs(before) and each.styleManager().styles() == titles
        )
        each.styleManager().setCurrentStyle("Coefficient: b")
        assert each.renderer().usesBands() == [3]


def run_as_a_model_in_a_task(tool, given, project):
    """As the toolbox runs a model: every phase of its steps is off the main thread."""
    child = QgsProcessingModelChildAlgorithm(f"gw:{tool}")
    child.setChildId("step")
    for name, value in given.items():
        child.addParameterSources(name, [QgsProcessingModelChildParameterSource.fromStaticValue(value)])
    model, context, log, outcome = QgsProcessingModelAlgorithm(), QgsProcessingContext(), Log(), []
    model.addChildAlgorithm(child)
    parameters = {}
    if "OUTPUT" in given:
        child.setModelOutputs({"result": QgsProcessingModelOutput("result", "result")})
        child.modelOutput("result").setChildOutputName("OUTPUT")
        model.setChildAlgorithm(child)
        model.updateDestinationParameters()
        parameters = {model.destinationParameterDefinitions()[0].name(): given["OUTPUT"]}
    context.setProject(project)
    task = QgsProcessingAlgRunnerTask(model, parameters, context, log)
    task.executed.connect(lambda succeeded, _: outcome.append(succeeded))
    QgsApplication.taskManager().addTask(task)
    deadline = time.monotonic() + 60
    while not outcome and time.monotonic() < deadline:
        QgsApplication.processEvents()
        time.sleep(0.01)
    assert outcome == [True]


def test_a_model_leaves_the_maps_layers_to_the_main_thread(project, tmp_path):
    source, path = project.addMapLayer(make_layer()), str(tmp_path / "out.gpkg")
    layer, threads = project.addMapLayer(opened(run("gwr", **settings(source, OUTPUT=path))["OUTPUT"])), []
    layer.rendererChanged.connect(
        lambda: threads.append(threading.current_thread()), Qt.ConnectionType.DirectConnection
    )
    run_as_a_model_in_a_task("gwr", settings(source.id(), EXPLANATORY=["b"], OUTPUT=path), project)
    assert shown(layer) == {"std_resid"} and "b_a" not in frame(layer)
    assert "Coefficient: a" not in layer.styleManager().styles()
    assert set(threads) == {threading.main_thread()}
    run_as_a_model_in_a_task("style", {"INPUT": layer.id(), "FIELD": "local_r2"}, project)
    assert shown(layer) == {"local_r2"} and set(threads) == {threading.main_thread()}


def test_results_are_named_for_their_model_unless_the_user_names_them(project):
    for tool, name in (("gwr", "GWR of y"), ("surface", "GWR coefficients of y")):
        project.clear()
        processing.runAndLoadResults(
            f"gw:{tool}", settings(OUTPUT="TEMPORARY_OUTPUT", CELL_SIZE=100), feedback=Log()
        )
        assert [layer.name() for layer in project.mapLayers().values()] == [name]
    named = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
    named.destinationName = "mine"
    processing.runAndLoadResults("gw:gwr", settings(OUTPUT=named), feedback=Log())
    assert project.mapLayersByName("mine")


def test_nothing_deprecated_is_called_to_save_a_style_or_draw_a_mask(capfd, tmp_path):
    square = "Polygon ((500000 4000000, 501000 4000000, 501000 4001000, 500000 4000000))"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert shown(opened(run("gwr", **settings(OUTPUT=str(tmp_path / "out.gpkg")))["OUTPUT"]))
        mask = make_layer({"id": [1]}, [square], "Polygon")
        run("surface", **settings(OUTPUT=str(tmp_path / "b.tif")), MASK=mask, CELL_SIZE=100)
    ours = [each for each in caught if "gw_plugin" in each.filename or "algorithms" in each.filename]
    assert not [str(each.message) for each in ours if issubclass(each.category, DeprecationWarning)]
    assert "deprecated" not in capfd.readouterr().err.lower()
