"""Times as a caller gives them: numbers in any unit, or dates, which count in days since 1970."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError

DAYS_IN_YEAR = 365.2425
_FIRST_YEAR, _LAST_YEAR = 1500, 2500


def _as_dates(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind == "O" and any(getattr(value, "tzinfo", None) for value in values.ravel()):
        import pandas as pd

        return np.asarray(pd.to_datetime(values.ravel(), utc=True).tz_localize(None))
    try:
        return values.astype("datetime64[us]")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"'{name}' must hold numbers, dates, or text such as 2024-03-31 ({error}). Convert it first."
        ) from error


def read_times(times: Any, name: str, count: int) -> tuple[np.ndarray, bool]:
    """(n,) numbers, and whether they were dates."""
    values = np.asarray(times)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
    if values.dtype.kind != "M":
        with suppress(TypeError, ValueError):
            values = values.astype(float)
    if values.dtype.kind == "f":
        return checks.vector(values, name, count), False
    days = (_as_dates(values, name) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return checks.vector(days, name, count), True


def look_like_years(times: np.ndarray) -> bool:
    return bool(times.min() >= _FIRST_YEAR and times.max() <= _LAST_YEAR)
