"""Straight lines that stop at a border."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ...base import checks
from ...base.errors import InputError
from ...base.labels import factorize
from ..neighbourhoods import Measure, Neighbourhoods
from ..space import Space
from .distance import Distance
from .routed import Block, Routed, Routes, rows_around, small_parts, straight_limit

# A tile's furthest member needs a little more room than the few that are tried.
_ROOM = 1.15


class _Within(Routes):
    """`region` numbers the data's rows by their `labels`, and `own` the targets at `points`."""

    def __init__(
        self, space: Space, labels: list[str], region: np.ndarray, points: np.ndarray, own: np.ndarray
    ) -> None:
        self._space, self._labels, self._region, self._points, self._own = space, labels, region, points, own
        self.reachable = np.bincount(region, minlength=len(labels) + 1)[own]

    def block(self, targets: np.ndarray, limit: float) -> Block:
        space, points, own = self._space, self._points[targets], self._own[targets]
        rows = rows_around(space.tree, points, space.metric.to_chord(limit))
        rows = rows[np.isin(self._region[rows], own)]
        distances = space.metric.to_distance(cdist(points, space.points[rows]))
        if np.ptp(own):
            distances[own[:, None] != self._region[rows]] = np.inf
        return Block.of(rows, distances, limit)

    def first_limit(self, targets: np.ndarray, count: int) -> float:
        return _ROOM * straight_limit(self._space, self._points[targets], count)

    def towards(self, coords: np.ndarray, distance: Any) -> Routes:
        """Unless their regions are given, targets belong to that of the nearest row."""
        space, points = self._space, self._space.embed(coords)
        if distance is None:
            own = self._region[space.tree.query(points)[1]]
        elif isinstance(distance, Regions):
            codes, labels = factorize(distance.labels, "region", len(coords))
            known = {label: code for code, label in enumerate(self._labels)}
            own = np.array([known.get(label, len(known)) for label in labels])[codes]
        else:
            raise InputError("The model has regions, so give the targets' distance as Regions too.")
        return _Within(space, self._labels, self._region, points, own)


@dataclass(frozen=True, eq=False)
class Regions(Distance):
    """Rows with different `labels` never share a window. Within a region, distance is the straight line."""

    labels: ArrayLike

    def neighbourhoods(self, space: Space, kernel: str, adaptive: bool) -> Neighbourhoods:
        name = checks.name_of(self.labels, None, "region")
        region, labels = factorize(self.labels, name, len(space))
        routes = _Within(space, labels, region, space.points, region)
        measure = Measure(
            f"straight lines within each of the {len(labels):,} regions of {name}",
            warnings=small_parts(routes.reachable, f"are in a region of '{name}' that has"),
        )
        return Routed(space, kernel, adaptive, routes, measure)
