"""Local collinearity: variance inflation, condition numbers and variance decomposition (Wheeler 2007)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.options import CriterionName, KernelName, SparseRule
from ...data.design import Design
from ...data.problem import Problem, Window
from ...fitting.adjustments import Adjustments, with_held
from ...fitting.conditioning import (
    HIGH_CONDITION_NUMBER,
    HIGH_VIF,
    condition_numbers,
    inflation_factors,
    unit_length_inverse,
)
from ...fitting.gaussian.linear import linear_scoring, plan_least_squares
from ...fitting.gaussian.linear_data import LinearData
from ...fitting.pairs import pair_objective
from ...fitting.plan import plan_at
from ...fitting.sparse import widened
from ...geometry.distances.distance import Distance
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import sums_at
from ...linalg.moments import unpack
from ...linalg.solve import NONE_FAILED, invert
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA
from ...search.direction import oriented
from ...search.search import choose_bandwidth

HIGH_PROPORTION = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class CollinearityResult(LocalResult):
    """`vif` is (n, p - 1), without the intercept. `proportions` is (n, p): each coefficient's share
    of variance that comes from the weakest direction of the local design. Both are NaN for `global_terms`."""

    terms: tuple[str, ...]
    vif: np.ndarray
    proportions: np.ndarray
    condition_numbers: np.ndarray
    global_vif: np.ndarray
    global_condition_number: float
    global_terms: tuple[str, ...]

    @property
    def collinear(self) -> np.ndarray:
        """True where a usual threshold is passed, or the local design is singular."""
        return ~((self.condition_numbers <= HIGH_CONDITION_NUMBER) & ~(self.vif > HIGH_VIF).any(axis=1))

    def involved(self) -> list[tuple[tuple[str, ...], int]]:
        """Sets of terms that are entangled with one another, and at how many locations."""
        tangled = (self.proportions > HIGH_PROPORTION) & (self.condition_numbers > HIGH_CONDITION_NUMBER)[
            :, None
        ]
        tangled[:, 1:] |= self.vif > HIGH_VIF
        names = np.array(self.terms, dtype=object)
        return Counter(tuple(names[row]) for row in tangled[tangled.any(axis=1)]).most_common()

    def columns(self) -> list[Column]:
        return [
            *term_columns("vif", "Variance inflation factor", self.terms[1:], self.vif),
            *term_columns("vdp", "Variance-decomposition proportion", self.terms, self.proportions),
            Column("cond_num", (), "Local condition number", self.condition_numbers),
            Column(
                "collinear", (), "Locally collinear (1 = yes)", self.collinear.astype(float), integer=True
            ),
            *window_columns(self.window),
        ]


def _diagnose(design: Design, gram: np.ndarray) -> dict[str, np.ndarray]:
    inverse, failed = invert(gram)
    sound = failed == NONE_FAILED
    unit_inverse = unit_length_inverse(design, gram, inverse)[1][sound]
    vectors, values, _ = np.linalg.svd(unit_inverse)
    proportions = np.full((len(failed), design.size), np.nan)
    proportions[sound] = vectors[:, :, 0] ** 2 * values[:, :1] / np.einsum("nii->ni", unit_inverse)
    return {
        "failed": failed,
        "vif": inflation_factors(gram, inverse),
        "proportions": proportions.T,
        "condition": condition_numbers(design, gram, inverse),
    }


def _diagnose_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    return _diagnose(design, unpack(sums_at(chunk, hoods, bandwidth, products)))


def collinearity(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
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
    distance: Distance | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CollinearityResult:
    """Find where the predictors are too entangled for GWR to tell their effects apart.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        A response, used only to find the bandwidth that `gwr` would choose.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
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
        The size of the neighbourhoods. None takes GWR's; or without `y`, the one that `correlation` would
        choose.
    criterion
        What the search minimises.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    distance
        A `Regions`, `Network`, `DistanceMatrix` or `Directional`, in place of the straight line.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    CollinearityResult
        `vif` is (n, p - 1), `proportions` (n, p), and `condition_numbers` and `collinear` (n,).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=200)
    >>> gw.collinearity(data.coords, data.X, bandwidth=60).vif.shape
    (200, 4)
    """
    runner = Runner.create(threads, executor, progress)
    criterion = checks.choice(criterion, CRITERIA, "criterion")
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse, distance)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[X, y, sample_weight])
    problem = problem.weighted(sample_weight).holding(global_terms)
    design = problem.design
    if y is None:
        objective = pair_objective(design.scaled[:, 1:], fewest=design.without(problem.request.held).size + 1)
        problem = oriented(problem, objective)
        bandwidth, search = choose_bandwidth(problem.part(0, 0.7), objective)
        plan = replace(plan_at(problem, bandwidth), search=search)
    else:
        data = LinearData.read(design, y, response_name)
        problem = oriented(problem, linear_scoring(problem, data, criterion, problem.request.held, None))
        plan = plan_least_squares(problem.part(0, 0.7), data, criterion)
    varying, hoods, is_held = design.without(plan.held), plan.hoods, design.terms_of(plan.held)
    if problem.request.rescue:
        hoods = widened(hoods, plan.bandwidth, varying, runner)
    local = hoods.collect(runner.part(0.7, 1), _diagnose_chunk, plan.bandwidth, varying, varying.products())
    whole = _diagnose(design, design.gram[..., None])
    declared = Adjustments(plan.held, plan.sparse).warnings()
    return CollinearityResult(
        **local_fields(hoods, plan.bandwidth, plan.search, varying.status(local["failed"]), leading=declared),
        terms=design.terms,
        vif=with_held(local["vif"], is_held[1:], np.nan),
        proportions=with_held(local["proportions"], is_held, np.nan),
        condition_numbers=local["condition"],
        global_vif=whole["vif"][:, 0],
        global_condition_number=float(whole["condition"][0]),
        global_terms=plan.held,
    )
