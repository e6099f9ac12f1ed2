"""Logarithms, squares and interactions, against the same columns built by hand."""

import numpy as np
import pandas as pd
import pytest
from making import COORDS, TABLE, frame, make_layer, make_raster, opened
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingException
from qgis_session import Log, run
from test_public_names import tools

import gw_plugin as gw

DATA = TABLE.assign(
    price=np.exp(TABLE.y / 4), area=np.exp(TABLE.a), kind=np.where(np.arange(len(TABLE)) % 3, "flat", "house")
)
TERMS = {
    "DEPENDENT": "price",
    "EXPLANATORY": ["area", "b"],
    "CATEGORICAL": ["kind"],
    "LOGGED": ["price", "area"],
    "SQUARED": ["b"],
    "INTERACTIONS": "area*b; kind × b;b * area",
}
SETTINGS = {
    "gwr": {"ROBUST_TESTS": False},
    "mgwr": {"BANDWIDTHS": "50, 60, 70, 80, 85, global, global", "ROBUST_TESTS": False},
    "gtwr": {"TIME": "p", "TIME_SCALE": 100, "BANDWIDTH": 70, "ROBUST_TESTS": False},
    "effects": {},
    "compare": {"MODELS": [3], "FOLDS": 2, "BANDWIDTH": 80, "ROBUST_TESTS": False},
}


def by_hand(table):
    area, b = np.log(table.area) - np.log(DATA.area).mean(), table.b - DATA.b.mean()
    return pd.DataFrame(
        {
            "log_area": np.log(table.area),
            "b": table.b,
            "b_sq": b**2,
            "log_area_x_b": area * b,
            "b_x_kind_house": b * (table.kind == "house"),
        }
    )


def fit(tool="gwr", data=DATA, log=None, **changes):
    return run(
        tool, log, **{"INPUT": make_layer(data), "OUTPUT": "memory:", **TERMS, **SETTINGS[tool], **changes}
    )


@pytest.mark.parametrize("tool", SETTINGS)
def test_terms_give_the_fit_of_columns_built_by_hand(tool, tmp_path):
    columns, report = by_hand(DATA), tmp_path / "report.html"
    table = columns.assign(y=np.log(DATA.price), kind=DATA.kind, p=DATA.p)
    plain = {"DEPENDENT": "y", "EXPLANATORY": list(columns), "LOGGED": [], "SQUARED": [], "INTERACTIONS": ""}
    expected = frame(fit(tool, table, **plain)["OUTPUT"]).iloc[:, table.shape[1] :].select_dtypes("number")
    found = frame(fit(tool, REPORT=str(report))["OUTPUT"])
    assert "b_log_area_x_b" in expected
    assert_allclose(found[expected.columns], expected, rtol=1e-9, atol=1e-9)
    assert found.predicted_price.mean() == pytest.approx(DATA.price.mean())
    assert np.std(np.log(found.predicted_price) - found.predicted) < 1e-12
    assert all(name in report.read_text(encoding="utf-8") for name in ("log(price)", "b²", "log(area)×b"))


def test_a_target_gets_the_datas_centres_and_its_own_units():
    new = DATA[:20].assign(b=DATA.b[:20] + 0.5, area=[0.0, *DATA.area[1:20]])
    log, layer = Log(), fit(BANDWIDTH=70)["OUTPUT"]
    result = run("apply", log, FITTED=layer, TARGET=make_layer(new), OUTPUT="memory:")
    found, new = frame(result["OUTPUT"]), new[1:]
    model = gw.gwr(COORDS, by_hand(DATA), np.log(DATA.price), categorical={"kind": DATA.kind}, bandwidth=70)
    expected = model.predict(COORDS[1:20], by_hand(new), categorical={"kind": new.kind})
    assert (
        found.gw_status[0] == "'area' is 0 or less, and has no logarithm"
        and "no logarithm" in log.warnings[0]
    )
    assert_allclose(
        found[["pred_low", "pred_high"]][1:].T, np.exp([expected.lower, expected.upper]), rtol=1e-9
    )
    assert_allclose(found.b_b_sq[1:], expected.coefficients[:, 3], rtol=1e-9)
    assert found.predicted[1:].between(found.pred_low[1:], found.pred_high[1:]).all()
    assert result["HOLDOUT_RMSE"] == pytest.approx(np.sqrt(np.mean((new.price - found.predicted[1:]) ** 2)))


@pytest.mark.parametrize("tool", ["gwr", "effects"])
def test_a_log_normal_response_is_predicted_without_bias(tool):
    random, count = np.random.default_rng(3), 1000
    coords, x = random.random((2 * count, 2)), random.normal(size=2 * count)
    centre = 3 + np.sin(3 * coords[:, 0]) / 2 + (0.2 + 0.4 * coords[:, 1]) * x
    errors = random.normal(size=(2, count))
    # Standardised, so that the samples' own luck is not held against the method.
    errors = 0.6 * (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, keepdims=True)
    table = pd.DataFrame({"x": x, "y": np.exp(centre + errors.ravel())})
    points = [f"Point ({east} {north})" for east, north in coords * 1e4]
    data, new = make_layer(table[:count], points), make_layer(table[count:], points[count:])
    layer = run(
        tool, INPUT=data, DEPENDENT="y", EXPLANATORY=["x"], LOGGED=["y"], OUTPUT="memory:", **SETTINGS[tool]
    )
    result = run("apply", FITTED=layer["OUTPUT"], TARGET=new, OUTPUT="memory:")
    truth = np.exp(centre[count:] + 0.6**2 / 2)
    assert frame(result["OUTPUT"]).predicted.mean() == pytest.approx(truth.mean(), rel=0.03)
    assert 0.92 < result["HOLDOUT_COVERAGE"] < 0.98


