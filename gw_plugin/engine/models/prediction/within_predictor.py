"""Prediction from a model that was fitted within units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...data.design import Design
from ...fitting.local_fit import Evaluation
from ...fitting.measures import Measures
from ...fitting.within import Within
from ...geometry.neighbourhoods import Neighbourhoods
from ...runtime.parallel import Runner
from .predict import Evaluable, Predictor, Targets


@dataclass(frozen=True, eq=False)
class _WithLevels:
    """The `inner` fit, with the measures that count the units' levels."""

    inner: Evaluable
    hoods: Neighbourhoods
    design: Design
    counted_weights: np.ndarray
    influence: np.ndarray
    noise_variance: float
    degrees_of_freedom: float

    def describe_kernel(self) -> str:
        return f"{self.inner.describe_kernel()}, with a level for each unit"

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        return self.inner.evaluate(targets, x, runner)


class WithinPredictor(Predictor):
    """A target's prediction is its unit's level, plus what the `inner` model makes of its gap from the
    unit's means.
    """

    def __init__(self, inner: Predictor, within: Within, whole: Measures, residuals: np.ndarray) -> None:
        fit, linear = inner.fit, within.response.family.linear
        outer = _WithLevels(
            fit,
            fit.hoods,
            within.design,
            fit.counted_weights,
            whole.by_row.influence,
            whole.sigma2 if linear else 0.0,
            whole.by_row.counted.sum() - whole.enp if linear else np.inf,
        )
        super().__init__(outer, within.response, residuals, inner.unseen, inner.times, within.units)
        self._inner, self._within = inner, within
        self._wider = whole.sigma2 / fit.noise_variance if fit.noise_variance > 0 else 1.0
        self._level_variances = within.level_variances(whole)

    def coefficients_at(self, coords: np.ndarray, runner: Runner) -> np.ndarray:
        """The intercept is that of an average unit."""
        hoods = self._hoods.at(coords)
        nothing = np.zeros((len(hoods.targets), self._design.size))
        return self._inner.evaluate(Targets(hoods, nothing), runner)[0].coefficients

    def evaluate(self, targets: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        within, unit = self._within, np.asarray(targets.unit)
        means, doubts = within.means.at(unit, targets.x)
        inside = self._inner.fit.design.scale_rows(within.inside(targets.x, means, raw=True)[:, 1:])
        local, hoods = self._inner.evaluate(replace(targets, x=inside), runner)
        shifts, unknown = within.shifts_at(unit, means, doubts, local.coefficients * within.design.scale)
        is_known = unit < within.units.count
        variance = local.variance * self._wider + is_known * self._level_variances[unit * is_known]
        coefficients = within.with_levels(local.coefficients, means, shifts)
        return replace(
            local, coefficients=coefficients, eta=local.eta + shifts, variance=variance, unknown=unknown
        ), hoods

    def windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return self._inner.windows(targets)
