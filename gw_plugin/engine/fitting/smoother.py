"""GWR as a linear operator: for fixed X, many responses are columns of one right-hand side.

Responses here have been multiplied by the roots of the rows' own weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..data.design import Design
from ..data.problem import Problem
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tiles import Tile
from ..linalg.blas import product
from ..linalg.moments import unpack
from ..linalg.solve import apply, dot
from ..runtime.parallel import Runner
from ..search.criteria import gaussian_criterion, leave_one_out
from ..search.limits import bounds
from ..search.minimise import ladder
from .local_fit import LocalFit
from .local_systems import LocalSystems

_EVERY_COUNT_UP_TO = 250
_RESELECTION_STEP = 1.12


@dataclass(frozen=True, eq=False)
class SmootherRows:
    """The rows of the smoother for one tile and one bandwidth. They are NaN where it is singular."""

    design: Design
    tile: Tile
    index: int
    inverse: np.ndarray
    covariance: np.ndarray
    near: np.ndarray

    @property
    def reach(self) -> int:
        return int(self.tile.reach[self.index])

    @property
    def own(self) -> np.ndarray:
        """Only where the targets are the data's own rows."""
        return self.design.weighted[self.tile.locations].T

    @property
    def influence(self) -> np.ndarray:
        return dot(self.own, apply(self.inverse, self.own))

    @property
    def parameters(self) -> np.ndarray:
        """Each location's share of 2 tr S - tr S'S."""
        return 2 * self.influence - dot(self.own, apply(self.covariance, self.own))

    @property
    def unit_errors(self) -> np.ndarray:
        """(p, t) standard errors for noise of variance 1."""
        return np.sqrt(self.design.raw_variances(self.covariance))

    def hat(self, x: np.ndarray | None = None) -> np.ndarray:
        """(t, reach): from responses to fitted values, at the locations' own rows or at these (p, t)."""
        rows = product(apply(self.inverse, self.own if x is None else x).T, self.near[:, : self.reach])
        rows *= self.tile.weights(self.index)
        return rows

    def coefficients(self) -> np.ndarray:
        """(p, t, reach): from responses to coefficients in the user's units."""
        raw_inverse = np.einsum("ij,jkt->itk", self.design.to_raw, self.inverse)
        rows = product(np.ascontiguousarray(raw_inverse), self.near[:, : self.reach])
        rows *= self.tile.weights(self.index)
        return rows


