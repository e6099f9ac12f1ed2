"""The predictors as the model takes them: standardised, with any product of two centred on their means."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..linalg.blas import inverse_of, product

# A column is a product if that explains all but this share of what straight lines leave, as rounding would.
_ROUNDING = 1e-3
_NEGLIGIBLE = 1e-9
# Candidates are tried on this many rows first, which keeps a hundred terms quick.
_TRIAL_ROWS = 256
# Predictors cannot be told apart if a mix of them, of unit length, has less than this variance.
_ENTANGLED = 0.01
# A predictor belongs to such a mix if its loading is this share of the largest.
_MEMBER = 0.2
# How far past the data a predictor that levels off can get, in standard deviations.
_BEYOND = 0.5


@dataclass(frozen=True)
class Product:
    """The slope numbered `term` is that of the product of two others, or of one's square."""

    term: int
    first: int
    second: int


def _as_product(z: np.ndarray, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    """Which columns are the product of these two, and each column's slopes on the two beside that product."""
    columns = np.column_stack([np.ones(len(z)), z[:, sorted({first, second})], z[:, first] * z[:, second]])
    gram, pulls = product(columns.T, columns) / len(z), product(columns.T, z) / len(z)
    inverse = inverse_of(gram + _NEGLIGIBLE * np.eye(len(gram)))
    slopes = product(inverse, pulls)
    left = np.mean((z - product(columns, slopes)) ** 2, axis=0)
    gain = slopes[-1] ** 2 / inverse[-1, -1]
    return (gain > 100 * _NEGLIGIBLE) & (left < _ROUNDING * gain), slopes[1:-1]


@dataclass(frozen=True, eq=False)
class Predictors:
    """A slope on a standardised predictor, divided by its `spread`, is in the caller's units."""

    centre: np.ndarray
    mixing: np.ndarray
    spread: np.ndarray
    products: tuple[Product, ...]
    limits: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray) -> Predictors:
        centre, spread = values.mean(axis=0), values.std(axis=0)
        z, mixing = (values - centre) / spread, np.eye(values.shape[1])
        products: dict[int, Product] = {}
        for first, second in combinations_with_replacement(range(z.shape[1]), 2):
            if {first, second} & products.keys() or not _as_product(z[:_TRIAL_ROWS], first, second)[0].any():
                continue
            found, slopes = _as_product(z, first, second)
            factors = {factor for each in products.values() for factor in (each.first, each.second)}
            for term in set(np.flatnonzero(found).tolist()) - products.keys() - factors:
                products[term] = Product(term, first, second)
                mixing[sorted({first, second}), term] = -slopes[:, term]
        mixed = product(z, mixing)
        left = mixed.std(axis=0)
        limits = mixed.min(axis=0) / left, mixed.max(axis=0) / left
        return cls(centre, mixing / left / spread[:, None], spread * left, tuple(products.values()), limits)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return product(values - self.centre, self.mixing)

    def levelled_off(self, z: np.ndarray) -> np.ndarray:
        """The same inside the range of the data. Beyond it they soon stop growing."""
        inside = np.clip(z, *self.limits)
        return inside + _BEYOND * np.tanh((z - inside) / _BEYOND)


def entangled(z: np.ndarray) -> list[list[int]]:
    """Sets of standardised predictors of which each is almost exactly given by the others."""
    if z.shape[1] < 2:
        return []
    _, variances, mixes = np.linalg.svd(product(z.T, z) / len(z))
    sets: list[set[int]] = []
    for loadings in np.abs(mixes[variances < _ENTANGLED]):
        members = set(np.flatnonzero(loadings > _MEMBER * loadings.max()).tolist())
        members = members.union(*(each for each in sets if each & members))
        sets = [each for each in sets if not each & members] + [members]
    return sorted(sorted(each) for each in sets)
