"""The search's strategy.

Small problems try every count of neighbours. Larger ones screen a geometric ladder on samples of
the locations, score its dips on all of them, and refine wherever a lower value could still hide.
Work is planned in rough nanoseconds from counts alone, never from a clock, so runs repeat.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.progress import Progress
from .curve import CLOSE, Curve, promising
from .scoring import Scorer

_CHEAP = 1.2e9
# One candidate may take this long, or this long for each row, before locations are sampled.
_MOST_PER_CANDIDATE = 2e9
_MOST_PER_LOCATION = 2e4
_FIRST_SAMPLE = 384
_RUNG = 2**0.5
_FLANK = 0.2
_WIDEST_WINDOW = 1.7
_MOST_IN_WINDOW = 1000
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
        tolerance = 1e-6 if cheap else 0.5 if curve.size < count else 5e-3 if count <= 30_000 else 0.05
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
        affordable = min(count * scorer.cost[screen.best()], allowance) * 2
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
    # A guessed window saves a pass over the tiles but takes more fits, so it pays only if fits are cheap.
    worth_a_guess = scorer.smooth and scorer.objective.pair_cost < 40
    window = (
        _first_window(screens[-1], scorer.hoods.adaptive) if worth_a_guess and len(wanted) == 1 else rungs[:0]
    )
    contenders = screens[-1].contenders() if screens[-1].usable.size else wanted
    if len(contenders) > 4 and contenders[-1] == rungs[-1] and scorer.cost[wanted[-1]] * curve.size > _CHEAP:
        # The curve is flat up to the whole map, so the sample's dip means little, and a miss is dear.
        scorer.add(curve, contenders[::-2])
    elif len(window) < 8 or not scorer.interpolate(curve, window):
        scorer.add(
            curve, rungs[(rungs.searchsorted(wanted) + np.array([[-1], [0], [1]])).clip(0, len(rungs) - 1)]
        )
    progress.update(0.4)
    while True:
        if not curve.usable.size:
            # A sample can miss the few locations where fits fail. Wider bandwidths may do.
            wanted = rungs[rungs > curve.places[-1]][:2]
        else:
            wanted = _flanks(rungs, curve.dips(), curve)
            if not wanted.size:
                wanted = _not_ruled_out(scorer, curve, screens, rungs, allowance)
        if not scorer.add(curve, wanted):
            return curve


def _first_window(screen: Curve, whole: bool) -> np.ndarray:
    """The places around the sample's minimum, as far out as that minimum is uncertain."""
    middle = int(screen.places.searchsorted(screen.best()))
    around = slice(middle - 1, middle + 2)
    if not 0 < middle < len(screen.places) - 1 or not np.isfinite(screen.values[around]).all():
        return screen.places[:0]
    places = screen.places[around]
    x = np.log(screen.grid[places])
    slopes = np.diff(screen.values[around]) / np.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    vertex = (x[0] + x[1] - slopes[0] / bend) / 2
    error = screen.noise(places[0], places[2]) / (x[2] - x[0]) / (2 * bend)
    reach = min(0.1 + 1.5 * error, 0.32)
    first, last = screen.grid.searchsorted(np.exp([vertex - reach, vertex + reach]))
    return (
        _spread(np.arange(first, last), _MOST_IN_WINDOW if whole else _MOST_IN_WINDOW // 8)
        if last > first
        else places[:0]
    )


def _flanks(rungs: np.ndarray, dips: np.ndarray, curve: Curve) -> np.ndarray:
    """The rungs still needed for each dip to be walled in on both sides."""
    grid, wall = curve.grid, 1 + 8 * curve.wiggle()
    needed = []
    for dip in dips:
        for side in (-1, 1):
            away = np.log(grid[curve.places] / grid[dip]) * side
            close = (away > 0) & (away < math.log(_RUNG))
            if close.any() and (curve.values[close] > curve.value(dip) + wall).any():
                continue
            beyond = rungs[np.log(grid[rungs] / grid[dip]) * side > _FLANK][::side]
            needed.append(beyond[0] if beyond.size else rungs[::side][-1])
    return np.setdiff1d(np.array(needed, dtype=int), curve.places)


def _not_ruled_out(
    scorer: Scorer, curve: Curve, screens: list[Curve], rungs: np.ndarray, allowance: float
) -> np.ndarray:
    """Unscored rungs that the samples cannot show to be worse than the best.

    Each is judged by its rise from the nearest scored rung, which a sample knows far better than
    its height. Failing that, a sample that rises all the way there shows no sign of another dip.
    """
    best, failures = curve.best(), np.setdiff1d(curve.places, curve.usable)
    # A rung within a run of scored places counts as scored, at the value between them.
    after = curve.places.searchsorted(rungs).clip(1, len(curve.places) - 1)
    low, high = scorer.grid[curve.places[after - 1]], scorer.grid[curve.places[after]]
    covered = np.isin(rungs, curve.places) | (
        (low < scorer.grid[rungs]) & (scorer.grid[rungs] < high) & (high < 1.2 * low)
    )
    anchors = rungs[covered & (rungs >= curve.usable[0])]
    if not anchors.size:
        anchors = rungs[[np.abs(np.log(scorer.grid[rungs] / scorer.grid[best])).argmin()]]
    # What a sample ruled out stays out, unless it misled, as heavy tails or failing fits can make it.
    contenders = screens[-1].contenders() if screens[-1].usable.size else rungs[:0]
    trusted = contenders.size and not (failures >= screens[-1].best()).any()
    if (
        trusted
        and scorer.grid[contenders[0]] / _RUNG < scorer.grid[best] < scorer.grid[contenders[-1]] * _RUNG
    ):
        covered |= ~np.isin(rungs, contenders)
    open_rungs = []
    for rung in np.setdiff1d(rungs[~covered], anchors):
        if (failures > rung).any():
            continue
        anchor = anchors[np.abs(np.log(scorer.grid[anchors] / scorer.grid[rung])).argmin()]
        screen = next(
            s for s in reversed(screens) if s is screens[0] or np.isin([rung, anchor], s.places).all()
        )
        if not np.isin([rung, anchor], screen.usable).all():
            continue
        height = np.interp(anchor, curve.usable, curve.values[np.isfinite(curve.values)])
        if height + screen.least_rise(anchor, rung) > curve.value(best) + CLOSE:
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
