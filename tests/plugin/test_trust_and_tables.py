"""Robust tests and the options for real tables, as the tools offer them."""

import dense
import numpy as np
import pytest
from making import frame, make_layer, shown
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsProcessingException
from qgis_session import Log, run

import gw_plugin as gw

COUNT = 200
COORDS, X, Y = dense.sample(COUNT)
RANDOM = np.random.default_rng(0)
RARE = np.argsort(np.argsort(COORDS.sum(axis=1))) < 6
PEOPLE = RANDOM.integers(20, 200, COUNT)
TABLE = {
    "steady": X[:, 1],
    "ramp": X[:, 0],
    "y": Y + 2 * RARE,
    "site": np.where(RARE, "shore", "inland"),
    "people": PEOPLE,
    "cases": RANDOM.binomial(PEOPLE, dense.mean_of("logistic", Y / 2 - 2)),
}
PLACES = COORDS * 1000 + (500_000, 4_000_000)
MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["steady", "ramp"], "OUTPUT": "memory:"}


def layer(**changes):
    return make_layer({**TABLE, **changes}, [f"Point ({x!r} {y!r})" for x, y in PLACES.tolist()])


def with_cell(name, value):
    return np.where(np.arange(COUNT) == 4, value, TABLE[name])


def test_the_layer_opens_on_the_predictor_that_varies_marked_by_the_robust_test(tmp_path):
    result = run("gwr", INPUT=layer(), **MODEL, CATEGORICAL=["site"], REPORT=str(tmp_path / "report.html"))
    assert result["VERDICTS"] == "steady=constant, ramp=varies, site_shore=constant"
    fit = gw.gwr(PLACES, X[:, ::-1], TABLE["y"], categorical={"site": TABLE["site"]})
    assert_allclose(frame(result["OUTPUT"]).rse_ramp, fit.robust_tests().standard_errors[:, 2], rtol=1e-5)
    output = result["OUTPUT"]
    assert shown(output) == {"b_ramp", "rsig_ramp"}
    classic = next(name for name in output.styleManager().styles() if "ramp" in name and "classic" in name)
    assert output.styleManager().setCurrentStyle(classic) and shown(output) == {"b_ramp", "sig_ramp"}
    assert "has an effect that varies" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("tool", "fields"), [("gwr", MODEL), ("correlation", {"FIELDS": ["ramp", "y"], "OUTPUT": "memory:"})]
)
def test_the_robust_tests_add_fields_and_change_none(tool, fields):
    on, off = (
        frame(run(tool, INPUT=layer(), **fields, ROBUST_TESTS=wanted)["OUTPUT"]) for wanted in (True, False)
    )
    assert on[off.columns].equals(off)
    assert {name.split("_")[0] for name in set(on) - set(off)} == {"rp", "rsig", *["rse"] * (tool == "gwr")}


def test_too_few_rows_leave_the_robust_fields_null_and_the_classic_marks():
    few, log = make_layer({name: values[:30] for name, values in TABLE.items()}), Log()
    result = run("gwr", log, INPUT=few, **MODEL)
    assert frame(result["OUTPUT"]).rsig_ramp.isna().all() and result["VERDICTS"] == ""
    assert "robust fields are NULL: 30 rows are too few" in log and shown(result["OUTPUT"]) == {
        "b_steady",
        "sig_steady",
    }


def test_what_was_held_global_can_be_passed_back():
    log, model = Log(), {**MODEL, "CATEGORICAL": ["site"]}
    first = run("gwr", log, INPUT=layer(), **model, GLOBAL=["steady"])
    assert first["GLOBAL_USED"] == "steady;site" and any("Held global" in line for line in log.warnings)
    second = run(
        "gwr", INPUT=layer(), **model, GLOBAL=first["GLOBAL_USED"], BANDWIDTH=first["BANDWIDTH_USED"]
    )
    assert frame(first["OUTPUT"]).equals(frame(second["OUTPUT"]))
    predicted = run("predict", INPUT=layer(), TARGET=layer(), **model, GLOBAL=["steady"])
    assert_allclose(frame(predicted["OUTPUT"]).predicted, frame(first["OUTPUT"]).predicted)
    assert predicted["GLOBAL_USED"] == "steady;site"


