"""The search's strategy.

Small problems try every count of neighbours. Larger ones screen a geometric ladder on samples of
the locations, score its dips on all of them, and refine wherever a lower value could still hide.
Work is planned in rough nanoseconds from counts alone, never from a clock, so runs repeat.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.progress import Progress
from .curve import CLOSE, WIGGLES, Criterion, promising
from .pace import Pace
from .scoring import RUN_FITS, Scorer

# What the search must not miss. tests/engine/test_search.py holds it against trying every bandwidth.

# The ratio between neighbouring rungs of the ladder. A dip much narrower than this could be missed.
_RUNG = 2**0.5
# Criteria are smooth in distance, so fixed bandwidths at this ratio are as good as all of them.
_EVERY_DISTANCE = 1.015
# A higher rung shows that a dip has ended only if it is this far from it, in log bandwidth.
_FLANK = 0.2
# Scored bandwidths closer than this ratio leave no room for a dip between them.
_NO_GAP = 1.2
# A smaller gain in the criterion than this is rounding.
_EXHAUSTIVE_TOLERANCE = 1e-6
# A smaller gain than this, on all the locations, is not worth another pass over them.
_FINE_TOLERANCE = 5e-3
# Above this many locations a pass takes seconds,
_FINE_UP_TO = 30_000
# and so is made only for a gain of this much.
_LARGE_TOLERANCE = 0.05
# A sample of the locations cannot show a smaller gain than this,
_SAMPLED_TOLERANCE = 0.5
# nor can approximate weights show less than this for each row.
_APPROXIMATE_TOLERANCE = 5e-6
# A run of bandwidths can be interpolated from a few fits if it spans no more than this ratio.
_WIDEST_RUN = 1.7

# What the search may cost. These change its speed, and its answer only within the tolerances above.

# Nanoseconds that nobody minds waiting. If that buys every candidate, all are scored.
_CHEAP = 1.2e9
# A search that is one of dozens in a run gets this share of that.
_REPEATED_SHARE = 0.03
# Locations are sampled if one candidate would take more nanoseconds than this,
_MOST_PER_CANDIDATE = 2e9
# and more than this for each row. The larger of the two is a candidate's allowance.
_MOST_PER_LOCATION = 2e4
# A wide rung that costs this many allowances is left alone, even if no sample rules it out.
_DEAREST_RUNG = 3
# Above this many rows, dear rungs are screened only while the criterion may still be falling.
_HUGE_LAYER = 100_000
# A rung is dear if it takes the first sample this many nanoseconds.
_DEAR_RUNG = 5e7
# Locations in the first sample: six tiles,
_FIRST_SAMPLE = 384
# or on a small layer at least one.
_SMALLEST_SAMPLE = 64
# Each later sample is this many times larger.
_SAMPLE_GROWTH = 6
# A screening sample above this share of the locations saves too little.
_LARGEST_SAMPLE = 0.25
# A sample within this factor of all the locations is not worth its error.
_NEARLY_ALL = 1.3
# With more contenders than this, up to the whole map, the curve is too flat to guess its minimum.
_FLAT_CONTENDERS = 4
# Nor is a guess worth fits that cost more nanoseconds than this for each pair of rows.
_DEAR_PAIR = 40
# A guessed run reaches this far from the sample's minimum, in log bandwidth,
_GUESS_REACH = 0.1
# plus so many of that minimum's standard errors,
_GUESS_ERRORS = 1.5
# but no further than this.
_GUESS_LIMIT = 0.32
# Counts of neighbours in one run, at most.
_MOST_IN_RUN = 1000
# Distances have no jitter to resolve, so fewer of them do.
_MOST_DISTANCES_IN_RUN = 125
# A run is widened by this share on each side, so that its best bandwidth is seldom at its edge.
_RUN_MARGIN = 0.125
# Refining may cost as much as this many allowances,
_REFINING_CANDIDATES = 14
# in at most so many passes,
_MOST_PASSES = 12
# or so many where the weights are approximate.
_APPROXIMATE_PASSES = 2
# One pass scores as many candidates as this share of _CHEAP buys,
_PASS_SHARE = 0.05
# within these limits,
_PASS_CANDIDATES = (6, 200)
# and so many interpolated rivals of the best.
_RIVALS_PER_PASS = 4
# Gathering a pass's tiles costs as much as so many more candidates.
_PASS_OVERHEAD = 2
# For the progress bar: the first sample takes about this share of a search,
_FIRST_SCREEN_SHARE = 0.1
# and the rest as long as so many candidates.
_USUAL_CANDIDATES = 12


def ladder(lower: float, upper: float, ratio: float, whole: bool) -> np.ndarray:
    """Bandwidths from `lower` to `upper`, each at most about `ratio` times the last."""
    rungs = np.geomspace(lower, upper, 1 + math.ceil(math.log(upper / lower) / math.log(ratio)))
    return np.unique(np.rint(rungs) if whole else rungs)


def _rungs(grid: np.ndarray, ratio: float) -> np.ndarray:
    """Positions in the grid that make a ladder."""
    return np.unique(grid.searchsorted(ladder(grid[0], grid[-1], ratio, False)).clip(max=len(grid) - 1))


def _evenly(candidates: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the candidates, each from the middle of an equal share."""
    return candidates[np.unique(((np.arange(count) + 0.5) * len(candidates) / count).astype(int))]


