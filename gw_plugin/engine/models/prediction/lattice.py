"""Predictions for millions of cells, from exact ones at the nodes of a coarser lattice.

At one place, a prediction is a weighted sum of a few functions of the predictors, and so is its variance.
Only the weights depend on the place. They are found at the nodes, if need be by predicting there for some
trial rows, and interpolated bilinearly. Each cell's own predictors are used as they are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import linalg, sparse

from ...base.errors import InputError
from ...linalg.blas import product
from ...runtime.parallel import Runner
from .predict import Predictor

# The variance has a weight for each pair of terms.
MOST_TERMS = 30
# Exact predictions for each lattice. The variance changes more slowly, and is wanted less precisely.
_WORK_FOR_MEANS = 240_000
_WORK_FOR_VARIANCES = 60_000
_FEWEST_NODES = 400
_PER_CALL = 33_000
_VALUES_AT_ONCE = 400_000
# A function adds nothing if the others give all but this share of it.
_REDUNDANT = 1e-7
# An interpolated variance is at least this share of the smallest that the trial rows have at that place.
_LEAST_VARIANCE = 0.1

# From (m, 2) columns and rows of the grid to the model's coordinates; NaN where there are none.
Locator = Callable[[np.ndarray], np.ndarray]


def exactly(predictor: Predictor, places: np.ndarray, x: np.ndarray, runner: Runner) -> np.ndarray:
    """(3, m): the linear predictor, its spread and its excess, for rows `x` of the scaled design."""
    found, known = np.full((3, len(x)), np.nan), np.flatnonzero(np.isfinite(places).all(axis=1))
    for start in range(0, len(known), _PER_CALL):
        rows = known[start : start + _PER_CALL]
        part = runner.part(start / len(known), (start + len(rows)) / len(known))
        found[:, rows] = predictor.on_link_scale(places[rows], x[rows], part)
    return found


@dataclass(frozen=True, eq=False)
class _Nodes:
    """`shape` nodes across and down, `step` cells apart from `first`."""

    first: np.ndarray
    step: int
    shape: np.ndarray

    @classmethod
    def over(cls, first: np.ndarray, last: np.ndarray, count: int) -> _Nodes:
        step = max(1, math.ceil(math.sqrt(np.prod(last - first + 1.0) / max(count, _FEWEST_NODES))))
        return cls(first, step, (last - first) // step + 2)

    def cells(self) -> np.ndarray:
        return self.first + self.step * np.indices(self.shape.tolist()).reshape(2, -1).T

    def shares(self, cells: np.ndarray) -> sparse.csr_matrix:
        """(cells, nodes): what each cell takes from the four nodes around it."""
        corner, rest = np.divmod(cells - self.first, self.step)
        (right, below), height = (rest / self.step).T, int(self.shape[1])
        nodes = (corner[:, 0] * height + corner[:, 1])[:, None] + (0, 1, height, height + 1)
        shares = np.column_stack(
            [(1 - right) * (1 - below), (1 - right) * below, right * (1 - below), right * below]
        )
        starts = np.arange(0, nodes.size + 1, 4)
        return sparse.csr_matrix(
            (shares.ravel(), nodes.ravel(), starts), (len(cells), int(self.shape.prod()))
        )


def _trial_rows(functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest rows that tell these (m, f) functions apart, and the matrix from their values to weights.

    Pivoting picks rows that lie far out, so that the others are interpolated between them.
    """
    sizes = np.abs(functions).max(axis=0)
    sizes[sizes == 0] = 1
    basis, strengths, mixes = linalg.svd(functions / sizes, full_matrices=False)
    rank = int(np.sum(strengths > _REDUNDANT * strengths[0]))
    rows = linalg.qr(basis[:, :rank].T, mode="r", pivoting=True)[1][:rank]
    return rows, product(linalg.inv(basis[rows, :rank]).T / strengths[:rank], mixes[:rank]) / sizes


