"""Real layers' troubles, over every tool that reads features and writes them back."""

import hashlib
import re
import sqlite3
import sys
from contextlib import closing
from functools import cache

import dense
import pytest
from making import (
    COORDS,
    COUNT,
    LAYER_TOOLS,
    POINTS,
    TABLE,
    X,
    Y,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    make_layer,
    opened,
    shown,
)
from numpy.testing import assert_allclose
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis_session import Log, run

every_tool = pytest.mark.parametrize("tool", LAYER_TOOLS)
spatial_tools = pytest.mark.parametrize("tool", [tool for tool in LAYER_TOOLS if tool != "adjustpvalues"])


def results(tool, layer, log=None, names=None, **changes):
    return frame(run(tool, log, **{**arguments(tool, layer, **(names or {})), **changes})["OUTPUT"])


@cache
def clean(tool):
    return results(tool, make_layer()).iloc[:, len(TABLE.columns) : -1]


def assert_as_clean(tool, found, tolerance=1e-6):
    """Compares the new fields by position, since their names may differ."""
    expected = clean(tool)
    new = found.iloc[:, -1 - expected.shape[1] : -1].set_axis(expected.columns, axis=1)
    numeric = expected.select_dtypes("number")
    assert_allclose(new[numeric.columns].astype(float), numeric, rtol=tolerance, atol=tolerance)
    for name in expected.columns.difference(numeric.columns):  # text may quote a field's name
        assert (
            new[name].astype(str).factorize()[0].tolist()
            == expected[name].astype(str).factorize()[0].tolist()
        )
    assert (found.iloc[:, -1] == "ok").all()


def saved(layer, path):
    return run("native:savefeatures", INPUT=layer, OUTPUT=str(path))["OUTPUT"]


@every_tool
def test_unusable_rows_stay_in_place_with_null_results(tool):
    table = {name: [None, *values, values[0], values[0]] for name, values in TABLE.to_dict("list").items()}
    table["p"][-2:] = [None, float("inf")]
    log = Log()
    found = results(tool, make_layer(table, [POINTS[0], *POINTS, None, "Point EMPTY"]), log)
    assert_as_clean(tool, found[1:-2])
    assert found.iloc[[0, -2, -1], len(table) : -1].isna().all(axis=None)
    assert found.gw_status[0].startswith("missing value in '")
    assert set(found.gw_status[-2:]) == {"missing value in 'p'" if tool == "adjustpvalues" else "no geometry"}
    assert "90 of 93 features" in log and found.a[1:-2].tolist() == TABLE.a.tolist()


def around(template):
    return [template.format(x=x, y=y, w=x - 2, e=x + 2, s=y - 2, n=y + 2) for x, y in COORDS.tolist()]


GEOMETRIES = {
    "PointZM": "PointZM ({x} {y} {n} 7)",
    "MultiPoint": "MultiPoint (({w} {s}), ({e} {n}))",
    "MultiLineStringZ": "MultiLineStringZ (({w} {s} 1, {w} {n} 2), ({e} {s} 9, {e} {n} 0))",
    "CurvePolygon": "CurvePolygon (CircularString ({w} {y}, {x} {n}, {e} {y}, {x} {s}, {w} {y}))",
    "Polygon": "Polygon (({w} {s}, {e} {n}, {e} {s}, {w} {n}, {w} {s}))",
}


@spatial_tools
@pytest.mark.parametrize("kind", GEOMETRIES)
def test_multipart_z_m_curved_and_invalid_shapes_stand_at_their_centroids(tool, kind, tmp_path):
    layer = make_layer(shapes=around(GEOMETRIES[kind]), kind=kind)
    output = run(tool, **arguments(tool, layer), REPORT=str(tmp_path / "r.html"))["OUTPUT"]
    assert_as_clean(tool, frame(output), 1e-4)
    assert [feature.geometry().asWkt() for feature in output.getFeatures()] == [
        feature.geometry().asWkt() for feature in layer.getFeatures()
    ]


