"""The toolbox's "GW Toolbox" branch."""

from __future__ import annotations

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .adjust_p_values import AdjustPValues
from .bivariate_logistic import BivariateLogistic
from .bootstrap import Bootstrap
from .collinearity import Collinearity
from .correlation import Correlation
from .gwr import GWR
from .lasso import Lasso
from .mgwr import MGWR
from .permutation import Permutation
from .predict import Predict
from .simulate import Simulate
from .spatial_regression import SpatialRegression
from .style import Style
from .summary import Summary
from .surface import Surface
from .tool import PLUGIN_FOLDER, icon

TOOLS = (
    GWR,
    MGWR,
    Lasso,
    BivariateLogistic,
    SpatialRegression,
    Correlation,
    Collinearity,
    Summary,
    Bootstrap,
    Permutation,
    AdjustPValues,
    Predict,
    Surface,
    Style,
    Simulate,
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "gw"

    def name(self) -> str:
        return "GW Toolbox"

    def icon(self) -> QIcon:
        return icon("gw")

    def loadAlgorithms(self) -> None:
        for tool in TOOLS:
            self.addAlgorithm(tool())
        for path in sorted((PLUGIN_FOLDER / "models").glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                self.addAlgorithm(model)
