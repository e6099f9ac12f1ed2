"""Values that name things, such as levels, units and regions."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import checks


def label(value: Any) -> str:
    """A level's text. The code 3 is the same level whether stored as 3, 3.0 or "3"."""
    if isinstance(value, (bool, np.bool_)):
        return str(bool(value)).lower()
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def factorize(values: Any, name: str, count: int) -> tuple[np.ndarray, list[str]]:
    """Each row's level number, and the levels' labels."""
    import pandas as pd

    column = np.asarray(checks.unmasked(values), dtype=object).ravel()
    checks.require_length(column, f"'{name}'", count)
    codes, distinct = pd.factorize(column)
    checks.require_finite(np.where(codes < 0, np.nan, 0.0), name)
    merged, labels = pd.factorize(np.array([label(value) for value in distinct], dtype=object))
    return merged[codes], list(labels)
