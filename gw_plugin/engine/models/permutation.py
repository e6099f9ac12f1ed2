"""The Monte Carlo randomisation test of Brunsdon, Fotheringham and Charlton (1998)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED, Replicates
from ..fitting.least_squares import (
    error_terms,
    half_solved,
    linear_objective,
    linear_problem,
    search_and_fit,
)
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.variability import Variability, shuffled_spreads
from ..linalg.solve import back_substitute, dot
from ..results import Column, LocalResult, local_fields, term_columns
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.minimise import ladder
from ..search.objective import CRITERIA
from ..search.search import Request, bounds

_RESELECTION_STEP = 1.12


@dataclass(frozen=True, eq=False, repr=False)
class PermutationResult(LocalResult):
    terms: tuple[str, ...]
    response_name: str
    coefficients: np.ndarray
    q: Variability
    reselect: bool
    replicates: int
    seed: int
    alpha: float

    def table(self) -> list[dict[str, Any]]:
        return [{"term": term, **self.q.record(index)} for index, term in enumerate(self.terms)]

    def summary_lines(self) -> list[str]:
        title = (
            f"Permutation test of {self.response_name}: "
            f"{self.describe_kernel()}, {self.replicates} replicates"
        )
        return [title, *(f"{row['term']}: q = {row['q']:.4g}, p = {row['p']:.4g}" for row in self.table())]

    def columns(self) -> list[Column]:
        return term_columns("b", "Coefficient", self.terms, self.coefficients)


def _local_coefficients(
    to_raw: np.ndarray, cross_validate: bool, moments: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    factor = half_solved(moments, own[:-1, None])
    coefficients = np.einsum("ij,j...->i...", to_raw, back_substitute(factor, factor[-2]))
    residuals = own[-1] - dot(factor[-2], factor[-1])
    return coefficients, error_terms(residuals, dot(factor[-1], factor[-1]), cross_validate)


def permutation(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    reselect: bool = False,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: str = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> PermutationResult:
    """Do GWR's coefficients vary more than they do once the rows are shuffled over the locations?

    With `reselect`, every shuffle chooses its own bandwidth. Other options are those of `gwr`.

    >>> from .simulate import simulate
    >>> data = simulate(count=500)
    >>> float(permutation(data.coords, data.X, data.y, replicates=99).q.p[1])
    0.01
    """
    runner = Runner.create(threads, executor, progress)
    criterion, alpha = checks.choice(criterion, CRITERIA, "criterion"), checks.level(alpha)
    space, data, response_name = linear_problem(coords, X, y, names, response_name, categorical, geographic)
    draws = Replicates.create(space, replicates, seed)
    design = data.design
    hoods, request = Neighbourhoods(space, kernel, adaptive), Request(bandwidth, min_bandwidth, max_bandwidth)
    fit, search = search_and_fit(hoods, data, request, criterion, runner.part(0, 0.05))
    if fit.is_perfect:
        raise InputError(
            "The fit is perfect, so the coefficients differ by rounding alone. "
            "Leave out the predictor that was computed from the response."
        )
    grid = np.array([fit.bandwidth])
    if reselect:
        grid = ladder(*bounds(hoods, request, design.size + 1), _RESELECTION_STEP, hoods.adaptive)
    runner.progress.say(f"Shuffling the rows over the locations {draws.count} times.")
    simulated = shuffled_spreads(
        hoods,
        np.column_stack([design.scaled, data.response]),
        grid,
        partial(_local_coefficients, design.to_raw * data.scale, criterion == "cv"),
        linear_objective(data, data.products(), criterion).combine,
        draws,
        runner.part(0.05, 1),
    )
    return PermutationResult(
        **local_fields(hoods, fit.bandwidth, search, design.status(fit.failed)),
        terms=design.terms,
        response_name=response_name,
        coefficients=fit.coefficients,
        q=Variability(np.nanstd(fit.coefficients, axis=0, ddof=1), simulated),
        reselect=bool(reselect),
        replicates=draws.count,
        seed=draws.seed,
        alpha=alpha,
    )
