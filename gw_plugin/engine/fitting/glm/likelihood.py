"""Local likelihood: the global fit, the criterion for the search, and the maxima at one bandwidth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.options import CriterionName
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.space import TILE
from ...geometry.tiles import Tile
from ...linalg.solve import NONE_FAILED, apply, dot, invert, sandwich
from ...runtime.parallel import Runner
from ...search.criteria import CRITERIA, likelihood_criterion
from ...search.objective import Objective
from ...search.record import Search
from ..adjustments import Adjustments
from ..conditioning import condition_numbers, inflation_factors
from ..local_fit import Evaluation, target_chunk
from ..plan import Plan
from ..sparse import suspects
from .firth import best_fit, penalise
from .fisher import SEPARATION, LikelihoodData, Maximum, Rows, maximise
from .shared_steps import SharedStep, shared_step

# A fit stops at a step that gains less deviance than this: for a result,
FINAL_TOLERANCE = 1e-12
# for a prediction of the row that was left out,
_LEFT_OUT_TOLERANCE = 1e-5
# and for a search.
_SEARCH_TOLERANCE = 1e-3
# The approximate fits of a large layer cannot rank bandwidths whose criteria are closer than this.
_RESOLUTION = 0.1
# Up to this hat value, taking off a row's own pull is a good start for the fit without it.
_SLIGHT_INFLUENCE = 0.1

# A fit with Firth's penalty takes about this many times as long as a plain one.
_FIRTH_COST = 5
# From this many rows there are enough tiles to keep threads busy even when they are large.
_LARGE_TILES_FROM = 2000
# The search of a large layer fits several bandwidths at once, up to so many weights,
_SMALL_BLOCK = 60_000
# and so many bandwidths.
_MOST_TOGETHER = 4


def raw_estimates(
    data: LikelihoodData, beta: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their variances in the user's units, both (size, t)."""
    designs = [data.design.keep(list(range(width))) for width in data.widths]
    return (
        np.concatenate(
            [np.einsum("ij,jt->it", design.to_raw, beta[part]) for design, part in zip(designs, data.parts)]
        ),
        np.concatenate(
            [design.raw_variances(covariance[part, part]) for design, part in zip(designs, data.parts)]
        ),
    )


