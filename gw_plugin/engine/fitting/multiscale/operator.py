"""The multiscale fit as a linear operator: at fixed bandwidths, from many responses to their coefficients.

Responses here have been multiplied by the roots of the rows' weights, so plain noise has variance 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np
from scipy.linalg.lapack import dgesv

from ...data.replicates import probes
from ...geometry.space import Space
from ...geometry.sums.matrices import GlobalSums
from ...linalg.blas import inverse_factor, inverse_of, product
from ...runtime.parallel import Runner
from .backfit import Sweep, TermSmoother, backfit, relative_size
from .deflation import Deflation

# Up to this many rows, the equations are solved outright.
_ALWAYS_DIRECT = 500
# So they are up to this many, if backfitting is slow,
_LARGEST_DIRECT = 1600
# and the solution has no more values than this.
_MOST_DIRECT_VALUES = 40_000_000
# An outright solution is accepted if a sweep changes it by less than this share.
_DIRECT_TOLERANCE = 1e-8
# Backfitting stops at a change of this share, which is well above the rounding of single precision.
_TOLERANCE = 3e-4
# It is slow if that takes more than so many sweeps, as it does with correlated predictors,
_SLOW_SWEEPS = 10
# and quick if it takes no more than so many.
_QUICK_SWEEPS = 6
# Each quick sweep shrinks the error several times, so a change of this share is small enough.
_QUICK_TOLERANCE = 1e-3
# Slow patterns to deflate. Twice as many save one more sweep in eight, and cost more than that.
_PATTERNS = 64
# Deflation loosens the tolerance by no more than this factor.
_MOST_GAIN = 10
# Coefficients in one task. A slow backfit holds a dozen such arrays.
_TASK_VALUES = 8_000_000
# Coefficients in all the tasks that run at once.
_RUNNING_VALUES = 24_000_000
# Fewer responses in a task than this make slow products,
_FEWEST_COLUMNS = 8
# and more than this leave the cache.
_MOST_COLUMNS = 128


@dataclass(frozen=True, eq=False)
class Operator:
    """`matrix` is the (p, n, n) operator itself, where it is small enough to hold.

    Otherwise `sweep` backfits the terms that are not `joint`. Those that are, are global.
    """

    smoothers: Sequence[TermSmoother]
    joint: np.ndarray
    sweep: Sweep
    tolerance: float
    most_sweeps: int
    matrix: np.ndarray | None = None
    deflation: Deflation | None = None

    @classmethod
    def of(
        cls, smoothers: Sequence[TermSmoother], space: Space, most_sweeps: int, runner: Runner
    ) -> Operator:
        count, trial = len(space), probes(space, 2, range(2))
        joint, sweep = _with_joint_constants(smoothers)
        start = np.zeros((len(sweep.smoothers), *trial.shape))
        beta, quick = backfit(sweep, trial, start, _TOLERANCE, _QUICK_SWEEPS, runner)
        slow = not backfit(sweep, trial, beta, _TOLERANCE, _SLOW_SWEEPS - _QUICK_SWEEPS, runner)[1]
        operator = cls(smoothers, joint, sweep, _QUICK_TOLERANCE if quick else _TOLERANCE, most_sweeps)
        small = count <= (_LARGEST_DIRECT if slow else _ALWAYS_DIRECT)
        if small and len(smoothers) * count**2 <= _MOST_DIRECT_VALUES:
            matrix = _solved_outright(smoothers, runner)
            # Islands that no window joins make the elimination singular, but not the backfit.
            found = product(matrix, trial)
            change = Sweep(smoothers)(found, trial, runner) - found
            if np.isfinite(found).all() and relative_size(change, found) < _DIRECT_TOLERANCE:
                return replace(operator, matrix=matrix)
            if count <= _ALWAYS_DIRECT:
                return replace(operator, tolerance=_DIRECT_TOLERANCE)
        return operator._deflated(space, runner) if slow else operator

    def _deflated(self, space: Space, runner: Runner) -> Operator:
        size, here = min(_PATTERNS, len(self.batches(_MOST_COLUMNS)[0])), replace(runner, shipper=None)
        probe = probes(space, size, range(size)).astype(np.float32)
        start = self.sweep(np.zeros((len(self.sweep.smoothers), *probe.shape), np.float32), probe, runner)

        def left_of(errors: np.ndarray) -> np.ndarray:
            halves = [half for half in np.array_split(errors, 2, axis=2) if half.size]
            return np.concatenate(list(here.map(self.sweep, halves, 0.0, Runner(1))), axis=2)

        if (deflation := Deflation.of(left_of, start)) is None:
            return self
        return replace(self, deflation=deflation, tolerance=_TOLERANCE * min(deflation.gain, _MOST_GAIN))

    @property
    def x(self) -> np.ndarray:
        return np.array([smoother.x for smoother in self.smoothers])

    @property
    def dtype(self) -> type:
        return np.float64 if self.matrix is not None or self.tolerance <= _DIRECT_TOLERANCE else np.float32

    def apply(self, responses: np.ndarray) -> tuple[np.ndarray, bool]:
        """Within a task: (p, n, columns) coefficients of the scaled design, and whether they converged."""
        responses, sweep = np.ascontiguousarray(responses, dtype=self.dtype), self.sweep
        if self.matrix is not None:
            return product(self.matrix, responses), True
        start: np.ndarray = np.zeros((len(sweep.smoothers), *responses.shape), self.dtype)
        local, converged = backfit(
            sweep, responses, start, self.tolerance, self.most_sweeps, Runner(1), self.deflation
        )
        if not self.joint.any():
            return local, converged
        beta, x = np.empty((len(self.joint), *responses.shape), local.dtype), self.x[self.joint]
        cross = product(x, sweep.residuals(local, responses).astype(float))
        beta[~self.joint], beta[self.joint] = local, product(inverse_of(product(x, x.T)), cross)[:, None]
        return beta, converged

    def batches(self, columns: int, rows: int = 0) -> list[range]:
        """Runs of columns that each make one task. `rows` counts any other rows that a task must hold."""
        values = len(self.smoothers) * len(self.smoothers[0].x) + rows
        step = int(np.clip(_TASK_VALUES // values // 8 * 8, _FEWEST_COLUMNS, _MOST_COLUMNS))
        return [range(start, min(start + step, columns)) for start in range(0, columns, step)]

    def map(
        self, function: Callable[..., Any], tasks: Sequence[Any], runner: Runner, *shared: Any
    ) -> Iterator[Any]:
        """`function(task, self, *shared)` for each batch, on no more threads than memory allows."""
        count = len(self.smoothers[0].x)
        if self.matrix is None and runner.shipper is None:
            # The kept weights are formed once here, rather than by every thread.
            for smoother in self.smoothers:
                smoother(np.zeros((count, 1), self.dtype), runner.quiet())
        each = len(self.smoothers) * count * len(self.batches(_MOST_COLUMNS)[0])
        threads = int(np.clip(_RUNNING_VALUES // each, 1, runner.threads))
        return replace(runner, threads=threads).map(function, tasks, self, *shared)

    def __call__(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        """(p, n, columns) coefficients of the scaled design in single precision, right to about 1e-3."""
        beta = np.empty((len(self.smoothers), *responses.shape), np.float32)
        spans = [slice(batch.start, batch.stop) for batch in self.batches(responses.shape[1])]
        for index, part in enumerate(self.map(_coefficients, [responses[:, span] for span in spans], runner)):
            beta[..., spans[index]] = part
        return beta


def _with_joint_constants(smoothers: Sequence[TermSmoother]) -> tuple[np.ndarray, Sweep]:
    """The dummies of one field are correlated, so fitted in turn they would take many sweeps."""
    joint = np.array([isinstance(smoother.sums, GlobalSums) for smoother in smoothers])
    if joint.all() or not joint.any():
        return np.zeros(len(joint), dtype=bool), Sweep(smoothers)
    x = np.array([smoother.x for smoother, is_joint in zip(smoothers, joint) if is_joint])
    basis = product(x.T, inverse_factor(product(x, x.T)).T)
    return joint, Sweep([each for each, is_joint in zip(smoothers, joint) if not is_joint], constants=basis)


def _coefficients(responses: np.ndarray, operator: Operator) -> np.ndarray:
    return operator.apply(responses)[0]


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    *_, solution, singular = dgesv(matrix, right)
    return np.full(right.shape, np.nan) if singular else solution


def _solved_outright(smoothers: Sequence[TermSmoother], runner: Runner) -> np.ndarray:
    """(p, n, n), by eliminating each term in favour of the residuals e.

    With B a term's smoother and S = xB, its partial residual r solves (I - S)r = e. That fixes r up to
    a multiple of x, and only if u'e = 0 for the u that I - S sends to zero from the left. So with
    M = I - S + xx'/x'x, the term's coefficients are BM⁻¹e + b, and u' = x'M⁻¹.
    """
    size, count = len(smoothers), len(smoothers[0].x)
    identity, system = np.eye(count), np.zeros((count + size, count + size))
    system[:count, :count] = identity
    matrix = np.empty((size, count, count))
    with np.errstate(all="ignore"):
        for term, smoother in enumerate(smoothers):
            runner.progress.check()
            x, direct = smoother.x, smoother(identity, runner)
            mean = x / np.sum(x * x)
            solved = _solved((identity + x[:, None] * (mean - direct)).T, np.vstack([direct, mean]).T).T
            matrix[term], system[count + term, :count], system[:count, count + term] = (
                solved[:-1],
                solved[-1],
                x,
            )
            system[:count, :count] += x[:, None] * matrix[term]
        unknowns = np.ascontiguousarray(_solved(system, np.eye(count + size, count)))
        for term in range(size):
            runner.progress.check()
            matrix[term] = product(matrix[term], unknowns[:count]) + unknowns[count + term]
    return matrix