@dataclass(frozen=True, eq=False)
class Smoother:
    design: Design
    products: np.ndarray

    @classmethod
    def of(cls, design: Design) -> Smoother:
        return cls(design, design.products())

    def rows(self, tile: Tile) -> Iterator[SmootherRows]:
        gram, squared = (unpack(np.moveaxis(sums, -1, 0)) for sums in tile.sums(self.products, (1, 2)))
        inverse, covariance, _ = LocalSystems(self.design, gram).invert(squared)
        near = np.ascontiguousarray(self.design.weighted[tile.rows].T)
        for index in range(len(tile.reach)):
            yield SmootherRows(self.design, tile, index, inverse[:, :, index], covariance[:, :, index], near)

    def global_fit(self, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """OLS coefficients and residuals.

        GWR reproduces a global fit, so on the latter it gives local less global.
        """
        x = self.design.weighted
        beta = product(self.design.inverse_gram, product(x.T, responses))
        return beta, responses - product(x, beta)


def _error_sums(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    smoother: Smoother,
    bandwidths: np.ndarray,
    responses: np.ndarray,
    cross_validate: bool,
) -> tuple[np.ndarray, np.ndarray]:
    squares = np.zeros((2, len(bandwidths), responses.shape[1]))
    totals = np.zeros((3, len(bandwidths)))
    for tile in hoods.tiles(chunk, bandwidths):
        near, own = responses[tile.rows], responses[tile.locations]
        for operator in smoother.rows(tile):
            influence = operator.influence
            sound = np.isfinite(influence)
            residuals = product(operator.hat().astype(near.dtype, copy=False), near[: operator.reach])
            residuals -= own
            residuals[~sound] = 0
            squares[0, operator.index] += np.einsum("tr,tr->r", residuals, residuals)
            if cross_validate:
                errors = leave_one_out(residuals, influence[:, None])
                squares[1, operator.index] += np.einsum("tr,tr->r", errors, errors)
            totals[:, operator.index] += sound.sum(), influence[sound].sum(), operator.parameters[sound].sum()
    return squares, totals


@dataclass(frozen=True, eq=False)
class ErrorSums:
    """`squares` is (2, bandwidths, responses): of residuals, and of leave-one-out errors if they were asked.

    `totals` is (3, bandwidths): the locations fitted, tr S, and 2 tr S - tr S'S.
    """

    squares: np.ndarray
    totals: np.ndarray

    def scores(self, criterion: str, count: int) -> np.ndarray:
        """(bandwidths, responses), infinite unless all `count` locations were fitted."""
        fitted, trace, _ = self.totals[..., None]
        rss, left_out = self.squares
        with np.errstate(divide="ignore"):
            scores = (
                count * np.log(left_out)
                if criterion == "cv"
                else gaussian_criterion(criterion, count, rss, trace)
            )
        return np.where(np.isnan(scores) | (fitted < count), np.inf, scores)

    @property
    def variances(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.squares[0] / (self.totals[0] - self.totals[2])[:, None]


def error_sums(
    hoods: Neighbourhoods,
    smoother: Smoother,
    bandwidths: np.ndarray,
    responses: np.ndarray,
    cross_validate: bool,
    runner: Runner,
) -> ErrorSums:
    squares, totals = np.zeros(1), np.zeros(1)
    for part_squares, part_totals in runner.map(
        _error_sums, hoods.chunks(), hoods, smoother, bandwidths, responses, cross_validate
    ):
        squares, totals = squares + part_squares, totals + part_totals
    return ErrorSums(squares, totals)


def lowest(scores: np.ndarray) -> np.ndarray:
    """For each response, the position of the best bandwidth; of equals, the widest."""
    return len(scores) - 1 - scores[::-1].argmin(axis=0)


@dataclass(frozen=True, eq=False)
class Selection:
    """For each response: the position of its bandwidth among the candidates, and its fit there."""

    index: np.ndarray
    sigma: np.ndarray
    enp: np.ndarray


def select(
    hoods: Neighbourhoods,
    smoother: Smoother,
    bandwidths: np.ndarray,
    responses: np.ndarray,
    criterion: str,
    runner: Runner,
) -> Selection:
    """Each response's best candidate. A lone candidate is taken even if some locations are singular."""
    hoods = hoods.without_remote()
    sums = error_sums(hoods, smoother, bandwidths, responses, criterion == "cv", runner)
    index = lowest(sums.scores(criterion, len(hoods.order)))
    return Selection(index, np.sqrt(sums.variances[index, np.arange(len(index))]), sums.totals[2, index])


def reselection_grid(hoods: Neighbourhoods, lower: float, upper: float) -> np.ndarray:
    """The candidates among which each replicate chooses its bandwidth."""
    if hoods.adaptive and len(hoods.space) <= _EVERY_COUNT_UP_TO:
        return np.arange(lower, upper + 1.0)
    return ladder(
        lower, upper, 1.04 if len(hoods.space) <= _EVERY_COUNT_UP_TO else _RESELECTION_STEP, hoods.adaptive
    )


def reselection_bounds(problem: Problem, fit: LocalFit) -> tuple[float, float]:
    """The range in which replicates search. Locations that have wider windows do not narrow it."""
    hoods = (
        fit.hoods
        if fit.hoods.floors is None
        else fit.hoods.only(fit.hoods.order[fit.hoods.floors[fit.hoods.order] == 0])
    )
    return bounds(replace(problem, hoods=hoods), fit.design.size + 1)
