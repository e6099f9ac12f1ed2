"""A fitted model evaluated at new places."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Callable, Optional, Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..base.errors import InputError
from ..base.status import OK, all_ok, status_warnings
from ..data.design import Design, case_weights
from ..data.times import Times
from ..data.units import Units
from ..families.family import Family, Response, Wording
from ..fitting.adjustments import Adjustments
from ..fitting.local_fit import Evaluation, LocalFit
from ..fitting.multiscale.fit import MultiscaleFit
from ..fitting.side_by_side import root_mean_square
from ..fitting.sparse import widened
from ..geometry.metric import metric_for
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.noise import UnevenNoise
from ..inference.tails import critical_value
from ..results import Column, Result, term_columns, widening_warnings, window_columns
from ..runtime.parallel import Runner
from ..search.criteria import leave_one_out
from .rehearsal import Rehearsal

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
    """Rows to predict: their windows, their rows of the scaled design, and any numbers of their units."""

    hoods: Neighbourhoods
    x: np.ndarray
    unit: np.ndarray | None = None


# From the targets' coordinates: the variance that a new place or a new period adds at each.
Unseen = Optional[Callable[[np.ndarray, Runner], np.ndarray]]


@dataclass(frozen=True)
class Holdout:
    """Errors at the targets whose response is known, each counting by its case weight.

    `coverage` is the share of those targets inside their intervals, and NaN unless the family is Gaussian.
    """

    count: int
    rmse: float
    mae: float
    bias: float
    coverage: float
    auc: float


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """For the Gaussian family the error and interval are those of a new observation; for the
    others, of the expected count or the probability.

    `far` marks targets beyond the data's own spacing, and `outside` those with a predictor
    outside the range that the data has. `uneven` says that the intervals follow the size of the errors.
    """

    family: str
    terms: tuple[str, ...]
    response_name: str
    coords: np.ndarray
    geographic: bool
    kernel_description: str
    coefficients: np.ndarray
    predicted: np.ndarray
    standard_errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    far: np.ndarray
    outside: np.ndarray
    observed: np.ndarray | None
    holdout: Holdout | None
    words: Wording
    window: np.ndarray | None
    firth: np.ndarray | None
    uneven: bool

    def columns(self) -> list[Column]:
        columns = [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("pred_se", (), "Standard error of the prediction", self.standard_errors),
            Column("pred_low", (), f"Lower {self.level:.0%} limit", self.lower),
            Column("pred_high", (), f"Upper {self.level:.0%} limit", self.upper),
            Column("far", (), "Far from the data (1 = yes)", self.far.astype(float), integer=True),
            Column(
                "outside",
                (),
                "Predictor outside the data's range (1 = yes)",
                self.outside.astype(float),
                integer=True,
            ),
        ]
        if self.observed is not None:
            columns.append(Column("residual", (), "Observed less predicted", self.observed - self.predicted))
        return [*columns, *window_columns(self.window), *Adjustments(firth=self.firth).columns()]


def _in_model_order(X: Any, names: tuple[str, ...]) -> Any:
    """A data frame's columns by name. Position counts only if one side never had names."""
    if not hasattr(X, "columns"):
        return X
    given = [str(column) for column in X.columns]
    lacking = [name for name in names if name not in given]
    if not lacking:
        return X.rename(columns=str)[list(names)]
    unnamed = (checks.default_names(len(names)), tuple(map(str, range(len(names)))))
    if len(lacking) == len(names) and (names in unnamed or tuple(given) == unnamed[1]):
        return X
    raise InputError(
        f"X has no column '{lacking[0]}'; it has {', '.join(given[:20])}. "
        "Rename that column, or give a plain array with the predictors in the model's order."
    )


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
    ) -> None:
        self.fit, self._response, self._residuals = fit, response, residuals
        self.unseen, self.times, self.units = unseen, times, units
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

    def _units(self, given: Any, coords: np.ndarray) -> np.ndarray | None:
        """If none are given, a target belongs to the unit at its place, and at a new place to a new one."""
        space, units = self._hoods.space, self.units
        if units is None:
            if given is not None:
                raise InputError("The model was fitted without units, so the targets can have none.")
            return None
        if given is not None:
            return units.numbered(given, len(coords))
        place, at_place = space.places_of(coords), np.full(space.places.max() + 1, units.count)
        np.minimum.at(at_place, space.places, units.codes)
        return np.where(place < len(at_place), at_place.take(place, mode="clip"), units.count + place)

    def coefficients_at(self, coords: Any, runner: Runner) -> np.ndarray:
        hoods = self._hoods.at(coords)
        nothing, unit = (
            np.zeros((len(hoods.targets), self._design.size)),
            self._units(None, np.asarray(coords)),
        )
        return self.evaluate(Targets(hoods, nothing, unit), runner)[0].coefficients

    def evaluate(self, targets: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        """The fit at the targets, and the neighbourhoods that gave it."""
        return self.fit.evaluate(targets.hoods, targets.x, runner), targets.hoods

    def windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return None

    def _about_panel(self, coords: np.ndarray, unit: np.ndarray | None, *, named: bool) -> list[str]:
        """The warnings about new places, units and periods."""
        space, lines = self._hoods.space, []
        if self.units is not None and unit is not None:
            if not named:
                lines.append(
                    f"The targets have no '{self.units.name}', so their places stand for their units."
                )
            if count := int(np.sum(unit >= self.units.count)):
                lines.append(
                    f"{count:,} target(s) are of new units. Their intervals allow for an unknown level."
                )
        elif space.repeats and (count := int(space.lacks(coords).sum())):
            lines.append(
                f"The data repeat their places, and {count:,} target(s) are at new ones. Their intervals "
                "allow for each place's unknown level."
            )
        if self.times is not None:
            known = self.times.values
            if count := int(np.sum((coords[:, 2] < known.min()) | (coords[:, 2] > known.max()))):
                lines.append(
                    f"{count:,} target(s) lie outside the period of the data. They get the relationships of "
                    "the nearest times: no trend of the whole map is carried on."
                )
        return lines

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
        """The targets' scaled design, NaN for a level that the data lacks, and their statuses."""
        names = self._design.numeric_names
        table = np.empty((count, 0)) if X is None else checks.numbers(_in_model_order(X, names), "X")
        if table.size != count * len(names):
            raise InputError(
                f"X must have {count} rows and the model's {len(names)} predictor(s): {', '.join(names)}."
            )
        columns, status = [checks.table(table, names, count)[0]], all_ok(count)
        if categorical is not None and len(categorical) and not self._design.codings:
            raise InputError("The model has no categorical predictor, so the targets can have none.")
        for coding in self._design.codings:
            if categorical is None or coding.name not in categorical:
                raise InputError(
                    f"The model has the categorical predictor '{coding.name}'. "
                    "Give its values for the targets too."
                )
            dummies, unseen = coding.dummies(categorical[coding.name], count)
            for level, rows in unseen.items():
                dummies[rows], status[rows] = np.nan, f"unseen level '{level}' of '{coding.name}'"
            columns.append(dummies)
        return self._design.scale_rows(np.hstack(columns)), status

    def _sizes(self, offset: Any, trials: Any, y: Any, count: int) -> np.ndarray:
        family = self._response.family
        if family.takes_trials:
            if offset is not None:
                raise InputError("The model was fitted with trials, not an offset. Give the targets' trials.")
            if trials is None and y is not None:
                raise InputError(
                    "The targets' response counts successes, which cannot be set against probabilities. "
                    "Give the targets' trials too, or leave their response out."
                )
            offset = trials
        elif trials is not None:
            raise InputError("The model was fitted without trials, so the targets can have none.")
        elif offset is None and self._response.is_sized:
            raise InputError(
                "The model was fitted with an offset. Give the targets' offset too, or 1 to predict rates."
            )
        return family.sizes(offset if offset is None or np.ndim(offset) else np.full(count, offset), count)

    def _weights(self, sample_weight: Any, y: Any, count: int) -> np.ndarray:
        """In the unit of the data's, whose mean is 1."""
        if sample_weight is None:
            return np.ones(count)
        if y is None and not self._response.family.linear:
            raise InputError(
                f"The intervals are for {self._response.family.words.interval_of}, which no case weight "
                "changes. Leave the targets' weights out, or give their response to weight the holdout error."
            )
        return case_weights(sample_weight, count) / self._design.weight_unit

    def outside(self, x: np.ndarray) -> np.ndarray:
        design = self._design
        low, high = design.scaled.min(axis=0), design.scaled.max(axis=0)
        slack = _ROUNDING * (high - low + np.abs(design.centre / design.scale))
        return ((x < low - slack) | (x > high + slack)).any(axis=1)

    def limits(
        self, eta: np.ndarray, spread: np.ndarray, sizes: np.ndarray, level: float
    ) -> list[np.ndarray]:
        """The lower limit, the prediction and the upper limit."""
        margin = critical_value(1 - level, self.fit.degrees_of_freedom) * spread
        return [self._response.family.mean(eta + step, sizes) for step in (-margin, 0, margin)]

    def _with_spread(
        self, places: np.ndarray, x: np.ndarray, unit: np.ndarray | None, weight: np.ndarray, runner: Runner
    ) -> tuple[Evaluation, Neighbourhoods, np.ndarray]:
        local, targets = self.evaluate(Targets(self._hoods.at(places), x, unit), runner)
        spread = self._spread(local, Targets(targets, x, unit), weight)
        unknown = local.unknown + (self.unseen(places, runner.quiet()) if self.unseen else 0.0)
        return local, targets, np.hypot(spread, np.sqrt(unknown))

    def on_link_scale(self, coords: Any, x: np.ndarray, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        """The linear predictor and its spread, for rows `x` of the scaled design, at the mean weight."""
        local, _, spread = self._with_spread(coords, x, self._units(None, coords), np.ones(len(x)), runner)
        return local.eta, spread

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
    ) -> Prediction:
        """`coords` have been `placed`."""
        fit, family = self.fit, self._response.family
        level = checks.level(level, "The level of the intervals", 0.95)
        far = self.distance_to_data(coords) > self.usual_gap
        x, status = self.rows(X, categorical, len(far))
        sizes, weight = self._sizes(offset, trials, y, len(x)), self._weights(sample_weight, y, len(x))
        observed, impossible = (None, np.zeros(0)) if y is None else self._response.observed(y, sizes)
        places = checks.numbers(coords, "The coordinates")
        unit = self._units(units, places)
        local, targets, spread = self._with_spread(places, x, unit, weight, runner.timed())
        lower, predicted, upper = self.limits(local.eta, spread, sizes, level)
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
        warnings += self._about_panel(places, unit, named=units is not None)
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
            family.slope(local.eta, sizes) * spread,
            lower,
            upper,
            level,
            far,
            outside,
            observed,
            None
            if observed is None
            else holdout_of(family, observed, predicted, lower, upper, weight * (status == OK)),
            replace(family.words, interval_of="the probability")
            if family.takes_trials and trials is None
            else family.words,
            self.windows(targets),
            local.firth,
            self._uneven_noise is not None,
        )


