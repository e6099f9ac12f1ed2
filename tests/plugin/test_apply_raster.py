"""gw:applyraster against each model's own predictions at the cells' centres."""

import re

import numpy as np
import pytest
from making import COORDS, frame, make_layer, make_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException, QgsRasterLayer
from qgis_session import PROJECT, Log, run
from test_apply import DATA, fitted

import gw_plugin as gw

SIDE, CELL, WEST, NORTH = 40, 25, 500_000, 4_001_000
GRID = (WEST, CELL, 0, NORTH, 0, -CELL)
_random = np.random.default_rng(2)
A, B = (_random.uniform(*DATA[name].quantile([0.02, 0.98]), (SIDE, SIDE)) for name in "ab")
_rows, _columns = np.indices((SIDE, SIDE)).reshape(2, -1) + 0.5
CENTRES = np.column_stack([WEST + CELL * _columns, NORTH - CELL * _rows])
X = np.column_stack([A.ravel(), B.ravel()])


def bands(path):
    """(3, cells), with NaN for no data."""
    raster = gdal.Open(path)
    names = [raster.GetRasterBand(number).GetDescription() for number in (1, 2, 3)]
    assert names == ["predicted", "pred_low", "pred_high"]
    cells = np.frombuffer(raster.ReadRaster()).reshape(3, -1)
    return np.where(cells == raster.GetRasterBand(1).GetNoDataValue(), np.nan, cells)


def expected_of(prediction):
    return np.array([prediction.predicted, prediction.lower, prediction.upper])


@pytest.fixture
def predict(tmp_path):
    def predict(layer, log=None, cells=None, **settings):
        given = {"b": B, "a": A} if cells is None else cells
        rasters = [make_raster(tmp_path / f"{name}.tif", each, GRID) for name, each in given.items()]
        return run(
            "applyraster",
            log,
            **{"FITTED": layer, "RASTERS": rasters, "OUTPUT": str(tmp_path / "out.tif"), **settings},
        )

    return predict


@pytest.fixture
def interpolating(monkeypatch):
    """As on a large raster, with a node every few cells."""
    monkeypatch.setattr("gw_toolbox.gw_plugin.layers.raster_prediction.MOST_EXACT_CELLS", 100)
    for work in ("MEANS", "VARIANCES"):
        monkeypatch.setattr(f"gw_toolbox.gw_plugin.engine.models.prediction.lattice._WORK_FOR_{work}", 0)


MODELS = {
    "gwr": ({"BANDWIDTH": 50}, {"bandwidth": 50}),
    "mgwr": ({"BANDWIDTHS": "40, 50, global", "UNITS": 1}, {"bandwidths": [40, 50, "global"]}),
    "gtwr": (
        {"TIME": "year", "TIME_SCALE": 30, "BANDWIDTH": 60},
        {"times": DATA.year, "time_scale": 30, "bandwidth": 60},
    ),
    "effects": ({}, {}),
}


@pytest.mark.parametrize("tool", MODELS)
def test_cells_get_the_models_own_prediction_or_a_stated_error(tool, predict, request):
    settings, options = MODELS[tool]
    layer, timed = fitted(tool, **settings), tool == "gtwr"
    fit = getattr(gw, tool)(COORDS, X=DATA[["a", "b"]], y=DATA.y, **options)
    expected = expected_of(fit.predict(CENTRES, X=X, level=0.8, **({"times": 2019} if timed else {})))
    settings = {"LEVEL": 0.8, "TIME": "2019" if timed else None}
    result = predict(layer, **settings)
    assert_allclose(bands(result["OUTPUT"]), expected, rtol=1e-9, atol=1e-9)
    assert result["INTERPOLATION_MAX"] == 0

    request.getfixturevalue("interpolating")
    log = Log()
    result = predict(layer, log, **settings)
    errors = np.abs(bands(result["OUTPUT"]) - expected)
    assert "coefficients were interpolated" in log
    assert result["INTERPOLATION_MAX"] == pytest.approx(errors[0].max())
    assert 0 < result["INTERPOLATION_RMSE"] == pytest.approx(np.sqrt(np.mean(errors[0] ** 2)))
    assert np.sqrt(np.mean(errors**2)) < 0.03 * np.mean(expected[2] - expected[1]) / 2
    # At the nodes, nothing is left to interpolate.
    assert errors[0].reshape(SIDE, SIDE)[::2, ::2].max() < 1e-7
    assert predict(layer, EXACT=True, **settings)["INTERPOLATION_MAX"] == 0


