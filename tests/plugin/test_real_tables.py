"""Tables as people save them: each gives the clean file's result, or a message that names the cause."""

from datetime import date, timedelta

import dense
import numpy as np
import pytest
from making import COORDS, COUNT, TABLE, X, Y, arguments, frame, make_layer
from numpy.testing import assert_allclose
from osgeo import ogr
from qgis.core import QgsProcessingException, QgsProcessingFeatureSourceDefinition, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from qgis_session import Log, run

SHEET = TABLE.assign(east=COORDS[:, 0], north=COORDS[:, 1])
AS_POINTS = "&xField=east&yField=north&crs=EPSG:32617"


def text_layer(folder, text, options=AS_POINTS, encoding="utf-8"):
    path = folder / "my data.csv"
    path.write_bytes(text.encode(encoding))
    return QgsVectorLayer(f"{path.as_uri()}?type=csv&delimiter=;{options}", "data", "delimitedtext")


def csv(table=SHEET, **options):
    return table.to_csv(sep=";", index=False, **options)


def points_from(table, x="east", y="north"):
    settings = {"XFIELD": x, "YFIELD": y, "TARGET_CRS": "EPSG:32617", "OUTPUT": "memory:"}
    return run("native:createpointslayerfromtable", INPUT=table, **settings)["OUTPUT"]


def gwr(layer, log=None, names=None, **settings):
    return frame(
        run("gwr", log, **{**arguments("gwr", layer, **names or {}), "BANDWIDTH": 60, **settings})["OUTPUT"]
    )


def slopes(predictors):
    return dense.gwr(dense.weights(COORDS, 60), predictors, Y).coefficients[:, 1]


@pytest.mark.parametrize("provider", ["delimitedtext", "ogr"])
def test_levels_garbled_by_the_encoding_are_warned_of(provider, tmp_path):
    text = csv(SHEET.assign(kind=["город", "пашня", "лес"] * 30))
    layer, log = text_layer(tmp_path, text, AS_POINTS + "&encoding=UTF-8", "cp1251"), Log()
    if provider == "ogr":
        layer = points_from(str(tmp_path / "my data.csv"))
    gwr(layer, log, CATEGORICAL=["kind"])
    assert "levels may have merged. The layer's encoding" in log
    log = Log()
    found = gwr(
        text_layer(tmp_path, text, AS_POINTS + "&encoding=windows-1251", "cp1251"), log, CATEGORICAL=["kind"]
    )
    assert "encoding" not in log and len(found.filter(regex="^se_kind").columns) == 2


@pytest.mark.parametrize(
    ("values", "level"),
    [
        ([QDateTime(2024, 3, 1, 8, 0), QDateTime(2024, 3, 1, 17, 30, 5)], "2024-03-01 17:30:05"),
        ([QTime(8, 0), QTime(8, 0, 0, 250)], "08:00:00.250"),
        ([QDate(2024, 3, 1), QDate(2024, 3, 2)], "2024-03-02"),
    ],
)
def test_dates_and_times_are_whole_levels(values, level):
    layer = make_layer({**TABLE, "when": [values[0], *values] * 30})
    expected = slopes(np.column_stack([np.arange(COUNT) % 3 == 2, X]))
    assert_allclose(gwr(layer, CATEGORICAL=["when"])[f"b_when_{level}"], expected, atol=1e-8)


@pytest.mark.parametrize("stored", [QDate, lambda day: QDateTime(QDate(day), QTime(6, 0)), date.isoformat])
def test_a_date_is_a_number_of_years(stored):
    days, log = np.rint(X[:, 0] * 200), Log()
    layer = make_layer({**TABLE, "a": [stored(date(2021, 6, 1) + timedelta(day)) for day in days]})
    assert_allclose(gwr(layer, log).b_a, slopes(np.column_stack([days / 365.2425, X[:, 1]])), atol=1e-7)
    assert "'a' holds dates, which are used as a number of years" in log


def test_a_time_is_a_number_of_hours():
    minutes, log = np.rint(X[:, 0] * 60) + 720, Log()
    layer = make_layer({**TABLE, "a": [QTime(*divmod(int(minute), 60)) for minute in minutes]})
    assert_allclose(gwr(layer, log).b_a, slopes(np.column_stack([minutes / 60, X[:, 1]])), atol=1e-7)
    assert "number of hours" in log


