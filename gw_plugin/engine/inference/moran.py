"""Moran's I with row-standardised weights, and its normal test (Cliff and Ord 1981)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..geometry.space import Space
from ..geometry.spatial_weights import SpatialWeights, weights_for


@dataclass(frozen=True)
class Moran:
    """`p` is one-sided: the chance of so much positive autocorrelation."""

    statistic: float
    expected: float
    z: float
    p: float


def _tested(values: np.ndarray, weights: SpatialWeights, expected: float, second_moment: float) -> Moran:
    with np.errstate(invalid="ignore", divide="ignore"):
        statistic = np.sum(values * (weights.standardised @ values)) / np.sum(values * values)
        z = (statistic - expected) / np.sqrt(second_moment - expected**2)
    return Moran(float(statistic), float(expected), float(z), float(special.ndtr(-z)))


def moran(values: np.ndarray, weights: SpatialWeights) -> Moran:
    """With the variance under random relabelling of the rows."""
    matrix, n = weights.standardised, float(len(values))
    centred = values - values.mean()
    s1 = (matrix + matrix.T).power(2).sum() / 2
    s2 = np.sum((1 + np.asarray(matrix.sum(axis=0))) ** 2)
    squares = centred * centred
    kurtosis = n * np.sum(squares * squares) / max(np.sum(squares) ** 2, np.finfo(float).tiny)
    plain = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    tailed = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    return _tested(centred, weights, -1 / (n - 1), (plain - tailed) / ((n - 1) * (n - 2) * (n - 3) * n * n))


def moran_of_ols_residuals(residuals: np.ndarray, design: np.ndarray, weights: SpatialWeights) -> Moran:
    """With the exact moments for least-squares residuals of normal errors."""
    symmetric = (weights.standardised + weights.standardised.T) / 2
    basis = np.linalg.qr(design)[0]
    lagged = symmetric @ basis
    inner = basis.T @ lagged
    spare = design.shape[0] - design.shape[1]
    trace = -np.trace(inner)
    square_trace = symmetric.power(2).sum() - 2 * np.sum(lagged**2) + np.sum(inner**2)
    return _tested(residuals, weights, trace / spare, (2 * square_trace + trace**2) / (spare * (spare + 2)))


def moran_where_known(values: np.ndarray, space: Space, weights: SpatialWeights | None) -> Moran | None:
    """Among the rows that are not NaN, by default with their nearest neighbours. None if they are too few."""
    known = np.isfinite(values)
    if known.sum() < 5 or not np.ptp(space.points[known], axis=0).any():
        return None
    if not known.all():
        among = Space(space.coords[known], space.metric, lambda: [values[known]])
        weights = None if weights is None else weights_for(space, weights).among(known, among)
        space = among
    return moran(values[known], weights_for(space, weights))
