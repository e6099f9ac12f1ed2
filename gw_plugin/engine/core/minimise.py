"""The search's strategy.

Small problems try every count of neighbours. Larger ones screen a geometric ladder on samples of
the locations, score its dips on all of them, and refine wherever a lower value could still hide.
Work is planned in rough nanoseconds from counts alone, never from a clock, so runs repeat.
"""

from __future__ import annotations

import math

import numpy as np

from .curve import CLOSE, Curve, promising
from .progress import Progress
from .scoring import Scorer

_CHEAP = 1.2e9
# One candidate may take this long, or this long for each row, before locations are sampled.
_MOST_PER_CANDIDATE = 2e9
_MOST_PER_LOCATION = 2e4
_FIRST_SAMPLE = 384
_RUNG = 2**0.5
_WIDEST_WINDOW = 1.7
_MOST_IN_WINDOW = 256
_MOST_PASSES = 12


def ladder(lower: float, upper: float, ratio: float, whole: bool) -> np.ndarray:
    """Bandwidths from `lower` to `upper`, each at most about `ratio` times the last."""
    rungs = np.geomspace(lower, upper, 1 + math.ceil(math.log(upper / lower) / math.log(ratio)))
    return np.unique(np.rint(rungs) if whole else rungs)


def _rungs(grid: np.ndarray, ratio: float) -> np.ndarray:
    """Positions in the grid that make a ladder."""
    return np.unique(grid.searchsorted(ladder(grid[0], grid[-1], ratio, False)).clip(max=len(grid) - 1))


