"""The weights at one bandwidth as a matrix, for work that multiplies by it again and again."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...linalg.blas import product
from ...runtime.parallel import Runner, checkpoint
from ..neighbourhoods import Neighbourhoods
from .choice import quickest, sums_everywhere, weighted_sums
from .polynomial import by_polynomial

# The bandwidth at which every row weighs 1.
GLOBAL = math.inf
# Locations in a kept block. Fewer reach fewer rows in vain, and more make faster products.
_BLOCK = 32
# Blocks are multiplied in stacks that gather at most this many rows, which stay in cache.
_STACK = 2048
# Shares of a location's largest weight that single precision cannot add, and would crawl over.
_FAINT = 1e-12
# Weights kept at once: under half a gigabyte, since blocks are pruned.
MOST_KEPT = 8e7
_DOUBLE = np.dtype(np.float64)

Block = tuple[np.ndarray, np.ndarray, np.ndarray]


class KernelSums(ABC):
    """From (n, columns) values to (targets, columns) sums of weight × value, in the values' precision.

    `pairs` is roughly how many weights that takes.
    """

    pairs = 0.0

    @abstractmethod
    def __call__(self, values: np.ndarray, runner: Runner) -> np.ndarray: ...

    @abstractmethod
    def squared(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        """The same with squared weights."""

    @abstractmethod
    def keep(self, keeps: bool) -> None:
        """Whether the weights stay in memory between calls. At first they do not."""


def keep_cheapest(all_sums: Iterable[KernelSums], room: float = MOST_KEPT) -> None:
    """Keeps as many of them as fit in memory together."""
    for sums in sorted(dict.fromkeys(all_sums), key=lambda each: each.pairs):
        room -= sums.pairs
        sums.keep(room >= 0)


class GlobalSums(KernelSums):
    def __init__(self, targets: int) -> None:
        self._targets = targets

    def __call__(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return values.sum(axis=0, dtype=float).astype(values.dtype)[None].repeat(self._targets, axis=0)

    def squared(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return self(values, runner)

    def keep(self, keeps: bool) -> None:
        """There are no weights to keep."""


def _radii(chunk: np.ndarray, hoods: Neighbourhoods, bandwidths: np.ndarray) -> dict[str, np.ndarray]:
    if hoods.adaptive and quickest(chunk, hoods, bandwidths) is by_polynomial:  # it ranks only a thin ring
        return {"radius2": weighted_sums(chunk, hoods, bandwidths, np.empty((len(hoods.space), 0)))[1]}
    return {"radius2": hoods.squared_radii(chunk, bandwidths)}


def radii_at(hoods: Neighbourhoods, bandwidths: Sequence[float] | np.ndarray, runner: Runner) -> np.ndarray:
    """(bandwidths, targets) squared radii. Rising bandwidths share one ranking of the rows."""
    return np.ascontiguousarray(hoods.collect(runner, _radii, np.asarray(bandwidths))["radius2"].T)


class ExactSums(KernelSums):
    def __init__(self, hoods: Neighbourhoods, bandwidth: float, radius2: np.ndarray) -> None:
        self.hoods, self.bandwidth, self.radius2 = hoods.with_radii(radius2), bandwidth, radius2
        self.pairs = float(hoods.rows_reached(np.array([bandwidth]))[0]) * len(hoods.order)
        self._keeps = False
        self._kept: dict[np.dtype, list[Block]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker forms the weights faster than it could receive them."""
        return {**vars(self), "_kept": {}}

    def keep(self, keeps: bool) -> None:
        self._keeps = keeps
        if not keeps:
            self._kept = {}

    def __call__(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        if not self._keeps:
            return self._afresh(values, runner, 1)
        sums = np.zeros((len(self.radius2), values.shape[1]), values.dtype)
        for index, (locations, rows, weights) in enumerate(self._blocks(values.dtype, runner)):
            if not index % 16:
                checkpoint()
                runner.progress.check()
            sums[locations] = product(weights, values.take(rows, axis=0))
        return sums

    def squared(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return self._afresh(values, runner, 2)

    def _afresh(self, values: np.ndarray, runner: Runner, power: int) -> np.ndarray:
        sums = sums_everywhere(self.hoods, self.bandwidth, values.astype(float, copy=False), runner, power)
        return sums.astype(values.dtype, copy=False)

    def _blocks(self, dtype: np.dtype, runner: Runner) -> list[Block]:
        """One precision is kept at a time, since a fit is done with one before it turns to the other."""
        kept = self._kept
        if dtype not in kept:
            if _DOUBLE in kept:
                blocks = [(locations, rows, _single(weights)) for locations, rows, weights in kept[_DOUBLE]]
            else:
                here = Runner(runner.threads, runner.quiet().progress)
                parts = here.map(_chunk_blocks, self.hoods.chunks(), self.hoods, self.bandwidth, dtype)
                blocks = list(_stacked([block for part in parts for block in part]))
            kept = self._kept = {dtype: blocks}
        return kept[dtype]


def _single(weights: np.ndarray) -> np.ndarray:
    sizes = np.abs(weights)
    is_faint = sizes < _FAINT * sizes.max(axis=-1, keepdims=True, initial=0)
    return np.where(is_faint, 0, weights).astype(np.float32)


def exact_sums(hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> KernelSums:
    if bandwidth == GLOBAL:
        return GlobalSums(len(hoods.targets))
    return ExactSums(hoods, bandwidth, radii_at(hoods, [bandwidth], runner)[0])


def _chunk_blocks(chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, dtype: np.dtype) -> list[Block]:
    blocks: list[Block] = []
    for tile in hoods.tiles(chunk, [bandwidth]):
        for locations, rows, weights in _pruned(tile.locations, tile.rows, tile.weights()):
            blocks.append((locations, rows, weights if dtype == _DOUBLE else _single(weights)))
    return blocks


def _pruned(locations: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> Iterator[Block]:
    """The tile in smaller blocks, each without the rows that it does not reach."""
    size = _BLOCK if weights.shape[1] < 16 * _BLOCK else len(locations)
    for start in range(0, len(locations), size):
        part = weights[start : start + size]
        reached = np.flatnonzero(part.any(axis=0))
        yield locations[start : start + size], rows[reached], part.take(reached, axis=1)


def _stacked(blocks: list[Block]) -> Iterator[Block]:
    """Blocks of like shape, padded with weights of 0 to make one product. The list is used up."""
    blocks.sort(key=lambda block: block[2].shape)
    while blocks:
        stack = [blocks.pop()]
        (height, width), dtype = stack[0][2].shape, stack[0][2].dtype
        while blocks and len(blocks[-1][0]) == height and (len(stack) + 1) * width <= _STACK:
            stack.append(blocks.pop())
        rows, weights = np.zeros((len(stack), width), int), np.zeros((len(stack), height, width), dtype)
        for index, (_, own_rows, own_weights) in enumerate(stack):
            rows[index, : len(own_rows)], weights[index, :, : len(own_rows)] = own_rows, own_weights
        yield np.array([locations for locations, _, _ in stack]), rows, weights
