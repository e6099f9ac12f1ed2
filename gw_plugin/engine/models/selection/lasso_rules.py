"""The two ways to pick a point on each location's lasso path.

Both take local sums with the problems on the last axis, and give coefficients of the scaled design.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...fitting.pairs import centred
from ...linalg.lars import Path, lasso_paths
from ...linalg.solve import ABSOLUTE_PIVOT, diagonal, dot


@dataclass(frozen=True, eq=False)
class Choice:
    beta: np.ndarray
    penalty: np.ndarray
    fraction: np.ndarray


def _unit_paths(scatter: np.ndarray, varies: np.ndarray) -> tuple[Path, np.ndarray]:
    """Paths on columns of unit length, and the factors that take their coefficients back."""
    factors = 1 / np.sqrt(np.where(varies, diagonal(scatter)[:-1], np.inf))
    both = np.concatenate([factors, np.ones((1, factors.shape[1]))])
    return lasso_paths(np.nan_to_num(scatter * both * both[:, None])), factors


def _at(values: np.ndarray, step: np.ndarray) -> np.ndarray:
    return values[step, ..., np.arange(len(step))].T


def _fractions(beta: np.ndarray) -> np.ndarray:
    norms = np.abs(beta).sum(axis=1)
    return norms / np.where(norms[-1] > 0, norms[-1], np.inf)


def local_bic(
    moments: np.ndarray, squared_weights: np.ndarray, variance: np.ndarray | float, refit: bool
) -> Choice:
    """Minimises RSS/σ² + ln(n_eff) × terms, with the weights rescaled to sum to n_eff."""
    means, scatter, varies = centred(moments)
    path, factors = _unit_paths(scatter, varies[:-1])
    weight = np.where(moments[0, 0] > 1e-6, moments[0, 0], np.nan)
    effective = np.maximum(weight**2 / np.maximum(squared_weights, 1e-14), 1.0)
    beta, rss = (path.refit, path.refit_rss) if refit else (path.beta, path.rss)
    step = (
        rss * effective / (weight * variance) + np.log(effective) * np.count_nonzero(beta, axis=1)
    ).argmin(axis=0)
    slopes = _at(beta, step) * factors
    intercept = np.where(np.isnan(weight), np.nan, means[-1] - dot(slopes, means[:-1]))
    return Choice(
        np.vstack([intercept, slopes]),
        _at(path.penalty, step) / np.sqrt(weight),
        _at(_fractions(path.beta), step),
    )


class WheelerPaths:
    """Paths on √w·[1, X] and √w·y in the user's units, centred by plain means over `rows` rows."""

    def __init__(self, moments: np.ndarray, root_sums: np.ndarray, rows: int) -> None:
        scatter = moments - root_sums[:, None] * root_sums / rows
        varies = diagonal(scatter)[:-1] > 1e-13 * diagonal(moments)[:-1]
        self.empty = ~(moments[0, 0] > 100 * ABSOLUTE_PIVOT)
        self.path, factors = _unit_paths(scatter, varies & ~self.empty)
        self.beta = self.path.beta * factors
        self.fractions = _fractions(self.beta)
        self.real = np.arange(len(self.beta))[:, None] < self.path.length
        self.real[0] = self.path.length == 1

    def best_for(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The breakpoint that predicts this row of [1, X, y] best: its error, active set and fraction."""
        errors = row[-1] - np.einsum("spn,pn->sn", self.beta, row[:-1])
        step = np.where(self.real, np.abs(errors), np.inf).argmin(axis=0)
        return (
            np.where(self.empty, np.nan, _at(errors, step)),
            _at(self.beta, step) != 0,
            _at(self.fractions, step),
        )

    def matching(self, active: np.ndarray, fraction: np.ndarray) -> Choice:
        """The end if the fraction is 1; else the only step with this active set; else the nearest."""
        same = self.real & ((self.beta != 0) == active).all(axis=1)
        nearest = np.where(self.real, np.abs(self.fractions - fraction), np.inf).argmin(axis=0)
        step = np.where(
            fraction == 1, self.path.length - 1, np.where(same.sum(axis=0) == 1, same.argmax(axis=0), nearest)
        )
        return Choice(
            np.where(self.empty, np.nan, _at(self.beta, step)), _at(self.path.penalty, step), fraction
        )
