"""The sparse matrix that turns correlated errors into independent ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint
from .model import Covariance
from .vecchia import GIVEN, OWN, Vecchia, batches, cholesky, gather


def whitener(covariance: Covariance, members: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
    """Inverse Cholesky factors. Their last rows turn a block's values into independent ones."""
    inverse = cholesky(covariance.among(members, kept))[1]
    inverse[members == len(covariance.sites)] = 0
    return inverse


def _whitening_rows(members: np.ndarray, covariance: Covariance) -> np.ndarray:
    return whitener(covariance, members)[:, GIVEN:].copy()


@dataclass(frozen=True, eq=False)
class Whitening:
    """The U for which U′U is nearly the inverse covariance. `rows` is (blocks, own rows, members)."""

    members: np.ndarray
    rows: np.ndarray
    count: int

    @classmethod
    def of(cls, vecchia: Vecchia, covariance: Covariance, runner: Runner) -> Whitening:
        parts = runner.quiet().map(_whitening_rows, batches(vecchia.members), covariance)
        return cls(vecchia.members, np.concatenate(list(parts)), vecchia.count)

    def of_blocks(self, blocks: slice | np.ndarray, values: np.ndarray) -> np.ndarray:
        """These blocks' rows of U times (n, columns). An empty slot gives a row of zeros."""
        return product(self.rows[blocks], gather(values, self.members[blocks])).reshape(-1, values.shape[1])

    def apply(self, values: np.ndarray) -> np.ndarray:
        """U times (n, columns)."""
        parts = []
        for batch in batches(np.arange(len(self.rows))):
            checkpoint()
            parts.append(self.of_blocks(batch, values))
        return np.concatenate(parts)[: self.count]

    @cached_property
    def transposed(self) -> sparse.csc_matrix:
        """U′. Times whitened residuals, and over `precision`, it gives leave-one-out errors."""
        members = np.repeat(np.minimum(self.members, self.count - 1), OWN, axis=0)[: self.count]
        values = self.rows.reshape(-1, members.shape[1])[: self.count]
        starts = np.arange(0, members.size + 1, members.shape[1])
        return sparse.csc_matrix((values.ravel(), members.ravel(), starts), shape=(self.count, self.count))

    @cached_property
    def precision(self) -> np.ndarray:
        """Of each row, given all the others."""
        squares = np.einsum("gos,gos->gs", self.rows, self.rows)
        return np.bincount(self.members.ravel(), squares.ravel())[: self.count]