@pytest.mark.parametrize(
    ("spell", "unit"),
    [
        ("{:.2f}%".format, "%"),
        ("${:,.2f}".format, "$"),
        (lambda value: f"{value:.2f} €".replace(".", ","), "€"),
    ],
)
def test_a_column_in_one_unit_is_read_as_numbers(spell, unit, tmp_path):
    amounts, log = np.round(X[:, 0] * 2000, 2), Log()
    found = gwr(text_layer(tmp_path, csv(SHEET.assign(a=list(map(spell, amounts))))), log)
    assert_allclose(found.b_a, slopes(np.column_stack([amounts, X[:, 1]])), atol=1e-10)
    assert f"'a' is read as numbers in the unit '{unit}'" in log


def test_a_category_taken_for_missing_is_quoted_with_a_remedy_that_works():
    log = Log()
    gwr(make_layer({**TABLE, "land": ["NA", "EU", "AS"] * 30}), log, CATEGORICAL=["land"])
    assert "the text 'NA' is taken for a missing value in 30 feature" in log and "'NA (category)'" in log
    kept = gwr(make_layer({**TABLE, "land": ["NA (category)", "EU", "AS"] * 30}), CATEGORICAL=["land"])
    assert (kept.gw_status == "ok").all()


@pytest.mark.parametrize("words", [["ja", "nein"], ["да", "нет"], ["evet", "hayır"], ["yes", "no"]])
def test_yes_is_the_event_in_any_language_and_case(words):
    answers = [(str.title if row % 4 else str)(words[1 - event]) for row, event in enumerate(TABLE.u)]
    layer, log = make_layer({**TABLE, "answer": answers}), Log()
    found = gwr(layer, log, {"y": "answer"}, FAMILY=2)
    assert_allclose(found.b_a, gwr(layer, None, {"y": "u"}, FAMILY=2).b_a)
    assert "different levels" not in log and "guessed" not in log


def test_a_title_above_the_header_is_named(tmp_path):
    padded, bare = ("Survey of 2024" + padding + "\n" + csv() for padding in (";" * 7, ""))
    unnamed = {"a": "field_2", "b": "field_4", "y": "field_3", "p": "field_6"}
    for text in (padded, bare):
        table = text_layer(tmp_path, text, "&geomType=none")
        for tool in ("gwr", "adjustpvalues"):
            with pytest.raises(QgsProcessingException, match="title or an empty row stands above the header"):
                run(tool, **arguments(tool, table, **unnamed))
    # With the columns chosen by hand, the real header is only a row without a location.
    found = gwr(
        points_from(table, "field_7", "field_8"), None, {**unnamed, "a": "Survey of 2024", "b": "field_2"}
    )
    assert_allclose(found["b_Survey of 2024"][1:], slopes(X), atol=1e-8)


def test_a_wrong_delimiter_is_named(tmp_path):
    table = text_layer(tmp_path, csv().replace(";", "|"), "&geomType=none")
    with pytest.raises(QgsProcessingException, match=r"only one field.*delimiter is wrong"):
        run("summary", INPUT=table, FIELDS=["a"], OUTPUT="memory:")


def test_coordinates_that_qgis_could_not_read_are_named(tmp_path):
    cause = r"could not read coordinates such as '500\d+,\d+' in 'east'.*Decimal separator is comma"
    text = csv(decimal=",")
    for layer in (text_layer(tmp_path, text), points_from(text_layer(tmp_path, text, "&geomType=none"))):
        with pytest.raises(QgsProcessingException, match=cause):
            gwr(layer)
    assert_allclose(gwr(text_layer(tmp_path, text, AS_POINTS + "&decimalPoint=,")).b_a, slopes(X), atol=1e-8)


def test_rows_that_qgis_skipped_are_counted(tmp_path):
    east, log = (
        [str(value).replace(".", "," if row < 5 else ".") for row, value in enumerate(SHEET.east)],
        Log(),
    )
    gwr(text_layer(tmp_path, csv(SHEET.assign(east=east))), log)
    assert "could not read coordinates such as '500" in log
    assert "skipped 5 of the file's 90 rows" in log or "5 of 90 features are left out" in log


def test_an_empty_layer_says_why_it_is_empty(project, tmp_path):
    layer = project.addMapLayer(make_layer())
    with pytest.raises(QgsProcessingException, match="None is selected"):
        gwr(QgsProcessingFeatureSourceDefinition(layer.id(), True))
    layer.setSubsetString("u = 7")
    with pytest.raises(QgsProcessingException, match=r"None passes its filter \(u = 7\)"):
        gwr(layer)
    for empty in (make_layer(shapes=[]), text_layer(tmp_path, csv(SHEET[:0]), "&geomType=none")):
        with pytest.raises(QgsProcessingException, match=r"has no features\. It is empty"):
            gwr(empty)


