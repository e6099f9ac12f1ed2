"""How much each local statistic varies over the map, against how much it does in replicates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..data.replicates import Replicates, simulated_p
from ..fitting.adjustments import with_held
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.moments import packed_products, unpack
from ..runtime.parallel import Runner

_MOST_SUMS = 3_000_000


@dataclass(frozen=True, eq=False)
class Variability:
    """Standard deviations over the map: `observed` is (k,) and `simulated` (replicates, k)."""

    observed: np.ndarray
    simulated: np.ndarray

    @property
    def p(self) -> np.ndarray:
        return np.where(np.isnan(self.observed), np.nan, simulated_p(self.observed, self.simulated))

    @property
    def q95(self) -> np.ndarray:
        return np.nanquantile(self.simulated, 0.95, axis=0)

    def with_held(self, held: np.ndarray) -> Variability:
        """With the global terms put in, which do not vary at all."""
        return Variability(with_held(self.observed, held), with_held(self.simulated, held))

    def record(self, index: int, suffix: str = "") -> dict[str, float]:
        values = {"q": self.observed, "q95": self.q95, "p": self.p}
        return {name + suffix: float(value[index]) for name, value in values.items()}


def standard_deviation(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))


# From moments (k, k, bandwidths, locations, replicates) and the own rows (k, locations, replicates)
# to statistics and search terms, each (count, bandwidths, locations, replicates).
Statistic = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _shuffled_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    shuffled: np.ndarray,
    products: np.ndarray,
    statistic: Statistic,
) -> tuple[np.ndarray, np.ndarray]:
    spreads, terms = np.zeros(1), np.zeros(1)
    for tile in hoods.tiles(chunk, bandwidths):
        sums = tile.sums(products)[0].reshape(*tile.radius2.shape, shuffled.shape[1], -1)
        values, scores = statistic(
            unpack(np.moveaxis(sums, -1, 0)), np.moveaxis(shuffled[tile.locations], -1, 0)
        )
        sound = np.isfinite(values)
        values = np.where(sound, values, 0.0)
        spreads = spreads + np.stack([sound.sum(axis=2), values.sum(axis=2), np.square(values).sum(axis=2)])
        terms = terms + scores[:, :, ~hoods.space.remote[tile.locations]].sum(axis=2)
    return spreads, terms


def shuffled_spreads(
    hoods: Neighbourhoods,
    columns: np.ndarray,
    bandwidths: np.ndarray,
    statistic: Statistic,
    combine: Callable[[np.ndarray], np.ndarray],
    replicates: Replicates,
    runner: Runner,
    place_factors: np.ndarray | None = None,
) -> np.ndarray:
    """(replicates, k) standard deviations of local statistics after whole rows change places.

    Among several bandwidths, each replicate takes that for which `combine` of its terms is lowest.
    `place_factors` have the shape of `columns`, stay where they are, and multiply whatever arrives there.
    """
    count, width = columns.shape
    per_row = width * width * max(1, 64 * len(bandwidths) * 8_000_000 // (_MOST_SUMS * count))
    results = []
    for batch, part in replicates.batches(runner.timed(), per_row):
        shuffled = columns[replicates.permutations(batch)]
        if place_factors is not None:
            shuffled *= place_factors[:, None]
        products = packed_products(shuffled.reshape(-1, width)).reshape(count, -1)
        spreads, terms = np.zeros(1), np.zeros(1)
        for found in part.map(
            _shuffled_chunk, hoods.chunks(), hoods, bandwidths, shuffled, products, statistic
        ):
            spreads, terms = spreads + found[0], terms + found[1]
        chosen = np.zeros(len(batch), dtype=int)
        with np.errstate(invalid="ignore", divide="ignore"):
            if len(bandwidths) > 1:
                scores = combine(terms)
                chosen = len(scores) - 1 - np.where(np.isnan(scores), np.inf, scores)[::-1].argmin(axis=0)
            sound, total, squares = spreads[:, :, chosen, np.arange(len(batch))]
            results.append(standard_deviation(sound, total, squares).T)
    return np.concatenate(results)
