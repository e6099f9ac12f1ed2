"""Standard errors and effective parameters of multiscale GWR (Yu and others 2020).

The fit is linear in the response, so the coefficients of a few columns of the identity at a time give
every row sum that is needed. On a large layer far-apart rows share a column. Most of the noise that
this brings is removed by comparing with each term's own smoother, whose sums are known.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.replicates import probes
from ...geometry.space import Space
from ...geometry.sums.matrices import KernelSums
from ...runtime.parallel import Runner
from .operator import Operator

# Each row gets a column of its own while weights × columns in one sweep stay below this.
_MOST_EXACT_WORK = 5e10
# Otherwise rows share as many columns as this allows.
_MOST_WORK = 2e10
# Handling one coefficient costs as much as this many weights.
_OVERHEAD = 400
_FEWEST_COLUMNS = 256
# The typical relative error of a hat value that is inferred from the length of its row.
_PEAK_ERROR = 0.06


@dataclass(frozen=True, eq=False)
class Variances:
    """For noise of variance 1. `coefficients` is (p, n), for the scaled design.

    `intercept` has those of the intercept in the user's units, and `hat_norm2` those of the
    fitted values. `error` is the standard errors' own typical relative error, 0 if `columns` is n.
    """

    coefficients: np.ndarray
    intercept: np.ndarray
    influence: np.ndarray
    hat_norm2: np.ndarray
    term_enp: np.ndarray
    columns: int
    error: float
    converged: bool


def _squares(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...r,...r->...", first, second)


def _probe_sums(
    columns: range, operator: Operator, space: Space, total: int, intercept_mix: np.ndarray
) -> tuple[dict[str, np.ndarray], bool]:
    probe: np.ndarray = probes(space, total, columns).astype(operator.dtype)
    beta, converged = operator.apply(probe)
    intercept = np.einsum("p,pnr->nr", intercept_mix.astype(beta.dtype), beta)
    fitted = np.einsum("pn,pnr->nr", operator.x.astype(beta.dtype), beta)
    sums = {
        "variance": _squares(beta, beta),
        "intercept": _squares(intercept, intercept),
        "fitted": _squares(fitted, fitted),
        "own": _squares(beta, probe),
    }
    if total < len(space):
        alone = np.array([smoother(probe, Runner(1)) for smoother in operator.smoothers])
        sums.update(
            alone=_squares(alone, alone), shared=_squares(alone, beta), alone_own=_squares(alone, probe)
        )
    return sums, converged


def _column_count(operator: Operator, count: int) -> int:
    work = sum(smoother.sums.pairs + _OVERHEAD * count for smoother in operator.smoothers)
    if operator.matrix is not None or count * work <= _MOST_EXACT_WORK:
        return count
    return min(count, max(_FEWEST_COLUMNS, 2 ** int(np.log2(max(_MOST_WORK / work, 1)))))


def variances_of(operator: Operator, space: Space, intercept_mix: np.ndarray, runner: Runner) -> Variances:
    total = _column_count(operator, len(space))
    sums: dict[str, np.ndarray] = {}
    converged = True
    for part, settled in operator.map(
        _probe_sums, operator.batches(total), runner, space, total, intercept_mix
    ):
        sums = {name: sums.get(name, 0) + values.astype(float) for name, values in part.items()}
        converged &= settled
    if total < len(space):
        return _estimated(operator, sums, total, intercept_mix, converged, runner.quiet())
    own = operator.x * sums["own"]
    return Variances(
        sums["variance"],
        sums["intercept"],
        own.sum(axis=0),
        sums["fitted"],
        own.sum(axis=1),
        total,
        0.0,
        converged,
    )


def _estimated(
    operator: Operator,
    sums: dict[str, np.ndarray],
    total: int,
    intercept_mix: np.ndarray,
    converged: bool,
    runner: Runner,
) -> Variances:
    x, gram = operator.x, np.array([smoother.gram for smoother in operator.smoothers])
    squared = [each.sums.squared(np.square(each.x)[:, None], runner)[:, 0] for each in operator.smoothers]
    # The part of a coefficient that follows its own smoother gets that smoother's known variance.
    following = np.square(sums["shared"] / sums["alone"])
    variances = sums["variance"] + following * (np.array(squared) / gram**2 - sums["alone"])
    mix = np.square(intercept_mix)[:, None]
    intercept = sums["intercept"] * (mix * variances).sum(axis=0) / (mix * sums["variance"]).sum(axis=0)
    unexplained = 1 - np.square(following * sums["alone"] / sums["variance"])
    error = float(np.sqrt(max(unexplained.mean(axis=1).max(), 0) / (2 * total)))

    own = x * (sums["own"] - sums["alone_own"] + x / gram)
    # Those hat values are unbiased, but noisy where windows are wide. A hat row's peak is also roughly in
    # proportion to its squared length, which is never noisy. Each estimate weighs by its precision.
    peaks = sums["fitted"] * (x * x / gram).sum(axis=0) / (x * x * sums["alone"]).sum(axis=0)
    peaks *= own.sum() / peaks.sum()
    noise = (x * x * np.abs(sums["variance"] - 2 * sums["shared"] + sums["alone"])).sum(axis=0) / total
    influence = peaks + (own.sum(axis=0) - peaks) / (1 + noise / np.square(_PEAK_ERROR * peaks))
    influence *= own.sum() / influence.sum()
    return Variances(
        variances, intercept, influence, sums["fitted"], own.sum(axis=1), total, error, converged
    )


def _target_squares(
    columns: range,
    operator: Operator,
    space: Space,
    total: int,
    all_sums: Sequence[KernelSums],
    shares: np.ndarray,
) -> np.ndarray:
    probe: np.ndarray = probes(space, total, columns).astype(operator.dtype)
    parts = operator.apply(probe)[0]
    x = operator.x.astype(parts.dtype)[..., None]
    parts *= x
    residuals, eta = probe - parts.sum(axis=0), np.zeros((shares.shape[1], len(columns)))
    for term, sums in enumerate(all_sums):
        eta += shares[term, :, None] * sums((residuals + parts[term]) * x[term], Runner(1))
    return _squares(eta, eta)


def target_variances(
    operator: Operator,
    space: Space,
    total: int,
    all_sums: Sequence[KernelSums],
    x: np.ndarray,
    runner: Runner,
) -> np.ndarray:
    """Of the linear predictor for the (m, p) rows `x`, around which `all_sums` are, from `total` columns."""
    squares = np.square(operator.x).astype(operator.dtype)[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = x.T / np.array([sums(each, runner.quiet())[:, 0] for sums, each in zip(all_sums, squares)])
    shares[~np.isfinite(shares)] = np.nan
    variances = np.zeros(len(x))
    for part in operator.map(
        _target_squares, operator.batches(total, len(x)), runner, space, total, all_sums, shares
    ):
        variances += part
    return variances
