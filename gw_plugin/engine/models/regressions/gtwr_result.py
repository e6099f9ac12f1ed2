"""What space-time GWR returns: GWR's result, whose places have a time."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...data.times import Times
from ...fitting.side_by_side import SideBySide
from ...geometry.space import Space
from ...geometry.timed import Timeline
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.time_scale import TimeSearch
from ..prediction.result import Prediction
from .gwr_result import GWRResult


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
    def _error_space(self) -> Space:
        """Errors fade with time at a rate of their own, so the scale that suits the slopes says nothing."""
        is_ignored = not self.time_scale and self.time_search is None
        return self.timeline.space(0.0 if is_ignored else self.timeline.even_scale)

    def predict(  # type: ignore[override]
        self,
        coords: ArrayLike,
        times: ArrayLike,
        X: ArrayLike | None,
        *,
        units: ArrayLike | None = None,
        categorical: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y: ArrayLike | None = None,
        level: float = 0.95,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Prediction:
        """Fit the model around each target, and apply it to that target's predictors.

        Parameters
        ----------
        coords : (m, 2) array
            The targets' places.
        times : (m,) array, or one value
            Their times, as dates if the data's were.
        X : (m, k) array or data frame
            Their predictors. A data frame's columns are matched by name.
        units : (m,) array
            Their units, if the model has units. By default a target belongs to the unit at its place.
        categorical
            Their (m,) categorical columns, by name.
        offset : (m,) array or number
            Their exposure; 1 predicts rates.
        trials : (m,) array or number
            Their trials, if the model has them. By default 1, which predicts probabilities.
        sample_weight : (m,) array
            Their case weights, for Gaussian intervals and the holdout error. By default the data's mean.
        y : (m,) array
            Their response where it is known, to get the holdout error.
        level
            The share of cases that an interval should cover.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        Prediction
            `predicted`, `standard_errors`, `lower` and `upper` are (m,).

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(scenario="house_sales", count=300)
        >>> fit = gw.gtwr(data.coords, data.to_frame().sold, data.X, data.y)
        >>> fit.predict(data.coords[:5], "2023-12-31", data.X[:5]).predicted.shape
        (5,)
        """
        places, runner = self.predictor.placed(coords, times), Runner.create(threads, executor, progress)
        return self.predictor.predict(
            places, X, categorical, offset, y, level, runner, trials, sample_weight, units
        )

    def coefficients_at(  # type: ignore[override]
        self,
        coords: ArrayLike,
        times: ArrayLike,
        *,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Fit the model around any places and times.

        Parameters
        ----------
        coords : (m, 2) array
            The places.
        times : (m,) array, or one value
            Their times, as dates if the data's were.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        (m, p) array
            The coefficients, intercept first; NaN where the local fit fails.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(scenario="house_sales", count=300)
        >>> fit = gw.gtwr(data.coords, data.to_frame().sold, data.X, data.y)
        >>> fit.coefficients_at([(0.5, 0.5)], "2020-06-01").shape
        (1, 5)
        """
        runner = Runner.create(threads, executor, progress)
        return self.predictor.coefficients_at(self.predictor.placed(coords, times), runner)

    def summary_lines(self) -> list[str]:
        title, *rest = super().summary_lines()
        unit = "day" if self.dated else f"unit of {self.time_name}"
        past = " Later rows weigh nothing." * self.past_only
        return [
            title,
            f"One {unit} counts like {self.time_scale:.4g} {self.neighbourhoods.space.metric.unit}.{past}",
            *rest,
        ]
