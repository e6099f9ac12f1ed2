"""The error variance that local BIC needs, taken from GWR, also with each row left out."""

from __future__ import annotations

import numpy as np

from ...fitting.gaussian.least_squares import LinearFit
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.blas import product
from ...linalg.moments import quadratic_weights, unpack
from ...linalg.solve import apply, invert
from ...runtime.parallel import Runner
from ...search.criteria import OWN_FIT

# Below this, differences in RSS from local moments are rounding.
_LEAST = 1e-11


def _rss_changes(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, columns: np.ndarray, products: np.ndarray
) -> np.ndarray:
    """For every row: how this chunk's squared residuals change when that row is removed."""
    changes = np.zeros(len(columns))
    size = columns.shape[1] - 1
    design_only = np.triu_indices(size + 1)[1] < size
    for tile in hoods.tiles(chunk, [bandwidth]):
        moments = unpack(tile.sums(products)[0, 0].T)
        inverse, _ = invert(moments[:-1, :-1])
        own, near, weights = columns[tile.locations].T, columns[tile.rows].T, tile.weights()
        misfit = np.vstack([-apply(inverse, moments[-1, :-1]), np.ones(len(weights))])
        residuals = np.einsum("pt,pt->t", misfit, own)[:, None]
        spare = 1 - weights * product(quadratic_weights(inverse).T, products[tile.rows][:, design_only].T)
        shift = (
            weights
            * product(apply(inverse, own[:-1]).T, near[:-1])
            * product(misfit.T, near)
            / np.where(spare > OWN_FIT, spare, np.inf)
        )
        changes[tile.rows] += np.nansum(
            np.where(tile.is_own(), -(residuals**2), shift * (2 * residuals + shift)), axis=0
        )
    return changes


def noise_variances(fit: LinearFit, runner: Runner) -> tuple[float, np.ndarray]:
    """GWR's σ² on the scaled response, and for each row what it is once that row is removed.

    The latter keeps y_i out of the choice of the model that predicts it.
    """
    data, hoods = fit.data, fit.pinned
    columns = np.column_stack([data.design.scaled, data.response])
    rss = np.full(len(columns), fit.rss / data.scale**2)
    for changes in runner.map(_rss_changes, hoods.chunks(), hoods, fit.bandwidth, columns, data.products()):
        rss += changes
    without = rss / (fit.degrees_of_freedom * (1 - 1 / len(columns)))
    return scaled_variance(fit), np.maximum(without, _LEAST)


def scaled_variance(fit: LinearFit) -> float:
    return max(fit.sigma2 / fit.data.scale**2, _LEAST)
