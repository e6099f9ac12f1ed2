"""Which predictors are too sparse for a window, and which locations cannot be fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.design import Design
from ..geometry.accuracy import SCREENING
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import sums_at
from ..geometry.widening import widen
from ..linalg.moments import unpack
from ..linalg.solve import NONE_FAILED, cholesky, diagonal
from ..runtime.parallel import Runner

# A predictor is too sparse once it fails in more than this share of the windows. Fewer just widen.
_FEW = 0.05
# Only ties make a predictor constant nearby, so a number is suspect if one value has this share of rows.
_TIED = 0.1
_SAMPLE = 1536
# A level with less weight in a window than this, about one row's, can be fitted but not usefully.
SCANT = 0.75


def suspects(design: Design) -> tuple[str, ...]:
    """The predictors that can be too sparse: categories, and numbers with many ties."""

    def is_tied(column: np.ndarray) -> bool:
        return np.unique(column, return_counts=True)[1].max() >= max(5, _TIED * len(column))

    return tuple(name for name, terms in design.fields.items() if is_tied(design.scaled[:, terms[0]]))


def too_sparse(
    design: Design,
    held: Sequence[str],
    hoods: Neighbourhoods,
    bandwidth: float,
    runner: Runner,
    least: float = 0.0,
) -> tuple[str, ...]:
    """The suspects, other than those `held`, that leave no more than `least` in too many windows.

    Each is tried beside the predictors that are safe and those that have passed.
    """
    design = design.without(held)
    waiting = suspects(design)
    if not waiting:
        return ()
    sample = hoods.without_remote().sample(_SAMPLE).allowing(SCREENING)
    parts = runner.quiet().map(sums_at, sample.chunks(), sample, bandwidth, design.products())
    gram = unpack(np.hstack(list(parts)))
    kept, sparse = list(np.flatnonzero(~design.terms_of(waiting))), []
    for name in waiting:
        own = design.fields[name]
        pivots = diagonal(cholesky(gram[np.ix_(kept + own, kept + own)])[0]) ** 2
        its_fault = np.isfinite(pivots[len(kept) - 1]) & ~(pivots[len(kept) :] > least).all(axis=0)
        if its_fault.mean() > _FEW:
            sparse.append(name)
        else:
            kept += own
    return tuple(sparse)


def _singular_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, products: np.ndarray
) -> dict[str, np.ndarray]:
    return {"singular": cholesky(unpack(sums_at(chunk, hoods, bandwidth, products)))[1] != NONE_FAILED}


def widened(hoods: Neighbourhoods, bandwidth: float, design: Design, runner: Runner) -> Neighbourhoods:
    """With wider windows for the targets where the design is singular."""
    products = design.products()

    def singular(some: Neighbourhoods) -> np.ndarray:
        return some.collect(runner.quiet(), _singular_chunk, bandwidth, products)["singular"]

    return widen(hoods, bandwidth, singular(hoods), design.size + 1, singular)
