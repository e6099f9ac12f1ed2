"""The map of a panel shows one period at a time. The tests look at what QGIS draws."""

import numpy as np
import pytest
from making import (
    TABLE,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    legend_rules,
    make_layer,
    opened,
)
from qgis.core import (
    QgsDateTimeRange,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, QTime
from qgis_session import run

PLACES, YEARS = 30, (1979, 1939, 1959)
SQUARES = [
    f"Polygon (({x} {y}, {x + 1} {y}, {x + 1} {y + 1}, {x} {y + 1}, {x} {y}))"
    for y in range(500, 505)
    for x in range(500, 506)
]
YEAR = np.repeat(YEARS, PLACES)
# The slope is positive in the latest period, whose features come first and so would be painted over.
SLOPE = np.repeat([4, -4, -1], PLACES)


def result(times, output="memory:", table=TABLE, shapes=SQUARES * 3):
    layer = make_layer({**table, "y": SLOPE * TABLE.a + 0.1 * TABLE.b, "when": times}, shapes, "Polygon")
    settings = {
        "TIME": "when",
        "EXPLANATORY": ["a"],
        "TIME_SCALE": 10,
        "BANDWIDTH": 20,
        "OUTPUT": str(output),
    }
    return opened(run("gtwr", **{**arguments("gtwr", layer), **settings})["OUTPUT"])


def drawn(layer, year=None):
    """With the Temporal Controller on this year or else off."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(120, 100))
    settings.setExtent(QgsRectangle(500, 500, 506, 505))
    if year:
        settings.setIsTemporal(True)
        ends = (QDateTime(QDate(each, 1, 1), QTime(0, 0)) for each in (year, year + 1))
        settings.setTemporalRange(QgsDateTimeRange(*ends, True, False))
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def colours(layer, year=None):
    """At the middle of each square."""
    image = drawn(layer, year)
    return [image.pixelColor(10 + 20 * x, 90 - 20 * y) for y in range(5) for x in range(6)]


def signs(layer, year=None):
    """Red is positive and blue negative."""
    return {int(np.sign(colour.red() - colour.blue())) for colour in colours(layer, year)}


def heading(layer):
    return layer.renderer().rootRule().children()[0].label()


@pytest.mark.parametrize(
    ("output", "times", "label"),
    [
        ("memory:", YEAR, "1979"),
        ("out.gpkg", [f"{year}-06-18" for year in YEAR], "1979-06-18"),
        ("out.shp", YEAR, "1979"),
    ],
    ids=["memory", "gpkg", "shp"],
)
def test_the_latest_period_is_shown_until_the_controller_chooses(output, times, label, project, tmp_path):
    layer = project.addMapLayer(result(times, output if ":" in output else tmp_path / output))
    assert heading(layer).startswith(f"Coefficient: a ({label},")
    assert signs(layer) == signs(layer, 1979) == {1} and signs(layer, 1939) == signs(layer, 1959) == {-1}
    assert colours(layer) == colours(layer, 1979) and len(frame(layer)) == len(YEAR)
    layer.styleManager().setCurrentStyle("Coefficient: intercept")
    assert label in heading(layer) and colours(layer) == colours(layer, 1979)
    run("style", INPUT=layer, FIELD="t_a")
    assert label in heading(layer) and signs(layer) == {1} and signs(layer, 1939) == {-1}


def test_a_feature_that_was_left_out_is_hatched_only_where_its_place_has_no_result():
    table = {**TABLE, "a": [None, *TABLE.a[1:-1], None]}  # the first place in 1979, and the last in 1959
    layer = result(YEAR, table=table)
    classes = {rule.symbol().color().name() for rule in legend_rules(layer)[:-2]}
    # A row of pixels across the middle of each of the two squares.
    image = drawn(layer)
    first, last = (
        {image.pixelColor(x + step, y).name() for step in range(14)} for x, y in ((3, 90), (103, 10))
    )
    assert len(first) > 1 and not first & classes and len(last) == 1 and last <= classes


@pytest.mark.parametrize("kind", ["places never repeat", "times never repeat"])
def test_events_are_shown_all_at_once(kind):
    if kind == "places never repeat":
        layer = result(
            YEAR, shapes=[f"Polygon (({x} 0, {x}.5 1, {x + 1} 0, {x} 0))" for x in range(500, 590)]
        )
    else:
        layer = result(YEAR + np.arange(len(YEAR)) / 100)
    assert heading(layer) == "Coefficient: a"
    assert_each_feature_has_one_symbol(layer)
