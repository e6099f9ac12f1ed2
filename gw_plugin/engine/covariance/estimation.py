"""The variances of the components, by Fisher scoring on Vecchia's likelihood (Guinness 2021)."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from ..linalg.blas import product
from ..runtime.parallel import Runner
from .model import Covariance, correlations
from .scoring import MOST_STEPS, climb
from .vecchia import GIVEN, OWN, Vecchia, batches
from .whitening import Whitening, whitener

# The likelihood takes at least so many blocks, spread over all scales,
_LEAST_BLOCKS = 160
# and on a large layer one for each so many rows.
_ROWS_PER_BLOCK = 400
# Where a step costs as much as a round of the whole fit, only so many are taken in each.
_STEPS_IF_WHOLE = 3


class _Point:
    """The expected log-likelihood of errors whose second moments in each batch of blocks are `moments`."""

    def __init__(self, owner: Estimator, covariance: Covariance, moments: list[np.ndarray]) -> None:
        self._owner, self._moments = owner, moments
        self.covariance, self.variances = covariance, covariance.variances
        found = list(owner.runner.map(self._factor, range(len(moments))))
        self.inverses, self._whitened = zip(*found)
        self.likelihood = 0.0
        for inverse, whitened in found:
            pivots = np.einsum("gii->gi", inverse)[:, GIVEN:]
            self.likelihood += (
                np.log(pivots[pivots > 0]).sum() - np.einsum("gii->", whitened[..., GIVEN:]) / 2
            )

    def _factor(self, batch: int) -> tuple[np.ndarray, np.ndarray]:
        inverse = whitener(self.covariance, self._owner.batches[batch], self._owner.kept[batch])
        return inverse, product(product(inverse[:, GIVEN:], self._moments[batch]), inverse.swapaxes(1, 2))

    def _products(self, batch: int) -> np.ndarray:
        inverse, parts = self.inverses[batch], self._owner.kept[batch].swapaxes(0, 1)
        slopes = product(product(inverse[:, None, GIVEN:], parts), inverse.swapaxes(1, 2)[:, None])
        excess = self._whitened[batch] - np.eye(OWN, GIVEN + OWN, GIVEN)
        stacked = np.concatenate([slopes * self.variances[:, None, None], excess[:, None]], axis=1)
        stacked[..., GIVEN:] *= math.sqrt(0.5)
        flat = stacked.reshape(*stacked.shape[:2], -1)
        return product(flat, flat.swapaxes(1, 2)).sum(axis=0)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        products = np.sum(list(self._owner.runner.map(self._products, range(len(self._moments)))), axis=0)
        return products[-1, :-1], products[:-1, :-1]


class Estimator:
    """Keeps the components' correlations in the blocks that the likelihood uses."""

    def __init__(self, vecchia: Vecchia, covariance: Covariance, runner: Runner) -> None:
        members = vecchia.thinned(max(_LEAST_BLOCKS, vecchia.count // _ROWS_PER_BLOCK))
        self._vecchia, self._is_whole = vecchia, len(members) == len(vecchia.members)
        self.batches, self._spreading, self.runner = batches(members), runner.quiet(), runner.local().quiet()
        self.kept = [correlations(covariance.components, vecchia.sites, each) for each in self.batches]

    def improved(
        self, covariance: Covariance, errors: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Covariance, Whitening, float]:
        """The covariance after some steps, its whitening, and the log-likelihood gained.

        For some blocks' members, `errors` gives columns whose products are the errors' second moments: the
        residuals, and the uncertainty of what has been taken out of them.
        """
        moments = [product(each, each.swapaxes(1, 2)) for each in self.runner.map(errors, self.batches)]

        def at(variances: np.ndarray) -> _Point:
            return _Point(self, covariance.at(variances), moments)

        shapes = np.array([each.shape for each in covariance.components])
        free = np.ones(len(covariance.variances), bool)
        best, gain = climb(
            at(covariance.variances),
            at,
            free,
            shapes,
            _STEPS_IF_WHOLE if self._is_whole else MOST_STEPS,
        )
        if not self._is_whole:
            return best.covariance, self.whitening(best.covariance), gain
        rows = np.concatenate([each[:, GIVEN:] for each in best.inverses])
        return best.covariance, Whitening(self._vecchia.members, rows, self._vecchia.count), gain

    def whitening(self, covariance: Covariance) -> Whitening:
        if not self._is_whole:
            return Whitening.of(self._vecchia, covariance, self._spreading)
        rows = [whitener(covariance, *each)[:, GIVEN:] for each in zip(self.batches, self.kept)]
        return Whitening(self._vecchia.members, np.concatenate(rows), self._vecchia.count)
