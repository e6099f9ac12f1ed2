"""A regression's criterion on its own, for a search over something other than the bandwidth."""

from __future__ import annotations

from dataclasses import replace

from ..base.options import CriterionName
from ..data.problem import Problem
from ..families.family import LikelihoodFamily, Response
from ..search.objective import Objective
from .gaussian.linear import linear_scoring
from .gaussian.linear_data import LinearData
from .glm.fisher import LikelihoodData
from .glm.generalised import settle_globally
from .glm.maximising import likelihood_scoring
from .within import Within


def steering_objective(
    problem: Problem, response: Response, criterion: CriterionName, held: tuple[str, ...], pilot: float | None
) -> Objective:
    """The `held` predictors have their effects at the `pilot` bandwidth, or else the global model's."""
    if within := Within.of(problem, response):
        problem, response = within.problem(problem, whole_units=False), within.inner_response
    design, family = problem.design, response.family
    if not isinstance(family, LikelihoodFamily):
        return linear_scoring(problem, LinearData.of(design, response), criterion, held, pilot)
    data = LikelihoodData(design, family, response.y, (design.size,), problem.request.rescue)
    family, whole = settle_globally(data, family)
    return likelihood_scoring(problem, replace(data, likelihood=family), whole, criterion, held, pilot)