def test_counts_categories_terms_and_cells_without_a_prediction(predict):
    data = DATA.assign(area=np.exp(DATA.a), code=DATA.u + 3)
    model = {
        "DEPENDENT": "cases",
        "FAMILY": 1,
        "OFFSET": "size",
        "EXPLANATORY": ["area"],
        "CATEGORICAL": ["code"],
    }
    layer = fitted(INPUT=make_layer(data), **model, LOGGED=["area"], SQUARED=["area"], BANDWIDTH=80)
    cells = {"area": np.exp(A), "code": 3.0 + (np.median(B) < B), "size": np.full(A.shape, 7.0)}
    codes, log = cells["code"].ravel().copy(), Log()
    cells["area"][0, :2], cells["code"][0, 2], cells["size"][0, 3] = (np.nan, 0), 9, -1

    def columns(values):
        return np.column_stack([values, (values - DATA.a.mean()) ** 2])

    fit = gw.gwr(
        COORDS,
        columns(DATA.a),
        DATA.cases,
        categorical={"code": data.code},
        family="poisson",
        offset=DATA["size"],
        bandwidth=80,
    )
    expected = expected_of(fit.predict(CENTRES, columns(A.ravel()), categorical={"code": codes}, offset=7))
    expected[:, :4] = np.nan
    assert_allclose(bands(predict(layer, log, cells)["OUTPUT"]), expected, rtol=1e-8)
    for reason in ("has no logarithm", "unseen level '9' of 'code'", "'size' is negative"):
        assert any(line.startswith("1 cell(s)") and reason in line for line in log.warnings)
    del cells["size"]
    assert_allclose(bands(predict(layer, log, cells)["OUTPUT"])[:, 4:], expected[:, 4:] / 7, rtol=1e-8)
    assert "rates per unit" in log


def test_a_logged_response_and_other_grids_agree_with_points(tmp_path):
    data = make_layer(DATA.assign(price=np.exp(DATA.y / 3)))
    degrees = run("native:reprojectlayer", INPUT=data, TARGET_CRS="EPSG:4326", OUTPUT="memory:")["OUTPUT"]
    layer = fitted(INPUT=degrees, DEPENDENT="price", LOGGED=["price"], BANDWIDTH=50)
    box = degrees.extent().buffered(0.002)
    coarse = (box.xMinimum(), box.width() / 7, 0, box.yMaximum(), 0, -box.height() / 5)
    rasters = [
        make_raster(tmp_path / "b.tif", B[:5, :7], coarse, crs=4326),
        make_raster(tmp_path / "a.tif", A, GRID),
    ]
    path = run("applyraster", FITTED=layer, RASTERS=rasters, OUTPUT=str(tmp_path / "out.tif"))["OUTPUT"]
    points = make_layer({"id": range(len(CENTRES))}, [f"Point ({x} {y})" for x, y in CENTRES])
    expected = frame(run("apply", FITTED=layer, TARGET=points, RASTERS=rasters, OUTPUT="memory:")["OUTPUT"])
    assert gdal.Open(path).GetGeoTransform() == GRID
    assert_allclose(bands(path), expected[["predicted", "pred_low", "pred_high"]].T, rtol=1e-9)
    styled = QgsRasterLayer(path)
    assert styled.renderer().type() == "singlebandpseudocolor" and styled.crs().authid() == "EPSG:32617"


