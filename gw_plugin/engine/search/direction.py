"""The search for the angle and the stretch of an elliptical window.

Every ellipse is judged at its own best bandwidth, on the same sample of rows. A few angles are screened, and
the best is then moved in ever smaller steps. Stretches are counted in doublings.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..data.problem import Problem
from ..geometry.distances.directional import MOST_STRETCH, Directional
from ..geometry.neighbourhoods import Neighbourhoods
from .objective import Objective
from .profile import Profile

# In degrees, and in doublings.
_SCREENED_ANGLES = (0.0, 30.0, 60.0, 90.0, 120.0, 150.0)
_SCREENED_STRETCH = 2.0
_STEPS = ((15.0, 1.0), (7.5, 1.0), (3.75, 0.5), (1.875, 0.0))
_MOST_TRIES = 26
_SCREENED_ROWS = 256
# The sample has as many rows as make this many weights for each bandwidth, within these limits.
_WEIGHTS = 4e5
_ROWS = (400, 2000)


def oriented(problem: Problem, objective: Objective) -> Problem:
    """With the best ellipse, if the caller asked for one and left its angle or its stretch open."""
    wanted, circles = problem.request.distance, problem.hoods
    if not isinstance(wanted, Directional) or circles.measure is not None:
        return problem
    if problem.request.bandwidth is not None:
        circles.checked_bandwidth(problem.request.bandwidth, objective.fewest)
    problem.runner.progress.say("Searching for the direction of the windows.")

    def hoods_at(key: tuple[float, float]) -> Neighbourhoods:
        ellipse = Directional(key[0], wanted.stretch or 2.0 ** key[1])
        return ellipse.neighbourhoods(circles.space, circles.kernel.name, circles.adaptive)

    angles = _SCREENED_ANGLES if wanted.angle is None else (wanted.angle,)
    circle = Profile(problem, lambda _: circles, objective, _SCREENED_ROWS)
    circle.screen(0.0)
    reached = circles.rows_reached(np.array([circle.bandwidths[0.0]]))[0]
    profile = Profile(problem, hoods_at, objective, int(np.clip(_WEIGHTS / reached, *_ROWS)))
    for angle in angles:
        profile.refine((angle, _SCREENED_STRETCH), circle.bandwidths[0.0])
    for turn, doubling in _STEPS:
        moves = [(sign * turn, 0.0) for sign in (-1, 1)] * (wanted.angle is None)
        moves += [(0.0, sign * doubling) for sign in (1, -1)] * (wanted.stretch is None)
        while len(profile.values) < _MOST_TRIES:
            best = profile.best()
            near = [((best[0] + by) % 180 if by else best[0], best[1] + more) for by, more in moves]
            new = [
                key for key in near if key not in profile.values and 0 <= key[1] <= math.log2(MOST_STRETCH)
            ]
            if not new:
                break
            profile.refine(new[0], profile.bandwidths[best])
    hoods = hoods_at(profile.best())
    searched = (wanted.angle is None) + (wanted.stretch is None)
    hoods.measure = hoods.measure and replace(hoods.measure, searched=searched)
    return replace(problem, hoods=hoods)
