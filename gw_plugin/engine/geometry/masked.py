"""Neighbourhoods whose distances are not those of the space: longer, or infinite for rows to skip."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Callable, cast

import numpy as np

from .accuracy import Accuracy
from .kernels import KERNELS
from .neighbourhoods import Neighbourhoods
from .ranking import order_statistics
from .straight import Straight
from .tiles import Tile

# To find the k-th neighbour among the rows that count, so many times k rows are gathered: at first if none
# is skipped, and in each further try.
_FIRST_TRY = 1.5
_NEXT_TRY = 3

Skips = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Masked(Straight):
    """A window that has only m of its k rows reaches √(k/m) times as far as the last of them."""

    is_straight = False
    skips_many = False

    def _distances(self, tile: Tile) -> np.ndarray:
        """Squared, and no shorter than the tile's own."""
        raise NotImplementedError

    def _ranked_radii(self, chunk: np.ndarray, counts: np.ndarray) -> np.ndarray:
        radius2, pending = np.empty((len(counts), len(chunk))), np.arange(len(chunk))
        # Any radius will do for gathering, so each tile takes its centre's.
        boxcar = cast(Masked, self._but(kernel=KERNELS["boxcar"], accuracy=Accuracy(own_radii=0)))
        gathered = counts[-1] * (_NEXT_TRY if self.skips_many else _FIRST_TRY)
        while pending.size:
            rows, unsettled = min(int(gathered) + 1, len(self.space)), []
            for tile in Straight.tiles(boxcar, chunk[pending], [rows]):
                distance2, here = self._distances(tile), pending[tile.span]
                radii = order_statistics(distance2, counts - 1)
                if rows < len(self.space):
                    unsettled.append(here[radii[-1] > tile.radius2[0]])
                elif np.isinf(radii).any():
                    known = np.isfinite(distance2)
                    each = np.where(known, distance2, 0).max(axis=1) / np.maximum(known.sum(axis=1), 1)
                    radii = np.where(np.isinf(radii), each * counts[:, None], radii)
                radius2[:, here] = radii
            pending, gathered = np.concatenate([pending[:0], *unsettled]), gathered * _NEXT_TRY
        return radius2

    def tiles(self, chunk: np.ndarray, bandwidths: Sequence[float] | np.ndarray) -> Iterator[Tile]:
        widths = np.asarray(bandwidths)
        radius2 = self.known_radii(chunk, widths)
        if radius2 is None:
            radius2 = self._ranked_radii(chunk, widths.astype(int))
        for tile in Straight.tiles(cast(Masked, self.with_chunk_radii(radius2)), chunk, widths):
            yield replace(tile, distance2=self._distances(tile))


class _Skipping(Masked):
    skips_many = True

    def __init__(self, hoods: Neighbourhoods, keys: np.ndarray, skips: Skips) -> None:
        super().__init__(hoods.space, hoods.kernel.name, hoods.adaptive)
        self._keys, self._skips = keys, skips

    def _distances(self, tile: Tile) -> np.ndarray:
        skipped = self._skips(self._keys[tile.rows], self._keys[tile.locations, None])
        return np.where(skipped, np.inf, tile.distance2)


def skipping(hoods: Neighbourhoods, keys: np.ndarray, skips: Skips) -> Neighbourhoods:
    """Around the data's own rows. Each skips the rows for which `skips(their key, its key)`."""
    own = getattr(hoods, "skipping", None)
    return own(keys, skips) if own else _Skipping(hoods, keys, skips)
