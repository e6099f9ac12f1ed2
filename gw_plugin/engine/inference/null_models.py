"""Regressions with constant coefficients and autocorrelated data, by maximum likelihood.

With row-standardised weights C:

    MLR  y = Xβ + ε              ERR  y = Xβ + (I - λC)⁻¹ε
    SMA  y = Xβ + (I + λC)ε      LAG  y = (I - λC)⁻¹(Xβ + ε)

Case weights are the precisions of the ε.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from ..base.errors import InputError
from ..data.replicates import probes
from ..fitting.gaussian.linear_data import LinearData
from ..geometry.space import Space
from ..geometry.spatial_weights import SpatialWeights
from ..linalg.blas import inverse_of
from ..runtime.parallel import Runner, checkpoint
from ..runtime.progress import SILENT, Progress
from ..search.criteria import PERFECT

NULL_MODELS = {
    "MLR": "ordinary regression",
    "ERR": "spatial error model",
    "SMA": "spatial moving average model",
    "LAG": "spatial lag model",
}
EXACT_TRACES_UP_TO = 2000
_PROBES = 96
_EDGE = 0.9995
_SOLVED_AT_ONCE = 8
# A larger table than this would wake OpenBLAS's threads.
_FACTORED_AT_ONCE = 8000


def _sign(model: str) -> float:
    return 1.0 if model == "SMA" else -1.0


class _Filter:
    """I + aC, factorised through the symmetric matrix that C is similar to."""

    def __init__(self, weights: SpatialWeights, amount: float) -> None:
        self._degrees = weights.degrees
        matrix = sparse.csc_matrix(sparse.diags(weights.degrees) + amount * weights.links)
        # Narrow panels suit a matrix this sparse.
        self._factors = linalg.splu(
            matrix, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=2, options={"SymmetricMode": True}
        )

    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum() - np.log(self._degrees).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        solved = np.empty(right.shape)
        # With more columns at once, SuperLU leaves the cache and wakes OpenBLAS's threads.
        for start in range(0, right.shape[1], _SOLVED_AT_ONCE):
            checkpoint()
            columns = slice(start, start + _SOLVED_AT_ONCE)
            solved[:, columns] = self._factors.solve(right[:, columns] * self._degrees[:, None])
        return solved


def _lambda_range(weights: SpatialWeights, model: str) -> tuple[float, float]:
    """Where the filter stays invertible, from C's extreme eigenvalues."""
    root = sparse.diags(weights.degrees**-0.5)
    start = np.random.default_rng(0).standard_normal(len(weights.degrees))
    lowest = linalg.eigsh(
        root @ weights.links @ root, k=1, which="SA", tol=1e-5, v0=start, return_eigenvectors=False
    )[0]
    return (-_EDGE, -_EDGE / lowest) if model == "SMA" else (_EDGE / lowest, _EDGE)


