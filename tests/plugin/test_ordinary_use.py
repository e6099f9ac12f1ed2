"""Everyday use of QGIS that must not cost the fit, or leave a wrong layer behind."""

import json
import time

import dense
import pytest
from gw_toolbox.gw_plugin.layers.places import unit_of
from making import COORDS, COUNT, POINTS, TABLE, X, Y, arguments, frame, make_layer, opened, shown
from numpy.testing import assert_allclose
from osgeo import ogr
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsVectorLayerUtils,
)
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QTextEdit
from qgis_session import Log, run
from test_real_tables import SHEET, csv, text_layer

SLOPES = dense.gwr(dense.weights(COORDS, 60), X, Y).coefficients[:, 1]


def gwr(layer, output="memory:", log=None):
    settings = {**arguments("gwr", layer), "BANDWIDTH": 60, "ROBUST_TESTS": False, "OUTPUT": str(output)}
    return run("gwr", log, **settings)["OUTPUT"]


def place(output, folder):
    return output if ":" in output else folder / output


def geopackage(path, *statements, key="fid", rows=COUNT):
    layer = make_layer(TABLE[:rows])
    run("native:savefeatures", INPUT=layer, OUTPUT=str(path), LAYER_NAME="data", LAYER_OPTIONS=f"FID={key}")
    database = ogr.Open(str(path), update=True)
    for statement in statements:
        database.ExecuteSQL(statement)
    del database
    return opened(path)


@pytest.mark.parametrize(
    ("tool", "filled"),
    [("compare", "OUTPUT"), ("bootstrap", "OUTPUT"), ("permutation", "TABLE"), ("gtwr", "OUTPUT")],
)
def test_the_batch_dialog_skips_the_outputs_that_are_left_blank(tool, filled, project, tmp_path):
    dialog = BatchAlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById(f"gw:{tool}"))
    panel, context, path = dialog.mainWidget(), QgsProcessingContext(), tmp_path / "out.gpkg"
    context.setProject(project)
    settings = arguments(tool, project.addMapLayer(make_layer()).id())
    for wrapper in filter(None, panel.wrappers[0]):
        if (name := wrapper.parameterDefinition().name()) in settings:
            wrapper.setParameterValue(settings[name], context)
    panel.tblParameters.cellWidget(1, panel.parameter_to_column[filled]).setValue(str(path))
    panel.checkLoadLayersOnCompletion.setChecked(True)
    dialog.runAlgorithm()
    log, deadline = "", time.monotonic() + 120
    while "Batch execution completed" not in log and time.monotonic() < deadline:  # newer ones do not wait
        QgsApplication.processEvents()
        time.sleep(0.02)
        log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    sip.delete(dialog)  # its widgets watch the project, and must not be left to the garbage collector
    assert "correctly executed" in log
    assert len(project.mapLayers()) == 2 and len(frame(path)) == (COUNT if filled == "OUTPUT" else 3)


@pytest.mark.parametrize(
    ("key", "output"), [("OBJECTID", "memory:"), ("id", "out.gpkg"), ("ogc_fid", "out.shp")]
)
def test_an_unsaved_feature_has_no_key_and_no_default_yet(key, output, tmp_path):
    default = "ALTER TABLE data ADD COLUMN added DATETIME"
    layer = geopackage(tmp_path / "in.gpkg", default, key=key, rows=COUNT - 1)
    layer.startEditing()
    values = {layer.fields().indexOf(name): TABLE[name].tolist()[-1] for name in "aby"}
    feature = QgsVectorLayerUtils.createFeature(layer, QgsGeometry.fromWkt(POINTS[-1]), values)
    feature["added"] = "now()"  # as a PostGIS layer shows its default
    assert layer.addFeature(feature)
    written = opened(gwr(layer, place(output, tmp_path)))
    found = frame(written).sort_values(key)
    assert_allclose(found.b_a, SLOPES, atol=1e-8)
    assert found[key].fillna(0).tolist() == [*range(1, COUNT), 0] and found.added.isna().all()
    assert written.fields().field(key).isNumeric()


@pytest.mark.parametrize("output", ["memory:", "out.gpkg", "out.shp"])
def test_maps_and_lists_are_copied_as_json(output, tmp_path):
    extras = [{"meta": {"k": row, "z": [None, "é"]}, "tags": ["a,b", "c"]} for row in range(COUNT)]
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": point}, "properties": row | extra}
        for point, row, extra in zip(COORDS.tolist(), TABLE.to_dict("records"), extras)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32617"}}
    path, log = tmp_path / "in.geojson", Log()
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    found = frame(gwr(opened(path), place(output, tmp_path), log))
    assert_allclose(found.b_a, SLOPES, atol=1e-8)
    assert [{"meta": json.loads(a), "tags": json.loads(b)} for a, b in zip(found.meta, found.tags)] == extras
    assert "Written as text" in log and "'meta', 'tags'" in log and "changed text" not in log


