"""What a local model's intervals must add at a new place or in a new period, learnt by trying it there.

A model that has seen a place's other rows knows its level, and a period's other rows give away its shock. So
the data's own rows are predicted with their place out of sight, or with their period and all later ones.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...base.status import OK
from ...data.periods import Periods, allowance_for_few
from ...families.family import Response
from ...fitting.local_fit import LocalFit
from ...fitting.working import Outcome
from ...geometry.masked import skipping
from ...geometry.neighbourhoods import Neighbourhoods
from ...inference.tails import critical_value
from ...runtime.parallel import Runner

_MOST_ROWS = 8192
# The errors of so many last periods stand for the next one's.
_RECENT = 2
_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class _Trial:
    """Errors of the linear predictor at some `rows`, and the variances that the model expects of them."""

    rows: np.ndarray
    errors: np.ndarray
    expected: np.ndarray

    def shortfall(self, errors: np.ndarray, among: np.ndarray | slice, *, linear: bool) -> float:
        """The variance to add, for intervals to hold these errors. Those of counts are too skewed to rank."""
        errors, expected = errors[among], self.expected[among]
        if not errors.size:
            return 0.0
        if linear:
            return max(
                np.quantile((errors / critical_value(1 - _LEVEL, np.inf)) ** 2 - expected, _LEVEL), 0.0
            )
        return max(np.average(errors**2 - expected, weights=expected**-2), 0.0)


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`response` is the one that `fit` was fitted to. If that was standardised, `unit` is its old spread."""

    fit: LocalFit
    response: Response
    unit: float = 1.0
    _learnt: dict[str, float] = field(default_factory=dict)

    def _trial(self, hoods: Neighbourhoods, runner: Runner) -> _Trial:
        fit, some = self.fit, hoods.sample(_MOST_ROWS)
        found = fit.evaluate(some, fit.design.scaled, runner.quiet())
        rows = some.order[((found.status == OK) & (fit.counted_weights > 0))[some.order]]
        eta, family = found.eta[rows], self.response.family
        values, weight = Outcome(family, self.response.y[:, rows], fit.case_weights[rows]).linearised(eta)
        return _Trial(rows, values - eta, found.variance[rows] + (fit.noise_variance or 1.0) / weight)

    def _at_new_place(self, runner: Runner) -> float:
        hoods = self.fit.hoods
        trial = self._trial(skipping(hoods, hoods.space.places, np.equal), runner)
        return trial.shortfall(trial.errors, np.s_[:], linear=self.response.family.linear)

    def _in_next_period(self, period: np.ndarray, runner: Runner) -> float:
        trial = self._trial(skipping(self.fit.hoods, period, np.greater_equal), runner)
        tried, period = np.unique(period[trial.rows], return_inverse=True)
        if not tried.size:
            return 0.0
        shocks = np.bincount(period, trial.errors / trial.expected) / np.bincount(period, 1 / trial.expected)
        recent, linear = period >= len(tried) - _RECENT, self.response.family.linear
        own = trial.shortfall(trial.errors - shocks[period], recent, linear=linear)
        return own + float(np.mean(shocks**2)) * allowance_for_few(len(tried))

    def variances(self, coords: np.ndarray, runner: Runner) -> np.ndarray:
        """For targets at these coordinates, which end in a time if the model's do."""
        space, added = self.fit.hoods.space, np.zeros(len(coords))
        # A model with a level for each unit allows for a new one's itself.
        if space.repeats and not self.fit.design.levels and (is_new := space.lacks(coords)).any():
            if "place" not in self._learnt:
                self._learnt["place"] = self._at_new_place(runner)
            added += is_new * self._learnt["place"]
        if coords.shape[1] > 2 and (periods := Periods.of(space.coords[:, 2])).are_exact:
            steps = periods.steps_away(coords[:, 2])
            if steps.any() and "period" not in self._learnt:
                self._learnt["period"] = self._in_next_period(periods.nearest(space.coords[:, 2]), runner)
            added += steps * self._learnt.get("period", 0.0)
        return added * self.unit**2
