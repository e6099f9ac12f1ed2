"""The distribution of the largest |t| when the response is pure noise, on the user's own design."""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import InputError
from ..data.replicates import Replicates
from ..fitting.gaussian.least_squares import LinearFit
from ..fitting.smoother import Smoother
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..runtime.parallel import Runner


def rank_of_critical_value(replicates: int, alpha: float) -> int:
    """Beating the replicate at this rank from the top gives a simulated p of at most `alpha`."""
    rank = math.floor(alpha * (replicates + 1) + 1e-9)
    if rank < 1:
        raise InputError(
            f"{replicates} replicates cannot reach a significance level of {alpha:g}. "
            f"Use at least {math.ceil(1 / alpha) - 1}."
        )
    return rank


def critical_maximum(maxima: np.ndarray, alpha: float) -> float:
    return float(np.sort(maxima)[-rank_of_critical_value(len(maxima), alpha)])


def _chunk_maxima(
    chunk: np.ndarray, hoods: Neighbourhoods, smoother: Smoother, bandwidth: float, noise: np.ndarray
) -> np.ndarray:
    design = smoother.design
    largest, rss = result = np.zeros((2, noise.shape[1]))
    for tile in hoods.tiles(chunk, [bandwidth]):
        (operator,) = smoother.rows(tile)
        sound = np.isfinite(operator.influence)
        beta = product(operator.coefficients(), noise[tile.rows])[:, sound]
        rows = tile.locations[sound]
        raw = design.weighted[rows] * design.scale + design.root_weight[rows, None] * design.centre
        rss += np.square(noise[rows] - np.einsum("tp,ptr->tr", raw, beta)).sum(axis=0)
        ratios = np.abs(beta) / operator.unit_errors[:, sound, None]
        np.maximum(largest, ratios.max(axis=(0, 1), initial=0.0), out=largest)
    return result


def simulated_maxima(fit: LinearFit, replicates: Replicates, runner: Runner) -> np.ndarray:
    """For each replicate, the largest |t| over all terms and locations."""
    runner.progress.say(f"Simulating the largest t statistic in {replicates.count} noise responses.")
    hoods, smoother = fit.pinned, Smoother.of(fit.data.design)
    maxima = []
    for batch, part in replicates.batches(runner.timed()):
        chunks = np.array(
            list(
                part.map(
                    _chunk_maxima, hoods.chunks(), hoods, smoother, fit.bandwidth, replicates.normal(batch)
                )
            )
        )
        maxima.append(chunks[:, 0].max(axis=0) / np.sqrt(chunks[:, 1].sum(axis=0) / fit.degrees_of_freedom))
    return np.concatenate(maxima)
