import numpy as np
import pytest
from making import COORDS, COUNT, TABLE, X, Y, frame, make_layer, opened, shown
from numpy.testing import assert_allclose
from qgis.core import (
    QgsDateTimeRange,
    QgsFeatureRequest,
    QgsProcessingException,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QLocale, QTime
from qgis_session import Log, run

import gw_plugin as gw

DAYS = np.arange(COUNT) * 37 % COUNT * 11
DATES = [QDate(2019, 1, 1).addDays(int(day)) for day in DAYS]


def fitted(times, log=None, **more):
    layer = make_layer({**TABLE, "when": times})
    settings = {"TIME_SCALE": 2, "BANDWIDTH": 30, "ROBUST_TESTS": False, "OUTPUT": "memory:", **more}
    return run("gtwr", log, INPUT=layer, DEPENDENT="y", EXPLANATORY=["a", "b"], TIME="when", **settings)


def typed(pattern):
    return [QLocale.c().toString(QDateTime(date, QTime(15, 30)), pattern) for date in DATES]


PATTERNS = "yyyy-MM-dd|yyyy-MM-ddTHH:mm:ss'Z'|dd/MM/yyyy|M/d/yyyy h:mm AP|d.M.yyyy|d MMM yyyy|MMMM d, yyyy"
FIELDS = {
    "number": DAYS.tolist(),
    "number as text": [f"{day},5" for day in DAYS],
    "date": DATES,
    "date and time": [QDateTime(date, QTime(8, 15)) for date in DATES],
    "compact": list(map(int, typed("yyyyMMdd"))),
    **{pattern: typed(pattern) for pattern in PATTERNS.split("|")},
}


@pytest.mark.parametrize("kind", FIELDS)
def test_every_kind_of_time_field_counts_in_days(kind):
    expected = gw.gtwr(COORDS, DAYS, X, Y, 2, bandwidth=30).coefficients[:, 1]
    assert_allclose(frame(fitted(FIELDS[kind])["OUTPUT"]).b_a, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2020", "03/04/2020"], "'when' are ambiguous: feature 1 holds '01/02/2020'"),
        (["13/02/2020", "02/13/2020"], "two orders: feature 1 .* feature 2"),
        (["13/02/20", "14/02/20"], "ambiguous.*only two digits"),
        (["2020-01-31", "2020-02-31"], "feature 2 holds '2020-02-31', which is not a date"),
        (["2020-01-31", "soon"], "feature 2 holds 'soon', which is not a date"),
        (["spring", "autumn"], "'when'.*feature 1"),
        (["NA", ""], "'when' is empty"),
    ],
)
def test_text_that_settles_no_date_is_refused(times, message):
    with pytest.raises(QgsProcessingException, match=message):
        fitted(times * (COUNT // 2))


def test_a_feature_without_a_time_stays_and_the_order_is_logged():
    log = Log()
    table = frame(fitted([None, "n/a", *typed("dd/MM/yyyy")[2:]], log)["OUTPUT"])
    assert table.gw_status[:3].tolist() == ["missing value in 'when'"] * 2 + ["ok"]
    assert "with the day first" in log


@pytest.mark.parametrize("output", ["memory:", "out.gpkg", "out.shp", "out.sqlite"])
@pytest.mark.parametrize(
    "times", [typed("dd/MM/yyyy"), [date.year() for date in DATES]], ids=["text", "years"]
)
def test_the_temporal_controller_steps_through_the_result(times, output, project, tmp_path):
    layer = opened(fitted(times, OUTPUT=output if ":" in output else str(tmp_path / output))["OUTPUT"])
    project.addMapLayer(layer)
    assert layer.styleManager().setCurrentStyle("Coefficient: b")
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    year = QgsDateTimeRange(
        *(QDateTime(QDate(each, 1, 1), QTime(0, 0)) for each in (2020, 2021)), True, False
    )
    request = QgsFeatureRequest().setFilterExpression(
        layer.temporalProperties().createFilterString(context, year)
    )
    expected = [a for a, date in zip(TABLE.a, DATES) if date.year() == 2020]
    assert_allclose([feature["a"] for feature in layer.getFeatures(request)], expected)


def test_the_report_gives_the_scale_in_plain_words(tmp_path):
    found = fitted(DATES, TIME_SCALE=6.3, REPORT=str(tmp_path / "r.html"))
    assert found["TIME_SCALE_USED"] == 6.3
    assert "A year counts like 2.3 km" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_predictions_at_another_layer_have_its_own_times(tmp_path):
    later = [None, *(date.addDays(40).toString("dd/MM/yyyy") for date in DATES[1:])]
    target = make_layer({"when": later, "b": TABLE.a, "a": TABLE.b})
    found = opened(fitted(DATES, TARGET=target, PREDICTIONS=str(tmp_path / "p.gpkg"))["PREDICTIONS"])
    expected = gw.gtwr(COORDS, DAYS, X, Y, 2, bandwidth=30).predict(COORDS, DAYS + 40, X[:, ::-1])
    table = frame(found)
    assert_allclose(table[["predicted", "pred_low"]][1:].T, [expected.predicted[1:], expected.lower[1:]])
    assert table.gw_status[0] == "missing value in 'when'" and shown(found) == {"predicted"}
    with pytest.raises(QgsProcessingException, match="no output for the predictions"):
        fitted(DATES, TARGET=target)
    with pytest.raises(QgsProcessingException, match="has no field 'when'"):
        fitted(DATES, TARGET=make_layer(), PREDICTIONS="memory:")
