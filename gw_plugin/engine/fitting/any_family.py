"""The one place that chooses a solver for a family."""

from __future__ import annotations

from ..base.options import CriterionName
from ..data.problem import Problem
from ..families.family import LikelihoodFamily, Response
from .generalised import fit_likelihood
from .least_squares import fit_least_squares
from .linear_data import LinearData
from .local_fit import LocalFit


def fit_locally(problem: Problem, response: Response, criterion: CriterionName) -> LocalFit:
    if isinstance(response.family, LikelihoodFamily):
        return fit_likelihood(problem, response.family, response.y, criterion)
    return fit_least_squares(problem, LinearData.of(problem.design, response), criterion)
