"""Neighbourhoods that several searches share, with the radii at all but the widest counts found once."""

from __future__ import annotations

import numpy as np

from ...runtime.parallel import Runner
from ..neighbourhoods import Neighbourhoods
from ..straight import Straight
from .matrices import radii_at

# Radii in the table, of 8 bytes each. Finding more takes longer than the searches that would use them.
_MOST_RADII = 4_000_000


class KnownRadii(Straight):
    """For adaptive windows. Around other places than the data's rows it is as any other."""

    def __init__(self, hoods: Neighbourhoods, runner: Runner) -> None:
        super().__init__(hoods.space, hoods.kernel.name, hoods.adaptive)
        most = min(len(self.space), max(1, _MOST_RADII // len(self.space)))
        self._table = radii_at(hoods, np.arange(1, most + 1), runner)

    def known_radii(self, chunk: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
        known = super().known_radii(chunk, widths)
        if known is None and widths[-1] <= len(self._table) and self.targets is self.space.points:
            return self._table[widths.astype(int)[:, None] - 1, chunk]
        return known