@pytest.mark.parametrize(("row", "output"), [(80, "memory:"), (80, "out.gpkg"), (2, "out.shp")])
def test_a_value_that_does_not_fit_its_own_field_is_kept_as_text(row, output, project, tmp_path):
    columns = (
        "ALTER TABLE data ADD COLUMN code TEXT(3)",
        f"UPDATE data SET code = 'too long' WHERE fid = {row}",
    )
    layer, log = geopackage(tmp_path / "in.gpkg", *columns), Log()
    layer.startEditing()
    layer.changeAttributeValue(row, layer.fields().indexOf("u"), "unknown")
    written = gwr(layer, place(output, tmp_path), log)
    found = frame(written)
    assert_allclose(found.b_a, SLOPES, atol=1e-8)
    assert (
        found.code[row - 1] == "too long" and found.u[row - 1] == "unknown" and found.u[0] == str(TABLE.u[0])
    )
    assert "length: 'u', 'code'." in log and "could not be written" not in log


@pytest.mark.parametrize("ends", [("\r\n", "\n"), ("\n", "\r"), ("\r", "\n")])
def test_lines_that_ran_together_are_not_blamed_on_a_cell(ends, tmp_path):
    lines = csv(SHEET[["east", "north", "a", "b", "y"]]).splitlines()
    # As many line ends of one kind as of the other.
    text = "".join(line + ends[index >= 45] for index, line in enumerate(lines[:-1])) + lines[-1]
    with pytest.raises(
        QgsProcessingException, match=r"^QGIS read only 45 of the file's 90 rows, because it mixes"
    ):
        gwr(text_layer(tmp_path, text))


def test_a_bad_cell_is_named_together_with_the_rows_that_qgis_skipped(tmp_path):
    sheet = SHEET.astype(object)
    sheet.loc[3, "east"], sheet.loc[7, "a"] = "unknown", "see note"
    with pytest.raises(
        QgsProcessingException, match=r"holds 'see note'.* QGIS skipped 1 of the file's 90 rows"
    ):
        gwr(text_layer(tmp_path, csv(sheet)))


def test_loadings_keep_their_component_in_a_shapefile(project, tmp_path):
    settings = arguments("pca", make_layer(TABLE.rename(columns={"a": "area"})), a="area")
    whole = frame(run("pca", **settings)["OUTPUT"])
    layer = project.addMapLayer(
        opened(run("pca", **{**settings, "OUTPUT": str(tmp_path / "o.shp")})["OUTPUT"])
    )
    assert_allclose(
        frame(layer)[["load1_area", "load2_area"]], whole[["load_1_area", "load_2_area"]], atol=1e-9
    )
    # Without its stored themes, a loading is still known by its name, and classed around 0.
    stored = layer.customProperty("gw_toolbox/result")
    layer.removeCustomProperty("gw_toolbox/result")
    run("style", INPUT=layer, FIELD="load2_area")
    labels = [rule.label() for rule in layer.renderer().rootRule().children()[1:-1]]
    assert labels == [each["label"] for each in json.loads(stored)["styles"]["load2_area"]]


@pytest.mark.parametrize("output", ["out.gpkg", "out.shp"])
def test_a_gwr_written_over_a_space_time_result_follows_no_time(output, project, tmp_path):
    settings = {**arguments("gtwr", make_layer()), "OUTPUT": str(tmp_path / output)}
    layer = project.addMapLayer(opened(run("gtwr", **settings)["OUTPUT"]))
    assert layer.temporalProperties().isActive()
    gwr(make_layer(), tmp_path / output)
    for style in layer.styleManager().styles():
        layer.styleManager().setCurrentStyle(style)
        assert not layer.temporalProperties().isActive() and "gw_time" not in shown(layer)
    run("gtwr", **settings)
    assert layer.temporalProperties().isActive()


@pytest.mark.parametrize(
    ("code", "unit"),
    [(2263, "feet"), (2222, "feet"), (2314, "feet"), (32617, "metres"), (4326, None), (27291, None)],
    ids=["US survey foot", "foot", "Clarke's foot", "metre", "degree", "yard"],
)
def test_a_unit_is_known_by_its_length(code, unit):
    assert unit_of(QgsCoordinateReferenceSystem(f"EPSG:{code}")) == unit


def test_a_time_scale_in_survey_feet_is_reported_in_feet(tmp_path):
    layer, report = make_layer(crs="EPSG:2263"), tmp_path / "r.html"
    run("gtwr", **arguments("gtwr", layer), REPORT=str(report))
    assert "counts like 100 feet" in report.read_text(encoding="utf-8")
