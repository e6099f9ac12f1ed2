"""What a model asks of a local regression, whichever way it was fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..data.design import Design
from ..families.family import Response
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.solve import NONE_FAILED, apply, dot
from ..runtime.parallel import Runner
from ..search.record import Search
from .adjustments import Adjustments
from .measures import Estimates, GlobalEstimates


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A fit at other places. `eta` and its variance are for each place's own row of predictors.

    `unknown` is the further variance of a new unit's or period's level, however noisy the row is. `excess` is
    how far `eta`, which gives the mean response, lies above the middle of its interval.
    """

    coefficients: np.ndarray
    status: np.ndarray
    eta: np.ndarray
    variance: np.ndarray
    firth: np.ndarray | None = None
    unknown: np.ndarray | float = 0.0
    excess: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class LocalFit(ABC):
    """A regression around every row. Where `failed` holds a code its arrays are NaN, and count in no sum.

    `inflation` holds the variance inflation factors of the local slopes.
    """

    hoods: Neighbourhoods
    bandwidth: float
    search: Search | None
    failed: np.ndarray
    radius2: np.ndarray
    influence: np.ndarray
    condition_numbers: np.ndarray
    inflation: np.ndarray
    adjustments: Adjustments

    @property
    def fitted(self) -> np.ndarray:
        return self.failed == NONE_FAILED

    @property
    def pinned(self) -> Neighbourhoods:
        """The neighbourhoods with the radii that this fit found, for further passes."""
        return self.hoods.with_radii(self.radius2)

    @property
    def held(self) -> np.ndarray:
        """(p,): which terms are global."""
        return self.design.terms_of(self.adjustments.held)

    @property
    def case_weights(self) -> np.ndarray:
        """The rows' own weights as the caller gave them, before any down-weighting."""
        return self.design.sample_weight

    @property
    def counted_weights(self) -> np.ndarray:
        """The case weights, with 0 for the gross errors that were set aside."""
        gross = self.adjustments.gross
        return self.case_weights if gross is None else self.case_weights * ~gross

    def describe_kernel(self) -> str:
        return self.hoods.describe_kernel(self.bandwidth)

    @property
    def local_design(self) -> Design:
        return self.design.without(self.adjustments.held)

    @property
    @abstractmethod
    def design(self) -> Design: ...

    @property
    @abstractmethod
    def status(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def degrees_of_freedom(self) -> float:
        """Of the local tests: infinite for z tests."""

    @property
    @abstractmethod
    def noise_variance(self) -> float:
        """What a new observation adds to the variance of `eta`; 0 where intervals are for the mean."""

    @property
    def warnings(self) -> list[str]:
        return []

    def as_fitted(self, response: Response) -> Response:
        """The response, with whatever its family has learnt from this fit."""
        return response

    def without_gross_errors(self, response: Response) -> Response:
        """The response with ordinary values in place of those set aside, for a test that needs every row."""
        return response

    @abstractmethod
    def estimates(self, runner: Runner) -> Estimates: ...

    @abstractmethod
    def global_estimates(self) -> GlobalEstimates: ...

    @abstractmethod
    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        """`x` holds each target's row of the scaled design."""


def target_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    x: np.ndarray,
    solver: Callable[..., dict[str, np.ndarray]],
    *data: Any,
) -> dict[str, np.ndarray]:
    local, own = solver(chunk, hoods, bandwidth, *data), x[chunk].T
    return {
        "beta": local["beta"],
        "failed": local["failed"],
        "firth": local.get("firth", np.zeros(len(chunk), dtype=bool)),
        "eta": dot(own, local["beta"]),
        "variance": dot(own, apply(local["covariance"], own)),
    }


def every_term(design: Design, held: np.ndarray, local: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """(n, p) coefficients in the user's units, from the local ones and the (p,) scaled global effects."""
    coefficients = np.tile(np.einsum("pg,g->p", design.to_raw[:, held], effects[held]), (len(local), 1))
    coefficients[:, ~held] += local
    coefficients[np.isnan(local[:, 0])] = np.nan
    return coefficients