def test_a_guessed_event_is_warned_of():
    log = Log()
    gwr(make_layer({**TABLE, "y": [("dry", "wet")[event] for event in TABLE.u]}), log, FAMILY=2)
    assert any("the event was guessed to be 'wet'" in line for line in log.warnings)


def test_a_header_among_the_rows_is_named(tmp_path):
    table = text_layer(tmp_path, "Values;Details;;;;;Place;\n" + csv(), "&geomType=none")
    with pytest.raises(QgsProcessingException, match=r"\(a, b, y, u\) looks like the real header"):
        gwr(table)
    with pytest.raises(QgsProcessingException, match="Turn it into points first"):
        gwr(text_layer(tmp_path, csv(), "&geomType=none"))


def test_rows_lost_to_mixed_line_ends_are_counted(tmp_path):
    log = Log()
    found = gwr(text_layer(tmp_path, csv().replace("\n", "\r\n", 71)), log)
    assert len(found) == COUNT or f"read only {len(found)} of the file's 90 rows, because it mixes" in log
    # Excel ends its rows in one way, and the lines inside a cell in another.
    log, lines = Log(), csv(SHEET.assign(note="two\vlines;")).replace("\n", "\r\n").replace("\v", "\n")
    assert len(gwr(text_layer(tmp_path, lines), log)) == COUNT and "line end" not in log


def test_a_row_of_totals_is_warned_of(tmp_path):
    sheet = SHEET.assign(a=SHEET.a + 3, b=SHEET.b + 3)
    for last, is_total in ((sheet.sum(), True), (sheet.mean(), False)):
        log = Log()
        gwr(text_layer(tmp_path, csv(sheet) + ";".join(map(str, last))), log)
        assert ("looks like a row of totals" in log) == is_total


@pytest.mark.parametrize("text", ["05/04/2021", "5 Apr 2021", "April 5, 2021"])
def test_dates_in_a_local_order_are_refused_as_dates(text):
    with pytest.raises(QgsProcessingException, match=f"holds '{text}', which looks like a date"):
        gwr(make_layer({**TABLE, "a": [text] * COUNT}))


def workbook(folder, rows):
    """A sheet of text and numbers, opened as QGIS opens it."""
    path = str(folder / "book.xlsx")
    book = ogr.GetDriverByName("XLSX").CreateDataSource(path)
    sheet = book.CreateLayer("Sheet1")
    for name, cell in zip(rows[0], rows[-1]):
        sheet.CreateField(ogr.FieldDefn(name, ogr.OFTString if isinstance(cell, str) else ogr.OFTReal))
    for row in rows[1:]:
        feature = ogr.Feature(sheet.GetLayerDefn())
        for index, cell in enumerate(row):
            feature.SetField(index, cell)
        sheet.CreateFeature(feature)
    del sheet, book
    return QgsVectorLayer(path, "book")


def test_a_workbook_with_numbers_typed_as_text_gives_the_clean_result(tmp_path):
    sheet = SHEET.assign(a=[f" {value!r} %".replace(".", ",") for value in SHEET.a])
    found = gwr(points_from(workbook(tmp_path, [list(sheet), *sheet.to_numpy().tolist()])))
    assert_allclose(found.b_a, slopes(X), atol=1e-8)


def test_a_title_in_a_workbook_is_named(tmp_path):
    title = ["Survey of 2024", *(" " * width for width in range(1, 8))]
    table = workbook(tmp_path, [title, list(SHEET), *SHEET.astype(str).to_numpy().tolist()])
    with pytest.raises(QgsProcessingException, match="title or an empty row stands above the header"):
        gwr(table)


@pytest.mark.parametrize(
    ("spell", "cause"),
    [
        ("{:,.1f}".format, "thousands separators"),
        (lambda value: f"{value:.1f}".replace(".", ","), "decimal comma"),
    ],
)
def test_a_fit_to_the_few_readable_coordinates_is_refused(spell, cause):
    east = [str(value) if row < 20 else spell(value) for row, value in enumerate(SHEET.east)]
    with pytest.raises(QgsProcessingException, match=f"Most features .* have no geometry.*{cause}"):
        gwr(points_from(make_layer(SHEET.assign(east=east), [None] * COUNT, "None")))


def test_export_notes_above_the_header_are_named(tmp_path):
    (tmp_path / "data.csv").write_text(
        "# Exported: 27 October\n# Source: survey\n" + SHEET.to_csv(index=False)
    )
    with pytest.raises(QgsProcessingException, match=r"title.* stands above the header"):
        gwr(QgsVectorLayer(str(tmp_path / "data.csv")))
