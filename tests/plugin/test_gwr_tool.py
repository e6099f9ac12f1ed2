import dense
import numpy as np
import pytest
from datasets import EXAMPLES, GEORGIA_PREDICTORS, example, georgia, reference, shared
from making import COORDS, TABLE, X, Y, arguments, frame, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsVectorLayer
from qgis_session import Log, run

# GWR4 prints six decimals.
TOLERANCE = 1e-6


def georgia_points():
    counties = georgia()
    return make_layer(
        counties, [f"Point ({x} {y})" for x, y in zip(counties.X, counties.Y)], crs="EPSG:26916"
    )


@pytest.mark.parametrize(
    ("name", "kernel", "fixed", "bandwidth", "aicc"),
    [
        ("BS_NN", 0, 0, 90, 896.462831),
        ("BS_F", 0, 1, 209267.688808, 894.982602),
        ("GS_NN", 1, 0, 49, 896.184041),
        ("GS_F", 1, 1, 87308.298470, 895.290158),
    ],
)
def test_matches_gwr4_to_its_printed_precision(name, kernel, fixed, bandwidth, aicc):
    terms, expected = ["PctRural", "PctPov", "PctBlack"], example(f"georgia/georgia_{name}_listwise.csv")
    result = run(
        "gwr",
        INPUT=georgia_points(),
        DEPENDENT="PctBach",
        EXPLANATORY=terms,
        KERNEL=kernel,
        BANDWIDTH_TYPE=fixed,
        BANDWIDTH=bandwidth,
        OUTPUT="memory:",
    )
    pairs = {
        "predicted": "yhat",
        "residual": "residual",
        "std_resid": "std_residual",
        "local_r2": "localR2",
        "influence": "influence",
        "cooks_d": "CooksD",
    }
    for ours, theirs in (("b", "est"), ("se", "se"), ("t", "t")):
        pairs |= {f"{ours}_{term}": f"{theirs}_{term[0].upper()}{term[1:]}" for term in ("intercept", *terms)}
    assert_allclose(
        frame(result["OUTPUT"])[list(pairs)], expected[list(pairs.values())], atol=TOLERANCE, rtol=0
    )
    assert result["AICC"] == pytest.approx(aicc, abs=TOLERANCE)


@pytest.mark.parametrize(("index", "kernel"), list(enumerate(dense.KERNELS)))
@pytest.mark.parametrize(("fixed", "kind"), list(enumerate(["adaptive", "fixed"])))
def test_matches_gwmodel(index, kernel, fixed, kind):
    rows, summary = reference("georgia_gwr.csv"), reference("georgia_gwr.json")[f"{kernel} {kind}"]
    expected = rows[(rows.kernel == kernel) & (rows.type == kind)].iloc[:, 4:]
    result = run(
        "gwr",
        INPUT=georgia_points(),
        DEPENDENT="PctBach",
        EXPLANATORY=GEORGIA_PREDICTORS,
        KERNEL=index,
        BANDWIDTH_TYPE=fixed,
        BANDWIDTH=summary["bandwidth"],
        OUTPUT="memory:",
    )
    assert_allclose(frame(result["OUTPUT"])[expected.columns], expected, atol=1e-7, rtol=0)
    assert_allclose(
        [result["AICC"], result["ENP"], result["R2"]],
        [summary["AICc"], summary["enp"], summary["gw.R2"]],
        atol=1e-7,
        rtol=0,
    )


def test_poisson_with_an_offset_and_logistic_with_a_chosen_event():
    tokyo = example("tokyo/Tokyomortality.csv")
    layer = make_layer(tokyo, [f"Point ({x} {y})" for x, y in zip(tokyo.X_CENTROID, tokyo.Y_CENTROID)])
    result = run(
        "gwr",
        INPUT=layer,
        DEPENDENT="db2564",
        EXPLANATORY=list(tokyo.columns[5:]),
        FAMILY=1,
        OFFSET="eb2564",
        BANDWIDTH=100,
        OUTPUT="memory:",
    )
    assert result["AICC"] == pytest.approx(367.110273, abs=1e-4)
    log, layer = Log(), make_layer({**TABLE, "y": np.where(TABLE.u, "sick", "well"), "flag": TABLE.u == 1})
    words = run("gwr", log, **arguments("gwr", layer), FAMILY=2, EVENT="sick")
    assert "the value 'sick' counts as the event" in log
    assert words["AICC"] == run("gwr", **arguments("gwr", layer, y="flag"), FAMILY=2)["AICC"]


