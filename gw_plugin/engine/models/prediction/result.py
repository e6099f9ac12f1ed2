"""What a prediction returns, with its errors where the response is known."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...families.family import Family, Wording
from ...fitting.adjustments import Adjustments
from ...fitting.side_by_side import root_mean_square
from ...results import Column, Result, class_columns, term_columns, window_columns


@dataclass(frozen=True)
class Holdout:
    """Errors at the targets whose response is known, each counting by its case weight.

    `coverage` is the share of those targets inside their intervals, and NaN if those are for a mean.
    """

    count: int
    rmse: float
    mae: float
    bias: float
    coverage: float
    auc: float


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """For counts and for yes or no, the error and the interval are those of the expected count or the
    probability. For every other response they are those of a new observation.

    `far` marks targets beyond the data's own spacing, and `outside` those with a predictor
    outside the range that the data has. `uneven` says that the intervals follow the size of the errors.
    `probabilities` are those of any ordered classes.
    """

    family: str
    terms: tuple[str, ...]
    response_name: str
    coords: np.ndarray
    geographic: bool
    kernel_description: str
    coefficients: np.ndarray
    predicted: np.ndarray
    standard_errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    far: np.ndarray
    outside: np.ndarray
    observed: np.ndarray | None
    holdout: Holdout | None
    words: Wording
    window: np.ndarray | None
    firth: np.ndarray | None
    uneven: bool
    probabilities: dict[str, np.ndarray]

    def columns(self) -> list[Column]:
        columns = [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("pred_se", (), "Standard error of the prediction", self.standard_errors),
            Column("pred_low", (), f"Lower {self.level:.0%} limit", self.lower),
            Column("pred_high", (), f"Upper {self.level:.0%} limit", self.upper),
            *class_columns(self.response_name, self.probabilities),
            Column("far", (), "Far from the data (1 = yes)", self.far.astype(float), integer=True),
            Column(
                "outside",
                (),
                "Predictor outside the data's range (1 = yes)",
                self.outside.astype(float),
                integer=True,
            ),
        ]
        if self.observed is not None:
            columns.append(Column("residual", (), "Observed less predicted", self.observed - self.predicted))
        return [*columns, *window_columns(self.window), *Adjustments(firth=self.firth).columns()]


def holdout_of(
    family: Family,
    observed: np.ndarray,
    predicted: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weight: np.ndarray,
) -> Holdout | None:
    known = (weight > 0) & np.isfinite(observed)
    if not known.any():
        return None
    errors, weight = (observed - predicted)[known], weight[known]
    covered = float(np.mean(((observed >= lower) & (observed <= upper))[known]))
    return Holdout(
        int(known.sum()),
        root_mean_square(errors, weight),
        float(np.average(np.abs(errors), weights=weight)),
        float(np.average(errors, weights=weight)),
        covered if family.linear or family.predicts_observations else math.nan,
        family.auc(observed, predicted),
    )
