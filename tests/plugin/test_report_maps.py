"""The report's small maps, judged from their rendered picture and their size."""

import re

import numpy as np
import pytest
import shapely.geometry
from gw_toolbox.gw_plugin.engine.results import Column
from gw_toolbox.gw_plugin.report.maps import Atlas
from gw_toolbox.gw_plugin.report.page import Page
from making import make_layer
from qgis.PyQt.QtGui import QImage, QPainter
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis_session import run


def maps_in(html):
    return re.findall(r'<svg viewBox="0 0 600 .*?</svg>', html)


def painted(svg):
    """Which pixels of a square map are painted."""
    image = QImage(600, 600, QImage.Format.Format_ARGB32)
    image.fill(0)
    painter = QPainter(image)
    QSvgRenderer(re.sub(r"url\(#\w+\)", "#000", svg).encode()).render(painter)
    painter.end()
    return np.frombuffer(image.constBits().asstring(600 * 600 * 4), np.uint8)[3::4].reshape(600, 600) > 127


def page_of(coords, outlines, **values):
    page = Page("", "")
    columns = [Column(prefix, ("a",), "", each) for prefix, each in values.items()]
    Atlas(coords, False, outlines).add_maps(page, columns, ["b"])
    return page.html()


def test_detailed_polygons_are_drawn_whole_with_their_holes_in_a_small_page(tmp_path):
    centres = np.indices((6, 6)).reshape(2, -1).T * 100.0
    discs = [shapely.geometry.Point(*centre) for centre in centres]
    shapes = [disc.buffer(48, 500).difference(disc.buffer(20, 500)).wkt for disc in discs]
    layer = make_layer({"a": centres[:, 0] + 0.5}, shapes, "Polygon")
    run("summary", INPUT=layer, FIELDS=["a"], BANDWIDTH=20, OUTPUT="memory:", REPORT=str(tmp_path / "r.html"))
    svg = maps_in((tmp_path / "r.html").read_text(encoding="utf-8"))[0]
    places = (np.indices((600, 600)) + 0.5 - 12) * 596 / 576 - 48
    apart = np.hypot(*(places - np.clip(np.rint(places / 100), 0, 5) * 100))
    assert (painted(svg) == ((apart > 20) & (apart < 48))).mean() > 0.95 and len(svg) < 15_000


@pytest.mark.parametrize("across", [40, 150])
def test_any_number_of_polygons_covers_the_map_at_a_bounded_size(across):
    corners = np.indices((across, across)).reshape(2, -1).T * 1.0
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    values = np.random.default_rng(0).normal(size=len(corners))
    (svg,) = maps_in(page_of(corners + 0.5, [[corner + square] for corner in corners], b=values))
    assert painted(svg)[14:-14, 14:-14].all() and len(svg) < 150_000


@pytest.mark.parametrize("as_polygons", [False, True])
def test_classes_that_look_alike_in_grey_differ_in_shape_or_texture(as_polygons):
    corners = np.indices((20, 20)).reshape(2, -1).T * 1.0
    triangle = np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
    values, significant = np.r_[np.nan, np.linspace(-3, 3, 399)], np.arange(400) % 7
    outlines = [[corner + triangle] for corner in corners] if as_polygons else None
    html = page_of(corners, outlines, b=values, sig=significant)
    keys = re.findall(r"<span><svg[^>]*>(.*?)</svg>", html)
    greys = {}
    for key in keys:
        red, green, blue = bytes.fromhex(re.search(r"#[a-z]*?([0-9a-f]{6})\b", key)[1])
        greys.setdefault(re.sub(r"[0-9a-f]{6}\b", "", key), []).append(0.3 * red + 0.59 * green + 0.11 * blue)
    assert len(keys) == 8 and all((np.diff(sorted(alike)) > 25).all() for alike in greys.values())
    assert set(re.findall(r"url\(#(\w+)", html)) == set(re.findall(r'<pattern id="(\w+)', html))
