"""The F tests of Leung, Mei and Zhang (2000), with traces taken a few columns at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..data.replicates import probes
from ..fitting.gaussian.least_squares import LinearFit
from ..fitting.smoother import Smoother
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..runtime.parallel import Runner

EXACT_UP_TO = 1000
_PROBES = 128


@dataclass(frozen=True)
class FTest:
    statistic: float
    degrees: tuple[float, float]
    p: float


@dataclass(frozen=True)
class LeungTests:
    """F1 and F2 compare GWR with OLS; F3 asks of each term whether it varies."""

    f1: FTest
    f2: FTest
    f3: tuple[FTest, ...]
    exact: bool


def _square_traces(
    columns: range, hoods: Neighbourhoods, smoother: Smoother, bandwidth: float, total: int
) -> np.ndarray:
    """Parts of tr A and tr A² for R = (I-S)'(I-S), for (I-H) - R, and for each term's B'(I-J/n)B."""
    probe = probes(hoods.space, total, columns)
    count, size = smoother.design.scaled.shape
    residual = np.zeros(probe.shape)
    terms = np.zeros((size, *probe.shape))
    column_sums = np.zeros((size, count))
    for chunk in hoods.chunks():
        for tile in hoods.tiles(chunk, [bandwidth]):
            (operator,) = smoother.rows(tile)
            near = probe[tile.rows]
            maker = tile.is_own() - operator.hat()
            residual[tile.rows] += product(maker.T, product(maker, near))
            coefficients = operator.coefficients()
            terms[:, tile.rows] += product(coefficients.swapaxes(1, 2), product(coefficients, near))
            column_sums[:, tile.rows] += coefficients.sum(axis=1)
    terms -= column_sums[:, :, None] * product(column_sums, probe)[:, None] / count
    applied = [residual, smoother.global_fit(probe)[1] - residual, *terms]
    return np.array([[np.sum(probe * matrix), np.sum(matrix * matrix)] for matrix in applied])


def leung_tests(fit: LinearFit, global_rss: float, runner: Runner) -> LeungTests | None:
    """None where they are undefined: some location is singular, or the fit is perfect or global."""
    count, size = fit.data.design.scaled.shape
    spare, delta1 = count - size, fit.degrees_of_freedom
    if not fit.fitted.all() or fit.is_perfect or spare - delta1 < 1e-6:
        return None
    total = count if count <= EXACT_UP_TO else _PROBES
    step = int(np.clip(4_000_000 // (count * size), 8, 64 if total == _PROBES else 256))
    batches = [range(start, min(start + step, total)) for start in range(0, total, step)]
    hoods = fit.pinned
    traces = np.sum(
        list(runner.map(_square_traces, batches, hoods, Smoother.of(fit.data.design), fit.bandwidth, total)),
        axis=0,
    )
    error_degrees = delta1**2 / traces[0, 1]
    gained = spare - delta1

    def upper_tail(statistic: float, first: float, second: float) -> FTest:
        return FTest(statistic, (first, second), float(special.fdtrc(first, second, max(statistic, 0.0))))

    f1 = fit.sigma2 / (global_rss / spare)
    return LeungTests(
        FTest(f1, (error_degrees, spare), float(special.fdtr(error_degrees, spare, f1))),
        upper_tail((global_rss - fit.rss) / gained / (global_rss / spare), gained**2 / traces[1, 1], spare),
        tuple(
            upper_tail(count * spread / trace / fit.sigma2, trace**2 / square, error_degrees)
            for spread, (trace, square) in zip(fit.coefficients.var(axis=0), traces[2:])
        ),
        exact=total == count,
    )
