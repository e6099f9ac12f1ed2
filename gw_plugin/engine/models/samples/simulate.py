"""Simulated data with known coefficients, for trying the tools and for testing them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np

from ...base import checks
from ...base.errors import InputError
from ...base.status import all_ok
from ...data.design import INTERCEPT
from ...data.replicates import DEFAULT_SEED
from ...families.bivariate import Bivariate
from ...results import Column, Result, term_columns
from ..typed_columns import with_cells
from .house_sales import NAMES, Sales, house_sales

if TYPE_CHECKING:
    import pandas as pd

Scenario = Literal[
    "smooth_surfaces", "independent_chemicals", "correlated_chemicals", "two_binary_outcomes", "house_sales"
]
MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedData(Result):
    """Points on the unit square. `true_coefficients` is (n, p), intercept first.

    With two binary outcomes it is (n, 3, p), for logit y, logit y2 and their log odds ratio.
    Of the house sales, `X` is complete; `to_frame()` has the layer's gaps, types and dates.
    """

    scenario: str
    coords: np.ndarray
    X: np.ndarray
    y: np.ndarray
    true_coefficients: np.ndarray
    y2: np.ndarray | None = None
    region: np.ndarray | None = None
    sales: Sales | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return NAMES if self.sales else checks.default_names(self.X.shape[1])

    def to_frame(self) -> pd.DataFrame:
        return with_cells(super().to_frame(), self.columns())

    def columns(self) -> list[Column]:
        if self.sales:
            return self.sales.columns(self.X, self.y, self.true_coefficients)
        terms, truth = (INTERCEPT, *self.names), self.true_coefficients
        columns = [Column("y", (), "", self.y, integer=self.y2 is not None)]
        if self.y2 is not None:
            columns.append(Column("y2", (), "", self.y2, integer=True))
        columns += [Column(name, (), "", values) for name, values in zip(self.names, self.X.T)]
        columns += term_columns("true", "True coefficient", terms, truth if self.y2 is None else truth[:, 0])
        if self.y2 is not None:
            columns += term_columns("true2", "True coefficient for y2", terms, truth[:, 1])
            columns += term_columns("true3", "True coefficient for the log odds ratio", terms, truth[:, 2])
        if self.region is not None:
            columns.append(Column("region", (), "", self.region, integer=True))
        return columns


class _Sample(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    true_coefficients: np.ndarray
    y2: np.ndarray | None = None
    region: np.ndarray | None = None


def _linear(truth: np.ndarray, X: np.ndarray) -> np.ndarray:
    return truth[..., 0] + np.einsum("n...p,np->n...", truth[..., 1:], X)


def _smooth_surfaces(coords: np.ndarray, generator: np.random.Generator) -> _Sample:
    """A wave that changes sign, a ramp, a hill and a constant: one relationship for each scale."""
    east, north = coords.T
    wave = 2 * np.cos(2 * np.pi * east) * np.sin(1.5 * np.pi * north) + 0.3
    hill = 4 * np.sin(np.pi * east) ** 2 * np.sin(np.pi * north) ** 2
    truth = np.column_stack([3 + 2 * north, wave, 2 * (east + north) - 1, hill, np.full(len(coords), 0.5)])
    X = generator.standard_normal((len(coords), 4))
    return _Sample(X, _linear(truth, X) + generator.standard_normal(len(coords)), truth)


def _chemicals(coords: np.ndarray, generator: np.random.Generator, correlated: bool) -> _Sample:
    """Czarnota, Wheeler and Gennings (2015): x1 acts only above 2, which it mostly is in the top third."""
    count, top = len(coords), coords[:, 1] > 2 / 3
    correlation = np.array([[1, 0.7, 0.3], [0.7, 1, 0], [0.3, 0, 1]]) if correlated else np.eye(3)
    X = generator.standard_normal((count, 3)) @ np.linalg.cholesky(correlation).T + 0.1
    X[top, 0] += 2.9
    truth = np.column_stack([np.zeros(count), 2.0 * (X[:, 0] > 2), np.zeros(count), np.ones(count)])
    y = _linear(truth, X) + generator.standard_normal(count)
    return _Sample(X, y, truth, region=np.where(top, 1.0, 2.0))


def _two_binary_outcomes(coords: np.ndarray, generator: np.random.Generator) -> _Sample:
    """x1's effect on y runs from -2 to 2, west to east, and the outcomes agree more in the north."""
    count, (east, north) = len(coords), coords.T
    truth = np.tile([[0.0, 0.0, 0.5], [-0.3, 0.8, 0.0], [0.0, 0.0, 0.0]], (count, 1, 1))
    truth[:, 0, 1], truth[:, 2, 0] = 4 * east - 2, 1.5 * north
    X = generator.standard_normal((count, 2))
    y, y2 = Bivariate.draw(Bivariate.cells(_linear(truth, X).T), generator.random(count))
    return _Sample(X, y, truth, y2)


def simulate(
    *, scenario: Scenario = "smooth_surfaces", count: int = 1000, seed: int = DEFAULT_SEED
) -> SimulatedData:
    """Draw points on the unit square with known coefficients.

    Parameters
    ----------
    scenario
        Which kind of data to draw.
    count
        The number of points, n.
    seed
        The same seed gives the same result.

    Returns
    -------
    SimulatedData
        `coords` is (n, 2), `X` (n, k), `y` (n,) and `true_coefficients` (n, k + 1).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> gw.simulate(scenario="correlated_chemicals", count=500).X.shape
    (500, 3)
    """
    scenario = checks.choice(scenario.replace(" ", "_"), get_args(Scenario), "scenario")
    count = checks.whole_number(count, "The number of points", 1)
    if count > MOST_ROWS:
        raise InputError(f"{count:,} points exceed the limit of {MOST_ROWS:,}. Ask for fewer.")
    generator = np.random.default_rng(checks.whole_number(seed, "The seed", 0))
    if scenario == "house_sales":
        coords, X, y, truth, sales = house_sales(count, generator)
        return SimulatedData(all_ok(count), (), scenario, coords, X, y, truth, sales=sales)
    coords = generator.random((count, 2))
    if scenario == "smooth_surfaces":
        sample = _smooth_surfaces(coords, generator)
    elif scenario == "two_binary_outcomes":
        sample = _two_binary_outcomes(coords, generator)
    else:
        sample = _chemicals(coords, generator, scenario == "correlated_chemicals")
    return SimulatedData(all_ok(count), (), scenario, coords, *sample)