class GWRPredictor(Predictor):
    """For a fit at one bandwidth. With `rescue`, targets that cannot be fitted widen their windows."""

    fit: LocalFit

    def __init__(
        self, fit: LocalFit, response: Response, residuals: np.ndarray, times: Times | None, *, rescue: bool
    ) -> None:
        super().__init__(fit, response, residuals, Rehearsal(fit, response).variances, times)
        self._rescue = rescue

    def evaluate(self, given: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        fit, targets, x = self.fit, given.hoods, given.x
        local = fit.evaluate(targets, x, runner)
        failed = targets.order[local.status[targets.order] != OK]
        if self._rescue and failed.size:
            # A target far from all the data stays without a result: no window could make it a local one.
            reach = max(self.usual_gap, 0 if fit.hoods.adaptive else fit.bandwidth)
            near = failed[targets.distance_to(1, failed) <= reach]
            floors = (
                widened(targets.only(near), fit.bandwidth, fit.local_design, runner).floors
                if near.size
                else None
            )
            if floors is not None:
                targets = targets.with_floors(floors)
                local = fit.evaluate(targets, x, runner.quiet())
        return local, targets

    def windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return targets.windows(self.fit.bandwidth)

    def scaled_coefficients(self, coords: Any, runner: Runner) -> np.ndarray:
        raw = self.coefficients_at(coords, runner)
        weights = raw * self._design.scale
        weights[:, 0] += np.einsum("mp,p->m", raw, self._design.centre)
        return weights


class MultiscalePredictor(Predictor):
    fit: MultiscaleFit

    def scaled_coefficients(self, coords: Any, runner: Runner) -> np.ndarray:
        weights = self.fit.shown.scaled_coefficients(self.coefficients_at(coords, runner))
        weights *= self.fit.original.scale
        weights[:, 0] += self.fit.original.centre
        return weights


def holdout_of(
    family: Family,
    observed: np.ndarray,
    predicted: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weight: np.ndarray,
) -> Holdout | None:
    known = (weight > 0) & np.isfinite(observed)
    if not known.any():
        return None
    errors, weight = (observed - predicted)[known], weight[known]
    covered = float(np.mean(((observed >= lower) & (observed <= upper))[known]))
    return Holdout(
        int(known.sum()),
        root_mean_square(errors, weight),
        float(np.average(np.abs(errors), weights=weight)),
        float(np.average(errors, weights=weight)),
        covered if family.linear else math.nan,
        family.auc(observed, predicted),
    )
