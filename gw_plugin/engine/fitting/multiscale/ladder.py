"""Kernel sums at a ladder of bandwidths, which all the terms and rounds of a large layer's search share.

Forming a rung's weights takes some fifty times as long as using them, so they are kept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...geometry.accuracy import RANKING
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.anchors import AnchoredSums, worth_anchoring
from ...geometry.sums.matrices import MOST_KEPT, ExactSums, KernelSums, radii_at
from ...runtime.parallel import Runner
from .backfit import usable_gram

# Once a tile reaches this many rows, anchors are quicker than exact weights, and right to 2%.
_FEWEST_REACHED = 700
# Anchors misplace a little of each row's weight. That is harmless unless one row's x² is this many times
# a typical window's total.
_HEAVIEST_ROW = 5.0
# Weights that the ladder keeps at once. They are in single precision, so twice as many fit as usual.
_ROOM = 2 * MOST_KEPT


@dataclass(frozen=True, eq=False)
class Rung:
    """A term's (n, columns) `totals` at one bandwidth, and what each row weighs at its own place."""

    sums: KernelSums
    totals: np.ndarray
    own_weights: np.ndarray | float


class Ladder:
    def __init__(self, hoods: Neighbourhoods, widths: np.ndarray, runner: Runner) -> None:
        self.hoods, self.widths, self._runner = hoods.allowing(RANKING), widths, runner
        self.is_wide = worth_anchoring(hoods, widths, _FEWEST_REACHED)
        self._is_small = self.hoods.rows_reached(widths) * len(hoods.space) <= _ROOM / 2
        narrow = widths[self._is_small & ~self.is_wide]
        self._exact = {
            rung: ExactSums(self.hoods, narrow[rung], radius2)
            for rung, radius2 in enumerate(radii_at(hoods, narrow, runner) if narrow.size else ())
        }
        self._anchored: dict[int, AnchoredSums] = {}
        self._kept: list[KernelSums] = []

    def multiply(self, sums: KernelSums, values: np.ndarray, runner: Runner) -> np.ndarray:
        """The rungs that have gone unused for longest make room."""
        self._kept = [*(each for each in self._kept if each is not sums), sums]
        sums.keep(True)
        while len(self._kept) > 1 and sum(each.pairs for each in self._kept) > _ROOM:
            self._kept.pop(0).keep(False)
        return sums(values.astype(np.float32, copy=False), runner).astype(float)

    def rung(self, index: int, x: np.ndarray, values: np.ndarray) -> Rung | None:
        """For values whose first column is x². None if anchors would mislead and weights are too many."""
        width, runner = self.widths[index], self._runner
        if self.is_wide[index]:
            if index not in self._anchored:
                self._anchored[index] = AnchoredSums(self.hoods, width, runner)
            anchored = self._anchored[index]
            totals, own = self.multiply(anchored, values, runner), x * x * anchored.own_weights
            gram = totals[:, 0]
            if (usable_gram(gram, x) * 1.01 >= own).all() and own.max() < _HEAVIEST_ROW * np.median(gram):
                return Rung(anchored, totals, anchored.own_weights)
        if not self._is_small[index]:
            return None
        if index not in self._exact:
            self._exact[index] = ExactSums(self.hoods, width, radii_at(self.hoods, [width], runner)[0])
        return Rung(self._exact[index], self.multiply(self._exact[index], values, runner), 1.0)

    def between(self, bandwidth: float, x: np.ndarray) -> KernelSums | None:
        """A mix of the two nearest rungs, if both can estimate this column everywhere."""
        position = float(np.interp(np.log(bandwidth), np.log(self.widths), np.arange(len(self.widths))))
        parts = []
        for index, share in ((int(position), 1 - position % 1), (int(position) + 1, position % 1)):
            if share:
                rung = self.rung(index, x, (x * x)[:, None])
                if rung is None or np.isnan(usable_gram(rung.totals, x)).any():
                    return None
                parts.append((share, rung.sums))
        return _Mix(self, parts)


class _Mix(KernelSums):
    def __init__(self, ladder: Ladder, parts: list[tuple[float, KernelSums]]) -> None:
        self._ladder, self._parts = ladder, parts

    def __call__(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        return np.sum(
            [share * self._ladder.multiply(sums, values, runner) for share, sums in self._parts], axis=0
        )

    def squared(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        raise NotImplementedError("A mix only steers the search.")

    def keep(self, keeps: bool) -> None:
        """The ladder decides that."""
