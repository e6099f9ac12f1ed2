"""GWR fitted to replicates of a null model, all as columns of one product."""

from __future__ import annotations

import numpy as np

from ..data.replicates import Replicates
from ..fitting.least_squares import LinearFit
from ..fitting.smoother import Smoother, select
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..runtime.parallel import Runner
from .null_models import NULL_MODELS, NullModel
from .variability import standard_deviation


def _replicate_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    smoother: Smoother,
    plan: tuple[np.ndarray, ...],
    observed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sums behind q and q*, each replicate's largest |t|, and how often each local t is beaten.

    The plan's responses have lost their global fit, and are grouped by bandwidth.
    """
    bandwidths, edges, responses, global_beta, sigma = plan
    size = smoother.design.size
    sums, largest = np.zeros((5, size, len(sigma))), np.zeros(len(sigma))
    beaten = np.zeros((len(chunk), size))
    for tile in hoods.tiles(chunk, bandwidths):
        near = responses[tile.rows]
        for operator in smoother.operators(tile):
            group = slice(edges[operator.index], edges[operator.index + 1])
            sound = np.isfinite(operator.influence)
            departure = product(operator.coefficients(), near[: operator.reach, group])[:, sound]
            errors = operator.unit_errors[:, sound, None] * sigma[group]
            ratio = (departure + global_beta[:, None, group]) / errors
            sums[4, :, group] += sound.sum()
            sums[:4, :, group] += [
                values.sum(axis=1) for values in (departure, departure**2, ratio, ratio**2)
            ]
            local_t = np.abs(departure / errors)
            largest[group] = np.maximum(largest[group], local_t.max(axis=(0, 1), initial=0.0))
            beaten[tile.span][sound] += np.sum(
                local_t >= observed[tile.locations[sound]].T[..., None], axis=2
            ).T
    return sums, largest, beaten


def simulate_null(
    fit: LinearFit,
    null: NullModel,
    grid: np.ndarray,
    criterion: str,
    local_t: np.ndarray,
    replicates: Replicates,
    runner: Runner,
) -> tuple[np.ndarray, ...]:
    """Each replicate's q, q*, largest |t| and bandwidth, and the (n, p) counts of local t beaten."""
    hoods, data = fit.hoods, fit.data
    smoother, chunks, observed = Smoother.of(data.design), hoods.chunks(), np.abs(local_t)
    beaten = np.zeros(local_t.shape)
    parts = []
    for batch, part in replicates.batches(runner):
        responses = null.simulate(replicates.normal(batch, list(NULL_MODELS).index(null.model)))
        beta, residuals = smoother.global_fit(responses)
        global_beta, responses = data.raw_coefficients(beta.T).T, residuals * data.scale
        chosen = select(hoods, smoother, grid, responses, criterion, part.part(0, 0.7))
        order = chosen.index.argsort(kind="stable")
        used, starts = np.unique(chosen.index[order], return_index=True)
        plan = (
            grid[used],
            np.r_[starts, len(order)],
            responses[:, order],
            global_beta[:, order],
            chosen.sigma[order],
        )
        sums, largest = np.zeros(1), np.zeros(1)
        for index, found in enumerate(
            part.part(0.7, 1).map(_replicate_chunk, chunks, hoods, smoother, plan, observed)
        ):
            sums, largest = sums + found[0], np.maximum(largest, found[1])
            beaten[chunks[index]] += found[2]
        spread = standard_deviation(sums[4], sums[:4:2], sums[1::2])
        back = order.argsort()
        parts.append((spread[0].T[back], spread[1].T[back], largest[back], grid[chosen.index]))
    return (*(np.concatenate(arrays) for arrays in zip(*parts)), beaten)