@dataclass(frozen=True, eq=False)
class NullModel:
    """A fit to the scaled response. `innovations` are the estimated ε, on that scale too.

    They and the `filtered_design` have been multiplied by the roots of the case weights.
    """

    model: str
    data: LinearData
    weights: SpatialWeights
    lam: float
    at_edge: bool
    beta: np.ndarray
    filtered_design: np.ndarray
    innovations: np.ndarray
    log_likelihood: float

    @property
    def coefficients(self) -> np.ndarray:
        raw = self.data.raw_coefficients(self.beta)
        if self.model == "LAG":  # the lag of the response's centre belongs to the intercept
            raw[0] -= self.lam * self.data.centre
        return raw

    @property
    def sigma2(self) -> float:
        return float(np.mean(self.innovations**2)) * self.data.scale**2

    @property
    def parameters(self) -> int:
        return self.data.design.size + (1 if self.model == "MLR" else 2)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.at_edge:
            return ()
        return (
            f"{self.model}'s λ of {self.lam:.3f} is at the edge of its range, "
            "so that model describes the data poorly.",
        )

    def simulate(self, noise: np.ndarray) -> np.ndarray:
        """Scaled responses, one for each column of standard normal noise."""
        trend = np.einsum("np,p->n", self.data.design.scaled, self.beta)[:, None]
        errors = noise * (math.sqrt(self.sigma2) / self.data.scale / self.data.design.root_weight[:, None])
        if self.model == "MLR":
            return trend + errors
        if self.model == "SMA":
            return trend + errors + self.lam * (self.weights.standardised @ errors)
        spread = _Filter(self.weights, -self.lam)
        return spread.solve(trend + errors) if self.model == "LAG" else trend + spread.solve(errors)

    def standard_errors(self, space: Space, progress: Progress) -> tuple[np.ndarray, float]:
        """Of the coefficients and of λ, from the expected information. Only without case weights."""
        count, size = self.filtered_design.shape
        variance = float(np.mean(self.innovations**2))
        gram = self.filtered_design.T @ self.filtered_design
        to_raw = self.data.design.to_raw * self.data.scale
        if self.model == "MLR":
            return np.sqrt(
                np.diag(to_raw @ inverse_of(gram) @ to_raw.T) * variance * count / (count - size)
            ), math.nan
        spread = _Filter(self.weights, _sign(self.model) * self.lam)
        trace, square_traces = self._traces(spread, space, progress)
        information = np.zeros((size + 1, size + 1))
        information[:size, :size] = gram / variance
        information[size, size] = square_traces - 2 * trace**2 / count  # with σ² profiled out
        jacobian = np.column_stack([to_raw, np.zeros(size)])
        if self.model == "LAG":
            lagged = self.weights.standardised @ spread.solve(self.filtered_design @ self.beta[:, None])[:, 0]
            information[size, :size] = information[:size, size] = lagged @ self.filtered_design / variance
            information[size, size] += lagged @ lagged / variance
            jacobian[0, size] = -self.data.centre
        covariance = inverse_of(information)
        return np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)), math.sqrt(
            max(covariance[size, size], 0.0)
        )

    def _traces(self, spread: _Filter, space: Space, progress: Progress) -> tuple[float, float]:
        """tr G and tr GG + tr G'G, for G = C times the inverse filter."""
        total = len(space) if len(space) <= EXACT_TRACES_UP_TO else _PROBES
        step = max(4, 400_000 // len(space))
        trace = squares = 0.0
        for start in range(0, total, step):
            progress.update(start / total)
            probe = probes(space, total, range(start, min(start + step, total)))
            once = self.weights.standardised @ spread.solve(probe)
            twice = self.weights.standardised @ spread.solve(once)
            trace += np.sum(probe * once)
            squares += np.sum(probe * twice) + np.sum(once * once)
        return trace, squares


def _triangle(table: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition, from those of its parts."""
    step = max(_FACTORED_AT_ONCE // table.shape[1], 4 * table.shape[1])
    parts: Any = [np.linalg.qr(table[at : at + step], mode="r") for at in range(0, len(table), step)]
    return parts[0] if len(parts) == 1 else _triangle(np.vstack(parts))


def _profile(
    model: str, data: LinearData, weights: SpatialWeights, lam: float, at_edge: bool = False
) -> NullModel:
    """The best fit for a given λ."""
    columns: Any = np.column_stack([data.design.scaled, data.response])
    log_jacobian = float(np.log(data.design.root_weight).sum())
    if model != "MLR":
        spatial = _Filter(weights, _sign(model) * lam)
        log_jacobian -= _sign(model) * spatial.log_determinant()
        if model == "SMA":
            columns = spatial.solve(columns)
        else:
            lagged = slice(-1 if model == "LAG" else 0, None)
            columns[:, lagged] -= lam * (weights.standardised @ columns[:, lagged])
    columns *= data.design.root_weight[:, None]
    design, response = columns[:, :-1], columns[:, -1]
    triangle = _triangle(columns)
    beta = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    innovations = response - np.einsum("np,p->n", design, beta)
    variance = np.mean(innovations**2)
    if variance <= PERFECT**2:
        raise InputError(
            "The predictors give the response exactly (a perfect fit), so there are no errors to model "
            "or simulate. Leave out the predictor that was computed from the response."
        )
    log_likelihood = log_jacobian - len(response) / 2 * (math.log(2 * math.pi * variance * data.scale**2) + 1)
    return NullModel(model, data, weights, lam, at_edge, beta, design, innovations, log_likelihood)


def fit_null_model(model: str, data: LinearData, weights: SpatialWeights, progress: Progress) -> NullModel:
    if model == "MLR":
        return _profile(model, data, weights, 0.0)
    lower, upper = _lambda_range(weights, model)
    tried = 0

    def loss(lam: float) -> float:
        nonlocal tried
        tried += 1
        checkpoint()
        progress.update(1 - 0.85**tried)
        return -_profile(model, data, weights, lam).log_likelihood

    lam = float(
        optimize.minimize_scalar(loss, bounds=(lower, upper), method="bounded", options={"xatol": 1e-7}).x
    )
    return _profile(model, data, weights, lam, at_edge=min(lam - lower, upper - lam) < 1e-3)


def _fit_task(model: str, data: LinearData, weights: SpatialWeights) -> NullModel:
    return fit_null_model(model, data, weights, SILENT)


def fit_null_models(
    models: Sequence[str], data: LinearData, weights: SpatialWeights, runner: Runner
) -> list[NullModel]:
    """Side by side on this machine's threads."""
    return list(replace(runner, shipper=None).map(_fit_task, models, data, weights))
