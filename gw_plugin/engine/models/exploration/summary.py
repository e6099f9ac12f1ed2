"""Geographically weighted summary statistics (Brunsdon, Fotheringham and Charlton 2002)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import InputError
from ...base.options import KernelName, SparseRule
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...fitting.pairs import pair_objective
from ...geometry.distances.distance import Distance
from ...geometry.neighbourhoods import Neighbourhoods
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner, checkpoint
from ...runtime.progress import Progress
from ...search.direction import oriented
from ...search.limits import floor_for
from ...search.search import choose_bandwidth

STATISTICS = {
    "mean": "Local mean",
    "sd": "Local standard deviation",
    "skew": "Local skewness",
    "cv": "Local coefficient of variation",
    "median": "Local median",
    "iqr": "Local interquartile range",
}
_FEWEST = 2
# With fewer rows than this, a local skewness or quartile means little.
_FEWEST_SEARCHED = 8


@dataclass(frozen=True, eq=False, repr=False)
class SummaryResult(LocalResult):
    """Each statistic is (n, k). Skewness is NaN where a variable is constant, `cv` where its mean is 0."""

    names: tuple[str, ...]
    values: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    skew: np.ndarray
    cv: np.ndarray
    median: np.ndarray
    iqr: np.ndarray

    def columns(self) -> list[Column]:
        columns = [
            column
            for name, label in STATISTICS.items()
            for column in term_columns(name, label, self.names, getattr(self, name))
        ]
        return columns + window_columns(self.window)


def _summarise(weights: np.ndarray, values: np.ndarray, own: np.ndarray) -> list[np.ndarray]:
    """For one variable, with each row of weights summing to 1."""
    # Measured from the location's own value, a constant neighbourhood gives exactly zero.
    departures = values - own[:, None]
    shift = np.einsum("tm,tm->t", weights, departures)
    departures -= shift[:, None]
    weighted_squares = weights * departures * departures
    sd = np.sqrt(weighted_squares.sum(axis=1))
    mean = own + shift
    spread = np.where(sd > 1e-7 * np.abs(departures).max(axis=1) * (weights > 0).all(axis=1), sd, np.nan)
    skew = np.einsum("tm,tm->t", weighted_squares, departures) / spread**3
    cv = sd / np.where(np.abs(mean) > 1e-12 * sd, mean, np.nan)
    order = values.argsort()
    below = weights[:, order].cumsum(axis=1)
    # A quantile is the smallest value with that share of the weight at or below it; if the share
    # is met exactly, it is midway to the next value, as for an ordinary median.
    low, median, high = (
        (
            values[order[(below < share - 1e-12).sum(axis=1)]]
            + values[order[(below <= share + 1e-12).sum(axis=1)]]
        )
        / 2
        for share in (0.25, 0.5, 0.75)
    )
    return [mean, sd, skew, cv, median, high - low]


def _summarise_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, table: np.ndarray
) -> dict[str, np.ndarray]:
    found = np.empty((len(STATISTICS), table.shape[1], len(chunk)))
    for tile in hoods.tiles(chunk, [bandwidth]):
        weights = tile.weights()
        weights /= weights.sum(axis=1, keepdims=True)
        for index, (values, own) in enumerate(zip(table[tile.rows].T, table[tile.locations].T)):
            checkpoint()
            found[:, index, tile.span] = _summarise(weights, values, own)
    return dict(zip(STATISTICS, found))


def summary(
    coords: ArrayLike,
    values: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    distance: Distance | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> SummaryResult:
    """Summarise each variable around every row.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    values : (n, k) array or data frame
        The variables.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    sparse
        With global, the few locations that have too few rows within reach widen their own windows. With
        local they do not, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None cross-validates the local means.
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
    SummaryResult
        `mean`, `sd`, `skew`, `cv`, `median` and `iqr` are (n, k).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> line = [[i, 0] for i in range(5)]
    >>> gw.summary(line, [1, 2, 3, 4, 9], kernel="boxcar", bandwidth=5).median[0].tolist()
    [3.0]
    """
    runner = Runner.create(threads, executor, progress)
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse, distance)
    problem, table = Problem.of_fields(coords, values, names, window, runner)
    hoods, labels = problem.hoods, problem.design.terms[1:]
    if not labels:
        raise InputError("There is nothing to summarise. Choose at least one field.")
    fewest = floor_for(problem, _FEWEST, _FEWEST_SEARCHED)
    objective = pair_objective(problem.design.scaled[:, 1:], fewest=fewest, in_pairs=False)
    problem = oriented(problem, objective)
    bandwidth, search = choose_bandwidth(problem.part(0, 0.5), objective)
    hoods = problem.reaching(bandwidth, _FEWEST)
    local: dict[str, Any] = hoods.collect(runner.part(0.5, 1).timed(), _summarise_chunk, bandwidth, table)
    status = all_ok(problem.count)
    for index in reversed(range(len(labels))):
        status[np.isnan(local["cv"][:, index])] = f"the local mean of '{labels[index]}' is 0"
        status[np.isnan(local["skew"][:, index])] = f"'{labels[index]}' is constant nearby"
    return SummaryResult(
        **local_fields(hoods, bandwidth, search, status), names=labels, values=table, **local
    )
