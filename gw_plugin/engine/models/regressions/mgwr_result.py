"""A fitted multiscale model, and what can be asked of it."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...effects.sample import Specification
from ...fitting.gaussian.least_squares import LinearFit
from ...fitting.measures import Measures
from ...fitting.multiscale.fit import MultiscaleFit
from ...fitting.multiscale.route import Route
from ...geometry.sums.matrices import GLOBAL
from ...results import Column
from ...robust.local_tests import RobustTests, robust_tests
from ...robust.multiscale import multiscale_errors
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.record import Search
from ..prediction.local_predictors import MultiscalePredictor
from ..prediction.predict import Predictor
from ..prediction.predicting import Predicting
from ..prediction.rehearsal import Rehearsal
from ..prediction.result import Prediction
from .regression import Regression


@dataclass(frozen=True, eq=False, repr=False)
class MGWRResult(Regression, Predicting):
    """Arrays of length p hold one value for each term; a global term's bandwidth is infinite.

    `bandwidth_intervals` is (p, 2): each searched bandwidth's 95% limits, and NaN for the others.
    Local R² and the condition numbers use the neighbourhoods of `gwr_fit`, the GWR that started the fit.
    It has its best bandwidth, or the middle one of those pinned if all are.
    With standardised units, everything is in standard deviations except `predicted` and
    `residuals`, and a Gaussian model's AICc and its kin are those of the standardised response.
    """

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
    local_fit: MultiscaleFit
    seed: int

    @property
    def global_terms(self) -> tuple[str, ...]:
        """The predictors with one effect for the whole map, whether pinned so or too sparse to be local."""
        fields = self.local_fit.design.fields
        return tuple(name for name, terms in fields.items() if (self.bandwidths[terms] == GLOBAL).all())

    @property
    def route(self) -> Route:
        fit = self.local_fit
        return Route(fit.start.bandwidth, fit.start.adjustments.held, fit.scales.history)

    @property
    def blocked(self) -> bool:
        """Whether failing fits or a bound may have kept some search from a narrower, better bandwidth."""
        return any(found.blocked for found in self.searches if found)

    def columns(self) -> list[Column]:
        windows = (hoods.windows(width) for hoods, width in zip(self.local_fit.windows, self.bandwidths))
        return super().columns() + [
            Column("window", (term,), f"Bandwidth at this location: {term}", window)
            for term, window in zip(self.terms, windows)
            if window is not None
        ]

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

    def robust_tests(
        self,
        *,
        seed: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> RobustTests:
        """Test the slopes again, allowing for correlated and uneven errors, and give each a verdict.

        Parameters
        ----------
        seed
            By default the fit's own. The same seed gives the same result.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        RobustTests
            `standard_errors`, `p_values` and `significant` are (n, p), and `verdicts` maps each slope
            to varies, curved, constant or none. If they cannot be computed, `reason` says why.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> gw.mgwr(data.coords, data.X, data.y).robust_tests().verdicts["x1"]
        'varies'
        """
        fit, seed = self.local_fit, self.seed if seed is None else seed
        design = self.within.design if self.within else fit.design
        return robust_tests(
            Specification(fit.hoods.space, design, self.response, self.alpha, seed, units=self.panel),
            self.coefficients,
            self.standard_errors,
            partial(multiscale_errors, fit),
            Runner.create(threads, executor, progress),
        )

    @cached_property
    def predictor(self) -> Predictor:
        fit, response = self.local_fit, self._inner(self.response)
        # The GWR that started the fit stands in, since it can be tried with rows out of sight.
        own = fit.start.data.checked if isinstance(fit.start, LinearFit) else response
        rehearsal = Rehearsal(fit.start, own, fit.original.scale / fit.shown.scale)
        return self._with_levels(MultiscalePredictor(fit, response, self.residuals, rehearsal.variances))

    def _described(self, prediction: Prediction) -> Prediction:
        columns, warnings = self.local_fit.variances.columns, prediction.warnings
        if columns < len(self.status):
            warnings += (
                f"To save time, the uncertainty of the coefficients was estimated from {columns:,} probe "
                f"vectors, with a typical error under {(2 * columns) ** -0.5:.1%}. "
                "The predictions are exact.",
            )
        return replace(prediction, kernel_description=self.describe_kernel(), warnings=warnings)

    def summary_lines(self) -> list[str]:
        scales = "; ".join(f"{name}: {self.describe_bandwidth(term)}" for term, name in enumerate(self.terms))
        return [
            f"Multiscale {self.words.model} of {self.response_name}, in {self.units} units. {scales}",
            *self.comparison_lines(),
        ]
