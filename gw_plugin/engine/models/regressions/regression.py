"""What the results of GWR, in every family, and of multiscale GWR have in common."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.status import NO_LOCAL_R2
from ...data.problem import Problem
from ...data.responses import BinaryCoding
from ...data.units import Units
from ...families.family import Response, Wording
from ...fitting.local_fit import LocalFit
from ...fitting.measures import Estimates, GlobalEstimates
from ...fitting.side_by_side import SideBySide, compare_fits
from ...fitting.within import Within
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.spatial_weights import SpatialWeights
from ...inference.moran import Moran, moran_where_known
from ...inference.repeats import within_and_between
from ...inference.tails import two_sided_p
from ...results import Column, Result, term_columns
from ...runtime.parallel import Runner
from ...search.criteria import leave_one_out
from ..prediction.predict import Predictor
from ..prediction.within_predictor import WithinPredictor


@dataclass(frozen=True, eq=False, repr=False)
class GlobalFit(GlobalEstimates):
    """One regression for the whole map, with its tests. Coefficient arrays are (p,), intercept first."""

    p_values: np.ndarray

    @classmethod
    def tested(cls, estimates: GlobalEstimates) -> GlobalFit:
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = estimates.coefficients / estimates.standard_errors
        return cls(**vars(estimates), p_values=two_sided_p(statistics, estimates.degrees_of_freedom))


def estimates_of(
    fit: LocalFit, within: Within | None, runner: Runner, *, local_intercept: bool
) -> tuple[Estimates, GlobalFit]:
    """The local and the global estimates, with any units' levels put back."""
    if within is None:
        return fit.estimates(runner), GlobalFit.tested(fit.global_estimates())
    local = within.estimates(
        fit, fit.estimates(runner.part(0, 0.5)), runner.part(0.5, 1), is_local=local_intercept
    )
    return local, GlobalFit.tested(within.global_estimates(fit.global_estimates()))


def about_repeats(problem: Problem, response: Response, within: Within | None) -> list[str]:
    return within.warnings if within else within_and_between(problem.space, problem.design, response)


def status_of(fit: LocalFit, estimates: Estimates) -> np.ndarray:
    """The fit's, and why a fitted row has no local R². For one with Firth's estimate, that is the reason."""
    status, firth = fit.status, fit.adjustments.firth
    flat = fit.fitted & np.isnan(estimates.local_r2) & (True if firth is None else ~firth)
    status[flat] = NO_LOCAL_R2
    return status


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Estimates, Result):
    """Estimates with their tests. `significant` is -1, 0 or 1 after the correction.

    `within` is set if each unit has a level of its own. The intercept is then that level, and R² is the share
    explained of what changes within units.
    """

    neighbourhoods: Neighbourhoods
    response: Response
    family: str
    terms: tuple[str, ...]
    response_name: str
    t_values: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray
    global_fit: GlobalFit
    alpha: float
    correction: str
    within: Within | None

    @property
    def words(self) -> Wording:
        return self.response.family.words

    @property
    def dispersion(self) -> float:
        """σ² for the Gaussian family, α for the negative binomial, and Pearson's for the others."""
        return self.response.family.dispersion(self.sigma2)

    @property
    def event(self) -> BinaryCoding | None:
        """Which value of a binary response counts as the event."""
        return self.response.event

    @property
    def panel(self) -> Units | None:
        return self.within.units if self.within else None

    def _with_levels(self, inner: Predictor) -> Predictor:
        return WithinPredictor(inner, self.within, self, self.residuals) if self.within else inner

    def _inner(self, response: Response) -> Response:
        """The response as the local fit had it."""
        return replace(response, y=self.within.inner_response.y) if self.within else response

    @property
    def beside_global(self) -> SideBySide:
        """The criteria of this fit and of `global_fit`, in a form that can be compared."""
        return compare_fits(self.by_row, self.global_fit.by_row)

    @property
    def cooks_d(self) -> np.ndarray:
        return leave_one_out(self.std_residuals**2 * self.influence, self.influence) / self.trace_s

    def moran(self, weights: SpatialWeights | None = None) -> Moran | None:
        """Of the residuals, by default among nearest neighbours. None if too few rows have one."""
        known = np.isfinite(self.std_residuals) & self.by_row.counted
        residuals = self.response.family.comparable(self.residuals, self.std_residuals)
        return moran_where_known(
            np.where(known, residuals, np.nan), self.neighbourhoods.space.straight, weights
        )

    def columns(self) -> list[Column]:
        return [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            *term_columns("se", "Standard error", self.terms, self.standard_errors),
            *term_columns("t", self.words.statistic, self.terms, self.t_values),
            *term_columns("p", "Uncorrected p-value", self.terms, self.p_values),
            *term_columns("sig", "Significant after correction", self.terms, self.significant, integer=True),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("residual", (), "Residual", self.residuals),
            Column("std_resid", (), "Standardised residual", self.std_residuals),
            Column("local_r2", (), self.words.local_r2, self.local_r2),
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
        own, whole = self.beside_global.criteria
        for name, fit, aicc in (("Global", self.global_fit, whole.aicc), ("Local", self, own.aicc)):
            lines.append(
                f"{name}: AICc {aicc:.2f}, R² {fit.r2:.3f}, RMSE {fit.rmse:.4g}, parameters {fit.enp:.1f}"
            )
        return lines
