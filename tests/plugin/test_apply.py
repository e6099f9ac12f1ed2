"""A result layer is a model: gw:apply against each model's own predictions, and layers that have changed."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from making import COORDS, POINTS, TABLE, frame, make_layer, opened
from numpy.testing import assert_allclose
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsProcessingException
from qgis_session import PROJECT, Log, run

import gw_plugin as gw

PROPERTY = "gw_toolbox/result"
_random = np.random.default_rng(8)
_signal = ((TABLE.y - TABLE.y.mean()) / TABLE.y.std()).to_numpy()
DATA = TABLE.assign(
    size=_random.integers(20, 60, len(TABLE)),
    kind=_random.choice(["flat", "house", "farm"], len(TABLE), p=[0.5, 0.3, 0.2]),
    year=2015 + _random.integers(0, 8, len(TABLE)),
    w=_random.uniform(0.5, 2, len(TABLE)),
    yes=np.where(_random.random(len(TABLE)) < 1 / (1 + np.exp(-_signal)), "yes", "no"),
)
DATA["cases"] = _random.poisson(DATA["size"] * np.exp(0.5 * _signal - 2) * _random.gamma(4, 1 / 4, len(DATA)))
DATA["wins"] = _random.binomial(DATA["size"], 1 / (1 + np.exp(-0.6 * _signal)))
NEW, PLACES = DATA[::-4].reset_index(drop=True), COORDS[::4] + 7
# The tool's settings, the response, the engine's family, and the fields for its other arguments.
FAMILIES = {
    "gaussian": ({"CASE_WEIGHT": "w"}, "y", "gaussian", {"sample_weight": "w"}),
    "poisson": ({"FAMILY": 1, "OFFSET": "size"}, "cases", "poisson", {"offset": "size"}),
    "logistic": ({"FAMILY": 2}, "yes", "logistic", {}),
    "binomial": ({"FAMILY": 2, "TRIALS": "size"}, "wins", "logistic", {"trials": "size"}),
    "quasipoisson": ({"FAMILY": 3, "OFFSET": "size"}, "cases", "quasipoisson", {"offset": "size"}),
    "negative_binomial": ({"FAMILY": 4, "OFFSET": "size"}, "cases", "negative_binomial", {"offset": "size"}),
}


def target():
    return make_layer(NEW, [f"Point ({x!r} {y!r})" for x, y in PLACES.tolist()])


def fitted(tool="gwr", **settings):
    quick = {} if tool == "effects" else {"ROBUST_TESTS": False}
    given = {"INPUT": make_layer(DATA), "DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "OUTPUT": "memory:"}
    return run(tool, **{**given, **quick, **settings})["OUTPUT"]


def applied(layer, log=None, **settings):
    return frame(
        run("apply", log, **{"FITTED": layer, "TARGET": target(), "OUTPUT": "memory:", **settings})["OUTPUT"]
    )


def assert_same(found, expected):
    for name, values in (
        ("predicted", expected.predicted),
        ("pred_se", expected.standard_errors),
        ("pred_low", expected.lower),
        ("pred_high", expected.upper),
    ):
        assert_allclose(found[name], values, rtol=1e-9, atol=1e-9)
    assert_allclose(found.filter(regex="^b_"), expected.coefficients, rtol=1e-9, atol=1e-9)


def sizes(table, fields):
    return {keyword: table[name] for keyword, name in fields.items()}


# Each model and each family has its turn. With GW_EVERY_PAIR set, every model is tried in every family.
PAIRS = {
    "gwr": ("gaussian", "logistic", "negative_binomial"),
    "mgwr": ("gaussian", "poisson", "negative_binomial"),
    "gtwr": ("gaussian", "quasipoisson"),
    "effects": ("gaussian", "binomial"),
}


@pytest.mark.parametrize(
    ("tool", "family"),
    [
        (tool, family)
        for tool in PAIRS
        for family in (FAMILIES if os.getenv("GW_EVERY_PAIR") else PAIRS[tool])
    ],
)
def test_it_equals_the_models_own_prediction(tool, family):
    settings, response, name, fields = FAMILIES[family]
    timed = tool == "gtwr"
    scale = (
        {"TIME": "year", **({} if family == "gaussian" else {"TIME_SCALE": 40, "BANDWIDTH": 60})}
        if timed
        else {}
    )
    layer, log = fitted(tool, DEPENDENT=response, **settings, **scale), Log()
    when = (
        {"times": DATA.year, "time_scale": scale.get("TIME_SCALE"), "bandwidth": scale.get("BANDWIDTH")}
        if timed
        else {}
    )
    fit = getattr(gw, tool)(
        COORDS, X=DATA[["a", "b"]], y=DATA[response], family=name, **sizes(DATA, fields), **when
    )
    expected = fit.predict(
        PLACES,
        X=NEW[["a", "b"]],
        y=NEW[response],
        level=0.9,
        **sizes(NEW, fields),
        **({"times": NEW.year} if timed else {}),
    )
    assert_same(applied(layer, log, LEVEL=0.9), expected)
    assert f"Holdout RMSE: {expected.holdout.rmse:.6g}" in log and "not quite" not in log


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (
            {"OUTLIERS": 1, "RIDGE": True, "KERNEL": 1},
            {"outliers": "downweight", "ridge": True, "kernel": "gaussian"},
        ),
        (
            {"GLOBAL": ["b"], "BANDWIDTH_TYPE": 1, "CRITERION": 1},
            {"global_terms": ["b"], "adaptive": False, "criterion": "cv"},
        ),
        ({"MAX_BANDWIDTH": 22, "CORRECTION": 9, "REPLICATES": 19}, {"max_bandwidth": 22}),
    ],
)
def test_options_and_categories_are_kept_and_nothing_is_searched(settings, options, monkeypatch):
    layer = fitted(CATEGORICAL=["kind"], **settings)
    fit = gw.gwr(COORDS, DATA[["a", "b"]], DATA.y, categorical={"kind": DATA.kind}, **options)
    plan = sys.modules["gw_toolbox.gw_plugin.engine.fitting.plan"]
    monkeypatch.delattr(plan, "_Planner")
    assert_same(applied(layer), fit.predict(PLACES, NEW[["a", "b"]], categorical={"kind": NEW.kind}))


@pytest.mark.parametrize(
    ("best", "family"),
    [
        *(
            (best, "gaussian")
            for best in ("global", "spatial_error", "mixed", "gwr", "multiscale", "effects")
        ),
        ("effects", "negative_binomial"),
    ],
)
def test_it_is_whatever_the_comparison_chose(best, family, monkeypatch):
    """The real comparison runs. Only its recommendation is set, so that each model has its turn."""
    settings, response, _, fields = FAMILIES[family]
    if best == "spatial_error":
        settings, fields = {}, {}
    package, results = sys.modules["gw_toolbox.gw_plugin"], []
    compare = package.compare

    def recommending(**arguments):
        results.append(replace(compare(**arguments), best=best))
        return results[0]

    recommending.__wrapped__ = compare
    monkeypatch.setattr(package, "compare", recommending, raising=False)
    index = ["global", "spatial_error", "mixed", "gwr", "multiscale", "effects"].index(best)
    held = {"GLOBAL": ["b"]} if best == "mixed" else {}
    layer = fitted(
        "compare", DEPENDENT=response, MODELS=[index], FOLDS=2, BANDWIDTH=70, NEIGHBOURS=5, **settings, **held
    )
    expected = results[0].fit.predict(PLACES, NEW[["a", "b"]], y=NEW[response], **sizes(NEW, fields))
    assert_same(applied(layer), expected)


@pytest.mark.parametrize("extension", ["gpkg", "shp", "fgb"])
def test_it_survives_saving_and_copying(extension, tmp_path):
    names = {"a": "a very long name: one", "kind": "a very long name: two"}
    settings = {
        "INPUT": make_layer(DATA.rename(columns=names)),
        "EXPLANATORY": [names["a"], "b"],
        "CATEGORICAL": [names["kind"]],
    }
    (tmp_path / "first").mkdir()
    fitted(**settings, OUTPUT=str(tmp_path / f"first/fit.{extension}"))
    shutil.move(tmp_path / "first", tmp_path / "second")
    new = make_layer(NEW.rename(columns=names), [f"Point ({x!r} {y!r})" for x, y in PLACES.tolist()])
    fit = gw.gwr(COORDS, DATA[["a", "b"]], DATA.y, categorical={"kind": DATA.kind})
    expected = fit.predict(PLACES, NEW[["a", "b"]], categorical={"kind": NEW.kind})
    assert_same(applied(str(tmp_path / f"second/fit.{extension}"), TARGET=new), expected)


def test_it_works_in_a_new_process_which_does_not_import_inspect(tmp_path):
    path = fitted("effects", OUTPUT=str(tmp_path / "fit.gpkg"))
    new = run("native:savefeatures", INPUT=target(), OUTPUT=str(tmp_path / "new.gpkg"))["OUTPUT"]
    code = (
        "import os, sys; from qgis_session import run, start; start(); "
        "run('apply', FITTED=sys.argv[1], TARGET=sys.argv[2], OUTPUT=sys.argv[3]); "
        "os._exit(any('inspector' in name for name in sys.modules))"
    )
    subprocess.run(
        [sys.executable, "-c", code, path, new, tmp_path / "out.gpkg"], cwd=PROJECT / "tests", check=True
    )
    expected = gw.effects(COORDS, DATA[["a", "b"]], DATA.y).predict(PLACES, NEW[["a", "b"]])
    assert_same(frame(tmp_path / "out.gpkg"), expected)


def _edit(layer, field, *values):
    layer.startEditing()
    for feature, value in enumerate(values, start=1):
        layer.changeAttributeValue(feature, layer.fields().indexOf(field), value)


def _strip(layer):
    layer.removeCustomProperty(PROPERTY)
    for name in layer.styleManager().styles():
        if name != layer.styleManager().currentStyle():
            layer.styleManager().removeStyle(name)


CHANGES = {
    "values in 'a' were edited": lambda layer: _edit(layer, "a", float(DATA.a[0]) + 1e-5),
    "values in 'y' were edited": lambda layer: _edit(layer, "y", float(DATA.y[1]), float(DATA.y[0])),
    "values in 'kind' were edited": lambda layer: _edit(
        layer, "kind", "farm" if DATA.kind[0] != "farm" else "flat"
    ),
    "89 features can be used, where 90 were": lambda layer: _edit(layer, "b", None),
    "it has 89 features, and had 90": lambda layer: layer.dataProvider().deleteFeatures([3]),
    "is filtered.*Clear the filter": lambda layer: layer.setSubsetString("u = 1"),
    "features were moved": lambda layer: layer.dataProvider().changeGeometryValues(
        {1: QgsGeometry.fromWkt(POINTS[1])}
    ),
    "another CRS": lambda layer: layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4326")),
    "field 'a' was deleted or renamed": lambda layer: layer.startEditing() and layer.renameAttribute(0, "c"),
    "holds no model.*use the original": _strip,
}


@pytest.mark.parametrize("message", CHANGES)
def test_a_changed_layer_is_refused(message):
    layer = fitted(CATEGORICAL=["kind"], BANDWIDTH=60)
    CHANGES[message](layer)
    with pytest.raises(QgsProcessingException, match=message):
        applied(layer)


def test_other_fields_and_the_selection_may_change():
    layer = fitted(BANDWIDTH=60)
    before = applied(layer)
    _edit(layer, "p", 0.5)
    layer.selectByIds([1, 2])
    assert applied(layer).equals(before)


def test_other_results_say_what_to_do(tmp_path):
    old = shutil.copy(PROJECT / "tests/plugin/release_2/results.gpkg", tmp_path)
    with pytest.raises(QgsProcessingException, match=r"earlier release.*Run the model's tool again"):
        applied(opened(f"{old}|layername=gwr"))
    with pytest.raises(QgsProcessingException, match="a tool that keeps no model"):
        applied(run("summary", INPUT=make_layer(), FIELDS=["a"], BANDWIDTH=40, OUTPUT="memory:")["OUTPUT"])
    with pytest.raises(QgsProcessingException, match="has no field 'b'"):
        applied(fitted(BANDWIDTH=60), TARGET=make_layer(TABLE[["a"]]))


def test_a_damaged_or_foreign_property_runs_nothing(tmp_path):
    layer = fitted(BANDWIDTH=60)
    sound, stolen = json.loads(layer.customProperty(PROPERTY)), str(tmp_path / "stolen.gpkg")
    model = sound["model"]

    def changed(part, **values):
        return {**model, part: {**model[part], **values}}

    allowed = [
        ("pairing", None),
        ("route_ids", None),
        ("route_sums", None),
        ("residual_field", "x"),
        ("fault", "x"),
    ]
    models = [
        *(
            {**model, name: wrong}
            for name in model
            for wrong in (None, [[]], "x")
            if (name, wrong) not in allowed
        ),
        *({key: value for key, value in model.items() if key != name} for name in model),
        *({**model, "tool": tool} for tool in ("native:buffer", "simulate", "GWR with diagnostics")),
        *(
            changed("parameters", **{name: stolen})
            for name in ("OUTPUT", "REPORT", "INPUT", "RASTERS", "eval", "ALPHA")
        ),
        *(changed("parameters", KERNEL=wrong) for wrong in (-1, 99, "1", 10**30, {"expression": "1"})),
        changed("parameters", DEPENDENT=""),
        *(changed("choices", model=wrong) for wrong in ("__import__", [], "space_time")),
        *(changed("choices", bandwidth=wrong) for wrong in ([], None, float("nan"), "60")),
        *(changed("choices", model="multiscale", rounds=wrong) for wrong in ([], [[9], [9, 9]], [[-1]])),
        7,
    ]
    for text in [
        "{",
        "[]",
        "[" * 100_000,
        '{"version": "3"}',
        *(json.dumps({**sound, "model": each}) for each in models),
    ]:
        layer.setCustomProperty(PROPERTY, text)
        with pytest.raises(QgsProcessingException, match="is damaged"):
            applied(layer)
    assert not list(tmp_path.iterdir())
    for stored, message in (
        ({**sound, "version": 99}, "later release"),
        ({**sound, "model": changed("choices", bandwidth=1e9)}, "cannot be fitted again"),
    ):
        layer.setCustomProperty(PROPERTY, json.dumps(stored))
        with pytest.raises(QgsProcessingException, match=message):
            applied(layer)
    log = Log()
    layer.setCustomProperty(PROPERTY, json.dumps({**sound, "model": changed("choices", bandwidth=50)}))
    applied(layer, log)
    assert "not quite the one that the layer shows" in log.warnings[0]
