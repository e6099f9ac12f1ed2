"""Rasters, roads and tables of costs are read as they are meant, and ordinary ones are not refused."""

import time
from datetime import datetime, timedelta

import dense
import numpy as np
import pytest
from making import COORDS, COUNT, TABLE, X, Y, frame, make_layer, make_raster, opened, virtual_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDateTimeRange,
    QgsDistanceArea,
    QgsPointXY,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from qgis_session import Log, run
from test_distance_tools import streets
from test_inspect import answers_of
from test_keeping import assert_repeats_itself, fitted, predicted
from test_overwriting import CELLS, GRID, saved

COLUMN, ROW = ((COORDS - (GRID[0], GRID[3])) / (100, -100)).astype(int).T
UNDER = CELLS[ROW, COLUMN]


def sampled(raster, name="height"):
    layer = raster if isinstance(raster, QgsRasterLayer) else QgsRasterLayer(str(raster), name)
    return frame(fitted(RASTERS=[layer]))[f"raster_{name}"].astype(float)


@pytest.mark.parametrize("kind", [gdal.GDT_Float32, gdal.GDT_Float64, gdal.GDT_Int32])
def test_an_alpha_band_hides_cells_of_any_type(kind, tmp_path):
    whole = (CELLS * 1000).round() + 1
    source = make_raster(tmp_path / "whole.tif", np.where(np.arange(12) < 3, -1, whole), GRID, no_data=-1)
    gdal.Warp(str(tmp_path / "clipped.tif"), source, dstAlpha=True, dstNodata="None", outputType=kind)
    assert_allclose(sampled(tmp_path / "clipped.tif"), np.where(COLUMN < 3, np.nan, whole[ROW, COLUMN]))


@pytest.mark.parametrize("use_no_data", [True, False])
def test_a_mask_and_a_no_data_value_both_count(use_no_data, tmp_path):
    cells = np.where(np.arange(12) < 3, -1, CELLS)
    path = make_raster(tmp_path / "height.tif", cells, GRID, no_data=-1)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteRaster(0, 0, 12, 12, bytes([0] * 36 + [255] * 108))
    del dataset
    layer = QgsRasterLayer(path, "height")
    layer.dataProvider().setUseSourceNoDataValue(1, use_no_data)
    hidden = (ROW < 3) | ((COLUMN < 3) & use_no_data)
    assert_allclose(sampled(layer), np.where(hidden, np.nan, cells[ROW, COLUMN]))


def test_a_users_no_data_value_is_found_in_single_precision(tmp_path):
    source = make_raster(tmp_path / "double.tif", np.where(np.arange(12) < 3, -9999.9, CELLS), GRID)
    gdal.Translate(str(tmp_path / "height.tif"), source, outputType=gdal.GDT_Float32)
    layer = QgsRasterLayer(str(tmp_path / "height.tif"), "height")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-9999.9, -9999.9)])
    assert_allclose(sampled(layer), np.where(COLUMN < 3, np.nan, UNDER), rtol=1e-6)