def minimise(scorer: Scorer, progress: Progress) -> Criterion:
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


def _tolerance(curve: Criterion) -> float:
    if curve.size < curve.count:
        return _SAMPLED_TOLERANCE
    return _FINE_TOLERANCE if curve.count <= _FINE_UP_TO else _LARGE_TOLERANCE


def _may_fall_further(screen: Criterion) -> bool:
    return not screen.usable.size or screen.contenders()[-1] == screen.candidates[-1]


def _screen(scorer: Scorer, rungs: np.ndarray, allowance: float) -> list[Criterion]:
    """The ladder on a small sample, then what survives on larger ones."""
    count = scorer.count
    largest = int(count * _LARGEST_SAMPLE)
    size = min(_FIRST_SAMPLE, max(_SMALLEST_SAMPLE, largest))
    screens: list[Criterion] = []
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


def _climb(scorer: Scorer, rungs: np.ndarray, allowance: float) -> Criterion:
    """Scores, on as many locations as is affordable, every rung that could win and its neighbours."""
    screens = _screen(scorer, rungs, allowance)
    wanted = screens[-1].dips() if screens[-1].usable.size else rungs[-1:]
    size = max(screens[-1].size, int(allowance / scorer.cost[screens[-1].best()]))
    curve = scorer.start(scorer.count if _NEARLY_ALL * size > scorer.count else size)
    # A guessed run saves a pass over the tiles but takes more fits, so it pays only if fits are cheap.
    worth_a_guess = scorer.smooth and scorer.objective.pair_cost < _DEAR_PAIR
    run = (
        _guessed_run(screens[-1], scorer.hoods.adaptive) if worth_a_guess and len(wanted) == 1 else rungs[:0]
    )
    contenders = screens[-1].contenders() if screens[-1].usable.size else wanted
    if (
        len(contenders) > _FLAT_CONTENDERS
        and contenders[-1] == rungs[-1]
        and scorer.cost[wanted[-1]] * curve.size > _CHEAP
    ):
        # The curve is flat up to the whole map, so the sample's dip means little, and a miss is dear.
        scorer.add(curve, contenders[::-2])
    elif len(run) <= RUN_FITS or not scorer.interpolate(curve, run):
        scorer.add(
            curve, rungs[(rungs.searchsorted(wanted) + np.array([[-1], [0], [1]])).clip(0, len(rungs) - 1)]
        )
    while True:
        if not curve.usable.size:
            # A sample can miss the few locations where fits fail. Wider bandwidths may do.
            wanted = rungs[rungs > curve.candidates[-1]][:2]
        else:
            wanted = _flanks(rungs, curve.dips(), curve)
            if not wanted.size:
                wanted = _not_ruled_out(scorer, curve, screens, rungs, allowance)
        if not scorer.add(curve, wanted):
            return curve


def _guessed_run(screen: Criterion, whole: bool) -> np.ndarray:
    """The candidates around the sample's minimum, as far out as that minimum is uncertain."""
    middle = int(screen.candidates.searchsorted(screen.best()))
    around = slice(middle - 1, middle + 2)
    if not 0 < middle < len(screen.candidates) - 1 or not np.isfinite(screen.values[around]).all():
        return screen.candidates[:0]
    candidates = screen.candidates[around]
    x = np.log(screen.grid[candidates])
    slopes = np.diff(screen.values[around]) / np.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    vertex = (x[0] + x[1] - slopes[0] / bend) / 2
    error = screen.noise(candidates[0], candidates[2]) / (x[2] - x[0]) / (2 * bend)
    reach = min(_GUESS_REACH + _GUESS_ERRORS * error, _GUESS_LIMIT)
    first, last = screen.grid.searchsorted(np.exp([vertex - reach, vertex + reach]))
    return (
        _evenly(np.arange(first, last), _MOST_IN_RUN if whole else _MOST_DISTANCES_IN_RUN)
        if last > first
        else candidates[:0]
    )


def _flanks(rungs: np.ndarray, dips: np.ndarray, curve: Criterion) -> np.ndarray:
    """The rungs still needed for each dip to be walled in on both sides."""
    grid, wall = curve.grid, CLOSE / 2 + WIGGLES * curve.wiggle()
    needed = []
    for dip in dips:
        for side in (-1, 1):
            away = np.log(grid[curve.candidates] / grid[dip]) * side
            close = (away > 0) & (away < math.log(_RUNG))
            if close.any() and (curve.values[close] > curve.value(dip) + wall).any():
                continue
            beyond = rungs[np.log(grid[rungs] / grid[dip]) * side > _FLANK][::side]
            needed.append(beyond[0] if beyond.size else rungs[::side][-1])
    return np.array(sorted(candidate for candidate in set(needed) if not curve.has(candidate)), dtype=int)


