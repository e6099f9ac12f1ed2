"""Scores candidate bandwidths on all locations or on a sample, directly or by interpolation."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any, Callable

import numpy as np

from ..geometry.accuracy import LARGE_RANKING, SCREENING
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import WIDE_WINDOW
from ..linalg.blas import product
from ..runtime.parallel import Runner
from . import anchored
from .curve import Criterion, jackknife_error
from .objective import Objective
from .pace import Pace

# Groups of locations for the jackknife: enough to know a standard error within about 15%.
_GROUPS = 24
# Values held by one task, which bounds its memory.
_MOST_AT_ONCE = 16_000_000
# A location's cost, within these limits, stands in for how many values it needs.
_VALUES_PER_LOCATION = (40, 3000)
# Interpolation is at least cubic.
_LEAST_DEGREE = 3
# It gains this many degrees for each unit of the logarithm of a count of neighbours,
_DEGREES_ADAPTIVE = 5
# and twice as many for a distance, since a count grows as its square.
_DEGREES_FIXED = 10
# It takes about this many fits, so it needs a run of more candidates than that to pay.
RUN_FITS = 7
# So many radii are kept, to spare the final fit its ranking.
_MOST_RADII = 6e6


def _direct(
    task: tuple[np.ndarray, ...], hoods: Neighbourhoods, terms: Callable[..., np.ndarray], *data: Any
) -> tuple[np.ndarray, None]:
    chunk, bandwidths, starts = task
    return np.add.reduceat(terms(chunk, hoods, bandwidths, *data), starts, axis=-1), None


@cache
def _polynomial_through(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points on -1 to 1, and the matrix from values there to coefficients, highest first."""
    knots = -np.cos(np.linspace(0, np.pi, degree + 1))
    others = [np.delete(knots, index) for index in range(degree + 1)]
    return knots, np.array([np.poly(roots) / np.prod(knot - roots) for knot, roots in zip(knots, others)]).T


def _interpolated(
    task: tuple[np.ndarray, ...], hoods: Neighbourhoods, terms: Callable[..., np.ndarray], *data: Any
) -> tuple[np.ndarray, np.ndarray | None]:
    """As `_direct`, from a few fits, with one more column that shows the size of the error; and the
    squared radii, if they are few enough to keep.

    The criterion jitters from one count of neighbours to the next only because the radii do. Each
    location's terms are smooth in its own radius, so a polynomial through a few radii gives them all.
    """
    chunk, bandwidths, starts = task
    radius2 = hoods.squared_radii(chunk, bandwidths)
    radii = np.sqrt(radius2)
    middle, half = (radii[-1] + radii[0]) / 2, (radii[-1] - radii[0]) / 2
    per_unit = _DEGREES_ADAPTIVE if hoods.adaptive else _DEGREES_FIXED
    degree = _LEAST_DEGREE + int(math.log(bandwidths[-1] / bandwidths[0]) * per_unit)
    knots, to_powers = _polynomial_through(degree)
    pinned = hoods.with_chunk_radii(np.square(middle + half * knots[:, None]))
    at_knots = terms(chunk, pinned, np.geomspace(bandwidths[0], bandwidths[-1], len(knots)), *data)
    powers = np.einsum("dk,skn->dsn", to_powers, at_knots)
    position = (radii - middle) / np.where(half > 0, half, 1.0)
    raised = np.empty((degree, *position.shape))
    raised[-1] = position
    for index in reversed(range(degree - 1)):
        np.multiply(raised[index + 1], position, out=raised[index])
    sums = np.empty((len(at_knots), len(bandwidths) + 1, len(starts)))
    for group, run in enumerate(map(slice, starts, [*starts[1:], None])):
        varying = product(powers[:-1, :, run], raised[..., run].swapaxes(1, 2)).sum(axis=0)
        sums[:, :-1, group] = varying + powers[-1, :, run].sum(axis=1, keepdims=True)
    last_chebyshev_term = np.add.reduceat(powers[0], starts, axis=-1) / 2 ** (degree - 1)
    sums[:, -1] = sums[:, 0] + last_chebyshev_term
    is_whole = hoods.adaptive and len(hoods.order) == len(hoods.space)
    return sums, radius2 if is_whole and len(bandwidths) * len(hoods.order) <= _MOST_RADII else None


