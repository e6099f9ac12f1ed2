"""A sample with the troubles of a real table: clusters, gaps, a rare level and errors that are correlated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...results import Column, term_columns
from ..typed_columns import DateColumn, TextColumn

NAMES = ("floor_area", "age", "garden", "door_number")
KINDS = ("terraced", "detached", "flat", "houseboat")
_KIND_SHARES = (0.5, 0.3, 0.2, 0.0)
_KIND_PREMIUMS = np.array([0.0, 25_000, -15_000, -40_000])
# Each town's centre, radius and share of the sales. The rest are in the country.
_TOWNS = np.array(
    [
        (0.72, 0.68, 0.090, 0.28),
        (0.24, 0.26, 0.075, 0.18),
        (0.22, 0.76, 0.060, 0.12),
        (0.78, 0.20, 0.055, 0.11),
        (0.48, 0.46, 0.050, 0.09),
    ]
)
# The share of the sales that are houseboats, which all lie at one harbour.
_HOUSEBOATS = 0.008
# The share that lack an age, and the share that lack a garden.
_GAPS = 0.006
_FIRST_DAY = np.datetime64("2016-01-01")
_YEARS = 8
_CHEAPEST_AGE = 60
# The standard deviation of what neighbours' prices share,
_SHARED = 12_000
# and of a sale's own error.
_OWN = 14_000
# The distance over which the shared part fades.
_RANGE = 0.06
_WAVES = 200


@dataclass(frozen=True, eq=False)
class Sales:
    """What a sale has besides its price and numeric predictors. `gaps` marks the NULLs among those."""

    kinds: np.ndarray
    days: np.ndarray
    gaps: np.ndarray

    def columns(self, X: np.ndarray, y: np.ndarray, truth: np.ndarray) -> list[Column]:
        return [
            Column("price", (), "", y, integer=True),
            *(
                Column(name, (), "", values, integer=True)
                for name, values in zip(NAMES, np.where(self.gaps, np.nan, X).T)
            ),
            TextColumn("type", (), "", self.kinds, levels=KINDS),
            DateColumn("sold", (), "", self.days, integer=True),
            *term_columns("true", "True coefficient", NAMES, truth[:, 1:]),
        ]


def _places(count: int, generator: np.random.Generator) -> np.ndarray:
    town = generator.choice(len(_TOWNS) + 1, count, p=[*_TOWNS[:, 3], 1 - _TOWNS[:, 3].sum()])
    home = _TOWNS[np.minimum(town, len(_TOWNS) - 1)]
    urban = home[:, :2] + home[:, 2:3] * generator.standard_normal((count, 2))
    in_town = (town < len(_TOWNS)) & (np.abs(urban - 0.5) < 0.5).all(axis=1)
    return np.where(in_town[:, None], urban, generator.random((count, 2)))


def _field(coords: np.ndarray, reach: float, generator: np.random.Generator) -> np.ndarray:
    """Of variance 1 and correlation exp(-d / reach), as a sum of waves drawn from that spectrum."""
    waves = generator.standard_normal((_WAVES, 2)) / np.abs(generator.standard_normal((_WAVES, 1))) / reach
    total = np.zeros(len(coords))
    for (across, up), phase in zip(waves, generator.uniform(0, 2 * np.pi, _WAVES)):
        total += np.cos(across * coords[:, 0] + up * coords[:, 1] + phase)
    return total * np.sqrt(2 / _WAVES)


def house_sales(
    count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Sales]:
    """Places, predictors, prices, true coefficients and the rest."""
    coords = _places(count, generator)
    area = np.rint(100 * np.exp(0.28 * generator.standard_normal(count)))
    age = np.rint(
        np.clip(55 + 14 * _field(coords, 0.1, generator) + generator.uniform(-50, 50, count), 0, 130)
    )
    garden = np.rint(generator.gamma(3, 50, count))
    X = np.column_stack([area, age, garden, generator.integers(1, 121, count)])
    kinds = generator.choice(len(KINDS), count, p=_KIND_SHARES)
    harbour = np.linalg.norm(coords - _TOWNS[3, :2], axis=1).argsort()
    kinds[harbour[: round(_HOUSEBOATS * count)]] = KINDS.index("houseboat")
    years = generator.uniform(0, _YEARS, count)

    per_metre = 1200 + 1300 * np.exp(-np.square(coords - _TOWNS[0, :2]).sum(axis=1) / (2 * 0.25**2))
    bend = 14 * (age - _CHEAPEST_AGE)
    slopes = np.column_stack([per_metre, 2 * bend, np.full(count, 120.0), np.zeros(count)])
    expected = (
        220_000
        + per_metre * (area - 100)
        + bend * (age - _CHEAPEST_AGE)
        + slopes[:, 2] * garden
        + _KIND_PREMIUMS[kinds]
        + (1000 + 9000 * coords[:, 0]) * (years - _YEARS / 2)
    )
    errors = _SHARED * _field(coords, _RANGE, generator) + _OWN * generator.standard_normal(count)
    gaps = np.zeros(X.shape, dtype=bool)
    lacking = generator.permutation(count)[: 2 * round(_GAPS * count)]
    gaps[lacking[::2], 1] = gaps[lacking[1::2], 2] = True
    days = _FIRST_DAY.astype(float) + np.floor(years * 365.25)
    truth = np.column_stack([expected - (slopes * X).sum(axis=1), slopes])
    return coords, X, np.round(expected + errors, -2), truth, Sales(kinds.astype(float), days, gaps)