def _not_ruled_out(
    scorer: Scorer, curve: Criterion, screens: list[Criterion], rungs: np.ndarray, allowance: float
) -> np.ndarray:
    """Unscored rungs that the samples cannot show to be worse than the best.

    Each is judged by its rise from the nearest scored rung, which a sample knows far better than
    its height. Failing that, a sample that rises all the way there shows no sign of another dip.
    """
    best, failures = curve.best(), np.setdiff1d(curve.candidates, curve.usable)
    # A rung within a run of scored candidates counts as scored, at the value between them.
    after = curve.candidates.searchsorted(rungs).clip(1, len(curve.candidates) - 1)
    low, high = scorer.grid[curve.candidates[after - 1]], scorer.grid[curve.candidates[after]]
    covered = np.isin(rungs, curve.candidates) | (
        (low < scorer.grid[rungs]) & (scorer.grid[rungs] < high) & (high < _NO_GAP * low)
    )
    references = rungs[covered & (rungs >= curve.usable[0])]
    if not references.size:
        references = rungs[[np.abs(np.log(scorer.grid[rungs] / scorer.grid[best])).argmin()]]
    # What a sample ruled out stays out, unless it misled, as heavy tails or failing fits can make it.
    contenders = screens[-1].contenders() if screens[-1].usable.size else rungs[:0]
    trusted = contenders.size and not (failures >= screens[-1].best()).any()
    if (
        trusted
        and scorer.grid[contenders[0]] / _RUNG < scorer.grid[best] < scorer.grid[contenders[-1]] * _RUNG
    ):
        covered |= ~np.isin(rungs, contenders)
    open_rungs = []
    for rung in np.setdiff1d(rungs[~covered], references):
        if (failures > rung).any():
            continue
        reference = references[np.abs(np.log(scorer.grid[references] / scorer.grid[rung])).argmin()]
        screen = next((each for each in reversed(screens) if each.has(rung, reference)), None)
        if screen is None or math.isinf(screen.value(rung) + screen.value(reference)):
            continue
        height = np.interp(reference, curve.usable, curve.values[np.isfinite(curve.values)])
        if height + screen.least_rise(reference, rung) > curve.value(best) + CLOSE:
            continue
        between = screen.values[
            (screen.candidates >= min(rung, reference)) & (screen.candidates <= max(rung, reference))
        ]
        if not (np.diff(between) * np.sign(rung - reference) > 0).all():
            open_rungs.append(rung)
    # The narrow ones cost little together. The wide ones go two at a time, each a new reference.
    candidates = np.array(open_rungs, dtype=int)
    wide = candidates[
        (candidates > best) & (scorer.cost[candidates] * curve.size < _DEAREST_RUNG * allowance)
    ]
    return np.r_[candidates[candidates < best], wide[:2]]


def _refine(scorer: Scorer, curve: Criterion, tolerance: float, budget: float) -> None:
    roughness = 1.0 if not scorer.smooth else 0.5 if scorer.hoods.adaptive else 0.0
    interpolating = scorer.smooth
    for step in range(_MOST_PASSES):
        if scorer.is_approximate(curve.best()):
            if step >= _APPROXIMATE_PASSES:
                return
            tolerance = max(tolerance, _APPROXIMATE_TOLERANCE * curve.count)
        candidates = promising(curve, roughness, tolerance)
        rivals = curve.undecided(tolerance)
        if not candidates.size and not rivals.size:
            return
        each = scorer.cost[np.r_[candidates, rivals].max()] * curve.size
        if budget < (1 + _PASS_OVERHEAD) * each:
            return
        # What costs next to nothing is simply all scored.
        most = int(np.clip(_PASS_SHARE * _CHEAP / each, *_PASS_CANDIDATES))
        if (
            interpolating
            and len(candidates) > most
            and (run := _run_near_best(curve, candidates)).size > most
        ):
            interpolating = scorer.interpolate(curve, run)
            budget -= RUN_FITS * each
        else:
            chosen = np.r_[
                _evenly(candidates, most) if candidates.size else candidates, rivals[:_RIVALS_PER_PASS]
            ]
            scorer.add(curve, chosen)
            budget -= (len(chosen) + _PASS_OVERHEAD) * each


def _run_near_best(curve: Criterion, candidates: np.ndarray) -> np.ndarray:
    """The promising candidates near the best one, with a margin, if no fit is known to fail next to them."""
    grid = curve.grid
    nearest = candidates[np.abs(candidates - curve.best()).argmin()]
    ratios = grid[candidates] / grid[nearest]
    near = candidates[(ratios < _WIDEST_RUN**0.5) & (ratios > _WIDEST_RUN**-0.5)]
    if near[0] < curve.usable[0]:
        return candidates[:0]
    margin = int((near[-1] - near[0]) * _RUN_MARGIN)
    run = np.arange(max(near[0] - margin, curve.usable[0]), min(near[-1] + margin, curve.usable[-1]) + 1)
    return np.setdiff1d(_evenly(run, _MOST_IN_RUN), curve.candidates)
