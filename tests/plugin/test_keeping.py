"""A result stays a model, and its own, wherever it is written and whatever is done around it."""

import json
import os
import resource
import shutil
import sys
import tempfile
from contextlib import contextmanager

import dense
import numpy as np
import pytest
from databases import PASSWORD
from making import COORDS, COUNT, POINTS, TABLE, X, Y, frame, make_layer, make_raster, opened, shown
from numpy.testing import assert_allclose
from qgis.core import (
    QgsField,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant
from qgis.PyQt.QtXml import QDomDocument
from qgis_session import Log, run
from test_distance_tools import SPEEDS, distance_matrix, streets
from test_overwriting import CELLS, GRID, saved

PROPERTY = "gw_toolbox/result"
NO_MODEL = "cannot be used by 'Predict from a result'"
QUICK = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "BANDWIDTH": 50, "ROBUST_TESTS": False}
PREDICTED = np.sum(dense.gwr(dense.weights(COORDS, 50), X, Y).coefficients * np.c_[np.ones(COUNT), X], axis=1)


def fitted(output="memory:", log=None, tool="gwr", context=None, **settings):
    return run(tool, log, context, **{"INPUT": make_layer(), **QUICK, "OUTPUT": str(output), **settings})[
        "OUTPUT"
    ]


def predicted(result, target=None, log=None, context=None):
    log = log or Log()
    output = run("apply", log, context, FITTED=result, TARGET=target or make_layer(), OUTPUT="memory:")[
        "OUTPUT"
    ]
    assert "not quite" not in log
    return frame(output).predicted


