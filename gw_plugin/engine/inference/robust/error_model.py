"""A response's errors about its global mean: their fitted covariance, and how to whiten them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.blas import inverse_of, product
from ...runtime.parallel import Runner, checkpoint
from .covariance import FIELDS, SPACED, Blocks, Covariance, Layout, Patch
from .estimation import FAINT, estimate, tempered, whitener
from .groups import GIVEN, OWN, Groups, batches, gather
from .mean import Mean, variance_features

# Residuals this small, beside the response, are rounding.
_EXACT = 1e-7
# From simulations. Errors that pass between neighbours follow the quirks of who neighbours whom, which
# no function of distance can, so their part of the variance is the least certain.
_MISFIT, _UNEVEN_MISFIT, _SPACED_MISFIT = 0.04, 0.045, 0.08


class Inestimable(Exception):
    """The errors cannot be modelled. The message is a clause that says why."""


def _whitening_rows(members: np.ndarray, covariance: Covariance) -> np.ndarray:
    return whitener(Blocks(covariance, Patch(covariance.layout.groups, members)))[:, GIVEN:].copy()


@dataclass(frozen=True, eq=False)
class Whitening:
    """The sparse U for which U′U is nearly the inverse covariance: (groups, own rows, members)."""

    groups: Groups
    rows: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, runner: Runner) -> Whitening:
        groups = covariance.layout.groups
        parts = runner.quiet().map(_whitening_rows, batches(groups.members), covariance)
        return cls(groups, np.concatenate(list(parts)))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """U times (n, columns), in their precision."""
        white = np.empty((len(self.rows), OWN, values.shape[1]), values.dtype)
        for batch in batches(np.arange(len(self.rows))):
            checkpoint()
            near = gather(values, self.groups.members[batch])
            white[batch] = product(self.rows[batch].astype(values.dtype), near)
        return white.reshape(-1, values.shape[1])[: len(values)]

    def leave_one_out(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From whitened residuals: each row's error when predicted from all the others, and its precision."""
        members, count = self.groups.members, self.groups.count
        pulls = np.einsum("gos,go->gs", self.rows, gather(white, members[:, GIVEN:]))
        precision = np.bincount(members.ravel(), np.einsum("gos,gos->gs", self.rows, self.rows).ravel())
        return np.bincount(members.ravel(), pulls.ravel())[:count] / precision[:count], precision[:count]


@dataclass(frozen=True, eq=False)
class Generalised:
    """Generalised least squares. `white` is the mean's whitened columns, and `residuals` are whitened too."""

    whitening: Whitening
    white: np.ndarray
    residuals: np.ndarray
    coefficients: np.ndarray
    uncertainty: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, table: np.ndarray, rough: np.ndarray, runner: Runner) -> Generalised:
        """`table` ends with the response less the mean at the coefficients `rough`."""
        whitening = Whitening.of(covariance, runner)
        white = whitening.apply(table)
        gram = product(white.T, white)
        uncertainty = inverse_of(gram[:-1, :-1] + FAINT * np.eye(len(rough)))
        shift = np.einsum("ij,j->i", uncertainty, gram[-1, :-1])
        residuals = white[:, -1] - np.einsum("nq,q->n", white[:, :-1], shift)
        return cls(whitening, white[:, :-1], residuals, rough + shift, uncertainty)

    def of_draws(self, values: np.ndarray, doubt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened draws, with each row's variance times its `doubt`, and their coefficients."""
        white = self.whitening.apply(values)
        white *= np.sqrt(doubt, dtype=np.float32)[:, None]
        solver = product(self.uncertainty, self.white.T).astype(np.float32)
        return white, product(solver, white).astype(float)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Everything is in units of `scale`, the spread of the residuals.

    Under heavy tails, `inflation` brings each row's own variance nearer to its own squared error.
    """

    mean: Mean
    scale: float
    table: np.ndarray
    rough: np.ndarray
    covariance: Covariance
    feature_owner: np.ndarray
    fit: Generalised
    kurtosis: float
    inflation: np.ndarray
    doubt: np.ndarray

    @property
    def groups(self) -> Groups:
        return self.covariance.layout.groups

    @property
    def slopes(self) -> int:
        return len(self.mean.knots)

    @property
    def misfit(self) -> float:
        """By what share a true local standard error may stray from the modelled one."""
        covariance = self.covariance
        fields = np.mean(covariance.field_scale**2)
        total = covariance.noise.mean() + fields * covariance.theta[FIELDS].sum()
        spaced, uneven = fields * covariance.theta[SPACED] / total, min(1.0, covariance.h.std())
        return float(_MISFIT + max(_SPACED_MISFIT * spaced, _UNEVEN_MISFIT * uneven))

    def fit_without_variation(self, slope: int, runner: Runner) -> Generalised:
        theta = self.covariance.theta.copy()
        theta[self.covariance.layout.variation][slope + 1] = 0
        return Generalised.of(self.covariance.at(theta), self.table, self.rough, runner)


def fit_errors(groups: Groups, mean: Mean, y: np.ndarray, weight: np.ndarray, runner: Runner) -> ErrorModel:
    """`weight` is each row's known precision, up to a factor."""
    weight, size = weight / np.exp(np.log(weight).mean()), len(mean.knots)
    rough = mean.fit(y, weight)
    fitted = mean.at(rough)
    scale = float(np.sqrt(np.average((y - fitted) ** 2, weights=weight)))
    if not scale > _EXACT * y.std():
        raise Inestimable("one curve for the whole map gives the response exactly, which leaves no errors")
    table = np.column_stack([mean.columns, (y - fitted) / scale])
    predictors = mean.columns[:, 1 : size + 1]
    variables = np.column_stack([predictors, fitted / scale]) if size > 1 else predictors
    features, owner = variance_features(variables, groups.points)
    layout = Layout(groups, weight, features, mean.columns[:, : size + 1])
    covariance, doubt = tempered(estimate(layout, table, runner))
    fit = Generalised.of(covariance, table, rough / scale, runner)
    surprises, precision = fit.whitening.leave_one_out(fit.residuals)
    squares = surprises**2 * precision
    squares /= squares.mean()
    kurtosis = float(np.mean(squares**2))
    # Of the variance of the squares, normal errors explain 2. The rest is taken as the rows' own.
    own_share = max(0.0, 1 - 2 / max(kurtosis - 1, 1.0))
    inflation = 1 + own_share * np.minimum(covariance.own_variance * precision, 1.0) * (squares - 1)
    return ErrorModel(mean, scale, table, rough / scale, covariance, owner, fit, kurtosis, inflation, doubt)
