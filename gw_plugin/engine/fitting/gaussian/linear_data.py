"""A design with a continuous response, and its ordinary least squares fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base import checks
from ...data.design import Design
from ...families.family import Response
from ...families.gaussian import Gaussian
from ...linalg.blas import product
from ...linalg.moments import packed_products, robust_centre_and_scale
from ..measures import GlobalEstimates, gaussian_measures


@dataclass(frozen=True, eq=False)
class LinearData:
    """A design and a response, the latter scaled as `(y - centre) / scale`."""

    design: Design
    response: np.ndarray
    centre: float
    scale: float
    name: str

    @classmethod
    def read(cls, design: Design, y: Any, name: str | None) -> LinearData:
        """From a caller's response."""
        return cls.of(design, Gaussian().read(y, checks.name_of(y, name, "y"), len(design.scaled)))

    @classmethod
    def of(cls, design: Design, checked: Response) -> LinearData:
        response = checked.y[0]
        (centre,), (scale,) = robust_centre_and_scale(response[:, None])
        # A ridge shrinks the intercept towards 0, so there the response keeps its origin.
        centre *= np.isinf(design.condition_limit)
        return cls(design, (response - centre) / scale, centre, scale, checked.name)

    @property
    def y(self) -> np.ndarray:
        return self.response * self.scale + self.centre

    @property
    def checked(self) -> Response:
        return Response(Gaussian(), self.name, np.array([self.y, np.ones(len(self.response))]))

    @cached_property
    def weighted_response(self) -> np.ndarray:
        return self.response * self.design.root_weight

    def reweighted(self, weights: np.ndarray) -> LinearData:
        """With the rows' own weights multiplied by these."""
        return replace(self, design=self.design.reweighted(weights))

    def products(self) -> np.ndarray:
        return packed_products(np.column_stack([self.design.weighted, self.weighted_response]))

    def raw_coefficients(self, scaled: np.ndarray) -> np.ndarray:
        """From (…, p) coefficients of the scaled problem."""
        raw = np.einsum("ij,...j->...i", self.design.to_raw * self.scale, scaled)
        raw[..., 0] += self.centre
        return raw

    def ordinary_least_squares(self) -> GlobalEstimates:
        design, size = self.design, self.design.size
        solver = product(design.weighted, design.inverse_gram)
        beta = np.einsum("np,n->p", solver, self.weighted_response)
        residuals = (self.response - np.einsum("np,p->n", design.scaled, beta)) * self.scale
        influence = np.einsum("np,np->n", solver, design.weighted)
        measures = gaussian_measures(self.y, residuals, influence, size, design.sample_weight)
        variances = design.raw_variances(design.inverse_gram[..., None])[:, 0]
        return GlobalEstimates(
            **vars(measures),
            coefficients=self.raw_coefficients(beta),
            standard_errors=np.sqrt(variances * measures.sigma2),
            covariance=design.inverse_gram * measures.sigma2,
            residuals=residuals,
            degrees_of_freedom=int(measures.by_row.counted.sum()) - size,
        )
