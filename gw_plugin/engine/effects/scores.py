"""Does a slope vary, or bend? The score of its blocks, around the model refitted without them.

The score must be unusual by two standards. Flipped residuals guard against errors that are more uneven or
heavy-tailed than the model has them. Normal errors guard against skewed ones, which flips misjudge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..linalg.blas import cross_products, inverse_factor, product
from ..runtime.parallel import Runner
from .fit import Fit
from .flips import flipped, model_draws, normal_draws
from .shrinkage import Solution, climb, lifts
from .terms import CURVE, SURFACE, VARIATIONS

# A sum of squares is no more skewed than one square. The lower limit keeps the fitted χ² well defined.
_SKEWNESS = (0.1, math.sqrt(8))
# How much the scales' tests overlap is judged among the simulations with a p below this.
_OVERLAP_BELOW = 0.04
# The slope with the least p for varying, if below the first, is tested again. Another then counts as not
# varying if its p is above the second, and above so many times the leader's.
_LEADING = 0.3
_NO_SIGN = 0.1
_CLEAR_LEAD = 2.0
# The bound on variation is for this many of the broadest scales, which are those that a map shows.
_BROAD_SCALES = 3
_CONFIDENCE = 0.95
# This share of a column's squares is lost in rounding. With less than so many times that left, other columns
# give it, and the data say nothing about it.
_ROUNDING = 1e-9
_UNINFORMED = 1e3
# Standard deviations of a surface that are weighed, in standard errors of its best known pattern.
_SIZES = np.geomspace(0.03, 300, 60)


@dataclass(frozen=True)
class ScoreTests:
    """p-values for each slope, NaN where it has no such blocks. `varies` has a line for each variation.

    Across the map, a slope's standard deviation is unlikely to exceed its `bound`, in the fit's units.
    """

    varies: np.ndarray
    curved: np.ndarray
    bound: np.ndarray


def _tails(observed: float, simulated: np.ndarray) -> np.ndarray:
    """The observed statistic's p, then each simulated one's, from a χ² with their first three moments."""
    mean, spread = simulated.mean(), simulated.std()
    if not spread > 1e-6 * mean:
        return np.ones(len(simulated) + 1)
    degrees = 8 / np.clip(np.mean((simulated - mean) ** 3) / spread**3, *_SKEWNESS) ** 2
    values = degrees + (np.r_[observed, simulated] - mean) / spread * math.sqrt(2 * degrees)
    return special.chdtrc(degrees, np.maximum(values, 0))


def _p_value(scores: np.ndarray, simulated: np.ndarray, widths: np.ndarray) -> float:
    """The least p among the blocks, allowing for as many as they amount to."""
    squares = np.column_stack([scores, simulated]) ** 2
    sums = np.add.reduceat(squares, np.cumsum(widths) - widths, axis=0)
    tails = np.array([_tails(each[0], each[1:]) for each in sums])
    small = tails[:, 1:] < _OVERLAP_BELOW
    tests = np.clip(small.any(axis=0).mean() / max(small.mean(), 1e-9), 1, len(widths))
    return float(-np.expm1(tests * np.log1p(-min(tails[:, 0].min(), 1 - 1e-12))))


def _bound(
    scores: np.ndarray,
    covariance: np.ndarray,
    simulated: np.ndarray,
    products: np.ndarray,
    normals: np.ndarray,
) -> float:
    """The posterior quantile of a surface's standard deviation, under a flat prior on its size.

    `products` holds the mean products of its basis over the data.
    """
    dispersion = np.sum(simulated**2) / simulated.shape[1] / np.trace(covariance)
    patterns, information, _ = np.linalg.svd(covariance / dispersion)
    pulls = patterns.T @ scores / dispersion
    variances = 1 / (information + information[0] / _SIZES[:, None] ** 2)
    heights = np.sum(pulls**2 * variances + np.log(variances / _SIZES[:, None] ** 2), axis=1) / 2
    chances = np.cumsum(np.exp(heights - heights.max()) * _SIZES)
    count = normals.shape[1]
    drawn = variances[chances.searchsorted((np.arange(count) + 0.5) / count * chances[-1])].T
    surfaces = product(patterns, drawn * pulls[:, None] + np.sqrt(drawn) * normals)
    return math.sqrt(np.quantile(np.sum(surfaces * product(products, surfaces), axis=0), _CONFIDENCE))


def _unknown_scale(fit: Fit, count: int) -> np.ndarray:
    """A factor for each draw. In a panel, what a unit's rows share is learnt from units that may be few."""
    if not fit.groups.is_panel:
        return np.ones(count)
    degrees = max(fit.groups.units / 2 - fit.terms.fixed, 5)
    return np.sqrt(degrees / special.chdtri(degrees, (np.arange(count) + 0.5) / count))


