"""What a model tells the bandwidth search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..runtime.parallel import Runner


def _unchanged(values: np.ndarray) -> np.ndarray:
    return values


@dataclass(frozen=True)
class Objective:
    """A criterion built from sums over locations.

    `terms(chunk, hoods, bandwidths, *data)` gives each location's part of those sums as
    (sums, bandwidths, locations), NaN where its fit fails. `combine` turns sums over all rows into
    a value on the scale of -2 log-likelihood, and `shown` that into what users know as `name`.
    `explain(hoods, bandwidth, runner)` says why a bandwidth fails. `fewest` is the least count of
    neighbours worth trying. The costs are rough nanoseconds. `smooth` is false if a location's
    terms can jump as its weights change. `repeated` marks one of many searches in a run,
    which cannot afford to try every count. `lenient` is the objective of the model that mends what fits it
    can, if that is another; its `mended(chunk, hoods, bandwidth, *data)` marks those fits.
    Values that differ by less than the `resolution` are not worth telling apart.
    If approximate sums will do, `summed` has the (n, q) values whose kernel sums are all that `terms` needs,
    and the function from some rows and their (q, 1, rows) sums to their terms.
    """

    name: str
    terms: Callable[..., np.ndarray]
    data: tuple[Any, ...]
    combine: Callable[[np.ndarray], np.ndarray]
    explain: Callable[[Neighbourhoods, float, Runner], str]
    fewest: int
    pair_cost: float
    location_cost: float
    shown: Callable[[np.ndarray], np.ndarray] = _unchanged
    smooth: bool = True
    repeated: bool = False
    resolution: float = 0.0
    lenient: Objective | None = None
    mended: Callable[..., dict[str, np.ndarray]] | None = None
    summed: tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]] | None = None

    def with_parameters(self, count: int) -> Objective:
        """Charged for so many more, which lie outside the local fits. The second sum must be the trace."""
        if not count:
            return self

        def combine(sums: np.ndarray) -> np.ndarray:
            return self.combine(np.array([sums[0], sums[1] + count]))

        return replace(self, combine=combine, lenient=self.lenient and self.lenient.with_parameters(count))
