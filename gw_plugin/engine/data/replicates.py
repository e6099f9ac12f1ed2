"""Random replicates in batches of bounded size, the same whatever the threads or the row order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..geometry.space import Space
from ..runtime.parallel import Runner

DEFAULT_REPLICATES = 999
DEFAULT_SEED = 1
MOST_REPLICATE_ROWS = 100_000_000
_BATCH_VALUES = 8_000_000
# Transposing is quick only within the cache.
_TURNED_AT_ONCE = 32


def check_replicate_limit(count: int, sets: int, rows: int) -> int:
    count = checks.whole_number(count, "The number of replicates", 1)
    if count * sets * rows > MOST_REPLICATE_ROWS:
        raise InputError(
            f"{count * sets:,} replicates of {rows:,} rows exceed the limit of "
            f"{MOST_REPLICATE_ROWS:,} replicates × rows. "
            f"Use at most {MOST_REPLICATE_ROWS // (sets * rows):,} replicates, or fewer features."
        )
    return count


@dataclass(frozen=True)
class Replicates:
    space: Space
    count: int
    seed: int

    def batches(self, runner: Runner, values_per_row: int = 1) -> Iterator[tuple[range, Runner]]:
        """Runs of replicate numbers, each with its share of the progress bar."""
        most = int(np.clip(_BATCH_VALUES // (len(self.space) * values_per_row), 1, 1000))
        size = -(-self.count // -(-self.count // most))
        for start in range(0, self.count, size):
            stop = min(start + size, self.count)
            yield range(start, stop), runner.part(start / self.count, stop / self.count)

    def draw(
        self, batch: range, stream: int, sample: Callable[[np.random.Generator, int], np.ndarray]
    ) -> np.ndarray:
        """(n, batch). Each replicate has a generator of its own, and is dealt to the rows by place."""
        places, parts = self.space.order.argsort(), []
        for start in range(0, len(batch), _TURNED_AT_ONCE):
            seeds = ([self.seed, stream, index] for index in batch[start : start + _TURNED_AT_ONCE])
            columns = np.array([sample(np.random.default_rng(seed), len(places)) for seed in seeds])
            parts.append(columns.T.take(places, axis=0))
        return np.hstack(parts)

    def normal(self, batch: range, stream: int = 0) -> np.ndarray:
        return self.draw(batch, stream, np.random.Generator.standard_normal)

    def uniform(self, batch: range, stream: int = 0) -> np.ndarray:
        return self.draw(batch, stream, np.random.Generator.random)

    def permutations(self, batch: range) -> np.ndarray:
        """(n, batch): the row whose values each location receives."""
        return self.space.order[self.draw(batch, 0, np.random.Generator.permutation)]


def simulated_p(observed: np.ndarray | float, simulated: np.ndarray) -> np.ndarray:
    """The upper tail, with replicates on the first axis. One that failed counts as extreme."""
    return (1 + np.sum(~(simulated < observed), axis=0)) / (1 + len(simulated))


def probes(space: Space, count: int, columns: range) -> np.ndarray:
    """Columns of an (n, count) matrix Z with ZZ' close to the identity, for traces and diagonals.

    Each row has one entry of ±1. Rows that share a column are far apart, so the terms that cross
    them are small. With `count` equal to n no rows share one, and sums over Z are exact.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(space))
    matrix = np.zeros((len(space), len(columns)))
    for index, column in enumerate(columns):
        matrix[space.order[column::count], index] = signs[column::count]
    return matrix
