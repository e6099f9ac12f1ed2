"""The density and the quantiles of a Poisson number of gamma parts, which have no closed form."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage, special

# The series is summed over so many terms around its largest,
_TERMS = 64
# with at least this many to a standard deviation of the number of parts.
_TERMS_PER_SPREAD = 2.5
# With more parts than this the saddlepoint form is exact, and the series is lost in rounding.
_MOST_PARTS = 1e6
# Quantiles are tabulated over these mean numbers of parts, and normal scores. With fewer parts an amount is
# just one of them, and with more it is nearly normal.
_LOG_PARTS = np.linspace(math.log(0.01), math.log(100), 41)
_SCORES = np.linspace(-7, 7, 57)
_COUNTS = np.arange(1, 171)[:, None]


def at_own_mean(values: np.ndarray, dispersion: np.ndarray, power: float) -> np.ndarray:
    """The log density of positive values, were each its own mean, by Dunn and Smyth's (2005) series."""
    shape, parts = (2 - power) / (power - 1), values ** (2 - power) / (dispersion * (2 - power))
    saddlepoint = -np.log(2 * math.pi * dispersion * values**power) / 2
    few = np.minimum(parts, _MOST_PARTS)
    # The terms form a smooth bell, so where it is wide, every few of them give the same sum.
    stride = np.maximum(np.sqrt(few * (power - 1)) // _TERMS_PER_SPREAD, 1)
    first = np.maximum(np.rint(few) - stride * (_TERMS // 2 - 2), 1)
    counts = (first + stride * np.arange(_TERMS)[:, None]).astype(int)

    def ways(count: np.ndarray) -> np.ndarray:
        return special.gammaln(count + 1) + special.gammaln(count * shape)

    most = int(counts.max(initial=1))
    terms = counts * (np.log(few) + shape * np.log(shape * few))
    terms -= ways(np.arange(1, most + 1))[counts - 1] if most < counts.size else ways(counts)
    series = special.logsumexp(terms, axis=0) + np.log(stride / values) - few * (1 + shape)
    return np.where(parts < _MOST_PARTS, series, saddlepoint)


def _as_gamma(parts: np.ndarray, power: float, scores: np.ndarray) -> np.ndarray:
    """The positive amounts' quantiles over the mean, were they gamma with their own mean and variance."""
    some = -np.expm1(-parts)
    shape = 1 / (some / (parts * (2 - power)) - np.exp(-parts))
    return special.gammaincinv(shape, special.ndtr(scores)) / (shape * some)


@lru_cache(maxsize=8)
def _shifts(power: float) -> np.ndarray:
    """(parts, scores): what must be added to a score for the gamma's quantile to be the true one."""
    shape, table = (2 - power) / (power - 1), []
    for parts in np.exp(_LOG_PARTS):
        weights = special.softmax(_COUNTS * math.log(parts) - special.gammaln(_COUNTS + 1))
        below = special.gammainc(_COUNTS * shape, parts * shape * _as_gamma(parts, power, _SCORES))
        true = special.ndtri(np.clip(np.sum(weights * below, axis=0), 1e-300, 1 - 1e-15))
        table.append(np.interp(_SCORES, true, _SCORES) - _SCORES)
    return np.array(table)


def quantiles(parts: np.ndarray, power: float, chances: np.ndarray) -> np.ndarray:
    """As multiples of the mean, for this mean number of parts."""
    above = np.minimum((1 - chances) / -np.expm1(-parts), 1)
    parts, scores = np.broadcast_arrays(parts, np.clip(-special.ndtri(above), _SCORES[0], _SCORES[-1]))
    at = [
        np.interp(values.ravel(), grid, np.arange(len(grid)))
        for values, grid in ((np.log(parts), _LOG_PARTS), (scores, _SCORES))
    ]
    shifts = ndimage.map_coordinates(_shifts(power), at, order=1, mode="nearest").reshape(scores.shape)
    return np.where(above < 1, _as_gamma(parts, power, scores + shifts), 0.0)
