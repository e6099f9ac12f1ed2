"""Neighbourhoods in space and time."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .masked import Masked
from .metric import SpaceTime
from .neighbourhoods import Neighbourhoods
from .space import Space
from .straight import Straight
from .tiles import Tile


class ExactNeighbourhoods(Masked):
    """For distances that chords only bound: on the globe, or where later rows are infinitely far.

    Rows with a history shorter than `least_history` have no say in a search.
    """

    def __init__(
        self, space: Space, kernel: str, adaptive: bool, past_only: bool, least_history: int
    ) -> None:
        super().__init__(space, kernel, adaptive)
        self._past_only, self._times = past_only, space.coords[:, 2]
        self._target_times, self.skips_many = self._times, past_only
        self._first_judged = np.sort(self._times)[least_history - 1] if past_only else -np.inf

    def at(self, coords: Any) -> Neighbourhoods:
        return super().at(coords)._but(_target_times=np.asarray(coords)[:, 2])

    def without_remote(self) -> Neighbourhoods:
        order = super().without_remote().order
        return self.only(order[self._times[order] >= self._first_judged])

    def rows_reached(self, bandwidths: np.ndarray, stretch: float | None = None) -> np.ndarray:
        """A window also passes over about as many later rows as it holds earlier ones."""
        return super().rows_reached(bandwidths * (2 if self._past_only and self.adaptive else 1), stretch)

    def _distances(self, tile: Tile) -> np.ndarray:
        distance2 = tile.distance2
        if self.space.geographic:
            metric = cast(SpaceTime, self.space.metric)
            distance2 = metric.squared_distances(self.targets[tile.locations], self.space.points[tile.rows])
        if not self._past_only:
            return distance2
        return np.where(self._times[tile.rows] > self._target_times[tile.locations, None], np.inf, distance2)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of the rows that `flat` places on the map. `unit` names the unit of distance, if known."""

    flat: Neighbourhoods
    times: np.ndarray
    past_only: bool
    least_history: int
    unit: str | None

    @classmethod
    def of(cls, flat: Neighbourhoods, times: np.ndarray) -> Timeline:
        return cls(flat, times, False, 1, None)

    @property
    def even_scale(self) -> float:
        """The scale at which the rows are as spread out in time as along an axis of the map."""
        space = self.flat.space
        return float(np.sqrt(space.points[~space.remote].var(axis=0).sum() / 2) / self.times.std())

    def space(self, scale: float) -> Space:
        flat = self.flat.space
        metric = SpaceTime(flat.metric, scale, float(self.times.min()), self.unit)
        coords = np.column_stack([flat.coords, self.times])
        if scale:
            return Space(coords, metric, lambda: [flat.order.argsort()])
        space = copy.copy(flat)  # in the very same order, so that simulations repeat GWR's too
        space.metric, space.coords = metric, coords
        return space

    def hoods(self, scale: float) -> Neighbourhoods:
        space, kernel, adaptive = self.space(scale), self.flat.kernel.name, self.flat.adaptive
        if self.past_only or (scale and space.geographic):
            return ExactNeighbourhoods(space, kernel, adaptive, self.past_only, self.least_history)
        return Straight(space, kernel, adaptive)
