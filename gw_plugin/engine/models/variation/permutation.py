"""The Monte Carlo randomisation test of Brunsdon, Fotheringham and Charlton (1998)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import CriterionName, KernelName, SparseRule
from ...data.design import Design
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...effects.analysis import judge
from ...effects.findings import CONSTANT, VARIES, Verdicts
from ...effects.sample import Specification
from ...fitting.gaussian.linear import fit_least_squares
from ...fitting.gaussian.linear_data import LinearData
from ...fitting.gaussian.linear_objective import linear_objective
from ...fitting.local_systems import LocalSystems
from ...fitting.smoother import reselection_bounds
from ...inference import advice
from ...inference.repeats import within_and_between
from ...inference.variability import Variability, shuffled_spreads
from ...linalg.solve import back_substitute, dot
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA, error_terms
from ...search.minimise import ladder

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
    robust: Verdicts
    global_terms: tuple[str, ...]
    is_global: np.ndarray

    def verdict(self, term: int) -> str:
        """That of the effects model. The intercept has none there, and goes by this test alone."""
        return self.robust.verdicts.get(self.terms[term]) or (
            VARIES if self.q.p[term] <= self.alpha else CONSTANT
        )

    def table(self) -> list[dict[str, Any]]:
        return [{"term": term, **self.q.record(index)} for index, term in enumerate(self.terms)]

    def summary_lines(self) -> list[str]:
        title = (
            f"Permutation test of {self.response_name}: "
            f"{self.describe_kernel()}, {self.replicates} replicates"
        )
        return [title, *(f"{row['term']}: q = {row['q']:.4g}, p = {row['p']:.4g}" for row in self.table())]

    def columns(self) -> list[Column]:
        return term_columns("b", "Coefficient", self.terms, self.coefficients) + window_columns(self.window)


def _local_coefficients(
    design: Design, scale: float, cross_validate: bool, moments: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    factor = LocalSystems(design, moments[:-1, :-1]).half_solve(moments[-1, :-1], own[:-1, None])
    coefficients = np.einsum("ij,j...->i...", design.to_raw * scale, back_substitute(factor, factor[-2]))
    residuals = own[-1] - dot(factor[-2], factor[-1])
    return coefficients, error_terms(residuals, dot(factor[-1], factor[-1]), cross_validate)


def _exchangeable(data: LinearData) -> tuple[np.ndarray, np.ndarray]:
    """The columns to shuffle, and the factors that weight them at each place.

    Precise rows often lie together, so the weights stay in place, and only residuals of one variance move.
    The global fit that they leave out would shift every local coefficient alike.
    """
    design = data.design
    errors = data.ordinary_least_squares().residuals / data.scale * design.root_weight
    factors = np.ones((len(errors), design.size + 1))
    factors[:, :-1] = design.root_weight[:, None]
    return np.column_stack([design.scaled, errors]), factors


def permutation(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    reselect: bool = False,
    sample_weight: ArrayLike | None = None,
    global_terms: Sequence[str] | None = None,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: CriterionName = "aicc",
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
    """Test whether GWR's coefficients vary more than they do once the rows are shuffled.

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
    reselect
        Whether every shuffle chooses its own bandwidth.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
        They stay at their places when the rows are shuffled.
    global_terms
        Names of the predictors whose effect is one number for the whole map.
    sparse
        With global, a predictor too sparse for the windows is held global, and the few locations that
        still fail are rescued. With local nothing is, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None searches for the best.
    criterion
        What the search minimises.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    alpha
        The significance level, before any correction.
    replicates
        How many shuffles to make.
    seed
        The same seed gives the same result.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    PermutationResult
        `q.observed` and `q.p` are (p,), intercept first. `verdict(term)` gives a word for each.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=500)
    >>> float(gw.permutation(data.coords, data.X, data.y, replicates=99).q.p[1])
    0.01
    """
    runner = Runner.create(threads, executor, progress)
    reselect = checks.switch(reselect, "reselect")
    criterion, alpha = checks.choice(criterion, CRITERIA, "criterion"), checks.level(alpha)
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[y, sample_weight])
    problem = problem.weighted(sample_weight).holding(global_terms)
    given, draws = LinearData.read(problem.design, y, response_name), problem.replicates(replicates, seed)
    whole = fit_least_squares(problem.part(0, 0.05), given, criterion)
    # Global terms are taken out of the response, and the test is of the others.
    fit, data, design, hoods = whole.linear, whole.linear.data, whole.linear.design, whole.hoods
    if fit.is_perfect:
        raise InputError(
            "The fit is perfect, so the coefficients differ by rounding alone. "
            "Leave out the predictor that was computed from the response."
        )
    grid = np.array([fit.bandwidth])
    if reselect:
        grid = ladder(*reselection_bounds(problem, fit), _RESELECTION_STEP, hoods.adaptive)
    robust = judge(
        Specification(problem.space, given.design, given.checked, alpha, seed), runner.part(0.05, 0.1)
    )
    runner.progress.say(f"Shuffling the rows over the locations {draws.count} times.")
    columns, place_factors = _exchangeable(data)
    simulated = shuffled_spreads(
        hoods,
        columns,
        grid,
        partial(_local_coefficients, design, data.scale, criterion == "cv"),
        linear_objective(data, data.products(), criterion).combine,
        draws,
        runner.part(0.1, 1),
        place_factors,
    )
    leading = [
        *within_and_between(problem.space, given.design, given.checked),
        *whole.adjustments.warnings(),
        *advice.about_weights(design.sample_weight, columns[:, -1]),
    ]
    return PermutationResult(
        **local_fields(hoods, fit.bandwidth, fit.search, fit.status, leading=leading),
        terms=given.design.terms,
        response_name=data.name,
        coefficients=whole.coefficients,
        q=Variability(np.nanstd(fit.coefficients, axis=0, ddof=1), simulated).with_held(whole.held),
        reselect=reselect,
        replicates=draws.count,
        seed=draws.seed,
        alpha=alpha,
        robust=robust,
        global_terms=whole.adjustments.held,
        is_global=whole.held,
    )
