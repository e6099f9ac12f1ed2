"""The one place that chooses a solver for a family."""

from __future__ import annotations

from ..base.options import CriterionName, OutlierRule
from ..data.problem import Problem
from ..families.family import LikelihoodFamily, Response
from .gaussian.linear import fit_least_squares
from .gaussian.linear_data import LinearData
from .gaussian.outliers import fit_without_outliers
from .glm.generalised import fit_likelihood
from .local_fit import LocalFit


def fit_locally(
    problem: Problem, response: Response, criterion: CriterionName, outliers: OutlierRule = "keep"
) -> LocalFit:
    if isinstance(response.family, LikelihoodFamily):
        return fit_likelihood(problem, response.family, response.y, criterion)
    solver = fit_least_squares if outliers == "keep" else fit_without_outliers
    return solver(problem, LinearData.of(problem.design, response), criterion)
