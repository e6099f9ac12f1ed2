"""Many equal values at an end of a measurement, which is how a limit of detection shows."""

from __future__ import annotations

import numpy as np

from .family import Response

# A pile holds at least this many rows, and this share of them,
_FEWEST = 5
_LEAST_SHARE = 0.02
# and this many times as many as any of the next few values, since rounding makes ties too.
_TIMES = 3
_NEXT = 5


def pile_warnings(response: Response) -> list[str]:
    values, counts = np.unique(response.y[0], return_counts=True)
    lines = []
    for step, end, side, parameter in ((1, "lowest", "below", "LOWER"), (-1, "highest", "above", "UPPER")):
        value, (count, *others) = values[::step][0], counts[::step][: 1 + _NEXT]
        # Zeros belong to the family that the advice names.
        if len(others) < _NEXT or (value == 0 and response.advice):
            continue
        # A limit borders on the other values. A pile that lies far from them all is a code for no data.
        if abs(values[::step][1] - value) > np.ptp(values[::step][1:]):
            continue
        if count >= max(_FEWEST, _LEAST_SHARE * counts.sum(), _TIMES * max(others)):
            lines.append(
                f"'{response.name}' is exactly {value:g}, its {end} value, in {count:,} of {counts.sum():,} "
                f"rows. If nothing {side} that could be measured, effects are underestimated: give it as "
                f"{parameter}_LIMIT in the effects model (gw:effects)."
            )
    return lines
