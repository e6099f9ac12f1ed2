"""What a model and its report need to know about a kind of response.

A response is held as a (2, n) array `y`: its values, and each row's size, such as an exposure.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy import optimize

from ..base import checks
from ..base.errors import InputError
from ..data.responses import BinaryCoding
from .likelihood import Likelihood
from .table import family_named

OVERDISPERSED = 1.5
# A fit that leaves less than this, as a squared share of the mean, is exact, and has no dispersion.
LEAST_DISPERSION = 1e-12
# A family's parameters are sought this far from their first guesses, on their own scales.
_REACH = 12.0


@dataclass(frozen=True)
class Wording:
    """A family's words. `measure` is the label, attribute and decimal places of its own measure.

    `multiplies` names what the exponential of an effect multiplies, if anything. With `own_unit`, a report
    also gives each effect in the response's units, followed by that word; and with `in_percent`, as a
    percentage.
    """

    title: str
    model: str
    cited: str
    interval_of: str
    measure: tuple[str, str, int | None]
    coefficients: str = ""
    link: str = ""
    multiplies: str = ""
    own_unit: str | None = None
    in_percent: bool = False
    explained: str = "deviance"
    r2: str = "Deviance explained"
    local_r2: str = "Local deviance explained"
    deviance: str = "Deviance"
    statistic: str = "z statistic"
    global_model: str = "Global"
    errors: str = "Local likelihoods were maximised by Fisher scoring, with sandwich standard errors."


@dataclass(frozen=True, eq=False)
class Response:
    """A checked response. `event` says how a binary one was coded.

    `reason` says why its family was chosen, if that was left open, and `advice` that another would suit.
    """

    family: Family
    name: str
    y: np.ndarray
    event: BinaryCoding | None = None
    reason: str = ""
    advice: tuple[str, ...] = ()

    @property
    def is_sized(self) -> bool:
        return bool((self.y[1] != 1).any())

    def as_measured(self, values: np.ndarray) -> np.ndarray:
        """Held to the narrowest limits of the data, if they have any, so that all can be compared alike."""
        sides = self.y[2:].sum(axis=0)
        return np.clip(
            values, self.y[0, sides < 0].max(initial=-np.inf), self.y[0, sides > 0].min(initial=np.inf)
        )

    def observed(self, values: Any, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same response at other rows of these sizes, and which of them hold a value that it cannot have.

        It is NaN there, and where it is missing.
        """
        if self.event is not None:
            return self.event.observed(values, len(sizes))
        observed, unknown = self.family.as_numbers(values)
        checks.require_length(observed, "The targets' response", len(sizes))
        possible = self.family.possible(observed)
        if self.family.takes_trials:
            possible = (observed >= 0) & (observed <= sizes)
        return np.where(possible, observed, np.nan), unknown | (~possible & ~np.isnan(observed))


@dataclass(frozen=True, eq=False)
class FitSize:
    """What a fit used up: each row's hat value, its effective parameters, and those of a global model."""

    influence: np.ndarray
    parameters: float
    terms: int


