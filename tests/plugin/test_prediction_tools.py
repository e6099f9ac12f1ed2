import dense
import numpy as np
import pytest
from making import COORDS, TABLE, X, Y, arguments, frame, make_layer
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer
from qgis_session import Log, run

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "BANDWIDTH": 40}


def test_targets_in_another_crs_with_other_field_names():
    places, new_x, new_y = dense.sample(30, seed=1)
    places = places * 1000 + (500_000, 4_000_000)
    target = make_layer(
        {"second": new_x[:, 1], "first": new_x[:, 0], "Y": new_y}, [f"Point ({x} {y})" for x, y in places]
    )
    target = run("native:reprojectlayer", INPUT=target, TARGET_CRS="EPSG:4326", OUTPUT="memory:")["OUTPUT"]
    settings = {**arguments("predict", make_layer()), "TARGET": target}
    with pytest.raises(QgsProcessingException, match="has no field 'a'"):
        run("predict", **settings)
    result = run("predict", **settings, TARGET_EXPLANATORY=["first", "second"])
    expected = (
        dense.with_intercept(new_x) * (dense.operators(dense.weights(COORDS, 40, targets=places), X) @ Y)
    ).sum(axis=1)
    assert_allclose(frame(result["OUTPUT"]).predicted, expected, atol=1e-6)
    assert result["HOLDOUT_RMSE"] == pytest.approx(np.sqrt(np.mean((new_y - expected) ** 2)))
    assert result["OUTPUT"].crs().authid() == "EPSG:4326"


@pytest.mark.parametrize(
    "family",
    [{"FAMILY": 0}, {"FAMILY": 1, "DEPENDENT": "u", "OFFSET": "size"}, {"FAMILY": 2, "DEPENDENT": "u"}],
)
def test_the_datas_coding_is_reused_for_every_family(family):
    layer = make_layer({**TABLE, "size": 1 + TABLE.p, "kind": TABLE.v + 1})
    target = make_layer({**TABLE[:2], "size": 1 + TABLE.p[:2], "kind": [str(TABLE.v[0] + 1), "9"]})
    settings = {
        "INPUT": layer,
        **MODEL,
        "BANDWIDTH": 85,
        "CATEGORICAL": ["kind"],
        "OUTPUT": "memory:",
        **family,
    }
    found = frame(run("predict", **settings, TARGET=target)["OUTPUT"])
    assert found.predicted[0] == pytest.approx(frame(run("gwr", **settings)["OUTPUT"]).predicted[0])
    assert found.gw_status.tolist() == ["ok", "unseen level '9' of 'kind'"]


def cells(path):
    raster = gdal.Open(path)
    west, size, _, north, _, _ = raster.GetGeoTransform()
    rows, columns = np.indices((raster.RasterYSize, raster.RasterXSize)).reshape(2, -1) + 0.5
    values = np.frombuffer(raster.ReadRaster(), float).reshape(raster.RasterCount, -1).T
    names = [raster.GetRasterBand(index + 1).GetDescription() for index in range(raster.RasterCount)]
    return (
        np.column_stack([west + columns * size, north - rows * size]),
        np.where(values == raster.GetRasterBand(1).GetNoDataValue(), np.nan, values),
        names,
    )


def test_raster_cells_equal_predicted_coefficients_across_blocks(tmp_path):
    layer = make_layer()
    path = run("surface", INPUT=layer, **MODEL, CELL_SIZE=3.3, OUTPUT=str(tmp_path / "b.tif"))["OUTPUT"]
    centres, values, names = cells(path)
    assert (
        names == ["b_intercept", "b_a", "b_b"] and len(centres) > 256**2 and np.isfinite(values).mean() > 0.99
    )
    picked = np.flatnonzero(np.isfinite(values[:, 0]))[::499]
    target = make_layer(
        {"a": [0.0] * len(picked), "b": [0.0] * len(picked)},
        [f"Point ({x!r} {y!r})" for x, y in centres[picked].tolist()],
    )
    assert_allclose(
        values[picked],
        frame(run("predict", INPUT=layer, **MODEL, TARGET=target, OUTPUT="memory:")["OUTPUT"])[names],
        atol=1e-10,
    )
    styled = QgsRasterLayer(path)
    assert (styled.renderer().type(), styled.renderer().usesBands(), styled.crs()) == (
        "singlebandpseudocolor",
        [2],
        layer.crs(),
    )


def test_no_data_outside_the_mask_and_far_from_the_data(tmp_path):
    mask = make_layer(
        {"id": [1]},
        ["Polygon ((499000 3999000, 500500 3999000, 500500 4003000, 499000 4003000, 499000 3999000))"],
        "Polygon",
    )
    mask = run("native:reprojectlayer", INPUT=mask, TARGET_CRS="EPSG:3857", OUTPUT="memory:")["OUTPUT"]
    settings = {
        "INPUT": make_layer(),
        **MODEL,
        "CELL_SIZE": 50,
        "EXTENT": "499000,502000,3999000,4002000 [EPSG:32617]",
        "MASK": mask,
    }
    centres, values, _ = cells(
        run("surface", **settings, MAX_DISTANCE=200, OUTPUT=str(tmp_path / "given.tif"))["OUTPUT"]
    )
    apart = dense.distances(centres, COORDS).min(axis=1)
    assert np.isfinite(values[:, 1]).tolist() == ((centres[:, 0] < 500_500) & (apart <= 200)).tolist()
    assert np.isnan(
        cells(run("surface", **settings, OUTPUT=str(tmp_path / "default.tif"))["OUTPUT"])[1][apart > 600]
    ).all()


def test_an_absurd_cell_size_or_an_empty_raster_leaves_no_file(tmp_path):
    settings, log = {"INPUT": make_layer(), **MODEL, "OUTPUT": str(tmp_path / "b.tif")}, Log()
    with pytest.raises(QgsProcessingException, match="100,000 × 100,000 = 10,000,000,000 cells"):
        run("surface", log, **settings, CELL_SIZE=0.01, EXTENT="500000,501000,4000000,4001000 [EPSG:32617]")
    assert "can be used" not in log
    with pytest.raises(QgsProcessingException, match="No cell"):
        run("surface", **settings, EXTENT="0,100,0,100 [EPSG:32617]")
    assert not list(tmp_path.iterdir())
