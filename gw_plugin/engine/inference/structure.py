"""Whether the covariance structure of several variables varies more than it does once rows are shuffled."""

from __future__ import annotations

import numpy as np

from ..data.replicates import Replicates
from ..fitting.components import local_scatter
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import sums_at
from ..linalg.moments import packed_products, unpack
from ..linalg.solve import diagonal
from ..runtime.parallel import Runner
from .variability import Variability, shuffled_spreads

STATISTICS = ("Shares and loadings together", "Variance of the first component")
# The data and the shuffles are judged at the same locations, so a sample of them leaves the test exact.
_LOCATIONS = 512


def _statistics(moments: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first eigenvalue, then the covariance over its trace, which settles every share and loading."""
    scatter = local_scatter(moments)[1]
    largest = np.linalg.svd(np.moveaxis(scatter, (0, 1), (-2, -1)), compute_uv=False)[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        shape = scatter / diagonal(scatter).sum(axis=0)
    values = np.concatenate([(largest / moments[0, 0])[None], shape.reshape(-1, *largest.shape)])
    return values, values[:0]


def _observed(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, products: np.ndarray
) -> dict[str, np.ndarray]:
    moments = unpack(sums_at(chunk, hoods, bandwidth, products))
    return {"values": _statistics(moments, products[chunk].T)[0]}


def _joined(spreads: np.ndarray) -> np.ndarray:
    return np.stack([np.linalg.norm(spreads[..., 1:], axis=-1), spreads[..., 0]], axis=-1)


def structure_test(
    hoods: Neighbourhoods, bandwidth: float, columns: np.ndarray, replicates: Replicates, runner: Runner
) -> Variability:
    """For each of `STATISTICS`. `columns` are ones, then the standardised variables."""
    sample = hoods.sample(_LOCATIONS)
    found = sample.collect(runner.quiet(), _observed, bandwidth, packed_products(columns))["values"]
    observed = np.ma.masked_invalid(found[sample.order]).std(axis=0, ddof=1).filled(np.nan)
    simulated = shuffled_spreads(
        sample, columns, np.array([bandwidth]), _statistics, np.sum, replicates, runner
    )
    return Variability(_joined(observed), _joined(simulated))
