"""The linear map behind global terms, with no n × n array (Fotheringham, Brunsdon and Charlton 2002).

With G the global columns, S the smoother of the local ones and R = (I − S)G, the global effects are
A y for A = (R′R)⁻¹R′(I − S), and the local coefficients are those of y − GAy. As in `smoother.py`,
rows have been multiplied by the roots of their own weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.design import Design
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.blas import product
from ..linalg.solve import invert
from ..runtime.parallel import Runner
from .smoother import Smoother

# A global column of which the local terms leave less than this, in rows' worth, cannot be estimated.
_ABSORBED = 0.01


def _unexplained(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother, columns: np.ndarray
) -> dict[str, np.ndarray]:
    parts = [
        columns[tile.locations] - product(next(smoother.operators(tile)).hat(), columns[tile.rows])
        for tile in hoods.tiles(chunk, [bandwidth])
    ]
    return {"left": np.vstack(parts).T}


def _transposed(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """This chunk's part of S′ × columns, at the rows that it reaches."""
    rows, parts = [], []
    for tile in hoods.tiles(chunk, [bandwidth]):
        hat = np.nan_to_num(next(smoother.operators(tile)).hat(), copy=False)
        rows.append(tile.rows)
        parts.append(product(hat.T, columns[tile.locations]))
    reached = np.unique(np.concatenate(rows))
    total = np.zeros((len(reached), columns.shape[1]))
    for some, part in zip(rows, parts):
        total[reached.searchsorted(some)] += part
    return reached, total


def _estimable(gram: np.ndarray) -> np.ndarray:
    left, free = gram.copy(), np.zeros(len(gram), dtype=bool)
    for term in range(len(gram)):
        free[term] = left[term, term] > _ABSORBED
        if free[term]:
            left -= np.outer(left[term], left[term]) / left[term, term]
    return free


@dataclass(frozen=True, eq=False)
class GlobalTerms:
    """`terms` are the design's held terms that can be estimated, and `absorbed` the others.

    `columns` is G and `left` is R, which is 0 where a location cannot be fitted; both are (n, terms).
    """

    hoods: Neighbourhoods
    bandwidth: float
    smoother: Smoother
    terms: np.ndarray
    absorbed: np.ndarray
    columns: np.ndarray
    left: np.ndarray

    @classmethod
    def of(
        cls, hoods: Neighbourhoods, bandwidth: float, design: Design, held: tuple[str, ...], runner: Runner
    ) -> GlobalTerms:
        smoother, terms = Smoother.of(design.without(held)), np.flatnonzero(design.terms_of(held))
        columns = np.ascontiguousarray(design.weighted[:, terms])
        left = np.nan_to_num(hoods.collect(runner, _unexplained, bandwidth, smoother, columns)["left"])
        free = _estimable(product(left.T, left))
        columns = np.ascontiguousarray(columns[:, free])
        return cls(hoods, bandwidth, smoother, terms[free], terms[~free], columns, left[:, free])

    def operator(self, runner: Runner) -> np.ndarray:
        """A′, as (n, terms)."""
        if not self.terms.size:
            return self.left
        solver = product(self.left, invert(product(self.left.T, self.left)[..., None])[0][..., 0])
        transposed, chunks = solver.copy(), self.hoods.chunks()
        for rows, part in runner.map(_transposed, chunks, self.hoods, self.bandwidth, self.smoother, solver):
            transposed[rows] -= part
        return transposed
