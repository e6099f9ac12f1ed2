"""Ordered classes and values beyond a limit, from a layer's fields to a stored result's predictions."""

import numpy as np
import pytest
from making import COORDS, TABLE, X, Y, frame, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsEditorWidgetSetup, QgsProcessingException
from qgis_session import Log, run

import gw_plugin as gw

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"]}
AUTOMATIC, ORDINAL = 5, 9
GRADES = ["poor", "<fair>", "good"]
GRADED = np.array(GRADES)[np.searchsorted(np.quantile(Y, [0.3, 0.7]), Y + np.sin(np.arange(len(Y))))]


def fitted_and_applied(layer, tmp_path, **settings):
    log, path = Log(), str(tmp_path / "result.gpkg")
    found = run(
        "effects", INPUT=layer, **MODEL, **settings, OUTPUT=path, REPORT=str(tmp_path / "report.html")
    )
    applied = run("apply", log, FITTED=path, TARGET=layer, OUTPUT="memory:")
    assert not [line for line in log.warnings if "Fitted again" in line]
    return found, applied, frame(applied["OUTPUT"])


@pytest.mark.parametrize("logged", [[], ["y"]])
def test_cells_with_their_own_limits_are_read_as_a_laboratory_writes_them(tmp_path, logged):
    y = np.round(np.exp(Y / 4), 3)
    low, high = np.round(np.quantile(y, [0.15, 0.3])[np.arange(len(y)) % 2], 3), round(np.quantile(y, 0.9), 3)
    cells = [
        f"< {limit}" if value <= limit else f">{high}" if value >= high else str(value)
        for value, limit in zip(y, low)
    ]
    layer = make_layer(TABLE.assign(y=[each.replace(".", ",") for each in cells]))
    _, applied, table = fitted_and_applied(layer, tmp_path, LOGGED=logged)
    scale = np.log if logged else np.asarray
    expected = gw.effects(
        COORDS, X, scale(y), lower_limit=np.where(y <= low, scale(low), np.nan), upper_limit=scale(high)
    )
    assert_allclose(table[["b_a", "b_b"]], expected.coefficients[:, 1:], rtol=1e-4)
    assert applied["HOLDOUT_RMSE"] > 0


def test_a_limit_that_is_set_holds_for_every_feature(tmp_path):
    floor = float(np.median(Y))
    layer, log = make_layer(TABLE.assign(y=np.maximum(Y, floor))), Log()
    run("effects", log, INPUT=layer, **MODEL, OUTPUT="memory:")
    assert "give it as LOWER_LIMIT" in log
    table = fitted_and_applied(layer, tmp_path, LOWER_LIMIT=floor)[2]
    assert_allclose(table.predicted, gw.effects(COORDS, X, Y, lower_limit=floor).predicted, rtol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"FAMILY": ORDINAL}, {"FAMILY": AUTOMATIC, "CLASSES": "poor; <fair>;good"}]
)
def test_classes_take_their_order_from_the_setting_or_the_value_map(tmp_path, settings):
    layer = make_layer(TABLE.assign(y=GRADED))
    if "CLASSES" not in settings:
        entries = [{each.upper(): each} for each in [*GRADES, "unused"]]
        layer.setEditorWidgetSetup(
            layer.fields().indexOf("y"), QgsEditorWidgetSetup("ValueMap", {"map": entries})
        )
    found, applied, table = fitted_and_applied(layer, tmp_path, **settings)
    expected = gw.effects(COORDS, X, GRADED, family="ordinal", classes=GRADES)
    assert found["FAMILY_USED"] == "ordinal" and applied["HOLDOUT_COVERAGE"] > 0.9
    assert_allclose(
        table.filter(regex="^prob_"), np.column_stack(list(expected.probabilities.values())), rtol=1e-6
    )
    assert "<fair>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_text_without_an_order_is_refused_and_other_tools_do_not_offer_classes():
    with pytest.raises(QgsProcessingException, match="order is not known"):
        run("effects", INPUT=make_layer(TABLE.assign(y=GRADED)), **MODEL, FAMILY=ORDINAL, OUTPUT="memory:")
    options = [
        QgsApplication.processingRegistry().algorithmById(each).parameterDefinition("FAMILY").options()
        for each in ("gw:effects", "gw:gwr")
    ]
    assert options[0][:-1] == options[1] and options[0][ORDINAL].startswith("Ordered classes")