def test_interpolating_loses_no_cell_at_the_edge_of_the_models_reach(predict, interpolating):
    west = DATA[COORDS[:, 0] < WEST + 500]
    points = [f"Point ({x!r} {y!r})" for x, y in COORDS[west.index].tolist()]
    layer, log = fitted(INPUT=make_layer(west, points), BANDWIDTH_TYPE=1, BANDWIDTH=400), Log()
    exact, quick = (bands(predict(layer, log, EXACT=each)["OUTPUT"]) for each in (True, False))
    assert 0 < np.isnan(exact[0]).sum() < exact[0].size and (np.isnan(exact) == np.isnan(quick)).all()
    assert "the model cannot be fitted there" in log and "far from the data" in log


@pytest.mark.parametrize("percent", [21, 30, 56])
def test_cancelling_leaves_no_file(percent, predict, interpolating, tmp_path, monkeypatch):
    monkeypatch.setattr("gw_toolbox.gw_plugin.layers.rasters._BLOCK", 8)
    log = Log()
    log.progressChanged.connect(lambda now: now >= percent and log.cancel())
    with pytest.raises(QgsProcessingException, match="cancelled"):
        predict(fitted(BANDWIDTH=50), log)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif"]


def test_what_cannot_be_predicted_is_explained(predict, tmp_path):
    layer, timed = fitted(BANDWIDTH=50), fitted("gtwr", **MODELS["gtwr"][0])
    for model, settings, message in (
        (layer, {"cells": {"a": A}}, "no raster for the predictor 'b'"),
        (layer, {"cells": {"a": A, "c": B}}, "'c' matches none of the model's predictors"),
        (layer, {"cells": {"a": A * np.nan, "b": B}}, "No cell can be predicted"),
        (layer, {"OUTPUT": str(tmp_path / "out.png")}, "GeoTIFF"),
        (layer, {"OUTPUT": str(tmp_path / "a.tif")}, "overwrite an input"),
        (layer, {"LEVEL": 1}, "level of the intervals"),
        (layer, {"TIME": "2019"}, "has no time"),
        (timed, {}, "Give the time"),
        (timed, {"TIME": "soon"}, "neither a number nor a date"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            predict(model, **settings)
    assert not (tmp_path / "out.tif").exists()


def test_the_manuals_downscaling_beats_a_global_regression(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (recipe,) = re.findall(
        r"(?s)```python\n(.*?)```", (PROJECT / "docs/tools/applyraster.md").read_text("utf-8")
    )
    made = {}
    exec(recipe, made)
    folder, height, truth = made["folder"], made["height"], made["truth"]
    model = QgsApplication.processingRegistry().algorithmById("gw:Downscale polygons with rasters")
    outputs = {each.description(): each.name() for each in model.destinationParameterDefinitions()}
    monkeypatch.setattr("gw_toolbox.gw_plugin.layers.raster_prediction.MOST_EXACT_CELLS", 100)
    monkeypatch.setattr("gw_toolbox.gw_plugin.engine.models.prediction.lattice._WORK_FOR_MEANS", 8000)
    monkeypatch.setattr("gw_toolbox.gw_plugin.engine.models.prediction.lattice._WORK_FOR_VARIANCES", 0)
    result = run(
        model.id(),
        INPUT=f"{folder}/districts.gpkg",
        DEPENDENT="temperature_mean",
        RASTERS=[f"{folder}/height.tif"],
        **{outputs["Effects"]: "TEMPORARY_OUTPUT", outputs["Fine map"]: str(tmp_path / "fine.tif")},
    )
    coarse = [each.reshape(15, 20, 15, 20).mean(axis=(1, 3)).ravel() for each in (height, truth)]
    local = np.sqrt(np.mean((bands(result[outputs["Fine map"]])[0] - truth.ravel()) ** 2))
    whole_map = np.sqrt(np.mean((np.polyval(np.polyfit(*coarse, 1), height) - truth) ** 2))
    assert local < 0.5 * whole_map
