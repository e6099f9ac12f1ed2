"""Standard errors and effective parameters of multiscale GWR (Yu and others 2020).

The fit is linear in the response, so backfitting a few columns of the identity at a time gives
every row sum that is needed, and no n × n array is ever held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.replicates import probes
from ..fitting.backfit import TermSmoother, backfit
from ..geometry.space import Space
from ..runtime.parallel import Runner

_DOUBLE_PRECISION_UP_TO = 500
# Weights × columns in one sweep. Past this, far-apart rows share a column.
_MOST_WORK = 4e11
_FEWEST_COLUMNS = 256


@dataclass(frozen=True, eq=False)
class Operators:
    """`unit_variances` is (n, p + 1); the last column is for the intercept in the user's units."""

    unit_variances: np.ndarray
    term_influence: np.ndarray
    trace_sts: float
    columns: int
    converged: bool


def _operator_columns(
    columns: range,
    space: Space,
    total: int,
    smoothers: Sequence[TermSmoother],
    intercept_mix: np.ndarray,
    most_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, float, bool]:
    # Single precision doubles the speed, and is still finer than the tolerance.
    dtype, tolerance = (np.float64, 1e-8) if len(space) <= _DOUBLE_PRECISION_UP_TO else (np.float32, 3e-4)
    probe: np.ndarray = probes(space, total, columns).astype(dtype)
    beta, converged = backfit(
        smoothers, probe, np.zeros((len(smoothers), *probe.shape), dtype), tolerance, most_sweeps, Runner(1)
    )
    x: np.ndarray = np.array([smoother.x for smoother in smoothers])
    intercept, fitted = (
        np.einsum("p,pnr->nr", intercept_mix.astype(dtype), beta),
        np.einsum("pn,pnr->nr", x.astype(dtype), beta),
    )
    variances = np.vstack([np.einsum("pnr,pnr->pn", beta, beta), np.einsum("nr,nr->n", intercept, intercept)])
    return (
        variances.T,
        (x * np.einsum("pnr,nr->pn", beta, probe)).T,
        float(np.square(fitted).sum(dtype=float)),
        converged,
    )


def operators(
    space: Space,
    smoothers: Sequence[TermSmoother],
    intercept_mix: np.ndarray,
    most_sweeps: int,
    runner: Runner,
) -> Operators:
    count = len(space)
    affordable = int(_MOST_WORK / sum(smoother.pairs + 100 * count for smoother in smoothers))
    total = (
        count
        if count <= 1.2 * affordable
        else min(count, max(_FEWEST_COLUMNS, 2 ** int(np.log2(max(affordable, 1)))))
    )
    step = int(
        np.clip(min(count // 16, 20_000_000 // (count * len(smoothers))), 32 if count > 20_000 else 128, 512)
    )
    batches = [range(start, min(start + step, total)) for start in range(0, total, step)]
    variances, influence = np.zeros((count, len(smoothers) + 1)), np.zeros((count, len(smoothers)))
    trace_sts, converged = 0.0, True
    for part in runner.timed().map(
        _operator_columns, batches, space, total, smoothers, intercept_mix, most_sweeps
    ):
        variances += part[0]
        influence += part[1]
        trace_sts, converged = trace_sts + part[2], converged and part[3]
    return Operators(variances, influence, trace_sts, total, converged)
