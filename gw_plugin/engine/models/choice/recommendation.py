"""The rule that recommends a model: the simplest that is not clearly beaten, unless its residuals cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...inference.cross_validation import Folds
from .candidates import ModelName

# A model is beaten if its loss exceeds the lowest by this many standard errors, as in a one-sided test at 5%,
_BEYOND_CHANCE = 1.645
# and by this share, which is 3% in a typical miss.
_WORTH_HAVING = 0.06
# Where the global model's residuals cluster, it gives way to a gain of this share. Chance gains are smaller
# on a large layer, so there one over the root of the number of rows is enough.
_ANY_GAIN = 0.035
# Dealing the folds anew moves a difference between two losses by up to about this share of its allowance.
_DEALING_NOISE = 0.7
# A miss counts in full up to the size of the global model's largest, once this share of those is set aside,
_OUTLYING_SHARE = 0.05
# and at least so many.
_FEWEST_OUTLYING = 2


def outlier_limit(global_misses: np.ndarray, *, is_continuous: bool) -> float:
    """Among counts and outcomes the largest misses are the events themselves, so few are set aside."""
    sizes = np.sort(np.abs(global_misses[np.isfinite(global_misses)]))
    outlying = max(_FEWEST_OUTLYING, int(_OUTLYING_SHARE * len(sizes)) * is_continuous)
    return float(sizes[max(0, len(sizes) - 1 - outlying)]) or np.inf


def huber_loss(misses: np.ndarray, limit: float) -> np.ndarray:
    """The square, which beyond the limit grows only in a straight line."""
    sizes = np.abs(misses)
    within = np.minimum(sizes, limit)
    return within * (2 * sizes - within)


@dataclass(frozen=True, eq=False)
class Standings:
    """Each model's loss in each row, averaged over so many `deals` of the folds. The simplest comes first.

    Losses below `negligible` are rounding. `clustered` says that the global model's residuals cluster.
    """

    losses: dict[ModelName, np.ndarray]
    folds: Folds
    deals: int
    negligible: float
    clustered: bool

    def loss(self, name: ModelName) -> float:
        return float(np.nanmean(self.losses[name])) + self.negligible

    @property
    def leader(self) -> ModelName:
        return min(self.losses, key=self.loss)

    def _gap(self, name: ModelName, other: ModelName) -> tuple[float, float]:
        """How much larger the first loss is, and how much of that could be chance.

        They are compared row by row, since all models find the same rows hard.
        """
        differences = self.losses[name] - self.losses[other]
        gap, error = self.folds.mean(differences, np.ones(len(differences)))
        return gap, _BEYOND_CHANCE * error

    def as_good(self, leniency: float = 1.0) -> list[ModelName]:
        gaps, worth = (
            (self._gap(name, self.leader) for name in self.losses),
            _WORTH_HAVING * self.loss(self.leader),
        )
        return [
            name for name, (gap, chance) in zip(self.losses, gaps) if gap <= leniency * max(chance, worth)
        ]

    def _global_is_bettered(self, leniency: float) -> bool:
        gain = min(_ANY_GAIN, len(self.folds.fold) ** -0.5)
        for name in self.losses:
            gap, chance = self._gap("global", name)
            if gap > gain * self.loss(name) + (leniency - 1) * chance:
                return True
        return False

    def choice(self, leniency: float = 1.0) -> ModelName:
        """More `leniency` favours the simpler models."""
        good = self.as_good(leniency)
        if good[0] != "global" or not (self.clustered and self._global_is_bettered(leniency)):
            return good[0]
        return good[1] if len(good) > 1 else min(list(self.losses)[1:], key=self.loss)

    @property
    def is_close(self) -> bool:
        """Whether other folds might well have led to another choice."""
        margin = _DEALING_NOISE / np.sqrt(self.deals)
        return len({self.choice(leniency) for leniency in (1 - margin, 1, 1 + margin)}) > 1
