"""What the errors of the nearest rows say about the error at another place."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..linalg.blas import product
from . import model as c
from .groups import cholesky
from .model import Blocks, Covariance, Layout, Patch
from .sites import Sites

# With the target they make a power of two, which the batched factoring needs.
NEIGHBOURS = 31
# In a panel, up to so many of them are of the target's own unit.
_OWN_UNIT = 12
_BATCH = 128
# Sets the units further apart than any two times that a target can have.
_APART = 1e6


class Nearest:
    """Finds the rows that say most about a target: the nearest, and in a panel those of its own unit."""

    def __init__(self, sites: Sites, *, by_unit: bool) -> None:
        self._sites, self._tree = sites, cKDTree(sites.points)
        self._by_unit = cKDTree(self._keys(sites)) if by_unit else None

    @staticmethod
    def _keys(sites: Sites) -> np.ndarray:
        return np.column_stack([sites.unit * _APART, sites.points])

    def __call__(self, targets: Sites) -> np.ndarray:
        """(targets, NEIGHBOURS). An empty slot holds n."""
        near = self._tree.query(targets.points, k=NEIGHBOURS)[1]
        if self._by_unit is None:
            return near
        own = self._by_unit.query(self._keys(targets), k=_OWN_UNIT, distance_upper_bound=_APART / 2)[1]
        near[(near[:, :, None] == own[:, None]).any(axis=2)] = self._tree.n
        both = np.hstack([own, near])
        return np.take_along_axis(both, (both == self._tree.n).argsort(kind="stable")[:, :NEIGHBOURS], axis=1)


@dataclass(frozen=True, eq=False)
class Kriging:
    """`weights` is (targets, rows), for those `rows` of the data that are near some target.

    Both they and the `variance` that they leave are for a field whose scale is 1 at the targets.
    """

    rows: np.ndarray
    weights: sparse.csr_matrix
    variance: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, nearest: Nearest, targets: Layout) -> Kriging:
        """`nearest` searches the covariance's rows."""
        count, total, found = len(targets.weight), len(covariance.layout.weight), nearest(targets.sites)
        rows = np.unique(found[found < total])
        near = rows.searchsorted(found)
        level = replace(targets, features=np.zeros_like(targets.features))
        excess = np.r_[np.broadcast_to(covariance.excess, total)[rows], np.zeros(count)]
        joint = Covariance(covariance.layout.take(rows).followed_by(level), covariance.theta, excess)
        members = np.column_stack([near + count * (found == total), len(rows) + np.arange(count)])
        weights, explained = np.empty(near.shape), np.empty(count)
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            factor, inverse = cholesky(Blocks(joint, Patch(joint.layout.sites, members[batch])).matrix())
            weights[batch] = product(factor[:, -1:, :-1], inverse[:, :-1, :-1])[:, 0]
            explained[batch] = np.sum(factor[:, -1, :-1] ** 2, axis=1)
        starts = np.arange(0, near.size + 1, NEIGHBOURS)
        weights, near = weights * (found < total), near * (found < total)
        matrix = sparse.csr_matrix((weights.ravel(), near.ravel(), starts), shape=(count, len(rows)))
        return cls(rows, matrix, np.maximum(covariance.theta[c.FIELDS].sum() - explained, 0))
