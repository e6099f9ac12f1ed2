"""A criterion as far as it has been scored, and where a lower value could still hide."""

from __future__ import annotations

import numpy as np

from ..linalg.solve import solve

# Differences in -2 log-likelihood below this are never grounds to give up a candidate.
CLOSE = 2.0
_CLEARLY_WORSE = 3.0  # standard errors
# The wiggle is measured within this log ratio of the best bandwidth, where a cubic fits a smooth curve,
_WIGGLE_REACH = 0.6
# and from at least so many candidates, of which the cubic uses up four.
_WIGGLE_CANDIDATES = 10
# A rise or a dip of this many wiggles can still be the work of a few wild rows.
WIGGLES = 8
# Wiggles fade in gaps narrower than this, in log bandwidth.
_WIGGLE_LENGTH = 0.2
# The errors of interpolation are unrelated at candidates further apart than this.
_ERROR_LENGTH = 0.125
# A random walk tied at both ends seldom strays beyond this many of its standard errors.
_WALK_ERRORS = 2.5
# The bend of the curve in a gap may be wrong by this share if it is known from one side only,
_ONE_SIDED_ERROR = 0.3
# and by this share in any case.
_BEND_ERROR = 0.1


class Criterion:
    """Values at `candidates`, which are positions in `grid`, from `size` of `count` locations.

    `errors` bound the values that were interpolated, and are 0 for the others.
    """

    def __init__(self, grid: np.ndarray, size: int, count: int) -> None:
        self.grid, self.size, self.count = grid, size, count
        self.candidates = np.empty(0, dtype=int)
        self.values = np.empty(0)
        self.errors = np.empty(0)
        self._without: dict[int, np.ndarray] = {}
        self._wiggle: float | None = None

    def record(
        self, candidates: np.ndarray, values: np.ndarray, without: np.ndarray, error: float = 0.0
    ) -> None:
        """`without` holds each value again with one group of locations left out."""
        self.candidates, first = np.unique(np.append(candidates, self.candidates), return_index=True)
        self.values = np.append(values, self.values)[first]
        self.errors = np.append(np.full(len(candidates), error), self.errors)[first]
        self._wiggle = None
        self._without.update(zip(candidates.tolist(), without))

    def has(self, *candidates: int) -> bool:
        return all(candidate in self._without for candidate in candidates)

    def value(self, candidate: int) -> float:
        return float(self.values[self.candidates.searchsorted(candidate)])

    def best(self) -> int:
        """The lowest candidate; of equals, the widest."""
        return int(self.candidates[::-1][self.values[::-1].argmin()])

    @property
    def usable(self) -> np.ndarray:
        return self.candidates[np.isfinite(self.values)]

    def noise(self, first: int, second: int) -> float:
        return jackknife_error(self._without[first], self._without[second])

    def least_rise(self, start: int, end: int) -> float:
        """The least that the criterion on all locations can plausibly rise between two candidates."""
        unseen = np.sqrt(1 - self.size / self.count)
        return float(self.value(end) - self.value(start) - _CLEARLY_WORSE * unseen * self.noise(start, end))

    def contenders(self) -> np.ndarray:
        """The candidates that are not clearly worse than the best."""
        best = self.best()
        if not (usable := self.usable).size:
            return usable
        without = np.array([self._without[candidate] for candidate in usable.tolist()])
        noise = np.sqrt(1 - self.size / self.count) * _jackknife_errors(self._without[best], without)
        rises = self.values[np.isfinite(self.values)] - self.value(best) - _CLEARLY_WORSE * noise
        return usable[rises <= CLOSE]

    def dips(self) -> np.ndarray:
        """Local minima among the contenders."""
        padded = np.concatenate([[np.inf], self.values, [np.inf]])
        low = (self.values <= padded[:-2]) & (self.values < padded[2:])
        return np.intersect1d(self.candidates[low], self.contenders(), assume_unique=True)

    def wiggle(self) -> float:
        """How far the values near the best stray from a cubic. A few wild rows can make that large."""
        if self._wiggle is None:
            self._wiggle = self._measured_wiggle()
        return self._wiggle

    def _measured_wiggle(self) -> float:
        x = np.log(self.grid[self.candidates] / self.grid[self.best()])
        near = (np.abs(x) < _WIGGLE_REACH) & np.isfinite(self.values)
        if near.sum() < _WIGGLE_CANDIDATES:
            return 0.0
        powers, values = np.vander(x[near] / np.abs(x[near]).max(), 4), self.values[near] - self.values.min()
        cubic = solve(
            np.einsum("ni,nj->ij", powers, powers)[..., None], np.einsum("ni,n->i", powers, values)[:, None]
        )[0]
        return float(np.nan_to_num(np.std(values - (powers * cubic.T).sum(axis=1))))

    def undecided(self, tolerance: float) -> np.ndarray:
        """Interpolated candidates that may be the best, likeliest first; none once the best is clear."""
        leader = self.candidates.searchsorted(self.best())
        # The error of interpolation changes slowly, so close candidates share most of it.
        apart = np.abs(np.log(self.grid[self.candidates] / self.grid[self.candidates[leader]]))
        shared = (self.errors > 0) == (self.errors[leader] > 0)
        error = (self.errors + self.errors[leader]) * np.where(
            shared, np.minimum(1, apart / _ERROR_LENGTH), 1
        )
        rivals = self.values - error < self.values[leader] - tolerance
        rivals[leader] = False
        if not rivals.any():
            return self.candidates[:0]
        rivals[leader] = True
        rivals &= self.errors > 0
        return self.candidates[rivals][self.values[rivals].argsort()]


