"""Is a term needed? Its score around a model that lacks it, beside the scores that chance gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..linalg.blas import product
from .solution import Solution
from .terms import CURVE, Topic

# A sum of squares is no more skewed than one square. The lower limit keeps the fitted χ² well defined.
_SKEWNESS = (0.1, math.sqrt(8))
# How much the scales' tests overlap is judged among the simulations with a p below this.
_OVERLAP_BELOW = 0.04
# The broadest scale, a tilt or a trend, is the commonest in real data. It gets this many shares of the risk.
_BROADEST_SHARE = 2.0
# With less than this share of its squares left by the other columns, the data say nothing about a column.
_UNINFORMED = 1e-6
# The standard deviations that are weighed, in standard errors of the best known pattern.
_SIZES = np.geomspace(0.03, 1000, 60)
_CONFIDENCE = 0.95


def _tails(observed: float, simulated: np.ndarray) -> np.ndarray:
    """The observed statistic's p, then each simulated one's, from a χ² with their first three moments."""
    mean, spread = simulated.mean(), simulated.std()
    if not spread > 1e-6 * mean:
        return np.ones(len(simulated) + 1)
    standard = (np.r_[observed, simulated] - mean) / spread
    degrees = 8 / np.clip(np.mean(standard[1:] * standard[1:] ** 2), *_SKEWNESS) ** 2
    values = degrees + standard * math.sqrt(2 * degrees)
    return special.chdtrc(degrees, np.maximum(values, 0))


@dataclass(frozen=True, eq=False)
class Score:
    """The `scores` of some terms' columns, their `covariance` under the model, and `simulated` ones."""

    widths: np.ndarray
    scores: np.ndarray
    covariance: np.ndarray
    simulated: np.ndarray
    spread: np.ndarray | None

    @property
    def _shares(self) -> np.ndarray:
        """Of the risk, with a mean of 1."""
        shares = np.r_[_BROADEST_SHARE, np.ones(len(self.widths) - 1)]
        return shares / shares.mean()

    @cached_property
    def p(self) -> float:
        """The least among the scales, allowing for as many as they amount to."""
        if self.spread is None:
            return 1.0
        squares = (np.column_stack([self.scores, self.simulated]) / self.spread[:, None]) ** 2
        sums = np.add.reduceat(squares, np.cumsum(self.widths) - self.widths, axis=0)
        tails = np.array([_tails(each[0], each[1:]) for each in sums])
        tails /= self._shares[:, None]
        small = tails[:, 1:] < _OVERLAP_BELOW
        tests = np.clip(small.any(axis=0).mean() / max(small.mean(), 1e-9), 1, len(self.widths))
        return float(-np.expm1(tests * np.log1p(-min(tails[:, 0].min(), 1 - 1e-12))))

    def _weighed(self, scale: slice, dispersion: float = 1.0) -> tuple[np.ndarray, ...]:
        """For a range of prior variances of these columns: those, and the log-likelihood that each gains.

        The columns' principal patterns follow, with their scores and, for each prior, posterior variances.
        """
        patterns, information, _ = np.linalg.svd(self.covariance[scale, scale] / dispersion)
        scores = np.einsum("cp,c->p", patterns, self.scores[scale]) / dispersion
        priors = _SIZES**2 / max(information[0], 1e-300)
        variances = 1 / (information + 1 / priors[:, None])
        gains = np.sum(scores**2 * variances + np.log(variances / priors[:, None]), axis=1) / 2
        return priors, gains, patterns, scores, variances

    @cached_property
    def best(self) -> tuple[float, float]:
        """The log-likelihood that the broadest scales can gain with one variance, and that variance."""
        found = [self._weighed(slice(stop))[:2] for stop in np.cumsum(self.widths)]
        return max((float(gains.max()), float(priors[gains.argmax()])) for priors, gains in found)

    def bound(self, products: np.ndarray, normals: np.ndarray) -> float:
        """What a surface's standard deviation is unlikely to pass, under a flat prior on its size.

        `products` holds the mean products of its first columns over the data.
        """
        if self.spread is None:
            return math.inf
        broad, count = slice(len(products)), normals.shape[1]
        dispersion = np.sum(self.simulated[broad] ** 2) / count / np.trace(self.covariance[broad, broad])
        _, gains, patterns, scores, variances = self._weighed(broad, dispersion)
        chances = np.cumsum(np.exp(gains - gains.max()) * _SIZES)
        drawn = variances[chances.searchsorted((np.arange(count) + 0.5) / count * chances[-1])].T
        surfaces = product(patterns, drawn * scores[:, None] + np.sqrt(drawn) * normals[broad])
        return math.sqrt(np.quantile(np.sum(surfaces * product(products, surfaces), axis=0), _CONFIDENCE))


class Null:
    """A model, with (columns, draws) of `flips` and `normals` for all the terms, present or not."""

    def __init__(self, solution: Solution, flips: np.ndarray, normals: np.ndarray) -> None:
        self.solution, self._flips, self.normals = solution, flips, normals

    @cached_property
    def _errors(self) -> np.ndarray:
        """Of the coefficients: from the noise, and from shrinking true ones that are drawn from the prior."""
        solution, active = self.solution, self.solution.active
        return solution.solve(self._flips[active] - self.normals[active] / solution.sizes[:, None])

    def score(self, topic: Topic) -> Score:
        """Of terms that the model lacks."""
        solution, terms = self.solution, self.solution.terms
        chosen = terms.about(topic)
        columns = terms.positions(chosen)
        scores, covariance = solution.scores(columns)
        simulated = self._flips[columns] - product(
            solution.gram[np.ix_(columns, solution.active)], self._errors
        )
        floor, spread = _UNINFORMED * solution.gram[columns, columns].mean(), None
        if np.diag(covariance).max() > floor:
            # Each knot counts alike, so that the best known part of the map cannot drown the others.
            spread = np.ones(len(columns)) if topic.kind == CURVE else np.sqrt(np.diag(covariance) + floor)
        return Score(terms.widths[chosen], scores, covariance, simulated, spread)

    def having(self, topic: Topic, variance: float, *, refit: bool = True) -> Null:
        """With these terms at this variance, or at 0 without them; and all variances then estimated again."""
        solution = self.solution
        solution = solution.at(np.where(solution.terms.about(topic), variance, solution.variances))
        return Null(solution.climbed()[0] if refit else solution, self._flips, self.normals)
