"""A fitted model evaluated at new places."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Callable, Optional, Protocol

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ...base import checks
from ...base.errors import InputError
from ...base.status import OK, status_warnings
from ...data.design import Design
from ...data.times import Times
from ...data.units import Units
from ...families.family import Response
from ...fitting.adjustments import Adjustments
from ...fitting.local_fit import Evaluation
from ...geometry.metric import metric_for
from ...geometry.neighbourhoods import Neighbourhoods
from ...inference.noise import UnevenNoise
from ...inference.tails import critical_value
from ...results import widening_warnings
from ...runtime.parallel import Runner
from ...search.criteria import leave_one_out
from .result import Prediction, holdout_of
from .target_rows import (
    design_rows,
    group_warnings,
    panel_warnings,
    target_groups,
    target_sizes,
    target_units,
    target_weights,
)

# A target may pass a predictor's range by this share of its size, since scaling it rounds.
_ROUNDING = 1e-12


class Evaluable(Protocol):
    """What prediction needs of a fit. `LocalFit` describes the members."""

    @property
    def hoods(self) -> Neighbourhoods: ...
    @property
    def design(self) -> Design: ...
    @property
    def counted_weights(self) -> np.ndarray: ...
    @property
    def influence(self) -> np.ndarray: ...
    @property
    def noise_variance(self) -> float: ...
    @property
    def degrees_of_freedom(self) -> float: ...
    def describe_kernel(self) -> str: ...
    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation: ...


@dataclass(frozen=True, eq=False)
class Targets:
    """Rows to predict: their windows, their rows of the scaled design, and any numbers of their units and
    groups.
    """

    hoods: Neighbourhoods
    x: np.ndarray
    unit: np.ndarray | None = None
    groups: np.ndarray | None = None


# From the targets' coordinates: the variance that a new place or a new period adds at each.
Unseen = Optional[Callable[[np.ndarray, Runner], np.ndarray]]


class Predictor:
    """From the fit's `residuals`, intervals for a new observation follow the size of the errors."""

    def __init__(
        self,
        fit: Evaluable,
        response: Response,
        residuals: np.ndarray,
        unseen: Unseen = None,
        times: Times | None = None,
        units: Units | None = None,
        groups: tuple[Units, ...] = (),
    ) -> None:
        self.fit, self._response, self._residuals = fit, response, residuals
        self.unseen, self.times, self.units, self.groups = unseen, times, units, groups
        self._hoods, self._design = fit.hoods, fit.design

    @property
    def response(self) -> Response:
        return self._response

    @property
    def geographic(self) -> bool:
        return self._hoods.space.geographic

    @cached_property
    def usual_gap(self) -> float:
        """Beyond this distance from every row, a place is far from the data.

        It is twice the distance within which 95% of the distinct locations have three others.
        """
        space = self._hoods.space
        places = np.unique(space.points, axis=0)
        gaps = cKDTree(places).query(places, k=[min(4, len(places))])[0]
        return 2 * float(space.metric.to_distance(np.quantile(gaps, 0.95)))

    def distance_to_data(self, coords: Any) -> np.ndarray:
        space = self._hoods.space
        return space.metric.to_distance(space.tree.query(space.embed(coords))[0])

    def given(self, distance: Any) -> Predictor:
        """For targets whose regions or distances the caller has given, if any."""
        if distance is None:
            return self
        predictor = copy.copy(self)
        predictor._hoods = self._hoods.given(distance)
        return predictor

    def placed(self, coords: Any, times: Any) -> Any:
        """The coordinates, with the times as a last column if the model has such."""
        if self.times is None:
            if times is not None:
                raise InputError("The model was fitted without times, so the targets can have none.")
            return coords
        places = metric_for(self.geographic).checked(coords)
        return np.column_stack([places, self.times.of_targets(times, len(places))])

    def coefficients_at(self, coords: Any, runner: Runner) -> np.ndarray:
        hoods = self._hoods.at(coords)
        nothing = np.zeros((len(hoods.targets), self._design.size))
        targets = Targets(hoods, nothing, self._units(None, np.asarray(coords)))
        return self.evaluate(targets, runner)[0].coefficients

    def evaluate(self, targets: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        """The fit at the targets, and the neighbourhoods that gave it."""
        return self.fit.evaluate(targets.hoods, targets.x, runner), targets.hoods

    def windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return None

    @cached_property
    def _uneven_noise(self) -> UnevenNoise | None:
        fit, space = self.fit, self._hoods.space
        if not fit.noise_variance > 0:
            return None
        errors = leave_one_out(self._residuals, fit.influence)
        rows = space.order[(np.isfinite(errors) & (fit.counted_weights > 0))[space.order]]
        variables = np.column_stack([self._response.y[0] - errors, self._design.scaled[:, 1:]])
        squares = fit.counted_weights * errors * self._residuals
        return UnevenNoise.of(squares[rows], variables[rows], space.points[rows])

    @property
    def has_uneven_noise(self) -> bool:
        return self._uneven_noise is not None

    def _spread(self, local: Evaluation, targets: Targets, weight: np.ndarray) -> np.ndarray:
        """The standard error of a new observation, or in a likelihood family that of `eta`."""
        noise, uneven = self.fit.noise_variance, self._uneven_noise
        variance = local.variance + noise / weight
        if uneven is not None:
            variables = np.column_stack([local.eta, targets.x[:, 1:]])
            variance *= uneven.variances(variables, targets.hoods.targets) / noise
        return np.sqrt(variance)

    def rows(
        self, X: Any, categorical: Mapping[str, Any] | None, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        return design_rows(self._design, X, categorical, count)

    def _units(self, given: Any, coords: np.ndarray) -> np.ndarray | None:
        return target_units(self._hoods.space, self.units, given, coords)

    def outside(self, x: np.ndarray) -> np.ndarray:
        design = self._design
        low, high = design.scaled.min(axis=0), design.scaled.max(axis=0)
        slack = _ROUNDING * (high - low + np.abs(design.centre / design.scale))
        return ((x < low - slack) | (x > high + slack)).any(axis=1)

    def limits(
        self,
        eta: np.ndarray,
        spread: np.ndarray,
        sizes: np.ndarray,
        level: float,
        excess: np.ndarray | float = 0.0,
        weight: np.ndarray | float = 1.0,
    ) -> list[np.ndarray]:
        """The lower limit, the prediction and the upper limit."""
        family, critical = self._response.family, critical_value(1 - level, self.fit.degrees_of_freedom)
        if not family.predicts_observations:
            steps = -critical * spread - excess, 0, np.maximum(critical * spread - excess, 0)
            return [family.mean(eta + step, sizes) for step in steps]
        # The doubt about the mean counts as a weight that gives the observation the same variance in all.
        weight = family.variance(eta, sizes) / np.maximum(
            self._errors(eta, spread, sizes, weight) ** 2, 1e-300
        )
        lower, upper = (
            family.new_observations(eta, sizes, np.maximum(weight, 1e-300), special.ndtr(np.array(each)))
            for each in (-critical, critical)
        )
        return [lower, family.mean(eta, sizes), upper]

    def _errors(
        self, eta: np.ndarray, spread: np.ndarray, sizes: np.ndarray, weight: np.ndarray | float
    ) -> np.ndarray:
        """The standard errors of what the intervals are for."""
        family = self._response.family
        if not family.predicts_observations:
            return family.slope(eta, sizes) * spread
        of_mean = (family.mean(eta + spread, sizes) - family.mean(eta - spread, sizes)) / 2
        return np.sqrt(family.variance(eta, sizes) / weight + of_mean**2)

    def _with_spread(
        self, places: np.ndarray, asked: Targets, weight: np.ndarray, runner: Runner
    ) -> tuple[Evaluation, Neighbourhoods, np.ndarray]:
        local, targets = self.evaluate(asked, runner)
        spread = self._spread(local, replace(asked, hoods=targets), weight)
        unknown = local.unknown + (self.unseen(places, runner.quiet()) if self.unseen else 0.0)
        return local, targets, np.hypot(spread, np.sqrt(unknown))

    def on_link_scale(self, coords: Any, x: np.ndarray, runner: Runner) -> np.ndarray:
        """(3, m): the linear predictor, its spread and its excess, for rows `x` of the scaled design, at the
        mean weight.
        """
        asked = Targets(self._hoods.at(coords), x, self._units(None, coords))
        local, _, spread = self._with_spread(coords, asked, np.ones(len(x)), runner)
        return np.array(np.broadcast_arrays(local.eta, spread, local.excess))

    def unevenness(self, eta: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The factor in the squared spread that follows the prediction and the predictors."""
        uneven = self._uneven_noise
        return (
            np.ones(len(x)) if uneven is None else uneven.apart_from_place(np.column_stack([eta, x[:, 1:]]))
        )

    def scaled_coefficients(self, coords: Any, runner: Runner) -> np.ndarray | None:
        """(m, p) weights that give `eta` from a row of the scaled design, if there is no more to it."""
        return None

    def further_functions(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """At one place, `eta` is linear in `x` and the first of these. Its squared spread, but for the
        `unevenness`, is linear in the products of `x` and the second.
        """
        return [], []

    def predict(
        self,
        coords: Any,
        X: Any,
        categorical: Mapping[str, Any] | None,
        offset: Any,
        y: Any,
        level: float,
        runner: Runner,
        trials: Any = None,
        sample_weight: Any = None,
        units: Any = None,
        groups: Mapping[str, Any] | None = None,
    ) -> Prediction:
        """`coords` have been `placed`."""
        fit, family = self.fit, self._response.family
        level = checks.level(level, "The level of the intervals", 0.95)
        far = self.distance_to_data(coords) > self.usual_gap
        x, status = self.rows(X, categorical, len(far))
        sizes = target_sizes(self._response, offset, trials, y, len(x))
        weight = target_weights(self._design, self._response, sample_weight, y, len(x))
        observed, impossible = (None, np.zeros(0)) if y is None else self._response.observed(y, sizes)
        places = checks.numbers(coords, "The coordinates")
        unit = self._units(units, places)
        asked = Targets(self._hoods.at(places), x, unit, target_groups(self.groups, groups, len(x)))
        local, targets, spread = self._with_spread(places, asked, weight, runner.timed())
        lower, predicted, upper = self.limits(local.eta, spread, sizes, level, local.excess, weight)
        status = np.where(local.status == OK, status, local.status)
        outside = self.outside(x)
        warnings = [
            *status_warnings(status),
            *widening_warnings(targets),
            *Adjustments(firth=local.firth).warnings(),
        ]
        if impossible.any():
            warnings.append(
                f"{impossible.sum():,} target(s) have a response that '{self._response.name}' cannot have, "
                f"first in row {impossible.argmax()} (counting from 0): a class that the data lack, a "
                "negative count, or more successes than trials. They are left out of the holdout error."
            )
        if far.any():
            warnings.append(
                f"{far.sum():,} target(s) are far from the data; "
                "their intervals leave out how the coefficients may differ there."
            )
        if outside.any():
            warnings.append(
                f"{outside.sum():,} target(s) have a predictor outside the "
                "range of the data, so they are extrapolated."
            )
        warnings += panel_warnings(
            self._hoods.space, self.units, self.times, places, unit, named=units is not None
        )
        warnings += group_warnings(self.groups, asked.groups)
        holdout = None
        if observed is not None:
            seen, *foreseen = map(self._response.as_measured, (observed, predicted, lower, upper))
            holdout = holdout_of(family, seen, foreseen[0], foreseen[1], foreseen[2], weight * (status == OK))
        return Prediction(
            status,
            tuple(warnings),
            family.name,
            self._design.terms,
            self._response.name,
            places[:, :2],
            self._hoods.space.geographic,
            fit.describe_kernel(),
            local.coefficients,
            predicted,
            self._errors(local.eta, spread, sizes, weight),
            lower,
            upper,
            level,
            far,
            outside,
            observed,
            holdout,
            replace(family.words, interval_of="the probability")
            if family.takes_trials and trials is None
            else family.words,
            self.windows(targets),
            local.firth,
            self.has_uneven_noise,
            family.class_chances(local.eta),
        )
