"""What a search found, and what a user should be told about it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..base import checks
from ..data.problem import Request
from ..geometry.neighbourhoods import Neighbourhoods
from .curve import Criterion
from .limits import whole_map
from .scoring import Scorer

# From this share of the map's width, a kernel is so nearly flat that the model is global.
_GLOBAL_SHARE = 0.95
# Fits that fail above this share of the best area leave the search too little room to trust its minimum.
_CRAMPED = 0.7
_BLOCKED = "A narrower bandwidth might fit better, so this one says nothing about how local the effects are."


@dataclass(frozen=True, eq=False)
class Search:
    """The record of a search.

    `values[i]` is the criterion at `bandwidths[i]`: infinite where some local fit failed, and
    estimated from a sample of locations where `sampled[i]` is true. `at_bound` is "lower", "upper"
    or None. `obstacle` says why the next narrower bandwidth fails, if that stopped the search.
    `cautions` are the warnings about the search itself, as against what it found. `blocked` says that
    something other than the criterion may have kept the bandwidth from being narrower. `radius2` are
    the rows' squared radii at that bandwidth, if the search came by them.
    """

    criterion: str
    bandwidth: float
    bandwidths: np.ndarray
    values: np.ndarray
    sampled: np.ndarray
    lower: float
    upper: float
    at_bound: str | None
    effectively_global: bool
    obstacle: str | None
    locations_scored: int
    warnings: tuple[str, ...]
    cautions: tuple[str, ...]
    blocked: bool
    radius2: np.ndarray | None = field(default=None, repr=False)

    def cleared(self) -> Search:
        """Once narrower bandwidths have proved no better, even with their failing fits left aside."""
        warnings, cautions = (
            tuple(line for line in lines if not line.endswith(_BLOCKED))
            for lines in (self.warnings, self.cautions)
        )
        return replace(self, warnings=warnings, cautions=cautions, blocked=False)

    @property
    def veto(self) -> float:
        """The widest bandwidth below the chosen one at which some fit failed; else the lower bound."""
        failed = np.isinf(self.values) & (self.bandwidths <= self.bandwidth)
        return float(self.bandwidths[failed].max(initial=self.lower))

    @property
    def succeeded(self) -> bool:
        """False if no candidate could be scored, and the widest was taken."""
        return bool(np.isfinite(self.values).any())


def _remarks(
    hoods: Neighbourhoods, request: Request, bandwidth: float, at_bound: str | None, blocked: bool
) -> tuple[bool, list[str], list[str]]:
    """Whether the model is in effect global, what the search found, and warnings about the search itself."""
    effectively_global = bandwidth >= _GLOBAL_SHARE * whole_map(hoods)
    described = hoods.describe(bandwidth)
    findings, warnings = [], []
    if effectively_global and not blocked:
        findings.append(
            f"The best bandwidth, {described}, spans the whole map: the model is in effect "
            "global, and the data give little sign of local variation."
        )
    elif at_bound and not (effectively_global and at_bound == "upper"):
        own = (request.upper if at_bound == "upper" else request.lower) is not None
        warnings.append(
            f"The best bandwidth, {described}, is at the {at_bound} bound of the search. "
            + (
                "A better one may lie beyond it: widen or clear that bound."
                if own
                else "Such narrow fits mostly follow noise: try another criterion."
            )
        )
    if (row := checks.first(hoods.space.remote)) is not None:
        warnings.append(
            f"{hoods.space.remote.sum()} location(s) lie far from all the "
            f"others, such as {hoods.space.describe(row)}, "
            "and had no say in the bandwidth. Check their coordinates."
        )
    return effectively_global, findings, warnings


def of_values(
    hoods: Neighbourhoods,
    request: Request,
    criterion: str,
    bandwidths: np.ndarray,
    values: np.ndarray,
    lower: float,
) -> Search:
    """The record of a search that took the lowest of these estimates, and that nothing stood in the way of.

    The last bandwidth is its upper bound.
    """
    best = len(values) - 1 - int(values[::-1].argmin())
    at_bound = "upper" if best == len(values) - 1 else "lower" if bandwidths[best] <= lower else None
    bandwidth = int(bandwidths[best]) if hoods.adaptive else float(bandwidths[best])
    effectively_global, findings, cautions = _remarks(hoods, request, bandwidth, at_bound, False)
    return Search(
        criterion,
        bandwidth,
        bandwidths,
        values,
        np.ones(len(values), dtype=bool),
        lower,
        bandwidths[-1],
        at_bound,
        effectively_global,
        None,
        len(hoods.order),
        (*findings, *cautions),
        tuple(cautions),
        False,
    )


def record(hoods: Neighbourhoods, request: Request, scorer: Scorer, curve: Criterion) -> Search:
    """`hoods` are the locations that had a say."""
    grid, objective, best = scorer.grid, scorer.objective, curve.best()
    bandwidth = int(grid[best]) if hoods.adaptive else float(grid[best])
    below = int(curve.candidates.searchsorted(best)) - 1
    veto = np.setdiff1d(curve.candidates[: below + 1], curve.usable).max(initial=-1)
    cause = None
    if veto >= 0 and (veto == curve.candidates[below] or grid[veto] >= hoods.scaled(bandwidth, _CRAMPED)):
        cause = objective.explain(scorer.hoods, grid[veto], scorer.runner)
    obstacle = cause if cause and veto == curve.candidates[below] else None
    at_bound = (
        None if len(grid) == 1 else "upper" if best == len(grid) - 1 else "lower" if best == 0 else None
    )
    blocked = cause is not None or (at_bound == "lower" and (request.lower is not None or not hoods.adaptive))
    effectively_global, findings, warnings = _remarks(hoods, request, bandwidth, at_bound, blocked)
    if cause:
        limit = hoods.describe(bandwidth if obstacle else grid[veto])
        warnings.append(f"The search could not go below {limit}, because there {cause}. {_BLOCKED}")
    if excused := int((~hoods.space.remote).sum()) - len(hoods.order):
        warnings.append(
            f"{excused:,} location(s) cannot be fitted at narrow bandwidths, and had no say in the search, "
            "so that they would not force a wide one on the whole map."
        )
    if curve.size < scorer.count:
        warnings.append(
            f"To save time, bandwidths were compared on {curve.size:,} of the {scorer.count:,} locations, "
            "so the chosen one is close to the best but may not be the very "
            "best. The fit at that bandwidth is exact."
        )
    elif scorer.is_approximate(best):
        warnings.append(
            "To save time, wide bandwidths were compared with approximate weights, so the chosen one is "
            "close to the best but may not be the very best. The fit at that bandwidth is exact."
        )
    candidates, values, sampled = scorer.trace()
    return Search(
        objective.name,
        bandwidth,
        grid[candidates],
        objective.shown(values),
        sampled,
        grid[0],
        grid[-1],
        at_bound,
        effectively_global,
        obstacle,
        curve.size,
        (*findings, *warnings),
        tuple(warnings),
        blocked,
        scorer.squared_radii(best),
    )
