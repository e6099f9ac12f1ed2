"""A multiscale fit without its standard errors, which take most of the time: enough to cross-validate it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.options import CriterionName
from ...data.problem import Problem
from ...families.family import Response
from ...geometry.neighbourhoods import Neighbourhoods
from ..local_fit import LocalFit
from .ladder_search import LadderSearch
from .reach import around, windows_of
from .run import holding_sparse, scoring_from
from .scales import Scales, find_scales
from .scoring import Scoring, Working
from .solution import smooth, solve
from .start import Scaling, starting_coefficients, starting_fit

# The defaults of `mgwr`, whose predictions these stand for.
_TOLERANCE = 1e-7
_MOST_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class FoldFit:
    """Each term's coefficients are its smoother applied to its row of `partials`, in its `windows`.

    On a large layer the fit is the search's own, through its ladder, whose weights are right to about 2%.
    """

    problem: Problem
    units: Scaling
    scoring: Scoring
    scales: Scales
    working: Working
    partials: np.ndarray
    windows: tuple[Neighbourhoods, ...]

    @classmethod
    def of(
        cls, problem: Problem, response: Response, criterion: CriterionName, start: LocalFit | None
    ) -> FoldFit:
        """`start` is the GWR of these rows at its best bandwidth, if that has been fitted already."""
        units = Scaling.standardising(problem.design, response)
        problem = replace(problem, design=units.design)
        pinned: list[float | None] = [None] * units.design.size
        start = start or starting_fit(problem.part(0, 0.2), response, units, units, pinned, criterion)
        scoring = scoring_from(start, units, response, criterion, _TOLERANCE, _MOST_SWEEPS)
        beta, pinned = starting_coefficients(start, units), holding_sparse(start, units.design, pinned)[0]
        scales = find_scales(problem.part(0.2, 0.8), scoring, beta, pinned, large=LadderSearch)
        if scales.approximated:
            working = scoring.working(scales.beta)
            partials = working.residuals(scales.beta) + working.x * scales.beta
            windows = windows_of(map(scales.exact.get, range(len(beta))), problem)
        else:
            solution = solve(problem.part(0.8, 1), scoring, scales)
            working, partials, windows = (
                solution.working,
                solution.partials,
                windows_of(solution.exact, problem),
            )
        return cls(problem.quiet(), units, scoring, scales, working, partials, windows)

    def coefficients_at(self, coords: np.ndarray) -> np.ndarray:
        """(m, p) in the data's units; NaN where some term has no rows within reach."""
        targets, runner = self.problem.hoods.at(coords), self.problem.runner
        beta = [
            smooth(around(targets, width, own, runner), x, partial, runner)
            for width, own, x, partial in zip(
                self.scales.bandwidths, self.windows, self.working.x, self.partials
            )
        ]
        return self.units.coefficients(np.column_stack(beta))
