"""Local scoring: any family as a run of weighted backfits (Sachdeva and others 2023)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.options import CriterionName
from ...families.family import LikelihoodFamily
from ...geometry.sums.matrices import KernelSums
from ...runtime.parallel import Runner
from .backfit import Mixer, Sweep, TermSmoother, backfit, relative_size
from .loss import DevianceLoss, Loss

# No row's information counts as less than this share of the median, so a certain outcome stays finite.
_LEAST_INFORMATION = 1e-6
# The most that one step may move a row's linear predictor.
_LONGEST_STEP = 3.0
# Each backfit need only be this much finer than the smallest step of scoring.
_INNER_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Working:
    """A least squares problem. `x`, which is (p, n), and `response` include the weights' `root`."""

    root: np.ndarray
    x: np.ndarray
    response: np.ndarray

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        return self.response - np.einsum("pn,pn->n", self.x, beta)

    def smoothers(self, all_sums: Sequence[KernelSums], runner: Runner) -> list[TermSmoother]:
        return [TermSmoother(sums, x, runner) for sums, x in zip(all_sums, self.x)]


@dataclass(frozen=True, eq=False)
class Scoring(ABC):
    """`x` is the (p, n) design. The fit stops at a relative change of `tolerance`, or after `most_sweeps`."""

    x: np.ndarray
    sample_weight: np.ndarray
    y: np.ndarray
    criterion: CriterionName
    tolerance: float
    most_sweeps: int
    levels: int

    @abstractmethod
    def working(self, beta: np.ndarray) -> Working:
        """The problem that stands for the model near these (p, n) coefficients."""

    def loss(self, working: Working) -> Loss:
        return Loss(self.criterion, len(working.root), self.levels)

    def settle(
        self,
        all_sums: Sequence[KernelSums],
        beta: np.ndarray,
        tolerance: float,
        runner: Runner,
        shifts: np.ndarray | None = None,
    ) -> tuple[np.ndarray, bool]:
        """The coefficients at fixed bandwidths, and whether they converged."""
        working = self.working(beta)
        solved, converged = backfit(
            Sweep(working.smoothers(all_sums, runner), None if shifts is None else shifts[..., None]),
            working.response[:, None],
            beta[..., None],
            tolerance,
            self.most_sweeps,
            runner,
        )
        return solved[..., 0], converged


class LinearScoring(Scoring):
    def working(self, beta: np.ndarray) -> Working:
        root = np.sqrt(self.sample_weight)
        return Working(root, self.x * root, self.y * root)


@dataclass(frozen=True, eq=False)
class LikelihoodScoring(Scoring):
    family: LikelihoodFamily

    def working(self, beta: np.ndarray) -> Working:
        eta = np.einsum("pn,pn->n", self.x, beta)
        (score,), (information,) = self.family.derivatives(eta[None], self.y)
        information = np.maximum(information, _LEAST_INFORMATION * np.median(information))
        root = np.sqrt(information * self.sample_weight)
        return Working(root, self.x * root, (eta + score / information) * root)

    def loss(self, working: Working) -> Loss:
        count, weight = len(working.root), self.sample_weight
        return DevianceLoss(
            self.criterion, count, self.levels, self.family, self.y, weight, working.root, working.response
        )

    def settle(
        self,
        all_sums: Sequence[KernelSums],
        beta: np.ndarray,
        tolerance: float,
        runner: Runner,
        shifts: np.ndarray | None = None,
    ) -> tuple[np.ndarray, bool]:
        least, size, mix = 0.1, np.inf, Mixer()
        for _ in range(self.most_sweeps):
            inner_tolerance = max(tolerance, _INNER_SHARE * least)
            stepped, converged = super().settle(all_sums, beta, inner_tolerance, runner, shifts)
            change = stepped - beta
            last, size = size, relative_size(change, stepped)
            least = min(least, size)
            if size > last:
                mix = Mixer()
            if not converged or (size <= tolerance and inner_tolerance == tolerance):
                return stepped, converged
            change = mix(stepped, change, size) - beta
            longest = np.abs(np.einsum("pn,pn->n", self.x, change))
            beta = beta + change * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
        return beta, False
