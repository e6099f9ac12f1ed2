"""The lasso around each location: its local sums, its score for the search, and its fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...fitting.pairs import correlations, explain_isolation
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.moments import unpack
from ...linalg.solve import dot
from ...search.criteria import squared_error_objective
from ...search.objective import Objective
from .lasso_rules import WheelerPaths, local_bic

FEWEST_NEIGHBOURS = 4
_MOST_VALUES = 150_000


@dataclass(frozen=True, eq=False)
class Selector:
    """`columns` is [1, X, y]: scaled for local BIC, and in the user's units for Wheeler's method."""

    wheeler: bool
    refit: bool
    columns: np.ndarray
    products: np.ndarray
    variance: float
    variances_without: np.ndarray

    def local_sums(self, chunk: np.ndarray, hoods: Neighbourhoods, bandwidths: Any) -> tuple[np.ndarray, ...]:
        """Packed moments, Σ√w·column or Σw², and own row numbers, for every bandwidth and location."""
        moments, other = [], []
        for tile in hoods.tiles(chunk, bandwidths):
            moments.append(tile.sums(self.products)[0])
            other.append(
                tile.sums(self.columns, (0.5,))[0]
                if self.wheeler
                else tile.sums(self.columns[:, :1], (2,))[0]
            )
        sums = (np.concatenate(parts, axis=1) for parts in (moments, other))
        return (
            *(np.ascontiguousarray(part.reshape(-1, part.shape[-1]).T) for part in sums),
            np.tile(chunk, len(bandwidths)),
        )

    def paths_without(
        self, moments: np.ndarray, roots: np.ndarray, removed: list[tuple[np.ndarray, Any]]
    ) -> WheelerPaths:
        """`removed` lists row numbers with their weights."""
        for rows, weights in removed:
            moments, roots = (
                moments - weights * self.products[rows].T,
                roots - np.sqrt(weights) * self.columns[rows].T,
            )
        return WheelerPaths(unpack(moments), roots, len(self.columns) - len(removed))

    def left_out_errors(self, moments: np.ndarray, other: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What the search minimises. In Wheeler's method the row picks its own model."""
        own = self.columns[rows].T
        if self.wheeler:
            return self.paths_without(moments, other, [(rows, 1.0)]).best_for(own)[0]
        choice = local_bic(
            unpack(moments - self.products[rows].T), other[0] - 1, self.variances_without[rows], self.refit
        )
        return own[-1] - dot(choice.beta, own[:-1])


def _search_terms(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidths: np.ndarray, selector: Selector
) -> np.ndarray:
    sums = selector.local_sums(chunk, hoods, bandwidths)
    step = max(256, _MOST_VALUES // selector.columns.shape[1] ** 2)
    errors = [
        selector.left_out_errors(*(part[..., start : start + step] for part in sums))
        for start in range(0, len(sums[2]), step)
    ]
    return np.concatenate(errors).reshape(1, len(bandwidths), -1) ** 2


def select_in_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, selector: Selector, nearest: np.ndarray
) -> dict[str, np.ndarray]:
    moments, other, _ = selector.local_sums(chunk, hoods, [bandwidth])
    own, size = selector.columns[chunk].T, selector.columns.shape[1] - 1
    if selector.wheeler:
        without_own = selector.paths_without(moments, other, [(chunk, 1.0)])
        score, *picked = without_own.best_for(own)
        choice = selector.paths_without(moments, other, []).matching(*picked)
        # For an honest error the nearest other row picks the model, so that y_i plays no part.
        judge = nearest[chunk]
        weights = np.concatenate(
            [
                (tile.weights() * (tile.rows == judge[tile.span, None])).sum(axis=1)
                for tile in hoods.tiles(chunk, [bandwidth])
            ]
        )
        _, *picked = selector.paths_without(moments, other, [(chunk, 1.0), (judge, weights)]).best_for(
            selector.columns[judge].T
        )
        error = own[-1] - dot(without_own.matching(*picked).beta, own[:-1])
        beta = np.where(np.isnan(score), np.nan, choice.beta)
    else:
        choice = local_bic(unpack(moments), other[0], selector.variance, selector.refit)
        score = error = selector.left_out_errors(moments, other, chunk)
        beta = np.where(moments[0] > 1 + 1e-6, choice.beta, np.nan)
    with_response = np.triu_indices(size, 1)[1] == size - 1
    return {
        "beta": beta,
        "penalty": choice.penalty,
        "fraction": choice.fraction,
        "score": score,
        "error": error,
        "residual": own[-1] - dot(beta, own[:-1]),
        "r": correlations(unpack(moments))[0][with_response],
    }


def selection_objective(selector: Selector, scale: float) -> Objective:
    size = selector.columns.shape[1]
    objective = squared_error_objective(
        "cv",
        len(selector.columns),
        scale,
        terms=_search_terms,
        data=(selector,),
        explain=explain_isolation,
        fewest=FEWEST_NEIGHBOURS,
        pair_cost=3 + selector.products.shape[1] / 12,
        location_cost=4 * size**3 + 90 * size**2,
        smooth=False,
    )
    return replace(objective, name="selection score") if selector.wheeler else objective
