"""From the errors of cross-validation to each model's score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...families.log_link import LogLinked
from ...geometry.spatial_weights import SpatialWeights
from ...inference.cross_validation import Folds
from ...inference.moran import Moran, moran
from ...search.criteria import PERFECT
from ..regressions.gwr_result import GWRResult
from .candidates import Fit, ModelName
from .comparison import Score
from .recommendation import Standings, huber_loss, outlier_limit
from .whole_map import SpatialErrorModel


def error_weights(plain: GWRResult) -> np.ndarray:
    """Counts and amounts vary with their size, so unweighted errors would be those of the largest."""
    family, (y, sizes) = plain.response.family, plain.response.y
    spread = (y - plain.global_fit.residuals) ** family.power if isinstance(family, LogLinked) else sizes
    return plain.local_fit.case_weights / spread


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """Scores all models alike. `errors` hold a row for each deal of the folds, and NaN where unknown."""

    plain: GWRResult
    folds: Folds
    weights: SpatialWeights
    error_weight: np.ndarray

    def _unexplained(self, known: np.ndarray) -> float:
        """The mean square around one mean for the whole map, or around one rate if the rows have sizes."""
        (y, sizes), weight = self.plain.response.y[:, known], self.error_weight[known]
        rate = np.sum(weight * sizes * y) / np.sum(weight * sizes**2)
        return float(np.average((y - rate * sizes) ** 2, weights=weight))

    def clustering(self, fit: Fit) -> Moran | None:
        """None if the residuals are mere rounding."""
        residuals = np.nan_to_num(fit.residuals)
        scale = self._unexplained(np.isfinite(fit.residuals))
        if np.average(residuals**2, weights=self.error_weight) <= PERFECT**2 * scale:
            return None
        return moran(residuals * np.sqrt(self.error_weight), self.weights)

    def standings(self, errors: dict[ModelName, np.ndarray], clustered: bool) -> Standings:
        root, plain = np.sqrt(self.error_weight / self.error_weight.mean()), self.plain
        limit = outlier_limit(plain.global_fit.residuals * root, is_continuous=plain.response.family.linear)
        losses = {name: huber_loss(each * root, limit).mean(axis=0) for name, each in errors.items()}
        negligible = PERFECT**2 * self._unexplained(np.isfinite(losses["global"]))
        return Standings(losses, self.folds, len(errors["global"]), negligible, clustered)

    def score(
        self, name: ModelName, fit: Fit, aicc: float, errors: np.ndarray, standings: Standings
    ) -> Score:
        squares = np.mean(errors**2, axis=0)
        mean, error = self.folds.mean(squares, self.plain.local_fit.case_weights)
        left = self.folds.mean(squares, self.error_weight)[0] / self._unexplained(np.isfinite(squares))
        return Score(
            name,
            aicc,
            parameters=len(fit.terms) + 1.0 if isinstance(fit, SpatialErrorModel) else fit.enp,
            cv_rmse=math.sqrt(mean),
            cv_limit=math.sqrt(mean + error),
            cv_r2=1 - left,
            moran=self.clustering(fit),
            excess=math.sqrt(standings.loss(name) / standings.loss(standings.leader)) - 1,
            as_good=name in standings.as_good(),
        )
