"""The compared models whose coefficients are the same everywhere, in a form that predicts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.status import all_ok
from ...data.design import Design
from ...fitting.local_fit import Evaluation
from ...fitting.side_by_side import LinearRows, RowFit
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.blas import inverse_of, product
from ...runtime.parallel import Runner
from ..prediction.predict import Predictor
from ..prediction.predicting import Predicting
from ..prediction.within_predictor import WithinPredictor
from ..regressions.gwr_result import GWRResult
from ..regressions.regression import GlobalFit
from ..regressions.spatial_regression import SpatialRegressionResult


@dataclass(frozen=True, eq=False)
class _WholeMap:
    """`coefficients` are in the user's units, and `covariance` is that of the scaled design's."""

    hoods: Neighbourhoods
    design: Design
    coefficients: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    noise_variance: float
    degrees_of_freedom: float

    @property
    def counted_weights(self) -> np.ndarray:
        return self.design.sample_weight

    def describe_kernel(self) -> str:
        return "one regression for the whole map"

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        eta = np.einsum("np,p->n", x * self.design.scale + x[:, :1] * self.design.centre, self.coefficients)
        variance = np.einsum("np,np->n", product(x, self.covariance), x)
        return Evaluation(np.tile(self.coefficients, (len(x), 1)), all_ok(len(x)), eta, variance)


@dataclass(frozen=True, eq=False)
class _SpatialError(_WholeMap):
    """A target joins the model as one more row, linked to its nearest `neighbours` among the data."""

    y: np.ndarray
    lam: float
    neighbours: int

    def describe_kernel(self) -> str:
        return f"a spatial error model, with each target linked to its {self.neighbours} nearest rows"

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        near = self.hoods.space.tree.query(targets.targets, k=list(range(1, self.neighbours + 1)))[1]
        filtered = x - self.lam * sum(self.design.scaled[rows] for rows in near.T) / self.neighbours
        found = super().evaluate(targets, filtered, runner)
        return replace(found, eta=found.eta + self.lam * self.y[near].mean(axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class GlobalModel(GlobalFit, Predicting):
    """One regression for the whole map. `beside` is the GWR whose global fit it is."""

    beside: GWRResult

    @classmethod
    def of(cls, plain: GWRResult) -> GlobalModel:
        return cls(**vars(plain.global_fit), beside=plain)

    @cached_property
    def predictor(self) -> Predictor:
        plain, within = self.beside, self.beside.within
        own = plain.local_fit.global_estimates() if within else self
        fit = _WholeMap(
            plain.neighbourhoods,
            plain.local_fit.design,
            own.coefficients,
            own.covariance,
            own.by_row.influence,
            own.sigma2 if plain.response.family.linear else 0.0,
            own.degrees_of_freedom,
        )
        predictor = Predictor(fit, plain.response, self.residuals)
        return WithinPredictor(predictor, within, self, self.residuals) if within else predictor


@dataclass(frozen=True, eq=False, repr=False)
class SpatialErrorModel(SpatialRegressionResult, Predicting):
    """`beside` is a GWR of the same rows and variables."""

    beside: GWRResult

    @classmethod
    def of(cls, fit: SpatialRegressionResult, plain: GWRResult) -> SpatialErrorModel:
        return cls(**vars(fit), beside=plain)

    @property
    def by_row(self) -> RowFit:
        """The likelihood's determinant and the parameters, λ among them, are shared evenly by the rows."""
        count, size = len(self.residuals), len(self.terms) + 1
        variance = math.exp(-2 * self.log_likelihood / count - 1) / (2 * math.pi)
        residuals = self.residuals * math.sqrt(variance / self.sigma2)
        return LinearRows(np.ones(count), np.full(count, size / count), np.full(count, np.nan), residuals)

    @cached_property
    def predictor(self) -> Predictor:
        plain, design = self.beside, self.beside.local_fit.design
        filtered = design.scaled - self.lam * (self.weights.standardised @ design.scaled)
        inverse = inverse_of(product(filtered.T, filtered))
        fit = _SpatialError(
            plain.neighbourhoods,
            design,
            self.coefficients[[self.terms.index(term) for term in design.terms]],
            self.sigma2 * inverse,
            np.einsum("np,np->n", product(filtered, inverse), filtered),
            self.sigma2,
            math.inf,
            plain.y,
            self.lam,
            round(self.weights.degrees.mean()),
        )
        return Predictor(fit, plain.response, self.residuals, self._unseen)

    def _unseen(self, coords: np.ndarray, runner: Runner) -> np.ndarray:
        """Where places repeat, a row's neighbours are mostly its own place's, which a new place has not."""
        space = self.beside.neighbourhoods.space
        more = max(self.beside.global_fit.sigma2 - self.sigma2, 0.0) * space.repeats
        return np.asarray(more * space.lacks(coords))
