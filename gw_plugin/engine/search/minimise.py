"""The search's strategy.

Small problems try every count of neighbours. Larger ones screen a geometric ladder on samples of
the locations, score its dips on all of them, and refine wherever a lower value could still hide.
Work is planned in rough nanoseconds from counts alone, never from a clock, so runs repeat.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.progress import Progress
from .curve import CLOSE, WIGGLES, Curve, promising
from .pace import Pace
from .scoring import WINDOW_FITS, Scorer

# Work, in nanoseconds, that nobody minds waiting for. Within it, every candidate is scored.
_CHEAP = 1.2e9
# A search that is one of dozens in a run gets this share of that.
_REPEATED_SHARE = 0.03
# One candidate may take this long, or this long for each row, before locations are sampled.
_MOST_PER_CANDIDATE = 2e9
_MOST_PER_LOCATION = 2e4
# Refining may cost as much as this many such candidates, in at most so many passes.
_REFINING_CANDIDATES = 14
_MOST_PASSES = 12
# For the progress bar: the first sample takes about this share, and the rest so many candidates.
_FIRST_SCREEN_SHARE, _USUAL_CANDIDATES = 0.1, 12
# Criteria are smooth in distance, so this ratio between fixed bandwidths is as good as trying all.
_EVERY_DISTANCE = 1.015

# Gains in the criterion that are not worth chasing. The first is rounding; a sample cannot resolve
# less than the second; on all rows the tolerance loosens once a pass over them takes seconds.
_EXHAUSTIVE_TOLERANCE, _SAMPLED_TOLERANCE = 1e-6, 0.5
_FINE_TOLERANCE, _FINE_UP_TO, _LARGE_TOLERANCE = 5e-3, 30_000, 0.05
# Values that came through anchors resolve no more than this for each row, in this many passes.
_APPROXIMATE_TOLERANCE, _APPROXIMATE_PASSES = 5e-6, 2

# The first sample is six tiles, and never under one. Each later one is this many times larger.
_FIRST_SAMPLE, _SMALLEST_SAMPLE, _SAMPLE_GROWTH = 384, 64, 6
# A screening sample above this share of the locations saves too little.
_LARGEST_SAMPLE = 0.25
# A sample within this factor of all the locations is not worth its error.
_NEARLY_ALL = 1.3

# On a layer of more rows than the first, a rung that takes the first sample more work than the second is
# tried only while the criterion may still be falling.
_HUGE_LAYER, _DEAR_RUNG = 100_000, 5e7

# Neighbouring rungs of the ladder. A dip much narrower than this could be missed.
_RUNG = 2**0.5
# A rung walls in a dip only if it is this far from it, in log bandwidth.
_FLANK = 0.2
# Scored places closer than this ratio leave no room for a dip between them.
_NO_GAP = 1.2
# With more contenders than this, up to the whole map, the curve counts as flat.
_FLAT_CONTENDERS = 4
# A wide rung that no sample rules out is still left alone if it costs this many allowances.
_DEAREST_RUNG = 3

# Interpolation holds over this ratio of bandwidths, and for this many of them at once.
_WIDEST_WINDOW, _MOST_IN_WINDOW = 1.7, 1000
# Fixed bandwidths have no jitter to resolve, so fewer of them do.
_MOST_DISTANCES_IN_WINDOW = 125
# A window is widened by this share on each side, so that its best place is seldom at its edge.
_WINDOW_MARGIN = 0.125
# The first window reaches this far from the sample's minimum in log bandwidth, plus this many of that
# minimum's standard errors, but no further than interpolation holds.
_WINDOW_REACH, _WINDOW_ERRORS, _WINDOW_LIMIT = 0.1, 1.5, 0.32
# Fits that cost more nanoseconds than this for each pair of rows are too dear to spend on a guess.
_DEAR_PAIR = 40
# One pass of refining scores as many places as this share of _CHEAP buys, within these limits.
_PASS_SHARE, _PASS_PLACES = 0.05, (6, 200)
# It settles this many interpolated rivals. Gathering its tiles costs as much as so many more places.
_RIVALS_PER_PASS, _PASS_OVERHEAD = 4, 2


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
    everything = np.arange(len(grid)) if scorer.hoods.adaptive else _rungs(grid, _EVERY_DISTANCE)
    cheap = scorer.cost[everything].sum() * count <= _CHEAP * (
        _REPEATED_SHARE if scorer.objective.repeated else 1
    )
    allowance = max(_MOST_PER_CANDIDATE, _MOST_PER_LOCATION * count)
    scorer.pace = Pace(progress)
    if cheap:
        scorer.pace.expect(scorer.cost[everything].sum() * count)
        curve = scorer.start(count)
        scorer.add(curve, everything)
    else:
        curve = _climb(scorer, _rungs(grid, _RUNG), allowance)
    if curve.usable.size:
        tolerance = _EXHAUSTIVE_TOLERANCE if cheap else _tolerance(curve)
        _refine(scorer, curve, max(tolerance, scorer.objective.resolution), _REFINING_CANDIDATES * allowance)
    return curve


def _tolerance(curve: Curve) -> float:
    if curve.size < curve.count:
        return _SAMPLED_TOLERANCE
    return _FINE_TOLERANCE if curve.count <= _FINE_UP_TO else _LARGE_TOLERANCE


def _may_fall_further(screen: Curve) -> bool:
    return not screen.usable.size or screen.contenders()[-1] == screen.places[-1]


def _screen(scorer: Scorer, rungs: np.ndarray, allowance: float) -> list[Curve]:
    """The ladder on a small sample, then what survives on larger ones."""
    count = scorer.count
    largest = int(count * _LARGEST_SAMPLE)
    size = min(_FIRST_SAMPLE, max(_SMALLEST_SAMPLE, largest))
    screens: list[Curve] = []
    is_dear = (scorer.work(rungs, size) > _DEAR_RUNG) & (count > _HUGE_LAYER) & (rungs > rungs[0])
    rungs, dear = rungs[~is_dear], rungs[is_dear]
    scorer.pace.expect(scorer.work(rungs, size).sum() / _FIRST_SCREEN_SHARE)
    while True:
        screen = scorer.start(size, screening=True)
        scorer.add(screen, rungs)
        while dear.size and not screens and _may_fall_further(screen):
            scorer.add(screen, dear[:2])
            dear = dear[2:]
        screens.append(screen)
        if not screen.usable.size:
            return screens
        rungs = screen.contenders()
        each = min(count * scorer.cost[screen.best()], allowance)
        scorer.pace.expect(_USUAL_CANDIDATES * each, scorer.fit_cost(screen.best()))
        # A larger sample pays only while it costs less than the leader does on all locations.
        size = min(largest, _SAMPLE_GROWTH * size, int(2 * each / scorer.cost[rungs].sum()))
        if len(rungs) < 3 or size < 2 * screen.size:
            return screens


def _climb(scorer: Scorer, rungs: np.ndarray, allowance: float) -> Curve:
    """Scores, on as many locations as is affordable, every rung that could win and its neighbours."""
    screens = _screen(scorer, rungs, allowance)
    wanted = screens[-1].dips() if screens[-1].usable.size else rungs[-1:]
    size = max(screens[-1].size, int(allowance / scorer.cost[screens[-1].best()]))
    curve = scorer.start(scorer.count if _NEARLY_ALL * size > scorer.count else size)
    # A guessed window saves a pass over the tiles but takes more fits, so it pays only if fits are cheap.
    worth_a_guess = scorer.smooth and scorer.objective.pair_cost < _DEAR_PAIR
    window = (
        _first_window(screens[-1], scorer.hoods.adaptive) if worth_a_guess and len(wanted) == 1 else rungs[:0]
    )
    contenders = screens[-1].contenders() if screens[-1].usable.size else wanted
    if (
        len(contenders) > _FLAT_CONTENDERS
        and contenders[-1] == rungs[-1]
        and scorer.cost[wanted[-1]] * curve.size > _CHEAP
    ):
        # The curve is flat up to the whole map, so the sample's dip means little, and a miss is dear.
        scorer.add(curve, contenders[::-2])
    elif len(window) <= WINDOW_FITS or not scorer.interpolate(curve, window):
        scorer.add(
            curve, rungs[(rungs.searchsorted(wanted) + np.array([[-1], [0], [1]])).clip(0, len(rungs) - 1)]
        )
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
    reach = min(_WINDOW_REACH + _WINDOW_ERRORS * error, _WINDOW_LIMIT)
    first, last = screen.grid.searchsorted(np.exp([vertex - reach, vertex + reach]))
    return (
        _spread(np.arange(first, last), _MOST_IN_WINDOW if whole else _MOST_DISTANCES_IN_WINDOW)
        if last > first
        else places[:0]
    )


def _flanks(rungs: np.ndarray, dips: np.ndarray, curve: Curve) -> np.ndarray:
    """The rungs still needed for each dip to be walled in on both sides."""
    grid, wall = curve.grid, CLOSE / 2 + WIGGLES * curve.wiggle()
    needed = []
    for dip in dips:
        for side in (-1, 1):
            away = np.log(grid[curve.places] / grid[dip]) * side
            close = (away > 0) & (away < math.log(_RUNG))
            if close.any() and (curve.values[close] > curve.value(dip) + wall).any():
                continue
            beyond = rungs[np.log(grid[rungs] / grid[dip]) * side > _FLANK][::side]
            needed.append(beyond[0] if beyond.size else rungs[::side][-1])
    return np.array(sorted(place for place in set(needed) if not curve.has(place)), dtype=int)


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
        (low < scorer.grid[rungs]) & (scorer.grid[rungs] < high) & (high < _NO_GAP * low)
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
        screen = next((each for each in reversed(screens) if each.has(rung, anchor)), None)
        if screen is None or math.isinf(screen.value(rung) + screen.value(anchor)):
            continue
        height = np.interp(anchor, curve.usable, curve.values[np.isfinite(curve.values)])
        if height + screen.least_rise(anchor, rung) > curve.value(best) + CLOSE:
            continue
        between = screen.values[(screen.places >= min(rung, anchor)) & (screen.places <= max(rung, anchor))]
        if not (np.diff(between) * np.sign(rung - anchor) > 0).all():
            open_rungs.append(rung)
    # The narrow ones cost little together. The wide ones go two at a time, each a new anchor.
    places = np.array(open_rungs, dtype=int)
    wide = places[(places > best) & (scorer.cost[places] * curve.size < _DEAREST_RUNG * allowance)]
    return np.r_[places[places < best], wide[:2]]


def _refine(scorer: Scorer, curve: Curve, tolerance: float, budget: float) -> None:
    roughness = 1.0 if not scorer.smooth else 0.5 if scorer.hoods.adaptive else 0.0
    interpolating = scorer.smooth
    for step in range(_MOST_PASSES):
        if scorer.is_approximate(curve.best()):
            if step >= _APPROXIMATE_PASSES:
                return
            tolerance = max(tolerance, _APPROXIMATE_TOLERANCE * curve.count)
        places = promising(curve, roughness, tolerance)
        doubtful = curve.undecided(tolerance)
        if not places.size and not doubtful.size:
            return
        each = scorer.cost[np.r_[places, doubtful].max()] * curve.size
        if budget < (1 + _PASS_OVERHEAD) * each:
            return
        # What costs next to nothing is simply all scored.
        most = int(np.clip(_PASS_SHARE * _CHEAP / each, *_PASS_PLACES))
        if interpolating and len(places) > most and (window := _window(curve, places)).size > most:
            interpolating = scorer.interpolate(curve, window)
            budget -= WINDOW_FITS * each
        else:
            chosen = np.r_[_spread(places, most) if places.size else places, doubtful[:_RIVALS_PER_PASS]]
            scorer.add(curve, chosen)
            budget -= (len(chosen) + _PASS_OVERHEAD) * each


def _window(curve: Curve, places: np.ndarray) -> np.ndarray:
    """The promising places near the best one, with a margin, if no fit is known to fail next to them."""
    grid = curve.grid
    nearest = places[np.abs(places - curve.best()).argmin()]
    ratios = grid[places] / grid[nearest]
    near = places[(ratios < _WIDEST_WINDOW**0.5) & (ratios > _WIDEST_WINDOW**-0.5)]
    if near[0] < curve.usable[0]:
        return places[:0]
    margin = int((near[-1] - near[0]) * _WINDOW_MARGIN)
    run = np.arange(max(near[0] - margin, curve.usable[0]), min(near[-1] + margin, curve.usable[-1]) + 1)
    return np.setdiff1d(_spread(run, _MOST_IN_WINDOW), curve.places)
