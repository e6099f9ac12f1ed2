"""Does each predictor's effect vary, bend, or exist at all? These tests need no bandwidth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from ...linalg.blas import product
from ...runtime.parallel import Runner
from .draws import NullDraws
from .error_model import ErrorModel

VARIES, CURVED, CONSTANT, NONE = "varies", "curved", "constant", "none"
# Variation is sought in cells of several sizes, each this many of the last, down to about so many rows.
_CELL_RATIO, _CELL_ROWS, _MOST_CELLS = 4, 20, 1024
_TWO_AT_ONCE_UP_TO = 10_000_000


@dataclass(frozen=True)
class Evidence:
    """The p-values for one slope, and its best estimate as one number for the whole map.

    `curved` is NaN for a predictor with too few values to bend.
    """

    varies: float
    curved: float
    constant: float
    slope: float
    slope_error: float

    def in_units(self, factor: float) -> Evidence:
        return replace(self, slope=self.slope * factor, slope_error=self.slope_error * factor)

    def verdict(self, level: float) -> str:
        found = ((VARIES, self.varies), (CURVED, self.curved), (CONSTANT, self.constant))
        return next((word for word, p in found if p <= level), NONE)


def fitted_bends(model: ErrorModel) -> np.ndarray:
    """(n, k): each predictor's departure from a straight line, shrunk by the share that may be chance.

    One more column holds the predictors' interaction, if the mean has one.
    """
    mean = model.mean
    curves = np.zeros((len(mean.columns), model.slopes + 1))
    joint = mean.owner == model.slopes
    curves[:, -1] = np.einsum("nb,b->n", mean.columns[:, joint], model.fit.coefficients[joint])
    for slope in range(model.slopes):
        bends = mean.bends_of(slope)
        if not bends.size:
            continue
        estimate = model.fit.coefficients[bends]
        wald = estimate @ np.linalg.solve(model.fit.uncertainty[np.ix_(bends, bends)], estimate)
        curve, x = np.einsum("nb,b->n", mean.columns[:, bends], estimate), mean.columns[:, slope + 1]
        straight = curve.mean() + x * np.mean(x * curve)
        curves[:, slope] = (curve - straight) * np.sqrt(max(0.0, 1 - 2 * len(bends) / max(wald, 1.0)))
    return curves


def _cells(model: ErrorModel, by_place: np.ndarray) -> sparse.csr_matrix:
    """Lines that sum over rows: a gradient along each axis, then the smallest cells."""
    points, count = model.groups.points, model.groups.count
    cells = _CELL_RATIO
    while cells * _CELL_RATIO <= min(_MOST_CELLS, count / _CELL_ROWS):
        cells *= _CELL_RATIO
    cell = np.arange(count) * cells // count
    smallest = sparse.csr_matrix((np.ones(count), (cell, by_place)), shape=(cells, count))
    return sparse.vstack([sparse.csr_matrix(np.clip(points, -1, 1).T), smallest], format="csr")


def _tail(observed: np.ndarray, simulated: np.ndarray) -> float:
    """Of a sum of standardised squares, by Satterthwaite's χ². The arrays are (m,) and (m, draws)."""
    count = simulated.shape[1]
    spread = np.sqrt(np.mean(simulated**2, axis=1))
    useful = spread > 1e-4 * spread.max()
    size = int(useful.sum())
    if not size:
        return 1.0
    scores = simulated[useful] / spread[useful, None]
    gram = product(scores, scores.T) if size < count else product(scores.T, scores)
    # The sum of squared correlations, less what chance adds to each pair.
    overlap = max(size, np.sum(gram**2) / count**2 - size * (size - 1) / count)
    statistic = np.mean((observed[useful] / spread[useful]) ** 2)
    degrees = size * size / overlap
    return float(special.fdtrc(degrees, count * degrees, statistic))


def _variation(observed: np.ndarray, simulated: np.ndarray, axes: int) -> float:
    """The least p among a gradient and cells of each size, with Bonferroni's allowance."""
    tails = [_tail(observed[:axes], simulated[:axes])]
    observed, simulated = observed[axes:], simulated[axes:]
    while len(observed) > 1:
        tails.append(_tail(observed, simulated))
        observed = observed.reshape(-1, _CELL_RATIO).sum(axis=1)
        simulated = simulated.reshape(len(observed), _CELL_RATIO, -1).sum(axis=1)
    return min(1.0, min(tails) * len(tails))


def _wald(estimate: np.ndarray, simulated: np.ndarray, degrees: float) -> float:
    if not estimate.size:
        return math.nan
    covariance = product(simulated, simulated.T) / simulated.shape[1]
    statistic = estimate @ np.linalg.solve(covariance, estimate) / len(estimate)
    return float(special.fdtrc(len(estimate), degrees, statistic))


def _evidence(
    slope: int,
    model: ErrorModel,
    draws: NullDraws,
    shared: tuple[np.ndarray, np.ndarray] | None,
    cells: sparse.csr_matrix,
    runner: Runner,
) -> Evidence:
    """`shared` is the whitened draws, unless the slope has a variation of its own to take out of them."""
    fit = model.fit if shared else model.fit_without_variation(slope, runner)
    white, coefficients = shared or fit.of_draws(draws.without(slope), model.doubt)
    # The score for the slope differing in a cell is the sum there of predictor times residual.
    scores = sparse.csr_matrix(cells.multiply(fit.white[:, slope + 1]))
    simulated = scores.astype(np.float32) @ white - product(scores @ fit.white, coefficients)
    varies = _variation(scores @ fit.residuals, simulated, model.groups.points.shape[1])

    bends, uncertainty = model.mean.bends_of(slope), fit.uncertainty
    spare = max(model.groups.places - model.slopes - 1, 5)
    degrees = 1 / (1 / draws.count + 1 / spare)
    # The slope as it would be estimated without the predictor's own bends.
    straighten = np.linalg.solve(uncertainty[np.ix_(bends, bends)], uncertainty[bends, slope + 1])
    line = fit.coefficients[slope + 1] - straighten @ fit.coefficients[bends]
    lines = coefficients[slope + 1] - np.einsum("b,br->r", straighten, coefficients[bends])
    return Evidence(
        varies=varies,
        curved=_wald(fit.coefficients[bends], coefficients[bends], degrees),
        constant=_wald(np.array([line]), lines[None], degrees),
        slope=float(line),
        slope_error=float(np.sqrt(np.mean(lines**2))),
    )


def weigh_evidence(
    model: ErrorModel, draws: NullDraws, by_place: np.ndarray, runner: Runner
) -> list[Evidence]:
    """`by_place` lists the rows so that every run of them is compact."""
    cells, alone, found = _cells(model, by_place), Runner(1, runner.quiet().progress), {}
    varying = [slope for slope in range(model.slopes) if draws.varies(slope)]
    if steady := [slope for slope in range(model.slopes) if slope not in varying]:
        shared = model.fit.of_draws(draws.total, model.doubt)
        found = dict(zip(steady, alone.map(_evidence, steady, model, draws, shared, cells, alone)))
        del shared
    # Each of the others takes two more copies of the draws, so few go at once, and none goes to an executor.
    local = Runner(min(runner.threads, 2 if draws.total.size <= _TWO_AT_ONCE_UP_TO else 1), runner.progress)
    found.update(zip(varying, local.map(_evidence, varying, model, draws, None, cells, alone)))
    return [found[slope] for slope in range(model.slopes)]
