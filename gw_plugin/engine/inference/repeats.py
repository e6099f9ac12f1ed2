"""Places that are measured again and again, in a model that gives them no level of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..data.design import Design
from ..data.problem import Problem
from ..data.units import Units
from ..families.family import Response
from ..families.gaussian import FAMILY as GAUSSIAN
from ..fitting.gaussian.linear_data import LinearData
from ..fitting.gaussian.linear_objective import unseen_objective
from ..fitting.gaussian.mixed import whole_map_effects, without_held
from ..fitting.working import Outcome, bends, pilot
from ..geometry.masked import skipping
from ..geometry.space import Space
from ..linalg.blas import inverse_of, product
from ..search.search import choose_or_widest
from .tails import two_sided_p

# The two effects are compared if at least this many places have several rows.
_FEWEST_REPEATED = 10
# They differ if chance is this unlikely, over all the predictors, and the gap is this share of the larger.
_LEVEL = 0.01
_NOTABLE_GAP = 0.4
_RIDGE = 1e-9
_NEGLIGIBLE = 1e-6
EFFECTS_DIFFER = "The effects within and between places differ"


def _linearised(design: Design, response: Response) -> tuple[np.ndarray, np.ndarray]:
    """Any family's response as a measurement with weights, around one regression for the whole map."""
    outcome = Outcome(response.family, response.y, design.sample_weight)
    return outcome.linearised(pilot(outcome, design.scaled, design.size))


def _comparable(places: Units, x: np.ndarray) -> np.ndarray:
    """The terms that change within places, and whose means there say something that the terms do not.

    Depth is no such term if every core is sampled at the same depths.
    """
    terms, known = [], x
    for term in np.flatnonzero(places.changing(x[:, 1:])) + 1:
        means = places.means(x[:, [term]], np.ones(len(x)))[places.codes]
        left = means - product(known, linalg.lstsq(known, means, lapack_driver="gelsy")[0])
        if left.var() > _NEGLIGIBLE * x[:, term].var():
            terms.append(term)
            known = np.hstack([known, means])
    return np.array(terms, dtype=int)


def _bends(design: Design, places: Units) -> np.ndarray:
    """Of the numeric predictors that change within places."""
    numeric = design.scaled[:, 1 : 1 + len(design.numeric_names)]
    return np.hstack([numeric[:, :0], *map(bends, numeric[:, places.changing(numeric)].T)])


def _mundlak(
    places: Units, columns: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients, with standard errors that allow for any dependence among the rows of a place."""
    gram = product(columns.T * weight, columns)
    inverse = inverse_of(gram + _RIDGE * np.diag(np.diag(gram)))
    beta = inverse @ np.einsum("nq,n->q", columns, weight * values)
    errors = values - np.einsum("nq,q->n", columns, beta)
    pulls = places.means(columns * errors[:, None], weight) * np.bincount(places.codes, weight)[:, None]
    variances = np.sum(product(pulls, inverse) ** 2, axis=0) * places.count / (places.count - len(beta))
    return beta, np.sqrt(np.maximum(variances, 1e-300))


def within_and_between(space: Space, design: Design, response: Response) -> list[str]:
    """A warning if effects within places differ from those between them, by Mundlak's (1978) test."""
    if not space.repeats or (places := Units.of_places(space)).are_mostly_single:
        return []
    x, changing = design.scaled, _comparable(places, design.scaled)
    spare = min(int(np.sum(places.sizes > 1)), places.count - design.size - len(changing))
    if not changing.size or spare < _FEWEST_REPEATED:
        return []
    values, weight = _linearised(design, response)
    columns = np.column_stack([x, places.means(x[:, changing], weight)[places.codes]])
    beta, errors = _mundlak(places, columns, values, weight)
    added = slice(design.size, len(beta))
    within, gaps, fits = beta[changing], beta[added], [(beta, errors)]
    # One curve has other slopes over a short core than over a long one, so the gap must outlast curves.
    curves = _bends(design, places)
    if places.count - len(beta) - curves.shape[1] >= _FEWEST_REPEATED:
        fits.append(_mundlak(places, np.hstack([columns, curves]), values, weight))
    differs = np.all(
        [two_sided_p(b[added] / e[added], spare) < _LEVEL / len(changing) for b, e in fits], axis=0
    )
    differs &= np.abs(fits[-1][0][added]) > _NOTABLE_GAP * np.maximum(np.abs(within), np.abs(within + gaps))
    differs &= np.abs(gaps) > _RIDGE**0.5 * values.std()
    if not differs.any():
        return []
    clauses = [
        f"that of {design.describe(term)} is {own / design.scale[term]:.3g} within a place but "
        f"{(own + gap) / design.scale[term]:.3g} between places"
        for term, own, gap in zip(changing[differs][:3], within[differs], gaps[differs])
    ]
    return [
        f"{EFFECTS_DIFFER}: {'; '.join(clauses)}. This model mixes the two, so its coefficients can even "
        "have the wrong sign. To ask what happens when a predictor changes at one place, set UNIT (units= "
        "in Python) to the field that names the place, in GWR or the effects model."
    ]


def bandwidth_for_new_places(problem: Problem, response: Response) -> float:
    """The one with which each place's rows are best predicted from those of other places."""
    values, weight = _linearised(problem.design, response)
    design = replace(problem.design, sample_weight=weight / weight.mean())
    data = LinearData.of(design, Response(GAUSSIAN, response.name, np.array([values, np.ones(len(values))])))
    if held := problem.request.held:
        data = without_held(data, held, whole_map_effects(data))
    hoods = skipping(problem.hoods, problem.space.places, np.equal)
    problem = replace(problem, hoods=hoods, design=data.design)
    return float(choose_or_widest(problem, unseen_objective(data))[0])
