import numpy as np
import pytest
from making import COORDS, TABLE, arguments, frame, make_layer
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsVectorLayer
from qgis_session import Log, run

import gw_plugin as gw
from gw_plugin.layers.numbers import no_data_warnings, to_numbers


def read(**columns):
    return to_numbers(columns, lambda row: f"row {row}")[0]["x"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", " 2 ", "−3,25", "\u00a04,0e2"], [1.5, 2, -3.25, 400]),
        (["1.234", "2.500", "１２．５"], [1.234, 2.5, 12.5]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000", "1 000,5", "1'200"], [1234.5, 2000, 1000.5, 1200]),
        (["NA", "", "n/a", "#N/A", "NULL", "inf", None, 3, "TRUE"], [np.nan] * 7 + [3, 1]),
        (["55.02%", "-3 %", "0", "NA"], [55.02, -3, 0, np.nan]),
        (["$3,236.61", "-$5.00", "$-6", "($1,000.50)", "$ (2.00)"], [3236.61, -5, -6, -1000.5, -2]),
        (["$3,236", "$950"], [3236, 950]),
        (["3236,61 €", "1.200,00\u00a0€", "−4 €"], [3236.61, 1200, -4]),
        (["R$ 1.234,50", "R$ 7,00"], [1234.5, 7]),
        (["12 m²", "1e2 m²"], [12, 100]),
        (["%12,5", "%3"], [12.5, 3]),
    ],
)
def test_what_is_clear_is_read(cells, expected):
    assert_allclose(read(x=cells), expected)


def test_other_columns_settle_the_decimal_mark():
    assert_allclose(read(x=["1,234"], other=["0,5"]), [1.234])
    with pytest.raises(gw.InputError, match="ambiguous"):
        read(x=["1.234"], other=["0,5"])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], "row 1 holds '1,234', which is ambiguous"),
        (["1", "2", "12%"], "row 2 holds '12%', which differs in its unit: other cells are plain"),
        (["$1", "2 €", "$3"], "row 1 holds '2 €', which differs in its unit: other cells are in '\\$'"),
        (["950 €", "1.234 €"], "row 1 holds '1.234 €', which is ambiguous"),
        (["zone 1", "zone 2"], "not a number"),
        (["5-", "7-"], "not a number"),
        (["1", "x"], "row 1 holds 'x', which repeats the header"),
        (["01/02/2024"], "looks like a date"),
        (["1\ufffd234,5"], "encoding"),
        (["1.5", "2,5", "3.5"], "row 1 holds '2,5', which has a different decimal mark"),
        (["1_000"], "not a number"),
    ],
)
def test_what_is_not_clear_names_the_cell(cells, message):
    with pytest.raises(gw.InputError, match=message):
        read(x=cells)


def test_the_message_names_the_field_and_the_feature():
    with pytest.raises(QgsProcessingException, match="In field 'a', feature 3 holds 'about 4'"):
        run(
            "gwr", **arguments("gwr", make_layer({**TABLE, "a": ["1", "2", "about 4", *map(str, range(87))]}))
        )


def test_a_real_value_is_not_taken_for_a_no_data_code():
    assert not no_data_warnings("price", np.arange(1000.0))
    assert no_data_warnings("price", np.r_[np.arange(100.0), 9999])


def test_a_spreadsheet_with_text_cells(tmp_path):
    table = {
        **TABLE,
        "a": [repr(value).replace(".", ",") for value in TABLE.a.tolist()],
        "east": COORDS[:, 0],
        "north": COORDS[:, 1],
    }
    sheet = QgsVectorLayer(
        run("native:savefeatures", INPUT=make_layer(table), OUTPUT=str(tmp_path / "data.xlsx"))["OUTPUT"]
    )
    with pytest.raises(QgsProcessingException):
        run("gwr", **arguments("gwr", sheet))
    assert frame(run("adjustpvalues", **arguments("adjustpvalues", sheet))["OUTPUT"]).p_adj.notna().all()
    points = run(
        "native:createpointslayerfromtable",
        INPUT=sheet,
        XFIELD="east",
        YFIELD="north",
        TARGET_CRS="EPSG:32617",
        OUTPUT="memory:",
    )["OUTPUT"]
    assert run("gwr", **arguments("gwr", points))["AICC"] == pytest.approx(
        run("gwr", **arguments("gwr", make_layer()))["AICC"]
    )


def test_levels_that_differ_only_in_spelling_are_warned_of():
    kinds, log = ["Café", "Cafe\u0301", "bar", "Bar", "bar"] * 18, Log()
    result = run("gwr", log, **arguments("gwr", make_layer({**TABLE, "kind": kinds})), CATEGORICAL=["kind"])
    assert len(frame(result["OUTPUT"]).filter(regex="^se_kind").columns) == 2
    assert "In 'kind', 'Bar' and 'bar' count as different levels" in log
