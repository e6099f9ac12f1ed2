"""Scores candidate bandwidths on all locations or on a sample, directly or by interpolation."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, Callable

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..runtime.parallel import Runner
from .curve import Curve, jackknife_error
from .objective import Objective

# Groups of locations for the jackknife: enough to know a standard error within about 15%.
_GROUPS = 24
# Values held by one task. A location's cost, within these limits, stands in for how many it needs.
_MOST_AT_ONCE, _VALUES_PER_LOCATION = 16_000_000, (40, 3000)
# Interpolation is at least cubic, and gains this many degrees for each unit of log bandwidth. A count of
# neighbours grows as the square of the radius, so it needs half as many as a distance.
_LEAST_DEGREE, _DEGREES_ADAPTIVE, _DEGREES_FIXED = 3, 5, 10


def _direct(
    task: tuple[np.ndarray, ...], hoods: Neighbourhoods, terms: Callable[..., np.ndarray], *data: Any
) -> np.ndarray:
    chunk, bandwidths, starts = task
    return np.add.reduceat(terms(chunk, hoods, bandwidths, *data), starts, axis=-1)


@cache
def _polynomial_through(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points on -1 to 1, and the matrix from values there to coefficients, highest first."""
    knots = -np.cos(np.linspace(0, np.pi, degree + 1))
    others = [np.delete(knots, index) for index in range(degree + 1)]
    return knots, np.array([np.poly(roots) / np.prod(knot - roots) for knot, roots in zip(knots, others)]).T


def _interpolated(
    task: tuple[np.ndarray, ...], hoods: Neighbourhoods, terms: Callable[..., np.ndarray], *data: Any
) -> np.ndarray:
    """As `_direct`, from a few fits, with one more column that shows the size of the error.

    The criterion jitters from one count of neighbours to the next only because the radii do. Each
    location's terms are smooth in its own radius, so a polynomial through a few radii gives them all.
    """
    chunk, bandwidths, starts = task
    radii = np.sqrt(hoods.squared_radii(chunk, bandwidths))
    middle, half = (radii[-1] + radii[0]) / 2, (radii[-1] - radii[0]) / 2
    per_unit = _DEGREES_ADAPTIVE if hoods.adaptive else _DEGREES_FIXED
    degree = _LEAST_DEGREE + int(math.log(bandwidths[-1] / bandwidths[0]) * per_unit)
    knots, to_powers = _polynomial_through(degree)
    pinned = hoods.with_chunk_radii(np.square(middle + half * knots[:, None]))
    at_knots = terms(chunk, pinned, np.geomspace(bandwidths[0], bandwidths[-1], len(knots)), *data)
    powers = np.einsum("dk,skn->dsn", to_powers, at_knots)[:, :, None]
    position = (radii - middle) / np.where(half > 0, half, 1.0)
    values = np.empty((len(at_knots), len(bandwidths) + 1, len(chunk)))
    horner = values[:, :-1]
    horner[:] = powers[0]
    for coefficient in powers[1:]:
        horner *= position
        horner += coefficient
    values[:, -1] = values[:, 0] + powers[0, :, 0] / 2 ** (degree - 1)  # the last Chebyshev term
    return np.add.reduceat(values, starts, axis=-1)


class Scorer:
    """Scores positions in a grid of bandwidths."""

    def __init__(self, hoods: Neighbourhoods, objective: Objective, grid: np.ndarray, runner: Runner) -> None:
        self.hoods, self.objective, self.grid, self.runner = hoods, objective, grid, runner
        self.count = len(hoods.order)
        self.cost = (
            hoods.rows_reached(grid) * (hoods.kernel.cost + objective.pair_cost) + objective.location_cost
        )
        self.smooth = objective.smooth and hoods.kernel.name != "boxcar"
        self.curves: list[Curve] = []
        self._samples: dict[Curve, Neighbourhoods] = {}

    def start(self, size: int, *, screening: bool = False) -> Curve:
        """An empty curve for about this many locations."""
        sample = self.hoods.sample(size)
        curve = Curve(self.grid, len(sample.order), self.count)
        self._samples[curve] = sample.rough() if screening else sample
        self.curves.append(curve)
        return curve

    def add(self, curve: Curve, places: np.ndarray) -> bool:
        """Scores those of the places that have no exact value yet, and says whether there were any."""
        new = np.setdiff1d(places, curve.places[curve.errors == 0])
        sample = self._samples[curve]
        at_once = max(
            1,
            int(
                _MOST_AT_ONCE
                / len(sample.chunks()[0])
                / np.clip(self.objective.location_cost, *_VALUES_PER_LOCATION)
            ),
        )
        for start in range(0, len(new), at_once):
            batch = new[start : start + at_once]
            curve.record(batch, *self._score(_direct, sample, batch))
        return bool(new.size)

    def interpolate(self, curve: Curve, places: np.ndarray) -> bool:
        """Scores a run of close places for the price of a few. False if some fit in it fails."""
        values, without = self._score(_interpolated, self._samples[curve], places)
        if not np.isfinite(values).all():
            return False
        error = abs(values[-1] - values[0]) + jackknife_error(without[-1], without[0])
        curve.record(places, values[:-1], without[:-1], error)
        return True

    def _score(
        self, method: Callable[..., np.ndarray], sample: Neighbourhoods, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The criterion at each place, and (places, groups) with each group of locations left out."""
        size = len(sample.order)
        run = sample.tile_size if size >= _GROUPS * sample.tile_size else 1
        group_count = min(_GROUPS, size)
        groups = np.arange(size) // run * group_count // -(-size // run)
        tasks, columns, first = [], [], 0
        for chunk in sample.chunks():
            present, starts = np.unique(groups[first : first + len(chunk)], return_index=True)
            first += len(chunk)
            tasks.append((chunk, self.grid[places], starts))
            columns.append(present)
        sums = np.empty(0)
        for part, present in zip(
            self.runner.map(method, tasks, sample, self.objective.terms, *self.objective.data), columns
        ):
            sums = sums if sums.size else np.zeros((*part.shape[:2], group_count))
            sums[..., present] += part
        rows = len(sample.space)
        total = sums.sum(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            values = self.objective.combine(total * (rows / size))[:, 0]
            without = self.objective.combine((total - sums) * (rows / (size - np.bincount(groups))))
        return np.where(np.isfinite(values), values, np.inf), without

    def trace(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All places scored, their values, and which of those come from a sample.

        A sample's values are shifted to meet the next curve's, since only differences carry over.
        """
        final = self.curves[-1]
        known = dict(zip(final.places, final.values))
        for curve in reversed(self.curves[:-1]):
            shared = np.array([place for place in curve.usable if np.isfinite(known.get(place, np.inf))])
            if not shared.size:
                continue
            for place in np.setdiff1d(curve.places, list(known)):
                anchor = shared[np.abs(shared - place).argmin()]
                known[place] = curve.value(place) - curve.value(anchor) + known[anchor]
        places = np.array(sorted(known))
        sampled = ~np.isin(places, final.places) | (final.size < self.count)
        return places, np.array([known[place] for place in places]), sampled
