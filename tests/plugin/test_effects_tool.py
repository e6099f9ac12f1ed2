"""gw:effects, and the effects model in the tools that predict and compare."""

import json

import numpy as np
import pytest
from gw_toolbox.gw_plugin.engine.effects import fit as fitting
from making import (
    COORDS,
    TABLE,
    X,
    Y,
    assert_each_feature_has_one_symbol,
    frame,
    legend_rules,
    make_layer,
    shown,
)
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException
from qgis_session import Log, run

import gw_plugin as gw

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["b", "a"]}
FIT = gw.effects(COORDS, X[:, ::-1], Y, names="ba")


def test_the_layer_holds_the_model_and_opens_in_colour_on_what_varies(tmp_path):
    found = run(
        "effects", INPUT=make_layer(), **MODEL, OUTPUT="memory:", REPORT=str(tmp_path / "report.html")
    )
    layer, expected = found["OUTPUT"], FIT.to_frame().drop(columns="gw_status")
    assert found["VERDICTS"] == "b=constant, a=varies" and (found["R2"], found["RMSPE"]) == (
        FIT.r2,
        FIT.rmspe,
    )
    assert_allclose(frame(layer)[expected.columns], expected)
    assert shown(layer) == {"b_a", "sig_a"} and "Sign not known" in [
        rule.label() for rule in legend_rules(layer)
    ]
    assert_each_feature_has_one_symbol(layer)
    assert layer.styleManager().setCurrentStyle("Below or above its average: a") and shown(layer) == {"dif_a"}
    assert "varies across the map" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_if_nothing_varies_it_opens_on_the_residuals():
    found = run("effects", INPUT=make_layer(), **MODEL, GLOBAL=["a"], OUTPUT="memory:")
    assert "varies" not in found["VERDICTS"] and shown(found["OUTPUT"]) == {"std_resid"}


def test_prediction_and_rasters_can_use_it(tmp_path):
    layer, path = make_layer(), str(tmp_path / "effects.tif")
    found = run("predict", INPUT=layer, TARGET=layer, **MODEL, MODEL=2, OUTPUT="memory:")
    assert_allclose(frame(found["OUTPUT"]).predicted, FIT.predicted)
    assert found["BANDWIDTH_USED"] is None and found["HOLDOUT_COVERAGE"] > 0.9
    run("surface", INPUT=layer, **MODEL, MODEL=2, CELL_SIZE=100, OUTPUT=path)
    raster = gdal.Open(path)
    left, size, _, top, _, _ = raster.GetGeoTransform()
    expected = FIT.coefficients_at([(left + 4.5 * size, top - 3.5 * size)])[0]
    assert_allclose(raster.ReadAsArray()[:, 3, 4], expected)
    assert np.ptp(raster.ReadAsArray()[1, 2:7, 2:7]) == 0


@pytest.mark.parametrize("setting", [{"BANDWIDTH": 40}, {"BANDWIDTH_TYPE": 1}, {"RIDGE": True}])
def test_a_setting_of_gwr_is_refused_and_not_ignored(setting):
    layer = make_layer()
    with pytest.raises(QgsProcessingException, match=f"effects model has no setting {next(iter(setting))}"):
        run("predict", INPUT=layer, TARGET=layer, **MODEL, MODEL=2, **setting, OUTPUT="memory:")


def test_the_comparisons_dialog_ticks_it_and_scripts_must_ask():
    models = QgsApplication.processingRegistry().algorithmById("gw:compare").parameterDefinition("MODELS")
    assert models.options()[5] == "Effects" and models.defaultValueForGui() == [*models.defaultValue(), 5]
    found = run("compare", INPUT=make_layer(), **MODEL, MODELS=[5], FOLDS=3, OUTPUT="memory:")
    assert (found["BEST"], found["GLOBAL_USED"], shown(found["OUTPUT"])) == ("effects", "b", {"b_a", "sig_a"})
    assert found["VERDICTS"] == "b=constant, a=varies"


def with_districts():
    """Counts in which a changes the effect of b."""
    random = np.random.default_rng(1)
    district, (a, b) = np.arange(len(Y)) % 12, X.T
    eta = 2 + 0.4 * a * b + 0.5 * random.standard_normal(12)[district]
    table = TABLE.assign(district=[f"<d{each}>" for each in district], y=random.poisson(np.exp(eta)))
    return make_layer(table), table


def test_groups_and_interactions_reach_the_outputs_and_a_stored_result_repeats_with_no_search(monkeypatch):
    layer, table = with_districts()
    found = run("effects", INPUT=layer, **MODEL, FAMILY=4, GROUP=["district"], OUTPUT="memory:")
    assert (found["INTERACTIONS_FOUND"], found["VERDICTS"]) == ("b*a", "b=curved, a=curved")
    expected = gw.effects(
        COORDS, X[:, ::-1], table.y, family="negative_binomial", groups={"d": table.district}
    )
    assert_allclose(frame(found["OUTPUT"]).predicted, expected.predicted, rtol=1e-6)
    monkeypatch.delattr(fitting.Fitter, "estimated")
    log = Log()
    applied = run("apply", log, FITTED=found["OUTPUT"], TARGET=layer, OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, frame(found["OUTPUT"]).predicted, rtol=1e-12)
    assert not log.warnings
    run("apply", log, FITTED=found["OUTPUT"], TARGET=make_layer(), OUTPUT="memory:")
    assert "The targets have no 'district'" in log


def test_a_field_cannot_make_the_groups_and_be_a_predictor():
    with pytest.raises(QgsProcessingException, match="'district' makes the groups"):
        run(
            "effects",
            INPUT=with_districts()[0],
            **MODEL,
            CATEGORICAL=["district"],
            GROUP=["district"],
            OUTPUT="memory:",
        )


@pytest.mark.parametrize(
    "damage",
    [
        {"terms": [1.0]},
        {"components": [-1.0]},
        {"family": [1.0]},
        {"admitted": [["surface", [9]]]},
        {"admitted": 3},
    ],
)
def test_stored_variances_that_are_not_the_models_are_refused(damage):
    layer = run("effects", INPUT=make_layer(), **MODEL, OUTPUT="memory:")["OUTPUT"]
    record = json.loads(layer.customProperty("gw_toolbox/result"))
    record["model"]["choices"]["variances"].update(damage)
    for name in layer.styleManager().styles():
        layer.styleManager().removeStyle(name)
    layer.setCustomProperty("gw_toolbox/result", json.dumps(record))
    with pytest.raises(QgsProcessingException, match=r"damaged|stored variances are not"):
        run("apply", FITTED=layer, TARGET=layer, OUTPUT="memory:")


def test_a_failed_check_is_the_first_warning_in_the_log(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 1)
    log = Log()
    run("effects", log, INPUT=with_districts()[0], **MODEL, FAMILY=1, OUTPUT="memory:")
    assert "did not converge" in log.warnings[0] and sum("did not converge" in e for e in log.lines) == 1
    assert log.lines.index(log.warnings[0]) < [e.startswith("Verdicts") for e in log.lines].index(True)