@spatial_tools
@pytest.mark.parametrize("crs", ["EPSG:2240", ""])
def test_feet_and_no_crs_are_plain_distances(tool, crs, tmp_path):
    assert_as_clean(tool, results(tool, saved(make_layer(crs=crs), tmp_path / "in.gpkg")))


@spatial_tools
def test_the_date_line_is_no_edge(tool):
    def squares(shift):
        def part(west, east, y):
            return f"(({west} {y}, {east} {y}, {east} {y + 0.2}, {west} {y + 0.2}, {west} {y}))"

        shapes = []
        for x, y in ((COORDS - COORDS[0]) / 100 + (shift, 50)).tolist():
            west, east = (x + 179.9) % 360 - 180, (x + 180.1) % 360 - 180
            shapes.append(
                "MultiPolygon "
                f"({part(west, east, y) if west < east else part(west, 180, y) + ',' + part(-180, east, y)})"
            )
        return results(tool, make_layer(shapes=shapes, kind="MultiPolygon", crs="EPSG:4326")).filter(
            regex="^(?!gw_|lead_|r?sig_|p_mlr|p_err|rse_|rp_)"  # simulations are dealt to the rows by place
        )

    assert_allclose(squares(180), squares(0), rtol=1e-5, atol=1e-6)


def test_fixed_bandwidths_on_longitude_and_latitude_are_in_metres():
    degrees = (COORDS - COORDS[0]) / 100 + (10, 60)
    layer = make_layer(shapes=[f"Point ({x!r} {y!r})" for x, y in degrees.tolist()], crs="EPSG:4326")
    expected = dense.gwr(dense.weights(degrees, 400_000, adaptive=False, geographic=True), X, Y)
    assert_allclose(
        results("gwr", layer, BANDWIDTH_TYPE=1, BANDWIDTH=400_000).b_a, expected.coefficients[:, 1], atol=1e-8
    )


@spatial_tools
def test_doubtful_crs_and_no_data_codes_are_warned_of(tool, tmp_path):
    def warnings(coords, crs, table=TABLE):
        log = Log()
        results(
            tool,
            make_layer(table, [f"Point ({x} {y})" for x, y in coords], crs=crs),
            log,
            REPORT=str(tmp_path / "r.html"),
        )
        return " ".join(log.warnings)

    unit = (COORDS - COORDS.min(axis=0)) / 1000
    assert "Web Mercator" in warnings(unit * 7e6, "EPSG:3857") and "Web Mercator" in (
        tmp_path / "r.html"
    ).read_text(encoding="utf-8")
    assert "look like degrees" in warnings(unit * 5 + (20, 40), "EPSG:32617")
    assert "'a' is -9999 in 2 feature" in warnings(
        COORDS, "EPSG:32617", TABLE.assign(a=[-9999.0, -9999.0, *TABLE.a[2:]])
    )
    assert not any(word in warnings(COORDS, "EPSG:3857") for word in ("Mercator", "degrees", "no-data"))


@every_tool
def test_selections_and_filters(tool, project):
    layer = make_layer(
        {
            **{name: values * 2 for name, values in TABLE.to_dict("list").items()},
            "half": [1] * COUNT + [2] * COUNT,
        },
        POINTS * 2,
    )
    project.addMapLayer(layer)
    layer.selectByExpression("half = 2")
    assert_as_clean(tool, results(tool, QgsProcessingFeatureSourceDefinition(layer.id(), True)))
    layer.setSubsetString("half = 1")
    assert_as_clean(tool, results(tool, layer))


