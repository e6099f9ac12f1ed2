"""Which rows are neighbours, for the spatial null models and Moran's I."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base import checks
from ..base.errors import InputError
from ..runtime.progress import Progress
from .space import Space

DEFAULT_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class SpatialWeights:
    """`links` is symmetric and binary.

    `islands` are rows that touched nothing, now linked to their nearest.
    """

    links: sparse.csr_matrix
    description: str
    islands: np.ndarray

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.asarray(self.links.sum(axis=1)).ravel()

    @cached_property
    def standardised(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(sparse.diags(1 / self.degrees) @ self.links)

    def among(self, kept: np.ndarray, space: Space) -> SpatialWeights:
        """The links between the `kept` rows alone, which stand at `space`."""
        first, second = sparse.triu(self.links[kept][:, kept]).nonzero()
        return _with_islands_linked(first, second, space, self.description)

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.islands.size:
            return ()
        return (
            f"{self.islands.size} island(s) touch no other polygon; "
            "each was linked to its nearest neighbour.",
        )


def _symmetric(first: np.ndarray, second: np.ndarray, count: int) -> sparse.csr_matrix:
    links = sparse.csr_matrix(
        (np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])), shape=(count, count)
    )
    links.data[:] = 1.0
    return links


def _with_islands_linked(
    first: np.ndarray, second: np.ndarray, space: Space, description: str
) -> SpatialWeights:
    islands = np.setdiff1d(np.arange(len(space)), np.r_[first, second])
    nearest = space.nearest_others(1)[islands, 0]
    links = _symmetric(np.r_[first, islands], np.r_[second, nearest], len(space))
    return SpatialWeights(links, description, islands)


def nearest_weights(space: Space, neighbours: int = DEFAULT_NEIGHBOURS) -> SpatialWeights:
    # Linking every row to all the others would leave the models without information about λ.
    count = min(
        checks.whole_number(neighbours, "The number of nearest neighbours", 1), max(1, (len(space) - 1) // 2)
    )
    links = _symmetric(np.arange(len(space)).repeat(count), space.nearest_others(count).ravel(), len(space))
    return SpatialWeights(links, f"{count} nearest neighbours, made symmetric", np.empty(0, dtype=int))


def contiguity_weights(
    space: Space, polygons: Sequence[Any], rook: bool, tolerance: float | None, progress: Progress
) -> SpatialWeights:
    from .contiguity import touching_pairs  # only this needs shapely

    first, second = touching_pairs(polygons, rook, tolerance, progress).T
    return _with_islands_linked(first, second, space, f"{'rook' if rook else 'queen'} contiguity")


def weights_for(space: Space, weights: SpatialWeights | None) -> SpatialWeights:
    if weights is None:
        return nearest_weights(space)
    if not isinstance(weights, SpatialWeights) or weights.links.shape[0] != len(space):
        raise InputError(f"The weights must come from spatial_weights() on the same {len(space)} locations.")
    return weights
