"""Other distances in the tools, against QGIS's own algorithms and dense formulas."""

import dense
import numpy as np
import processing
import pytest
from datasets import EXAMPLES
from making import COORDS, TABLE, arguments, frame, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsProcessingException, QgsVectorLayer
from qgis_session import Log, run
from test_inspect import answers_of, spread_out

import gw_plugin as gw

DATA = TABLE.assign(
    code=[f"p{row}" for row in range(len(TABLE))], bank=np.where(COORDS[:, 0] < 500_500, "west", "east")
)
MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "BANDWIDTH": 30, "OUTPUT": "memory:"}
STEPS = np.arange(0, 1001, 100)
GRID = [
    np.c_[STEPS, 0 * STEPS + at][:, ::way] + np.array([500_000, 4_000_000]) for way in (1, -1) for at in STEPS
]
SPEEDS = [30.0] * 11 + [60.0] * 11
SHAPES = ["LineString (" + ", ".join(f"{x} {y}" for x, y in line) + ")" for line in GRID]


def streets(speeds=SPEEDS):
    return make_layer({"kmh": speeds}, SHAPES, "LineString")


def native(name, **settings):
    return processing.run(name, {**settings, "OUTPUT": "memory:"})["OUTPUT"]


def distance_matrix(layer, targets=None, **more):
    ends = {"INPUT": targets or layer, "INPUT_FIELD": "code", "TARGET": layer, "TARGET_FIELD": "code"}
    return native("qgis:distancematrix", **ends, **more)


def engine(distance, **more):
    return gw.gwr(COORDS, DATA[["a", "b"]], DATA.y, distance=distance, **{"bandwidth": 30, **more})


def test_path_lengths_on_real_streets_equal_qgiss_own():
    roads, crimes = (QgsVectorLayer(f"{EXAMPLES}/geodanet/{name}.shp") for name in ("streets", "crimes"))
    points = [each.geometry().asPoint() for each in crimes.getFeatures()][::3]
    values = np.random.default_rng(0).standard_normal((3, len(points)))
    layer = make_layer(dict(zip("aby", values)), [each.asWkt() for each in points], crs="")
    layer.setCrs(crimes.crs())
    far = {"KERNEL": 2, "BANDWIDTH_TYPE": 1, "BANDWIDTH": 2000, "ROBUST_TESTS": False}
    answer = answers_of(run("gwr", INPUT=layer, NETWORK=roads, **{**MODEL, **far})["OUTPUT"])
    for row in (0, 50):
        paths = frame(
            native(
                "native:shortestpathpointtolayer",
                INPUT=roads,
                START_POINT=f"{points[row].x()!r},{points[row].y()!r}",
                END_POINTS=layer,
            )
        )
        known, weights = paths.cost.notna().to_numpy(), np.zeros(len(points))
        weights[answer(row).rows] = answer(row).weights
        assert known.mean() > 0.9
        feet, costs = -2000 * np.log(weights[known]), paths.cost[known].to_numpy(float)
        # Some versions of QGIS measure in metres on the ellipsoid, where this map's scale is 1e-4 off.
        assert_allclose(feet * (0.3048 if feet.sum() > 2 * costs.sum() else 1), costs, rtol=2e-4, atol=1e-3)


def test_travel_time_on_a_network_in_another_crs_is_in_minutes_and_can_be_applied(tmp_path):
    path, report, log = str(tmp_path / "streets.gpkg"), tmp_path / "report.html", Log()
    processing.run("native:reprojectlayer", {"INPUT": streets(), "TARGET_CRS": "EPSG:4326", "OUTPUT": path})
    window = {**MODEL, "BANDWIDTH_TYPE": 1, "BANDWIDTH": 1.2, "REPORT": str(report)}
    result = run("gwr", log, INPUT=make_layer(DATA), NETWORK=path, SPEED="kmh", **window)["OUTPUT"]
    # On its central meridian, UTM draws a metre as 0.9996.
    expected = engine(gw.Network(GRID, np.array(SPEEDS) * 999.6 / 60), adaptive=False, bandwidth=1.2)
    assert_allclose(frame(result).b_a, expected.coefficients[:, 1], atol=1e-6)
    text = report.read_text(encoding="utf-8")
    assert "The farthest" in log and "1.2 minutes" in text and "than by straight lines" in text
    applied = run("apply", FITTED=result, TARGET=make_layer(DATA), OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, expected.predicted, atol=1e-6)


def test_a_result_says_so_if_its_network_is_gone():
    result = run("gwr", INPUT=make_layer(DATA), NETWORK=streets(), ROBUST_TESTS=False, **MODEL)["OUTPUT"]
    with pytest.raises(QgsProcessingException, match="Add that layer to the project"):
        run("apply", FITTED=result, TARGET=make_layer(DATA), OUTPUT="memory:")


