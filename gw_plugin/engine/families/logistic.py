"""Yes or no, with a logit link."""

from __future__ import annotations

import math
from typing import Any, Callable

import numpy as np
from scipy import special

from ..data.responses import BinaryCoding
from .family import LikelihoodFamily, Response, Wording
from .likelihood import LARGEST_ETA


def chances(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """π and 1 - π, each to full precision."""
    odds = np.exp(np.minimum(eta, LARGEST_ETA))
    against = np.reciprocal(odds + 1.0)
    odds *= against
    return odds, against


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


class Logistic(LikelihoodFamily):
    name = "logistic"
    binary = True
    pair_cost = 50.0
    absent = ("there is no event nearby", "every row nearby is an event")
    words = Wording(
        title="Logistic",
        model="Logistic GWR",
        cited="geographically weighted logistic regression",
        interval_of="the probability",
        measure=("AUC", "auc", 3),
        link="log-odds of ",
        coefficients="The exponential of a coefficient is an odds ratio for one unit of its predictor.",
    )

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        sizes, coding = self.sizes(offset, count), BinaryCoding.learn(values, name, count, event)
        return Response(self, name, np.array([coding.encode(values, count), sizes]), coding)

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.expit(eta) * special.expit(-eta)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        chance, against = chances(eta[0])
        against *= chance
        return [np.subtract(y[0], chance, out=chance)], [against]

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return 2 * np.logaddexp(0.0, (1 - 2 * y[0]) * eta[0])

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        events, total = weighted_sums([y[0], y[1]])
        return -2 * (
            special.xlogy(events, events / total) + special.xlogy(total - events, 1 - events / total)
        )

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return np.array([y[0], 1 - y[0]])

    def start(self, y: np.ndarray) -> np.ndarray:
        return special.logit(y[:1].mean(axis=1))

    def auc(self, values: np.ndarray, predicted: np.ndarray) -> float:
        return area_under_curve(values, predicted)


FAMILY = Logistic()
