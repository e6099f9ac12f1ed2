"""A quick look at bandwidths at which a few locations fail, comparing them on the locations that do not."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

from ..data.problem import Problem
from ..geometry.accuracy import RANKING, SCREENING
from ..geometry.neighbourhoods import Neighbourhoods
from ..runtime.parallel import Runner
from .limits import bounds, least_distances
from .minimise import ladder
from .objective import Objective

# At most this share of the locations may be left out of a search.
MOST_EXCUSED = 0.1
_LARGEST_POCKET = 1 / 3
_SAMPLE = 384
# Narrower windows are not tried once the criterion has risen by this much,
_CLEARLY_WORSE = 10.0
# or on a large layer by this much for each row.
_CLEARLY_WORSE_PER_ROW = 0.02
# A window with fewer than this many times the least rows is never the answer, and is slow to mend.
_LEAST_ROOM = 2


def _terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    terms: Callable[..., np.ndarray],
    *data: Any,
) -> dict[str, np.ndarray]:
    return {"terms": terms(chunk, hoods, bandwidths, *data)}


def location_terms(
    hoods: Neighbourhoods, objective: Objective, bandwidths: np.ndarray, runner: Runner
) -> np.ndarray:
    """(locations, sums, bandwidths)."""
    return hoods.collect(runner, _terms, bandwidths, objective.terms, *objective.data)["terms"][hoods.order]


def loose_ladder(problem: Problem, objective: Objective) -> np.ndarray:
    """Bandwidths of twice the area each, from the narrowest that most locations could bear."""
    hoods = problem.hoods
    lower, upper = bounds(problem, objective.fewest, MOST_EXCUSED)
    if problem.request.lower is None and hoods.adaptive:
        lower = min(_LEAST_ROOM * lower, upper)
    return ladder(lower, upper, 2.0 if hoods.adaptive else 2**0.5, hoods.adaptive)


def _compared(terms: np.ndarray, objective: Objective, count: int) -> np.ndarray:
    """The criterion at each bandwidth, on the locations that all of them fit; infinite where many fail."""
    fitted = np.isfinite(terms).all(axis=1)
    usable = fitted.mean(axis=0) >= 1 - MOST_EXCUSED
    common, values = fitted[:, usable].all(axis=1), np.full(len(usable), np.inf)
    if usable.any() and common.any():
        with np.errstate(all="ignore"):
            values[usable] = objective.combine(terms[common][:, :, usable].mean(axis=0) * count)
    return np.where(np.isnan(values), np.inf, values)


def rough_ranking(problem: Problem, objective: Objective, bandwidths: np.ndarray) -> list[float]:
    """Those of these rising bandwidths at which few locations fail, best first, by a sample of them."""
    sample, runner = (
        problem.hoods.without_remote().sample(_SAMPLE).allowing(SCREENING),
        problem.runner.quiet(),
    )
    if objective.lenient is None:
        values = _compared(location_terms(sample, objective, bandwidths, runner), objective, problem.count)
    else:
        # Mending fits is slow, and slowest in the narrowest windows, so stop once those are clearly worse.
        terms: list[np.ndarray] = []
        for bandwidth in bandwidths[::-1, None]:
            terms.insert(0, location_terms(sample, objective.lenient, bandwidth, runner))
            values = _compared(np.concatenate(terms, axis=2), objective, problem.count)
            if values[0] > values.min() + max(_CLEARLY_WORSE, _CLEARLY_WORSE_PER_ROW * problem.count):
                break
    return bandwidths[-len(values) :][values.argsort(kind="stable")[: np.isfinite(values).sum()]].tolist()


def excusing(
    problem: Problem, objective: Objective, bandwidths: np.ndarray, likely: float
) -> Neighbourhoods | None:
    """Without the locations that fail at the first of these bandwidths at which they are few.

    A pocket that needs mending even at the `likely` bandwidth goes too. It has nothing to say about
    local variation, and would only ask for wider windows.
    """
    hoods, objective = problem.hoods.without_remote(), objective.lenient or objective
    needed = 0.0 if hoods.adaptive else least_distances(hoods, objective.fewest)
    for bandwidth in bandwidths:
        terms = location_terms(
            hoods.allowing(RANKING), objective, np.array([bandwidth]), problem.runner.quiet()
        )
        fitted = np.isfinite(terms).all(axis=(1, 2)) & (needed < bandwidth)
        if fitted.mean() >= 1 - MOST_EXCUSED:
            break
    else:
        return None
    if objective.mended is not None:
        found = hoods.allowing(RANKING).collect(
            problem.runner.quiet(), objective.mended, likely, *objective.data
        )
        if (pocket := found["mended"][hoods.order]).mean() <= _LARGEST_POCKET:
            fitted &= ~pocket
    return hoods.only(hoods.order[fitted])