@every_tool
def test_joined_and_virtual_fields_and_unsaved_edits(tool, project, tmp_path):
    keys = list(range(COUNT))
    layer = QgsVectorLayer(
        saved(
            make_layer(
                TABLE.assign(key=keys, half=TABLE.a / 2, y=[99.0, *TABLE.y[1:]]).drop(
                    columns=["a", "b", "p"]
                )[:-1]
            ),
            tmp_path / "in.gpkg",
        )
    )
    other = make_layer(TABLE[["b", "p"]].assign(key=keys), [None] * COUNT, "None")
    project.addMapLayers([layer, other])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(other)
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    join.setPrefix("")
    layer.addJoin(join)
    virtual = other.fields().field("b")
    virtual.setName("a")
    layer.addExpressionField("half * 2", virtual)
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().indexOf("y"), float(TABLE.y[0]))
    added, last = QgsFeature(layer.fields()), TABLE.iloc[-1]
    for name, value in {
        "fid": "Autogenerate",
        "y": float(last.y),
        "u": int(last.u),
        "v": int(last.v),
        "key": COUNT - 1,
        "half": float(last.a / 2),
    }.items():
        added[name] = value
    added.setGeometry(QgsGeometry.fromWkt(POINTS[-1]))
    layer.addFeature(added)
    found = results(tool, layer, OUTPUT=str(tmp_path / "out.gpkg"))
    assert_as_clean(tool, found.sort_values("key"))
    assert layer.isModified()
    layer.rollBack()


NAMES = {
    "a": 'income "per" <b>head',
    "b": "INCOME 'per' capita é",
    "y": "人口密度の値",
    "u": "u v",
    "v": "U V",
    "p": "a very long name: for p",
}


@every_tool
@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_odd_names_are_written_styled_and_reported(tool, extension, tmp_path):
    layer, path = make_layer(TABLE.rename(columns=NAMES)), tmp_path / f"out.{extension}"
    found = results(tool, layer, names=NAMES, OUTPUT=str(path), REPORT=str(tmp_path / "r.html"))
    assert_as_clean(tool, found)
    assert_allclose(found.drop(columns="fid", errors="ignore").iloc[:, :6], TABLE, atol=1e-12)
    assert_each_feature_has_one_symbol(opened(path))
    assert "<b>" not in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f"Tool = gw:{tool}" in opened(path).metadata().abstract()


@every_tool
@pytest.mark.parametrize(
    "fid",
    [[7] * COUNT, [f"k{row}" for row in range(COUNT)], list(range(COUNT, 0, -1))],
    ids=["repeated", "text", "falling"],
)
def test_an_unfit_fid_is_kept_under_another_name(tool, fid, tmp_path):
    found = results(tool, make_layer({"fid": fid, "geom": fid, **TABLE}), OUTPUT=str(tmp_path / "out.gpkg"))
    assert_as_clean(tool, found)
    assert found.fid_2.tolist() == found.geom_2.tolist() == fid


@every_tool
def test_a_result_can_be_fed_back_in(tool, tmp_path):
    first = run(tool, **{**arguments(tool, make_layer()), "OUTPUT": str(tmp_path / "first.gpkg")})["OUTPUT"]
    before = frame(first)
    second = results(tool, first, OUTPUT=str(tmp_path / "second.gpkg"))
    assert_as_clean(tool, second)
    assert second[before.columns].equals(before)
    assert all(name.endswith("_2") for name in shown(opened(tmp_path / "second.gpkg")))


@every_tool
def test_numbers_that_arrive_as_text_give_the_same_result(tool, tmp_path):
    table = TABLE.assign(east=COORDS[:, 0], north=COORDS[:, 1])
    lines = [
        ";".join(f" {value!r} ".replace(".", ",") for value in row[:6]) + f";{row[6]!r};{row[7]!r}"
        for row in table.itertuples(index=False)
    ]
    path = tmp_path / "data.csv"
    path.write_text(
        "\n".join([";".join(table), *lines, "NA;;#N/A;NA; ;-;500000;4000000"]), encoding="utf-8-sig"
    )
    layer = QgsVectorLayer(
        f"{path.as_uri()}?delimiter=;&xField=east&yField=north&detectTypes=no", "csv", "delimitedtext"
    )
    found = results(tool, layer)
    assert_as_clean(tool, found[:-1])
    assert found.gw_status.iloc[-1].startswith("missing value")