def assert_repeats_itself(result, target=None, **more):
    assert_allclose(predicted(result, target, **more), frame(result).predicted, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("extension", QgsVectorFileWriter.supportedFormatExtensions())
def test_every_format_applies_or_says_why_not_as_it_is_written(extension, tmp_path):
    log = Log()
    try:
        output = fitted(tmp_path / f"fit.{extension}", log)
    except QgsProcessingException as error:
        assert "Write to a GeoPackage instead" in str(error)
        return
    if NO_MODEL in " ".join(log.warnings):
        assert extension not in ("gpkg", "shp", "fgb", "geojson", "gml", "sqlite", "tab", "mif")
        with pytest.raises(QgsProcessingException, match=r"as it was written|holds no model"):
            predicted(output)
    else:
        assert_allclose(predicted(output), PREDICTED, atol=1e-6)


@pytest.mark.parametrize(
    ("extension", "cause"),
    [
        ("csv", "it has no geometry"),
        ("kml", "it has another CRS"),
        ("tab", "90 features can be used, where 89"),
    ],
)
def test_the_warning_gives_the_cause(extension, cause, tmp_path):
    log = Log()
    fitted(tmp_path / f"fit.{extension}", log, INPUT=make_layer({**TABLE, "a": [None, *TABLE.a[1:]]}))
    assert [line for line in log.warnings if NO_MODEL in line and cause in line]


def test_a_field_that_is_random_each_time_it_is_read_is_named():
    layer, log = make_layer(), Log()
    layer.addExpressionField("randf()", QgsField("noise", QVariant.Double))
    fitted(log=log, INPUT=layer, EXPLANATORY=["noise"])
    assert [line for line in log.warnings if NO_MODEL in line and "values in 'noise' differ" in line]


@pytest.mark.parametrize("output", ["memory:", "fit.gpkg", "fit.shp", "fit.tab"])
def test_a_fields_precision_rounds_nothing(output, tmp_path):
    layer = make_layer(TABLE.assign(tiny=TABLE.a * 1e-12))
    layer.dataProvider().addAttributes([QgsField("two", QVariant.Double, "double", 10, 2)])
    layer.updateFields()
    index = layer.fields().indexOf("two")
    layer.startEditing()
    for row, value in enumerate(TABLE.b, start=1):
        layer.changeAttributeValue(row, index, value)
    result = fitted(output if ":" in output else tmp_path / output, INPUT=layer, EXPLANATORY=["tiny", "two"])
    assert_allclose(frame(result).two, TABLE.b, atol=1e-12)
    target = make_layer({"tiny": TABLE.a * 1e-12, "two": TABLE.b})
    assert_allclose(predicted(result, target), PREDICTED, atol=1e-6)
    layer.rollBack()


@pytest.mark.parametrize("extension", ["shp", "tab", "sqlite"])
def test_true_and_false_survive_a_format_that_has_neither(extension, tmp_path):
    table = TABLE.assign(u=TABLE.u > 0, v=TABLE.v > 0)
    settings = {"DEPENDENT": "u", "FAMILY": 2, "CATEGORICAL": ["v"], "BANDWIDTH": 90}
    assert_repeats_itself(
        fitted(tmp_path / f"fit.{extension}", INPUT=make_layer(table), **settings), make_layer(table)
    )


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_times_with_an_offset_keep_their_instants_and_times_of_day_their_hours(extension, tmp_path):
    moments = [
        QDateTime(
            QDate(2024, 1, 1 + row % 9), QTime(row % 24, 0), Qt.TimeSpec.OffsetFromUTC, 3600 * (row % 5)
        )
        for row in range(COUNT)
    ]
    layer = make_layer({**TABLE, "when": moments, "b": [QTime(row * 7 % 24, 30) for row in range(COUNT)]})
    assert_repeats_itself(
        fitted(tmp_path / f"fit.{extension}", tool="gtwr", INPUT=layer, TIME="when", TIME_SCALE=50), layer
    )


def test_a_swap_between_rows_at_one_place_is_noticed():
    result = fitted(INPUT=make_layer(shapes=[POINTS[0], *POINTS[:-1]]))
    index = result.fields().indexOf("y")
    result.dataProvider().changeAttributeValues({1: {index: float(Y[1])}, 2: {index: float(Y[0])}})
    with pytest.raises(QgsProcessingException, match="swapped between features"):
        predicted(result)


def paste_style(source, layer):
    document = QDomDocument()
    source.exportNamedStyle(document)
    assert layer.importNamedStyle(document)[0]


@pytest.mark.parametrize("output", ["memory:", "fit.gpkg", "fit.shp"])
@pytest.mark.parametrize("donor", ["another result", "an ordinary layer"])
def test_a_pasted_style_does_not_replace_the_model(donor, output, tmp_path):
    layer = opened(fitted(output if ":" in output else tmp_path / output))
    paste_style(fitted(BANDWIDTH=20) if donor == "another result" else make_layer(), layer)
    assert_allclose(predicted(layer), PREDICTED, atol=1e-8)


def test_a_pasted_model_is_refused_if_the_layers_own_is_gone(tmp_path):
    exported = opened(saved(fitted(), tmp_path / "exported.gpkg"))
    paste_style(fitted(BANDWIDTH=20), exported)
    with pytest.raises(QgsProcessingException, match="another result's style was pasted"):
        predicted(exported)


def test_a_result_in_a_database_has_its_style_and_model_and_no_password(database, project, tmp_path):
    database.save(make_layer(), "data")
    database.save(streets(), "roads")
    log, long_name = Log(), "a name that is longer than the sixty-three bytes that PostgreSQL keeps"
    table = TABLE.rename(columns={"a": long_name, "b": "xmin"})
    for _ in range(2):
        fitted(database.output("fit"), log, INPUT=make_layer(table), EXPLANATORY=[long_name, "xmin"])
    layer = database.layer("fit")
    assert shown(layer) and not [line for line in log.warnings if "style" in line or NO_MODEL in line]
    for result in (layer, database.output("fit")):
        assert_allclose(predicted(result, make_layer(table)), PREDICTED, atol=1e-8)

    roads, report = project.addMapLayer(database.layer("roads")), tmp_path / "report.html"
    result = fitted(INPUT=database.output("data"), NETWORK=roads, REPORT=str(report))
    assert_repeats_itself(result)
    assert PASSWORD not in result.customProperty(PROPERTY) + result.metadata().abstract() + report.read_text(
        "utf-8"
    )


def test_a_password_in_gdals_own_connection_string_is_not_kept(postgis, project, tmp_path):
    postgis.save(make_layer(), "data")
    postgis.save(streets(), "roads")
    server = f"PG:password={PASSWORD} dbname=postgres host=127.0.0.1 port={postgis.port} user=analyst"
    roads = project.addMapLayer(QgsVectorLayer(f"{server}|layername={postgis.schema}.roads", "roads"))
    data = f"{server}|layername={postgis.schema}.data"
    result = fitted(
        tmp_path / "fit.gpkg",
        INPUT=QgsVectorLayer(data, data),
        NETWORK=roads,
        REPORT=str(tmp_path / "r.html"),
    )
    assert_repeats_itself(result)
    assert not [each for each in tmp_path.iterdir() if PASSWORD.encode() in each.read_bytes()]


@contextmanager
def files_no_larger_than(size):
    """The system refuses to write beyond it, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_on_a_full_disk_the_model_is_said_to_be_lost_and_is_handed_over(extension, tmp_path, monkeypatch):
    """The disk fills once the data are written."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    log = Log()
    styles = sys.modules["gw_toolbox.gw_plugin.layers.styles"]
    save = styles.save_style

    def with_no_room(*arguments, **more):
        with files_no_larger_than(4096):
            return save(*arguments, **more)

    monkeypatch.setattr(styles, "save_style", with_no_room)
    result = fitted(tmp_path / f"fit.{extension}", log)
    (warning,) = [line for line in log.warnings if NO_MODEL in line]
    assert "The style could not be saved" in warning and not opened(result).customProperty(PROPERTY)
    layer = opened(result)
    assert layer.loadNamedStyle(warning.split("temporary file '")[1].split("'")[0])[1]
    assert_allclose(predicted(layer), PREDICTED, atol=1e-8)


def test_a_file_that_was_cut_short_does_not_pass_for_the_result(tmp_path, monkeypatch):
    """On a full disk, a Shapefile's header counts rows that were never written, and no error is raised."""
    sinks = sys.modules["gw_toolbox.algorithms.framework.sinks"]
    reopened, table, log = sinks.fidelity.reopened, tmp_path / "fit.dbf", Log()

    def cut_short(identifier):
        if table.exists():
            os.truncate(table, table.stat().st_size // 2)
        return reopened(identifier)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sinks.fidelity, "reopened", cut_short)
    assert_allclose(frame(fitted(tmp_path / "fit.shp", log)).predicted, PREDICTED, atol=1e-8)
    assert "could not be written" in log and not table.exists()


def test_a_style_file_is_not_taken_from_another_layer_in_silence(tmp_path):
    result, log = fitted(tmp_path / "fit.shp"), Log()
    rasters = [make_raster(tmp_path / f"{name}.tif", CELLS, GRID) for name in "ab"]
    run("applyraster", log, FITTED=result, RASTERS=rasters, OUTPUT=str(tmp_path / "fit.tif"))
    assert "it would replace that of the input" in log
    assert_allclose(predicted(result), PREDICTED, atol=1e-8)
    fitted(tmp_path / "fit.geojson", log, INPUT=result)
    assert NO_MODEL in log
    fitted(tmp_path / "fit.fgb", log)
    assert "keeps its style and any model in 'fit.qml' too" in log


@pytest.mark.parametrize("with_project", [True, False])
def test_a_moved_folder_keeps_its_network_and_raster(with_project, project, tmp_path):
    first, second = tmp_path / "first", tmp_path / "elsewhere" / "second"
    for folder in (first / "data", first / "results", second.parent):
        folder.mkdir(parents=True)
    roads = saved(streets(), first / "data" / ("roads.geojson" if with_project else "roads.gpkg"))
    height = make_raster(first / "data" / "height.tif", CELLS, GRID)
    fitted(first / "results" / "fit.gpkg", NETWORK=roads, SPEED="kmh", RASTERS=[height])
    project.addMapLayer(QgsVectorLayer(roads, "roads"))
    assert project.write(str(first / "map.qgs"))
    project.clear()
    shutil.move(first, second)
    assert not with_project or project.read(str(second / "map.qgs"))
    result = str(second / "results" / "fit.gpkg")
    assert_repeats_itself(result)
    make_raster(second / "data" / "height.tif", CELLS[::-1], GRID)
    with pytest.raises(QgsProcessingException, match="came from a raster, which cannot be opened"):
        predicted(result)


@pytest.mark.parametrize("how", ["selected", "filtered"])
def test_only_the_roads_that_were_fitted_with_are_used(how, project, tmp_path):
    roads = project.addMapLayer(QgsVectorLayer(saved(streets(), tmp_path / "roads.gpkg"), "roads"))
    some = "fid < 12 OR fid IN (13, 21)"
    (roads.selectByExpression if how == "selected" else roads.setSubsetString)(some)
    result = fitted(NETWORK=QgsProcessingFeatureSourceDefinition(roads.id(), how == "selected"))
    assert not np.allclose(frame(result).predicted, frame(fitted(NETWORK=streets())).predicted, atol=1e-3)
    roads.removeSelection()
    roads.setSubsetString("")
    assert_repeats_itself(result)


def test_a_changed_network_or_table_is_refused(project):
    roads = project.addMapLayer(streets())
    layer = make_layer(TABLE.assign(code=range(COUNT)))
    table = project.addMapLayer(distance_matrix(layer))
    for routes, settings in (
        (roads, {"NETWORK": roads, "SPEED": "kmh"}),
        (table, {"DISTANCES": table, "ID": "code"}),
    ):
        result = fitted(INPUT=layer, **settings)
        assert_repeats_itself(result, layer)
        routes.dataProvider().changeAttributeValues({2: {routes.fields().count() - 1: 2 * SPEEDS[0]}})
        with pytest.raises(QgsProcessingException, match="distances from a layer that has changed"):
            predicted(result, layer)


def test_a_lasting_result_says_that_its_network_is_temporary(tmp_path):
    log = Log()
    fitted(tmp_path / "fit.gpkg", log, NETWORK=streets())
    assert "from the temporary layer 'data'" in " ".join(log.warnings)


def test_a_stored_source_opens_nothing_but_a_plain_file(tmp_path):
    roads = saved(streets(), tmp_path / "roads.gpkg")
    layer = fitted(NETWORK=roads)
    record = json.loads(layer.customProperty(PROPERTY))
    for style in set(layer.styleManager().styles()) - {layer.styleManager().currentStyle()}:
        layer.styleManager().removeStyle(style)
    for tail in ("|option:PRELUDE_STATEMENTS=SELECT 1", "|subset=SELECT * FROM roads"):
        record["model"]["layers"]["NETWORK"] = roads + tail
        layer.setCustomProperty(PROPERTY, json.dumps(record))
        with pytest.raises(QgsProcessingException, match="cannot be found"):
            predicted(layer)
