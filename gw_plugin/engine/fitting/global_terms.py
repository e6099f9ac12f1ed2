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
from ..geometry.tiles import Tile
from ..linalg.blas import product
from ..linalg.moments import unpack
from ..linalg.solve import invert, solve
from ..runtime.parallel import Runner
from .local_systems import LocalSystems
from .smoother import Smoother

# A global column of which the local terms leave less than this, in rows' worth, cannot be estimated.
_ABSORBED = 0.01


def _hat(tile: Tile, smoother: Smoother) -> np.ndarray:
    """The tile's rows of S. `Smoother.rows` would also work out covariances, which take longer."""
    design, weights = smoother.design, tile.weights()
    systems = LocalSystems(design, unpack(product(weights, smoother.products[tile.rows]).T))
    weights *= product(systems.solve(design.weighted[tile.locations].T).T, design.weighted[tile.rows].T)
    return weights


def _unexplained(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother, columns: np.ndarray
) -> dict[str, np.ndarray]:
    left, radius2 = columns[chunk], np.empty(len(chunk))
    for tile in hoods.tiles(chunk, [bandwidth]):
        left[tile.span] -= product(_hat(tile, smoother), columns[tile.rows])
        radius2[tile.span] = tile.radius2[0]
    return {"left": left.T, "radius2": radius2}


def _transposed(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, smoother: Smoother, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """This chunk's part of S′ × columns, at the rows that it reaches."""
    rows, parts = [], []
    for tile in hoods.tiles(chunk, [bandwidth]):
        hat = np.nan_to_num(_hat(tile, smoother), copy=False)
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
    `effects` is A times the response, if one was given.
    """

    hoods: Neighbourhoods
    bandwidth: float
    smoother: Smoother
    terms: np.ndarray
    absorbed: np.ndarray
    columns: np.ndarray
    left: np.ndarray
    effects: np.ndarray

    @classmethod
    def of(
        cls,
        hoods: Neighbourhoods,
        bandwidth: float,
        design: Design,
        held: tuple[str, ...],
        runner: Runner,
        response: np.ndarray | None = None,
    ) -> GlobalTerms:
        smoother, terms = Smoother.of(design.without(held)), np.flatnonzero(design.terms_of(held))
        columns = np.column_stack(
            [design.weighted[:, terms], np.zeros(len(design.scaled)) if response is None else response]
        )
        found = hoods.collect(runner, _unexplained, bandwidth, smoother, columns)
        left = np.nan_to_num(found["left"])
        gram = product(left.T, left)
        free = np.flatnonzero(_estimable(gram[:-1, :-1]))
        effects = (
            solve(gram[np.ix_(free, free)][..., None], gram[free, -1:])[0][:, 0] if free.size else np.zeros(0)
        )
        columns, absorbed = np.ascontiguousarray(columns[:, free]), np.delete(terms, free)
        pinned = hoods.with_radii(found["radius2"])
        return cls(pinned, bandwidth, smoother, terms[free], absorbed, columns, left[:, free], effects)

    def operator(self, runner: Runner) -> np.ndarray:
        """A′, as (n, terms)."""
        if not self.terms.size:
            return self.left
        solver = product(self.left, invert(product(self.left.T, self.left)[..., None])[0][..., 0])
        transposed, chunks = solver.copy(), self.hoods.chunks()
        for rows, part in runner.map(_transposed, chunks, self.hoods, self.bandwidth, self.smoother, solver):
            transposed[rows] -= part
        return transposed
