"""A fitted GWR evaluated at new places."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..base.errors import InputError
from ..data.responses import BinaryCoding
from ..families.likelihood import exposures
from ..fitting.least_squares import LinearFit, local_systems
from ..fitting.likelihood import LikelihoodFit, local_maxima
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.tails import critical_value
from ..linalg.solve import NONE_FAILED, apply, dot
from ..results import OK, Column, Result, all_ok, status_warnings, term_columns
from ..runtime.parallel import Runner
from .generalised import area_under_curve, mean_and_variance
from .regression import root_mean_square


@dataclass(frozen=True)
class Holdout:
    """Errors at the targets whose response is known. `coverage` is NaN unless the family is Gaussian."""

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
    outside the range that the data has.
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
        return columns


def _target_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    solver: Any,
    data: Any,
    start: np.ndarray,
    x: np.ndarray | None,
) -> dict[str, np.ndarray]:
    local = solver(chunk, hoods, bandwidth, data, start)
    found = {"beta": local["beta"], "failed": local["failed"]}
    if x is not None:
        found["variance"] = dot(x[chunk].T, apply(local["covariance"], x[chunk].T))
    return found


class Predictor:
    def __init__(
        self,
        hoods: Neighbourhoods,
        fit: LinearFit | LikelihoodFit,
        response_name: str,
        event: BinaryCoding | None,
    ) -> None:
        self._hoods, self._fit, self._response_name, self._event = hoods, fit, response_name, event
        self._design = fit.data.design
        self._family = "gaussian" if isinstance(fit, LinearFit) else fit.data.likelihood.name

    @cached_property
    def _solver(self) -> tuple[Any, ...]:
        if isinstance(self._fit, LinearFit):
            return local_systems, self._design, self._fit.data.products()
        return local_maxima, self._fit.data, self._fit.whole.beta

    @cached_property
    def usual_gap(self) -> float:
        """Beyond this distance from every row, a place is far from the data.

        It is twice the distance within which 95% of the distinct locations have three others.
        """
        space = self._hoods.space
        places = np.unique(space.points, axis=0)
        gaps = cKDTree(places).query(places, k=[min(4, len(places))])[0]
        return 2 * float(space.to_distance(np.quantile(gaps, 0.95)))

    def distance_to_data(self, coords: Any) -> np.ndarray:
        space = self._hoods.space
        return space.to_distance(space.tree.query(space.embed(coords))[0])

    def _solve(self, coords: Any, x: np.ndarray | None, runner: Runner) -> dict[str, np.ndarray]:
        local = self._hoods.at(coords).collect(runner, _target_chunk, self._fit.bandwidth, *self._solver, x)
        if isinstance(self._fit, LinearFit):
            local["coefficients"] = self._fit.data.raw_coefficients(local["beta"])
        else:
            local["coefficients"] = np.einsum("ij,nj->ni", self._design.to_raw, local["beta"])
        return local

    def coefficients_at(self, coords: Any, runner: Runner) -> np.ndarray:
        return self._solve(coords, None, runner)["coefficients"]

    def _rows(
        self, X: Any, categorical: Mapping[str, Any] | None, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The targets' scaled design, NaN for a level that the data lacks, and their statuses."""
        names = self._design.numeric_names
        if hasattr(X, "columns") and set(names) <= set(map(str, X.columns)):
            X = X.rename(columns=str)[list(names)]
        table = np.empty((count, 0)) if X is None else checks.numbers(X, "X")
        if table.size != count * len(names):
            raise InputError(
                f"X must have {count} rows and the model's {len(names)} predictor(s): {', '.join(names)}."
            )
        columns, status = [checks.table(table, names, count)[0]], all_ok(count)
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

    def _observed(self, y: Any, count: int) -> np.ndarray:
        if self._event is None:
            observed = checks.numbers(y, "The targets' response").ravel()
            checks.require_length(observed, "The targets' response", count)
            return observed
        return self._event.encode(["" if value is None or value != value else value for value in y], count)

    def predict(
        self,
        coords: Any,
        X: Any,
        categorical: Mapping[str, Any] | None,
        offset: Any,
        y: Any,
        level: float,
        runner: Runner,
    ) -> Prediction:
        fit, family, tail = self._fit, self._family, 1 - checks.level(level)
        far = self.distance_to_data(coords) > self.usual_gap
        x, status = self._rows(X, categorical, len(far))
        has_exposure = isinstance(fit, LikelihoodFit) and family == "poisson" and (fit.data.y[1] != 1).any()
        if has_exposure and offset is None:
            raise InputError(
                "The model was fitted with an offset. Give the targets' offset too, or 1 to predict rates."
            )
        if offset is not None and family != "poisson":
            raise InputError("An offset applies to the Poisson family only. Leave it out.")
        exposure = exposures(offset if np.ndim(offset) or offset is None else np.full(len(x), offset), len(x))
        local = self._solve(coords, x, runner.timed())
        eta = np.einsum("np,np->n", x, local["beta"])
        if isinstance(fit, LinearFit):
            predicted = eta * fit.data.scale + fit.data.centre
            errors = np.sqrt(fit.sigma2 * (1 + local["variance"]))
            margin = critical_value(tail, fit.degrees_of_freedom) * errors
            lower, upper = predicted - margin, predicted + margin
            reasons = self._design.status(local["failed"])
        else:
            predicted, slope = mean_and_variance(family, eta, exposure)
            errors, margin = (
                slope * np.sqrt(local["variance"]),
                critical_value(tail, math.inf) * np.sqrt(local["variance"]),
            )
            lower, upper = (
                mean_and_variance(family, limit, exposure)[0] for limit in (eta - margin, eta + margin)
            )
            reasons = fit.data.status(local["failed"])
        status = np.where(local["failed"] == NONE_FAILED, status, reasons)
        known = self._design.scaled
        outside = ((x < known.min(axis=0)) | (x > known.max(axis=0))).any(axis=1)
        observed = None if y is None else self._observed(y, len(x))
        warnings = status_warnings(status)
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
            family,
            self._design.terms,
            self._response_name,
            checks.numbers(coords, "The coordinates"),
            self._hoods.space.geographic,
            self._hoods.describe_kernel(fit.bandwidth),
            local["coefficients"],
            predicted,
            errors,
            lower,
            upper,
            level,
            far,
            outside,
            observed,
            None if observed is None else _holdout(family, observed, predicted, lower, upper, status == OK),
        )


def _holdout(
    family: str,
    observed: np.ndarray,
    predicted: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    fitted: np.ndarray,
) -> Holdout | None:
    known = fitted & np.isfinite(observed)
    if not known.any():
        return None
    errors = (observed - predicted)[known]
    covered = float(np.mean(((observed >= lower) & (observed <= upper))[known]))
    return Holdout(
        int(known.sum()),
        root_mean_square(errors),
        float(np.abs(errors).mean()),
        float(errors.mean()),
        covered if family == "gaussian" else math.nan,
        area_under_curve(observed, predicted) if family == "logistic" else math.nan,
    )
