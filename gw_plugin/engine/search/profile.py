"""A criterion at its best bandwidth, for searches over the shape of the windows."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, Generic, TypeVar

import numpy as np

from ..data.problem import Problem
from ..geometry.accuracy import RANKING, SCREENING
from ..geometry.neighbourhoods import Neighbourhoods
from .limits import bounds
from .objective import Objective
from .probing import MOST_EXCUSED, location_terms, loose_ladder

Key = TypeVar("Key", float, "tuple[float, float]")

# The ratio of areas between the bandwidths that are tried for one key.
_AREA_STEP = 1.3
_MOST_STEPS = 10


def vertex(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The lowest of points in rising order, moved to the foot of the parabola through its neighbours."""
    best = int(y.argmin())
    if not 0 < best < len(x) - 1 or not np.isfinite(y[best - 1 : best + 2]).all():
        return float(x[best]), float(y[best])
    x, y = x[best - 1 : best + 2], y[best - 1 : best + 2]
    slopes = np.diff(y) / np.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    foot = (x[0] + x[1] - slopes[0] / bend) / 2
    return float(foot), float(y[1] - bend * (x[1] - foot) ** 2)


class Profile(Generic[Key]):
    """For each key tried: the best bandwidth and its criterion, judged at about `count` of the rows."""

    def __init__(
        self, problem: Problem, hoods_at: Callable[[Key], Neighbourhoods], objective: Objective, count: int
    ) -> None:
        self.problem, self.objective = problem, objective
        self._hoods_at: Callable[[Key], Neighbourhoods] = hoods_at
        order = problem.hoods.without_remote().order
        self.judged = np.zeros(problem.count, dtype=bool)
        self.judged[order[np.linspace(0, len(order) - 1, min(count, len(order))).astype(int)]] = True
        self.is_sample = count < len(order)
        self.values: dict[Key, float] = {}
        self.bandwidths: dict[Key, float] = {}

    def best(self) -> Key:
        return min(sorted(self.values), key=self.values.__getitem__)

    def at(self, key: Key) -> Problem:
        return replace(self.problem, hoods=self._hoods_at(key))

    def _criteria(self, hoods: Neighbourhoods, bandwidths: np.ndarray) -> np.ndarray:
        """A location that fails counts as it does at the next bandwidth, much as a rescue would leave it."""
        hoods = hoods.only(hoods.order[self.judged[hoods.order]]).allowing(RANKING)
        terms = location_terms(hoods, self.objective, bandwidths, self.problem.runner.quiet())
        failed = ~np.isfinite(terms).all(axis=1)
        kept = ~failed[:, -1]
        usable = (failed.mean(axis=0) <= MOST_EXCUSED * self.problem.request.rescue) & kept.any()
        for rung in reversed(range(len(bandwidths) - 1)):
            terms[failed[:, rung], :, rung] = terms[failed[:, rung], :, rung + 1]
        with np.errstate(all="ignore"):
            values = self.objective.combine(terms[kept].sum(axis=0) * (len(self.judged) / max(1, kept.sum())))
        return np.where(usable & np.isfinite(values), values, np.inf)

    def _record(self, key: Key, found: dict[float, float]) -> None:
        bandwidths = sorted(found)
        foot, self.values[key] = vertex(np.log(bandwidths), np.array([found[each] for each in bandwidths]))
        self.bandwidths[key] = float(np.exp(foot))

    def screen(self, key: Key) -> None:
        """Over all bandwidths."""
        problem = self.at(key)
        given, hoods = problem.request.bandwidth, problem.hoods.allowing(SCREENING)
        ladder = loose_ladder(problem, self.objective) if given is None else np.array([given])
        self._record(key, dict(zip(ladder, self._criteria(hoods, ladder))))

    def refine(self, key: Key, guess: float) -> None:
        """Downhill from the bandwidth that is guessed."""
        problem = self.at(key)
        hoods, given = problem.hoods, problem.request.bandwidth
        limits = bounds(problem, self.objective.fewest, MOST_EXCUSED) if given is None else (given, given)
        found: dict[float, float] = {}
        for _ in range(_MOST_STEPS):
            around = np.clip([hoods.scaled(guess, _AREA_STEP**power) for power in (-1, 0, 1)], *limits)
            lowest, highest = min(found, default=np.inf), max(found, default=0.0)
            new = np.unique(around[(around < lowest * (1 - 1e-9)) | (around > highest * (1 + 1e-9))])
            if not new.size:
                break
            found.update(zip(new, self._criteria(hoods, new)))
            guess = min(sorted(found, reverse=True), key=found.__getitem__)
            if min(found) < guess < max(found):
                break
        self._record(key, found)
