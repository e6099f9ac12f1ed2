import dense
import numpy as np
import pytest
from gw_toolbox.algorithms.framework import parameters
from gw_toolbox.algorithms.tools.gwr import GWR
from making import frame, make_layer
from qgis.core import QgsProcessingContext
from qgis_session import Log, run


def test_an_option_that_the_engine_does_not_take_is_an_error():
    class Misspelt(GWR):
        def parameters(self):
            return [*super().parameters(), parameters.switch("INTERVALL", "", "", True)]

    tool = Misspelt()
    tool.initAlgorithm()
    given = {"INPUT": make_layer(), "DEPENDENT": "y", "EXPLANATORY": ["a"], "OUTPUT": "memory:"}
    with pytest.raises(TypeError, match=r"INTERVALL, but gwr\(\) takes no 'intervall'"):
        tool.processAlgorithm(given, QgsProcessingContext(), Log())


def test_the_report_tests_polygons_residuals_among_those_that_touch(tmp_path):
    # Long strips, whose nearest centroids are not the polygons that they touch.
    cells = np.indices((4, 20)).reshape(2, -1).T
    shapes = [
        f"Polygon (({w} {s}, {w + 900} {s}, {w + 900} {s + 100}, {w} {s + 100}, {w} {s}))"
        for w, s in (cells * (900, 100)).tolist()
    ]
    _, X, y = dense.sample(80)
    layer, report = make_layer({"a": X[:, 0], "y": y}, shapes, "Polygon"), tmp_path / "report.html"
    result = run("gwr", INPUT=layer, DEPENDENT="y", EXPLANATORY=["a"], OUTPUT="memory:", REPORT=str(report))
    e = frame(result["OUTPUT"]).residual.to_numpy()
    e, touching = e - e.mean(), np.abs(cells[:, None] - cells).max(axis=2) == 1
    expected = f"{e @ (touching @ e / touching.sum(axis=1)) / (e @ e):.3f}".replace("-", "−")
    page = report.read_text(encoding="utf-8")
    assert "queen contiguity" in page and f"GWR residuals</td><td>{expected}<" in page
