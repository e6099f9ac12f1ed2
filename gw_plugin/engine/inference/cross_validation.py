"""Folds of rows, and the scores of predictions made across them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..data.units import Units
from ..geometry.space import Space

FoldType = Literal["random", "spatial_blocks"]
# One block for each fold would mostly test extrapolation beyond the map's edge.
_BLOCKS_PER_FOLD = 4


def _blocks(space: Space, count: int) -> np.ndarray:
    """Each row's block: compact, of about equal numbers of rows, and never parting those at one place."""
    block, pending = np.zeros(len(space), dtype=int), [(space.order, 0, count)]
    points = np.round((space.points - space.points.min(axis=0)) / space.diagonal, 9)
    while pending:
        rows, first, parts = pending.pop()
        block[rows] = first
        if parts > 1 and (spans := np.ptp(points[rows], axis=0)).any():
            along, half = points[rows, spans.argmax()], parts // 2
            cut = np.sort(along)[len(rows) * half // parts]
            low = along < cut if cut > along.min() else along <= cut
            pending += [(rows[low], first, half), (rows[~low], first + half, parts - half)]
    return np.unique(block, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Folds:
    """Each row's fold, and its `unit`: the rows, places, units or blocks that were dealt to the folds."""

    fold: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, space: Space, count: int, kind: FoldType, seed: int, units: Units | None = None) -> Folds:
        """They depend on the places and the seed, and not on the order of the rows.

        Where places repeat, or there are units, each one's rows stay together. Otherwise a model would be
        praised for remembering their level.
        """
        unit = space.order.argsort() if kind == "random" else _blocks(space, _BLOCKS_PER_FOLD * count)
        if units is not None or space.repeats:
            together = (units or Units.of_places(space)).codes
            first = np.full(together.max() + 1, len(space))
            np.minimum.at(first, together, unit)
            unit = np.unique(first, return_inverse=True)[1][together]
        return cls((np.random.default_rng(seed).permutation(unit.max() + 1) % count)[unit], unit)

    @property
    def count(self) -> int:
        return int(self.fold.max()) + 1

    def dealt_again(self, seed: int, turn: int) -> Folds:
        order = np.random.default_rng([seed, turn]).permutation(self.unit.max() + 1)
        return Folds((order % self.count)[self.unit], self.unit)

    def mean(self, values: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
        """Of the values that are known, with its standard error. A unit counts as one observation."""
        known = np.isfinite(values)
        unit, share, values = self.unit[known], weight[known] / weight[known].sum(), values[known]
        mean, units = float(np.sum(share * values)), len(np.unique(unit))
        pulls = np.bincount(unit, share * (values - mean))
        return mean, math.sqrt(np.sum(pulls**2) * units / max(units - 1, 1))
