"""Results with units and times as models: predicting from them, and inspecting them."""

import dense
import numpy as np
import pandas as pd
import pytest
from making import frame, make_layer, make_raster
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException
from qgis_session import run
from test_apply import assert_same
from test_apply_raster import CENTRES, GRID, A, bands, expected_of
from test_inspect import answers_of

import gw_plugin as gw

_random = np.random.default_rng(6)
UNIT, YEAR = np.indices((30, 6)).reshape(2, -1)
PLACES = (_random.random((30, 2)) * 1000 + (500_000, 4_000_000))[UNIT]
PANEL = pd.DataFrame(
    {"a": _random.normal(size=180), "site": [f"s{each}" for each in UNIT], "year": 2015 + YEAR}
)
PANEL["y"] = _random.normal(size=30)[UNIT] + (1 + 0.5 * YEAR) * PANEL.a + 0.4 * _random.normal(size=180)
# Known and new sites, in the last year and the next.
NEW = PANEL[::9].assign(year=[2020, 2021] * 10, site=[*PANEL.site[:90:9], *"ABCDEFGHIJ"])
MODELS = {
    "gwr": ({"BANDWIDTH": 90, "ROBUST_TESTS": False}, {"bandwidth": 90}),
    "mgwr": ({"BANDWIDTHS": "a=90", "ROBUST_TESTS": False}, {"bandwidths": {"a": 90}}),
    "gtwr": (
        {"TIME": "year", "TIME_SCALE": 200, "BANDWIDTH": 60, "ROBUST_TESTS": False},
        {"times": PANEL.year, "time_scale": 200, "bandwidth": 60},
    ),
    "effects": ({"TIME": "year"}, {"times": PANEL.year}),
}


def layer_of(table, places):
    return make_layer(table, [f"Point ({x!r} {y!r})" for x, y in places.tolist()])


def fitted(tool, **settings):
    model = {"INPUT": layer_of(PANEL, PLACES), "DEPENDENT": "y", "EXPLANATORY": ["a"], "OUTPUT": "memory:"}
    return run(tool, **model, **MODELS[tool][0], **settings)["OUTPUT"]


@pytest.mark.parametrize("tool", MODELS)
def test_a_result_with_units_predicts_and_is_explained(tool, tmp_path):
    layer, options = fitted(tool, UNIT="site"), MODELS[tool][1]
    fit = getattr(gw, tool)(PLACES, X=PANEL[["a"]], y=PANEL.y, units=PANEL.site, **options)
    times = {"times": NEW.year} if "times" in options else {}
    found = run("apply", FITTED=layer, TARGET=layer_of(NEW, PLACES[::9]), OUTPUT="memory:")["OUTPUT"]
    assert_same(frame(found), fit.predict(PLACES[::9], X=NEW[["a"]], units=NEW.site, **times))
    with pytest.raises(QgsProcessingException, match="a cell belongs to no unit"):
        run(
            "applyraster",
            FITTED=layer,
            RASTERS=[make_raster(tmp_path / "a.tif", A, GRID)],
            OUTPUT=str(tmp_path / "out.tif"),
        )

    answer = answers_of(layer)(11)
    stored = frame(layer).b_a[11]
    assert f"here is {stored:.3g} " in answer.headline and ("over time" in answer.verdict) == (
        tool == "effects"
    )
    if tool == "effects":
        assert answer.plots[1].own == pytest.approx((2020, stored))
    elif tool != "mgwr":
        within = PANEL[["a", "y"]] - PANEL.groupby("site")[["a", "y"]].transform("mean")
        within = within.to_numpy()[answer.rows]
        assert (dense.operators(answer.weights[None], within[:, :1])[0] @ within[:, 1])[1] == pytest.approx(
            stored
        )


def test_the_effects_model_with_a_time_predicts_a_raster(tmp_path, monkeypatch):
    fit = gw.effects(PLACES, PANEL[["a"]], PANEL.y, times=PANEL.year)
    expected = expected_of(fit.predict(CENTRES, A.reshape(-1, 1), times=2021))
    given = {
        "FITTED": fitted("effects"),
        "RASTERS": [make_raster(tmp_path / "a.tif", A, GRID)],
        "TIME": "2021",
    }
    assert_allclose(
        bands(run("applyraster", **given, OUTPUT=str(tmp_path / "out.tif"))["OUTPUT"]), expected, atol=1e-9
    )
    monkeypatch.setattr("gw_toolbox.gw_plugin.layers.raster_prediction.MOST_EXACT_CELLS", 100)
    # With a node in every cell, any error comes from the form in which the model is held there.
    found = bands(run("applyraster", **given, OUTPUT=str(tmp_path / "lattice.tif"))["OUTPUT"])
    assert_allclose(found[0], expected[0], atol=1e-6)
    assert_allclose(found[1:], expected[1:], atol=0.02 * np.mean(expected[2] - expected[1]))
