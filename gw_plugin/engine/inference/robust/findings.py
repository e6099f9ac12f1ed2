"""What the robust tests hand to users: verdicts, curves, and a description of the errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...results import Column, term_columns
from . import covariance as c
from .error_model import ErrorModel
from .verdicts import VARIES, Evidence

_CURVE_POINTS = 60
# An exponential correlation falls to 5% at this many times its range.
_PRACTICAL_RANGE = 3.0


@dataclass(frozen=True)
class Errors:
    """What the errors look like.

    `spatial_share` and `place_share` are the parts of their variance that neighbours, and rows at
    one place, have in common; `reach` is the distance at which the first has faded. In space and time,
    `time_share` is the part that moves the whole map at once. `unevenness` is the ratio of the standard
    deviations of a noisy row and a quiet one (the 95th and 5th percentiles), and `uneven_with` what it
    mostly follows. `kurtosis` is 3 for normal errors.
    """

    spatial_share: float
    reach: float
    place_share: float
    unevenness: float
    uneven_with: str
    kurtosis: float
    time_share: float

    @classmethod
    def of(cls, model: ErrorModel, slopes: tuple[str, ...]) -> Errors:
        covariance, groups = model.covariance, model.groups
        theta, layout = covariance.theta, covariance.layout
        fields, spacing = covariance.field_scale**2, float(np.median(groups.spacing))
        parts = np.array([theta[c.MAP], theta[c.SPACED], covariance.kappa[0]]) * [*[fields.mean()] * 2, 1]
        # Smoother fields take more of their ranges to fade.
        ranges = np.exp(theta[[c.MAP_RANGE, c.SPACED_RANGE, c.SMOOTH_RANGE]]) * [1, 1.6 * spacing, 2]
        variance = covariance.noise + fields * theta[c.FIELDS].sum() + parts[2]
        low, high = np.quantile(variance, [0.05, 0.95])
        effects = layout.features * theta[layout.unevenness]
        owners = np.unique(model.feature_owner)
        leader = owners[np.argmax([effects[:, model.feature_owner == each].sum(1).var() for each in owners])]
        reach = _PRACTICAL_RANGE * groups.extent * np.average(ranges, weights=parts) if parts.any() else 0.0
        return cls(
            spatial_share=float(parts.sum() / variance.mean()),
            reach=float(reach),
            place_share=float(theta[c.PLACE] * np.mean(fields * ~groups.alone) / variance.mean()),
            unevenness=math.sqrt(high / low),
            uneven_with=(*slopes, "the fitted value", "place")[leader],
            kurtosis=model.kurtosis,
            time_share=float(theta[c.TIME] * fields.mean() / variance.mean()),
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """A predictor's global effect at values `x`, against that at its median, with standard errors."""

    x: np.ndarray
    effect: np.ndarray
    standard_errors: np.ndarray

    @classmethod
    def of(cls, model: ErrorModel, slope: int, centre: float, spread: float) -> Curve:
        low, middle, high = np.quantile(model.mean.columns[:, slope + 1], [0.01, 0.5, 0.99])
        x, own = np.linspace(low, high, _CURVE_POINTS), np.flatnonzero(model.mean.owner == slope)
        columns = model.mean.along(slope, x) - model.mean.along(slope, np.array([middle]))
        variances = np.einsum("ni,ij,nj->n", columns, model.fit.uncertainty[np.ix_(own, own)], columns)
        return cls(
            x * spread + centre,
            np.einsum("ni,i->n", columns, model.fit.coefficients[own]) * model.scale,
            np.sqrt(np.maximum(variances, 0)) * model.scale,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts:
    """`verdicts` maps each slope's term to `varies`, `curved`, `constant` or `none`.

    If the error model could not be estimated, `reason` says why and the mappings are empty.
    `evidence` holds the p-values behind each verdict, which are judged at `level`. `logarithm` says
    that the response's logarithm fits clearly better, and `withdrawn` lists the terms that seem to vary
    only without it.
    """

    terms: tuple[str, ...]
    verdicts: dict[str, str]
    evidence: dict[str, Evidence]
    curves: dict[str, Curve]
    errors: Errors | None
    level: float
    replicates: int
    logarithm: bool
    withdrawn: tuple[str, ...]
    reason: str | None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.reason or self}>"

    def __str__(self) -> str:
        return ", ".join(f"{term}={word}" for term, word in self.verdicts.items())

    @property
    def varying(self) -> list[str]:
        return [term for term, word in self.verdicts.items() if word == VARIES]


@dataclass(frozen=True, eq=False, repr=False)
class RobustTests(Verdicts):
    """Local tests that allow for correlated and uneven errors, with a verdict for each slope.

    The arrays are (n, p). The intercept cannot be told from correlated errors, so its columns hold
    NaN, NaN and 0. `p_values` are uncorrected. `significant` is -1 or 1 where p is at most `critical_p`.
    `anchors` counts the locations simulated, if not all were.
    """

    standard_errors: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray
    critical_p: float
    anchors: int | None

    @classmethod
    def of(cls, verdicts: Verdicts, *local: Any) -> RobustTests:
        return cls(*vars(verdicts).values(), *local)

    def __post_init__(self) -> None:
        for array in (self.standard_errors, self.p_values, self.significant):
            array.flags.writeable = False

    def columns(self) -> list[Column]:
        slopes = self.terms[1:]
        return [
            *term_columns("rse", "Robust standard error", slopes, self.standard_errors[:, 1:]),
            *term_columns("rp", "Uncorrected robust p-value", slopes, self.p_values[:, 1:]),
            *term_columns(
                "rsig", "Significant by the robust test", slopes, self.significant[:, 1:], integer=True
            ),
        ]