def test_a_value_without_a_logarithm_gets_a_status_and_a_warning():
    log = Log()
    layer = fit(data=DATA.assign(price=[0.0, -1.0, *DATA.price[2:]]), log=log, BANDWIDTH=70)["OUTPUT"]
    found = frame(layer)
    assert set(found.gw_status[:2]) == {"'price' is 0 or less, and has no logarithm"}
    assert found.predicted.isna().tolist() == [True] * 2 + [False] * 88
    assert "2 of 90 features are left out ('price' is 0 or less" in log.warnings[0]
    assert (
        frame(run("apply", FITTED=layer, TARGET=make_layer(DATA), OUTPUT="memory:")["OUTPUT"])
        .predicted.notna()
        .all()
    )


def test_global_terms_and_pinned_bandwidths_follow_the_fields():
    assert fit(GLOBAL=["area", "b"], BANDWIDTH=70)["GLOBAL_USED"] == "log(area);b;b²;log(area)×b"
    widths = "intercept=50, area=60, b=70, b_sq=80, log(area)×b=85, b_x_kind_house=global, kind=global"
    assert fit("mgwr", BANDWIDTHS=widths)["BANDWIDTHS_USED"] == "50, 60, 70, 80, 85, global, global"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"LOGGED": ["p"]}, "neither the response nor a numeric predictor"),
        ({"DEPENDENT": "u", "LOGGED": ["u"], "FAMILY": 1}, "only in the Gaussian family"),
        ({"data": DATA.assign(area=-DATA.area)}, "'area' is 0 or less in every feature"),
        ({"SQUARED": ["kind"]}, "'kind' is to be squared"),
        ({"EXPLANATORY": ["area", "b", "u"], "SQUARED": ["u"]}, "only two values"),
        ({"INTERACTIONS": "area*rooms"}, "names 'rooms', which is not one of the predictors"),
        ({"INTERACTIONS": "area, b"}, "not a pair"),
        ({"INTERACTIONS": "area*b*kind"}, "not a pair"),
        ({"INTERACTIONS": "kind*u", "CATEGORICAL": ["kind", "u"]}, "between two categories"),
    ],
)
def test_impossible_terms_are_explained(changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        fit(**changes)


def test_later_steps_of_a_model_are_told_the_terms_fields():
    changes = {"CATEGORICAL": [], "INTERACTIONS": "area*b", "BANDWIDTH": 70}
    tool = QgsApplication.processingRegistry().createAlgorithmById("gw:gwr")
    given = {"INPUT": make_layer(DATA), **TERMS, **SETTINGS["gwr"], **changes}
    properties = tool.sinkProperties("OUTPUT", given, QgsProcessingContext(), {})
    assert properties.availability == QgsProcessingAlgorithm.PropertyAvailability.Available
    assert properties.fields.names() == fit(**changes)["OUTPUT"].fields().names()


def test_dialogs_open_on_ten_inputs_at_most_with_the_sizes_beside_the_family():
    for name, tool in tools().items():
        shown = [
            each.name()
            for each in tool.parameterDefinitions()
            if not (each.isDestination() or each.flags() & each.Flag.FlagAdvanced)
        ]
        assert len(shown) <= 10, (name, shown)
        assert "FAMILY" not in shown or "FAMILY OFFSET TRIALS" in " ".join(shown), name


@pytest.mark.parametrize("tool", ["gtwr", "effects"])
def test_terms_rasters_weights_and_dates_together_survive_a_file(tool, tmp_path, project):
    """The same data are the target, so each prediction's logarithm is the fit's own."""
    cells = np.random.default_rng(1).uniform(1, 9, (10, 10))
    raster = make_raster(tmp_path / "rain.tif", cells, (500_000, 100, 0, 4_001_000, 0, -100))
    data = DATA.assign(day=[f"{13 + row % 15}/0{1 + row % 9}/2021" for row in range(len(DATA))], w=1 + DATA.p)
    settings = {
        "RASTERS": [raster],
        "LOGGED": ["price", "area", "rain"],
        "INTERACTIONS": "rain*b",
        "GLOBAL": ["area"],
        "CASE_WEIGHT": "w",
        "OUTPUT": str(tmp_path / "fit.gpkg"),
    }
    if tool == "gtwr":
        settings.update(TIME="day", TIME_SCALE=1, TARGET=make_layer(data), PREDICTIONS="memory:")
    result = fit(tool, data, **settings)
    layer = project.addMapLayer(opened(result["OUTPUT"]))
    layer.styleManager().setCurrentStyle(layer.styleManager().styles()[-1])
    own, found = (
        frame(layer),
        frame(run("apply", FITTED=layer, TARGET=make_layer(data), OUTPUT="memory:")["OUTPUT"]),
    )
    assert_allclose(np.log(found.pred_low * found.pred_high) / 2, own.predicted, atol=1e-8)
    assert_allclose(
        found[["b_log_rain_x_b", "raster_rain"]], own[["b_log_rain_x_b", "raster_rain"]], atol=1e-8
    )
    if tool == "gtwr":
        direct = frame(result["PREDICTIONS"])
        assert direct.gw_time.equals(found.gw_time) and found.predicted.mean() > 2 * own.predicted.mean()
        assert_allclose(np.log(direct.pred_low * direct.pred_high) / 2, own.predicted, atol=1e-8)
