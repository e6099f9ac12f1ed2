"""Time fields as people have them. Expected days come from Python's own calendar."""

import time
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from gw_toolbox.gw_plugin import InputError
from gw_toolbox.gw_plugin.layers.time_field import read_time_field
from making import COORDS, COUNT, TABLE, X, Y, arguments, frame, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from qgis_session import Log, run
from test_gtwr_tool import fitted
from test_real_tables import SHEET, csv, text_layer

import gw_plugin as gw

MOMENTS = [datetime(2019, 10, 3, 7, 5, 9) + timedelta(days=23 * step, hours=step) for step in range(30)]
STARTS = {
    "second": lambda moment: moment,
    "minute": lambda moment: moment.replace(second=0),
    "hour": lambda moment: moment.replace(minute=0, second=0),
    "day": lambda moment: datetime(moment.year, moment.month, moment.day),
    "week": lambda moment: STARTS["day"](moment) - timedelta(days=moment.weekday()),
    "month": lambda moment: datetime(moment.year, moment.month, 1),
    "quarter": lambda moment: datetime(moment.year, (moment.month - 1) // 3 * 3 + 1, 1),
    "year": lambda moment: datetime(moment.year, 1, 1),
}
# By the period that each names. {q} is the quarter, and {next} the following year's last two digits.
PATTERNS = {
    "second": "%Y%m%d%H%M%S|%Y%m%dT%H%M%SZ|%Y-%m-%d %H:%M:%S UTC|%a, %d %b %Y %H:%M:%S GMT",
    "minute": "%Y%m%d%H%M|%m/%d/%Y %I:%M %p|%Y年%m月%d日 %H:%M",
    "hour": "%Y%m%d%H",
    "day": "%Y%m%d|%d%m%Y|%m%d%Y|%Y%j|%Y年%m月%d日|%Y. %m. %d.|%d%b%Y|%G-W%V-%u",
    "week": "%G-W%V|%GW%V|%G%V",
    "month": "%Y%m|%Y.%m|%m.%Y|%m/%Y|%YM%m|%Y年%m月|%b %Y",
    "quarter": "%YQ{q}|%Y-Q{q}|Q{q} %Y|%Y{q}",
    "year": "%Y/{next}",
}
YEARS = [2015 + row % 6 for row in range(COUNT)]
COMPACT = [20200601 + row % 30 for row in range(COUNT)]


def read(cells):
    return read_time_field("when", cells, lambda row: f"feature {row + 1}")


def days(moments):
    return [(moment - datetime(1970, 1, 1)) / timedelta(days=1) for moment in moments]


def with_cell(cells, value):
    return [*cells[:6], value, *cells[7:]]


def moments_in(layer, field="gw_time"):
    return [
        datetime.combine(cell.date().toPyDate(), cell.time().toPyTime()) if cell.isValid() else None
        for cell in frame(layer)[field]
    ]


@pytest.mark.parametrize(
    ("period", "pattern"),
    [(period, each) for period, listed in PATTERNS.items() for each in listed.split("|")],
)
def test_each_way_of_writing_a_time_gives_the_start_of_its_period(period, pattern):
    texts = [
        each.strftime(pattern).format(q=(each.month + 2) // 3, next=each.year - 1999) for each in MOMENTS
    ]
    # QGIS gives a text file's field a numeric type if it can, which drops zeros.
    numbers = [list(map(float, texts))] if texts[0].replace(".", "", 1).isdigit() else []
    for cells in (texts, *numbers):
        found = read(cells)
        assert found.dated
        assert_allclose(found.values, days(map(STARTS[period], MOMENTS)), rtol=0, atol=1e-8)


def test_a_zone_moves_a_time_to_utc():
    texts = [
        "2020-06-18 14:00 +02:00",
        "2020-06-18T06:30:00-0530",
        "2020-06-18 15:00:00 UTC+3",
        "20200618T12Z",
    ]
    assert_allclose(read(texts).values, days([datetime(2020, 6, 18, 12)] * 4), rtol=0)


def test_seasons_that_could_be_months_are_spans_of_years():
    assert read(["2009-10", "2010-11"]).values.tolist() == days([datetime(2009, 1, 1), datetime(2010, 1, 1)])
    assert read(["2009-10", "2010-10"]).values.tolist() == days(
        [datetime(2009, 10, 1), datetime(2010, 10, 1)]
    )


@pytest.mark.parametrize(
    "numbers",
    [
        [2019 + month / 12 for month in range(30)],
        [round(2019 + step / 100, 2) for step in range(300)],
        [2019.25, 2019.5, 2019.75, 2020.25],
        [2019.5, 2020.5],
        [1_592_438_400 + 86_400 * day for day in range(3000)],
        [1_801_011_200 + 3600 * hour for hour in range(3000)],
        list(range(41_001, 41_200)),
        list(range(200_001, 200_400)),
        list(range(0, 3000, 7)),
        [0, 1],
        [1950, 2018, 2019, 2020] * 10,
    ],
    ids=lambda numbers: f"{numbers[0]} to {numbers[-1]}",
)
def test_plain_numbers_stay_numbers(numbers):
    found = read(numbers)
    assert not found.dated and found.values.tolist() == numbers and not found.warnings


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1022020, 3042020], "ambiguous: feature 1 holds '1022020', and no value .* day or the month"),
        ([2012001, 2022001], "ambiguous: feature 1 holds '2012001', which could be written like"),
        ([200618, 200719, 210105], "ambiguous: feature 1 holds '200618', .* only two digits"),
        (["Jun-20", "Jul-20"], "ambiguous: feature 1 holds 'Jun-20', .* only two digits"),
        ([2019.3, 2019.4, 2020.1, 2020.2], "holds '2019.3', .* a quarter, a month or a fraction of a year"),
        (["2020Q4", "2020Q5"], "feature 2 holds '2020Q5', which is not a date"),
        (["2020-W53", "2021-W53"], "feature 2 holds '2021-W53', which is not a date"),
        (["2020-06-18 10:00", "2020-06-18 25:00"], "feature 2 holds '2020-06-18 25:00', which is not a date"),
        ([2020.05, 2020.06, 2020.13], "feature 3 holds '2020.13', which is not a date.* like 2020.06"),
        (["spring", "autumn"], "feature 1 holds 'spring', which is neither a number nor a date. Times can"),
        (with_cell(YEARS, 0), "feature 7 holds '0', while the other times run from 2015 to 2020"),
        (with_cell(YEARS, 20170), "feature 7 holds '20170'"),
        ([-9999, 2015, 9999, 2016, 2017] * 9, r"feature 1 holds '-9999' \(and 17 more"),
        ([1, 2, 3, -999] * 9, "feature 4 holds '-999'"),
        ([0, 20200618, 20200619] * 9, "feature 1 holds '0', which is not a date"),
        ([QDate(2020, 1, 1), QDate(2021, 1, 1), QDate(9999, 12, 31)], "feature 3 holds '9999-12-31'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_no_time_is_named(cells, message):
    with pytest.raises(InputError, match=message) as caught:
        read(cells)
    assert "'when'" in str(caught.value) and "categor" not in str(caught.value)


@pytest.mark.parametrize(("cells", "code"), [(YEARS, -9999), (COMPACT, 0)])
def test_a_no_data_code_stops_the_tool_and_is_named(cells, code):
    with pytest.raises(
        QgsProcessingException, match=f"In field 'when', feature 7 holds '{code}'.* leave the"
    ):
        fitted(with_cell(cells, code))


def test_a_no_data_code_among_times_is_refused_in_python_too():
    with pytest.raises(gw.InputError, match=r"'time' is -9999\.0 at index 6"):
        gw.gtwr(COORDS, with_cell(YEARS, -9999), X, Y)


def test_a_possible_time_far_from_the_rest_is_used_with_a_warning():
    log = Log()
    assert set(frame(fitted(with_cell(YEARS, 1917), log)["OUTPUT"]).gw_status) == {"ok"}
    assert any(
        "feature 7 holds '1917', while the other times run from 2015 to 2020" in x for x in log.warnings
    )
    (warning,) = read(["1899-12-30", "2020-03-01", "2021-03-01"] * 9).warnings
    assert "feature 1 holds '1899-12-30' (and 8 more" in warning


@pytest.mark.parametrize(
    ("cells", "line"),
    [
        (YEARS, "years, from 2015 to 2020."),
        ([3.0, 1.5, 2.0], "numbers, from 1.5 to 3."),
        ([QDate(2021, 2, 3), QDate(2020, 6, 18)], "dates, from 2020-06-18 to 2021-02-03."),
        ([QTime(8, 0), QTime(9, 30)], "hours since midnight, from 08:00:00 to 09:30:00."),
        (["2021Q1", "2020Q2"], "quarters, from 2020Q2 (2020-04-01) to 2021Q1 (2021-01-01)."),
        (
            [18062020, 1072020],
            "dates, with the day first, from 18062020 (2020-06-18) to 1072020 (2020-07-01).",
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_the_log_says_how_the_field_was_read(cells, line):
    log = Log()
    fitted((cells * COUNT)[:COUNT], log)
    assert f"'when' is read as {line}" in log.lines


@pytest.fixture
def skipped(request, monkeypatch):
    """Sets the computer's time zone, and gives a time that its clocks skipped."""
    monkeypatch.setenv("TZ", request.param)
    time.tzset()
    yield {"Europe/Berlin": datetime(2017, 3, 26, 2, 30), "America/Sao_Paulo": datetime(2017, 10, 15)}[
        request.param
    ]
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("kind", ["text", "typed", "csv"])
@pytest.mark.parametrize("skipped", ["Europe/Berlin", "America/Sao_Paulo"], indirect=True)
def test_the_computers_time_zone_changes_no_result(skipped, kind, tmp_path):
    moments = [skipped + timedelta(hours=7 * (row % 9)) for row in range(COUNT)]
    typed = [QDateTime(QDate(each.date()), QTime(each.time())) for each in moments]
    texts = [each.isoformat() for each in moments]
    if kind == "csv":
        layer = text_layer(tmp_path, csv(SHEET.assign(when=texts)))
    else:
        layer = make_layer({**TABLE, "when": texts if kind == "text" else typed})
    settings = {**arguments("gtwr", layer), "TIME": "when", "TIME_SCALE": 200}
    output = run("gtwr", **settings)["OUTPUT"]
    expected = gw.gtwr(COORDS, np.array(days(moments)), X, Y, 200, bandwidth=40).coefficients[:, 1]
    assert_allclose(frame(output).b_a, expected, atol=1e-7)
    # The Temporal Controller works in local time, so a skipped time is shown once the clocks have moved on.
    for found, moment in zip(moments_in(output), moments):
        assert found == moment or (moment == skipped and found == moment + timedelta(hours=1))
    if kind == "typed":
        assert moments_in(output, "when") == moments
    if kind == "text":
        as_predictor = run("summary", INPUT=layer, FIELDS=["when"], BANDWIDTH=40, OUTPUT="memory:")["OUTPUT"]
        assert set(frame(as_predictor).gw_status) == {"ok"}


def predicted(times, target_times, log=None):
    target = make_layer(
        {"when": target_times, "a": [0.5] * len(target_times), "b": [0.5] * len(target_times)}
    )
    return fitted((times * COUNT)[:COUNT], log, TARGET=target, PREDICTIONS="memory:")["PREDICTIONS"]


@pytest.mark.parametrize(
    ("times", "target", "expected"),
    [
        (["13/01/2020", "01/06/2020"], "03/04/2020", date(2020, 4, 3)),
        (["01/13/2020", "06/01/2020"], "03/04/2020", date(2020, 3, 4)),
        ([202050, 202101], 202102, date(2021, 1, 11)),
        ([2019.06, 2020.06], 2020.1, date(2020, 10, 1)),
        ([2019, 2020], 2100, date(2100, 1, 1)),
        ([0, 700, 1400], 1600, date(2000, 1, 1) + timedelta(days=1600)),
        ([0, 400_000, 900_000], 500, date(2000, 1, 1) + timedelta(days=50)),
    ],
    ids=["day first", "month first", "weeks", "months", "a far year", "not a year", "shrunk"],
)
def test_a_target_is_read_and_shown_as_the_input_is(times, target, expected):
    assert moments_in(predicted(times, [target]))[0].date() == expected


@pytest.mark.parametrize(
    ("times", "target", "message"),
    [
        (
            ["13/01/2020", "01/06/2020"],
            "04/13/2020",
            "have the day first, but .* feature 1 holds '04/13/2020'",
        ),
        (["2020-01-13", "2020-06-01"], 2021, "read as dates, but the target's 'when' as years: feature 1"),
        ([2019, 2020], "2021-01-01", "read as years, but the target's 'when' as dates"),
        ([2019, 2020], 20210101, "feature 1 holds '20210101', but the input's times run from 2019 to 2020"),
        (["1 h", "2 h"], "90 min", "'when' holds numbers in 'min', but the input has numbers in 'h'"),
    ],
    ids=["order", "years for dates", "dates for years", "scale", "unit"],
)
def test_a_target_whose_time_is_given_otherwise_is_refused_before_the_fit(times, target, message):
    log = Log()
    with pytest.raises(QgsProcessingException, match=message):
        predicted(times, [target], log)
    assert log.progress() <= 5


def predict_with(own, theirs, log=None):
    layer = make_layer({**TABLE, "a": [own.format(abs(value)) for value in TABLE.a]})
    target = make_layer({"far": [theirs], "b": [0.5]})
    settings = {**arguments("predict", layer), "TARGET": target, "TARGET_EXPLANATORY": ["far", "b"]}
    return frame(run("predict", log, **settings)["OUTPUT"]).predicted[0]


@pytest.mark.parametrize(
    ("own", "theirs", "message"),
    [
        ("{:.4f} km", "500 m", "'far' holds numbers in 'm', but the input has numbers in 'km'"),
        ("${:.2f}", "0.50 €", "'far' holds numbers in '€', but the input has numbers in '\\$'"),
        ("{:.4f}", QDate(2020, 1, 1), "'far' holds dates, but the input has plain numbers"),
    ],
    ids=["length", "money", "dates"],
)
def test_a_target_in_another_unit_is_refused(own, theirs, message):
    with pytest.raises(QgsProcessingException, match=message):
        predict_with(own, theirs)


def test_a_target_may_spell_the_unit_otherwise_or_leave_it_off():
    spelled, plain = Log(), Log()
    assert predict_with("${:.2f}", "USD 0.50", spelled) == predict_with("${:.2f}", 0.5, plain)
    assert "but the input has" not in spelled and "Both are taken to be in '$'" in " ".join(plain.warnings)
