"""The model's checks of itself on the user's data. They need no known truth, and change no result."""

from __future__ import annotations

import math

import numpy as np

from ..fitting.working import global_curves, left_out_of_one_line
from ..linalg.moments import with_ones
from .model import Model
from .offer import SLOPE_PRIOR, Offer
from .terms import BETWEEN, CURVE, LINE

# A failure must be this large, and this many standard errors beyond chance.
_TOTAL_GAP = 0.1
_LEAST_COVERAGE = 0.9
_WORSE = 0.03
_BEYOND_CHANCE = 2.0
# The prior is declared where it gives this share of what is known of a slope.
_NOTABLE_PRIOR = 0.05
_FEW_EVENTS_PER_TERM = 10
# The logarithm is preferred if it gains this much log-likelihood, and this much more for each row.
_LOG_GAIN = 5.0
_LOG_GAIN_PER_ROW = 0.02


def _is_beyond_chance(differences: np.ndarray) -> bool:
    return bool(differences.sum() > _BEYOND_CHANCE * differences.std() * math.sqrt(len(differences)))


def _total(model: Model, eta: np.ndarray) -> list[str]:
    outcome, tame = model.fit.outcome, ~model.fit.sample.wild
    fitted, weight = outcome.family.mean(eta, outcome.y[1]), outcome.weight[tame]
    y = (fitted + outcome.family.errors(eta, outcome.y))[tame]
    gaps = weight * (fitted[tame] - y)
    if abs(gaps.sum()) <= _TOTAL_GAP * np.sum(weight * np.abs(y)) or not _is_beyond_chance(
        gaps * np.sign(gaps.sum())
    ):
        return []
    return [
        f"The fitted values add up to {np.sum(weight * fitted[tame]):.4g}, but the response to "
        f"{np.sum(weight * y):.4g}, so predictions will be off by as much. Another family may suit it better."
    ]


def _coverage(model: Model) -> list[str]:
    inside = np.abs(model.left_out.studentised) <= 1.96
    if not _is_beyond_chance(_LEAST_COVERAGE - inside):
        return []
    return [
        f"When each row is predicted from the others, the 95% intervals hold only {inside.mean():.0%} of "
        "them, so the intervals are too narrow. Another family may suit the response better."
    ]


def _beside_one_line(model: Model) -> list[str]:
    sample, outcome, tame = model.fit.sample, model.fit.outcome, ~model.fit.sample.wild
    family, outcome = outcome.family, outcome.take(tame)

    def loss(eta: np.ndarray) -> np.ndarray:
        if family.linear:
            return outcome.weight * (outcome.y[0] - eta) ** 2
        return outcome.weight * outcome.likelihood.deviance(eta[None], outcome.y)

    own, plain = (
        loss(model.left_out.eta[tame]),
        loss(left_out_of_one_line(outcome, with_ones(sample.rows.z[tame]))),
    )
    if own.sum() <= (1 + _WORSE) * plain.sum() or not _is_beyond_chance(own - plain):
        return []
    return [
        f"The model predicts each row from the others {own.sum() / plain.sum() - 1:.0%} worse than one "
        "regression for the whole map does, so its curves and maps add nothing that can be trusted."
    ]


def failures(model: Model, eta: np.ndarray) -> list[str]:
    """`eta` is the fitted linear predictor at the sample's rows."""
    unsettled = (
        "The fit did not converge, so no number below can be trusted. Try another "
        "family, or fewer predictors."
    )
    return [
        *[unsettled] * (not model.fit.converged),
        *_total(model, eta),
        *_coverage(model),
        *_beside_one_line(model),
    ]


def about_prior(model: Model, offer: Offer) -> list[str]:
    """A warning if the weak prior on the slopes has a say in them."""
    fit, family, slopes = model.fit, model.fit.outcome.family, model.fit.sample.slopes
    if family.has_identity_link:
        return []
    prior = f"A weak prior (normal, with a standard deviation of {SLOPE_PRIOR:g}) keeps"
    shares = np.sum(fit.solution.root[1 : 1 + len(slopes)] ** 2, axis=1) / offer.slope_priors()
    if resting := [f"'{name}'" for name, share in zip(slopes, shares) if share > _NOTABLE_PRIOR]:
        return [
            f"The data set almost no limit to the effect of {', '.join(resting)}, as happens when a "
            f"predictor separates the outcomes or a level has no event. {prior} it finite. Trust its sign "
            "more than its size."
        ]
    if (events := fit.outcome.rarer) < min(_FEW_EVENTS_PER_TERM * len(slopes), fit.sample.count / 2):
        return [
            f"The rarer outcome occurs only {events:g} times, which is little for {len(slopes)} effect(s). "
            f"{prior} them finite, but only strong ones can be found."
        ]
    return []


def prefers_logarithm(model: Model) -> bool:
    """By Box and Cox's (1964) comparison of two regressions for the whole map, with their curves."""
    fit, sample = model.fit, model.fit.sample
    y, weight = fit.outcome.y[0], sample.rows.sites.weight
    if not fit.outcome.family.linear or y.min() <= 0:
        return False
    x = fit.terms.only(fit.terms.of_kind(LINE, CURVE, BETWEEN)).columns(sample.rows)
    straight, logged = (
        np.sum(
            weight * (each - np.einsum("nq,q->n", x, global_curves(x, len(sample.origin), each, weight))) ** 2
        )
        for each in (y, np.log(y))
    )
    with np.errstate(divide="ignore"):
        gain = len(y) / 2 * np.log(straight / logged) - np.log(y).sum()
    return bool(gain > _LOG_GAIN + _LOG_GAIN_PER_ROW * len(y))
