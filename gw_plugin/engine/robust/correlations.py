"""Local correlations tested against fields that are unrelated, but each as patterned as the real one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base import checks
from ..data.design import Design
from ..effects.describing import errors_of
from ..effects.findings import Errors
from ..effects.fit import Fitter
from ..effects.offer import Offer
from ..effects.residuals import LeftOut
from ..effects.sample import Inestimable, Sample, Specification, require_enough
from ..families.family import Response
from ..families.gaussian import FAMILY as GAUSSIAN
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.space import Space
from ..inference.corrections import signed_significance
from ..inference.noise import normal_scores
from ..inference.simulated_maximum import critical_maximum
from ..inference.tails import two_sided_p
from ..linalg.blas import product
from ..results import Column
from ..runtime.parallel import Runner
from .draws import draw_count, unexplained
from .local import largest_statistics, nearest_anchor, summarise, worth_simulating

# Keeps Fisher's z finite.
_LARGEST_R = 0.99999
# A local variance below this share of the mean square is rounding, in single precision.
_CONSTANT = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class RobustCorrelations:
    """Tests of the weighted coefficients, as (n, pairs) arrays, that allow for each field's own pattern.

    `p_values` are uncorrected. `significant` is -1 or 1 where p is at most `critical_p`, which holds
    the level over all pairs and locations. `patterns` describes each field. If the tests could not be
    made, `reason` says why and the arrays are NaN.
    """

    pairs: tuple[tuple[str, str], ...]
    p_values: np.ndarray
    significant: np.ndarray
    critical_p: float
    patterns: dict[str, Errors]
    replicates: int
    anchors: int | None
    reason: str | None

    def columns(self) -> list[Column]:
        return [
            Column(prefix, pair, f"{label}: {pair[0]} and {pair[1]}", values[:, index], prefix == "rsig")
            for index, pair in enumerate(self.pairs)
            for prefix, label, values in (
                ("rp", "Uncorrected robust p-value", self.p_values),
                ("rsig", "Significant by the robust test", self.significant),
            )
        ]


def _fisher(r: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))


def _lookalikes(
    space: Space, values: np.ndarray, count: int, seed: tuple[int, ...], runner: Runner
) -> tuple[np.ndarray, Errors]:
    """(n, count): the field's own values, dealt to the rows in patterns like its own."""
    scores = Response(GAUSSIAN, "", np.array([normal_scores(values), np.ones(len(values))]))
    sample = Sample.of(Specification(space, Design.of(np.empty((len(values), 0)), ()), scores, 0.05, seed[0]))
    offer = Offer(sample)
    fitter = Fitter(sample, offer.components, runner.part(0, 0.7))
    left_out = LeftOut.of(fitter.estimated(fitter.start(offer.terms([]))))
    draws = unexplained(left_out, count, np.random.default_rng([*seed, 2]), runner.part(0.7, 1))
    dealt, rising, order = np.empty((count, len(values)), np.float32), np.sort(values), space.order
    for column, draw in zip(dealt, draws.T):
        runner.progress.check()
        column[order[draw[sample.position[order]].argsort(kind="stable")]] = rising
    return np.ascontiguousarray(dealt.T), errors_of(left_out)


def _simulate_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, others: np.ndarray, dealt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each other field with the lookalikes: the spread of z at each location, and each draw's largest."""
    spreads, shares = np.empty((len(chunk), others.shape[1])), np.zeros((others.shape[1], dealt.shape[1]))
    for tile in hoods.tiles(chunk, [bandwidth]):
        weights, near = tile.weights(), dealt[tile.rows]
        weights /= weights.sum(axis=1, keepdims=True)
        near -= near[:1].copy()  # so that single precision is spent on local differences
        single = weights.astype(np.float32)
        squares = product(single, near * near)
        variance = squares - product(single, near) ** 2
        inverse = 1 / np.sqrt(np.where(variance > _CONSTANT * squares, variance, np.inf))
        for index, other in enumerate(others[tile.rows].T):
            apart = other - np.einsum("tm,m->t", weights, other)[:, None]
            pulls = weights * apart
            length = np.sqrt(np.einsum("tm,tm->t", pulls, apart))
            pulls /= np.where(length > 1e-9, length, np.nan)[:, None]
            z = _fisher(product(pulls.astype(np.float32), near) * inverse)
            spreads[tile.span, index], largest = summarise(z)
            np.maximum(shares[index], largest, out=shares[index])
    return spreads, shares


def robust_correlations(
    hoods: Neighbourhoods,
    bandwidth: float,
    values: np.ndarray,
    pairs: tuple[tuple[str, str], ...],
    r: np.ndarray,
    degrees: np.ndarray,
    alpha: float,
    seed: int,
    runner: Runner,
) -> RobustCorrelations:
    """Each field of a pair is simulated in turn while the other stays, and the wider result counts."""
    size, seed = values.shape[1], checks.whole_number(seed, "The seed", 0)
    names = (pairs[0][0], *(second for _, second in pairs[: size - 1]))
    try:
        count = draw_count(len(values), alpha)
        require_enough(hoods.space.straight, 1)
    except Inestimable as error:
        unknown = np.full(r.shape, np.nan)
        return RobustCorrelations(pairs, unknown, unknown, math.nan, {}, 0, None, str(error))
    runner.progress.say(f"Simulating {count} unrelated fields with the spatial pattern of each real one.")
    degrees = np.where(np.isfinite(r).any(axis=1), degrees, np.nan)
    anchors, patterns = worth_simulating(hoods, 2 / (degrees + 2)), {}
    spreads, shares = np.zeros((len(anchors.order), size, size)), np.zeros((size, size, count))
    for field, name in enumerate(names):
        part, others = runner.part(field / size, (field + 1) / size), np.arange(size) != field
        dealt, patterns[name] = _lookalikes(
            hoods.space.straight, values[:, field], count, (seed, field), part.part(0, 0.6)
        )
        found = list(
            part.part(0.6, 1).map(
                _simulate_chunk, anchors.chunks(), anchors, bandwidth, values[:, others], dealt
            )
        )
        spreads[:, field, others] = np.vstack([spread for spread, _ in found])
        shares[field, others] = np.max([largest for _, largest in found], axis=0)
    first, second = np.triu_indices(size, 1)
    scaled = np.fmax(spreads[:, first, second], spreads[:, second, first])
    scaled *= np.sqrt(degrees[anchors.order, None])
    errors = scaled[nearest_anchor(hoods, anchors.order)] / np.sqrt(degrees[:, None])
    p_values = two_sided_p(_fisher(r) / errors, count)
    largest = [largest_statistics(shares[each].max(axis=0)) for each in ((first, second), (second, first))]
    critical_p = float(two_sided_p(critical_maximum(np.concatenate(largest), alpha), count))
    return RobustCorrelations(
        pairs,
        p_values,
        signed_significance(r, p_values, critical_p),
        critical_p,
        patterns,
        count,
        len(anchors.order) if len(anchors.order) < np.isfinite(degrees).sum() else None,
        None,
    )
