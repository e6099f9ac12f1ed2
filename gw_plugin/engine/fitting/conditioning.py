"""Belsley's condition number and variance decomposition, from local moments."""

from __future__ import annotations

import numpy as np

from ..data.design import Design
from ..linalg.solve import diagonal, sandwich

HIGH_CONDITION_NUMBER = 30.0


def unit_length_inverse(
    design: Design, gram: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X'WX in the user's units with columns of unit length, and its inverse, as (locations, p, p).

    Both come from the centred system, so that offsets such as years cost no precision.
    """
    to_raw = design.to_raw
    from_raw = np.diag(design.scale)
    from_raw[1:, 0] = design.centre[1:]
    raw = sandwich(from_raw[..., None], gram)
    with np.errstate(invalid="ignore", divide="ignore"):
        lengths = np.sqrt(diagonal(raw))
        outer = lengths[:, None] * lengths
        return np.moveaxis(raw / outer, -1, 0), np.moveaxis(
            sandwich(to_raw[..., None], inverse) * outer, -1, 0
        )


def condition_numbers(design: Design, gram: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Of √W·X with unit columns; NaN where the system is singular."""
    unit, unit_inverse = unit_length_inverse(design, gram, inverse)
    sound = np.flatnonzero(np.isfinite(unit_inverse).all(axis=(1, 2)))
    # They are singular values too, and unlike eigh, svd does not wake OpenBLAS's threads.
    eigenvalues = np.linalg.svd(unit[sound], compute_uv=False)
    largest, smallest = eigenvalues[:, 0], eigenvalues[:, -1]
    # A tiny eigenvalue is lost in rounding, but is the reciprocal of the inverse's largest.
    lost = smallest < 1e-6
    smallest[lost] = 1 / np.linalg.svd(unit_inverse[sound[lost]], compute_uv=False)[:, 0]
    numbers = np.full(len(unit), np.nan)
    numbers[sound] = np.sqrt(largest / smallest)
    return numbers
