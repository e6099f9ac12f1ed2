"""The geographically weighted lasso: by local BIC, or as Wheeler (2009) published it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import KernelName, SparseRule
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...fitting.family_choice import advice_beyond
from ...fitting.gaussian.least_squares import LinearFit
from ...fitting.gaussian.linear import fit_least_squares
from ...fitting.gaussian.linear_data import LinearData
from ...fitting.measures import Measures
from ...fitting.side_by_side import root_mean_square
from ...geometry.spatial_weights import SpatialWeights
from ...inference.moran import Moran, moran_where_known
from ...inference.repeats import within_and_between
from ...linalg.moments import packed_products
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.search import choose_bandwidth
from ..regressions.regression import GlobalFit
from .lasso_noise import noise_variances, scaled_variance
from .lasso_selection import FEWEST_NEIGHBOURS, Selector, select_in_chunk, selection_objective

Method = Literal["local_bic", "wheeler"]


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

    def moran(self, weights: SpatialWeights | None = None) -> Moran | None:
        """Of the residuals, by default among nearest neighbours. None if too few rows have one."""
        return moran_where_known(self.residuals, self.neighbourhoods.space, weights)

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
            *window_columns(self.window),
        ]


def _plain_gwr(problem: Problem, data: LinearData) -> LinearFit | None:
    """GWR, if it can be fitted everywhere."""
    with suppress(InputError):
        fit = fit_least_squares(problem.quiet(), data, "cv")
        if (fit.fitted | problem.space.remote).all() and fit.degrees_of_freedom >= 1:
            return fit
    return None


def lasso(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    method: Method = "local_bic",
    refit: bool = True,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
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

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    method
        Local BIC, or Wheeler's method as published.
    refit
        Whether local BIC scores and reports each set of predictors without shrinkage.
    sparse
        With global, the few locations that have too few rows within reach widen their own windows. With
        local they do not, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None cross-validates it.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    LassoResult
        `coefficients` is (n, p), intercept first, and exactly 0 where a term is dropped.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(scenario="independent_chemicals", count=500)
    >>> bool((gw.lasso(data.coords, data.X, data.y).coefficients[:, 2] == 0).mean() > 0.7)
    True
    """
    runner = Runner.create(threads, executor, progress)
    refit = checks.switch(refit, "refit")
    method = checks.choice(method.replace(" ", "_"), get_args(Method), "method")
    wheeler = method == "wheeler"
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[y], full_rank=False)
    data = LinearData.read(problem.design, y, response_name)
    design, hoods, space = problem.design, problem.hoods, problem.space
    if bandwidth is not None:
        hoods.checked_bandwidth(bandwidth, FEWEST_NEIGHBOURS)

    # GWR gives the comparison and the error variance, so it gets as many terms as it can take.
    repeated = design.dependencies()
    kept = [term for term in range(design.size) if term not in repeated]
    reduced = replace(data, design=design.keep(kept if len(kept) + 3 <= len(space) else [0]))
    plain = _plain_gwr(problem, reduced) or _plain_gwr(problem.at(None), reduced)
    pilot = plain or fit_least_squares(problem.at(None).quiet(), replace(data, design=design.keep([0])), "cv")
    runner.progress.update(0.2)

    columns = np.column_stack([design.raw, data.y] if wheeler else [design.scaled, data.response])
    scale, variance = 1.0 if wheeler else data.scale, scaled_variance(pilot)
    selector = Selector(
        wheeler, refit, columns, packed_products(columns), variance, np.full(len(space), variance)
    )
    bandwidth, search = choose_bandwidth(problem.part(0.2, 0.85), selection_objective(selector, scale))
    hoods = problem.reaching(bandwidth, 2)
    if not wheeler:
        here = None if pilot.bandwidth == bandwidth else _plain_gwr(problem.at(bandwidth), pilot.data)
        # The variance at a bandwidth that GWR cannot bear as it is would be another model's.
        if here and (here.adjustments.held != pilot.adjustments.held or here.hoods.floors is not None):
            here = None
        variance, without = noise_variances((here or pilot).linear, runner.part(0.85, 0.9))
        selector = replace(selector, variance=variance, variances_without=without)
    local = hoods.collect(
        runner.part(0.9, 1), select_in_chunk, bandwidth, selector, space.nearest_others(1)[:, 0]
    )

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
    if pilot.adjustments.sparse:
        warnings.append(
            "The GWR that gives the error variance and the comparison holds "
            f"{', '.join(pilot.adjustments.sparse)} "
            "global, as too sparse for its windows. The lasso itself drops a term wherever it is absent."
        )
    warnings += advice_beyond(problem, data.checked)
    compared = plain if reduced.design.size == design.size else None
    rmse = root_mean_square(residuals)
    return LassoResult(
        **local_fields(
            hoods, bandwidth, search, status, warnings, within_and_between(space, design, data.checked)
        ),
        method=method,
        refit=refit and not wheeler,
        terms=design.terms,
        response_name=data.name,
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
        global_fit=GlobalFit.tested(data.ordinary_least_squares())
        if reduced.design.size == design.size
        else None,
        gwr_fit=compared.measures() if compared else None,
        gwr_bandwidth=compared.bandwidth if compared else None,
        gwr_coefficients=compared.coefficients if compared else None,
    )
