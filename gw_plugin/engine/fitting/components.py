"""Principal components from local moments, and the criterion for their bandwidth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import sums_at, weighted_sums
from ..linalg.moments import unpack
from ..linalg.solve import diagonal, dot
from ..search.criteria import squared_error_objective
from ..search.objective import Objective
from .pairs import centred, explain_isolation

# A component with less than this share of the variance is rounding, and its direction means nothing.
_NO_VARIANCE = 1e-10
# Rough nanoseconds for one decomposition, for each cell of its matrix.
_CELL_COST = 220


def decompose(scatter: np.ndarray, kept: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues (kept, …) of (k, k, …) matrices, and their vectors (k, kept, …).

    Both are NaN for a component that has no variance.
    """
    stack = np.nan_to_num(np.moveaxis(scatter, (0, 1), (-2, -1)))
    # They are singular vectors too, and unlike eigh, svd does not wake OpenBLAS's threads.
    vectors, values, _ = np.linalg.svd(stack)
    values = np.where(values > _NO_VARIANCE * values[..., :1], values, np.nan)[..., :kept]
    vectors = np.where(np.isnan(values)[..., None, :], np.nan, vectors[..., :kept])
    return np.moveaxis(values, -1, 0), np.moveaxis(vectors, (-2, -1), (0, 1))


def local_scatter(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the moments of [1, values]: means, and cross-products, which are 0 for a constant variable."""
    means, scatter, varies = centred(moments)
    return means, np.where(varies[:, None] & varies, scatter, 0.0)


def local_components(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, products: np.ndarray, kept: int
) -> dict[str, np.ndarray]:
    moments = unpack(sums_at(chunk, hoods, bandwidth, products))
    scatter = local_scatter(moments)[1]
    values, vectors = decompose(scatter, kept)
    return {
        "variances": values / moments[0, 0],
        "per_cent": 100 * values / diagonal(scatter).sum(axis=0),
        "loadings": vectors,
    }


def _reconstruction_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    values: np.ndarray,
    products: np.ndarray,
    kept: int,
) -> np.ndarray:
    sums = weighted_sums(chunk, hoods, bandwidths, products)[0][0] - products[chunk].T[:, None]
    means, scatter = local_scatter(unpack(sums))
    departures = values[chunk].T[:, None] - means
    # A component that is absent nearby rebuilds nothing, which is no reason to refuse the bandwidth.
    scores = np.nan_to_num(dot(decompose(scatter, kept)[1], departures[:, None]))
    return np.maximum(dot(departures, departures) - dot(scores, scores), 0)[None] / len(means)


def reconstruction_objective(values: np.ndarray, products: np.ndarray, kept: int, fewest: int) -> Objective:
    """The mean squared error of rebuilding each row from the mean and the components of the rows near it."""
    count, width = values.shape
    objective = squared_error_objective(
        "cv",
        count,
        1.0,
        terms=_reconstruction_terms,
        data=(values, products, kept),
        explain=explain_isolation,
        fewest=fewest,
        pair_cost=products.shape[1] / 12,
        location_cost=_CELL_COST * (width + 1) ** 2,
    )
    return replace(objective, name="reconstruction error")
