"""Sums by which a result layer is known to hold the data that were fitted.

A hash would not do, since some formats round the last digits, or put the rows in another order.
"""

from __future__ import annotations

import zlib

import numpy as np

from ..engine.base.labels import factorize
from .labels import BOOLEAN_CODES
from .reader import Rows

PLACES = ""
# A sum may move by this share of the sum of the values' distances from their mean,
TOLERANCE = 1e-9
# and by what rounding does to values that are far from zero.
_ROUNDING = 1e-14


def _weights(coords: np.ndarray) -> np.ndarray:
    """From 1 to 3, and unlike from place to place, so that values cannot be swapped unnoticed."""
    x, y = ((coords - coords.mean(axis=0)) / (coords.std(axis=0).max() or 1)).T
    return 2 + np.sin(17 * x + 29 * y + 1)


def total(values: np.ndarray, coords: np.ndarray) -> float:
    mean = np.nanmean(values)
    return float(np.nansum((values - mean) * _weights(coords)) + mean * len(values))


def differs(values: np.ndarray, coords: np.ndarray, expected: float, tolerance: float = TOLERANCE) -> bool:
    centred = values - np.nanmean(values)
    slack = tolerance * np.nansum(np.abs(centred)) + _ROUNDING * np.nansum(np.abs(values))
    return not abs(total(values, coords) - expected) <= slack


def _share(text: str) -> float:
    return zlib.crc32(text.encode()) / 2**32


def _columns(rows: Rows, time: str | None) -> dict[str, np.ndarray]:
    columns = {PLACES: rows.coords @ (1, np.sqrt(2)), **rows.numbers}
    for name, values in rows.labels.items():
        codes, levels = factorize(values, name, len(values))
        columns[name] = columns.get(name, 0) + np.array([_share(each) for each in levels])[codes]
    if time is not None and rows.time_field is not None:
        columns[time] = columns.get(time, 0) + rows.time_field.values[rows.usable]
    return columns


def fingerprint(rows: Rows, time: str | None) -> dict[str, float]:
    """A sum for the `PLACES`, and one for each field that was read. `time` names the field of the times."""
    return {name: total(values, rows.coords) for name, values in _columns(rows, time).items()}


def first_change(rows: Rows, time: str | None, sums: dict[str, float], tolerance: float) -> str | None:
    """`PLACES`, or the field whose values are no longer those of the fingerprint."""
    return next(iter(_changes(rows, time, sums, tolerance)), None)


def _changes(rows: Rows, time: str | None, sums: dict[str, float], tolerance: float) -> list[str]:
    columns = _columns(rows, time).items()
    return [
        name for name, values in columns if differs(values, rows.coords, sums.get(name, np.nan), tolerance)
    ]


def recoded_booleans(rows: Rows, time: str | None, sums: dict[str, float], tolerance: float) -> list[str]:
    """The labels that may differ only because their format has no true and false."""
    coded = [name for name, values in rows.labels.items() if set(values) <= set(BOOLEAN_CODES)]
    return [name for name in _changes(rows, time, sums, tolerance) if name in coded] if coded else []


def _mixed(rows: Rows, time: str | None) -> np.ndarray:
    """A number for each row that is quite another if any of its values is replaced by another row's."""
    mixed = np.zeros(len(rows.coords))
    for name, values in _columns(rows, time).items():
        if name != PLACES:
            # In single precision, values that differ only in their last digits share a rank.
            shares = ((values - values.min()) / (np.ptp(values) or 1)).astype(np.float32)
            mixed += np.unique(shares, return_inverse=True)[1] * (1 + _share(name))
    return np.sin(mixed)


def pairing(rows: Rows, time: str | None) -> float:
    """Which values go together in a row. The fields' own sums miss a swap between rows at one place."""
    return total(_mixed(rows, time), rows.coords)


def paired_otherwise(rows: Rows, time: str | None, expected: float) -> bool:
    return differs(_mixed(rows, time), rows.coords, expected)
