"""Bootstrap tests for local likelihood models that need no refitting.

Where coefficients should differ from the null fit, neighbouring rows' scores point the same way.
The statistic Σ u_i' I_i⁻¹ Σ_j w_ij u_j (j ≠ i) measures that: it is the first-order gain in
log-likelihood from predicting each row with its neighbours. All replicates are columns of one
product. The largest standardised value over a ladder of bandwidths is tested, so the p-value
allows for the choice of bandwidth.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np

from ..data.replicates import Replicates, simulated_p
from ..families.bivariate import Bivariate
from ..fitting.glm.fisher import LikelihoodData
from ..fitting.glm.likelihood import GlobalMaximum
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..linalg.moments import unpack
from ..linalg.solve import invert
from ..runtime.parallel import Runner

# Beyond this many pairs the statistic is summed over a sample of locations. It is still a valid test.
_MOST_PAIRS = 5_000_000


def _gain_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    information: np.ndarray,
    scores: np.ndarray,
) -> np.ndarray:
    count, _, columns = scores.shape
    gains = np.zeros((len(bandwidths), columns))
    for tile in hoods.tiles(chunk, bandwidths):
        own = scores[tile.locations]
        inverse = np.nan_to_num(
            invert(unpack(np.moveaxis(tile.sums(information)[0], -1, 0)))[0]
        )  # singular ones add nothing
        around = tile.sums(scores.reshape(count, -1))[0].reshape(len(bandwidths), *own.shape) - own
        steps = product(np.ascontiguousarray(np.moveaxis(inverse, (0, 1), (2, 3))), around)
        gains += np.einsum("ctdr,tdr->cr", steps, own)
    return gains


def _scan(
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    information: np.ndarray,
    observed: np.ndarray,
    draw: Callable[[range], np.ndarray],
    scores: Callable[[np.ndarray], np.ndarray],
    replicates: Replicates,
    runner: Runner,
) -> float:
    """`information` is (d, d, n). `scores` turns responses (2, n, r) into (n, d, r)."""
    sample = hoods.sample(max(256, _MOST_PAIRS // len(hoods.space)))
    packed = np.ascontiguousarray(information[np.triu_indices(len(information))].T)

    def responses() -> Iterator[tuple[np.ndarray, Runner]]:
        yield observed[..., None], runner.quiet()
        for batch, part in replicates.batches(
            runner.timed(), len(information) * max(2, 2000 // len(hoods.space))
        ):
            yield draw(batch), part

    gains = np.hstack(
        [
            np.sum(
                list(
                    part.map(
                        _gain_chunk,
                        sample.chunks(),
                        sample,
                        bandwidths,
                        packed,
                        np.ascontiguousarray(scores(y)),
                    )
                ),
                axis=0,
            )
            for y, part in responses()
        ]
    )
    spread = gains.std(axis=1, keepdims=True)
    largest = ((gains - gains.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)).max(axis=0)
    return float(simulated_p(largest[0], largest[1:]))


def similarity_p(
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LikelihoodData,
    whole: GlobalMaximum,
    local: np.ndarray,
    replicates: Replicates,
    runner: Runner,
) -> float:
    """The null: each `local` coefficient is the same everywhere. Replicates come from the global fit."""
    x = data.design.scaled.T[..., None]
    information = data.own_information(whole.eta, np.arange(x.shape[1]))
    refit = np.einsum("ijn,jk->nik", information[local], whole.inverse[..., 0])
    cells = Bivariate.cells(whole.eta)[..., None]

    def scores(y: np.ndarray) -> np.ndarray:
        raw = data.stack_scores(
            [score * x for score in data.likelihood.derivatives(whole.eta[..., None], y)[0]]
        )
        # One scoring step refits the global model to each replicate.
        return raw[local].swapaxes(0, 1) - product(refit, raw.sum(axis=1))

    return _scan(
        hoods,
        bandwidths,
        information[np.ix_(local, local)],
        data.y,
        lambda batch: Bivariate.draw(cells, replicates.uniform(batch, 0)),
        scores,
        replicates,
        runner,
    )


def simultaneous_p(
    hoods: Neighbourhoods,
    bandwidths: np.ndarray,
    data: LikelihoodData,
    local_mean: Callable[[np.ndarray], np.ndarray],
    replicates: Replicates,
    runner: Runner,
) -> float:
    """The null: no predictor matters anywhere. Replicates come from the local intercept-only fit."""
    cells = local_mean(data.likelihood.outcomes(data.y).T).T
    x = data.design.scaled[:, 1:] - local_mean(data.design.scaled[:, 1:])
    # The scores of the margins and the odds ratio span the same space as these three residuals.
    used = 3 if data.widths[2] > 1 else 2
    means = np.array([cells[0] + cells[1], cells[0] + cells[2], cells[0]])[:used]
    covariance = cells[0] - means[:, None] * means
    covariance[range(used), range(used)] = means * (1 - means)
    size = used * x.shape[1]
    information = np.einsum("abn,ni,nj->aibjn", covariance, x, x).reshape(size, size, -1)

    def scores(y: np.ndarray) -> np.ndarray:
        outcomes = np.stack([y[0], y[1], y[0] * y[1]][:used], axis=1)
        residuals = outcomes - local_mean(outcomes.reshape(len(x), -1)).reshape(outcomes.shape)
        return (residuals[:, :, None] * x[:, None, :, None]).reshape(len(x), size, -1)

    return _scan(
        hoods,
        bandwidths,
        information,
        data.y,
        lambda batch: Bivariate.draw(cells[..., None], replicates.uniform(batch, 1)),
        scores,
        replicates,
        runner,
    )
