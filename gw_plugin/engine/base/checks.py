"""Validation of what callers pass in, done once at the boundary."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from .errors import InputError

Option = TypeVar("Option", bound=str)


def choice(value: str, options: Collection[Option], what: str) -> Option:
    """The option that `value` names, whatever its case."""
    for option in options:
        if str(value).lower() == option.lower():
            return option
    raise InputError(f"Unknown {what} {value!r}. Choose one of: {', '.join(options)}.")


def level(value: float, what: str = "The significance level", usual: float = 0.05) -> float:
    if not 0 < value < 1:
        meant = value / 100 if 1 < value < 100 else usual
        raise InputError(f"{what} must lie between 0 and 1, not {value}. Try {meant:g}.")
    return float(value)


def whole_number(value: Any, what: str, least: int) -> int:
    if not math.isfinite(value) or value != int(value) or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value}.")
    return int(value)


def switch(value: Any, name: str) -> bool:
    """A number or a word here was meant as something else, such as the size of a penalty."""
    if not (isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1)):
        raise InputError(
            f"'{name}' switches something on or off, so it must be True or False, not {value!r}."
        )
    return bool(value)


def unmasked(values: Any) -> Any:
    """With the masked cells of a masked array as missing values. numpy would read what lies under them."""
    if not np.ma.is_masked(values):
        return values
    cells = values.data.astype(object)
    cells[values.mask] = None
    return cells


def numbers(values: Any, what: str) -> np.ndarray:
    """A private copy as floats, so that later edits by the caller cannot reach a result."""
    try:
        return np.array(unmasked(values), dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers only ({error}). Convert or remove the others.") from error


def first(offending: np.ndarray) -> int | None:
    """The position of the first true value, if there is one."""
    return int(offending.argmax()) if offending.any() else None


def require_finite(column: np.ndarray, name: str) -> None:
    missing = np.flatnonzero(~np.isfinite(column))
    if missing.size:
        raise InputError(
            f"'{name}' is missing or infinite in {missing.size} row(s), first in row {missing[0]} "
            "(counting from 0). Remove those rows or fill them in."
        )


def require_length(values: np.ndarray, name: str, count: int) -> None:
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} rows, but there are {count} locations. Give one row for each."
        )


def require_variation(column: np.ndarray, name: str) -> None:
    if np.ptp(column) <= 4 * np.finfo(float).eps * np.abs(column).max():
        raise InputError(
            f"'{name}' is constant: it is {column[0]:g} in every row used, so there is nothing to "
            "relate. Leave it out or choose another field."
        )


def vector(values: Any, name: str, count: int) -> np.ndarray:
    column = numbers(values, f"'{name}'")
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise InputError(f"'{name}' must be a single column, not an array of shape {column.shape}.")
    require_length(column, f"'{name}'", count)
    require_finite(column, name)
    return column


def default_names(width: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(width))


def table(values: Any, names: Any, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """An (n, k) array and its column names: those given, a data frame's, or x1, x2…"""
    if names is None:
        names = getattr(values, "columns", None)
    matrix = np.empty((count, 0)) if values is None else numbers(values, "X")
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2:
        raise InputError(f"X must have one row for each location, not the shape {matrix.shape}.")
    require_length(matrix, "X", count)
    width = matrix.shape[1]
    labels = default_names(width) if names is None else tuple(map(str, names))
    if len(labels) != width:
        raise InputError(f"There are {len(labels)} names for {width} columns. Give one name for each.")
    for index, label in enumerate(labels):
        if label in labels[:index]:
            raise InputError(f"'{label}' is listed twice. List each variable once.")
        require_finite(matrix[:, index], label)
    return matrix, labels


def name_of(values: Any, given: str | None, default: str) -> str:
    """The name given, else that of a pandas series, else the default."""
    return str(given or getattr(values, "name", None) or default)
