"""Rasters of classes, against the same classes given as a field."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from making import TABLE, frame, make_layer, make_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsPalettedRasterRenderer, QgsProcessingException, QgsRasterLayer
from qgis.PyQt.QtGui import QColor
from qgis_session import Log, run
from test_raster_predictors import CELLS, COLUMN, GRID, NORTH, ROW, SIZE, WEST

NAMES = {11: "Water", 41: "Forest <old>", 82: "Crops"}
CODES = np.random.default_rng(1).choice(list(NAMES), (12, 12))
OWN = np.array([NAMES[code] for code in CODES[ROW, COLUMN]])
DATA = TABLE.assign(y=TABLE.y + 3 * (OWN == "Water"), kind=OWN.tolist())
MODEL = {"DEPENDENT": "y", "BANDWIDTH": 80, "ROBUST_TESTS": False}


def with_table(path, names):
    table, raster = gdal.RasterAttributeTable(), gdal.Open(path, gdal.GA_Update)
    table.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_MinMax)
    table.CreateColumn("Class", gdal.GFT_String, gdal.GFU_Name)
    for row, (code, name) in enumerate(names.items()):
        table.SetValueAsInt(row, 0, code)
        table.SetValueAsString(row, 1, name)
    raster.GetRasterBand(1).SetDefaultRAT(table)
    return path


def with_palette(path, names):
    layer = QgsRasterLayer(path, "cover")
    classes = [QgsPalettedRasterRenderer.Class(code, QColor("red"), name) for code, name in names.items()]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))
    return layer


def with_sidecar(path, names):
    table = make_layer({"Value": list(names), "Class": list(names.values())}, [None] * 3, "None")
    plain = Path(path).with_name("classes.shp")
    run("native:savefeatures", INPUT=table, OUTPUT=str(plain))
    plain.with_suffix(".dbf").rename(f"{path}.vat.dbf")
    return path


def cover(folder, naming=with_table, codes=CODES, names=NAMES):
    folder.mkdir(exist_ok=True)
    return naming(make_raster(folder / "cover.tif", codes, GRID), names)


def fit(output="memory:", log=None, layer=None, **given):
    return run("gwr", log, INPUT=layer or make_layer(DATA), **{**MODEL, **given}, OUTPUT=str(output))[
        "OUTPUT"
    ]


@pytest.mark.parametrize("naming", [with_table, with_palette, with_sidecar])
def test_it_is_fitted_as_the_same_classes_in_a_field_are(naming, tmp_path):
    found = frame(fit(CLASS_RASTERS=[cover(tmp_path, naming)], EXPLANATORY=["a"], INTERACTIONS="a*cover"))
    expected = frame(fit(CATEGORICAL=["kind"], EXPLANATORY=["a"], INTERACTIONS="a*kind"))
    assert list(found.raster_cover) == list(OWN)
    assert_allclose(found.filter(regex="^b_"), expected.filter(regex="^b_"))
    assert {name.replace("cover", "kind") for name in found.filter(regex="^b_")} <= set(expected)


def test_codes_without_names_are_their_own_and_a_name_is_never_taken_for_a_blank(tmp_path):
    result = fit(tmp_path / "fit.shp", CLASS_RASTERS=[cover(tmp_path, names={11: "N/A"})])
    assert set(frame(result).filter(regex="^rast").iloc[:, 0]) == {"N/A (11)", "41", "82"}
    applied = run("apply", FITTED=result, TARGET=make_layer(), OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, frame(result).predicted)


def test_a_polygon_gets_the_class_that_covers_most_of_it(tmp_path):
    """Each covers 0.4 of its own cell, and 0.7 of the next one to the east."""
    left, top = WEST + SIZE * (COLUMN + 0.6), NORTH - SIZE * ROW
    shapes = [
        f"Polygon (({x} {y}, {x + 110} {y}, {x + 110} {y - 100}, {x} {y - 100}, {x} {y}))"
        for x, y in zip(left, top)
    ]
    layer, path, log = make_layer(DATA, shapes, "Polygon"), cover(tmp_path), Log()
    found = frame(fit(layer=layer, CLASS_RASTERS=[path]))
    assert list(found.raster_cover) == [NAMES[code] for code in CODES[ROW, COLUMN + 1]]
    fit(log=log, layer=layer, RASTERS=[path])
    assert any("CLASS_RASTERS" in line for line in log.warnings)


def test_a_stored_model_matches_classes_by_code_or_else_by_name(tmp_path):
    height = make_raster(tmp_path / "height.tif", CELLS, GRID)
    result = fit(tmp_path / "fit.gpkg", RASTERS=[height], CLASS_RASTERS=[cover(tmp_path / "first")])
    centres = [f"Point ({WEST + SIZE * (c + 0.5)} {NORTH - SIZE * (r + 0.5)})" for r, c in zip(ROW, COLUMN)]
    target, recoded = make_layer(TABLE, centres), {11: 82, 41: 11, 82: 41}
    expected = frame(run("apply", FITTED=result, TARGET=target, OUTPUT="memory:")["OUTPUT"])
    assert list(expected.raster_cover) == list(OWN)
    others = [
        cover(tmp_path / "bare", names={}),
        cover(tmp_path / "renamed", names={**NAMES, 11: "Lakes"}),
        cover(
            tmp_path / "recoded",
            codes=np.vectorize(recoded.get)(CODES),
            names={recoded[code]: name for code, name in NAMES.items()},
        ),
    ]
    for at, other in enumerate(others):
        path = str(tmp_path / f"{at}.tif")
        applied = run("apply", FITTED=result, TARGET=target, CLASS_RASTERS=[other], OUTPUT="memory:")
        run("applyraster", FITTED=result, RASTERS=[height], CLASS_RASTERS=[other], OUTPUT=path)
        assert_allclose(frame(applied["OUTPUT"]).predicted, expected.predicted)
        assert_allclose(gdal.Open(path).ReadAsArray()[0, ROW, COLUMN], expected.predicted, atol=1e-5)
    with pytest.raises(QgsProcessingException, match="'height' is given as classes"):
        run("applyraster", FITTED=result, RASTERS=others[:1], CLASS_RASTERS=[height], OUTPUT=path)


def test_the_raster_is_found_again_when_its_folder_has_moved(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    fit(old / "fit.gpkg", CLASS_RASTERS=[cover(old)])
    shutil.move(old, new)
    applied = run("apply", FITTED=str(new / "fit.gpkg"), TARGET=make_layer(), OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, frame(new / "fit.gpkg").predicted)


def test_a_model_of_a_text_field_is_applied_by_the_rasters_names(tmp_path):
    result, path = fit(tmp_path / "fit.gpkg", CATEGORICAL=["kind"]), cover(tmp_path)
    target = make_layer(TABLE)
    applied = run("apply", FITTED=result, TARGET=target, CLASS_RASTERS=[path], OUTPUT="memory:")["OUTPUT"]
    assert_allclose(frame(applied).predicted, frame(result).predicted)


def test_codes_given_as_numbers_draw_a_warning_and_numbers_given_as_codes_are_refused(tmp_path):
    height = make_raster(tmp_path / "height.tif", np.rint(CELLS * 10), GRID)
    log = Log()
    fit(log=log, RASTERS=[cover(tmp_path, names={}), height])
    assert ["'cover'" in line for line in log.warnings if "CLASS_RASTERS" in line] == [True]
    with pytest.raises(QgsProcessingException, match=r"'slope' holds .*no code of a class"):
        fit(CLASS_RASTERS=[make_raster(tmp_path / "slope.tif", CELLS, GRID)])