@dataclass(frozen=True, eq=False)
class _Chance:
    """(columns, draws): products with `flipped` residuals and with any `modelled` errors, and normals."""

    flipped: np.ndarray
    modelled: np.ndarray | None
    normals: np.ndarray


def _test(
    blocks: np.ndarray, fit: Fit, chance: _Chance, absent: np.ndarray | bool = False
) -> tuple[float, float]:
    """The p-value for these blocks, and for a surface its bound. The null also lacks the `absent` ones."""
    null, terms, gram = fit.solution, fit.terms, fit.solution.system.gram
    if ((blocks | absent) & null.present).any():
        # Other blocks may have shared a signal with these, so their variances are estimated again.
        null = climb(Solution(null.system, null.variances * ~(blocks | absent)), lifts(terms))
    columns, kind = terms.columns_of(blocks), terms.blocks[blocks.argmax()].kind
    scores, covariance = null.scores(columns)
    floor = _ROUNDING * gram[columns, columns].mean()
    if not np.diag(covariance).max() > _UNINFORMED * floor:
        return 1.0, math.inf
    normals, size = chance.normals, math.sqrt(null.dispersion) * _unknown_scale(fit, chance.normals.shape[1])

    def scored(noise: np.ndarray) -> np.ndarray:
        errors = null.solve(noise[null.active] - null.prior_pulls(normals))
        return noise[columns] - product(gram[np.ix_(columns, null.active)], errors)

    flips = scored(chance.flipped)
    if chance.modelled is None:
        root = product(covariance, inverse_factor(covariance + floor * np.eye(len(columns))).T)
        modelled = product(root, normals[columns]) * size
    else:
        modelled = scored(chance.modelled * size)
    # Each knot counts alike, so that the best known part of the map cannot drown the others.
    spread = np.ones(len(columns)) if kind == CURVE else np.sqrt(np.diag(covariance) + _UNINFORMED * floor)
    widths = null.system.widths[blocks]
    p = max(_p_value(scores / spread, each / spread[:, None], widths) for each in (flips, modelled))
    if kind != SURFACE:
        return p, math.nan
    broad = slice(widths[:_BROAD_SCALES].sum())
    products = cross_products(fit.rows.bases[SURFACE][:, broad]) / fit.groups.count
    return p, _bound(scores[broad], covariance[broad, broad], flips[broad], products, normals[columns[broad]])


def score_tests(fit: Fit, count: int, seed: int, runner: Runner) -> ScoreTests:
    """From so many simulations, each of noise and of fresh draws of the blocks that stay."""
    terms = fit.terms
    chance = _Chance(
        flipped(fit, 1.0, count, seed, runner.part(0, 0.3)),
        model_draws(fit, count, seed, runner.part(0.3, 0.5)) if fit.groups.is_timed_panel else None,
        normal_draws(terms.width, count, seed),
    )
    questions = [terms.of(kind, term) for kind in (*VARIATIONS, CURVE) for term in range(1, terms.fixed)]
    asked, found = [blocks.any() for blocks in questions], np.full((len(questions), 2), np.nan)
    # The fit holds large matrices, which must not travel to an executor's workers.
    local = Runner(runner.threads, runner.progress.part(0.5, 1))
    answers = local.map(_test, [blocks for blocks in questions if blocks.any()], fit, chance)
    found[asked] = np.reshape(list(answers), (-1, 2))
    p_values, bounds = found.T.reshape(2, -1, terms.fixed - 1)
    varies = p_values[:-1]
    if np.any(varies < _LEADING):
        # Without the variation of the slope that is tested, those of related predictors take up its signal.
        # So the likeliest is tried again without the others that show no sign of varying in their own right.
        leader = varies == np.nanmin(varies)
        if leader.sum() == 1:
            absent = terms.variation(varies > max(_NO_SIGN, _CLEAR_LEAD * varies[leader][0]))
            again = _test(terms.variation(leader), fit, chance, absent)[0]
            varies[leader] = min(varies[leader][0], again)
    return ScoreTests(varies, p_values[-1], bounds[0])
