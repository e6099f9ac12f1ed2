"""The toolbox's "GW Toolbox" branch."""

from __future__ import annotations

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .framework.tool import PLUGIN_FOLDER, icon
from .tools.adjust_p_values import AdjustPValues
from .tools.apply import Apply
from .tools.apply_raster import ApplyRaster
from .tools.bivariate_logistic import BivariateLogistic
from .tools.bootstrap import Bootstrap
from .tools.collinearity import Collinearity
from .tools.compare import Compare
from .tools.correlation import Correlation
from .tools.effects import Effects
from .tools.gtwr import GTWR
from .tools.gwr import GWR
from .tools.lasso import Lasso
from .tools.mgwr import MGWR
from .tools.pca import PCA
from .tools.permutation import Permutation
from .tools.predict import Predict
from .tools.simulate import Simulate
from .tools.spatial_regression import SpatialRegression
from .tools.style import Style
from .tools.summary import Summary
from .tools.surface import Surface

TOOLS = (
    Effects,
    Compare,
    GWR,
    MGWR,
    GTWR,
    Lasso,
    BivariateLogistic,
    SpatialRegression,
    Correlation,
    Collinearity,
    Summary,
    PCA,
    Bootstrap,
    Permutation,
    AdjustPValues,
    Apply,
    ApplyRaster,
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
