"""The Poisson and logistic families' part of a GWR result (Nakaya and others 2005)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ..families.likelihood import Poisson
from ..fitting.fisher import LikelihoodData
from ..fitting.likelihood import LikelihoodFit, likelihood_criterion
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.tails import two_sided_p
from ..linalg.solve import apply, dot
from ..runtime.parallel import Runner
from .regression import GlobalFit, Measures, fitted_sums, root_mean_square, standardised

OVERDISPERSED = 1.5


def mean_and_variance(family: str, eta: np.ndarray, exposure: Any) -> tuple[np.ndarray, np.ndarray]:
    if family == "poisson":
        mean = Poisson.mean(eta, exposure)
        return mean, mean
    return special.expit(eta), special.expit(eta) * special.expit(-eta)


def area_under_curve(outcomes: np.ndarray, chances: np.ndarray) -> float:
    """The chance that a random event is ranked above a random non-event; ties count half."""
    known = np.isfinite(chances) & np.isfinite(outcomes)
    events, others = chances[known & (outcomes == 1)], np.sort(chances[known & (outcomes == 0)])
    if not events.size or not others.size:
        return math.nan
    return float(
        np.mean(others.searchsorted(events, "left") + others.searchsorted(events, "right"))
        / (2 * others.size)
    )


def _measures(
    data: LikelihoodData, eta: np.ndarray, eta_without: np.ndarray, trace: float, enp: float
) -> Measures:
    fitted, family = np.isfinite(eta), data.likelihood.name
    y, count = data.y[:, fitted], int(fitted.sum())
    mean, variance = mean_and_variance(family, eta[fitted], y[-1])
    deviance = float(data.likelihood.deviance(eta[None, fitted], y).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        null_deviance = data.likelihood.deviance(
            data.likelihood.start(y)[:, None].repeat(count, axis=1), y
        ).sum()
        explained, dispersion = (
            1 - deviance / null_deviance,
            np.sum((y[0] - mean) ** 2 / variance) / (count - enp),
        )
    return Measures(
        deviance=deviance,
        trace_s=trace,
        enp=enp,
        sigma2=float(dispersion),
        r2=float(explained),
        rmse=root_mean_square(y[0] - mean),
        auc=area_under_curve(y[0], mean) if family == "logistic" else math.nan,
        rmspe=root_mean_square(y[0] - mean_and_variance(family, eta_without[fitted], y[-1])[0]),
        **{
            name: float(likelihood_criterion(name, count, deviance, trace)) for name in ("aic", "aicc", "bic")
        },
    )


def _global_fit(fit: LikelihoodFit) -> GlobalFit:
    data, whole, x = fit.data, fit.whole, fit.data.design.scaled.T
    mean, variance = mean_and_variance(data.likelihood.name, whole.eta[0], data.y[-1])
    leverage = dot(x, apply(whole.inverse, x))
    # One Newton step stands in for refitting without each row; in a global model it is very close.
    with np.errstate(divide="ignore", invalid="ignore"):
        eta_without = whole.eta[0] - leverage * (data.y[0] - mean) / (1 - leverage * variance)
    return GlobalFit(
        **vars(_measures(data, whole.eta[0], eta_without, data.size, data.size)),
        coefficients=whole.coefficients,
        standard_errors=whole.standard_errors,
        p_values=two_sided_p(whole.coefficients / whole.standard_errors),
        residuals=data.y[0] - mean,
    )


def _local_deviance_explained(hoods: Neighbourhoods, fit: LikelihoodFit, runner: Runner) -> np.ndarray:
    """Against a local model with an intercept alone."""
    y, poisson = fit.data.y[0], fit.data.likelihood.name == "poisson"
    trials = fit.data.y[1] if poisson else np.ones(len(y))
    columns = [fit.deviance, y, trials, special.xlogy(y, y / trials)]
    deviance, events, total, saturated = fitted_sums(
        hoods.with_radii(fit.radius2), fit.bandwidth, columns, runner
    )
    null = saturated - special.xlogy(events, events / total)
    if not poisson:
        null -= special.xlogy(total - events, 1 - events / total)
    return 1 - deviance / np.where(null > 1e-9, 2 * null, np.nan)


def generalised_fields(
    hoods: Neighbourhoods, fit: LikelihoodFit, runner: Runner
) -> tuple[dict[str, Any], list[str]]:
    data, y = fit.data, fit.data.y[0]
    trace = float(np.nansum(fit.influence))
    measures = _measures(
        data, fit.eta[:, 0], fit.eta_without[:, 0], trace, 2 * trace - float(np.nansum(fit.hat_norm2))
    )
    mean = mean_and_variance(data.likelihood.name, fit.eta[:, 0], data.y[-1])[0]
    warnings = list(fit.warnings)
    if data.likelihood.name == "poisson":
        if measures.sigma2 > OVERDISPERSED:
            warnings.append(
                f"The counts are overdispersed: they vary {measures.sigma2:.1f} "
                "times as much as a Poisson model allows. "
                "Standard errors are too small by a factor of about "
                f"{math.sqrt(measures.sigma2):.1f}, and the "
                "bandwidth is probably too narrow. Add the missing exposure "
                "or predictors, or model a rate instead."
            )
        if (y != np.rint(y)).any():
            warnings.append(
                "The response has fractions, so it is not a count. "
                "The estimates stand, but their standard errors may not."
            )
    fields = {
        **vars(measures),
        "y": y,
        "coefficients": fit.coefficients,
        "standard_errors": np.sqrt(fit.sandwich_variances),
        "predicted": mean,
        "residuals": y - mean,
        "influence": fit.influence,
        "condition_numbers": fit.condition_numbers,
        "std_residuals": standardised(
            np.sign(y - mean) * np.sqrt(np.maximum(fit.deviance, 0)), fit.influence, 1.0
        ),
        "local_r2": _local_deviance_explained(hoods, fit, runner),
        "global_fit": _global_fit(fit),
        "degrees_of_freedom": math.inf,
    }
    return fields, warnings
