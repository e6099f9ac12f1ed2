"""The families, and the automatic choice, through the tools."""

import json

import numpy as np
import pytest
from making import COORDS, COUNT, TABLE, X, arguments, frame, make_layer, make_raster, opened
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException
from qgis_session import run
from scipy import special
from test_raster_predictors import CELLS, GRID, NORTH, SIZE, WEST

import gw_plugin as gw
from gw_plugin.layers import PROPERTY

AUTOMATIC, GAMMA, TWEEDIE, SHARES = range(5, 9)
RANDOM = np.random.default_rng(2)
PRICE = 1000 * np.exp(X[:, 0]) * RANDOM.gamma(4, 1 / 4, COUNT)
SHARE = special.expit(2 * X[:, 0])
DATA = TABLE.assign(
    price=PRICE,
    catch=PRICE * (RANDOM.random(COUNT) < SHARE),
    cover=np.rint(100 * RANDOM.beta(4 * SHARE, 4 - 4 * SHARE)),
    found=np.where(TABLE.u, "yes", np.where(TABLE.v, "no", "No")).tolist(),
    flag=TABLE.u == 1,
)
MODEL = {"EXPLANATORY": ["a", "b"], "OUTPUT": "memory:"}


def test_the_effects_dialog_opens_on_automatic_and_a_script_gets_gaussian_with_advice(tmp_path):
    for name, start in (("effects", AUTOMATIC), ("gwr", 0)):
        tool = QgsApplication.processingRegistry().algorithmById(f"gw:{name}")
        assert tool.parameterDefinition("FAMILY").defaultValueForGui() == start
    report = tmp_path / "report.html"
    found = run("effects", INPUT=make_layer(DATA), DEPENDENT="price", **MODEL, REPORT=str(report))
    assert found["FAMILY_USED"] == "gaussian" and "gamma family suits it" in report.read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("tool", ["effects", "gwr", "mgwr", "gtwr", "compare", "predict"])
def test_every_tool_says_which_family_it_chose(tool, tmp_path):
    given, report = arguments(tool, make_layer(DATA), y="price"), tmp_path / "report.html"
    given.update({"MODELS": [3]} if tool == "compare" else {})
    assert run(tool, **given, FAMILY=AUTOMATIC, REPORT=str(report))["FAMILY_USED"] == "gamma"
    assert report.read_text(encoding="utf-8").count("The gamma family was chosen") == 1


@pytest.mark.parametrize("tool", ["effects", "gwr"])
@pytest.mark.parametrize(
    ("field", "family"),
    [
        ("price", "gamma"),
        ("catch", "tweedie"),
        ("cover", "shares"),
        ("found", "logistic"),
        ("flag", "logistic"),
    ],
)
def test_a_stored_result_predicts_in_the_family_that_was_chosen(tool, field, family, tmp_path):
    layer, path = make_layer(DATA), str(tmp_path / "fit.gpkg")
    found = run(tool, INPUT=layer, DEPENDENT=field, **{**MODEL, "OUTPUT": path}, FAMILY=AUTOMATIC)
    expected = getattr(gw, tool)(COORDS, X, DATA[field], family=family).predicted
    applied = run("apply", FITTED=path, TARGET=layer, OUTPUT="memory:")
    assert found["FAMILY_USED"] == family and applied["HOLDOUT_RMSE"] > 0
    assert_allclose([frame(path).predicted, frame(applied["OUTPUT"]).predicted], [expected] * 2, rtol=2e-3)
    assert json.loads(opened(path).customProperty(PROPERTY))["model"]["choices"]["family"] == family


@pytest.mark.parametrize(("field", "family"), [("price", "gamma"), ("catch", "tweedie"), ("cover", "shares")])
def test_rasters_hold_the_models_coefficients_and_its_predictions_in_their_own_units(field, family, tmp_path):
    given = {"INPUT": make_layer(DATA), "DEPENDENT": field, "EXPLANATORY": ["a"], "BANDWIDTH": 70}
    fit, path = gw.gwr(COORDS, X[:, :1], DATA[field], family=family, bandwidth=70), str(tmp_path / "out.tif")
    result = run("gwr", **given, FAMILY=AUTOMATIC, ROBUST_TESTS=False, OUTPUT="memory:")["OUTPUT"]
    run("applyraster", FITTED=result, RASTERS=[make_raster(tmp_path / "a.tif", CELLS, GRID)], OUTPUT=path)
    cell = fit.predict([(WEST + 4.5 * SIZE, NORTH - 3.5 * SIZE)], [[CELLS[3, 4]]])
    assert_allclose(
        gdal.Open(path).ReadAsArray()[:3, 3, 4], np.r_[cell.predicted, cell.lower, cell.upper], 1e-5
    )
    assert run("surface", **given, FAMILY=AUTOMATIC, CELL_SIZE=100, OUTPUT=path)["FAMILY_USED"] == family
    raster = gdal.Open(path)
    left, size, _, top, _, _ = raster.GetGeoTransform()
    expected = fit.coefficients_at([(left + 4.5 * size, top - 3.5 * size)])[0]
    assert_allclose(raster.ReadAsArray()[:, 3, 4], expected, 1e-5)


def test_automatic_keeps_a_logged_response_gaussian_and_takes_the_targets_weights_as_they_come():
    layer, given = make_layer(DATA), {"DEPENDENT": "price", "FAMILY": AUTOMATIC, **MODEL}
    assert run("effects", INPUT=layer, **given, LOGGED=["price"])["FAMILY_USED"] == "gaussian"
    target = make_layer(DATA.drop(columns="price").assign(w=2.0))
    found = run("predict", INPUT=make_layer(DATA.assign(w=1.0)), TARGET=target, **given, CASE_WEIGHT="w")
    assert found["FAMILY_USED"] == "gamma" and (frame(found["OUTPUT"]).pred_low > 0).all()


@pytest.mark.parametrize(
    ("field", "family", "row", "takers"),
    [
        ("catch", GAMMA, np.argmin(DATA.catch), "Gaussian, Tweedie"),
        ("a", TWEEDIE, np.argmax(DATA.a < 0), "Gaussian"),
        ("price", SHARES, np.argmax(PRICE > 100), "Gaussian, Gamma, Tweedie"),
    ],
)
def test_a_refusal_names_the_field_the_feature_and_the_families_that_would_take_it(
    field, family, row, takers
):
    with pytest.raises(QgsProcessingException, match=rf"'{field}', feature {row + 1} holds.*: {takers}\."):
        run(
            "gwr", INPUT=make_layer(DATA), DEPENDENT=field, EXPLANATORY=["b"], FAMILY=family, OUTPUT="memory:"
        )
