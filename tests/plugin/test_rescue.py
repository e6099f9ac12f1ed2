"""A finished fit is never thrown away."""

import shutil
import tempfile
from pathlib import Path

import dense
import numpy as np
import processing
import pytest
from gw_toolbox import gw_plugin
from making import COORDS, COUNT, X, Y, arguments, frame, make_layer, opened, shown
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsRasterLayer
from qgis_session import Log, run

SLOPES = dense.gwr(dense.weights(COORDS, 60), X, Y).coefficients[:, 1]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """For outputs. Temporary files go beside it."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "drive").mkdir()
    return tmp_path / "drive"


def during_the_fit(mishap):
    """A log that lets something go wrong once the checks are over."""
    log, pending = Log(), [mishap]
    log.progressChanged.connect(lambda percent: percent > 20 and pending and pending.pop()())
    return log


def settings(layer=None, **outputs):
    return {**arguments("gwr", layer or make_layer()), "BANDWIDTH": 60, **outputs}


@pytest.mark.parametrize("extension", ["gpkg", "shp", "csv"])
def test_a_result_whose_drive_has_gone_reaches_the_map_from_a_temporary_file(extension, folder, project):
    log = during_the_fit(lambda: shutil.rmtree(folder))
    outputs = {"OUTPUT": str(folder / f"out.{extension}"), "REPORT": str(folder / "report.html")}
    results = processing.runAndLoadResults("gw:gwr", settings(**outputs), feedback=log)
    (layer,) = project.mapLayers().values()
    assert_allclose(frame(layer).b_a, SLOPES, atol=1e-8)
    assert shown(layer) and layer.source().startswith(results["OUTPUT"])
    assert "Findings" in Path(results["REPORT"]).read_text(encoding="utf-8")
    for name, wanted in outputs.items():
        assert f"'{wanted}' could not be written" in log and f"temporary file '{results[name]}'" in log


def test_with_no_disk_at_all_the_result_is_a_temporary_layer(folder):
    log = during_the_fit(lambda: shutil.rmtree(folder.parent))
    output = run("gwr", log, **settings(OUTPUT=str(folder / "out.gpkg")))["OUTPUT"]
    assert_allclose(frame(output).b_a, SLOPES, atol=1e-8)
    assert "it is in a temporary layer instead" in log and opened(output).providerType() == "memory"


@pytest.fixture(params=[gdal.UseExceptions, gdal.DontUseExceptions])
def either_gdal_mode(request):
    restore = gdal.UseExceptions if gdal.GetUseExceptions() else gdal.DontUseExceptions
    request.param()
    yield
    restore()


def test_a_raster_is_rescued_whether_or_not_gdal_raises_its_errors(either_gdal_mode, folder):
    log = during_the_fit(lambda: shutil.rmtree(folder))
    path = run("surface", log, **settings(OUTPUT=str(folder / "b.tif")), CELL_SIZE=100)["OUTPUT"]
    assert QgsRasterLayer(path).bandCount() == 3 and f"temporary file '{path}'" in log


def test_an_input_that_changes_during_the_fit_leaves_the_result_as_points(tmp_path):
    layer = opened(run("native:savefeatures", INPUT=make_layer(), OUTPUT=str(tmp_path / "in.gpkg"))["OUTPUT"])
    log = during_the_fit(lambda: layer.dataProvider().deleteFeatures([5]))
    found = frame(run("gwr", log, **settings(layer))["OUTPUT"])
    assert_allclose(found.b_a, SLOPES, atol=1e-8)
    assert "input layer changed" in log and np.array_equal(found.input_id, np.arange(COUNT) + 1)


def test_a_fault_in_the_report_does_not_cost_the_layer(errors, monkeypatch, tmp_path):
    monkeypatch.setattr(gw_plugin, "html_report", lambda *_, **__: 1 / 0)
    results = run("gwr", **settings(REPORT=str(tmp_path / "report.html")))
    assert_allclose(frame(results["OUTPUT"]).b_a, SLOPES, atol=1e-8)
    assert "its report could not be made" in errors.pop() and "REPORT" not in results
