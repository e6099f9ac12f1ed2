"""Local likelihood: the global fit, the criterion for the search, and the maxima at one bandwidth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.options import CriterionName
from ..data.problem import Problem
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tiles import Tile
from ..linalg.solve import NONE_FAILED, invert, sandwich
from ..runtime.parallel import Runner
from ..search.criteria import CRITERIA, likelihood_criterion
from ..search.objective import Objective
from ..search.search import Search, choose_or_widest
from .conditioning import condition_numbers
from .fisher import LikelihoodData, Maximum, Rows, maximise

_FINAL_TOLERANCE = 1e-12
_SEARCH_TOLERANCE = 1e-3
# From here there are enough tiles to keep threads busy even when they are large.
_LARGE_TILES_FROM = 2000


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


def fit_global(data: LikelihoodData) -> GlobalMaximum:
    count = data.y.shape[1]
    start = np.zeros((data.size, 1))
    start[[part.start for part in data.parts], 0] = data.likelihood.start(data.y)
    found = maximise(Rows(data, np.arange(count)), np.ones((1, count)), start, _FINAL_TOLERANCE)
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
    )


def _maxima(
    tile: Tile, rows: Rows, start: np.ndarray, leave_out: bool, tolerance: float
) -> Iterator[tuple[int, Maximum]]:
    """From the widest bandwidth down, each fit starting where the last one ended."""
    for index in reversed(range(len(tile.reach))):
        weights = tile.weights(index)
        if leave_out:
            weights[tile.is_own()[:, : weights.shape[1]]] = 0
        found = maximise(rows, weights, start, tolerance)
        yield index, found
        start = np.where(found.failed == NONE_FAILED, found.beta, start)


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
        for index, found in _maxima(
            tile, Rows(data, tile.rows, rough=True), start, leave_out, _SEARCH_TOLERANCE
        ):
            if (found.failed != NONE_FAILED).any():
                break  # one failure rules out this bandwidth, and narrower ones fare no better
            eta = data.eta(found.beta, data.design.scaled[tile.locations].T)
            terms[0, index, tile.span] = data.deviance(eta, tile.locations)
            terms[1, index, tile.span] = _trace(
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


def _explain(shared: tuple[Any, ...], hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> str:
    failed = hoods.collect(runner, _failures, bandwidth, *shared)["failed"][hoods.order]
    failed = failed[failed != NONE_FAILED]
    if not failed.size:
        return "some local fits are close to failing, or use up the rows' degrees of freedom"
    return f"{failed.size:,} local fit(s) fail ({shared[0].why_failed(int(np.bincount(failed).argmax()))})"


def likelihood_objective(data: LikelihoodData, start: np.ndarray, criterion: CriterionName) -> Objective:
    count, shared = data.y.shape[1], (data, start, criterion == "cv")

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
        pair_cost=data.likelihood.pair_cost + len(data.likelihood.blocks) * data.products.shape[1] / 3,
    )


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
        found = maximise(rows, weights, start, _FINAL_TOLERANCE)
        beta = np.where(found.failed == NONE_FAILED, found.beta, start)
        inverse, _ = invert(found.information)
        part = {
            "beta": found.beta,
            "failed": found.failed,
            "gram": found.gram,
            "inverse": inverse,
            "radius2": tile.radius2[0],
            "covariance": sandwich(inverse, rows.evaluate(beta, weights * weights)[1]),
        }
        if leave_out:
            part["beta_without"] = next(_maxima(tile, rows, beta, True, 1e-5))[1].beta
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
    conditions = condition_numbers(data.design, local["gram"], invert(local["gram"])[0])
    return {
        "failed": local["failed"],
        "radius2": local["radius2"],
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

    @property
    def fitted(self) -> np.ndarray:
        return self.failed == NONE_FAILED

    @property
    def deviance(self) -> np.ndarray:
        return self.data.deviance(self.eta.T)


def maximise_locally(
    problem: Problem, data: LikelihoodData, criterion: CriterionName, *, leave_out: bool
) -> LocalMaxima:
    """At the problem's bandwidth, or at the best one."""
    whole, hoods = fit_global(data), problem.hoods
    if len(data.widths) == 1 and problem.count >= _LARGE_TILES_FROM:
        hoods = hoods.with_large_tiles()
    share = 0.8 if problem.request.bandwidth is None else 0.0
    bandwidth, search = choose_or_widest(
        replace(problem.part(0, share), hoods=hoods), likelihood_objective(data, whole.beta, criterion)
    )
    runner = problem.runner.part(share, 1).timed()
    local = hoods.collect(runner, _fit_chunk, bandwidth, data, whole.beta, leave_out)
    if (local["failed"] != NONE_FAILED).all():
        raise InputError(
            f"At a bandwidth of {hoods.describe(bandwidth)} no location can be fitted "
            f"({data.why_failed(int(np.bincount(local['failed']).argmax()))}). "
            "Widen it, or use fewer predictors."
        )
    return LocalMaxima(data, whole, problem.hoods, bandwidth, search, **local)
