"""Rasters as predictors, against indexing by hand and against areas that GEOS intersects."""

import numpy as np
import pytest
from making import COORDS, TABLE, frame, make_layer, make_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
)
from qgis_session import Log, run

import gw_plugin as gw

CELLS = np.random.default_rng(5).normal(size=(12, 12))
WEST, NORTH, SIZE = 499_900, 4_001_100, 100
GRID = (WEST, SIZE, 0, NORTH, 0, -SIZE)
ROW, COLUMN = ((NORTH - COORDS[:, 1]) // SIZE).astype(int), ((COORDS[:, 0] - WEST) // SIZE).astype(int)


def fit(rasters, layer=None, log=None, **changes):
    given = {
        "DEPENDENT": "y",
        "EXPLANATORY": ["a"],
        "BANDWIDTH": 60,
        "ROBUST_TESTS": False,
        "OUTPUT": "memory:",
    }
    return run("gwr", log, INPUT=layer or make_layer(), RASTERS=rasters, **{**given, **changes})["OUTPUT"]


def in_crs(layer, crs):
    return run("native:reprojectlayer", INPUT=layer, TARGET_CRS=crs, OUTPUT="memory:")["OUTPUT"]


@pytest.mark.parametrize("crs", ["EPSG:32617", "EPSG:4326", "EPSG:3857"])
def test_points_get_their_cell_in_any_crs_and_no_data_is_missing(crs, tmp_path):
    cells, log = CELLS.copy(), Log()
    cells[ROW[0], COLUMN[0]], cells[ROW[1], COLUMN[1]] = -9999, np.nan
    path = make_raster(tmp_path / "height.tif", cells, GRID, no_data=-9999)
    found = frame(fit([path], in_crs(make_layer(), crs), log))
    expected = np.where(cells == -9999, np.nan, cells)[ROW, COLUMN]
    assert_allclose(found.raster_height, expected)
    assert set(found.gw_status[np.isnan(expected)]) == {"no data in the raster 'height'"}
    assert any("no data in the raster 'height'" in line for line in log.warnings)


def test_bands_scales_tilted_grids_and_the_users_own_no_data(tmp_path):
    whole = np.arange(144).reshape(12, 12)
    # Its rows run east and its columns north.
    tilted = (WEST, 0, SIZE, NORTH - 12 * SIZE, SIZE, 0)
    turned = QgsRasterLayer(make_raster(tmp_path / "t.tif", CELLS[::-1].T, tilted), "turned")
    two = QgsRasterLayer(make_raster(tmp_path / "s.tif", [whole, whole**2 % 17], GRID, scale=0.5), "two")
    lacking = whole[ROW[0], COLUMN[0]] / 2
    two.dataProvider().setUserNoDataValue(1, [QgsRasterRange(lacking, lacking)])
    found = frame(fit([two, turned]))
    kept = whole[ROW, COLUMN] / 2 != lacking
    assert (found.gw_status == "ok").tolist() == kept.tolist()
    expected = np.array([whole / 2, whole**2 % 17 / 2, CELLS])[:, ROW, COLUMN].T
    assert_allclose(found[["raster_two_1", "raster_two_2", "raster_turned"]][kept], expected[kept])


def test_a_mask_is_no_data_and_no_predictor(tmp_path):
    raster = gdal.Open(path := make_raster(tmp_path / "height.tif", CELLS, GRID), gdal.GA_Update)
    raster.CreateMaskBand(gdal.GMF_PER_DATASET)
    raster.GetRasterBand(1).GetMaskBand().WriteRaster(
        0, 0, 12, 12, ((CELLS < 1) * 255).astype("u1").tobytes()
    )
    del raster
    assert_allclose(frame(fit([path])).raster_height, np.where(CELLS < 1, CELLS, np.nan)[ROW, COLUMN])


def shapes():
    """Smaller than a cell, with a hole, in two parts, crossing itself, and running off the raster."""
    forms = [
        "MultiPolygon (((0 0, 3 0, 0 2, 0 0)))",
        "MultiPolygon (((-170 -90, 160 -130, 140 150, -120 99, -170 -90), (-50 -9, 60 -9, 0 70, -50 -9)))",
        "MultiPolygon (((0 0, 0 90, 130 0, 0 0)), ((-200 -10, -90 -10, -90 -150, -200 -10)))",
        "MultiPolygon (((-80 -80, 80 80, 80 -80, -80 80, -80 -80)))",
        "MultiPolygon (((-700 -20, 700 -20, 700 35, -700 35, -700 -20)))",
    ]
    for row, place in enumerate(COORDS.tolist()):
        shape = QgsGeometry.fromWkt(forms[row % len(forms)])
        shape.translate(*place)
        yield shape


@pytest.mark.parametrize(("crs", "tolerance"), [("EPSG:32617", 1e-7), ("EPSG:4326", 1e-3)])
def test_polygons_get_the_mean_by_area(crs, tolerance, tmp_path, monkeypatch):
    monkeypatch.setattr("gw_toolbox.gw_plugin.layers.sampling._WINDOW", 3)
    cells = np.where(np.arange(144).reshape(12, 12) % 29 == 3, np.nan, CELLS)
    boxes = [
        QgsGeometry.fromRect(QgsRectangle(west, north - SIZE, west + SIZE, north))
        for north in range(NORTH, NORTH - 12 * SIZE, -SIZE)
        for west in range(WEST, WEST + 12 * SIZE, SIZE)
    ]
    valid = [shape.makeValid() for shape in shapes()]
    areas = np.array([[shape.intersection(box).area() for box in boxes] for shape in valid])
    areas *= ~np.isnan(cells.ravel())
    with np.errstate(invalid="ignore"):
        expected = areas @ np.nan_to_num(cells.ravel()) / areas.sum(axis=1)
    layer, moving = (
        list(shapes()),
        QgsCoordinateTransform(
            *map(QgsCoordinateReferenceSystem, ("EPSG:32617", crs)), QgsProject.instance()
        ),
    )
    for shape in layer:
        shape.transform(moving)
    layer = make_layer(shapes=[shape.asWkt() for shape in layer], kind="MultiPolygon", crs=crs)
    found = frame(fit([make_raster(tmp_path / "height.tif", cells, GRID)], layer))
    assert_allclose(found.raster_height, expected, atol=tolerance)


def test_a_raster_across_the_date_line(tmp_path):
    degrees = (COORDS - (WEST, NORTH)) / SIZE + (174, 60)
    points = [QgsPointXY((x + 180) % 360 - 180, y).asWkt() for x, y in degrees.tolist()]
    path = make_raster(tmp_path / "height.tif", CELLS, (174, 1, 0, 60, 0, -1), crs=4326)
    assert_allclose(
        frame(fit([path], make_layer(shapes=points, crs="EPSG:4326"))).raster_height, CELLS[ROW, COLUMN]
    )


def test_a_result_predicts_from_its_rasters_or_others_or_a_field(tmp_path):
    first, other = (
        make_raster(tmp_path / f"{name}.tif", cells, GRID)
        for name, cells in (("height", CELLS), ("later", CELLS + 1))
    )
    layer = fit([first], EXPLANATORY=[], INTERACTIONS="height*height", OUTPUT=str(tmp_path / "fit.shp"))
    height = CELLS[ROW, COLUMN]

    def columns(values):
        return np.column_stack([values, (values - height.mean()) ** 2])

    def assert_predicts(values, table=TABLE[["p"]], **settings):
        found = run("apply", FITTED=layer, TARGET=make_layer(table), OUTPUT="memory:", **settings)["OUTPUT"]
        expected = gw.gwr(COORDS, columns(height), TABLE.y, bandwidth=60).predict(COORDS, columns(values))
        assert_allclose(frame(found).predicted, expected.predicted, atol=1e-9)

    assert_predicts(height)
    assert_predicts(height + 1, RASTERS=[other])
    assert_predicts(height / 2, {"height": height / 2})
    # A file that only points to data is never opened on a stored layer's word.
    (tmp_path / "height.tif").write_text(
        '<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand band="1"/></VRTDataset>'
    )
    with pytest.raises(QgsProcessingException, match="came from a raster, which cannot be opened"):
        assert_predicts(height)


def test_unusable_rasters_are_explained(tmp_path):
    height = make_raster(tmp_path / "height.tif", CELLS, GRID)
    for rasters, changes, message in (
        ([make_raster(tmp_path / "far.tif", CELLS, (0, 1, 0, 0, 0, -1))], {}, "no data under any feature"),
        ([make_raster(tmp_path / "a.tif", CELLS, GRID)], {}, "Both a raster and a field"),
        ([height, QgsRasterLayer(height, "height")], {}, "'height' is given twice"),
        ([height, str(tmp_path / "none.tif")], {}, "cannot be opened|Incorrect parameter"),
        ([height], {"REPORT": height}, "overwrite an input"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            fit(rasters, **changes)
