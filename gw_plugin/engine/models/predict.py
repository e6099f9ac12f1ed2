"""A fitted model evaluated at new places."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..base.errors import InputError
from ..base.status import OK, all_ok, status_warnings
from ..data.design import Design, case_weights
from ..families.family import Family, Response, Wording
from ..fitting.adjustments import Adjustments
from ..fitting.local_fit import Evaluation, LocalFit
from ..fitting.side_by_side import root_mean_square
from ..fitting.sparse import widened
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.noise import UnevenNoise
from ..inference.tails import critical_value
from ..results import Column, Result, term_columns, widening_warnings, window_columns
from ..runtime.parallel import Runner
from ..search.criteria import leave_one_out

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

    def __init__(self, fit: Evaluable, response: Response, residuals: np.ndarray) -> None:
        self._fit, self._response, self._residuals = fit, response, residuals
        self._hoods, self._design = fit.hoods, fit.design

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

    def coefficients_at(self, coords: Any, runner: Runner) -> np.ndarray:
        targets = self._hoods.at(coords)
        return self._evaluate(targets, np.zeros((len(targets.targets), self._design.size)), runner)[
            0
        ].coefficients

    def _evaluate(
        self, targets: Neighbourhoods, x: np.ndarray, runner: Runner
    ) -> tuple[Evaluation, Neighbourhoods]:
        """The fit at the targets, and the neighbourhoods that gave it."""
        return self._fit.evaluate(targets, x, runner), targets

    def _windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return None

    @cached_property
    def _uneven_noise(self) -> UnevenNoise | None:
        fit, space = self._fit, self._hoods.space
        if not fit.noise_variance > 0:
            return None
        errors = leave_one_out(self._residuals, fit.influence)
        rows = space.order[(np.isfinite(errors) & (fit.counted_weights > 0))[space.order]]
        variables = np.column_stack([self._response.y[0] - errors, self._design.scaled[:, 1:]])
        squares = fit.counted_weights * errors * self._residuals
        return UnevenNoise.of(squares[rows], variables[rows], space.points[rows])

    def _spread(
        self, local: Evaluation, x: np.ndarray, targets: Neighbourhoods, weight: np.ndarray
    ) -> np.ndarray:
        """The standard error of a new observation, or in a likelihood family that of `eta`."""
        noise, uneven = self._fit.noise_variance, self._uneven_noise
        variance = local.variance + noise / weight
        if uneven is not None:
            variance *= uneven.variances(np.column_stack([local.eta, x[:, 1:]]), targets.targets) / noise
        return np.sqrt(variance)

    def _rows(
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

    def _outside(self, x: np.ndarray) -> np.ndarray:
        design = self._design
        low, high = design.scaled.min(axis=0), design.scaled.max(axis=0)
        slack = _ROUNDING * (high - low + np.abs(design.centre / design.scale))
        return ((x < low - slack) | (x > high + slack)).any(axis=1)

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
    ) -> Prediction:
        fit, family = self._fit, self._response.family
        tail = 1 - checks.level(level, "The level of the intervals", 0.95)
        far = self.distance_to_data(coords) > self.usual_gap
        x, status = self._rows(X, categorical, len(far))
        sizes, weight = self._sizes(offset, trials, y, len(x)), self._weights(sample_weight, y, len(x))
        observed, impossible = (None, np.zeros(0)) if y is None else self._response.observed(y, sizes)
        local, targets = self._evaluate(self._hoods.at(coords), x, runner.timed())
        spread = self._spread(local, x, targets, weight)
        margin = critical_value(tail, fit.degrees_of_freedom) * spread
        lower, predicted, upper = (family.mean(local.eta + step, sizes) for step in (-margin, 0, margin))
        status = np.where(local.status == OK, status, local.status)
        outside = self._outside(x)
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
        return Prediction(
            status,
            tuple(warnings),
            family.name,
            self._design.terms,
            self._response.name,
            checks.numbers(coords, "The coordinates"),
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
            else _holdout(family, observed, predicted, lower, upper, weight * (status == OK)),
            replace(family.words, interval_of="the probability")
            if family.takes_trials and trials is None
            else family.words,
            self._windows(targets),
            local.firth,
            self._uneven_noise is not None,
        )


class GWRPredictor(Predictor):
    """For a fit at one bandwidth. With `rescue`, targets that cannot be fitted widen their windows."""

    _fit: LocalFit

    def __init__(self, fit: LocalFit, response: Response, residuals: np.ndarray, *, rescue: bool) -> None:
        super().__init__(fit, response, residuals)
        self._rescue = rescue

    def _evaluate(
        self, targets: Neighbourhoods, x: np.ndarray, runner: Runner
    ) -> tuple[Evaluation, Neighbourhoods]:
        fit = self._fit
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

    def _windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return targets.windows(self._fit.bandwidth)


def _holdout(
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
