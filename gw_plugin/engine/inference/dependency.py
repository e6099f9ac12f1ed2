"""How far Byrne's D and α depend on the luck of the bandwidth search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.replicates import Replicates
from ..fitting.gaussian.least_squares import LinearFit
from ..fitting.smoother import Smoother, reselection_grid, select
from ..runtime.parallel import Runner
from .corrections import byrne_alpha, dependency

# Replicates search this far on either side of the chosen bandwidth, in units of area.
_RANGE = 6.0


@dataclass(frozen=True)
class DependencyInterval:
    """Central 95% ranges over the replicates, each as (low, high)."""

    replicates: int
    bandwidth: tuple[float, float]
    dependency: tuple[float, float]
    alpha: tuple[float, float]


def _central(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)


def dependency_interval(
    fit: LinearFit,
    limits: tuple[float, float],
    criterion: str,
    alpha: float,
    replicates: Replicates,
    runner: Runner,
) -> DependencyInterval:
    """Adds resampled residuals to the fitted values, and chooses the bandwidth anew each time."""
    runner.progress.say(f"Choosing the bandwidth again in {replicates.count} resamples.")
    hoods, data = fit.hoods, fit.data
    stretch = _RANGE if hoods.adaptive else _RANGE**0.5
    lower, upper = np.clip([fit.bandwidth / stretch, fit.bandwidth * stretch], *limits)
    grid = reselection_grid(hoods, *(np.rint([lower, upper]) if hoods.adaptive else (lower, upper)))
    residuals = np.nan_to_num(fit.residuals) * data.design.root_weight
    pool = residuals[hoods.order[(fit.fitted & (data.design.sample_weight > 0))[hoods.order]]]
    pool = (pool - pool.mean()) * np.sqrt(fit.sigma2) / pool.std()
    smoother = Smoother.of(data.design)
    chosen = []
    for batch, part in replicates.batches(runner.timed()):
        noise = replicates.draw(batch, 1, lambda generator, count: generator.choice(pool, count))
        responses = data.weighted_response[:, None] + (noise - residuals[:, None]) / data.scale
        chosen.append(select(hoods, smoother, grid, responses, criterion, part))
    enp = np.concatenate([selection.enp for selection in chosen])
    tests = int(fit.fitted.sum()) * data.design.size
    return DependencyInterval(
        replicates.count,
        _central(grid[np.concatenate([selection.index for selection in chosen])]),
        _central(dependency(enp, tests)),
        _central(byrne_alpha(alpha, enp, tests)),
    )
