"""The geographically weighted lasso: by local BIC, or as Wheeler (2009) published it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..fitting.least_squares import (
    LinearData,
    LinearFit,
    linear_problem,
    search_and_fit,
    squared_error_objective,
)
from ..fitting.pairs import correlations, explain_isolation
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.moments import packed_products, unpack
from ..linalg.solve import dot
from ..results import Column, LocalResult, all_ok, local_fields, term_columns
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.objective import Objective
from ..search.search import Request, choose_bandwidth
from .lasso_noise import noise_variances, scaled_variance
from .lasso_rules import WheelerPaths, local_bic
from .regression import GlobalFit, Measures, gaussian_measures, ordinary_least_squares, root_mean_square

METHODS = ("local_bic", "wheeler")
_FEWEST = 4
_MOST_VALUES = 150_000


@dataclass(frozen=True, eq=False, repr=False)
class LassoResult(LocalResult):
    """`coefficients` is (n, p), intercept first, and exactly 0 where a term is dropped.

    `left_out` holds predictions that never saw the row's response, and `rmspe` their error.
    `selection_score` is Wheeler's own figure, and NaN for local BIC. `local_correlations` is each
    predictor's with the response. The comparisons are None where that model cannot be fitted.
    """

    method: str
    refit: bool
    terms: tuple[str, ...]
    response_name: str
    coefficients: np.ndarray
    predicted: np.ndarray
    residuals: np.ndarray
    left_out: np.ndarray
    penalty: np.ndarray
    fraction: np.ndarray
    local_correlations: np.ndarray
    r2: float
    rmse: float
    rmspe: float
    selection_score: float
    global_fit: GlobalFit | None
    gwr_fit: Measures | None
    gwr_bandwidth: float | None
    gwr_coefficients: np.ndarray | None

    @property
    def n_selected(self) -> np.ndarray:
        return np.where(np.isnan(self.predicted), np.nan, np.count_nonzero(self.coefficients[:, 1:], axis=1))

    def summary_lines(self) -> list[str]:
        dropped = zip(self.terms[1:], np.mean(self.coefficients[:, 1:] == 0, axis=0))
        return [
            f"GW lasso ({self.method}) of {self.response_name}: {self.describe_kernel()}",
            f"R² {self.r2:.3f}, RMSE {self.rmse:.4g}, leave-one-out RMSPE {self.rmspe:.4g}",
            *(f"{term}: dropped at {share:.0%} of locations" for term, share in dropped),
        ]

    def columns(self) -> list[Column]:
        return [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("residual", (), "Residual", self.residuals),
            Column("penalty", (), "Penalty", self.penalty),
            Column("fraction", (), "Share of the unpenalised L1 norm", self.fraction),
            Column("n_selected", (), "Predictors selected", self.n_selected, integer=True),
        ]


@dataclass(frozen=True, eq=False)
class _Problem:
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
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidths: np.ndarray, problem: _Problem
) -> np.ndarray:
    sums = problem.local_sums(chunk, hoods, bandwidths)
    step = max(256, _MOST_VALUES // problem.columns.shape[1] ** 2)
    errors = [
        problem.left_out_errors(*(part[..., start : start + step] for part in sums))
        for start in range(0, len(sums[2]), step)
    ]
    return np.concatenate(errors).reshape(1, len(bandwidths), -1) ** 2


def _fit_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, problem: _Problem, nearest: np.ndarray
) -> dict[str, np.ndarray]:
    moments, other, _ = problem.local_sums(chunk, hoods, [bandwidth])
    own, size = problem.columns[chunk].T, problem.columns.shape[1] - 1
    if problem.wheeler:
        without_own = problem.paths_without(moments, other, [(chunk, 1.0)])
        score, *picked = without_own.best_for(own)
        choice = problem.paths_without(moments, other, []).matching(*picked)
        # For an honest error the nearest other row picks the model, so that y_i plays no part.
        judge = nearest[chunk]
        weights = np.concatenate(
            [
                (tile.weights() * (tile.rows == judge[tile.span, None])).sum(axis=1)
                for tile in hoods.tiles(chunk, [bandwidth])
            ]
        )
        _, *picked = problem.paths_without(moments, other, [(chunk, 1.0), (judge, weights)]).best_for(
            problem.columns[judge].T
        )
        error = own[-1] - dot(without_own.matching(*picked).beta, own[:-1])
        beta = np.where(np.isnan(score), np.nan, choice.beta)
    else:
        choice = local_bic(unpack(moments), other[0], problem.variance, problem.refit)
        score = error = problem.left_out_errors(moments, other, chunk)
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


def _objective(problem: _Problem, scale: float) -> Objective:
    size = problem.columns.shape[1]
    objective = squared_error_objective(
        "cv",
        len(problem.columns),
        scale,
        terms=_search_terms,
        data=(problem,),
        explain=explain_isolation,
        fewest=_FEWEST,
        pair_cost=3 + problem.products.shape[1] / 12,
        location_cost=4 * size**3 + 90 * size**2,
        smooth=False,
    )
    return replace(objective, name="selection score") if problem.wheeler else objective


def _plain_gwr(hoods: Neighbourhoods, data: LinearData, request: Request, runner: Runner) -> LinearFit | None:
    """GWR, if it can be fitted everywhere."""
    with suppress(InputError):
        fit, _ = search_and_fit(hoods, data, request, "cv", runner.quiet())
        if (fit.fitted | hoods.space.remote).all() and fit.degrees_of_freedom >= 1:
            return fit
    return None


def lasso(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    method: str = "local_bic",
    refit: bool = True,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> LassoResult:
    """Choose, around every row, which predictors matter there.

    `method` is "local_bic" or "wheeler". With `refit`, local BIC scores and reports each set of
    predictors without shrinkage. The bandwidth is cross-validated. Other options are those of `gwr`.

    >>> from .simulate import simulate
    >>> data = simulate(scenario="independent_chemicals", count=500)
    >>> bool((lasso(data.coords, data.X, data.y).coefficients[:, 2] == 0).mean() > 0.7)
    True
    """
    runner = Runner.create(threads, executor, progress)
    method = checks.choice(method.replace(" ", "_"), METHODS, "method")
    wheeler = method == "wheeler"
    space, data, response_name = linear_problem(
        coords, X, y, names, response_name, categorical, geographic, full_rank=False
    )
    design = data.design
    hoods, request = Neighbourhoods(space, kernel, adaptive), Request(bandwidth, min_bandwidth, max_bandwidth)
    if bandwidth is not None:
        hoods.checked_bandwidth(bandwidth, _FEWEST)

    # GWR gives the comparison and the error variance, so it gets as many terms as it can take.
    repeated = design.dependencies()
    kept = [term for term in range(design.size) if term not in repeated]
    reduced = replace(data, design=design.keep(kept if len(kept) + 3 <= len(space) else [0]))
    plain = _plain_gwr(hoods, reduced, request, runner) or _plain_gwr(hoods, reduced, Request(), runner)
    pilot = (
        plain
        or search_and_fit(hoods, replace(data, design=design.keep([0])), Request(), "cv", runner.quiet())[0]
    )
    runner.progress.update(0.2)

    columns = np.column_stack([design.raw, data.y] if wheeler else [design.scaled, data.response])
    scale, variance = 1.0 if wheeler else data.scale, scaled_variance(pilot)
    problem = _Problem(
        wheeler, bool(refit), columns, packed_products(columns), variance, np.full(len(space), variance)
    )
    bandwidth, search = choose_bandwidth(hoods, request, _objective(problem, scale), runner.part(0.2, 0.85))
    if not wheeler:
        here = (
            None
            if pilot.bandwidth == bandwidth
            else _plain_gwr(hoods, pilot.data, Request(bandwidth), runner)
        )
        variance, without = noise_variances(here or pilot, runner.part(0.85, 0.9))
        problem = replace(problem, variance=variance, variances_without=without)
    local = hoods.collect(runner.part(0.9, 1), _fit_chunk, bandwidth, problem, space.nearest_others(1)[:, 0])

    residuals = local["residual"] * scale
    fitted = np.isfinite(residuals)
    if fitted.sum() < 2:
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow: "
            "the locations have no neighbours. Widen it, or leave it empty to search."
        )
    status = all_ok(len(space))
    status[~fitted] = "no other row is within reach"
    warnings = [
        f"{design.describe(term)} can be computed exactly from {', '.join(map(design.describe, others))}; "
        "the data cannot say which of them matters, and where they tie the earlier one is kept."
        for term, others in list(repeated.items())[:5]
    ]
    compared = plain if reduced.design.size == design.size else None
    rmse = root_mean_square(residuals)
    return LassoResult(
        **local_fields(hoods, bandwidth, search, status, warnings),
        method=method,
        refit=bool(refit) and not wheeler,
        terms=design.terms,
        response_name=response_name,
        coefficients=local["beta"] if wheeler else data.raw_coefficients(local["beta"]),
        predicted=data.y - residuals,
        residuals=residuals,
        left_out=data.y - local["error"] * scale,
        penalty=np.where(fitted, local["penalty"] * scale, np.nan),
        fraction=np.where(fitted, local["fraction"], np.nan),
        local_correlations=local["r"],
        r2=1 - rmse**2 / float(np.var(data.y[fitted]) or math.nan),
        rmse=rmse,
        rmspe=root_mean_square(local["error"]) * scale,
        selection_score=root_mean_square(local["score"]) if wheeler else math.nan,
        global_fit=ordinary_least_squares(data) if reduced.design.size == design.size else None,
        gwr_fit=gaussian_measures(data.y, compared.residuals, compared.influence, compared.enp)
        if compared
        else None,
        gwr_bandwidth=compared.bandwidth if compared else None,
        gwr_coefficients=compared.coefficients if compared else None,
    )
