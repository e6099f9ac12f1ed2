"""Fisher scoring for many weighted likelihoods at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable

import numpy as np

from ...base.status import statuses
from ...data.design import Design
from ...families.likelihood import Likelihood
from ...linalg.blas import product
from ...linalg.moments import unpack
from ...linalg.solve import NONE_FAILED, back_substitute, cholesky, diagonal, dot
from ...runtime.parallel import checkpoint

# Failure codes from 0 up name a singular term; these follow them.
SEPARATION, NO_CONVERGENCE, FIRST_ABSENT = 1000, 1001, 1002
# A fit that needs more steps than this has no maximum worth the name.
_MOST_ITERATIONS = 80
# The most that one step may change a scaled coefficient, unless that is under a standard error.
_LONGEST_STEP = 3.0
# An outcome with less weight than this in a window counts as absent from it.
_LEAST_OUTCOME_WEIGHT = 0.01

# Pairs of rows and locations that are evaluated at once, and stay in cache.
_STRIP = 200_000
# Above this many rows, final fits start from a shared step, and those of a search are approximate.
_LARGE_LAYER = 2000
# Single precision needs every term to keep this share of its squares once the others are taken out.
WELL_APART = 1e-3
# An approximate fit stops after a step this short, in the linear predictor, which leaves about its square,
_SURE_STEP = 0.05
# unless that step gained more deviance than this.
_LAST_GAIN = 0.2

_ALL = slice(None)
Derivatives = tuple[list[np.ndarray], list[np.ndarray]]


@dataclass(frozen=True, eq=False)
class LikelihoodData:
    """`y` is (columns, n). Linear predictor `l` uses the design's first `widths[l]` terms.

    With `firth`, a likelihood that has no maximum gets Firth's penalty.
    """

    design: Design
    likelihood: Likelihood
    y: np.ndarray
    widths: tuple[int, ...]
    firth: bool = False

    @cached_property
    def products(self) -> np.ndarray:
        return self.design.products()

    @cached_property
    def parts(self) -> list[slice]:
        """Where each linear predictor's coefficients stand among all of them."""
        edges = np.cumsum([0, *self.widths])
        return [slice(start, stop) for start, stop in zip(edges, edges[1:])]

    @cached_property
    def typical_information(self) -> list[float]:
        """A row's information on each linear predictor in the model without predictors, at most 1."""
        eta = self.likelihood.start(self.y)[:, None].repeat(self.y.shape[1], axis=1)
        blocks = zip(self.likelihood.blocks, self.likelihood.derivatives(eta, self.y)[1])
        return [min(1.0, float(values.mean())) for (first, second), values in blocks if first == second]

    @property
    def size(self) -> int:
        return sum(self.widths)

    @property
    def is_large(self) -> bool:
        return self.likelihood.fits_single_precision and self.y.shape[1] > _LARGE_LAYER

    def local_coefficients(self, held: tuple[str, ...]) -> np.ndarray:
        """(size,): which coefficients belong to none of these predictors."""
        local = ~self.design.terms_of(held)
        return np.concatenate([local[:width] for width in self.widths])

    def eta(self, beta: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Linear predictors, from coefficients (size, …) and each one's own row (p, …)."""
        return np.array([dot(beta[part], x[:width]) for part, width in zip(self.parts, self.widths)])

    def deviance(self, eta: np.ndarray, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        """Each row's deviance, times its own weight."""
        return self.likelihood.deviance(eta, self.y[:, rows]) * self.design.sample_weight[rows]

    def stack_scores(self, scores: list[np.ndarray]) -> np.ndarray:
        """(size, …) from one (p, …) array for each linear predictor."""
        return np.concatenate([score[:width] for score, width in zip(scores, self.widths)])

    def stack_information(self, packed: list[np.ndarray]) -> np.ndarray:
        """(size, size, …) from one packed (q, …) array for each of the likelihood's blocks."""
        matrix = np.zeros((self.size, self.size, *packed[0].shape[1:]))
        for (first, second), sums in zip(self.likelihood.blocks, packed):
            block = unpack(sums)[: self.widths[first], : self.widths[second]]
            matrix[self.parts[first], self.parts[second]] = block
            matrix[self.parts[second], self.parts[first]] = block.swapaxes(0, 1)
        return matrix

    def own_information(self, eta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        products = self.products[rows].T
        return self.stack_information(
            [block * products for block in self.likelihood.derivatives(eta, self.y[:, rows])[1]]
        )

    def status(self, failed: np.ndarray) -> np.ndarray:
        return statuses(failed, self.why_failed)

    def why_failed(self, code: int) -> str:
        if code < SEPARATION:
            return f"singular: {self.design.why_singular(code)}"
        reasons = (
            "separation: the predictors give the outcome almost exactly nearby",
            "no convergence",
            *self.likelihood.absent,
        )
        return reasons[code - SEPARATION]


class Rows:
    """Some rows of the data, gathered once for all the iterations and bandwidths of a tile.

    With `rough`, each row's terms may be in single precision, which is enough to rank bandwidths.
    On a large layer such rows are `approximate`: where the information is ample, their sums are in single
    precision too, and fits stop a step sooner.
    """

    def __init__(self, data: LikelihoodData, rows: np.ndarray, rough: bool = False) -> None:
        self.data = data
        self.approximate = rough and data.is_large
        precision = np.float32 if rough and data.likelihood.fits_single_precision else np.float64
        x = data.design.scaled[rows]
        self.x_by_term = np.ascontiguousarray(x.T, dtype=precision)
        self.x = x * data.design.sample_weight[rows, None]
        self.products = data.products[rows]
        self.y = np.ascontiguousarray(data.y[:, rows], dtype=precision)
        self.outcomes = np.ascontiguousarray(data.likelihood.outcomes(self.y).T)

    @cached_property
    def _single(self) -> tuple[np.ndarray, np.ndarray]:
        return self.x.astype(np.float32), self.products.astype(np.float32)

    def summed(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted design and its products, in the precision of these weights."""
        return self._single if weights.dtype == np.float32 else (self.x, self.products)

    def padded(self, beta: np.ndarray) -> np.ndarray:
        """(predictors, t, p): each linear predictor's coefficients, for all the design's terms."""
        data = self.data
        padded = np.zeros((len(data.widths), beta.shape[1], data.design.size), self.y.dtype)
        for index, (part, width) in enumerate(zip(data.parts, data.widths)):
            padded[index, :, :width] = beta[part].T
        return padded

    def derivatives(self, eta: np.ndarray, strip: slice) -> Derivatives:
        return self.data.likelihood.derivatives(eta, self.y[:, strip])

    def evaluate(
        self,
        beta: np.ndarray,
        weights: np.ndarray,
        derivatives: Callable[[np.ndarray, slice], Derivatives] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted score (size, t) and information (size, size, t), from the rows' own."""
        data, (count, reach), padded = self.data, weights.shape, self.padded(beta)
        scores = np.zeros(padded.shape)
        information = np.zeros((len(data.likelihood.blocks), count, self.products.shape[1]))
        step = -(-reach // -(-reach * count * len(data.widths) ** 2 // _STRIP))
        x, products = self.summed(weights)
        for start in range(0, reach, step):
            checkpoint()
            strip = slice(start, min(start + step, reach))
            own_scores, own_information = (derivatives or self.derivatives)(
                product(padded, self.x_by_term[:, strip]), strip
            )
            for totals, pairs, columns in (
                (scores, own_scores, x),
                (information, own_information, products),
            ):
                for total, values in zip(totals, pairs):
                    weighted = values.astype(weights.dtype, copy=False)
                    weighted *= weights[:, strip]
                    total += product(weighted, columns[strip])
        return data.stack_scores([score.T for score in scores]), data.stack_information(
            [block.T for block in information]
        )


@dataclass(frozen=True, eq=False)
class Maximum:
    """`beta` is (size, t), and NaN where `failed` holds a code.

    `information` is from before the `last_step`, which is negligible unless the fit was approximate.
    """

    beta: np.ndarray
    last_step: np.ndarray
    information: np.ndarray
    gram: np.ndarray
    failed: np.ndarray
    penalised: np.ndarray


def _hopeless(rows: Rows, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What shows before any fitting:

    X'WX, its pivots, and codes for a singular design or a missing outcome.
    """
    reach = weights.shape[1]
    gram = unpack(product(weights, rows.summed(weights)[1][:reach]).T).astype(float, copy=False)
    factor, failed = cholesky(gram)
    lacking = product(weights, rows.outcomes[:reach].astype(weights.dtype)) < _LEAST_OUTCOME_WEIGHT
    failed = np.where(
        (failed == NONE_FAILED) & lacking.any(axis=1), FIRST_ABSENT + lacking.argmax(axis=1), failed
    )
    return gram, diagonal(factor) ** 2, failed


def maximise(rows: Rows, weights: np.ndarray, start: np.ndarray, tolerance: float) -> Maximum:
    """One fit for each row of weights, until a step would gain less than `tolerance` in deviance."""
    data, given = rows.data, weights
    if rows.approximate:
        weights = weights.astype(np.float32)
    gram, design_pivots, failed = _hopeless(rows, weights)
    if rows.approximate and not (design_pivots > WELL_APART * diagonal(gram)).all():
        weights = given
        gram, design_pivots, failed = _hopeless(rows, weights)
    # Under separation the estimates run away, and the information in that direction dies: it
    # becomes small in itself, and a sliver of what the same rows would give at the overall rates.
    least_pivots = np.minimum(
        0.1, 0.02 * data.stack_scores([design_pivots * typical for typical in data.typical_information])
    )
    found = ascend(
        rows.evaluate, weights, start, tolerance, failed, least_pivots, approximate=rows.approximate
    )
    return Maximum(*found, gram, failed, np.zeros(len(weights), dtype=bool))


def ascend(
    evaluate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    weights: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    failed: np.ndarray,
    least_pivots: np.ndarray,
    most_iterations: int = _MOST_ITERATIONS,
    approximate: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, the last step and the information. `failed` gains the codes of new failures."""
    size, count = least_pivots.shape
    beta, information = np.array(np.broadcast_to(start, (size, count))), np.full((size, size, count), np.nan)
    step, slope = np.zeros(beta.shape), np.zeros(count)
    active = np.flatnonzero(failed == NONE_FAILED)
    for _ in range(most_iterations):
        if not active.size:
            break
        with np.errstate(all="ignore"):
            score, local = evaluate(beta[:, active], weights if active.size == count else weights[active])
            factor, _ = cholesky(np.concatenate([local, score[None]]))
            gain = dot(factor[-1], factor[-1])
            proposal = back_substitute(factor, factor[-1])
            # The slope along the last step, now against before, shows whether it went too far.
            turn = dot(score, step[:, active]) / slope[active]
        overshot = (slope[active] > 0) & ~(turn > -0.5)
        pivots = diagonal(factor[:-1]) ** 2
        faded = ~(pivots > least_pivots[:, active]).all(axis=0)
        separated = faded & ~overshot & ~(gain > 0.05)
        if overshot.any():
            back = active[overshot]
            kept = np.clip(np.nan_to_num(1 / (1 - turn[overshot]), nan=0.1), 0.1, 0.7)
            beta[:, back] -= step[:, back] * (1 - kept)
            step[:, back] *= kept
            slope[back] *= kept
        moving = ~overshot & ~separated
        onward = active[moving]
        # A step of many standard errors and many units is beyond what the quadratic model knows.
        shrink = np.minimum(
            1.0,
            np.maximum(
                _LONGEST_STEP / np.abs(proposal[:, moving]).max(axis=0, initial=1e-300),
                1 / np.sqrt(gain[moving] + 1e-300),
            ),
        )
        step[:, onward], slope[onward] = proposal[:, moving] * shrink, gain[moving] * shrink
        beta[:, onward] += step[:, onward]
        information[:, :, onward] = local[:, :, moving]
        failed[active[separated]] = SEPARATION
        enough = (
            np.minimum(_SURE_STEP**2 * pivots.min(axis=0), _LAST_GAIN).clip(tolerance)
            if approximate
            else tolerance
        )
        active = active[overshot | (moving & (gain > enough))]
    failed[active] = NO_CONVERGENCE
    beta[:, failed != NONE_FAILED] = np.nan
    information[:, :, failed != NONE_FAILED] = np.nan
    return beta, np.where(failed == NONE_FAILED, step, 0), information