def test_missing_and_zero_speeds_are_declared():
    log, given = Log(), {"INPUT": make_layer(DATA), "SPEED": "kmh", "ROBUST_TESTS": False, **MODEL}
    run("gwr", log, NETWORK=streets([None, 0.0, *SPEEDS[2:]]), **given)
    assert "were given the median" in log and "count as closed" in log
    with pytest.raises(QgsProcessingException, match=r"'kmh' is -5\.0 in feature 2"):
        run("gwr", NETWORK=streets([30.0, -5.0, *SPEEDS[2:]]), **given)


def test_qgiss_distance_matrix_gives_the_straight_line_result_and_predicts():
    table = DATA.assign(y=DATA.y.where(DATA.index != 3, None))
    layer, given = make_layer(table), {**MODEL, "ID": "code"}
    plain = frame(run("gwr", INPUT=layer, **MODEL)["OUTPUT"])
    found = frame(run("gwr", INPUT=layer, DISTANCES=distance_matrix(layer), **given)["OUTPUT"])
    assert_allclose(found.b_a, plain.b_a, atol=1e-6)

    moved = [f"Point ({x + 9!r} {y!r})" for x, y in COORDS[:8].tolist()]
    target = make_layer(DATA[:8].assign(code=list("stuvwxyz")), moved)
    both = native("native:mergevectorlayers", LAYERS=[distance_matrix(layer), distance_matrix(layer, target)])
    found, plain = (
        frame(run("predict", INPUT=layer, TARGET=target, **more)["OUTPUT"])
        for more in ({"DISTANCES": both, **given}, MODEL)
    )
    assert_allclose(found.predicted, plain.predicted, atol=1e-6)
    with pytest.raises(QgsProcessingException, match="at one place in the input and at another"):
        run(
            "predict",
            INPUT=layer,
            TARGET=make_layer(DATA[:8], moved),
            DISTANCES=distance_matrix(layer),
            **given,
        )
    with pytest.raises(QgsProcessingException, match="linear form of Distance matrix"):
        run("gwr", INPUT=layer, DISTANCES=distance_matrix(layer, MATRIX_TYPE=1), **given)
    with pytest.raises(QgsProcessingException, match=r"Row .* has the origin 's'"):
        run("gwr", INPUT=layer, DISTANCES=both, **given)


def test_inspect_shows_a_window_that_stops_at_the_border():
    result = run("gwr", INPUT=make_layer(DATA), REGION="bank", **MODEL)["OUTPUT"]
    row, same = (
        int(np.abs(COORDS[:, 0] - 500_500).argmin()),
        (DATA.bank.to_numpy()[:, None] == DATA.bank.to_numpy()),
    )
    apart = np.where(same, dense.distances(COORDS, COORDS), np.inf)[row]
    expected = dense.KERNELS["bisquare"](np.minimum(apart / np.sort(apart)[29], 2))
    assert_allclose(spread_out(answers_of(result)(row)), expected, atol=1e-9)


def test_the_ellipse_is_returned_drawn_and_kept(tmp_path):
    report = tmp_path / "report.html"
    found = run("gwr", INPUT=make_layer(DATA), DIRECTIONAL=True, STRETCH=3, REPORT=str(report), **MODEL)
    expected = engine(gw.Directional(found["ANGLE_USED"], found["STRETCH_USED"]))
    assert found["STRETCH_USED"] == 3 and "<ellipse" in report.read_text(encoding="utf-8")
    applied = run("apply", FITTED=found["OUTPUT"], TARGET=make_layer(DATA), OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, expected.predicted, atol=1e-9)


@pytest.mark.parametrize("tool", ["summary", "correlation", "collinearity", "pca", "predict"])
def test_the_other_tools_take_them_and_name_them(tool, tmp_path):
    report, given = tmp_path / "report.html", arguments(tool, make_layer(DATA))
    plain = run(tool, **given)
    assert plain["ANGLE_USED"] is None
    for more, words in (
        ({"REGION": "bank"}, "regions of bank"),
        ({"DIRECTIONAL": True, "ANGLE": 20, "STRETCH": 4}, "20°"),
    ):
        found = run(tool, **{**given, **more, "REPORT": str(report)})
        assert not frame(found["OUTPUT"]).equals(frame(plain["OUTPUT"])) and words in report.read_text(
            encoding="utf-8"
        )
    assert found["ANGLE_USED"] == 20


def test_only_the_tools_that_can_take_them_offer_them():
    every = QgsApplication.processingRegistry().providerById("gw").algorithms()
    offering = {tool.name() for tool in every if tool.parameterDefinition("NETWORK")}
    assert offering == {"gwr", "predict", "summary", "correlation", "collinearity", "pca"}


@pytest.mark.parametrize(
    ("tool", "settings", "message"),
    [
        ("gwr", {"REGION": "bank", "DIRECTIONAL": True}, "two ways to measure"),
        ("gwr", {"ANGLE": 30}, "ANGLE applies only with DIRECTIONAL"),
        ("gwr", {"ID": "code"}, "ID applies only with DISTANCES"),
        ("predict", {"REGION": "bank", "MODEL": 2}, "no setting REGION"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(tool, settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(tool, **{**arguments(tool, make_layer(DATA)), **settings})
