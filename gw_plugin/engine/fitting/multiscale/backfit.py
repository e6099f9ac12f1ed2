"""Backfitting: each term is smoothed on its own, in turn, until the terms agree.

Columns and responses here have been multiplied by the roots of the rows' weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.sums.matrices import KernelSums
from ...linalg.blas import product
from ...linalg.solve import ABSOLUTE_PIVOT
from ...runtime.parallel import Runner, checkpoint
from .deflation import Deflation

# Recent steps that are mixed.
_HISTORY = 5
# Sweeps that shrink the change by less than this are slow enough to be worth mixing.
_SLOW = 0.3


def usable_gram(gram: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Local sums of x², or NaN where they are too small to estimate a coefficient."""
    return np.where(gram > ABSOLUTE_PIVOT * np.mean(x * x), gram, np.nan)


class TermSmoother:
    """Local regression through the origin on one column: from responses to that term's coefficients."""

    def __init__(self, sums: KernelSums, x: np.ndarray, runner: Runner) -> None:
        self.sums, self.x = sums, x
        self.gram = usable_gram(sums((x * x)[:, None], runner)[:, 0], x)

    def __call__(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        beta = self.sums(responses * self.x.astype(responses.dtype)[:, None], runner)
        beta *= np.reciprocal(self.gram).astype(responses.dtype)[:, None]
        return beta


def inner(first: np.ndarray, second: np.ndarray) -> float:
    # Partial sums stay short, so single precision loses nothing.
    return float(np.einsum("...r,...r->...", first, second).sum(dtype=float))


def relative_size(change: np.ndarray, beta: np.ndarray) -> float:
    return math.sqrt(inner(change, change) / max(inner(beta, beta), 1e-300))


class Mixer:
    """Speeds up a slow iteration by the mix of recent steps whose changes cancel best (Anderson 1965).

    It alters the route, never the solution.
    """

    def __init__(self) -> None:
        self._steps: list[tuple[np.ndarray, np.ndarray]] = []
        self._overlaps = np.empty((0, 0))
        self._sizes: list[float] = []

    def __call__(self, stepped: np.ndarray, change: np.ndarray, size: float) -> np.ndarray:
        self._sizes.append(size)
        if not self._steps and not (len(self._sizes) > 2 and size > _SLOW * self._sizes[-2]):
            return stepped
        self._steps = [*self._steps[1 - _HISTORY :], (stepped, change)]
        overlaps = np.pad(self._overlaps[1 - _HISTORY :, 1 - _HISTORY :], (0, 1))
        overlaps[-1] = overlaps[:, -1] = [inner(change, other) for _, other in self._steps]
        overlaps[-1, -1] *= 1 + 1e-6
        self._overlaps = overlaps
        shares = np.linalg.solve(overlaps, np.ones(len(overlaps)))
        mixed = np.zeros_like(stepped)
        for share, (step, _) in zip((shares / shares.sum()).tolist(), self._steps):
            checkpoint()
            mixed += share * step
        return mixed


@dataclass(frozen=True, eq=False)
class Sweep:
    """One pass over the terms, from (p, n, columns) coefficients to better ones.

    `shifts` are added to what the smoothers give, to make up for their known errors. `constants` is an
    orthonormal (n, g) basis of further terms, which are global, and are fitted together before the others.
    """

    smoothers: Sequence[TermSmoother]
    shifts: np.ndarray | None = None
    constants: np.ndarray | None = None

    def residuals(self, beta: np.ndarray, responses: np.ndarray | float) -> np.ndarray:
        x = np.array([smoother.x for smoother in self.smoothers], dtype=beta.dtype)
        return responses - np.einsum("pnr,pn->nr", beta, x)

    def __call__(self, beta: np.ndarray, responses: np.ndarray | float, runner: Runner) -> np.ndarray:
        residuals, swept = self.residuals(beta, responses), np.empty_like(beta)
        if self.constants is not None:
            basis = self.constants.astype(beta.dtype, copy=False)
            residuals -= product(basis, product(basis.T, residuals))
        for term, smoother in enumerate(self.smoothers):
            checkpoint()
            runner.progress.check()
            x = smoother.x.astype(beta.dtype)[:, None]
            residuals += beta[term] * x
            swept[term] = smoother(residuals, runner)
            if self.shifts is not None:
                swept[term] += self.shifts[term]
            residuals -= swept[term] * x
        return swept


def backfit(
    sweep: Sweep,
    responses: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    most_sweeps: int,
    runner: Runner,
    deflation: Deflation | None = None,
) -> tuple[np.ndarray, bool]:
    """(p, n, columns) coefficients for (n, columns) responses, and whether they settled."""
    beta, mix = start, Mixer()
    for _ in range(most_sweeps):
        swept = sweep(beta, responses, runner)
        if deflation is not None:
            swept += deflation(swept - beta)
        change = swept - beta
        size = relative_size(change, swept)
        if size <= tolerance:
            return swept, True
        if not math.isfinite(size):
            break
        beta = mix(swept, change, size)
    return beta, False
