"""Which families a response's values allow, and the words for the one that suits it best."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .log_link import LogLinked
from .shares import PER_CENT, whole_of
from .table import family_named

# Whole numbers that come this near to 0 are too coarse to be amounts.
_NEAR_ZERO = 3
# Advice against the user's own choice takes a lead of this many margins.
_CLEARLY = 2.0

_VALUES = {
    "logistic": "has only two values",
    "negative_binomial": "looks like a count",
    "shares": "looks like a share",
    "gamma": "is always above 0",
    "tweedie": "has zeros and positive amounts",
}


def possible_families(values: np.ndarray, has_exposure: bool) -> list[str]:
    """By what the numbers can be, with the most natural first."""
    if len(np.unique(values)) == 2 and not has_exposure:
        return ["logistic"]
    if values.min() < 0 or not np.ptp(values):
        return ["gaussian"]
    positive, whole = np.unique(values[values > 0]), whole_of(values)
    # What is counted does not come in round numbers, as prices and estimates do.
    counts = ["negative_binomial"] * bool(np.all(positive % 1 == 0) and np.mean(positive % 5 == 0) < 0.5)
    is_coarse = bool(counts) and positive.min() <= _NEAR_ZERO
    amounts = [] if is_coarse else ["gamma" if values.min() > 0 else "tweedie"]
    if has_exposure:
        return [*counts, *amounts]
    # Values that stay far below the whole give no sign of one, and amounts describe them as well.
    shares = ["shares"] * bool(whole / 2 < values.max() <= whole)
    if is_coarse:
        return [*counts, "gaussian", *shares]
    return ["gaussian", *amounts, *shares, *counts] if whole == PER_CENT else [*shares, "gaussian", *amounts]


def _title(name: str) -> str:
    """As in the middle of a sentence."""
    title = family_named(name).words.title
    return title if name in ("gaussian", "tweedie") else title[0].lower() + title[1:]


@dataclass(frozen=True)
class Suited:
    """The `best` family for the response called `name`, and by how many margins each other that was tried
    trails it. `given` is the setting that left no choice, if one did.
    """

    name: str
    best: str
    behind: dict[str, float] = field(default_factory=dict)
    given: str = ""

    @classmethod
    def without_numbers(cls, name: str, has_trials: bool, has_event: bool) -> Suited:
        return cls(name, "logistic", given="trials are" if has_trials else "an event is" * has_event)

    def _why(self) -> str:
        if self.given:
            return f"{self.given} given"
        beaten = " or the ".join(_title(each) for each, gap in self.behind.items() if gap > 1)
        fit = f"it fits clearly better than the {beaten} family" if beaten else "no other fits clearly better"
        if self.best == "gaussian":
            return (
                f"for '{self.name}' {fit}" if self.behind else f"no other takes the values of '{self.name}'"
            )
        return f"'{self.name}' {_VALUES[self.best]}" + f" and {fit}" * bool(self.behind)

    def within(self, *, gaussian_only: bool, absorbing: bool) -> tuple[str, str]:
        """The family to use in a model that has these restrictions, and the sentence that says why."""
        family, best, why = self.best, family_named(self.best), self._why()
        if gaussian_only and not best.linear:
            family, why = "gaussian", "some of the settings are for that family only"
        elif absorbing and not (best.absorbs_levels or best.binary):
            family = "quasipoisson" if isinstance(best, LogLinked) else "gaussian"
            why = f"the {_title(self.best)} family, which suits better, takes units only in the effects model"
        return family, (
            f"The {_title(family)} family was chosen, since {why}; to overrule that, set the type of "
            "response (FAMILY)."
        )

    @property
    def advice(self) -> tuple[str, ...]:
        """For a response that is fitted as Gaussian."""
        if self.best == "gaussian" or self.behind.get("gaussian", math.inf) < _CLEARLY:
            return ()
        return (
            f"'{self.name}' {_VALUES[self.best]}, but was fitted as a measurement. The {_title(self.best)} "
            "family suits it clearly better, and keeps predictions within its range. Choose that as the type "
            "of response (FAMILY).",
        )
