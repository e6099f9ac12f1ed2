"""A fitted multiscale model, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..data.responses import BinaryCoding
from ..families.family import Response
from ..fitting.measures import Measures
from ..fitting.multiscale.fit import MultiscaleFit
from ..geometry.kernel_sums import GLOBAL
from ..geometry.neighbourhoods import Neighbourhoods
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.record import Search
from .predict import Prediction, Predictor
from .regression import Regression


@dataclass(frozen=True, eq=False, repr=False)
class MGWRResult(Regression):
    """Arrays of length p hold one value for each term; a global term's bandwidth is infinite.

    `bandwidth_intervals` is (p, 2): each searched bandwidth's 95% limits, and NaN for the others.
    Local R² and the condition numbers use the neighbourhoods of `gwr_fit`, the GWR that started the fit.
    It has its best bandwidth, or the middle one of those pinned if all are.
    With standardised units, everything is in standard deviations except `predicted` and
    `residuals`, and a Gaussian model's AICc and its kin are those of the standardised response.
    """

    neighbourhoods: Neighbourhoods
    bandwidths: np.ndarray
    bandwidth_intervals: np.ndarray
    searches: tuple[Search | None, ...]
    term_enp: np.ndarray
    adjusted_alphas: np.ndarray
    units: str
    converged: bool
    rounds: int
    gwr_fit: Measures
    gwr_bandwidth: float
    response: Response
    local_fit: MultiscaleFit

    @property
    def event(self) -> BinaryCoding | None:
        """Which value of a binary response counts as the event."""
        return self.response.event

    @property
    def coords(self) -> np.ndarray:
        return self.neighbourhoods.space.coords

    def describe_bandwidth(self, term: int) -> str:
        width = self.bandwidths[term]
        return "global" if width == GLOBAL else self.neighbourhoods.describe(width)

    def describe_kernel(self) -> str:
        hoods = self.neighbourhoods
        scales = ", ".join(
            f"{self.describe_bandwidth(term)} for {name}" for term, name in enumerate(self.terms)
        )
        return f"{'adaptive' if hoods.adaptive else 'fixed'} {hoods.kernel.name} kernel, {scales}"

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.local_fit, self.response)

    def predict(
        self,
        coords: ArrayLike,
        X: ArrayLike | None,
        *,
        categorical: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        y: ArrayLike | None = None,
        level: float = 0.95,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Prediction:
        """Estimate each coefficient at each target, at its own scale, and apply them to its predictors.

        Parameters
        ----------
        coords : (m, 2) array
            The targets' places.
        X : (m, k) array or data frame
            Their predictors. A data frame's columns are matched by name.
        categorical
            Their (m,) categorical columns, by name.
        offset : (m,) array or number
            Their exposure; 1 predicts rates.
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
        >>> data = gw.simulate(count=300)
        >>> fit = gw.mgwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.predict(data.coords[250:], data.X[250:]).predicted.shape
        (50,)
        """
        runner = Runner.create(threads, executor, progress)
        prediction = self.predictor.predict(coords, X, categorical, offset, y, level, runner)
        columns, warnings = self.local_fit.spread.columns, prediction.warnings
        if columns < len(self.status):
            warnings += (
                f"To save time, the uncertainty of the coefficients was estimated from {columns:,} probe "
                f"vectors, with a typical error under {(2 * columns) ** -0.5:.1%}. "
                "The predictions are exact.",
            )
        return replace(prediction, kernel_description=self.describe_kernel(), warnings=warnings)

    def coefficients_at(
        self,
        coords: ArrayLike,
        *,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Estimate each coefficient at any places, at its own scale.

        Parameters
        ----------
        coords : (m, 2) array
            The places.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        (m, p) array
            The coefficients, intercept first; NaN where a bandwidth reaches no rows.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.mgwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.coefficients_at([(0.5, 0.5)]).shape
        (1, 5)
        """
        return self.predictor.coefficients_at(coords, Runner.create(threads, executor, progress))

    def summary_lines(self) -> list[str]:
        scales = "; ".join(f"{name}: {self.describe_bandwidth(term)}" for term, name in enumerate(self.terms))
        return [
            f"Multiscale {self.words.model} of {self.response_name}, in {self.units} units. {scales}",
            *self.comparison_lines(),
        ]
