"""How far local coefficients stray when a slope is absent: the null draws, passed through a smoother."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...fitting.local_fit import LocalFit
from ...fitting.smoother import Smoother
from ...geometry.neighbourhoods import Neighbourhoods
from ...runtime.parallel import Runner
from .draws import NullDraws

# Above this many rows, wide windows are simulated at anchors, so many for each local parameter.
_EVERY_ROW_UP_TO, _ANCHORS_PER_PARAMETER = 1000, 32


@dataclass(frozen=True, eq=False)
class Spread:
    """`errors` is (n, k), for the slopes. `shares` holds each draw's largest value from `summarise`.

    `unit_errors` are the errors for independent noise, if known. `anchors` counts the locations
    simulated, if not all were.
    """

    errors: np.ndarray
    shares: np.ndarray
    unit_errors: np.ndarray | None = None
    anchors: int | None = None


def summarise(simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (locations, draws): each location's root mean square, and each draw's largest share.

    A share is of the location's sum of squares. Locations with a NaN have none.
    """
    squares = np.square(simulated)
    totals = squares.sum(axis=1, dtype=float)
    sound = totals > 0
    shares = (squares[sound] / totals[sound, None].astype(squares.dtype)).max(axis=0, initial=0.0)
    return np.sqrt(np.where(sound, totals, np.nan) / simulated.shape[1]), shares


def largest_statistics(shares: np.ndarray) -> np.ndarray:
    """Each draw's largest |t|, with errors from the other draws, as the observed t has."""
    return np.sqrt((len(shares) - 1) * shares / np.maximum(1 - shares, 1e-12))


def anchored(hoods: Neighbourhoods, parameters: np.ndarray) -> Neighbourhoods:
    """The locations worth simulating. `parameters` is each one's share of a term's parameters.

    Where windows are wide, neighbours have nearly the same window, so a few stand for all.
    """
    order = hoods.order[np.isfinite(parameters[hoods.order])]
    if len(hoods.space) <= _EVERY_ROW_UP_TO:
        return hoods.only(order)
    passed = np.floor(np.cumsum(parameters[order]) * _ANCHORS_PER_PARAMETER)
    return hoods.only(order[np.diff(passed, prepend=-1) > 0])


def nearest_anchor(hoods: Neighbourhoods, anchors: np.ndarray) -> np.ndarray:
    """For each row, a position in `anchors`."""
    nearest = cKDTree(hoods.targets[anchors]).query(hoods.targets)[1]
    nearest[anchors] = np.arange(len(anchors))
    return nearest


def _simulate_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother, draws: NullDraws
) -> tuple[np.ndarray, np.ndarray]:
    slopes = smoother.design.size - 1
    errors, shares = np.empty((len(chunk), slopes)), np.zeros(draws.count)
    for tile in hoods.tiles(chunk, [bandwidth]):
        (operator,) = smoother.operators(tile)
        rows = operator.coefficients()[1:]
        # Coefficients in the user's units could overflow single precision.
        units = operator.unit_errors[1:]
        units[units == 0] = np.nan
        rows = (rows / units[:, :, None]).astype(np.float32)
        for slope, simulated in enumerate(draws.through(rows, tile.rows)):
            errors[tile.span, slope], largest = summarise(simulated)
            np.maximum(shares, largest, out=shares)
    return errors, shares


def _unit_errors(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother
) -> dict[str, np.ndarray]:
    tiles = hoods.tiles(chunk, [bandwidth])
    return {"errors": np.hstack([next(smoother.operators(tile)).unit_errors[1:] for tile in tiles])}


def smoother_spread(fit: LocalFit, draws: NullDraws, weight: np.ndarray, runner: Runner) -> Spread:
    """For GWR in any family, taken as least squares with these weights."""
    hoods, smoother = fit.pinned, Smoother.of(replace(fit.design, sample_weight=weight))
    if fit.linear is None:
        unit_errors = hoods.collect(runner.part(0, 0.2), _unit_errors, fit.bandwidth, smoother)["errors"]
    else:
        unit_errors = np.sqrt(fit.linear.unit_variances[:, 1:])
    anchors = anchored(hoods, fit.influence / fit.design.size)
    parts = list(
        runner.part(0.2, 1).map(_simulate_chunk, anchors.chunks(), anchors, fit.bandwidth, smoother, draws)
    )
    ratios = np.vstack([errors for errors, _ in parts])[nearest_anchor(hoods, anchors.order)]
    return Spread(
        ratios * unit_errors,
        np.max([shares for _, shares in parts], axis=0),
        unit_errors,
        len(anchors.order) if len(anchors.order) < fit.fitted.sum() else None,
    )
