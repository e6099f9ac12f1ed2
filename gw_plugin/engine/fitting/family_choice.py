"""The family that suits a response: first by what its values can be, and then by likelihood.

Each possible family gets the same quick regression, with curves, and with the place as what the nearest rows
leave unexplained. Without the place, a pattern on the map would pass for skewness.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..data.problem import Problem
from ..data.responses import numbers_in
from ..families.family import Family, FitSize, LikelihoodFamily, Response, read_response
from ..families.limited import Limited
from ..families.suiting import Suited, possible_families
from ..families.table import AUTOMATIC, LABELS, family_named
from ..linalg.moments import with_ones
from .working import Outcome, bends, pilot

# A family displaces a more natural one if it gains this much log-likelihood, and this much more for each row.
_GAIN, _GAIN_PER_ROW = 3.0, 0.01
_MOST_ROWS = 1500
# This share of the highest values is left out, so that a slip of the pen does not choose the family.
_HIGHEST = 0.005
_NEIGHBOURS = (6, 24)
_ROWS_PER_COLUMN = 10
_TURNS = 2


def _standardised(columns: np.ndarray) -> np.ndarray:
    columns = columns[:, np.ptp(columns, axis=0) > 1e-9 * np.abs(columns).max(axis=0)]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _fitted(outcome: Outcome, x: np.ndarray) -> tuple[Family, np.ndarray]:
    """What a value beyond a limit says depends on the dispersion, so then that is fitted in turns."""
    eta = pilot(outcome, x, 1)
    for _ in range(_TURNS * isinstance(outcome.family, Limited)):
        family = outcome.likelihood.refitted(outcome.y, eta, outcome.weight, FitSize(np.ones(1), 0, 1))
        eta = pilot(outcome := replace(outcome, family=family), x, 1)
    return outcome.family, eta


@dataclass(frozen=True, eq=False)
class _Trial:
    """Some `rows` from all over the map, with their curves and their nearest others."""

    rows: np.ndarray
    columns: np.ndarray
    nearest: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, problem: Problem, rates: np.ndarray) -> _Trial:
        design, order = problem.design, problem.space.order
        order = order[rates[order] <= np.sort(rates)[-1 - round(_HIGHEST * np.sum(rates > rates.min()))]]
        rows = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_ROWS)).astype(int)]
        columns = [design.scaled[rows, 1:]]
        if len(rows) >= _ROWS_PER_COLUMN * (design.size + 3 * len(design.numeric_names)):
            columns += map(bends, design.scaled[rows, 1 : 1 + len(design.numeric_names)].T)
        points, weight = problem.space.points[rows], design.sample_weight[rows]
        found = cKDTree(points).query(points, min(max(_NEIGHBOURS), len(rows) // 2) + 1)[1]
        # Among rows at one place, the row itself need not come first.
        others = np.argsort(found == np.arange(len(rows))[:, None], axis=1, kind="stable")[:, :-1]
        nearest = np.take_along_axis(found, others, axis=1)
        return cls(rows, _standardised(np.hstack(columns)), nearest, weight / weight.mean())

    def _around(self, family: Family, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """How far the nearest rows lie above their fit, on the link's scale."""
        fitted, columns = family.mean(eta, y[1]), []
        values = np.where(y[2:].any(axis=0), fitted + family.errors(eta, y), y[0])
        for count in _NEIGHBOURS:
            near = self.nearest[:, :count]
            seen, expected, size = (each[near].mean(axis=1) for each in (values, fitted, y[1]))
            # One more row, just as expected, keeps a run of zeros finite.
            seen += (expected - seen) / (near.shape[1] + 1)
            columns.append(family.link(seen / size) - family.link(expected / size))
        return _standardised(np.column_stack(columns))

    def log_likelihood(self, response: Response) -> float:
        family, y, weight = response.family, response.y[:, self.rows], self.weight
        x = with_ones(self.columns)
        family, eta = _fitted(Outcome(family, y, weight), x)
        x = np.hstack([x, self._around(family, y, eta)])
        family, eta = _fitted(Outcome(family, y, weight), x)
        if isinstance(family, LikelihoodFamily):
            return family.log_likelihood(y, eta, weight)
        variance = max(np.mean(weight * (y[0] - eta) ** 2), np.finfo(float).tiny)
        densities = (np.log(weight / (2 * math.pi * variance)) - weight * (y[0] - eta) ** 2 / variance) / 2
        # In the other families a zero stands for anything up to the next value, and is at most certain.
        ceiling = np.where(y[0] == 0, -math.log(y[0, y[0] > 0].min()), np.inf)
        return float(np.minimum(densities, ceiling).sum())


def _judged(problem: Problem, values: np.ndarray, name: str, offset: Any) -> Suited:
    names = possible_families(values, offset is not None)
    if len(names) == 1:
        return Suited(name, names[0])
    responses = [family_named(each).read(values, name, problem.count, offset) for each in names]
    return best_of(problem, responses)


def best_of(problem: Problem, responses: list[Response]) -> Suited:
    """Of one response in several families, the most natural first."""
    names, name, values = [each.family.name for each in responses], responses[0].name, responses[0].y[0]
    trial = _Trial.of(problem, values / responses[0].y[1])
    if len(np.unique(values[trial.rows])) < 2:  # the few that differ were not among the rows tried
        return Suited(name, names[0])
    margin = _GAIN + _GAIN_PER_ROW * len(trial.rows)
    scores = {each: trial.log_likelihood(response) / margin for each, response in zip(names, responses)}
    best = next(each for each in names if not scores[each] < max(scores.values()) - 1)
    return Suited(name, best, {each: scores[best] - scores[each] for each in names if each != best})


def advice_beyond(problem: Problem, response: Response) -> list[str]:
    """For a model that has only the Gaussian family."""
    advice = _judged(problem, response.y[0], response.name, None).advice
    return [f"{line} This model has no such setting, but the effects model and GWR have." for line in advice]


def suited_response(
    problem: Problem,
    family: str,
    values: Any,
    name: str | None,
    offset: Any,
    event: Any,
    trials: Any,
    *,
    gaussian_only: bool = False,
    absorbs_units: bool = True,
) -> Response:
    """In the family that was asked for, or in the one that suits it. Gaussian comes with any advice.

    The automatic choice keeps to what the model can fit: some settings are `gaussian_only`, and a model that
    `absorbs_units` takes their levels out beforehand.
    """
    family, name = checks.choice(family, LABELS, "family"), checks.name_of(values, name, "y")

    def read(family: str) -> Response:
        return read_response(family_named(family), values, name, problem.count, offset, event, trials)

    if family != AUTOMATIC:
        response = read(family)
        if not response.family.linear:
            return response
        return replace(response, advice=_judged(problem, response.y[0], name, None).advice)
    if trials is not None or event is not None or _are_labels(values):
        suited = Suited.without_numbers(name, trials is not None, event is not None)
    else:
        suited = _judged(problem, checks.vector(values, name, problem.count), name, offset)
    family, reason = suited.within(
        gaussian_only=gaussian_only, absorbing=absorbs_units and problem.units is not None
    )
    response = read(family)
    problem.runner.progress.say(reason)
    return replace(response, reason=reason, advice=suited.advice if response.family.linear else ())


def _are_labels(values: Any) -> bool:
    """Rather than numbers, some of which may be missing."""
    return numbers_in(values) is None and any(isinstance(each, str) for each in np.ravel(values))
