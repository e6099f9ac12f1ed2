"""Backfitting: each term is smoothed on its own, in turn, until the terms agree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..linalg.solve import ABSOLUTE_PIVOT
from ..runtime.parallel import Runner, checkpoint

GLOBAL = math.inf
_MOST_KEPT_WEIGHTS = 1_500_000
_HISTORY = 5


def _term_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, squares: np.ndarray
) -> dict[str, np.ndarray]:
    sums, radius2 = hoods.sums(chunk, [bandwidth], squares)
    return {"gram": sums[0, 0, 0], "radius2": radius2[0]}


class TermSmoother:
    """Local regression through the origin on one column: from responses to that term's coefficients."""

    def __init__(self, hoods: Neighbourhoods, x: np.ndarray, bandwidth: float, runner: Runner) -> None:
        self.x, self.bandwidth = x, bandwidth
        self.gram = np.full(len(x), np.sum(x * x))
        self.pairs = 0.0
        self._kept: dict[np.dtype, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}
        if bandwidth != GLOBAL:
            local = hoods.collect(runner, _term_chunk, bandwidth, (x * x)[:, None])
            self.gram, self._hoods = local["gram"], hoods.with_radii(local["radius2"])
            self.pairs = float(hoods.rows_reached(np.array([bandwidth]))[0]) * len(x)

    @property
    def singular(self) -> np.ndarray:
        return self.gram <= ABSOLUTE_PIVOT

    def blocks(
        self, chunk: np.ndarray, dtype: np.dtype
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for tile in self._hoods.tiles(chunk, [self.bandwidth]):
            yield tile.locations, tile.rows, tile.weights().astype(dtype, copy=False)

    def __call__(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        dtype = responses.dtype
        weighted = responses * self.x.astype(dtype)[:, None]
        sums = np.empty_like(weighted)
        if self.bandwidth == GLOBAL:
            sums[:] = weighted.sum(axis=0, dtype=float)
        elif self.pairs <= _MOST_KEPT_WEIGHTS:
            if dtype not in self._kept:
                self._kept[dtype] = [
                    block for chunk in self._hoods.chunks() for block in self.blocks(chunk, dtype)
                ]
            for locations, rows, weights in self._kept[dtype]:
                sums[locations] = product(weights, weighted.take(rows, axis=0))
        else:
            chunks = self._hoods.chunks()
            for index, part in enumerate(runner.map(_apply_chunk, chunks, self, weighted)):
                sums[chunks[index]] = part
        sums /= self.gram.astype(dtype)[:, None]
        return sums


def _apply_chunk(chunk: np.ndarray, smoother: TermSmoother, weighted: np.ndarray) -> np.ndarray:
    return np.vstack(
        [
            product(weights, weighted.take(rows, axis=0))
            for _, rows, weights in smoother.blocks(chunk, weighted.dtype)
        ]
    )


def backfit(
    smoothers: Sequence[TermSmoother],
    responses: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    most_sweeps: int,
    runner: Runner,
) -> tuple[np.ndarray, bool]:
    """(p, n, columns) coefficients for (n, columns) responses, and whether they settled.

    Correlated predictors make plain sweeps crawl; then recent sweeps are combined (Anderson 1965).
    """
    x = np.array([smoother.x for smoother in smoothers], dtype=responses.dtype)[..., None]
    beta = start
    history: list[tuple[np.ndarray, np.ndarray]] = []
    last = math.inf
    for sweep in range(most_sweeps):
        residuals = responses - np.einsum("pnr,pn->nr", beta, x[..., 0])
        swept = np.empty_like(beta)
        for term, smoother in enumerate(smoothers):
            checkpoint()
            runner.progress.check()
            residuals += beta[term] * x[term]
            swept[term] = smoother(residuals, runner)
            residuals -= swept[term] * x[term]
        change = swept - beta
        size = math.sqrt(_inner(change, change) / max(_inner(swept, swept), 1e-300))
        if size <= tolerance:
            return swept, True
        if not math.isfinite(size):
            break
        if history or (sweep > 1 and size > 0.3 * last):
            history = [*history[1 - _HISTORY :], (swept, change)]
            swept = _extrapolate(history)
        beta, last = swept, size
    return beta, False


def _inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.einsum("pnr,pnr->pn", first, second).sum(dtype=float))


def _extrapolate(history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The mix of recent sweeps whose changes cancel best. It alters the route, never the solution."""
    overlaps = np.array([[_inner(first, second) for _, second in history] for _, first in history])
    overlaps[np.diag_indices(len(history))] *= 1 + 1e-6
    shares = np.linalg.solve(overlaps, np.ones(len(history)))
    mixed = np.zeros_like(history[0][0])
    for share, (swept, _) in zip((shares / shares.sum()).tolist(), history):
        mixed += share * swept
    return mixed