def test_an_empty_list_of_global_terms_can_be_passed_back_too():
    first = run("gwr", INPUT=layer(), **MODEL, ROBUST_TESTS=False)
    second = run("gwr", INPUT=layer(), **MODEL, ROBUST_TESTS=False, GLOBAL=first["GLOBAL_USED"])
    assert first["GLOBAL_USED"] == "" and first["AICC"] == second["AICC"]


def test_a_global_term_is_one_value_in_the_raster(tmp_path):
    from osgeo import gdal

    model = {**MODEL, "CATEGORICAL": ["site"], "OUTPUT": str(tmp_path / "b.tif")}
    result = run("surface", INPUT=layer(), **model, CELL_SIZE=100)
    raster = gdal.Open(result["OUTPUT"])
    values = np.ma.masked_equal(raster.ReadAsArray()[3], raster.GetRasterBand(4).GetNoDataValue())
    assert result["GLOBAL_USED"] == "site" and np.nanmin(values) == np.nanmax(values) == pytest.approx(
        2, abs=0.7
    )


@pytest.mark.parametrize(
    ("parameters", "options"),
    [
        ({"DEPENDENT": "cases", "FAMILY": 2, "TRIALS": "people"}, {"family": "logistic", "trials": PEOPLE}),
        (
            {"DEPENDENT": "cases", "FAMILY": 3, "OFFSET": "people"},
            {"family": "quasipoisson", "offset": PEOPLE},
        ),
        (
            {"DEPENDENT": "cases", "FAMILY": 4, "OFFSET": "people"},
            {"family": "negative_binomial", "offset": PEOPLE},
        ),
        (
            {"CASE_WEIGHT": "people", "OUTLIERS": 1, "RIDGE": True},
            {"sample_weight": PEOPLE, "outliers": "downweight", "ridge": True},
        ),
    ],
)
def test_each_option_reaches_the_engine_the_report_and_prediction(parameters, options, tmp_path):
    model = {**MODEL, **parameters, "BANDWIDTH": 60, "REPORT": str(tmp_path / "report.html")}
    fit = gw.gwr(
        PLACES, X[:, ::-1], TABLE[model["DEPENDENT"]], names=["steady", "ramp"], bandwidth=60, **options
    )
    result, expected = run("gwr", INPUT=layer(), **model), fit.to_frame().drop(columns="gw_status")
    assert_allclose(frame(result["OUTPUT"])[expected.columns], expected, rtol=1e-6)
    assert result["DISPERSION"] == pytest.approx(fit.dispersion) and "ramp=varies" in result["VERDICTS"]
    predicted = run("predict", INPUT=layer(), TARGET=layer(), **model)
    assert_allclose(frame(predicted["OUTPUT"]).predicted, fit.predicted, rtol=1e-5)


def test_an_empty_district_gets_nulls_and_a_status():
    empty, log = layer(people=with_cell("people", 0), cases=with_cell("cases", 0)), Log()
    for sizes in ({"FAMILY": 1, "OFFSET": "people"}, {"FAMILY": 2, "TRIALS": "people"}):
        found = frame(
            run("gwr", log, INPUT=empty, **{**MODEL, "DEPENDENT": "cases"}, **sizes, BANDWIDTH=80)["OUTPUT"]
        )
        assert "'people' is 0" in found.gw_status[4] and found.b_ramp.isna().tolist() == [
            row == 4 for row in range(COUNT)
        ]
    assert "'people' is 0" in log


