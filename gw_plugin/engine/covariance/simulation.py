"""Simulated errors with a given covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.blas import product
from ..runtime.progress import Progress
from .model import Covariance
from .vecchia import GIVEN, OWN, Vecchia, batches, cholesky

# As a share of the variance. It lets rows that share a place, or lie very close, be factored.
_JITTER = 1e-7


def shared_errors(
    vecchia: Vecchia, covariance: Covariance, count: int, random: np.random.Generator, progress: Progress
) -> np.ndarray:
    """(n, count) draws, in single precision, of all but the rows' own noise."""
    shared = covariance.shared
    shared = replace(shared, known=shared.known + _JITTER * shared.variances.sum())
    values, first = random.standard_normal((len(vecchia.members) * OWN + 1, count), dtype=np.float32), 0
    for members in batches(vecchia.members):
        progress.check()
        factor, inverse = cholesky(shared.among(members))
        own = factor[:, GIVEN:, GIVEN:]
        given = product(-own, inverse[:, GIVEN:, :GIVEN])
        for rows, weights in zip(members, np.concatenate([given, own], axis=2).astype(np.float32)):
            values[first : first + OWN] = product(weights, values.take(rows, axis=0))
            first += OWN
    return values[: vecchia.count]
