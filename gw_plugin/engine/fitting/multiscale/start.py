"""Where a multiscale fit begins: standardised variables, and the GWR of them."""

from __future__ import annotations

import statistics
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...base.errors import InputError
from ...base.options import CriterionName
from ...data.design import Design
from ...data.problem import Problem
from ...families.family import LikelihoodFamily, Response
from ...search.limits import whole_map
from ..gaussian.least_squares import LinearFit
from ..gaussian.linear import fit_least_squares
from ..gaussian.linear_data import LinearData
from ..glm.generalised import LikelihoodFit, fit_likelihood
from ..local_fit import LocalFit
from .route import Route


def _mean_and_spread(values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(values, axis=0, weights=weight)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weight))


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled problem's design, and the centre and scale of its linear predictor."""

    design: Design
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def standardising(cls, design: Design, response: Response) -> Scaling:
        """To mean 0 and variance 1. Unlike GWR's, this model's results depend on the centring."""
        centre, scale = _mean_and_spread(design.scaled, design.sample_weight)
        centre[0], scale[0] = 0.0, 1.0
        design = replace(
            design,
            scaled=(design.scaled - centre) / scale,
            centre=design.centre + centre * design.scale,
            scale=design.scale * scale,
        )
        if not response.family.linear:
            return cls(design)
        data = LinearData.of(design, response)
        middle, spread = _mean_and_spread(data.response, design.sample_weight)
        return cls(design, float(data.centre + middle * data.scale), float(data.scale * spread))

    def unitless(self) -> Scaling:
        size = self.design.size
        return Scaling(replace(self.design, centre=np.zeros(size), scale=np.ones(size)))

    def scaled(self, response: Response) -> np.ndarray:
        return (response.y[0] - self.centre) / self.scale

    def coefficients(self, scaled: np.ndarray) -> np.ndarray:
        """From (…, p) coefficients of the scaled problem."""
        raw = np.einsum("ij,...j->...i", self.design.to_raw * self.scale, scaled)
        raw[..., 0] += self.centre
        return raw

    def scaled_coefficients(self, raw: np.ndarray) -> np.ndarray:
        scaled = raw * self.design.scale
        scaled[:, 0] += np.einsum("np,p->n", raw, self.design.centre) - self.centre
        return scaled / self.scale


def starting_fit(
    problem: Problem,
    response: Response,
    original: Scaling,
    shown: Scaling,
    pinned: list[float | None],
    criterion: CriterionName,
    route: Route | None = None,
) -> LinearFit | LikelihoodFit:
    """GWR at its best bandwidth; or, if there is nothing to search for, at the middle one of those pinned."""
    family, problem = response.family, replace(problem, design=shown.design)
    problem = problem.holding(route.held) if route else problem

    def fit_at(bandwidth: float | None) -> LinearFit | LikelihoodFit:
        if isinstance(family, LikelihoodFamily):
            return fit_likelihood(problem.at(bandwidth), family, response.y, criterion)
        data = LinearData(shown.design, original.scaled(response), shown.centre, shown.scale, response.name)
        return fit_least_squares(problem.at(bandwidth), data, criterion)

    if route is not None:
        return fit_at(route.start)
    if None not in pinned:
        widest = whole_map(problem.hoods)
        middle = statistics.median_high(min(width, widest) for width in pinned if width is not None)
        for bandwidth in (middle, widest):
            with suppress(InputError):
                fit = fit_at(bandwidth)
                if (fit.fitted | problem.space.remote).all():
                    return fit
    return fit_at(None)


def starting_coefficients(fit: LocalFit, shown: Scaling) -> np.ndarray:
    """The GWR's, scaled, as (p, n) and without gaps."""
    if isinstance(fit, LikelihoodFit):
        raw = fit.maxima.coefficients
        return shown.scaled_coefficients(np.where(np.isfinite(raw), raw, fit.maxima.whole.coefficients)).T
    linear = cast(LinearFit, fit)
    if linear.is_perfect:
        raise InputError(
            "The fit is perfect, so no scale is better than another. "
            "Leave out the predictor that was computed from the response."
        )
    return np.nan_to_num(shown.scaled_coefficients(linear.coefficients).T)
