"""The regressors of the errors' log variance: normal scores of variables and places, and their squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

# Halves the prior spread of squared terms, which are ill determined just where they are largest.
_SQUARE_SCALE = 0.35
PLACE = -1


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal quantiles of the ranks. Ties share one."""
    rising = np.sort(values)
    ranks = rising.searchsorted(values, "left") + rising.searchsorted(values, "right")
    return special.ndtri(ranks / (2 * len(values)))


@dataclass(frozen=True, eq=False)
class Scores:
    """A variable's normal scores, for any value of it."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Scores:
        distinct, first = np.unique(values, return_index=True)
        return cls(distinct, normal_scores(values)[first])

    def columns(self, values: np.ndarray) -> list[np.ndarray]:
        """The scores and their squares, as far as there are values enough to tell those apart."""
        scores = np.interp(values, self.values, self.scores)
        return [scores, _SQUARE_SCALE * scores**2][: min(2, len(self.values) - 1)]


class Features:
    """Learnt from the data's standardised variables and points, and centred on them.

    `owner` says whose each feature is: a variable's number, or `PLACE`.
    """

    def __init__(self, variables: np.ndarray, points: np.ndarray) -> None:
        self._axes = [Scores.of(axis) for axis in points.T]
        self._variables = [Scores.of(values) for values in np.round(variables, 9).T]
        owners, columns = zip(*self._owned(variables, points))
        self.owner, self._means = np.array(owners), np.array([column.mean() for column in columns])

    def _owned(self, variables: np.ndarray, points: np.ndarray) -> list[tuple[int, np.ndarray]]:
        axes = [columns for each, axis in zip(self._axes, points.T) if (columns := each.columns(axis))]
        owned = [(PLACE, _SQUARE_SCALE * axes[0][0] * axes[1][0])] if len(axes) > 1 else []
        owned += [(PLACE, column) for columns in axes for column in columns]
        for index, (scores, values) in enumerate(zip(self._variables, np.round(variables, 9).T)):
            owned += [(index, column) for column in scores.columns(values)]
        return owned

    def at(self, variables: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.column_stack([column for _, column in self._owned(variables, points)]) - self._means
