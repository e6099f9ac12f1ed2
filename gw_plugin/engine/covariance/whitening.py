"""The sparse matrix that turns correlated errors into independent ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint
from .groups import GIVEN, OWN, Groups, batches, cholesky, gather, invert_lower
from .model import Blocks, Covariance, Patch


def whitener(blocks: Blocks) -> np.ndarray:
    """Inverse Cholesky factors. Their last rows turn a group's values into independent ones."""
    inverse = cholesky(blocks.matrix())[1]
    inverse[blocks.patch.members == len(blocks.patch.sites)] = 0
    return inverse


def _whitening_rows(members: np.ndarray, covariance: Covariance) -> np.ndarray:
    return whitener(Blocks(covariance, Patch(covariance.layout.sites, members)))[:, GIVEN:].copy()


@dataclass(frozen=True, eq=False)
class Whitening:
    """The U for which U′U is nearly the inverse covariance. `rows` is (groups, own rows, members)."""

    members: np.ndarray
    rows: np.ndarray
    count: int

    @classmethod
    def of(cls, groups: Groups, covariance: Covariance, runner: Runner) -> Whitening:
        parts = runner.quiet().map(_whitening_rows, batches(groups.members), covariance)
        return cls(groups.members, np.concatenate(list(parts)), groups.count)

    def of_groups(self, groups: slice | np.ndarray, values: np.ndarray) -> np.ndarray:
        """These groups' rows of U times (n, columns). An empty slot gives a row of zeros."""
        return product(self.rows[groups], gather(values, self.members[groups])).reshape(-1, values.shape[1])

    def apply(self, values: np.ndarray) -> np.ndarray:
        """U times (n, columns)."""
        parts = []
        for batch in batches(np.arange(len(self.rows))):
            checkpoint()
            parts.append(self.of_groups(batch, values))
        return np.concatenate(parts)[: self.count]

    def variances(self, sums: np.ndarray) -> np.ndarray:
        """Of the sums of the errors with these (n, columns) weights: the squares of U′⁻¹ times them."""
        left = np.zeros((len(self.rows) * OWN + 1, sums.shape[1]))
        left[: self.count] = sums
        own = self.rows[:, :, GIVEN:] + np.eye(OWN) * (self.members[:, GIVEN:] == self.count)[:, None]
        inverses, total = invert_lower(own), np.zeros(sums.shape[1])
        for group in reversed(range(len(self.rows))):
            checkpoint()
            solved = inverses[group].T @ left[group * OWN : (group + 1) * OWN]
            left[self.members[group, :GIVEN]] -= self.rows[group, :, :GIVEN].T @ solved
            total += np.sum(solved**2, axis=0)
        return total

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
