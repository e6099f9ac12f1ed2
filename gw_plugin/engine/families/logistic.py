"""Yes or no, with a logit link."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Callable

import numpy as np
from scipy import special

from ..base import checks
from ..base.errors import InputError
from ..data.responses import BinaryCoding, numbers_in
from .family import OVERDISPERSED, LikelihoodFamily, Response, Wording, other_families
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
        multiplies="the odds",
        coefficients="The exponential of a coefficient is an odds ratio for one unit of its predictor.",
    )

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        sizes = self.sizes(offset, count)
        try:
            coding = BinaryCoding.learn(values, name, count, event)
        except InputError as error:
            column = numbers_in(values)
            if event is not None or column is None or len(np.unique(column)) <= 2:
                raise
            raise InputError(f"{error} Or {other_families(column)}.") from None
        return Response(self, name, np.array([coding.encode(values, count), sizes]), coding)

    def with_trials(self) -> Binomial:
        return Binomial()

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return special.logit(np.clip(mean, 1e-300, 1 - 1e-16))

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
        return np.array([y[0], y[1] - y[0]])

    def start(self, y: np.ndarray) -> np.ndarray:
        return special.logit(y[:1].sum(axis=1) / y[1].sum())

    def auc(self, values: np.ndarray, predicted: np.ndarray) -> float:
        return area_under_curve(values, predicted)


class Binomial(Logistic):
    """Successes out of each row's trials."""

    binary = False
    takes_trials = True
    needs_extra_noise = True
    absent = ("there is no success nearby", "every trial nearby is a success")
    words = replace(
        Logistic.words,
        cited="geographically weighted logistic regression of successes out of trials",
        interval_of="the expected number of successes",
        measure=("Dispersion (1 if binomial)", "sigma2", 2),
    )

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        if event is not None:
            raise InputError(
                f"With trials, '{name}' counts the successes, so no value of it is the event. "
                "Clear the event, or the trials."
            )
        y = np.array([checks.vector(values, name, count), self.sizes(offset, count)])
        if (row := checks.first((y[0] < 0) | (y[0] > y[1]))) is not None:
            raise InputError(
                f"In row {row}, '{name}' has {y[0, row]:g} successes out of {y[1, row]:g} trials in "
                f"'{checks.name_of(offset, None, 'trials')}'. They must be from 0 to the trials. "
                "Correct the row, or swap the two."
            )
        checks.require_variation(y[0] / y[1], f"{name} / trials")
        return Response(self, name, y)

    def sizes(self, offset: Any, count: int) -> np.ndarray:
        name = checks.name_of(offset, None, "trials")
        column = np.ones(count) if offset is None else checks.vector(offset, name, count)
        if (row := checks.first((column <= 0) | (column != np.rint(column)))) is not None:
            raise InputError(
                f"The trials '{name}' are {column[row]:g} in row {row}. They must be a positive whole "
                "number. Correct it, or leave that row out."
            )
        return column

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return size * super().mean(eta, size)

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return size * super().variance(eta, size)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        chance, against = chances(eta[0])
        chance *= y[1]
        return [y[0] - chance], [chance * against]

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            misses = y[0] * np.logaddexp(0.0, -eta[0]) + (y[1] - y[0]) * np.logaddexp(0.0, eta[0])
        return 2 * (misses + _saturated(y))

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        return super().null_deviance(y, weighted_sums) + 2 * weighted_sums([_saturated(y)])[0]

    def auc(self, values: np.ndarray, predicted: np.ndarray) -> float:
        return math.nan

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        lines = []
        if (response.y[0] != np.rint(response.y[0])).any():
            lines.append(
                f"'{response.name}' has fractions, but with trials the response is the number of successes. "
                "If it is a share, multiply it by the trials."
            )
        if dispersion > OVERDISPERSED:
            lines.append(
                f"The shares vary {dispersion:.1f} times as much as independent "
                "trials would. The bandwidth is "
                "probably too narrow, and the classic tests too generous: rely on the robust ones."
            )
        return lines


def _saturated(y: np.ndarray) -> np.ndarray:
    """Each row's log-likelihood at its own share."""
    return special.xlogy(y[0], y[0] / y[1]) + special.xlogy(y[1] - y[0], 1 - y[0] / y[1])


FAMILY = Logistic()