def _groups(sample: Neighbourhoods) -> np.ndarray:
    """Each location's group in the jackknife."""
    size = len(sample.order)
    run = sample.tile_size if size >= _GROUPS * sample.tile_size else 1
    return np.arange(size) // run * min(_GROUPS, size) // -(-size // run)


class Scorer:
    """Scores positions in a grid of bandwidths."""

    def __init__(self, hoods: Neighbourhoods, objective: Objective, grid: np.ndarray, runner: Runner) -> None:
        self.hoods, self.objective, self.grid, self.runner = hoods, objective, grid, runner
        self.count = len(hoods.order)
        self._exact_cost = (
            hoods.rows_reached(grid) * (hoods.kernel.cost + objective.pair_cost) + objective.location_cost
        )
        self.cost = np.minimum(self._exact_cost, anchored.costs(hoods, objective, grid, self._exact_cost))
        self.wide = self.cost < self._exact_cost
        self._anchored: dict[int, np.ndarray | None] = {}
        if objective.summed is not None:
            self.hoods = hoods.allowing(LARGE_RANKING)
        self.smooth = objective.smooth and hoods.kernel.name != "boxcar"
        self.pace = Pace(runner.progress)
        self.curves: list[Criterion] = []
        self._samples: dict[Criterion, Neighbourhoods] = {}
        self._radii: tuple[np.ndarray, list[np.ndarray]] = (np.empty(0), [])

    def start(self, size: int, *, screening: bool = False) -> Criterion:
        """An empty curve for about this many locations."""
        sample = self.hoods.sample(size)
        curve = Criterion(self.grid, len(sample.order), self.count)
        self._samples[curve] = sample.allowing(SCREENING) if screening else sample
        self.curves.append(curve)
        return curve

    def add(self, curve: Criterion, candidates: np.ndarray) -> bool:
        """Scores those of the candidates that have no exact value yet, and says whether there were any."""
        new = np.setdiff1d(candidates, curve.candidates[curve.errors == 0])
        sample = self._samples[curve]
        at_once = max(
            1,
            int(
                _MOST_AT_ONCE
                / len(sample.chunks()[0])
                / np.clip(self.objective.location_cost, *_VALUES_PER_LOCATION)
            ),
        )
        exact = new[[not self._add_anchored(curve, candidate) for candidate in new.tolist()]]
        for start in range(0, len(exact), at_once):
            batch = exact[start : start + at_once]
            curve.record(batch, *self._score(_direct, sample, batch, self._exact_cost[batch].sum()))
        return bool(new.size)

    def work(self, candidates: np.ndarray, size: int) -> np.ndarray:
        """For each candidate, on a sample of this size. Anchors serve all locations at once."""
        return np.minimum(self._exact_cost[candidates] * size, self.cost[candidates] * self.count)

    def fit_cost(self, candidate: int) -> float:
        """Of the final fit, which makes about three passes over all locations."""
        reached = self.hoods.rows_reached(self.grid[[candidate]])[0]
        is_polynomial = self.objective.summed is not None and self.hoods.kernel.name == "bisquare"
        share = min(1.0, WIDE_WINDOW / reached) if is_polynomial else 1.0
        return float(3 * share * self._exact_cost[candidate] * self.count)

    def squared_radii(self, candidate: int) -> np.ndarray | None:
        """Every row's, if the last interpolation happened to find them."""
        candidates, parts = self._radii
        if candidate not in candidates:
            return None
        radius2 = np.empty(self.count)
        radius2[self.hoods.order] = np.concatenate(
            [part[candidates.searchsorted(candidate)] for part in parts]
        )
        return radius2

    def is_approximate(self, candidate: int) -> bool:
        return self._anchored.get(candidate) is not None

    def _add_anchored(self, curve: Criterion, candidate: int) -> bool:
        """Anchors serve all locations at once, so a small sample is scored exactly."""
        if (
            not self.wide[candidate]
            or self._exact_cost[candidate] * curve.size < self.cost[candidate] * self.count
        ):
            return False
        if candidate not in self._anchored:
            here = replace(self.runner, shipper=None)
            self._anchored[candidate] = anchored.anchored_terms(
                self.grid[candidate], self.hoods, self.objective, here
            )
            self.pace.step(self.cost[candidate] * self.count).update(1)
        if (terms := self._anchored[candidate]) is None:
            return False
        sample = self._samples[curve]
        sums = np.array([[np.bincount(_groups(sample), each[sample.order])] for each in terms])
        curve.record(np.array([candidate]), *self._combined(sample, sums))
        return True

    def interpolate(self, curve: Criterion, candidates: np.ndarray) -> bool:
        """Scores a run of close candidates for the price of a few. False if some fit in it fails."""
        # Anchors score wide candidates one by one. A run that only ends among them keeps its other part.
        if self.wide[candidates[len(candidates) // 2]]:
            return False
        candidates = candidates[~self.wide[candidates]]
        each = RUN_FITS * self.cost[candidates[len(candidates) // 2]]
        values, without = self._score(_interpolated, self._samples[curve], candidates, each)
        if not np.isfinite(values).all():
            return False
        error = abs(values[-1] - values[0]) + jackknife_error(without[-1], without[0])
        curve.record(candidates, values[:-1], without[:-1], error)
        return True

    def _score(
        self, method: Callable[..., Any], sample: Neighbourhoods, candidates: np.ndarray, cost: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The criterion at each candidate, and (candidates, groups) with each group of locations left out."""
        groups = _groups(sample)
        tasks, columns, first = [], [], 0
        for chunk in sample.chunks():
            present, starts = np.unique(groups[first : first + len(chunk)], return_index=True)
            first += len(chunk)
            tasks.append((chunk, self.grid[candidates], starts))
            columns.append(present)
        sums, runner = np.empty(0), replace(self.runner, progress=self.pace.step(cost * len(sample.order)))
        radii = []
        for (part, radius2), present in zip(
            runner.map(method, tasks, sample, self.objective.terms, *self.objective.data), columns
        ):
            sums = sums if sums.size else np.zeros((*part.shape[:2], groups[-1] + 1))
            sums[..., present] += part
            radii.append(radius2)
        if radius2 is not None and sample is self.hoods:
            self._radii = candidates, radii
        return self._combined(sample, sums)

    def _combined(self, sample: Neighbourhoods, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, size, groups = len(sample.space), len(sample.order), _groups(sample)
        total = sums.sum(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            values = self.objective.combine(total * (rows / size))[:, 0]
            without = self.objective.combine((total - sums) * (rows / (size - np.bincount(groups))))
        return np.where(np.isfinite(values), values, np.inf), without

    def trace(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All candidates scored, their values, and which of those come from a sample.

        A sample's values are shifted to meet the next curve's, since only differences carry over.
        """
        final = self.curves[-1]
        known = dict(zip(final.candidates, final.values))
        for curve in reversed(self.curves[:-1]):
            shared = np.array(
                [candidate for candidate in curve.usable if np.isfinite(known.get(candidate, np.inf))]
            )
            if not shared.size:
                continue
            for candidate in np.setdiff1d(curve.candidates, list(known)):
                reference = shared[np.abs(shared - candidate).argmin()]
                known[candidate] = curve.value(candidate) - curve.value(reference) + known[reference]
        candidates = np.array(sorted(known))
        sampled = ~np.isin(candidates, final.candidates) | (final.size < self.count)
        return candidates, np.array([known[candidate] for candidate in candidates]), sampled
