"""What a spatial error model expects of the errors that it has not seen."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..geometry.spatial_weights import SpatialWeights


def unseen_errors(weights: SpatialWeights, lam: float, errors: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The conditional mean, for errors whose precision is (I - λC)′(I - λC). `errors` are those `seen`."""
    spread = sparse.csc_matrix(sparse.identity(len(seen)) - lam * weights.standardised)
    known, unknown = spread[:, np.flatnonzero(seen)], spread[:, np.flatnonzero(~seen)]
    return -np.atleast_1d(
        linalg.spsolve(sparse.csc_matrix(unknown.T @ unknown), unknown.T @ (known @ errors))
    )