def _jackknife_errors(first: np.ndarray, others: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        apart, groups = first - others, len(first)
        apart -= apart.sum(axis=-1, keepdims=True) / groups
        errors = np.sqrt((apart * apart).sum(axis=-1) * (1 - 1 / groups))
    return np.where(np.isfinite(errors), errors, 0.0)


def jackknife_error(first: np.ndarray, second: np.ndarray) -> float:
    """The standard error of a difference, from its leave-one-group-out values."""
    return float(_jackknife_errors(first, second))


def _bends(x: np.ndarray, values: np.ndarray, left: int) -> list[float]:
    """Second divided differences over the gap after `left` and a well separated point on each side."""
    right, width = left + 1, x[left + 1] - x[left]
    slope = (values[right] - values[left]) / width
    bends = []
    before, after = x.searchsorted(x[left] - width / 2, "right") - 1, x.searchsorted(x[right] + width / 2)
    if before >= 0 and np.isfinite(values[before]):
        bends.append(
            (slope - (values[left] - values[before]) / (x[left] - x[before])) / (x[right] - x[before])
        )
    if after < len(x) and np.isfinite(values[after]):
        bends.append(((values[after] - values[right]) / (x[after] - x[right]) - slope) / (x[after] - x[left]))
    if len(bends) == 1:
        return [(1 - _ONE_SIDED_ERROR) * bends[0], (1 + _ONE_SIDED_ERROR) * bends[0]]
    return bends or [0.0, 2 * abs(slope) / width]


def promising(curve: Criterion, roughness: float, tolerance: float) -> np.ndarray:
    """Unscored candidates between scored ones where the criterion could beat the best by `tolerance`.

    In a gap the curve is taken to be a parabola in log bandwidth, as bent as its neighbours
    suggest, plus a random walk whose size the jackknife gives. `roughness` is 0 where the
    criterion is smooth, 0.5 where each step moves every radius by a random amount (adaptive
    kernels), and 1 where it jumps.
    """
    candidates, values = curve.candidates, curve.values
    position = np.log(curve.grid)
    x = position[candidates]
    target, wiggle = values.min(), curve.wiggle()
    gaps = []
    for left in np.flatnonzero((np.diff(candidates) > 1) & np.isfinite(values[1:])):
        right = left + 1
        inside = np.arange(candidates[left] + 1, candidates[right])
        behind, ahead = position[inside] - x[left], x[right] - position[inside]
        width = x[right] - x[left]
        if np.isinf(values[left]):
            # The criterion may go on falling right up to where the fits begin to fail.
            beyond = min(len(x) - 1, x.searchsorted(x[right] + width / 2))
            fall = (values[beyond] - values[right]) / (x[beyond] - x[right]) if beyond > right else 0.0
            gaps.append((inside, values[right] - max(2 * fall, CLOSE) * ahead))
            continue
        bends = _bends(x, values, left)
        least, most = min(bends), max(bends)
        straight = values[left] + (values[right] - values[left]) * behind / width
        walk = (
            curve.noise(candidates[left], candidates[right]) * (len(inside) + 1.0) ** (roughness - 1)
            if roughness
            else 0.0
        )
        wobble = (
            (_WALK_ERRORS * walk + WIGGLES * wiggle * min(1.0, width / _WIGGLE_LENGTH))
            * np.sqrt(behind * ahead)
            / width
        )
        gaps.append((inside, straight - (most + _BEND_ERROR * abs(most)) * behind * ahead - wobble))
        ceiling = straight - (least - _BEND_ERROR * abs(least)) * behind * ahead + wobble
        target = min(target, ceiling.min() + 2 * tolerance)
    return np.concatenate([candidates[:0], *(inside[floor < target - tolerance] for inside, floor in gaps)])