def test_a_virtual_raster_is_read_applied_and_predicted_on(project, tmp_path):
    cells = np.where(np.arange(12) < 2, -1, CELLS)
    path = make_raster(tmp_path / "r.tif", cells, GRID, no_data=-1)
    layer = project.addMapLayer(virtual_raster(path, "height", '"r@1" * 2'))
    result = fitted(RASTERS=[layer], EXPLANATORY=[])
    assert_allclose(
        frame(result).raster_height.astype(float), np.where(COLUMN < 2, np.nan, 2 * UNDER), rtol=1e-6
    )
    assert_allclose(predicted(result).astype(float), frame(result).predicted.astype(float))
    plain = make_raster(tmp_path / "height.tif", 2 * cells, GRID, no_data=-2)
    found, expected = (
        np.frombuffer(
            gdal.Open(
                run("applyraster", FITTED=result, RASTERS=[each], OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
            ).ReadRaster()
        )
        for each in (layer, plain)
    )
    assert_allclose(found, expected, atol=1e-5)


def test_a_rasters_open_options_are_used_and_kept(tmp_path):
    path = make_raster(tmp_path / "height.tif", CELLS, (0, 1, 0, 0, 0, -1))
    (tmp_path / "height.tfw").write_text(f"100\n0\n0\n-100\n{GRID[0] + 50}\n{GRID[3] - 50}\n")
    result = fitted(RASTERS=[QgsRasterLayer(f"{path}|option:GEOREF_SOURCES=WORLDFILE,INTERNAL", "height")])
    assert_allclose(frame(result).raster_height, UNDER)
    assert_repeats_itself(result)


def test_two_rasters_of_one_name_are_numbered_and_taken_in_order(tmp_path):
    rasters = [
        QgsRasterLayer(make_raster(tmp_path / f"{at}.tif", cells, GRID), "OUTPUT")
        for at, cells in enumerate((CELLS, CELLS.T))
    ]
    log = Log()
    result = fitted(log=log, RASTERS=rasters)
    assert_allclose(frame(result)[["raster_OUTPUT", "raster_OUTPUT_2"]], np.c_[UNDER, CELLS[COLUMN, ROW]])
    assert "The later is used as 'OUTPUT_2'" in log
    again = run("apply", FITTED=fitted(), TARGET=make_layer(), RASTERS=rasters, OUTPUT="memory:")["OUTPUT"]
    weights = dense.gwr(dense.weights(COORDS, 50), X, Y).coefficients
    assert_allclose(
        frame(again).predicted, np.sum(weights * np.c_[0 * Y + 1, UNDER, CELLS[COLUMN, ROW]], axis=1)
    )


def test_a_targets_field_replaces_a_raster_only_by_its_very_name_and_says_so(tmp_path):
    result, log = fitted(RASTERS=[make_raster(tmp_path / "height.tif", CELLS, GRID)]), Log()
    assert_repeats_itself(result, make_layer(TABLE.assign(HEIGHT=99.0)), log=log)
    assert "not from the target's field 'HEIGHT'" in log
    found, own = predicted(result, make_layer(TABLE.assign(height=UNDER + 1)), log), frame(result)
    assert_allclose(found, own.predicted + own.b_height)
    assert "now taken from the target's field 'height'" in " ".join(log.warnings)


@pytest.mark.parametrize("code", [4979, 4937, 8857])
def test_a_raster_keeps_a_crs_that_the_first_wkt_cannot_hold(code, tmp_path):
    scale, crs = 1 if code == 8857 else 1e-3, QgsCoordinateReferenceSystem(f"EPSG:{code}")
    places = (COORDS - (GRID[0], GRID[3])) * scale + (10, 50)
    layer = make_layer(shapes=[f"Point ({x} {y})" for x, y in places], crs=crs.authid())
    source = QgsRasterLayer(
        make_raster(tmp_path / "a.tif", CELLS, (10, 100 * scale, 0, 50, 0, -100 * scale)), "a"
    )
    source.setCrs(crs)
    result = fitted(INPUT=layer, EXPLANATORY=["a"])
    for path in (
        fitted(tmp_path / "surface.tif", tool="surface", INPUT=layer, CELL_SIZE=200 * scale),
        run("applyraster", FITTED=result, RASTERS=[source], OUTPUT=str(tmp_path / "out.tif"))["OUTPUT"],
    ):
        assert QgsRasterLayer(path).crs().authid() == crs.authid()


# Places along a meridian, and the one road that joins them.
LATITUDES = np.linspace(45, 45.5, COUNT)
ROAD = "LineString (" + ", ".join(f"-81 {each}" for each in LATITUDES) + ")"


def minutes_from_the_first(crs, speed, field="speed", log=None):
    """Under the exponential kernel, a weight gives its distance."""
    points = make_layer(shapes=[f"Point (-81 {each})" for each in LATITUDES], crs="EPSG:4326")
    points = run("native:reprojectlayer", INPUT=points, TARGET_CRS=crs, OUTPUT="memory:")["OUTPUT"]
    road = make_layer({field: [speed]}, [ROAD], "LineString", "EPSG:4326")
    road = run("native:savefeatures", INPUT=road, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    window = {"KERNEL": 2, "BANDWIDTH_TYPE": 1, "BANDWIDTH": 40}
    answer = answers_of(fitted(log=log, INPUT=points, NETWORK=road, SPEED=field, **window))(0)
    return -40 * np.log(answer.weights[np.argsort(answer.rows)])


def minutes_at(kmh):
    ruler = QgsDistanceArea()
    ruler.setEllipsoid("EPSG:7030")
    return [ruler.measureLine(QgsPointXY(-81, 45), QgsPointXY(-81, each)) * 0.06 / kmh for each in LATITUDES]


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:32617", "EPSG:4326", "EPSG:8857", "EPSG:2240"])
def test_travel_time_is_that_on_the_ground_in_any_crs(crs):
    assert_allclose(minutes_from_the_first(crs, 50.0), minutes_at(50), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("field", "speed", "kmh"),
    [
        ("speed", "30 mph", 48.28032),
        ("speed", "10 knots", 18.52),
        ("speed", "12,5 m/s", 45),
        ("SPEED_MPH", 30, 48.28032),
    ],
)
def test_a_speed_is_read_in_its_own_unit(field, speed, kmh):
    assert_allclose(minutes_from_the_first("EPSG:32617", speed, field), minutes_at(kmh), rtol=1e-5, atol=1e-6)


def test_speeds_may_differ_in_their_units_but_must_be_speeds():
    log = Log()
    mixed = fitted(log=log, NETWORK=streets(["30 mph", "50", "50 km/h"] * 7 + ["50"]), SPEED="kmh")
    plain = fitted(NETWORK=streets([48.28032, 50.0, 50.0] * 7 + [50.0]), SPEED="kmh")
    assert_allclose(frame(mixed).b_a, frame(plain).b_a, atol=1e-9)
    assert "8 speed(s) in 'kmh' have no unit" in log
    with pytest.raises(QgsProcessingException, match=r"feature 1 of 'data' holds '3 min', whose unit"):
        fitted(NETWORK=streets(["3 min"] * 22), SPEED="kmh")


APART = dense.distances(COORDS, COORDS)


def with_costs(tmp_path, header, line, tail="", provider="ogr", log=None, codes=range(COUNT)):
    lines = [line.format(i=i, j=j, cost=APART[i, j]) for i, j in zip(*np.triu_indices(COUNT, 1))]
    path = tmp_path / "costs.csv"
    path.write_text("\n".join([header, *lines, tail]), encoding="utf-8")
    table = QgsVectorLayer(
        str(path) if provider == "ogr" else f"{path.as_uri()}?geomType=none", "costs", provider
    )
    return frame(fitted(log=log, INPUT=make_layer(TABLE.assign(code=codes)), DISTANCES=table, ID="code")).b_a


@pytest.mark.parametrize(
    ("header", "line", "more"),
    [
        ("origin,destination,district,distance", "{i},{j},7,{cost}", {}),
        ("origin_name,origin_id,dest_name,dest_id,DIST_KM", "a,{i},b,{j},{cost}", {}),
        ("cost,home,work", "{cost},{i},{j}", {}),
        ("origin,destination,cost", "{i}.0,{j}.0,{cost}", {}),
        ("origin,destination,cost", "{i},{j},{cost}", {"codes": [f"{each:03}" for each in range(COUNT)]}),
        ("origin,destination,cost", "{i},{j},{cost}", {"tail": ",,\n"}),
        ("origin,destination,cost", "{i},{j},{cost}", {"tail": " , , \n", "provider": "delimitedtext"}),
    ],
)
def test_a_table_of_costs_as_people_save_it(header, line, more, tmp_path):
    expected = dense.gwr(dense.weights(COORDS, 50), X, Y).coefficients[:, 1]
    assert_allclose(with_costs(tmp_path, header, line, **more), expected, atol=1e-7)


def test_a_doubtful_or_empty_cost_is_named(tmp_path):
    log = Log()
    with_costs(tmp_path, "origin,destination,distance,cost", "{i},{j},{cost},1", log=log)
    assert "is taken from 'distance', not 'cost'" in " ".join(log.warnings)
    with pytest.raises(QgsProcessingException, match="The field 'cost' of the distances 'costs' is empty"):
        with_costs(tmp_path, "origin,destination,cost", "{i},{j},")
    with pytest.raises(QgsProcessingException, match="If a title or an empty row stands above the header"):
        with_costs(tmp_path, "Travel costs,,\norigin,destination,cost", "{i},{j},{cost}")
    with pytest.raises(QgsProcessingException, match="Choose those three fields"):
        with_costs(tmp_path, "origin,destination,district,minutes", "{i},{j},7,{cost}")


@pytest.mark.parametrize("rare_rows", [1, 50])
def test_a_level_without_a_slope_of_its_own_gets_no_interaction(rare_rows):
    """With 50 rows that share one value, that level is the base."""
    kind = np.array(["rare"] * rare_rows + (["farm", "farm", "flat"] * 30)[rare_rows:])
    a, log = np.where(kind == "rare", 0.5, TABLE.a), Log()
    layer = make_layer(TABLE.assign(a=a, kind=kind))
    model = {"EXPLANATORY": ["a"], "CATEGORICAL": ["kind"], "INTERACTIONS": "a*kind"}
    result = fitted(log=log, INPUT=layer, KERNEL=4, BANDWIDTH_TYPE=1, BANDWIDTH=1e6, **model)
    design = np.column_stack([*(kind == level for level in set(kind)), a, a * (kind == "flat")])
    assert_allclose(frame(result).predicted, design @ np.linalg.lstsq(design, Y, rcond=None)[0], atol=1e-8)
    assert "where 'kind' is 'rare', so that level gets no interaction" in " ".join(log.warnings)
    assert_repeats_itself(result, layer)


def count_in(layer, start, end):
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    period = QgsDateTimeRange(QDateTime(start, QTime(0, 0)), QDateTime(end, QTime(0, 0)), True, False)
    return len(list(layer.getFeatures(layer.temporalProperties().createFilterString(context, period))))


def test_the_temporal_controller_shows_the_right_year_from_a_database(database, project):
    layer = make_layer(TABLE.assign(year=[2020] * 40 + [2021] * 50))
    fitted(database.output("fit"), tool="gtwr", INPUT=layer, TIME="year", TIME_SCALE=50)
    assert count_in(project.addMapLayer(database.layer("fit")), QDate(2020, 1, 1), QDate(2021, 1, 1)) == 40


def test_and_in_a_project_that_was_saved_with_the_earlier_setting(project, tmp_path):
    layer = make_layer(TABLE.assign(year=[2020] * 40 + [2021] * 50))
    result = fitted(tmp_path / "fit.sqlite", tool="gtwr", INPUT=layer, TIME="year", TIME_SCALE=50)
    by_instant = fitted(tool="gtwr", INPUT=layer, TIME="year", TIME_SCALE=50)
    project.addMapLayer(opened(result)).temporalProperties().setMode(by_instant.temporalProperties().mode())
    assert project.write(str(tmp_path / "map.qgs")) and project.read(str(tmp_path / "map.qgs"))
    (shown,) = project.mapLayers().values()
    assert count_in(shown, QDate(2020, 1, 1), QDate(2021, 1, 1)) == 40


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_a_skipped_time_that_arrives_an_hour_late_is_read_from_the_file(in_berlin, tmp_path):
    """Qt6 hands over 03:30 for a file's 02:30. On Qt5, an unsaved edit puts the layer in that state."""
    moments = [datetime(2017, 3, 26, 2, 30) + timedelta(hours=row % 9) for row in range(COUNT)]
    texts = make_layer({**TABLE, "when": [each.isoformat() for each in moments]})
    dates = ["-mapFieldType", "String=DateTime"]
    gdal.VectorTranslate(str(tmp_path / "in.gpkg"), saved(texts, tmp_path / "texts.gpkg"), options=dates)
    layer = opened(tmp_path / "in.gpkg")
    layer.startEditing()
    for row in range(1, COUNT + 1, 9):
        layer.changeAttributeValue(
            row, layer.fields().indexOf("when"), QDateTime(QDate(2017, 3, 26), QTime(3, 30))
        )
    found, expected = (
        fitted(tool="gtwr", INPUT=each, TIME="when", TIME_SCALE=5000) for each in (layer, texts)
    )
    assert_allclose(frame(found).b_a, frame(expected).b_a, atol=1e-9)
    assert_repeats_itself(found, texts)
    layer.rollBack()
