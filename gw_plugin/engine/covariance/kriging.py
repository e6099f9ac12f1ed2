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

# With the target they make a power of two, which the batched factoring needs.
NEIGHBOURS = 31
_BATCH = 128


@dataclass(frozen=True, eq=False)
class Kriging:
    """`weights` is (targets, rows), for those `rows` of the data that are near some target.

    Both they and the `variance` that they leave are for a field whose scale is 1 at the targets.
    """

    rows: np.ndarray
    weights: sparse.csr_matrix
    variance: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, tree: cKDTree, targets: Layout) -> Kriging:
        """`tree` holds the points of the covariance's rows."""
        count, found = len(targets.weight), min(NEIGHBOURS, tree.n)
        rows, near = np.unique(tree.query(targets.sites.points, k=found)[1], return_inverse=True)
        near = near.reshape(count, found)
        level = replace(targets, features=np.zeros_like(targets.features))
        excess = np.r_[np.broadcast_to(covariance.excess, tree.n)[rows], np.zeros(count)]
        joint = Covariance(covariance.layout.take(rows).followed_by(level), covariance.theta, excess)
        members = np.full((count, NEIGHBOURS + 1), len(rows) + count)
        members[:, :found], members[:, -1] = near, len(rows) + np.arange(count)
        weights, explained = np.empty((count, found)), np.empty(count)
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            factor, inverse = cholesky(Blocks(joint, Patch(joint.layout.sites, members[batch])).matrix())
            weights[batch] = product(factor[:, -1:, :found], inverse[:, :found, :found])[:, 0]
            explained[batch] = np.sum(factor[:, -1, :found] ** 2, axis=1)
        starts = np.arange(0, near.size + 1, found)
        matrix = sparse.csr_matrix((weights.ravel(), near.ravel(), starts), shape=(count, len(rows)))
        return cls(rows, matrix, np.maximum(covariance.theta[c.FIELDS].sum() - explained, 0))
