"""What a caller asks for, checked and built once: every model starts from a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..base.options import SparseRule
from ..geometry.distances.distance import Distance
from ..geometry.metric import metric_for
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.space import Space
from ..geometry.straight import Straight
from ..geometry.widening import widen_lonely
from ..runtime.parallel import Runner
from .design import FEWEST_ROWS, Design, make_design, require_rows
from .replicates import Replicates, check_replicate_limit
from .units import Units


@dataclass(frozen=True)
class Request:
    """A bandwidth as the caller asked for it: a value, or None to search within optional bounds.

    `held` names the predictors to hold global. With `rescue`, whatever fails is mended, and declared.
    """

    bandwidth: float | None = None
    lower: float | None = None
    upper: float | None = None
    rescue: bool = False
    held: tuple[str, ...] = ()
    distance: Distance | None = None


@dataclass(frozen=True)
class Window:
    """The caller's options for neighbourhoods."""

    kernel: str = "bisquare"
    adaptive: bool = True
    bandwidth: float | None = None
    lower: float | None = None
    upper: float | None = None
    geographic: bool = False
    sparse: SparseRule = "local"
    distance: Distance | None = None

    def request(self) -> Request:
        rule = checks.choice(self.sparse, get_args(SparseRule), "rule for sparse terms")
        if self.bandwidth is not None and (
            (self.lower is not None and self.bandwidth < self.lower)
            or (self.upper is not None and self.bandwidth > self.upper)
        ):
            raise InputError(
                f"The bandwidth of {self.bandwidth:g} lies outside the smallest or the largest one to try. "
                "Those are bounds for a search: clear them, or leave the bandwidth empty."
            )
        return Request(self.bandwidth, self.lower, self.upper, rule == "global", distance=self.distance)


def _sort_keys(tables: Sequence[Any], count: int) -> list[np.ndarray]:
    """Every column as something that sorts. A table of the wrong shape is left to its own check."""
    keys = []
    for table in tables:
        cells = np.asarray(table, dtype=object)
        if not cells.ndim or len(cells) != count or not cells.size:
            continue
        for column in cells.reshape(count, -1).T:
            try:
                keys.append(column.astype(float))
            except (TypeError, ValueError):
                keys.append(column.astype(str))
    return keys


def _locate(coords: Any, window: Window, tables: Sequence[Any], runner: Runner) -> Neighbourhoods:
    """Rows that share a place are ordered by all their values, never by input order."""
    points = checks.numbers(coords, "The coordinates")
    require_rows(len(np.atleast_1d(points)), FEWEST_ROWS, "any local model")
    space = Space(points, metric_for(window.geographic), lambda: _sort_keys(tables, len(points)))
    adaptive = checks.switch(window.adaptive, "adaptive")
    if window.distance is None:
        return Straight(space, window.kernel, adaptive)
    if not isinstance(window.distance, Distance):
        raise InputError("The distance must be a Regions, a Network, a DistanceMatrix or a Directional.")
    hoods = window.distance.neighbourhoods(space, window.kernel, adaptive)
    for line in hoods.measure.notes if hoods.measure else ():
        runner.progress.say(line)
    return hoods


@dataclass(frozen=True, eq=False)
class Problem:
    """Places, variables and the bandwidth asked for, with the threads and progress bar of the run."""

    hoods: Neighbourhoods
    request: Request
    design: Design
    runner: Runner
    units: Units | None = None

    @classmethod
    def regression(
        cls,
        coords: Any,
        X: Any,
        names: Any,
        categorical: Mapping[str, Any] | None,
        window: Window,
        runner: Runner,
        *,
        ties: Sequence[Any],
        full_rank: bool = True,
        units: Any = None,
    ) -> Problem:
        """`ties` are the model's other columns, such as its response."""
        groups = [] if categorical is None else [values for _, values in categorical.items()]
        hoods = _locate(coords, window, [*ties, X, *groups, units], runner)
        design = make_design(hoods.space, X, names, categorical, full_rank=full_rank)
        return cls(
            hoods,
            window.request(),
            design,
            runner,
            None if units is None else Units.read(units, hoods.space.straight),
        )

    @classmethod
    def of_fields(
        cls, coords: Any, values: Any, names: Any, window: Window, runner: Runner
    ) -> tuple[Problem, np.ndarray]:
        """For variables of which none is the response. They come back too, as an (n, k) array."""
        hoods = _locate(coords, window, [values], runner)
        table, labels = checks.table(values, names, len(hoods.space))
        for column, name in zip(table.T, labels):
            checks.require_variation(column, name)
        return cls(hoods, window.request(), Design.of(table, labels), runner), table

    @property
    def space(self) -> Space:
        return self.hoods.space

    @property
    def count(self) -> int:
        return len(self.space)

    def part(self, start: float, end: float) -> Problem:
        """The same problem, for one phase of the progress bar."""
        return replace(self, runner=self.runner.part(start, end))

    def quiet(self) -> Problem:
        return replace(self, runner=self.runner.quiet())

    def at(self, bandwidth: float | None) -> Problem:
        """With this bandwidth in place of the caller's; None searches without bounds."""
        return replace(self, request=replace(self.request, bandwidth=bandwidth, lower=None, upper=None))

    def reaching(self, bandwidth: float, fewest: int) -> Neighbourhoods:
        """For a model that needs only so many rows: wider windows where there are fewer, if that is
        allowed.
        """
        return widen_lonely(self.hoods, bandwidth, fewest) if self.request.rescue else self.hoods

    def weighted(self, sample_weight: Any) -> Problem:
        return replace(self, design=self.design.weighted_by(sample_weight))

    def holding(self, fields: Any) -> Problem:
        """With the predictors that a caller wants held global."""
        held = () if fields is None else self.design.checked_fields(fields)
        return replace(self, request=replace(self.request, held=held))

    def replicates(self, count: int, seed: int, sets: int = 1) -> Replicates:
        """`sets` is how many times the run will draw `count` replicates."""
        count = check_replicate_limit(count, sets, self.count)
        return Replicates(self.space, count, checks.whole_number(seed, "The seed", 0))