@pytest.mark.parametrize(
    ("cell", "parameters", "message"),
    [
        (
            -3,
            {"CASE_WEIGHT": "people"},
            "In field 'people', feature 5 holds -3. A case weight cannot be negative",
        ),
        (2.5, {"DEPENDENT": "cases", "FAMILY": 2, "TRIALS": "people"}, "field 'people', feature 5 holds 2.5"),
        (
            1,
            {"DEPENDENT": "cases", "FAMILY": 2, "TRIALS": "people"},
            "field 'cases', feature 5 .* trials in 'people'",
        ),
        (50, {"TRIALS": "people"}, "Trials apply to the logistic family only"),
        (50, {"GLOBAL": ["people"]}, "'people' is to be held global, but it is not one of the predictors"),
    ],
)
def test_bad_weights_trials_and_global_fields_are_named(cell, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(
            "gwr",
            INPUT=layer(people=with_cell("people", cell), cases=with_cell("cases", 9)),
            **{**MODEL, **parameters},
        )


def test_the_dialog_opens_on_the_essentials():
    definitions = QgsApplication.processingRegistry().algorithmById("gw:gwr").parameterDefinitions()
    assert [each.name() for each in definitions if not each.flags() & each.Flag.FlagAdvanced] == [
        "INPUT", "DEPENDENT", "EXPLANATORY", "CATEGORICAL", "FAMILY", "OFFSET", "TRIALS", "LOGGED",
        "BANDWIDTH_TYPE", "BANDWIDTH", "OUTPUT", "REPORT",
    ]  # fmt: skip


def test_the_event_sets_one_class_against_the_rest():
    classes = 1 + np.arange(COUNT) % 3
    settings = {
        **MODEL,
        "INPUT": layer(y=classes),
        "FAMILY": 2,
        "EVENT": "2",
        "KERNEL": 4,
        "BANDWIDTH": COUNT,
    }
    expected = dense.glm(np.ones(COUNT), X, classes == 2, "logistic").beta[1]
    assert_allclose(frame(run("gwr", **settings, ROBUST_TESTS=False)["OUTPUT"]).b_ramp, expected, rtol=1e-6)
    with pytest.raises(QgsProcessingException, match="give their number as TRIALS"):
        run("gwr", **settings, CASE_WEIGHT="people")


def test_a_targets_case_weight_that_has_no_use_does_not_stop_a_prediction():
    target = make_layer(
        {name: TABLE[name] for name in ("steady", "ramp", "people")}, [f"Point ({x} {y})" for x, y in PLACES]
    )
    settings = {**MODEL, "DEPENDENT": "cases", "FAMILY": 3, "CASE_WEIGHT": "people", "BANDWIDTH": COUNT}
    assert (frame(run("predict", INPUT=layer(), TARGET=target, **settings)["OUTPUT"]).predicted > 0).all()


def test_the_multiscale_tool_holds_a_predictor_global_and_its_result_predicts():
    result = run("mgwr", INPUT=layer(), **MODEL, GLOBAL=["ramp"], BANDWIDTHS="60, 80, ", ROBUST_TESTS=False)
    assert result["BANDWIDTHS_USED"] == "60, 80, global"
    applied = run("apply", FITTED=result["OUTPUT"], TARGET=layer(), OUTPUT="memory:")
    assert_allclose(frame(applied["OUTPUT"]).predicted, frame(result["OUTPUT"]).predicted, atol=1e-5)


@pytest.mark.parametrize(
    ("tool", "field"), [("collinearity", "cond_num"), ("permutation", "b_ramp"), ("bootstrap", "b_ramp")]
)
def test_the_diagnostics_take_gwrs_case_weight(tool, field):
    settings = {**MODEL, "INPUT": layer(), "CASE_WEIGHT": "people", "BANDWIDTH": 60}
    weighted = frame(run("gwr", **settings, ROBUST_TESTS=False)["OUTPUT"])[field]
    assert_allclose(frame(run(tool, **settings)["OUTPUT"])[field], weighted, rtol=1e-7)
