"""UNIT and TIME in the tools, against the engine's own functions, which `test_panels.py` checks."""

import numpy as np
import pandas as pd
import pytest
from making import frame, legend_headings, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException
from qgis_session import Log, run

import gw_plugin as gw

_random = np.random.default_rng(6)
STATION, YEAR = np.divmod(np.arange(400), 5)
COORDS = (_random.random((80, 2)) * 1000 + (500_000, 4_000_000))[STATION]
X = _random.standard_normal((400, 2))
TABLE = pd.DataFrame(
    {
        "a": X[:, 0],
        "b": X[:, 1],
        "y": (YEAR / 2 - 1) * X[:, 0]
        + X[:, 1]
        + 3 * _random.standard_normal(80)[STATION]
        + 0.3 * _random.standard_normal(400),
        "station": [f"<s{each}>" for each in STATION],
        "year": 2001 + YEAR,
    }
)
OLD = STATION < 60
MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "OUTPUT": "memory:"}
DATA = (COORDS[OLD], X[OLD], TABLE.y[OLD])


def layer(rows=OLD, table=TABLE):
    return make_layer(table[rows], [f"Point ({x!r} {y!r})" for x, y in COORDS[rows].tolist()])


@pytest.mark.parametrize(
    ("tool", "settings", "fit"),
    [
        ("gwr", {}, lambda units: gw.gwr(*DATA, units=units)),
        ("mgwr", {"ROBUST_TESTS": False}, lambda units: gw.mgwr(*DATA, units=units)),
        ("effects", {"TIME": "year"}, lambda units: gw.effects(*DATA, TABLE.year[OLD], units)),
        (
            "gtwr",
            {"TIME": "year", "TIME_SCALE": 300},
            lambda units: gw.gtwr(DATA[0], TABLE.year[OLD], *DATA[1:], 300, units=units),
        ),
        (
            "compare",
            {"MODELS": [3], "FOLDS": 2},
            lambda units: gw.compare(*DATA, models=["gwr"], folds=2, units=units).fit,
        ),
    ],
)
def test_sixty_units_get_their_levels_and_the_result_predicts_new_ones(tool, settings, fit, tmp_path):
    report = tmp_path / "report.html"
    result = run(tool, INPUT=layer(), UNIT="station", REPORT=str(report), **MODEL, **settings)["OUTPUT"]
    expected = fit(TABLE.station[OLD])
    assert_allclose(frame(result).residual, expected.residuals, atol=1e-8)
    text = report.read_text(encoding="utf-8")
    assert "within" in text and "station" in text and "share a place with another" not in text

    some = STATION >= 55
    found = frame(run("apply", FITTED=result, TARGET=layer(some), OUTPUT="memory:")["OUTPUT"])
    times = {"times": TABLE.year[some]} if "TIME" in settings else {}
    wanted = expected.predict(coords=COORDS[some], X=X[some], units=TABLE.station[some], **times)
    assert_allclose(found[["predicted", "pred_high"]].T, [wanted.predicted, wanted.upper], atol=1e-6)
    assert found.pred_se[25:].min() > 2 > found.pred_se[:25].median()


def test_the_effects_model_says_that_a_slope_changes_over_time_and_maps_the_latest_period(tmp_path):
    report = tmp_path / "report.html"
    found = run("effects", INPUT=layer(), UNIT="station", TIME="year", REPORT=str(report), **MODEL)
    assert found["VERDICTS"] == "a=varies, b=constant"
    assert_allclose(frame(found["OUTPUT"]).groupby("year").b_a.mean(), np.arange(5) / 2 - 1, atol=0.15)
    assert "2005" in " ".join(legend_headings(found["OUTPUT"]))
    text = report.read_text(encoding="utf-8")
    assert "changes over time" in text and "in 2001" in text and "varies across the map, from" not in text


@pytest.mark.parametrize("model", [0, 1])
def test_predict_leaves_out_whole_places_when_the_targets_are_new_ones(model):
    log, given = Log(), {"INPUT": layer(), "MODEL": model, **MODEL}
    new, known = run("predict", log, TARGET=layer(~OLD), **given), run("predict", TARGET=layer(), **given)
    assert "whole places were left out" in " ".join(log.warnings)
    assert new["HOLDOUT_RMSE"] < 1.1 * TABLE.y[~OLD].std() and new["HOLDOUT_COVERAGE"] > 0.88
    assert known["HOLDOUT_RMSE"] < 0.5 * new["HOLDOUT_RMSE"]


def test_predict_matches_units_by_name_or_else_by_place():
    given = {"INPUT": layer(), "UNIT": "station", **MODEL}
    renamed = layer(table=TABLE.rename(columns={"station": "code"}))
    log, expected = Log(), gw.gwr(*DATA, units=STATION[OLD]).predicted
    assert_allclose(
        frame(run("predict", TARGET=renamed, TARGET_UNIT="code", **given)["OUTPUT"]).predicted, expected
    )
    assert_allclose(frame(run("predict", log, TARGET=renamed, **given)["OUTPUT"]).predicted, expected)
    assert "The targets have no 'station'" in " ".join(log.warnings)


def test_a_feature_without_a_unit_gets_a_status():
    table = TABLE.assign(station=TABLE.station.where(TABLE.index != 7, None))
    found = frame(run("gwr", INPUT=layer(table=table), UNIT="station", ROBUST_TESTS=False, **MODEL)["OUTPUT"])
    assert "station" in found.gw_status[7] and found.b_a.isna().sum() == 1


@pytest.mark.parametrize(
    ("tool", "settings", "message"),
    [
        ("gwr", {"CATEGORICAL": ["station"]}, "60 different values.*UNIT"),
        ("gwr", {"UNIT": "a"}, "'a' is the unit"),
        ("gwr", {"UNIT": "station", "RIDGE": True}, "each unit of 'station'"),
        ("mgwr", {"UNIT": "station", "UNITS": 1}, "cannot be standardised"),
    ],
)
def test_what_cannot_go_with_units_is_refused(tool, settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(tool, INPUT=layer(), **MODEL, **settings)
