"""What a comparison of models returns: their scores, the one recommended, and why."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...data.responses import BinaryCoding
from ...geometry.spatial_weights import SpatialWeights
from ...inference.moran import Moran
from ...results import Column, Result, term_columns
from ...robust.local_tests import RobustTests
from ...runtime.progress import Progress
from ..regressions.effects_result import EffectsResult
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr_result import MGWRResult
from .candidates import LABELS, TITLES, Fit, ModelName

_MEANINGS = {
    "global": "One set of coefficients will do for the whole map.",
    "spatial_error": "One set of coefficients will do, but neighbours share what the predictors miss.",
    "effects": "Each effect varies or bends only as far as the data ask, and neighbours share the rest.",
    "mixed": "Some effects are the same everywhere, and the rest of the model changes across the map.",
    "gwr": "The model changes across the map, and one bandwidth will do for all its terms.",
    "multiscale": "The effects change across the map at different scales.",
}


@dataclass(frozen=True)
class Score:
    """`cv_limit` is the error one standard error above `cv_rmse`. All are NaN if there is a `failure`.

    Every model's `aicc` is for the same rows and for GWR's dispersion, so they can be compared.
    `excess` is the share by which its typical miss exceeds the best model's, with outliers discounted and
    counts weighted by their precision. It is `as_good` as that one if this is slight or could be chance.
    """

    model: ModelName
    aicc: float = math.nan
    parameters: float = math.nan
    cv_rmse: float = math.nan
    cv_limit: float = math.nan
    cv_r2: float = math.nan
    moran: Moran | None = None
    failure: str | None = None
    excess: float = math.nan
    as_good: bool = False


def _excess(score: Score) -> float:
    return score.excess


def _share(excess: float) -> str:
    return "under 1%" if excess < 0.005 else f"{excess:.0%}"


def _error(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """`best` names the recommended model. `fits` has each model fitted to all the rows.

    `folds` is each row's fold, and `cv_predictions` holds each model's (n,) predictions from the other folds.
    Both are those of the first of the `deals`, over which the scores are averaged. `gwr` is there even if it
    was not compared.
    """

    best: ModelName
    scores: dict[ModelName, Score]
    fits: dict[ModelName, Fit]
    gwr: GWRResult
    predicted: np.ndarray
    folds: np.ndarray
    fold_type: str
    cv_predictions: dict[ModelName, np.ndarray]
    weights: SpatialWeights
    deals: int

    @property
    def fit(self) -> Fit:
        """The recommended model."""
        return self.fits[self.best]

    @property
    def local(self) -> GWRResult | MGWRResult | None:
        """The recommended model, if it is a kind of GWR."""
        return self.fit if isinstance(self.fit, (GWRResult, MGWRResult)) else None

    @property
    def effects(self) -> EffectsResult | None:
        """The recommended model, if it is the effects model."""
        return self.fit if isinstance(self.fit, EffectsResult) else None

    @property
    def title(self) -> str:
        return LABELS[self.best] + ("" if self.local else " regression")

    @property
    def leader(self) -> Score:
        """The score of the model that predicts best."""
        return min((score for score in self.scores.values() if not score.failure), key=_excess)

    @property
    def cv_r2(self) -> float:
        return self.scores[self.best].cv_r2

    @property
    def response_name(self) -> str:
        return self.gwr.response_name

    @property
    def family(self) -> str:
        return self.gwr.family

    @property
    def event(self) -> BinaryCoding | None:
        return self.gwr.event

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(getattr(self.fit, "terms", self.gwr.terms))

    @property
    def global_terms(self) -> tuple[str, ...]:
        """The predictors that have one effect for the whole map in the recommended model."""
        if self.local:
            return self.local.global_terms
        varying, fields = self.effects.varying if self.effects else [], self.gwr.local_fit.design.fields
        return tuple(name for name in fields if not any(self.terms[term] in varying for term in fields[name]))

    def robust_tests(
        self,
        *,
        seed: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> RobustTests:
        """Those of the recommended model, or of GWR if that is not local. Verdicts are alike for all."""
        return (self.local or self.gwr).robust_tests(
            seed=seed, threads=threads, executor=executor, progress=progress
        )

    def records(self) -> list[dict[str, str | float]]:
        """One for each model, simplest first."""
        return [
            {
                "model": name,
                "aicc": score.aicc,
                "cv_rmse": score.cv_rmse,
                "moran": score.moran.statistic if score.moran else math.nan,
                "cv_limit": score.cv_limit,
                "cv_r2": score.cv_r2,
                "enp": score.parameters,
                "note": score.failure or "recommended" * (name == self.best),
            }
            for name, score in self.scores.items()
        ]

    def reasons(self) -> list[str]:
        """The recommendation, then why, in sentences."""
        own, leader, names = self.scores[self.best], self.leader, list(self.scores)
        lines = [f"Use {TITLES[self.best]}.", _MEANINGS[self.best]]
        error = f"Its error on rows that were left out is {_error(own.cv_rmse)}"
        if own is leader:
            lines.append(f"{error}, and no model predicts them better.")
        else:
            lines.append(
                f"{error}. Its misses are {_share(own.excess)} larger than those of {TITLES[leader.model]}, "
                "which is slight or could be chance."
            )
        simpler = [
            self.scores[name] for name in names[: names.index(self.best)] if not self.scores[name].failure
        ]
        if simpler and simpler[0].as_good:
            lines.append("One global regression comes close too, but its residuals cluster in space.")
        elif simpler:
            rival = min(simpler, key=_excess)
            lines.append(
                f"Simpler models predict worse: the misses of {TITLES[rival.model]} are "
                f"{_share(rival.excess)} larger than the best's."
            )
        return lines

    def columns(self) -> list[Column]:
        fit, shape = self.fit, (len(self.status), len(self.terms))
        if isinstance(fit, (GWRResult, MGWRResult, EffectsResult)):
            return fit.columns()
        return [
            *term_columns("b", "Coefficient", self.terms, np.broadcast_to(fit.coefficients, shape)),
            *term_columns("se", "Standard error", self.terms, np.broadcast_to(fit.standard_errors, shape)),
            *term_columns("p", "Uncorrected p-value", self.terms, np.broadcast_to(fit.p_values, shape)),
            Column("predicted", (), f"Predicted {self.response_name}", self.predicted),
            Column("residual", (), "Residual", fit.residuals),
        ]

    def summary_lines(self) -> list[str]:
        rows = [
            f"{name:13}  "
            + (score.failure or f"AICc {score.aicc:10.2f}  cross-validated RMSE {score.cv_rmse:.5g}")
            for name, score in self.scores.items()
        ]
        return [*rows, " ".join(self.reasons())]
