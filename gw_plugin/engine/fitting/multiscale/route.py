"""The way by which a multiscale search reached its fit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Route:
    """The starting GWR's bandwidth and global predictors, and every term's bandwidth in each round.

    Backfitting stops near the solution, at a point that depends on where it came from. The final bandwidths
    alone repeat a fit to about five digits, and the route repeats it exactly.
    """

    start: float
    held: tuple[str, ...]
    rounds: tuple[tuple[float, ...], ...]
