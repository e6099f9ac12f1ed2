"""Each row's status: `ok`, or why it has no result."""

from __future__ import annotations

from collections import Counter
from typing import Callable

import numpy as np

OK = "ok"
# The one status under which a row has all its other results.
NO_LOCAL_R2 = "no local_r2: the response hardly varies nearby"


def statuses(failed: np.ndarray, reason: Callable[[int], str]) -> np.ndarray:
    """`ok` where the code is negative, and its reason elsewhere."""
    status = all_ok(len(failed))
    for code in np.unique(failed[failed >= 0]):
        status[failed == code] = reason(code)
    return status


def all_ok(count: int) -> np.ndarray:
    return np.full(count, OK, dtype=object)


def status_warnings(status: np.ndarray) -> list[str]:
    """One line for each reason that left rows without results."""
    return [
        f"{count:,} of {len(status):,} locations lack "
        f"{'one result' if reason == NO_LOCAL_R2 else 'results'} ({reason})."
        for reason, count in Counter(status[status != OK]).most_common()
    ]