class Family(ABC):
    """With `binary`, the response may be any two labels. `linear` fits are linear in the response."""

    name: str
    words: Wording
    # What to tell a user whose values it cannot take.
    expects = ""
    binary = False
    linear = False
    takes_trials = False
    # Whether `variance` is in the response's own units, and so is the least that the data can have.
    has_known_variance = False
    # Whether a level for each unit can be fitted beforehand without biasing the slopes or the dispersion.
    absorbs_levels = False
    # Whether real data vary more than the family can, so that the effects model must add noise to the link.
    needs_extra_noise = False
    # Whether the linear predictor is in the response's own units. If so, `unit` is a usual step in it.
    has_identity_link = False
    unit = 1.0
    # Whether its values are read as labels, though they may be more than two.
    labelled = False
    # Whether it has `new_observations`, so that intervals under its link are for those and not for the mean.
    predicts_observations = False

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        if event is not None:
            raise InputError(
                f"An event applies to the logistic family only. Choose that family to model where '{name}' "
                f"is '{event}', or clear the event."
            )
        column = checks.vector(values, name, count)
        self.check(column, name)
        return Response(self, name, np.array([column, self.sizes(offset, count)]))

    def check(self, column: np.ndarray, name: str) -> None:
        self.require_possible(column, name)
        checks.require_variation(column, name)

    def require_possible(self, column: np.ndarray, name: str) -> None:
        possible, remedy = self.allowed(column)
        if (row := checks.first(~possible)) is not None:
            raise InputError(f"'{name}' holds {column[row]:g} in row {row}. {remedy}")

    def check_weights(self, weights: np.ndarray) -> None:
        """Case weights are precisions. A family in which they cannot be refuses them."""
        if self.binary and np.ptp(weights):
            raise InputError(
                "Case weights are precisions, and one yes or no cannot be more precise than another, so the "
                "tests and the bandwidth would be wrong. Clear the case weight. If a row stands for several "
                "cases, give their number as TRIALS (trials= in Python), and their events as the response."
            )

    def as_numbers(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The targets' response, and which of its values stand for no number."""
        numbers = checks.numbers(values, "The targets' response").ravel()
        return numbers, np.zeros(len(numbers), dtype=bool)

    def possible(self, column: np.ndarray) -> np.ndarray:
        return np.ones(len(column), dtype=bool)

    def allowed(self, column: np.ndarray) -> tuple[np.ndarray, str]:
        """Which of the response's values are possible, and what to tell a user about the others."""
        possible = self.possible(column)
        return possible, "" if possible.all() else f"{self.expects} Correct it, or {other_families(column)}."

    def sizes(self, offset: Any, count: int) -> np.ndarray:
        if offset is not None:
            raise InputError(
                "An offset applies to the Poisson family and the others for counts and amounts only. "
                "Choose one of those or clear the offset."
            )
        return np.ones(count)

    def unfitted(self) -> Family:
        """Without any dispersion that a fit has estimated."""
        return self

    def with_trials(self) -> Family:
        """The family for successes out of a number of trials, which are then its sizes."""
        raise InputError("Trials apply to the logistic family only. Choose that family or clear the trials.")

    @abstractmethod
    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The inverse of the link."""

    @abstractmethod
    def link(self, mean: np.ndarray) -> np.ndarray:
        """For a row of size 1."""

    @abstractmethod
    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Of the response, up to a dispersion."""

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Of the mean against `eta`. Under a canonical link it is the variance."""
        return self.variance(eta, size)

    def errors(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The response less its mean."""
        return y[0] - self.mean(eta, y[1])

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The response's quantiles at these chances, if the family `predicts_observations`."""
        raise NotImplementedError

    @property
    def points(self) -> float:
        """How many of its wording's `own_unit` make one unit of the response."""
        return 1.0

    def class_chances(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """The probability of each class, if the response is one of several."""
        return {}

    def comparable(self, residuals: np.ndarray, standardised: np.ndarray) -> np.ndarray:
        """Whichever residuals have about the same variance in every row."""
        return standardised

    def dispersion(self, variance: float) -> float:
        """What users know as this family's dispersion, given the residual variance or Pearson's ratio."""
        return variance

    def auc(self, values: np.ndarray, predicted: np.ndarray) -> float:
        return math.nan

    def warnings(self, response: Response, dispersion: float) -> list[str]:
        """Signs that this is the wrong family."""
        return []


class LikelihoodFamily(Family, Likelihood):
    """A family that is fitted by local likelihood. Its deviance has been divided by `scale`."""

    scale = 1.0
    has_known_variance = True

    def refitted(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, used: FitSize) -> LikelihoodFamily:
        """With its dispersion, if it has one to estimate, taken from a fit."""
        return self

    @property
    def parameters(self) -> np.ndarray:
        """Its own, such as a dispersion, each on a scale that has no limits."""
        return np.zeros(0)

    def with_parameters(self, parameters: np.ndarray) -> LikelihoodFamily:
        return self

    def log_density(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Of each row, at (any, n) linear predictors. What neither they nor the parameters change may be left
        out.
        """
        return -weight * self.deviance(eta[None], y) / 2

    def parameter_criterion(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """What its parameters maximise. A quasi-likelihood, which is no density, needs something else."""
        return self.log_density(eta, y, weight)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray) -> float:
        """With every constant, and its own parameters at their best, so that families can be compared."""
        first = self.refitted(y, eta, weight, FitSize(np.ones(1), 0, 1)).parameters
        return highest(lambda at: self.with_parameters(at).parameter_criterion(eta, y, weight), first)[0]

    def explained_deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's deviance of the kind that `null_deviance` gives."""
        return self.deviance(eta, y)

    def pearson(self, y: np.ndarray, eta: np.ndarray, weight: np.ndarray, parameters: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            # A row that is fitted exactly at a mean of 0 has no variance, and adds nothing.
            squares = np.nansum(weight * (y[0] - self.mean(eta, y[1])) ** 2 / self.variance(eta, y[1]))
            return float(self.scale * squares / (len(eta) - parameters))

    @abstractmethod
    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        """Around each location, the deviance of a model with an intercept alone."""

    def residuals(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Deviance residuals."""
        return np.sign(y[0] - self.mean(eta, y[1])) * np.sqrt(np.maximum(self.deviance(eta[None], y), 0))


def highest(densities: Callable[[np.ndarray], np.ndarray], first: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest sum of the rows' log densities, and the parameters that give it."""
    count, bounds = len(densities(first)), [(each - _REACH, each + _REACH) for each in first]
    found = optimize.minimize(
        lambda at: -densities(at).mean(), first, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-6}
    )
    return -count * float(found.fun), found.x


def as_density(values: np.ndarray, end: float) -> float:
    """What turns the log chances of the values at an end of the range into log densities.

    Each stands for anything up to the next value, which frees a comparison of families from the unit.
    """
    gaps = np.abs(values - end)
    return -float(np.sum(gaps == 0) * np.log(gaps[gaps > 0].min()))


def other_families(column: np.ndarray) -> str:
    """Advice that names those that would take these values."""
    names = ["gaussian", "gamma", "tweedie", "shares", *["negative_binomial"] * bool(np.all(column % 1 == 0))]
    titles = [each.words.title for each in map(family_named, names) if each.possible(column).all()]
    return f"choose a family that takes these values: {', '.join(titles)}"


def read_response(
    family: Family, values: Any, name: str | None, count: int, offset: Any, event: Any, trials: Any
) -> Response:
    """From a caller's arguments."""
    if trials is not None:
        counted = family.with_trials()
        family.sizes(offset, count)
        family, offset = counted, trials
    return family.read(values, checks.name_of(values, name, "y"), count, offset, event)
