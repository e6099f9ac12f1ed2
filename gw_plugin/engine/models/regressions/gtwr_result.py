"""What space-time GWR returns: GWR's result, whose places have a time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import wraps
from typing import Any, Callable, TypeVar, cast

import numpy as np

from ...data.times import Times
from ...fitting.side_by_side import SideBySide
from ...geometry.space import Space
from ...geometry.timed import Timeline
from ...search.time_scale import TimeSearch
from .gwr_result import GWRResult

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _with_times_second(method: _Method, others: int) -> _Method:
    """Also takes the targets' times by position: after their places, and before so many other arguments."""

    @wraps(method)
    def either_way(self: GWRResult, *given: Any, **options: Any) -> Any:
        if "times" not in options and len(given) + ("X" in options) > 1 + others:
            options["times"], given = given[1], (given[0], *given[2:])
        return method(self, *given, **options)

    return cast(_Method, either_way)


@dataclass(frozen=True)
class WithoutTime:
    """The same model at a time scale of 0.

    `beside` has the criteria with time and without it, in a form that can be compared; the last two
    fields repeat those without.
    """

    bandwidth: float
    beside: SideBySide
    aicc: float
    rmspe: float


@dataclass(frozen=True, eq=False, repr=False)
class GTWRResult(GWRResult):
    """`time_scale` is the distance that one unit of time counts as; that unit is the day if `dated`.

    `time_search` is None if the caller gave the scale, and `without_time` if that was 0 or cannot be fitted.
    """

    timeline: Timeline
    given_times: Times
    time_scale: float
    time_search: TimeSearch | None
    without_time: WithoutTime | None

    @property
    def coords(self) -> np.ndarray:
        return self.timeline.flat.space.coords

    @property
    def times(self) -> np.ndarray:
        """(n,) numbers, or days since 1970."""
        return self.timeline.times

    @property
    def time_name(self) -> str:
        return self.given_times.name

    @property
    def dated(self) -> bool:
        return self.given_times.dated

    @property
    def _times(self) -> Times | None:
        return self.given_times

    @property
    def past_only(self) -> bool:
        return self.timeline.past_only

    @property
    def _error_times(self) -> Times:
        return self.given_times

    @property
    def _error_space(self) -> Space:
        """Errors fade with time at a rate of their own, so the scale that suits the slopes says nothing."""
        is_ignored = not self.time_scale and self.time_search is None
        return self.timeline.space(0.0 if is_ignored else self.timeline.even_scale)

    predict = _with_times_second(GWRResult.predict, 1)
    coefficients_at = _with_times_second(GWRResult.coefficients_at, 0)

    def summary_lines(self) -> list[str]:
        title, *rest = super().summary_lines()
        unit = "day" if self.dated else f"unit of {self.time_name}"
        past = " Later rows weigh nothing." * self.past_only
        return [
            title,
            f"One {unit} counts like {self.time_scale:.4g} {self.neighbourhoods.space.metric.unit}.{past}",
            *rest,
        ]