@every_tool
def test_outputs_that_cannot_be_written_fail_before_any_work(tool, tmp_path):
    source, locked = saved(make_layer(), tmp_path / "in.gpkg"), saved(make_layer(), tmp_path / "locked.gpkg")
    digest = hashlib.sha256((tmp_path / "in.gpkg").read_bytes()).digest()
    cases = [
        ("OUTPUT", tmp_path / "no" / "out.gpkg", "folder does not exist"),
        ("REPORT", tmp_path / "no" / "r.html", "folder does not exist"),
        ("OUTPUT", source, "overwrite an input"),
        ("OUTPUT", locked, "locked"),
    ]
    with closing(sqlite3.connect(locked)) as other_program:
        other_program.execute("BEGIN EXCLUSIVE")
        for name, path, message in cases:
            log = Log()
            with pytest.raises(QgsProcessingException, match=message):
                results(tool, source, log, **{name: str(path)})
            assert "can be used" not in log
    assert hashlib.sha256((tmp_path / "in.gpkg").read_bytes()).digest() == digest


@every_tool
@pytest.mark.parametrize(("percent", "extension"), [(5, "gpkg"), (85, "gpkg"), (85, "shp")])
def test_a_cancelled_run_leaves_nothing(tool, percent, extension, tmp_path):
    log = Log()
    log.progressChanged.connect(lambda now: now >= percent and log.cancel())
    table = {"TABLE": str(tmp_path / "table.csv")} if tool in ("bootstrap", "permutation") else {}
    with pytest.raises(QgsProcessingException, match="cancelled"):
        results(
            tool,
            make_layer(),
            log,
            OUTPUT=str(tmp_path / f"out.{extension}"),
            REPORT=str(tmp_path / "r.html"),
            **table,
        )
    assert not list(tmp_path.iterdir())


@every_tool
def test_too_many_columns_for_the_format_are_refused_at_once(tool, tmp_path):
    layer = make_layer({**TABLE, **{f"extra{index}": TABLE.u for index in range(247)}})
    with pytest.raises(QgsProcessingException, match="limit for this format is 255"):
        results(tool, layer, OUTPUT=str(tmp_path / "out.shp"))
    assert not list(tmp_path.iterdir())


@every_tool
def test_later_steps_of_a_model_are_told_the_new_fields(tool):
    layer = make_layer()
    properties = (
        QgsApplication.processingRegistry()
        .createAlgorithmById(f"gw:{tool}")
        .sinkProperties("OUTPUT", arguments(tool, layer), QgsProcessingContext(), {})
    )
    assert properties.availability == QgsProcessingAlgorithm.PropertyAvailability.Available
    written = [name for name in results(tool, layer).columns if (tool, name) != ("predict", "residual")]
    if tool == "compare":  # only those that every model has can be known beforehand
        written = [name for name in written if not re.match(r"t_|sig_|std_|local_|infl|cooks|cond", name)]
    assert properties.fields.names() == written


@every_tool
def test_a_missing_package_is_named_with_its_remedy(tool, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(
        QgsProcessingException, match=r"needs the Python package scipy.*(python3-|conda-forge )scipy"
    ):
        results(tool, make_layer())


def test_a_result_can_join_its_input_in_one_geopackage(tmp_path):
    source = saved(make_layer(), tmp_path / "both.gpkg")
    for _ in range(2):
        output = run(
            "gwr", **{**arguments("gwr", source), "OUTPUT": f"ogr:dbname='{source}' table=\"result\" (geom)"}
        )["OUTPUT"]
    assert_as_clean("gwr", frame(output))
    assert_each_feature_has_one_symbol(opened(output))
    assert_allclose(frame(f"{source}|layername=both").a, TABLE.a)


def test_small_p_values_survive_a_shapefile(tmp_path):
    found = results("gwr", make_layer(), OUTPUT=str(tmp_path / "out.shp"))
    assert clean("gwr").p_a.min() < 1e-15
    assert_allclose(found.p_a, clean("gwr").p_a, rtol=1e-6)
