"""What the effects model returns, and how it predicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.responses import BinaryCoding
from ...data.times import Times
from ...data.units import Units
from ...effects.findings import EffectCurve, Errors, Evidence, SlopePath, Verdicts
from ...families.family import Response, Wording
from ...fitting.side_by_side import RowFit
from ...geometry.space import Space
from ...results import Column, Result, class_columns, term_columns
from ..prediction.predict import Predictor
from ..prediction.predicting import Predicting
from .effects_fit import EffectsFit


@dataclass(frozen=True, eq=False, repr=False)
class EffectsResult(Result, Predicting):
    """Coefficient arrays are (n, p), intercept first, and the others (n,).

    A slope that varies has its surface, and any other one number. `significant` is -1 or 1 where a slope's
    sign is known, and `differs` where it is below or above its average over the map. The intercept holds
    all that neighbours share beyond the predictors, and has no marks.

    `predicted` uses each row's own response, so `r2` and `rmse` flatter. `cv_r2` and `rmspe` are for each row
    predicted from the others, and `std_residuals` are those errors over their standard deviations.
    """

    response: Response
    findings: Verdicts
    coefficients: np.ndarray
    standard_errors: np.ndarray
    significant: np.ndarray
    differs: np.ndarray
    predicted: np.ndarray
    std_residuals: np.ndarray
    r2: float
    rmse: float
    cv_r2: float
    rmspe: float
    by_row: RowFit
    global_terms: tuple[str, ...]
    alpha: float
    seed: int
    model: EffectsFit
    times: Times | None
    panel: Units | None

    @property
    def terms(self) -> tuple[str, ...]:
        return self.findings.terms

    @property
    def verdicts(self) -> dict[str, str]:
        """For each slope: varies, curved, constant or none."""
        return self.findings.verdicts

    @property
    def varying(self) -> list[str]:
        return self.findings.varying

    @property
    def curved(self) -> tuple[str, ...]:
        """The terms that bend, whether or not they also vary."""
        return tuple(self.findings.curves)

    @property
    def curves(self) -> dict[str, EffectCurve]:
        return self.findings.curves

    @property
    def interactions(self) -> list[tuple[str, str]]:
        """The pairs of predictors that change each other's effects."""
        pairs = (sorted((e.first, e.second), key=self.terms.index) for e in self.findings.interactions)
        return [(first, second) for first, second in pairs]

    @property
    def paths(self) -> dict[str, SlopePath]:
        """The slopes that change over time, with their averages in each period."""
        return self.findings.paths

    @property
    def evidence(self) -> dict[str, Evidence]:
        return self.findings.evidence

    @property
    def errors(self) -> Errors | None:
        return self.findings.errors

    @property
    def family(self) -> str:
        return self.response.family.name

    @property
    def words(self) -> Wording:
        return self.response.family.words

    @property
    def response_name(self) -> str:
        return self.response.name

    @property
    def event(self) -> BinaryCoding | None:
        """Which value of a binary response counts as the event."""
        return self.response.event

    @property
    def space(self) -> Space:
        return self.model.hoods.space

    @property
    def coords(self) -> np.ndarray:
        return self.space.coords[:, :2]

    @property
    def y(self) -> np.ndarray:
        return self.response.y[0]

    @property
    def residuals(self) -> np.ndarray:
        return self.model.residuals

    @property
    def probabilities(self) -> dict[str, np.ndarray]:
        """Of each of the ordered classes, from the lowest. It is empty for any other response."""
        return self.response.family.class_chances(self.model.eta)

    @property
    def enp(self) -> float:
        """The effective number of parameters, with those that the kriged errors take."""
        return float(self.by_row.influence.sum())

    @property
    def predictor(self) -> Predictor:
        return self.model.predictor

    def columns(self) -> list[Column]:
        slopes = self.terms[1:]
        return [
            *term_columns("b", "Effect", self.terms, self.coefficients),
            *term_columns("se", "Standard error", self.terms, self.standard_errors),
            *term_columns("sig", "Sign, where it is known", slopes, self.significant[:, 1:], integer=True),
            *term_columns("dif", "Below or above its average", slopes, self.differs[:, 1:], integer=True),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            *class_columns(self.response_name, self.probabilities),
            Column("residual", (), "Residual", self.residuals),
            Column("std_resid", (), "Standardised residual", self.std_residuals),
        ]

    def summary_lines(self) -> list[str]:
        width = max(map(len, self.terms))
        lines = [
            f"Effects on {self.response_name} in {len(self.status):,} rows ({self.words.title})",
            f"{'':{width}}  verdict   {'average':>10}  {'error':>10}  {'minimum':>10}  {'maximum':>10}",
        ]
        for (term, each), values in zip(self.evidence.items(), self.coefficients.T[1:]):
            numbers = (each.slope, each.slope_error, values.min(), values.max())
            lines.append(
                f"{term:{width}}  {self.verdicts[term]:8}  " + "  ".join(f"{x:10.4g}" for x in numbers)
            )
        return [*lines, f"Each row predicted from the others: R² {self.cv_r2:.3f}, RMSE {self.rmspe:.4g}"]
