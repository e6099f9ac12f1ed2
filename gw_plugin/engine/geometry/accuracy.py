"""Which short cuts a pass over the neighbourhoods may take."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """The defaults take none.

    Weights below `negligible` are left out. Solves refuse pivots under 1e-9, so the default moves no result
    by more than 1e-8. In a window of more than `own_radii` tiles' worth of rows, all the members of a tile
    take its centre's radius. With `far_field`, a few points may stand in for each far cell of a large layer.
    """

    negligible: float = 1e-17
    own_radii: float = math.inf
    far_field: bool = False

    def loosened(self, other: Accuracy) -> Accuracy:
        """With the short cuts of both."""
        return Accuracy(
            max(self.negligible, other.negligible),
            min(self.own_radii, other.own_radii),
            self.far_field or other.far_field,
        )


# Moves a sum by about 1e-9 of the total weight, which only a well-conditioned system can bear.
FAR_FIELD = Accuracy(far_field=True)
# Enough to tell which of two close bandwidths is better.
RANKING = Accuracy(negligible=1e-9)
# The same on a large layer, where a sample of the locations already brings a larger error.
LARGE_RANKING = Accuracy(negligible=1e-6, far_field=True)
# Enough to rule out bandwidths that are far from the best.
SCREENING = Accuracy(negligible=1e-9, own_radii=24)
