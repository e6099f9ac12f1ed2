"""A slope that varies, at every row: its values, their errors, and where they can be trusted."""

from __future__ import annotations

import numpy as np

from ..inference.tails import critical_value
from ..linalg.blas import product
from ..runtime.parallel import checkpoint
from .contrasts import Contrasts
from .findings import SlopeMap
from .matrix import strips


class _Excursion:
    """The signs at as many places as can all be right together (Bolin and Lindgren 2015)."""

    def __init__(self, count: int) -> None:
        self._worst = np.zeros(count, np.float32)
        self._statistics: list[np.ndarray] = []

    def add(self, estimates: np.ndarray, errors: np.ndarray, draws: np.ndarray) -> None:
        """Some places' estimates and standard errors, with (places, count) draws of their errors."""
        statistics = estimates / errors
        wrong = draws * np.sign(estimates).astype(np.float32)[:, None] >= np.abs(estimates)[:, None]
        np.maximum(
            self._worst, (wrong * np.abs(statistics).astype(np.float32)[:, None]).max(axis=0), out=self._worst
        )
        self._statistics.append(statistics)

    def marks(self, alpha: float) -> np.ndarray:
        statistics, worst = np.concatenate(self._statistics), np.sort(self._worst)
        critical = max(worst[-1 - int(alpha * len(worst))] * (1 + 1e-6), critical_value(alpha, np.inf))
        return np.sign(statistics) * (np.abs(statistics) > critical)


def slope_map(
    contrasts: Contrasts, predictor: int, normals: np.ndarray, alpha: float, across_map: bool
) -> SlopeMap:
    """`normals` has a line for each coefficient. The two kinds of mark share the risk `alpha`."""
    sample, average = contrasts.fit.sample, contrasts.average_slopes[[predictor]]
    columns = contrasts.variation(sample.rows.take(slice(1)), predictor)[0]
    # The average comes first, and then the coefficients of the variation.
    estimates = np.r_[contrasts.estimate(average)[0], contrasts.coefficients[columns]]
    root = np.vstack([product(average, contrasts.root), contrasts.root[columns]])
    estimates, root = estimates / sample.scale, root / sample.scale  # single precision needs sizes near 1
    covariance, draws = product(root, root.T), product(root, normals).astype(np.float32)
    signs, gaps, parts = _Excursion(normals.shape[1]), _Excursion(normals.shape[1]), []
    for strip in strips(sample.count):
        checkpoint()
        weights = contrasts.variation(sample.rows.take(strip), predictor)[1]
        gap, joint = np.einsum("nc,c->n", weights, estimates[1:]), product(weights, covariance[1:])
        variance, drawn = (
            np.einsum("nc,nc->n", joint[:, 1:], weights),
            product(weights.astype(np.float32), draws[1:]),
        )
        errors = np.sqrt(variance + 2 * joint[:, 0] + covariance[0, 0])
        gaps.add(gap, np.sqrt(variance), drawn)
        signs.add(estimates[0] + gap, errors, drawn + draws[0])
        parts.append((estimates[0] + gap, errors))
    values, errors = np.hstack(parts) * sample.scale
    fit, weight = contrasts.fit, sample.rows.sites.weight / (1 + contrasts.fit.covariance.known)
    working = sample.line(sample.rows.z) + sample.scale * fit.response
    moved = (values - values.mean()) * sample.rows.z[:, predictor]
    share = np.cov(moved, aweights=weight) / np.cov(working, aweights=weight)
    at, unit = sample.position, sample.spreads[predictor]
    significant, differs = signs.marks(alpha / 2)[at], gaps.marks(alpha / 2)[at]
    return SlopeMap(values[at] / unit, errors[at] / unit, significant, differs, float(share), across_map)
