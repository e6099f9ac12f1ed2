"""GWR fitted to replicates of the null models, all as columns of one product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..data.replicates import Replicates
from ..fitting.gaussian.anchored_smoother import AnchoredSmoother
from ..fitting.gaussian.refits import Refits, column_runs
from ..fitting.smoother import Smoother
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..runtime.parallel import Runner
from .null_models import NULL_MODELS, NullModel
from .variability import standard_deviation

# Values simulated in one task: few enough to be cancelled soon, enough to repay factorising the filter.
_DRAWN_AT_ONCE = 2_000_000
# For the progress bar: the share of the time that goes on drawing,
_DRAWING = 0.1
# and on fits at the observed bandwidth if there are others too.
_KEPT = 0.15
# So many neighbouring locations weigh far fewer rows between them than their whole tile does.
_BAND = 16


@dataclass(frozen=True, eq=False)
class Simulated:
    """For each replicate, q and q* of each term, the largest |t| and the bandwidth.

    `beaten` is (n, p): how many replicates reach each observed local |t|.
    """

    q: np.ndarray
    q_star: np.ndarray
    largest: np.ndarray
    bandwidths: np.ndarray
    beaten: np.ndarray


@dataclass(frozen=True, eq=False)
class _Batch:
    """Responses without their global fit and with σ = 1, in order of bandwidth and then of null model."""

    responses: np.ndarray
    nulls: np.ndarray
    observed2: np.ndarray  # (p, n)


# Locations, the batch's columns, (p, t, columns) local t and (p, t) unit errors.
_Piece = tuple[np.ndarray, slice, np.ndarray, np.ndarray]
_Tally = tuple[np.ndarray, np.ndarray, list[tuple[int, np.ndarray, np.ndarray]]]


def _tally(pieces: Iterator[_Piece], batch: _Batch) -> _Tally:
    """Sums over locations, each replicate's largest t², and counts of the observed t beaten.

    With e the unit error, the sums are of et, t, t/e, e²t², t², 1, 1/e and 1/e².
    """
    sums, largest = np.zeros((8, len(batch.observed2), len(batch.nulls))), np.zeros(len(batch.nulls))
    beaten = []
    for locations, columns, t, errors in pieces:
        powers = errors[:, None] ** np.array([1, 0, -1, 2, 0])[:, None]
        sums[5:, :, columns] += (errors ** np.array([0, -1, -2])[:, None, None]).sum(axis=2, keepdims=True)
        # Errors are in the user's units, which single precision may not hold.
        units = powers.max(axis=2, keepdims=True)
        factors = (powers / units).astype(t.dtype)
        sums[:3, :, columns] += (product(factors[:, :3], t) * units[:, :3]).swapaxes(0, 1)
        t *= t
        sums[3:5, :, columns] += (product(factors[:, 3:], t) * units[:, 3:]).swapaxes(0, 1)
        largest[columns] = np.maximum(largest[columns], t.max(axis=(0, 1)))
        nulls, starts = np.unique(batch.nulls[columns], return_index=True)
        reached = (t >= batch.observed2[:, locations, None]).view(np.uint8)
        counts = np.add.reduceat(reached, starts, axis=2, dtype=np.uint16)
        beaten += [(null, locations, counts[..., index].T) for index, null in enumerate(nulls)]
    return sums, largest, beaten


def _applied(operator: np.ndarray, rows: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """(p, t, columns) from a (p, t, reach) operator on these rows."""
    found = np.empty((*operator.shape[:2], responses.shape[1]), responses.dtype)
    for start in range(0, operator.shape[1], _BAND):
        weights, out = operator[:, start : start + _BAND], found[:, start : start + _BAND]
        used = np.flatnonzero(weights.any(axis=(0, 1)))
        matrix = weights.take(used, axis=2).reshape(-1, len(used))
        out[:] = product(matrix, responses[rows[used]]).reshape(out.shape)
    return found


def _exact_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    smoother: Smoother,
    groups: tuple[np.ndarray, list[slice]],
    batch: _Batch,
) -> _Tally:
    def pieces() -> Iterator[_Piece]:
        for tile in hoods.tiles(chunk, groups[0]):
            for operator, columns in zip(smoother.rows(tile), groups[1]):
                sound = np.isfinite(operator.influence)
                if not sound.any():
                    continue
                rows, errors = operator.coefficients(), operator.unit_errors
                if not sound.all():
                    rows, errors = rows[:, sound], errors[:, sound]
                to_t = np.empty(rows.shape, batch.responses.dtype)
                np.multiply(rows, 1 / errors[..., None], out=to_t)
                t = _applied(to_t, tile.rows, batch.responses[:, columns])
                yield tile.locations[sound], columns, t, errors

    return _tally(pieces(), batch)


def _anchored_run(task: tuple[AnchoredSmoother, slice], batch: _Batch) -> _Tally:
    smoother, columns = task
    found = smoother.local_t(batch.responses[:, columns])
    return _tally(((rows, columns, t, smoother.unit_errors[:, rows]) for rows, t in found), batch)


def _tallies(refits: Refits, bandwidths: np.ndarray, batch: _Batch, runner: Runner) -> Iterator[_Tally]:
    """`bandwidths` has one for each column."""
    used, starts = np.unique(bandwidths, return_index=True)
    groups = [slice(*pair) for pair in zip(starts, [*starts[1:], len(bandwidths)])]
    quick = refits.anchored(used, runner)
    exact = [index for index, smoother in enumerate(quick) if smoother is None]
    tasks = [
        (smoother, run)
        for smoother, group in zip(quick, groups)
        if smoother is not None
        for run in column_runs(group.start, group.stop)
    ]
    share = 1 - sum(run.stop - run.start for _, run in tasks) / len(bandwidths)
    if exact:
        hoods, plan = refits.hoods, (used[exact], [groups[index] for index in exact])
        yield from runner.part(0, share).map(
            _exact_chunk, hoods.chunks(), hoods, refits.smoother, plan, batch
        )
    yield from runner.part(share, 1).map(_anchored_run, tasks, batch)


def _refit(
    refits: Refits,
    grid: np.ndarray,
    drawn: tuple[np.ndarray, np.ndarray, np.ndarray],
    local_t: np.ndarray,
    runner: Runner,
) -> list[Simulated]:
    global_beta, responses, nulls = drawn
    share = 0.6 if len(grid) > 1 else 0.2
    index, sigma = refits.choose(grid, responses, runner.part(0, share))
    order, precision = index.argsort(kind="stable"), responses.dtype
    ordered = responses.take(order, axis=1)
    ordered /= sigma[order].astype(precision)
    batch = _Batch(ordered, nulls[order], np.square(local_t.T).astype(precision, order="C"))
    sums, largest, beaten = np.zeros(1), np.zeros(1), np.zeros((nulls[-1] + 1, *local_t.shape))
    for part, highest, counts in _tallies(refits, grid[index[order]], batch, runner.part(share, 1)):
        sums, largest = sums + part, np.maximum(largest, highest)
        for null, locations, count in counts:
            beaten[null, locations] += count
    back = order.argsort()
    departure, t, t_over_e, departure2, t2, count, inverse, inverse2 = sums[..., back]
    # A coefficient over its standard error is the local t plus the global coefficient over that error.
    shift = global_beta / sigma
    q = standard_deviation(count, departure, departure2) * sigma
    q_star = standard_deviation(count, t + shift * inverse, t2 + shift * (2 * t_over_e + shift * inverse2))
    largest, masks = np.sqrt(largest[back]), nulls == np.arange(len(beaten))[:, None]
    return [
        Simulated(q.T[own], q_star.T[own], largest[own], grid[index[own]], counts)
        for own, counts in zip(masks, beaten)
    ]


def _draw(
    task: tuple[int, range],
    nulls: Sequence[NullModel],
    replicates: Replicates,
    smoother: Smoother,
    precision: type,
) -> tuple[np.ndarray, np.ndarray]:
    """Global coefficients and residuals, both for the scaled response."""
    null, numbers = nulls[task[0]], task[1]
    responses = null.simulate(replicates.normal(numbers, list(NULL_MODELS).index(null.model)))
    beta, residuals = smoother.global_fit(responses * smoother.design.root_weight[:, None])
    return null.data.raw_coefficients(beta.T).T / null.data.scale, residuals.astype(precision, order="C")


def _joined(parts: Sequence[Simulated], scale: float) -> Simulated:
    q, q_star, largest, bandwidths = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("q", "q_star", "largest", "bandwidths")
    )
    return Simulated(q * scale, q_star, largest, bandwidths, np.sum([part.beaten for part in parts], axis=0))


def simulate_nulls(
    refits: Refits,
    nulls: Sequence[NullModel],
    grids: Sequence[np.ndarray],
    local_t: np.ndarray,
    replicates: Replicates,
    runner: Runner,
) -> list[list[Simulated]]:
    """For each null model, its replicates refitted once for each grid of candidate bandwidths."""
    step = max(1, _DRAWN_AT_ONCE // len(local_t))
    edges = [_DRAWING, 1 - _KEPT, 1] if len(grids) > 1 else [_DRAWING, 1]
    found: list[list[list[Simulated]]] = [[[] for _ in grids] for _ in nulls]
    for batch, part in replicates.batches(runner):
        tasks = [
            (null, batch[at : at + step]) for null in range(len(nulls)) for at in range(0, len(batch), step)
        ]
        draws = part.part(0, _DRAWING).map(_draw, tasks, nulls, replicates, refits.smoother, refits.precision)
        beta, responses = map(np.hstack, zip(*draws))
        drawn = beta, responses, np.arange(len(nulls)).repeat(len(batch))
        for index, grid in enumerate(grids):
            for parts, simulated in zip(
                found, _refit(refits, grid, drawn, local_t, part.part(*edges[index:][:2]))
            ):
                parts[index].append(simulated)
    return [[_joined(parts, nulls[0].data.scale) for parts in by_grid] for by_grid in found]
