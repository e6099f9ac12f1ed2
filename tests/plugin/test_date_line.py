"""Rasters of layers that cross the 180th meridian."""

import dense
import numpy as np
import pytest
from making import TABLE, X, Y, make_layer
from numpy.testing import assert_allclose
from qgis_session import Log, run
from test_prediction_tools import MODEL, cells

UNIT_SQUARE = dense.sample(len(Y))[0]
UNIT_SQUARE = (UNIT_SQUARE - UNIT_SQUARE.min(axis=0)) / np.ptp(UNIT_SQUARE, axis=0)
FIJI = UNIT_SQUARE * 4 + (178, -20)
# EPSG:3832 is a Mercator projection whose x counts along the equator from 150°E.
METRES_PER_DEGREE = 6_378_137 * np.pi / 180


def surface(path, places, log=None, west=-180, cell=0.25, **more):
    points = [f"Point ({(x - west) % 360 + west!r} {y!r})" for x, y in places.tolist()]
    layer = make_layer(TABLE, points, crs="EPSG:4326")
    settings = {**MODEL, "CELL_SIZE": cell, "MAX_DISTANCE": 1e7, "OUTPUT": str(path / "b.tif"), **more}
    return cells(run("surface", log, INPUT=layer, **settings)["OUTPUT"])[:2]


def box(west, east, south, north):
    return f"Polygon (({west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}))"


@pytest.mark.parametrize(("middle", "west"), [(180, -180), (0, 0)], ids=["Fiji", "Greenwich, from 0 to 360"])
def test_a_raster_covers_the_short_way_round(middle, west, tmp_path):
    places, log = FIJI + np.array([middle - 180, 0]), Log()
    centres, values = surface(tmp_path, places, log, west)
    assert len(centres) == 16 * 16 and centres[0] == pytest.approx([middle - 1.875, -16.125])
    weights = dense.weights(places, 40, geographic=True, targets=centres)
    assert_allclose(values, dense.operators(weights, X) @ Y, atol=1e-7)
    assert ("crosses the 180th meridian" in log) == (middle == 180)


def test_a_map_of_the_world_keeps_its_extent(tmp_path):
    places = UNIT_SQUARE * (358, 100) - (179, 50)
    centres, _ = surface(tmp_path, places, cell=2)
    assert (centres[:, 0].min(), centres[:, 0].max()) == pytest.approx((-178, 178))


@pytest.mark.parametrize(
    ("crs", "shapes", "west", "east"),
    [
        ("EPSG:4326", [box(179, 180, -30, 0), box(-180, -179, -30, 0)], 179, 181),
        ("EPSG:3832", [box(29 * METRES_PER_DEGREE, 31 * METRES_PER_DEGREE, -4e6, 0)], 179, 181),
        ("EPSG:3857", [box(-179 * METRES_PER_DEGREE, 180 * METRES_PER_DEGREE - 1, -4e6, 0)], 181, 180),
    ],
    ids=["in two halves", "projected", "round the world"],
)
def test_a_mask_applies_on_both_sides(crs, shapes, west, east, tmp_path):
    mask = make_layer({"id": [1] * len(shapes)}, shapes, "Polygon", crs)
    centres, values = surface(tmp_path, FIJI, MASK=mask)
    inside = (centres[:, 0] - west) % 360 < (east - west) % 360
    assert 0 < inside.mean() < 1 and np.isfinite(values[:, 0]).tolist() == inside.tolist()


def test_an_extent_drawn_on_a_map_of_the_pacific(tmp_path):
    extent = f"{29 * METRES_PER_DEGREE},{31 * METRES_PER_DEGREE},-2200000,-1900000 [EPSG:3832]"
    centres, _ = surface(tmp_path, FIJI, EXTENT=extent)
    assert (centres[:, 0].min(), centres[:, 0].max()) == pytest.approx((179.125, 180.875))
