import dense_multiscale
import numpy as np
import pytest
from making import COORDS, TABLE, X, Y, frame, make_layer
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingException
from qgis_session import run

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"]}


def test_prediction_with_the_multiscale_model_equals_the_dense_formula():
    layer = make_layer()
    pins = {"BANDWIDTHS": "intercept=60, a=25", "GLOBAL": ["b"]}
    result = run("predict", INPUT=layer, TARGET=layer, **MODEL, MODEL=1, **pins, OUTPUT="memory:")
    expected = dense_multiscale.Fit(COORDS, X, [60, 25, "global"]).parts.sum(axis=0) @ Y
    assert_allclose(frame(result["OUTPUT"]).predicted, expected, atol=1e-5)
    assert (result["BANDWIDTHS_USED"], result["GLOBAL_USED"]) == ("60, 25, global", "b")


def test_rasters_of_the_multiscale_model_equal_the_dense_formula(tmp_path):
    path = str(tmp_path / "scales.tif")
    run(
        "surface",
        INPUT=make_layer(),
        **MODEL,
        MODEL=1,
        BANDWIDTHS="60, 25, global",
        CELL_SIZE=100,
        OUTPUT=path,
    )
    raster, fit = gdal.Open(path), dense_multiscale.Fit(COORDS, X, [60, 25, "global"])
    left, size, _, top, _, _ = raster.GetGeoTransform()
    centre = np.array([[left + 4.5 * size, top - 5.5 * size]])
    rows = fit.prediction_rows(centre.repeat(3, axis=0), np.eye(3, 2, -1)) @ Y
    found = [raster.GetRasterBand(band).ReadRaster(4, 5, 1, 1) for band in (1, 2, 3)]
    assert_allclose(np.frombuffer(b"".join(found)), [rows[0], *(rows[1:] - rows[0])], atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"MODEL": 1, "BANDWIDTH": 40}, "no setting BANDWIDTH. Pin"),
        ({"MODEL": 1, "RIDGE": True}, "no setting RIDGE"),
        ({"MODEL": 0, "BANDWIDTHS": "a=30"}, "for the multiscale model"),
    ],
)
def test_a_setting_of_the_other_model_is_refused(settings, message):
    layer = make_layer()
    with pytest.raises(QgsProcessingException, match=message):
        run("predict", INPUT=layer, TARGET=layer, **MODEL, **settings, OUTPUT="memory:")


def test_the_tool_gives_verdicts_and_takes_weights_and_counts():
    layer = make_layer({**TABLE, "size": 1 + TABLE.p})
    result = run(
        "mgwr", INPUT=layer, **MODEL, CASE_WEIGHT="size", BANDWIDTHS="60, 25, global", OUTPUT="memory:"
    )
    expected = dense_multiscale.Fit(COORDS, X, [60, 25, "global"], 1 + TABLE.p.to_numpy())
    assert_allclose(frame(result["OUTPUT"]).b_a, expected.raw[1] @ Y, atol=1e-5)
    assert result["VERDICTS"] == "a=varies, b=constant" and (frame(result["OUTPUT"]).rsig_b == 1).all()
    counts = {
        **MODEL,
        "DEPENDENT": "u",
        "FAMILY": 1,
        "OFFSET": "size",
        "BANDWIDTHS": "global, global, global",
    }
    found = frame(run("mgwr", INPUT=layer, **counts, ROBUST_TESTS=False, OUTPUT="memory:")["OUTPUT"])
    assert found.predicted.sum() == pytest.approx(TABLE.u.sum()) and "rsig_a" not in found
