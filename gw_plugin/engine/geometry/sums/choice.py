"""The one place that chooses how a pass takes its kernel sums. docs/speed.md gives each way's gain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ...runtime.parallel import Runner
from ..accuracy import FAR_FIELD
from ..metric import Plane, SpaceTime
from ..neighbourhoods import Neighbourhoods
from .far_field import by_far_field
from .polynomial import by_polynomial
from .ranked import Ranked, by_ranking

# Up to this many rows, forming every weight is quick at any bandwidth.
_SMALL_LAYER = 10_000
# A window that reaches this many rows is quicker to sum without forming every weight.
WIDE_WINDOW = 8000
# Bandwidths within this ratio can share one set of far cells.
_SHARED_CELLS = 3

# From a chunk, its neighbourhoods, rising bandwidths, (n, q) values and powers of the weights,
# to (powers, bandwidths, locations, q) sums and (bandwidths, locations) squared radii.
Way = Callable[
    [np.ndarray, Neighbourhoods, np.ndarray, np.ndarray, tuple[float, ...]], tuple[np.ndarray, np.ndarray]
]


def by_tiles(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    widths: np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...],
) -> tuple[np.ndarray, np.ndarray]:
    totals = np.empty((len(powers), len(widths), len(chunk), values.shape[1]))
    radius2 = np.empty((len(widths), len(chunk)))
    for tile in hoods.tiles(chunk, widths):
        totals[:, :, tile.span], radius2[:, tile.span] = tile.sums(values, powers), tile.radius2
    return totals, radius2


def _is_wide(chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float) -> bool:
    if hoods.adaptive:
        return bool(bandwidth * hoods.reach**2 >= WIDE_WINDOW)
    space, first = hoods.space, hoods.targets[chunk[0]]
    inside = space.tree.query_ball_point(
        first, space.metric.to_chord(bandwidth * hoods.reach), return_length=True
    )
    return bool(inside >= WIDE_WINDOW)


def quickest(
    chunk: np.ndarray, hoods: Neighbourhoods, widths: np.ndarray, powers: tuple[float, ...] = (1,)
) -> Way:
    kernel, metric = hoods.kernel, hoods.space.metric
    if isinstance(hoods, Ranked) and kernel.name == "bisquare" and powers == (1,):
        return by_ranking
    if len(hoods.space) <= _SMALL_LAYER or not hoods.is_straight or isinstance(metric, SpaceTime):
        return by_tiles
    way: Way
    if kernel.name == "bisquare" and isinstance(metric, Plane) and len(widths) == 1 and set(powers) <= {1, 2}:
        way = by_polynomial
    elif kernel.decay_power and hoods.accuracy.far_field:
        way = by_far_field
    else:
        return by_tiles
    is_widened = hoods.floors is not None and hoods.floors[chunk].any()
    return way if not is_widened and _is_wide(chunk, hoods, widths[0]) else by_tiles


def weighted_sums(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: Sequence[float] | np.ndarray,
    values: np.ndarray,
    powers: tuple[float, ...] = (1,),
) -> tuple[np.ndarray, np.ndarray]:
    """Σ w^power × value as (powers, q, bandwidths, locations), and the squared radii.

    For values in single precision, the weights may be in single precision too.
    """
    widths = np.asarray(bandwidths)
    narrower = int(widths.searchsorted(widths[-1] / _SHARED_CELLS))
    if narrower and hoods.chunk_radii is None and quickest(chunk, hoods, widths[-1:]) is by_far_field:
        parts = [weighted_sums(chunk, hoods, part, values, powers) for part in np.split(widths, [narrower])]
        return np.concatenate([part[0] for part in parts], axis=2), np.vstack([part[1] for part in parts])
    totals, radius2 = quickest(chunk, hoods, widths, powers)(chunk, hoods, widths, values, powers)
    return np.ascontiguousarray(np.moveaxis(totals, -1, 1)), radius2


def sums_at(chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, values: np.ndarray) -> np.ndarray:
    """(q, locations): Σ w × value at one bandwidth."""
    return weighted_sums(chunk, hoods, [bandwidth], values)[0][0, :, 0]


def _chunk_sums(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, values: np.ndarray, power: int
) -> dict[str, np.ndarray]:
    return {"sums": weighted_sums(chunk, hoods, [bandwidth], values, (power,))[0][0, :, 0]}


def sums_everywhere(
    hoods: Neighbourhoods, bandwidth: float, values: np.ndarray, runner: Runner, power: int = 1
) -> np.ndarray:
    """(targets, q): Σ w^power × value at one bandwidth."""
    return hoods.collect(runner, _chunk_sums, bandwidth, values, power)["sums"]


def may_use_far_field(hoods: Neighbourhoods, bandwidth: float) -> bool:
    """Whether a fit at this bandwidth may take that short cut anywhere."""
    quick, widths = hoods.allowing(FAR_FIELD), np.array([bandwidth])
    return any(quickest(chunk, quick, widths) is by_far_field for chunk in hoods.chunks())
