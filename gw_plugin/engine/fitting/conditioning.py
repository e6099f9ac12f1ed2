"""Collinearity from local moments: Belsley's condition number, variance inflation, and the local ridge."""

from __future__ import annotations

import numpy as np

from ..data.design import Design
from ..linalg.solve import diagonal, sandwich

HIGH_CONDITION_NUMBER = 30.0
HIGH_VIF = 10.0


def _raw_gram(design: Design, gram: np.ndarray) -> np.ndarray:
    from_raw = np.diag(design.scale)
    from_raw[1:, 0] = design.centre[1:]
    return sandwich(from_raw[..., None], gram)


def unit_length_inverse(
    design: Design, gram: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X'WX in the user's units with columns of unit length, and its inverse, as (locations, p, p).

    Both come from the centred system, so that offsets such as years cost no precision.
    """
    to_raw = design.to_raw
    raw = _raw_gram(design, gram)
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


def inflation_factors(gram: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """(p - 1, locations) variance inflation factors. They are centred, so no offset can inflate them."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return diagonal(inverse)[1:] * (diagonal(gram)[1:] - gram[0, 1:] ** 2 / gram[0, 0])


def with_ridge(design: Design, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(p, p, …) systems with just the ridge that keeps each within the design's limit, and that ridge.

    It is added to the diagonal of X'WX with columns of unit length (Gollini and others 2015).
    """
    if np.isinf(design.condition_limit):
        return gram, np.zeros(gram.shape[2:])
    flat, limit = gram.reshape(*gram.shape[:2], -1), design.condition_limit**2
    raw = _raw_gram(design, flat)
    squares = diagonal(raw)
    sound, ridge = (squares > 0).all(axis=0), np.zeros(flat.shape[2])
    lengths = np.sqrt(squares[:, sound])
    values = np.linalg.svd(
        np.moveaxis(raw[..., sound] / (lengths[:, None] * lengths), -1, 0), compute_uv=False
    )
    ridge[sound] = np.maximum(values[:, 0] - limit * values[:, -1], 0) / (limit - 1)
    penalty = np.einsum("ki,kt,kj->ijt", design.to_raw, squares * ridge, design.to_raw)
    return gram + penalty.reshape(gram.shape), ridge.reshape(gram.shape[2:])
