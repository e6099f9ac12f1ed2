"""How the search scores a bandwidth for least squares, and why one fails."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.options import CriterionName
from ...data.design import Design
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.choice import sums_at, weighted_sums
from ...linalg.moments import unpack
from ...linalg.solve import NONE_FAILED, cholesky, diagonal, dot
from ...runtime.parallel import Runner
from ...search.anchored import LARGE_LAYER
from ...search.criteria import error_terms, squared_error_objective
from ...search.objective import Objective
from ..local_systems import LocalSystems
from ..side_by_side import weight_factor
from ..sparse import suspects
from .linear_data import LinearData

# Rough nanoseconds for the eigenvalues behind one location's ridge.
_RIDGE_COST = 8000
# From this many rows, bandwidths are compared in single precision,
SINGLE_PRECISION_FROM = 1000
# wherever each step of the solve keeps this share of its size.
_LEAST_LEFT = 1e-3


def _factored(
    chunk: np.ndarray, sums: np.ndarray, data: LinearData, cross_validate: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The search's terms from packed sums, with the moments and the factor that gave them."""
    moments = unpack(sums)
    systems = LocalSystems(data.design, moments[:-1, :-1])
    factor = systems.half_solve(moments[-1, :-1], data.design.weighted[chunk].T[:, None])
    residuals = data.weighted_response[chunk] - dot(factor[-2], factor[-1])
    # The factor's first column is the intercept's share in a row's own fit.
    own = factor[-1][int(data.design.idle_intercept) :]
    return error_terms(residuals, dot(own, own), cross_validate), moments, factor


def _terms_from_sums(
    data: LinearData, cross_validate: bool, rows: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    return _factored(rows, sums, data, cross_validate)[0]


def _search_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LinearData,
    products: np.ndarray,
    cross_validate: bool,
) -> np.ndarray:
    return _factored(chunk, weighted_sums(chunk, hoods, bandwidths, products)[0][0], data, cross_validate)[0]


def _quick_search_terms(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LinearData,
    products: np.ndarray,
    cross_validate: bool,
    single: np.ndarray,
) -> np.ndarray:
    """From sums in single precision. Tiles where that could matter are done again in full."""
    with np.errstate(all="ignore"):
        sums, radius2 = weighted_sums(chunk, hoods, bandwidths, single)
        terms, moments, factor = _factored(chunk, sums[0], data, cross_validate)
        # What is left of each variable, the response too, once the earlier ones have explained their part.
        left = np.vstack([np.square(diagonal(factor[:-2])), [moments[-1, -1] - dot(factor[-2], factor[-2])]])
        sound = (left > _LEAST_LEFT * np.maximum(diagonal(moments), _LEAST_LEFT)).all(axis=0)
        sound &= 1 - terms[1] > _LEAST_LEFT
    if not sound.all():
        tiles = np.arange(len(chunk)) // hoods.tile_size
        widths, some = ~sound.all(axis=1), np.isin(tiles, tiles[~sound.all(axis=0)])
        again = np.ix_(widths, some)
        pinned = hoods.with_chunk_radii(radius2[again])
        terms[(..., *again)] = _search_terms(
            chunk[some], pinned, bandwidths[widths], data, products, cross_validate
        )
    return terms


def _failures(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    gram = unpack(sums_at(chunk, hoods, bandwidth, products))
    own = design.weighted[chunk].T
    return {"failed": cholesky(gram)[1], "failed_without": cholesky(gram - own[:, None] * own)[1]}


def explain_singular(design: Design, hoods: Neighbourhoods, bandwidth: float, runner: Runner) -> str:
    """Which term stops this bandwidth, and where."""
    found = hoods.collect(runner, _failures, bandwidth, design, design.products())
    for failed, when in ((found["failed"], ""), (found["failed_without"], " once its own row is left out")):
        rows = hoods.order[failed[hoods.order] != NONE_FAILED]
        if rows.size:
            term = int(np.bincount(failed[rows]).argmax())
            example = hoods.space.describe(rows[failed[rows] == term][0])
            return f"{design.why_singular(term)} at {rows.size:,} location(s), such as {example}{when}"
    return "the local fits use up all the rows' degrees of freedom"


def linear_objective(
    data: LinearData, products: np.ndarray, criterion: CriterionName, *, leave_out: bool = True
) -> Objective:
    """Without `leave_out`, cross-validation takes each residual as an error of prediction as it stands."""
    size, has_ridge = data.design.size, np.isfinite(data.design.condition_limit)
    cross_validate = leave_out and criterion == "cv"
    shared: tuple[Any, ...] = (data, products, cross_validate)
    if is_quick := len(products) >= SINGLE_PRECISION_FROM and not has_ridge:
        with np.errstate(over="ignore"):
            shared += (products.astype(np.float32),)
    # Whether a window holds a rare level is too fine a question for approximate weights.
    is_large = len(products) > LARGE_LAYER and leave_out and not suspects(data.design)
    return squared_error_objective(
        criterion,
        np.count_nonzero(data.design.sample_weight),
        data.scale if criterion == "cv" else data.scale * weight_factor(data.design.sample_weight) ** 0.5,
        terms=_quick_search_terms if is_quick else _search_terms,
        data=shared,
        explain=partial(explain_singular, data.design),
        summed=(products, partial(_terms_from_sums, data, cross_validate)) if is_large else None,
        fewest=size + 1,
        pair_cost=products.shape[1] / 12,
        location_cost=size**3 / 3 + 6 * size**2 + _RIDGE_COST * has_ridge,
    )


def unseen_objective(data: LinearData) -> Objective:
    """For windows that skip their own rows."""
    objective = linear_objective(data, data.products(), "cv", leave_out=False)
    return replace(objective, name="error at places left out")