class Lattice:
    """Over the cells from `first` to `last`. `typical` rows of the scaled design span those to come."""

    def __init__(
        self,
        predictor: Predictor,
        locate: Locator,
        first: np.ndarray,
        last: np.ndarray,
        typical: np.ndarray,
        runner: Runner,
    ) -> None:
        if typical.shape[1] > MOST_TERMS:
            raise InputError(
                f"The model has {typical.shape[1]} terms, and the limit for interpolating is {MOST_TERMS}. "
                "Have every cell predicted exactly, under the advanced parameters, or use coarser rasters."
            )
        self._predictor, self._locate, self._typical = predictor, locate, typical
        means, variances = self._functions(typical)
        self._fine, self._mean_weights = self._means(means, first, last, runner.part(0, 0.6))
        rows, to_weights = _trial_rows(variances)
        self._coarse = _Nodes.over(first, last, _WORK_FOR_VARIANCES // len(rows))
        x, (eta, spread, excess) = self._tried(self._coarse, rows, runner.part(0.6, 1))
        even = (spread**2 / predictor.unevenness(eta, x)).reshape(-1, len(rows))
        self._variance_weights = np.column_stack(
            [product(even, to_weights), even.min(axis=1), excess[:: len(rows)]]
        )

    def _tried(self, nodes: _Nodes, rows: np.ndarray, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        """These typical rows, repeated for each node, and their exact predictions there."""
        places = self._locate(nodes.cells())
        x = np.tile(self._typical[rows], (len(places), 1))
        return x, exactly(self._predictor, places.repeat(len(rows), axis=0), x, runner)

    def _means(
        self, functions: np.ndarray, first: np.ndarray, last: np.ndarray, runner: Runner
    ) -> tuple[_Nodes, np.ndarray]:
        """The weights at each node. A model that is linear at each place gives them with no trials."""
        nodes = _Nodes.over(first, last, _WORK_FOR_MEANS // 2)
        places = self._locate(nodes.cells())
        known, weights = np.isfinite(places).all(axis=1), np.full((len(places), functions.shape[1]), np.nan)
        if not known.any():
            return nodes, weights
        if (found := self._predictor.scaled_coefficients(places[known], runner)) is not None:
            weights[known] = found
            return nodes, weights
        rows, to_weights = _trial_rows(functions)
        nodes = _Nodes.over(first, last, _WORK_FOR_MEANS // len(rows))
        return nodes, product(self._tried(nodes, rows, runner)[1][0].reshape(-1, len(rows)), to_weights)

    @property
    def steps(self) -> tuple[int, int]:
        """The cells from one node to the next, for the predictions and for their variances."""
        return self._fine.step, self._coarse.step

    def _functions(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self._predictor.further_functions(x)
        first, second = np.triu_indices(x.shape[1])
        return np.column_stack([x, *means]), np.column_stack([x[:, first] * x[:, second], *variances])

    def _interpolated(self, part: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        cells, x = part
        means, variances = self._functions(x)
        eta = np.einsum("mf,mf->m", means, self._fine.shares(cells) @ self._mean_weights)
        weights = self._coarse.shares(cells) @ self._variance_weights
        least, excess = weights[:, -2:].T
        even = np.maximum(np.einsum("mf,mf->m", variances, weights[:, :-2]), _LEAST_VARIANCE * least)
        return np.array([eta, np.sqrt(even * self._predictor.unevenness(eta, x)), excess])

    def at(self, cells: np.ndarray, x: np.ndarray, runner: Runner) -> np.ndarray:
        """As `exactly` gives it. So it is, too, between nodes of which only some could be fitted."""
        size = _VALUES_AT_ONCE // self._variance_weights.shape[1]
        parts = [slice(start, start + size) for start in range(0, len(cells), size)]
        found = np.hstack(list(runner.map(self._interpolated, [(cells[part], x[part]) for part in parts])))
        lacking = np.flatnonzero(np.isnan(found[1]))
        if lacking.size:
            edge = lacking[self._fine.shares(cells[lacking]) @ np.isfinite(self._mean_weights[:, 0]) > 0]
            found[:, edge] = exactly(self._predictor, self._locate(cells[edge]), x[edge], runner)
        return found
