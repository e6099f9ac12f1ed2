"""What GWR returns, and what can be asked of it afterwards."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...data.design import Design
from ...data.problem import Problem, Request
from ...data.times import Times
from ...effects.sample import Specification
from ...fitting.gaussian.least_squares import LinearFit
from ...fitting.local_fit import LocalFit
from ...fitting.side_by_side import SideBySide, compare_fits
from ...geometry.space import Space
from ...inference import corrections
from ...inference.dependency import DependencyInterval
from ...inference.leung import LeungTests, leung_tests
from ...inference.repeats import bandwidth_for_new_places
from ...results import Column, LocalResult, window_columns
from ...robust.local import smoother_errors
from ...robust.local_tests import RobustTests, robust_tests
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ..prediction.local_predictors import GWRPredictor
from ..prediction.predict import Predictor
from ..prediction.predicting import Predicting
from .regression import Regression

# A searched angle or stretch can follow the noise, and the lie of an effect that has no direction. In
# benchmarks/distances_study.py, such gains in AICc stay below so much for each, plus so much for each row.
_CHANCE_GAIN = 5.5
_CHANCE_GAIN_PER_ROW = 0.01
_CLEAR_GAIN = 3.0


@dataclass(frozen=True)
class StraightLine:
    """The same model by straight lines, at its `bandwidth`. `beside` has the criteria of the other distance
    and then of this. `needed` is the gain in AICc that shows that the other helped.
    """

    bandwidth: float
    beside: SideBySide
    needed: float

    @classmethod
    def of(cls, fit: GWRResult, straight: GWRResult) -> StraightLine:
        beside, measure = compare_fits(fit.by_row, straight.by_row), fit.neighbourhoods.measure
        chance = _CHANCE_GAIN + _CHANCE_GAIN_PER_ROW * beside.count
        return cls(straight.bandwidth, beside, _CLEAR_GAIN + chance * (measure.searched if measure else 0))

    @property
    def is_beaten(self) -> bool:
        return self.beside.gain() > self.needed


@dataclass(frozen=True, eq=False, repr=False)
class GWRResult(Regression, LocalResult, Predicting):
    """A test is significant if its p is at most `adjusted_alpha`.

    With another distance, `straight_line` sets the fit beside one by straight lines, if that can be fitted.
    """

    adjusted_alpha: float
    interval: DependencyInterval | None
    local_fit: LocalFit
    seed: int
    rescue: bool
    straight_line: StraightLine | None

    @property
    def global_terms(self) -> tuple[str, ...]:
        """The predictors with one effect for the whole map, whether asked for or too sparse to be local."""
        return self.local_fit.adjustments.held

    @property
    def is_global(self) -> np.ndarray:
        """(p,): which terms belong to those."""
        return self.local_fit.held

    @property
    def firth(self) -> np.ndarray | None:
        """(n,): which rows have Firth's estimate. None for least squares."""
        return self.local_fit.adjustments.firth

    @property
    def outlier_weight(self) -> np.ndarray | None:
        """(n,) from 0 to 1, if outliers were down-weighted."""
        return self.local_fit.adjustments.outlier_weight

    @property
    def ridge(self) -> np.ndarray | None:
        """(n,) penalties, if a ridge was asked for."""
        return self.local_fit.adjustments.ridge

    def columns(self) -> list[Column]:
        return [*super().columns(), *window_columns(self.window), *self.local_fit.adjustments.columns()]

    @property
    def _local_enp(self) -> float:
        return self.enp - self.local_fit.design.levels

    @property
    def dependency(self) -> float:
        """Byrne's D."""
        return float(
            corrections.dependency(self._local_enp, int(self.local_fit.fitted.sum()) * len(self.terms))
        )

    def critical_p_values(self) -> dict[str, float]:
        """The threshold under each correction, for the family of all n × p tests."""
        family = corrections.JointTests(self.p_values, self.alpha, self._local_enp, len(self.terms))
        return {
            **{name: family.critical_p(name) for name in corrections.FROM_P_VALUES},
            self.correction: self.adjusted_alpha,
        }

    def f_tests(self, *, threads: int | None = None, progress: Progress | None = None) -> LeungTests | None:
        """Leung's F1, F2 and F3. None unless this is plain Gaussian GWR, with every location fitted."""
        linear = self.local_fit.linear if isinstance(self.local_fit, LinearFit) else None
        is_plain = (
            not (self.global_terms or self.within) and self.outlier_weight is None and self.ridge is None
        )
        if linear is None or not is_plain:
            return None
        return leung_tests(linear, self.global_fit.deviance, Runner.create(threads, None, progress))

    @property
    def design(self) -> Design:
        """The predictors and the case weights, as they were given."""
        fit = self.local_fit
        return self.within.design if self.within else replace(fit.design, sample_weight=fit.case_weights)

    @property
    def _times(self) -> Times | None:
        return None

    def bandwidth_for_new_places(
        self,
        *,
        min_bandwidth: float | None = None,
        max_bandwidth: float | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> float:
        """Where places repeat, find the bandwidth that best predicts each place from other places alone.

        The usual criteria let a row's own place help, and so choose windows too narrow to predict new ones.

        Parameters
        ----------
        min_bandwidth
            The narrowest bandwidth that the search may try.
        max_bandwidth
            The widest one.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        float
            A bandwidth with which to fit the model again.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.gwr(data.coords[:60].repeat(5, axis=0), data.X, data.y)
        >>> fit.bandwidth_for_new_places() > 5
        True
        """
        request = Request(None, min_bandwidth, max_bandwidth, held=self.global_terms)
        runner = Runner.create(threads, executor, progress)
        problem = Problem(self.neighbourhoods, request, self.design, runner)
        return bandwidth_for_new_places(problem, self.local_fit.without_gross_errors(self.response))

    @property
    def _error_times(self) -> Times | None:
        return None

    @property
    def _error_space(self) -> Space:
        """Where the robust tests model the errors."""
        return self.neighbourhoods.space.straight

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
        >>> gw.gwr(data.coords, data.X, data.y).robust_tests().verdicts["x1"]
        'varies'
        """
        fit, seed = self.local_fit, self.seed if seed is None else seed
        return robust_tests(
            Specification(
                self._error_space,
                self.design,
                fit.without_gross_errors(self.response),
                self.alpha,
                seed,
                units=self.panel,
                times=self._error_times,
            ),
            self.coefficients,
            self.standard_errors,
            partial(smoother_errors, fit),
            Runner.create(threads, executor, progress),
        )

    @cached_property
    def predictor(self) -> Predictor:
        response = self._inner(self.response)
        return self._with_levels(
            GWRPredictor(self.local_fit, response, self.residuals, self._times, rescue=self.rescue)
        )

    def summary_lines(self) -> list[str]:
        title = (
            f"{self.words.title} GWR of {self.response_name} on "
            f"{len(self.status):,} rows: {self.describe_kernel()}"
        )
        test = (
            f"Significant means p ≤ {self.adjusted_alpha:.3g} (correction: "
            f"{corrections.CORRECTIONS[self.correction]})."
        )
        held = [f"Held global: {', '.join(self.global_terms)}."] if self.global_terms else []
        return [title, *held, *self.comparison_lines(), test]
