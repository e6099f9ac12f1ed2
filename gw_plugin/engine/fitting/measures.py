"""How well a model fits, and the estimates that every regression gives for every row."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry.accuracy import FAR_FIELD
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import sums_everywhere
from ..runtime.parallel import Runner
from ..search.criteria import OWN_FIT, leave_one_out
from .side_by_side import LinearRows, RowFit, compare_fits, root_mean_square

# Where the local variance is under this share of its mean over the map,
_HARDLY_VARIES = 0.05
# a local R² below this says nothing, and is withheld.
_WILD_SHARE = -0.5


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """How well a model fits.

    For the Gaussian family `deviance` is the residual sum of squares and `sigma2` the error
    variance. For the others `r2` is the share of deviance explained, and `sigma2` the Pearson
    dispersion. `auc` is NaN unless the response is binary. `rmse` and `rmspe` count each row by its
    case weight. To set two fits' criteria against each other, give their `by_row` to `compare_fits`.
    """

    deviance: float
    trace_s: float
    enp: float
    sigma2: float
    aic: float
    aicc: float
    bic: float
    r2: float
    rmse: float
    rmspe: float
    auc: float
    by_row: RowFit


@dataclass(frozen=True, eq=False, repr=False)
class GlobalEstimates(Measures):
    """One regression for the whole map. Its tests have `degrees_of_freedom`, infinite for z tests.

    `covariance` is that of the scaled design's coefficients, in the units of the linear predictor.
    """

    coefficients: np.ndarray
    standard_errors: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    degrees_of_freedom: float


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Measures):
    """A local regression. Coefficient arrays are (n, p), intercept first, and the others (n,)."""

    y: np.ndarray
    coefficients: np.ndarray
    standard_errors: np.ndarray
    predicted: np.ndarray
    residuals: np.ndarray
    std_residuals: np.ndarray
    local_r2: np.ndarray
    influence: np.ndarray
    condition_numbers: np.ndarray
    degrees_of_freedom: float


def own_criteria(by_row: RowFit) -> dict[str, Any]:
    """The fields of `Measures` that can be compared between fits, for one fit on its own."""
    (own,) = compare_fits(by_row).criteria
    return {"aic": own.aic, "aicc": own.aicc, "bic": own.bic, "rmspe": own.rmspe, "by_row": by_row}


def share_explained(unexplained: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Local R², from local sums. It is NaN where the response hardly varies and the share runs wild."""
    with np.errstate(invalid="ignore", divide="ignore"):
        variance, share = total / weight, 1 - unexplained / total
    known = variance[np.isfinite(variance)]
    return np.where(
        (share < _WILD_SHARE) & (variance < _HARDLY_VARIES * (known.mean() if known.size else 0)),
        np.nan,
        share,
    )


def gaussian_measures(
    y: np.ndarray,
    residuals: np.ndarray,
    influence: np.ndarray,
    enp: float,
    sample_weight: np.ndarray,
    *,
    is_perfect: bool = False,
) -> Measures:
    """Rows without a residual, or with a weight of 0, count as absent."""
    by_row = LinearRows(sample_weight, influence, leave_one_out(residuals, influence), residuals, is_perfect)
    y, residuals, weights = (each[by_row.counted] for each in (y, residuals, sample_weight))
    rss = float(np.sum(weights * residuals**2))
    total = float(np.sum(weights * (y - np.average(y, weights=weights)) ** 2))
    return Measures(
        deviance=rss,
        trace_s=float(np.nansum(influence)),
        enp=enp,
        sigma2=rss / (len(y) - enp),
        auc=math.nan,
        r2=1 - rss / total if total else math.nan,
        rmse=root_mean_square(residuals, weights),
        **own_criteria(by_row),
    )


def standardised(residuals: np.ndarray, influence: np.ndarray, variance: float) -> np.ndarray:
    return residuals / np.sqrt(np.where(1 - influence > OWN_FIT, variance * (1 - influence), np.nan))


def fitted_sums(hoods: Neighbourhoods, bandwidth: float, columns: list[Any], runner: Runner) -> np.ndarray:
    """(columns, n) weighted sums over the rows where no column is NaN; NaN at the other rows."""
    table = np.column_stack(columns)
    known = np.isfinite(table).all(axis=1)
    table[~known] = 0
    return np.where(known, sums_everywhere(hoods.allowing(FAR_FIELD), bandwidth, table, runner).T, np.nan)
