"""A multiscale fit without its standard errors, which take most of the time: enough to cross-validate it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.options import CriterionName
from ...data.problem import Problem
from ...families.family import Response
from ...geometry.sums.matrices import ExactSums
from .reach import around
from .run import search_scales
from .scales import Scales
from .scoring import Scoring
from .solution import Solution, smooth, solve
from .start import Scaling

_TOLERANCE, _MOST_SWEEPS = 1e-7, 200


@dataclass(frozen=True, eq=False)
class Sketch:
    problem: Problem
    units: Scaling
    scoring: Scoring
    scales: Scales
    solution: Solution

    @classmethod
    def of(cls, problem: Problem, response: Response, criterion: CriterionName) -> Sketch:
        """A family's dispersion stays that of the starting GWR."""
        units = Scaling.standardising(problem.design, response)
        problem = replace(problem, design=units.design)
        _, scoring, scales, _ = search_scales(
            problem, response, (units, units), [None] * units.design.size, criterion, _TOLERANCE, _MOST_SWEEPS
        )
        return cls(problem.quiet(), units, scoring, scales, solve(problem.part(0.55, 1), scoring, scales))

    def coefficients_at(self, coords: np.ndarray) -> np.ndarray:
        """(m, p) in the data's units; NaN where some term has no rows within reach."""
        hoods, runner, solution = self.problem.hoods, self.problem.runner, self.solution
        targets, beta = hoods.at(coords), []
        for width, sums, x, partial in zip(
            self.scales.bandwidths, solution.exact, solution.working.x, solution.partials
        ):
            own = sums.hoods if isinstance(sums, ExactSums) else hoods
            beta.append(smooth(around(targets, width, own, runner), x, partial, runner))
        return self.units.coefficients(np.column_stack(beta))
