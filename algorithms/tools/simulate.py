"""gw:simulate"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessing

from ... import gw_plugin
from ..framework import parameters as p
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


# The unit square becomes 100 km of open sea in UTM zone 31N, so that no one takes it for a real place.
_CRS, _CORNER, _SIDE = "EPSG:32631", (400_000.0, 100_000.0), 100_000.0


class Simulate(Tool):
    NAME = "simulate"
    TITLE = "Simulate data"
    GROUP = "utilities"
    HELP = (
        "Makes points with known coefficients, for trying the other tools. The response is y, the "
        "predictors are x1, x2 and so on, and fields starting true hold the real coefficients.",
        "Smooth surfaces suit GWR, multiscale GWR and the tests. The two chemical scenarios suit "
        "the lasso. Two binary outcomes, y and y2, suit the logistic models.",
        "House sales are like a real table, and the tutorial uses them. The effect of floor_area on price "
        "varies, that of age is curved, that of garden is constant, and door_number has none.",
    )
    STYLES = ("price", "true", "y")

    def parameters(self) -> list[Any]:
        return [
            p.choice("SCENARIO", "Scenario", "Which kind of data to make."),
            p.number(
                "COUNT",
                "Number of points",
                "They lie in a square of 100 km.",
                1000,
                least=1,
                whole=True,
            ),
            p.seed(),
            p.sink(
                "Simulated data", help_text="A point layer.", kind=QgsProcessing.SourceType.TypeVectorPoint
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers import writer  # needs numpy

        data = gw_plugin.simulate(**run.settings.options(gw_plugin.simulate))
        columns = data.columns()
        points = writer.Points(data.coords * _SIDE + _CORNER, QgsCoordinateReferenceSystem(_CRS), columns)
        run.outputs.rehearse("OUTPUT", points)
        run.write_layer(points, columns, "Simulated data", run.progress)
