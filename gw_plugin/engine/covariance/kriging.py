"""What the errors of the nearest rows say about the error at another place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..linalg.blas import product
from .components import Level
from .model import Covariance
from .sites import Sites
from .vecchia import cholesky

# With the target they make a power of two, which the batched factoring needs.
NEIGHBOURS = 31
# Up to so many of them are chosen for sharing a level with the target.
_KIN = 12
_BATCH = 128
# Sets the units further apart than any two times that a target can have.
_APART = 1e6


class Nearest:
    """Finds the rows that say most about a target: the nearest, and those that share one of its `levels`."""

    def __init__(self, sites: Sites, levels: Sequence[Level]) -> None:
        self._tree = cKDTree(sites.points)
        self._by_level = {level: cKDTree(self._keys(level, sites)) for level in levels}

    @staticmethod
    def _keys(level: Level, sites: Sites) -> np.ndarray:
        return np.column_stack([level.labels(sites) * _APART, sites.points])

    def __call__(self, targets: Sites) -> np.ndarray:
        """(targets, NEIGHBOURS). An empty slot holds n."""
        near, empty = self._tree.query(targets.points, k=NEIGHBOURS)[1], self._tree.n
        for level, tree in self._by_level.items():
            ranks = np.arange(max(_KIN // len(self._by_level), 1)) + 1
            own = tree.query(self._keys(level, targets), k=ranks, distance_upper_bound=_APART / 2)[1]
            near[(near[:, :, None] == own[:, None]).any(axis=2)] = empty
            both = np.hstack([own, near])
            near = np.take_along_axis(both, (both == empty).argsort(kind="stable")[:, :NEIGHBOURS], axis=1)
        return near


@dataclass(frozen=True, eq=False)
class Kriging:
    """`weights` is (targets, rows), for those `rows` of the data that are near some target.

    The `variance` that they leave is without a target's own noise.
    """

    rows: np.ndarray
    weights: sparse.csr_matrix
    variance: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, nearest: Nearest, targets: Sites) -> Kriging:
        """`nearest` searches the covariance's rows."""
        count, total, found = len(targets), len(covariance.sites), nearest(targets)
        rows = np.unique(found[found < total])
        near, own = rows.searchsorted(found), covariance.sites.take(rows)
        # A target's noise changes no weight, and lets it be factored where a row gives it exactly.
        noise = np.r_[covariance.noise_at(own) + covariance.known[rows], np.ones(count)]
        joint = replace(covariance.shared, sites=own.followed_by(targets), known=noise)
        members = np.column_stack([near + count * (found == total), len(rows) + np.arange(count)])
        weights, explained = np.empty(near.shape), np.empty(count)
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            factor, inverse = cholesky(joint.among(members[batch]))
            weights[batch] = product(factor[:, -1:, :-1], inverse[:, :-1, :-1])[:, 0]
            explained[batch] = np.sum(factor[:, -1, :-1] ** 2, axis=1)
        starts = np.arange(0, near.size + 1, NEIGHBOURS)
        weights, near = weights * (found < total), near * (found < total)
        matrix = sparse.csr_matrix((weights.ravel(), near.ravel(), starts), shape=(count, len(rows)))
        return cls(rows, matrix, np.maximum(joint.variances.sum() - explained, 0))