def test_london_gives_a_usable_result_at_the_defaults():
    path = str(shared("data/london_houses.gpkg"))
    predictors = [
        name
        for name in QgsVectorLayer(path).fields().names()
        if name not in ("fid", "PURCHASE", "TYPEBNGLW", "BLDINTW")
    ]
    result, kept_local = (
        run("gwr", INPUT=path, DEPENDENT="PURCHASE", EXPLANATORY=predictors, SPARSE=rule, OUTPUT="memory:")
        for rule in (0, 1)
    )
    houses = frame(result["OUTPUT"])
    assert (houses.gw_status == "ok").all() and (houses.sig_FLOORSZ == 1).mean() > 0.8
    assert "BATH2" in result["GLOBAL_USED"].split(";") and not kept_local["GLOBAL_USED"]
    assert result["AICC"] < kept_local["AICC"] - 20 and result["RMSPE"] < kept_local["RMSPE"]


def test_categories_become_dummies_against_the_most_frequent_level():
    kinds = np.array(["flat", " house ", "house", "barn"])[np.arange(90) % 4]
    result = frame(
        run(
            "gwr",
            **arguments("gwr", make_layer({**TABLE, "kind": kinds})),
            CATEGORICAL=["kind"],
            BANDWIDTH=50,
        )["OUTPUT"]
    )
    expected = dense.gwr(dense.weights(COORDS, 50), np.column_stack([X, kinds == "flat", kinds == "barn"]), Y)
    assert_allclose(result[["b_kind_flat", "b_kind_barn"]], expected.coefficients[:, 3:], atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"EXPLANATORY": ["a", "y"]}, "'y' is the response"),
        ({"EXPLANATORY": ["nothing"]}, "no field 'nothing'"),
        ({"EXPLANATORY": []}, "no predictor"),
        ({"BANDWIDTH": 500}, "from 4 to the 90 usable rows"),
        ({"BANDWIDTH": 0}, "positive number"),
        ({"BANDWIDTH_TYPE": 1, "BANDWIDTH": 0.001}, "too narrow"),
        ({"MIN_BANDWIDTH": 60, "MAX_BANDWIDTH": 30}, "exceeds the largest"),
        ({"FAMILY": 1}, r"field 'y', feature \d+ holds -"),
        ({"FAMILY": 1, "DEPENDENT": "u", "OFFSET": "v"}, "positive exposure"),
        ({"FAMILY": 2}, "exactly two values"),
        ({"CATEGORICAL": ["p"]}, "'p' has 90 different values"),
        ({"CORRECTION": 9, "REPLICATES": 10**7}, "exceed the limit"),
    ],
)
def test_bad_settings_get_a_clear_error(changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("gwr", **{**arguments("gwr", make_layer()), **changes})


def test_the_report_holds_what_was_promised(tmp_path):
    run(
        "gwr",
        INPUT=str(EXAMPLES / "georgia/G_utm.shp"),
        DEPENDENT="PctBach",
        EXPLANATORY=GEORGIA_PREDICTORS,
        INTERVAL=True,
        REPLICATES=99,
        OUTPUT="memory:",
        REPORT=str(tmp_path / "r.html"),
    )
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    parts = [
        "Findings",
        "OLS",
        "Coefficient: PctFB",
        "da Silva",
        "Dependency D",
        "one and two standard errors",
        "F3: PctFB",
        "AICc by bandwidth",
        "Moran",
        "Methods",
    ]
    assert sorted(parts, key=html.index) == parts


def test_progress_rises_and_a_cancel_is_noticed_between_tiles():
    layer, log, seen = run("simulate", COUNT=20_000, OUTPUT="memory:")["OUTPUT"], Log(), []

    def note(percent):
        seen.append(percent)
        if percent > 8:
            log.cancel()

    log.progressChanged.connect(note)
    with pytest.raises(QgsProcessingException, match="cancelled"):
        run("gwr", log, INPUT=layer, DEPENDENT="y", EXPLANATORY=["x1"], OUTPUT="memory:")
    # The engine's thread may have queued one more step by then, but it must not get on with the search.
    assert seen == sorted(seen) and 8 < seen[-1] < 15
