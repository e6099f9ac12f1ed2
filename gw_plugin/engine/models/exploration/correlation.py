"""Local correlation after Kalogirou: the weighted GWPCC and the unweighted LPCC."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import GeneralCorrection, KernelName, SparseRule
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...fitting.pairs import correlations, pair_objective
from ...geometry.distances.distance import Distance
from ...geometry.neighbourhoods import Neighbourhoods
from ...inference.corrections import GENERAL, JointTests, signed_significance
from ...inference.tails import two_sided_p
from ...inference.variability import Variability, shuffled_spreads
from ...linalg.moments import packed_products, unpack, with_ones
from ...results import Column, LocalResult, local_fields, window_columns
from ...robust.correlations import RobustCorrelations, robust_correlations
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.direction import oriented
from ...search.limits import floor_for
from ...search.search import choose_bandwidth

DegreesOfFreedom = Literal["effective", "neighbours"]
MOST_FIELDS = 25
_FEWEST = 4
# A bisquare kernel needs about this many rows to give a correlation worth testing.
_FEWEST_SEARCHED = 15


@dataclass(frozen=True, eq=False)
class LocalCorrelations:
    """One kind of coefficient. Arrays are (n, pairs); each pair's n tests are corrected together."""

    r: np.ndarray
    degrees: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray

    @property
    def t_values(self) -> np.ndarray:
        return _t_values(self.r, self.degrees[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationResult(LocalResult):
    names: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]
    weighted: LocalCorrelations
    unweighted: LocalCorrelations
    spearman: LocalCorrelations | None
    global_r: np.ndarray
    global_p: np.ndarray
    variability: Variability | None
    degrees_of_freedom: str
    alpha: float
    correction: str
    seed: int
    scaled_values: np.ndarray

    def robust_tests(
        self,
        *,
        seed: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> RobustCorrelations:
        """Test the weighted coefficients again, allowing for each variable's own spatial pattern.

        Parameters
        ----------
        seed
            By default the run's own. The same seed gives the same result.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        RobustCorrelations
            `p_values` and `significant` are (n, pairs). If they cannot be computed, `reason` says why.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=200)
        >>> gw.correlation(data.coords, data.X[:, :3]).robust_tests().significant.shape
        (200, 3)
        """
        return robust_correlations(
            self.neighbourhoods,
            self.bandwidth,
            self.scaled_values,
            self.pairs,
            self.weighted.r,
            self.weighted.degrees,
            self.alpha,
            self.seed if seed is None else seed,
            Runner.create(threads, executor, progress),
        )

    def kinds(self) -> list[tuple[str, str, LocalCorrelations]]:
        """Field prefix, name and values of each kind of coefficient that was computed."""
        kinds = [("", "GWPCC", self.weighted), ("l", "LPCC", self.unweighted)]
        return kinds + ([("s", "Spearman", self.spearman)] if self.spearman else [])

    def columns(self) -> list[Column]:
        columns = [
            Column(
                prefix + name,
                pair,
                f"{label}{kind}: {pair[0]} and {pair[1]}",
                values[:, index],
                name == "sig",
            )
            for prefix, kind, local in self.kinds()
            for index, pair in enumerate(self.pairs)
            for name, label, values in (
                ("r", "", local.r),
                ("p", "p-value of ", local.p_values),
                ("sig", "Significant ", local.significant),
            )
        ]
        return columns + window_columns(self.window)


def _t_values(r: np.ndarray, degrees: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return r * np.sqrt(degrees / (1 - r * r))


def _tested(moments: np.ndarray, degrees: np.ndarray) -> dict[str, np.ndarray]:
    r, varies = correlations(moments)
    # Two rows always lie on a line, so their r of ±1 says nothing.
    r[:, ~(degrees > 1e-6)] = np.nan
    return {"r": r, "degrees": degrees, "p": two_sided_p(_t_values(r, degrees), degrees), "varies": varies}


def _correlate_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    products: np.ndarray,
    width: int,
    effective: bool,
) -> dict[str, np.ndarray]:
    """`products` holds `width` columns for the values, then as many for their ranks if wanted."""
    weighted, plain = np.empty((len(chunk), products.shape[1])), np.empty((len(chunk), width))
    squared = np.empty(len(chunk))
    for tile in hoods.tiles(chunk, [bandwidth]):
        weighted[tile.span] = tile.sums(products)[0, 0]
        plain[tile.span] = tile.with_kernel("boxcar").sums(products[:, :width])[0, 0]
        weights = tile.weights()
        squared[tile.span] = np.einsum("tm,tm->t", weights, weights)
    size = weighted[:, 0] ** 2 / squared
    degrees = size - 2 if effective else np.where(size > 2, plain[:, 0] - 2, 0.0)
    kinds = {
        "": (weighted[:, :width], degrees),
        "l": (plain, plain[:, 0] - 2),
        "s": (weighted[:, width:], degrees),
    }
    return {
        prefix + name: values
        for prefix, (sums, kind_degrees) in kinds.items()
        if sums.size
        for name, values in _tested(unpack(sums.T), kind_degrees).items()
    }


def _shuffled_r(moments: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r = correlations(moments)[0]
    return r, r[:0]


def _status(local: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    status = all_ok(len(local["r"]))
    for prefix in ("l", ""):
        for index in reversed(range(len(names))):
            status[~local[prefix + "varies"][:, index]] = f"'{names[index]}' is constant nearby"
    status[~(np.minimum(local["degrees"], local["ldegrees"]) > 1e-6)] = "too few neighbours"
    return status


def correlation(
    coords: ArrayLike,
    values: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    degrees_of_freedom: DegreesOfFreedom = "effective",
    spearman: bool = False,
    permutation_test: bool = False,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    distance: Distance | None = None,
    alpha: float = 0.05,
    correction: GeneralCorrection = "bh",
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CorrelationResult:
    """Correlate every pair of variables around every row.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    values : (n, k) array or data frame
        The variables.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    degrees_of_freedom
        The effective size, (Σw)²/Σw² - 2, or the paper's count of neighbours less 2.
    spearman
        Whether to add the rank correlation.
    permutation_test
        Whether to test, by shuffling, if each correlation varies.
    sparse
        With global, the few locations that have too few rows within reach widen their own windows. With
        local they do not, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None cross-validates each variable as a predictor of each other.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    distance
        A `Regions`, `Network`, `DistanceMatrix` or `Directional`, in place of the straight line.
    alpha
        The significance level, before any correction.
    correction
        How the local tests allow for being many.
    replicates
        How many shuffles that test makes.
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
    CorrelationResult
        `weighted.r`, `unweighted.r` and their tests are (n, pairs), in the order of `pairs`.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=200)
    >>> gw.correlation(data.coords, data.X, bandwidth=50).weighted.r.shape
    (200, 6)
    """
    runner = Runner.create(threads, executor, progress)
    spearman = checks.switch(spearman, "spearman")
    permutation_test = checks.switch(permutation_test, "permutation_test")
    rule = checks.choice(degrees_of_freedom, get_args(DegreesOfFreedom), "rule for degrees of freedom")
    method, alpha = checks.choice(correction, GENERAL, "correction"), checks.level(alpha)
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse, distance)
    problem, table = Problem.of_fields(coords, values, names, window, runner)
    hoods, space, labels = problem.hoods, problem.space, problem.design.terms[1:]
    if not 2 <= len(labels) <= MOST_FIELDS:
        raise InputError(
            f"Correlation takes from 2 fields to the limit of {MOST_FIELDS}, not "
            f"{len(labels)}. Change the choice of fields."
        )
    draws = problem.replicates(replicates, seed) if permutation_test else None
    objective = pair_objective(
        problem.design.scaled[:, 1:], fewest=floor_for(problem, _FEWEST, _FEWEST_SEARCHED)
    )
    share = 0.3 if draws else 1.0
    problem = oriented(problem, objective)
    bandwidth, search = choose_bandwidth(problem.part(0, 0.7 * share), objective)

    hoods, products = problem.reaching(bandwidth, _FEWEST), problem.design.products()
    width = products.shape[1]
    whole = _tested(unpack(products.sum(axis=0)[:, None]), np.array([len(space) - 2.0]))
    if spearman:
        from scipy.stats import rankdata

        ranks = np.column_stack([rankdata(column) for column in table.T])
        products = np.hstack([products, packed_products(with_ones(4 * ranks / len(space) - 2))])
    local = hoods.collect(
        runner.part(0.7 * share, share), _correlate_chunk, bandwidth, products, width, rule == "effective"
    )

    def corrected(prefix: str) -> LocalCorrelations:
        r, p = local[prefix + "r"], local[prefix + "p"]
        critical = [JointTests(column, alpha).critical_p(method) for column in p.T]
        return LocalCorrelations(
            r, local[prefix + "degrees"], p, signed_significance(r, p, np.array(critical))
        )

    if np.isnan(local["r"]).all():
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow: "
            "no location has enough varying neighbours. Widen it."
        )
    variability = None
    if draws:
        simulated = shuffled_spreads(
            hoods,
            problem.design.scaled,
            np.array([bandwidth]),
            _shuffled_r,
            objective.combine,
            draws,
            runner.part(share, 1),
        )
        variability = Variability(
            np.ma.masked_invalid(local["r"]).std(axis=0, ddof=1).filled(np.nan), simulated
        )
    return CorrelationResult(
        **local_fields(hoods, bandwidth, search, _status(local, labels)),
        names=labels,
        pairs=tuple(combinations(labels, 2)),
        weighted=corrected(""),
        unweighted=corrected("l"),
        spearman=corrected("s") if spearman else None,
        global_r=whole["r"][:, 0],
        global_p=whole["p"][:, 0],
        variability=variability,
        degrees_of_freedom=rule,
        alpha=alpha,
        correction=method,
        seed=seed,
        scaled_values=problem.design.scaled[:, 1:],
    )