def _spread(places: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the places, each from the middle of an equal share."""
    return places[np.unique(((np.arange(count) + 0.5) * len(places) / count).astype(int))]


def minimise(scorer: Scorer, progress: Progress) -> Curve:
    grid, count = scorer.grid, scorer.count
    everything = np.arange(len(grid)) if scorer.hoods.adaptive else _rungs(grid, 1.015)
    cheap = scorer.cost[everything].sum() * count <= _CHEAP * (0.03 if scorer.objective.repeated else 1)
    allowance = max(_MOST_PER_CANDIDATE, _MOST_PER_LOCATION * count)
    if cheap:
        curve = scorer.start(count)
        scorer.add(curve, everything)
    else:
        curve = _climb(scorer, _rungs(grid, _RUNG), allowance, progress)
    if curve.usable.size:
        tolerance = 1e-6 if cheap else 0.5 if curve.size < count else 1e-3 if count <= 30_000 else 0.05
        _refine(scorer, curve, tolerance, 14 * allowance, progress.part(0.5, 1.0))
    return curve


def _screen(scorer: Scorer, rungs: np.ndarray, allowance: float) -> list[Curve]:
    """The ladder on a small sample, then what survives on larger ones."""
    count = scorer.count
    size = min(_FIRST_SAMPLE, max(64, count // 4))
    screens: list[Curve] = []
    while True:
        screen = scorer.start(size, screening=True)
        scorer.add(screen, rungs)
        screens.append(screen)
        if not screen.usable.size:
            return screens
        rungs = screen.contenders()
        # A larger sample pays only while it costs less than the leader does on all locations.
        affordable = min(count * scorer.cost[screen.best()], allowance) * 2.5
        size = min(count // 4, 6 * size, int(affordable / scorer.cost[rungs].sum()))
        if len(rungs) < 3 or size < 2 * screen.size:
            return screens


def _climb(scorer: Scorer, rungs: np.ndarray, allowance: float, progress: Progress) -> Curve:
    """Scores, on as many locations as is affordable, every rung that could win and its neighbours."""
    screens = _screen(scorer, rungs, allowance)
    progress.update(0.15)
    wanted = screens[-1].dips() if screens[-1].usable.size else rungs[-1:]
    size = max(screens[-1].size, int(allowance / scorer.cost[screens[-1].best()]))
    curve = scorer.start(scorer.count if 1.3 * size > scorer.count else size)
    scorer.add(curve, _with_neighbours(rungs, wanted))
    progress.update(0.4)
    while True:
        if not curve.usable.size:
            # A sample can miss the few locations where fits fail. Wider bandwidths may do.
            wanted = rungs[rungs > curve.places[-1]][:2]
        else:
            wanted = _with_neighbours(rungs, curve.dips())
            if np.isin(wanted, curve.places).all():
                wanted = _not_ruled_out(scorer, curve, screens, rungs, allowance)
        if not scorer.add(curve, wanted):
            return curve


def _with_neighbours(rungs: np.ndarray, places: np.ndarray) -> np.ndarray:
    index = rungs.searchsorted(places)
    return rungs[np.r_[index - 1, index, index + 1].clip(0, len(rungs) - 1)]


def _not_ruled_out(
    scorer: Scorer, curve: Curve, screens: list[Curve], rungs: np.ndarray, allowance: float
) -> np.ndarray:
    """Unscored rungs that the samples cannot show to be worse than the best.

    Each is judged by its rise from the nearest scored rung, which a sample knows far better than
    its height. Failing that, a sample that rises all the way there shows no sign of another dip.
    """
    best, failures = curve.best(), np.setdiff1d(curve.places, curve.usable)
    open_rungs = []
    for rung in np.setdiff1d(rungs, curve.places):
        if (failures > rung).any():
            continue
        anchor = curve.usable[np.abs(np.log(scorer.grid[curve.usable] / scorer.grid[rung])).argmin()]
        screen = next(
            s for s in reversed(screens) if s is screens[0] or np.isin([rung, anchor], s.places).all()
        )
        if not np.isin([rung, anchor], screen.usable).all():
            continue
        if curve.value(anchor) + screen.least_rise(anchor, rung) > curve.value(best) + CLOSE:
            continue
        between = screen.values[(screen.places >= min(rung, anchor)) & (screen.places <= max(rung, anchor))]
        if not (np.diff(between) * np.sign(rung - anchor) > 0).all():
            open_rungs.append(rung)
    # The narrow ones cost little together. The wide ones go two at a time, each a new anchor.
    places = np.array(open_rungs, dtype=int)
    wide = places[(places > best) & (scorer.cost[places] * curve.size < 3 * allowance)]
    return np.r_[places[places < best], wide[:2]]


def _refine(scorer: Scorer, curve: Curve, tolerance: float, budget: float, progress: Progress) -> None:
    roughness = 1.0 if not scorer.smooth else 0.5 if scorer.hoods.adaptive else 0.0
    interpolating = scorer.smooth
    for step in range(_MOST_PASSES):
        progress.update(1 - 0.6**step)
        places = promising(curve, roughness, tolerance)
        doubtful = curve.undecided(tolerance)
        if not places.size and not doubtful.size:
            return
        each = scorer.cost[np.r_[places, doubtful].max()] * curve.size
        if budget < 3 * each:
            return
        # What costs next to nothing is simply all scored.
        most = int(np.clip(0.05 * _CHEAP / each, 6, 200))
        if interpolating and len(places) > most and (window := _window(curve, places)).size > most:
            interpolating = scorer.interpolate(curve, window)
            budget -= 7 * each
        else:
            chosen = np.r_[_spread(places, most) if places.size else places, doubtful[:4]]
            scorer.add(curve, chosen)
            budget -= (len(chosen) + 2) * each


def _window(curve: Curve, places: np.ndarray) -> np.ndarray:
    """The promising places near the best one, with a margin, if no fit is known to fail next to them."""
    grid = curve.grid
    nearest = places[np.abs(places - curve.best()).argmin()]
    ratios = grid[places] / grid[nearest]
    near = places[(ratios < _WIDEST_WINDOW**0.5) & (ratios > _WIDEST_WINDOW**-0.5)]
    if near[0] < curve.usable[0]:
        return places[:0]
    margin = (near[-1] - near[0]) // 8
    run = np.arange(max(near[0] - margin, curve.usable[0]), min(near[-1] + margin, curve.usable[-1]) + 1)
    return np.setdiff1d(_spread(run, _MOST_IN_WINDOW), curve.places)