def _trace(matrices: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.einsum("ijt,ijt->t", matrices, others)


@dataclass(frozen=True, eq=False)
class GlobalMaximum:
    """`beta` is scaled and (size, 1); `coefficients` and `standard_errors` are in the user's units."""

    beta: np.ndarray
    inverse: np.ndarray
    coefficients: np.ndarray
    standard_errors: np.ndarray
    eta: np.ndarray
    deviance: np.ndarray
    penalised: bool


def _whole_map(data: LikelihoodData) -> Maximum:
    count = data.y.shape[1]
    start = np.zeros((data.size, 1))
    start[[part.start for part in data.parts], 0] = data.likelihood.start(data.y)
    return best_fit(Rows(data, np.arange(count)), np.ones((1, count)), start, FINAL_TOLERANCE)


def fit_global(data: LikelihoodData) -> GlobalMaximum:
    """A rare level with only one outcome may get Firth's estimate.

    A predictor that gives it all away may not.
    """
    found = _whole_map(replace(data, firth=False))
    if found.failed[0] >= SEPARATION and data.firth and (tied := suspects(data.design)):
        rest = data.design.without(tied)
        widths = tuple(min(width, rest.size) for width in data.widths)
        if _whole_map(LikelihoodData(rest, data.likelihood, data.y, widths)).failed[0] == NONE_FAILED:
            found = _whole_map(data)
    if found.failed[0] != NONE_FAILED:
        reason = data.why_failed(found.failed[0]).replace(" nearby", "")
        raise InputError(
            f"Even one model for the whole map cannot be fitted ({reason}), so no local one can. "
            "Leave out the predictor or level that gives the outcome away, or use more rows."
        )
    inverse, _ = invert(found.information)
    coefficients, variances = raw_estimates(data, found.beta, inverse)
    eta = data.eta(found.beta, data.design.scaled.T)
    return GlobalMaximum(
        found.beta,
        inverse,
        coefficients[:, 0],
        np.sqrt(variances[:, 0]),
        eta,
        data.deviance(eta),
        bool(found.penalised[0]),
    )


def _maxima(
    tile: Tile, rows: Rows, start: np.ndarray, leave_out: bool, tolerance: float
) -> Iterator[tuple[int, Maximum]]:
    """From the widest bandwidth down, each fit starting where the last one ended."""
    count, stop = len(tile.locations), len(tile.reach)
    while stop:
        # Small fits spend their time on calls, so several bandwidths go together.
        together = max(1, _SMALL_BLOCK // (count * int(tile.reach[stop - 1]))) if rows.approximate else 1
        first = max(0, stop - min(together, _MOST_TOGETHER))
        weights = tile.stacked_weights(first, stop)
        if leave_out:
            weights[:, tile.is_own()[:, : weights.shape[2]]] = 0
        starts = np.tile(np.broadcast_to(start, (len(start), count)), stop - first)
        all_found = best_fit(rows, weights.reshape(-1, weights.shape[2]), starts, tolerance)
        for index in reversed(range(first, stop)):
            own = slice((index - first) * count, (index - first + 1) * count)
            found = Maximum(*(values[..., own] for values in vars(all_found).values()))
            yield index, found
            start = np.where(found.failed == NONE_FAILED, found.beta, start)
        stop = first


def _after_step(step: SharedStep, done: np.ndarray, data: LikelihoodData, rows: np.ndarray) -> np.ndarray:
    """(2, bandwidths, t) deviances and hat values, at the bandwidths that are `done`."""
    x, y, weight = data.design.scaled[rows].T[:, None], data.y[:, rows], data.design.sample_weight[rows]
    deviance = data.likelihood.deviance(dot(step.after[:, done], x)[None], y)
    (information,) = data.likelihood.derivatives(dot(step.before[:, done], x)[None], y)[1]
    return weight * np.array([deviance, information * dot(step.factor[-1], step.factor[-1])[done]])


def _search_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LikelihoodData,
    start: np.ndarray,
    leave_out: bool,
) -> np.ndarray:
    terms = np.full((2, len(bandwidths), len(chunk)), np.nan)
    for tile in hoods.tiles(chunk, bandwidths):
        rows, x = Rows(data, tile.rows, rough=True), data.design.scaled[tile.locations].T
        left = np.arange(len(bandwidths))
        # A centre's fit has seen the rows that cross-validation leaves out.
        if not leave_out and (step := shared_step(tile, rows, start)) is not None:
            done = step.trusted.all(axis=1)
            terms[:, step.bandwidths[done], tile.span] = _after_step(step, done, data, tile.locations)
            left = np.setdiff1d(left, step.bandwidths[done])
        rest = replace(tile, radius2=tile.radius2[left], reach=tile.reach[left])
        for position, found in _maxima(rest, rows, start, leave_out, _SEARCH_TOLERANCE):
            if not data.firth and (found.failed != NONE_FAILED).any():
                break  # one failure rules out this bandwidth, and narrower ones fare no better
            eta = data.eta(found.beta, x)
            terms[0, left[position], tile.span] = data.deviance(eta, tile.locations)
            # A hat value is a ratio of informations, which must be taken at the same place.
            if rows.approximate:
                eta = data.eta(found.beta - found.last_step, x)
            terms[1, left[position], tile.span] = _trace(
                invert(found.information)[0], data.own_information(eta, tile.locations)
            )
    return terms


def _failures(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    data: LikelihoodData,
    start: np.ndarray,
    leave_out: bool,
) -> dict[str, np.ndarray]:
    tiles = hoods.tiles(chunk, [bandwidth])
    found = [
        next(_maxima(tile, Rows(data, tile.rows), start, leave_out, _SEARCH_TOLERANCE))[1] for tile in tiles
    ]
    return {"failed": np.concatenate([maximum.failed for maximum in found])}


def _separated(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, data: LikelihoodData, *rest: Any
) -> dict[str, np.ndarray]:
    return {
        "mended": _failures(chunk, hoods, bandwidth, replace(data, firth=False), *rest)["failed"]
        >= SEPARATION
    }


def _explain(shared: tuple[Any, ...], hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> str:
    failed = hoods.collect(runner, _failures, bandwidth, *shared)["failed"][hoods.order]
    failed = failed[failed != NONE_FAILED]
    if not failed.size:
        return "some local fits are close to failing, or use up the rows' degrees of freedom"
    return f"{failed.size:,} local fit(s) fail ({shared[0].why_failed(int(np.bincount(failed).argmax()))})"


def likelihood_objective(data: LikelihoodData, start: np.ndarray, criterion: CriterionName) -> Objective:
    """With Firth's penalty as the lenient one, if the data allow it."""
    if data.firth:
        strict = _objective(replace(data, firth=False), start, criterion)
        lenient = _objective(data, start, criterion)
        dearer = {name: _FIRTH_COST * getattr(lenient, name) for name in ("pair_cost", "location_cost")}
        return replace(strict, lenient=replace(lenient, **dearer, repeated=True, mended=_separated))
    return _objective(data, start, criterion)


def _objective(data: LikelihoodData, start: np.ndarray, criterion: CriterionName) -> Objective:
    count, shared = data.y.shape[1], (data, start, criterion == "cv")
    pair_cost = data.likelihood.pair_cost + len(data.likelihood.blocks) * data.products.shape[1] / 3

    def combine(sums: np.ndarray) -> np.ndarray:
        return sums[0] if criterion == "cv" else likelihood_criterion(criterion, count, sums[0], sums[1])

    return Objective(
        name=CRITERIA[criterion],
        terms=_search_terms,
        data=shared,
        combine=combine,
        explain=partial(_explain, shared),
        fewest=data.design.size + 1,
        location_cost=20_000 + 3 * data.size**3,
        pair_cost=pair_cost / 2 if data.is_large else pair_cost,
        resolution=_RESOLUTION if data.is_large else 0.0,
    )


def _step_without(
    data: LikelihoodData, rows: np.ndarray, beta: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Roughly each location's coefficients without its own row, unless that row has much influence."""
    x = data.design.scaled[rows].T
    eta = data.eta(beta, x)
    scores = data.likelihood.derivatives(eta, data.y[:, rows])[0]
    pull = apply(
        inverse, data.stack_scores([score * x * data.design.sample_weight[rows] for score in scores])
    )
    influence = _trace(inverse, data.own_information(eta, rows))
    return np.where(influence < _SLIGHT_INFLUENCE, beta - pull, beta)


def local_maxima(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    data: LikelihoodData,
    start: np.ndarray,
    leave_out: bool = False,
) -> dict[str, np.ndarray]:
    """Each location's scaled coefficients with I⁻¹ and I⁻¹I₂I⁻¹, and those without its own row if asked."""
    parts = []
    for tile in hoods.tiles(chunk, [bandwidth]):
        rows, weights = Rows(data, tile.rows), tile.weights()
        step = shared_step(tile, rows, start)
        nearer = start if step is None else np.where(step.trusted[0], step.after[:, 0], start)
        found = best_fit(rows, weights, nearer, FINAL_TOLERANCE)
        beta = np.where(found.failed == NONE_FAILED, found.beta, start)
        inverse, _ = invert(found.information)
        part = {
            "beta": found.beta,
            "failed": found.failed,
            "gram": found.gram,
            "firth": found.penalised,
            "inverse": inverse,
            "radius2": tile.radius2[0],
            "covariance": sandwich(inverse, rows.evaluate(beta, weights * weights)[1]),
        }
        if leave_out:
            weights[tile.is_own()] = 0
            nearer = _step_without(data, tile.locations, beta, inverse) if data.is_large else beta
            without = maximise(rows, weights, nearer, _LEFT_OUT_TOLERANCE)
            without.failed[~found.penalised] = NONE_FAILED  # only Firth's fits are left out by his method
            part["beta_without"] = penalise(without, rows, weights, beta, _LEFT_OUT_TOLERANCE).beta
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _fit_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    data: LikelihoodData,
    start: np.ndarray,
    leave_out: bool,
) -> dict[str, np.ndarray]:
    local = local_maxima(chunk, hoods, bandwidth, data, start, leave_out)
    x = data.design.scaled[chunk].T
    eta = data.eta(local["beta"], x)
    own = data.own_information(eta, chunk)
    coefficients, variances = raw_estimates(data, local["beta"], local["covariance"])
    inverse_gram = invert(local["gram"])[0]
    conditions = condition_numbers(data.design, local["gram"], inverse_gram)
    return {
        "failed": local["failed"],
        "radius2": local["radius2"],
        "firth": local["firth"],
        "inflation": inflation_factors(local["gram"], inverse_gram),
        "eta": eta,
        "coefficients": coefficients,
        "sandwich_variances": variances,
        "information_variances": raw_estimates(data, local["beta"], local["inverse"])[1],
        "influence": _trace(local["inverse"], own),
        "hat_norm2": _trace(local["covariance"], own),
        "condition_numbers": np.where(local["failed"] == NONE_FAILED, conditions, np.nan),
        "eta_without": data.eta(local["beta_without"], x) if leave_out else eta[:0],
    }


@dataclass(frozen=True, eq=False)
class LocalMaxima:
    """Arrays have the rows on their first axis, and are NaN where the fit failed."""

    data: LikelihoodData
    whole: GlobalMaximum
    hoods: Neighbourhoods
    bandwidth: float
    search: Search | None
    failed: np.ndarray
    radius2: np.ndarray
    eta: np.ndarray
    eta_without: np.ndarray
    coefficients: np.ndarray
    sandwich_variances: np.ndarray
    information_variances: np.ndarray
    influence: np.ndarray
    hat_norm2: np.ndarray
    condition_numbers: np.ndarray
    inflation: np.ndarray
    adjustments: Adjustments

    @property
    def fitted(self) -> np.ndarray:
        return self.failed == NONE_FAILED

    @property
    def deviance(self) -> np.ndarray:
        return self.data.deviance(self.eta.T)

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        """For a model with one linear predictor."""
        return evaluate_maxima(self.data, self.whole.beta, targets, self.bandwidth, x, runner)


def evaluate_maxima(
    data: LikelihoodData,
    start: np.ndarray,
    targets: Neighbourhoods,
    bandwidth: float,
    x: np.ndarray,
    runner: Runner,
) -> Evaluation:
    local = targets.collect(runner, target_chunk, bandwidth, x, local_maxima, data, start)
    coefficients = np.einsum("ij,nj->ni", data.design.to_raw, local["beta"])
    return Evaluation(
        coefficients, data.status(local["failed"]), local["eta"], local["variance"], local["firth"]
    )


def maximise_plainly(
    plan: Plan, data: LikelihoodData, whole: GlobalMaximum, start: np.ndarray, leave_out: bool, runner: Runner
) -> LocalMaxima:
    """With every term of this design local."""
    local = tiled(plan.pinned, data).collect(runner, _fit_chunk, plan.bandwidth, data, start, leave_out)
    adjustments = Adjustments(firth=local.pop("firth"), global_firth=whole.penalised)
    return LocalMaxima(data, whole, plan.hoods, plan.bandwidth, plan.search, **local, adjustments=adjustments)


def tiled(hoods: Neighbourhoods, data: LikelihoodData) -> Neighbourhoods:
    return (
        hoods.only(hoods.order, 2 * TILE)
        if len(data.widths) == 1 and len(hoods.space) >= _LARGE_TILES_FROM
        else hoods
    )
