"""How a candidate bandwidth for one term is scored, from the working residuals that it leaves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.options import CriterionName
from ...families.family import LikelihoodFamily
from ...search.criteria import (
    CRITERIA,
    error_terms,
    leave_one_out,
    likelihood_criterion,
    squared_error_objective,
)
from ...search.objective import Objective

FEWEST = 3


@dataclass(frozen=True, eq=False)
class Loss:
    """Squared error. `fewest` is the least count of neighbours worth trying; `levels` is the design's."""

    fewest = FEWEST

    criterion: CriterionName
    count: int
    levels: int

    def terms(self, rows: np.ndarray | slice, residuals: np.ndarray, influence: np.ndarray) -> np.ndarray:
        return error_terms(residuals, influence, self.criterion == "cv")

    def objective(self, **rest: Any) -> Objective:
        return squared_error_objective(self.criterion, self.count, 1.0, **rest).with_parameters(self.levels)

    def on_deviance_scale(self, shown: np.ndarray) -> np.ndarray:
        """A search's values as -2 log-likelihood, up to a constant."""
        return self.count * np.log(shown) if self.criterion == "cv" else shown


@dataclass(frozen=True, eq=False)
class DevianceLoss(Loss):
    """The family's own deviance, after one step of scoring.

    Squared working residuals would do only for large counts: where events are rare, a few of them
    dwarf the rest and draw the search to narrow windows.
    """

    # With fewer, a window is so often all of one outcome that scoring does not settle.
    fewest = 12

    family: LikelihoodFamily
    y: np.ndarray
    deviance_weight: np.ndarray
    root: np.ndarray
    response: np.ndarray

    def terms(self, rows: np.ndarray | slice, residuals: np.ndarray, influence: np.ndarray) -> np.ndarray:
        errors = leave_one_out(residuals, influence) if self.criterion == "cv" else residuals
        eta = (self.response[rows] - errors) / self.root[rows]
        deviance = self.family.deviance(eta[None], self.y[:, rows]) * self.deviance_weight[rows]
        return np.stack([deviance, influence])

    def objective(self, **rest: Any) -> Objective:
        def combine(sums: np.ndarray) -> np.ndarray:
            cross_validate = self.criterion == "cv"
            return sums[0] if cross_validate else likelihood_criterion(self.criterion, self.count, *sums)

        return Objective(name=CRITERIA[self.criterion], combine=combine, **rest).with_parameters(self.levels)

    def on_deviance_scale(self, shown: np.ndarray) -> np.ndarray:
        return shown
