"""Local means and covariances of several variables, and a bandwidth criterion for them."""

from __future__ import annotations

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import weighted_sums
from ..linalg.moments import packed_products, unpack, with_ones
from ..linalg.solve import ABSOLUTE_PIVOT, RELATIVE_PIVOT, diagonal
from ..runtime.parallel import Runner
from ..search.criteria import squared_error_objective
from ..search.objective import Objective


def centred(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the moments of [1, values]: means, centred cross-products, and which variables vary."""
    with np.errstate(invalid="ignore", divide="ignore"):
        means = moments[0, 1:] / np.where(moments[0, 0] > ABSOLUTE_PIVOT, moments[0, 0], np.nan)
    scatter = moments[1:, 1:] - means[:, None] * moments[0, 1:]
    varies = diagonal(scatter) > np.maximum(RELATIVE_PIVOT * diagonal(moments)[1:], ABSOLUTE_PIVOT)
    return means, scatter, varies


def correlations(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """r for each pair, NaN where either variable is constant, and which variables vary."""
    _, scatter, varies = centred(moments)
    lengths = np.sqrt(np.where(varies, diagonal(scatter), np.nan))
    first, second = np.triu_indices(len(lengths), 1)
    return np.clip(scatter[first, second] / (lengths[first] * lengths[second]), -1, 1), varies


def _prediction_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    products: np.ndarray,
    in_pairs: bool,
) -> np.ndarray:
    sums = weighted_sums(chunk, hoods, bandwidths, products)[0][0] - products[chunk].T[:, None]
    means, scatter, varies = centred(unpack(sums))
    departures = values[chunk].T[:, None] - means
    units = variances[:, None, None]
    if not in_pairs:
        return (departures**2 / units).mean(axis=0)[None]
    # A locally constant variable predicts nothing, which leaves the other at its local mean.
    slopes = scatter / np.where(varies, diagonal(scatter), np.inf)
    errors = (departures[:, None] - slopes * departures) ** 2 / units[:, None]
    return errors[~np.eye(len(means), dtype=bool)].mean(axis=0)[None]


def explain_isolation(hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> str:
    return "some location has no other row within reach"


def pair_objective(values: np.ndarray, *, fewest: int, in_pairs: bool = True) -> Objective:
    """Leave-one-out error, as a share of each variable's variance.

    Each variable is predicted from each other one by local simple regression; or, if it is
    alone or `in_pairs` is off, by its local mean.
    """
    products = packed_products(with_ones(values))
    return squared_error_objective(
        "cv",
        len(values),
        1.0,
        terms=_prediction_terms,
        data=(values, values.var(axis=0), products, in_pairs and values.shape[1] > 1),
        explain=explain_isolation,
        fewest=fewest,
        pair_cost=products.shape[1] / 12,
        location_cost=12 * products.shape[1],
    )
