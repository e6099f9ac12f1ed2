"""Geographically weighted principal components (Harris, Brunsdon and Charlton 2011)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import KernelName, SparseRule
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...fitting.components import decompose, local_components, reconstruction_objective
from ...geometry.distances.distance import Distance
from ...inference.structure import structure_test
from ...inference.variability import Variability
from ...linalg.blas import product
from ...linalg.moments import packed_products, with_ones
from ...results import Column, LocalResult, local_fields, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.direction import oriented
from ...search.limits import floor_for
from ...search.search import choose_bandwidth
from ..typed_columns import TextColumn, with_cells

if TYPE_CHECKING:
    import pandas as pd

MOST_FIELDS = 50
# With fewer rows than this for each component, and one more such share, loadings are mostly noise.
_ROWS_PER_COMPONENT = 5
# Loadings that differ by rounding alone count as equal, and the earlier field leads.
_DECIMALS = 9


@dataclass(frozen=True, eq=False, repr=False)
class PCAResult(LocalResult):
    """With k variables and c components, `loadings` is (n, k, c), and `global_loadings` (k, c).

    `shares` (in percent), `variances` and `scores` are (n, c). `variability` holds the permutation tests:
    first of the shares and loadings together, then of the first component's variance.
    """

    names: tuple[str, ...]
    shares: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray
    scores: np.ndarray
    global_shares: np.ndarray
    global_loadings: np.ndarray
    variability: Variability | None

    @property
    def components(self) -> int:
        return int(self.shares.shape[1])

    @property
    def leading(self) -> np.ndarray:
        """(n, c): the position in `names` of the variable with the largest loading, or NaN."""
        return np.where(np.isnan(self.shares), np.nan, _largest(self.loadings))

    def columns(self) -> list[Column]:
        columns, leading = [], self.leading
        for index in range(self.components):
            number = str(index + 1)
            title = f"component {number}"
            columns += [
                Column("share", (number,), f"Variance explained by {title}, %", self.shares[:, index]),
                TextColumn(
                    "lead", (number,), f"Leading variable of {title}", leading[:, index], levels=self.names
                ),
                Column("score", (number,), f"Score on {title}", self.scores[:, index]),
                *(
                    Column(f"load_{number}", (name,), f"Loading on {title}: {name}", values)
                    for name, values in zip(self.names, self.loadings[:, :, index].T)
                ),
            ]
        total = Column(
            "share_all", (), "Variance explained by all kept components, %", self.shares.sum(axis=1)
        )
        return [*columns, total, *window_columns(self.window)]

    def to_frame(self) -> pd.DataFrame:
        return with_cells(super().to_frame(), self.columns())


def _largest(loadings: np.ndarray) -> np.ndarray:
    return np.abs(np.nan_to_num(loadings)).round(_DECIMALS).argmax(axis=-2)


def _checked_components(components: int, width: int, searching: bool) -> int:
    if not 2 <= width <= MOST_FIELDS:
        raise InputError(
            f"Principal components take from 2 fields to the limit of {MOST_FIELDS}, not {width}. "
            "Change the choice of fields."
        )
    kept = checks.whole_number(components, "The number of components", 1)
    if kept > width:
        raise InputError(f"{width} fields have only {width} components, not {kept}. Ask for fewer.")
    if kept == width and searching:
        raise InputError(
            f"{kept} components rebuild {width} fields without error at any bandwidth, so none can be "
            "chosen. Keep fewer components than fields, or set the bandwidth."
        )
    return kept


def _global_components(standard: np.ndarray, kept: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares and loadings, with each component's largest loading positive."""
    scatter = product(standard.T, standard)
    values, loadings = decompose(scatter, kept)
    if np.isnan(values).any():
        raise InputError(
            f"The fields are exactly collinear, and have only {np.isfinite(values).sum()} component(s). "
            "Ask for fewer, or add other fields."
        )
    return 100 * values / np.trace(scatter), loadings * np.sign(loadings[_largest(loadings), np.arange(kept)])


def pca(
    coords: ArrayLike,
    values: ArrayLike,
    components: int = 2,
    *,
    names: Sequence[str] | None = None,
    permutation_test: bool = False,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    distance: Distance | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> PCAResult:
    """Find the principal components of the variables around every row.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    values : (n, k) array or data frame
        The variables. Each is standardised over the whole map.
    components
        How many components to keep, c.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    permutation_test
        Whether to test, by shuffling, if the components vary over the map.
    sparse
        With global, the few locations that have too few rows within reach widen their own windows.
        With local they do not, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None finds that at which the components best rebuild a row left out.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    distance
        A `Regions`, `Network`, `DistanceMatrix` or `Directional`, in place of the straight line.
    replicates
        How many shuffles the test makes.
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
    PCAResult
        `shares`, in percent, and `scores` are (n, c); `loadings` is (n, k, c).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(scenario="correlated_chemicals", count=200)
    >>> result = gw.pca(data.coords, data.X, bandwidth=60)
    >>> result.shares.shape, result.loadings.shape
    ((200, 2), (200, 3, 2))
    """
    runner = Runner.create(threads, executor, progress)
    permutation_test = checks.switch(permutation_test, "permutation_test")
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse, distance)
    problem, _ = Problem.of_fields(coords, values, names, window, runner)
    labels, scaled = problem.design.terms[1:], problem.design.scaled[:, 1:]
    kept = _checked_components(components, len(labels), bandwidth is None)
    draws = problem.replicates(replicates, seed) if permutation_test else None
    standard = (scaled - scaled.mean(axis=0)) / scaled.std(axis=0, ddof=1)
    global_shares, global_loadings = _global_components(standard, kept)
    products, least = packed_products(with_ones(standard)), kept + 2
    fewest = floor_for(problem, least, _ROWS_PER_COMPONENT * (kept + 1))
    share = 0.3 if draws else 1.0
    objective = reconstruction_objective(standard, products, kept, fewest)
    problem = oriented(problem, objective)
    bandwidth, search = choose_bandwidth(problem.part(0, 0.8 * share), objective)
    hoods = problem.reaching(bandwidth, least)
    local = hoods.collect(
        runner.part(0.8 * share, share).timed(), local_components, bandwidth, products, kept
    )
    lacking, status = np.isnan(local["per_cent"]), all_ok(problem.count)
    if lacking.all():
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow: no location has neighbours that "
            "differ from it. Widen it, or leave it empty to search."
        )
    status[lacking[:, -1]] = f"the rows nearby vary in fewer than {kept} direction(s)"
    agreement = np.einsum("nkc,kc->nc", local["loadings"], global_loadings)
    loadings = local["loadings"] * np.where(agreement < 0, -1, 1)[:, None]
    variability = None
    if draws:
        variability = structure_test(hoods, bandwidth, with_ones(standard), draws, runner.part(share, 1))
    return PCAResult(
        **local_fields(hoods, bandwidth, search, status),
        names=labels,
        shares=local["per_cent"],
        variances=local["variances"],
        loadings=loadings,
        scores=np.einsum("nk,nkc->nc", standard, loadings),
        global_shares=global_shares,
        global_loadings=global_loadings,
        variability=variability,
    )
