"""What the results of GWR, in every family, and of multiscale GWR have in common."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting.least_squares import OWN_FIT, LinearData, gaussian_criterion, leave_one_out, raw_variances
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.tails import two_sided_p
from ..linalg.blas import product
from ..results import Column, Result, term_columns
from ..runtime.parallel import Runner


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """How well a model fits.

    For the Gaussian family `deviance` is the residual sum of squares and `sigma2` the error
    variance. For the others `r2` is the share of deviance explained, and `sigma2` the Pearson
    dispersion. `auc` is NaN unless the response is binary.
    """

    deviance: float
    trace_s: float
    enp: float
    sigma2: float
    aic: float
    aicc: float
    bic: float
    r2: float
    rmse: float
    rmspe: float
    auc: float


@dataclass(frozen=True, eq=False, repr=False)
class GlobalFit(Measures):
    coefficients: np.ndarray
    standard_errors: np.ndarray
    p_values: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Measures, Result):
    """Coefficient arrays are (n, p), intercept first. `significant` is -1, 0 or 1 after the correction."""

    family: str
    terms: tuple[str, ...]
    response_name: str
    y: np.ndarray
    coefficients: np.ndarray
    standard_errors: np.ndarray
    t_values: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray
    predicted: np.ndarray
    residuals: np.ndarray
    std_residuals: np.ndarray
    local_r2: np.ndarray
    influence: np.ndarray
    condition_numbers: np.ndarray
    global_fit: GlobalFit
    alpha: float
    correction: str

    @property
    def cooks_d(self) -> np.ndarray:
        return leave_one_out(self.std_residuals**2 * self.influence, self.influence) / self.trace_s

    def columns(self) -> list[Column]:
        gaussian = self.family == "gaussian"
        return [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            *term_columns("se", "Standard error", self.terms, self.standard_errors),
            *term_columns("t", "t statistic" if gaussian else "z statistic", self.terms, self.t_values),
            *term_columns("p", "Uncorrected p-value", self.terms, self.p_values),
            *term_columns("sig", "Significant after correction", self.terms, self.significant, integer=True),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("residual", (), "Residual", self.residuals),
            Column("std_resid", (), "Standardised residual", self.std_residuals),
            Column("local_r2", (), "Local R²" if gaussian else "Local deviance explained", self.local_r2),
            Column("influence", (), "Influence", self.influence),
            Column("cooks_d", (), "Cook's distance", self.cooks_d),
            Column("cond_num", (), "Local condition number", self.condition_numbers),
        ]

    def comparison_lines(self) -> list[str]:
        width = max(map(len, self.terms))
        lines = [
            f"{'':{width}}  {'global':>10}  {'minimum':>10}  {'median':>10}  {'maximum':>10}  significant"
        ]
        for index, term in enumerate(self.terms):
            values = (
                self.global_fit.coefficients[index],
                *np.nanquantile(self.coefficients[:, index], [0, 0.5, 1]),
            )
            share = np.mean(np.abs(self.significant[:, index]) == 1)
            lines.append(
                f"{term:{width}}  " + "  ".join(f"{value:10.4g}" for value in values) + f"  {share:11.0%}"
            )
        for name, fit in (("Global", self.global_fit), ("Local", self)):
            lines.append(
                f"{name}: AICc {fit.aicc:.2f}, R² {fit.r2:.3f}, RMSE {fit.rmse:.4g}, parameters {fit.enp:.1f}"
            )
        return lines


def root_mean_square(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known * known))) if known.size else math.nan


def gaussian_measures(y: np.ndarray, residuals: np.ndarray, influence: np.ndarray, enp: float) -> Measures:
    fitted = np.isfinite(residuals)
    count, rss, trace = int(fitted.sum()), float(np.sum(residuals[fitted] ** 2)), float(np.nansum(influence))
    total = float(np.var(y[fitted])) * count
    return Measures(
        deviance=rss,
        trace_s=trace,
        enp=enp,
        sigma2=rss / (count - enp),
        auc=math.nan,
        r2=1 - rss / total if total else math.nan,
        rmse=root_mean_square(residuals),
        rmspe=root_mean_square(leave_one_out(residuals, influence)),
        **{name: float(gaussian_criterion(name, count, rss, trace)) for name in ("aic", "aicc", "bic")},
    )


def standardised(residuals: np.ndarray, influence: np.ndarray, variance: float) -> np.ndarray:
    return residuals / np.sqrt(np.where(1 - influence > OWN_FIT, variance * (1 - influence), np.nan))


def ordinary_least_squares(data: LinearData) -> GlobalFit:
    count, size = data.design.scaled.shape
    x, inverse = data.design.scaled, data.design.inverse_gram
    solver = product(x, inverse)
    beta = np.einsum("np,n->p", solver, data.response)
    residuals = (data.response - np.einsum("np,p->n", x, beta)) * data.scale
    measures = gaussian_measures(data.y, residuals, np.einsum("np,np->n", solver, x), size)
    coefficients = data.raw_coefficients(beta)
    errors = np.sqrt(raw_variances(data.design, inverse[..., None])[:, 0] * measures.sigma2)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = two_sided_p(coefficients / errors, count - size)
    return GlobalFit(
        **vars(measures),
        coefficients=coefficients,
        standard_errors=errors,
        p_values=p_values,
        residuals=residuals,
    )


def _sums_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, columns: np.ndarray
) -> dict[str, np.ndarray]:
    return {"sums": hoods.sums(chunk, [bandwidth], columns)[0][0, :, 0]}


def fitted_sums(hoods: Neighbourhoods, bandwidth: float, columns: list[Any], runner: Runner) -> np.ndarray:
    """(columns, n) weighted sums over the rows where no column is NaN; NaN at the other rows."""
    table = np.column_stack(columns)
    known = np.isfinite(table).all(axis=1)
    table[~known] = 0
    return np.where(
        known, hoods.with_large_tiles().collect(runner, _sums_chunk, bandwidth, table)["sums"].T, np.nan
    )


def gaussian_local_r2(
    hoods: Neighbourhoods, bandwidth: float, response: np.ndarray, residuals: np.ndarray, runner: Runner
) -> np.ndarray:
    """From a response and residuals on a common scale of about 1."""
    weight, total, squares, unexplained = fitted_sums(
        hoods, bandwidth, [np.ones(len(response)), response, response**2, residuals**2], runner
    )
    spread = squares - total**2 / weight
    return 1 - unexplained / np.where(spread > 1e-12 * squares, spread, np.nan)
