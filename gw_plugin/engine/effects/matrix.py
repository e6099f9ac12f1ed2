"""The model matrix, which on a large layer is never held whole, and its whitened cross-products."""

from __future__ import annotations

import numpy as np

from ..covariance.vecchia import OWN, Vecchia, gather
from ..covariance.whitening import Whitening
from ..linalg.blas import cross_products, product
from ..runtime.parallel import Runner, checkpoint
from .terms import Rows, Terms

_MOST_KEPT = 20_000_000
_BLOCKS_PER_TASK = (16, 64)
_STRIP = 2048


def strips(count: int) -> list[slice]:
    return [slice(start, start + _STRIP) for start in range(0, count, _STRIP)]


def tasks(vecchia: Vecchia) -> list[slice]:
    """Runs of blocks. They depend on the data alone, so threads cannot change a result."""
    total = len(vecchia.members)
    size = int(np.clip(total // 8, *_BLOCKS_PER_TASK))
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def own_rows(task: slice) -> slice:
    return slice(task.start * OWN, task.stop * OWN)


class Matrix:
    def __init__(self, terms: Terms, rows: Rows) -> None:
        self.terms, self.rows, self._kept = terms, rows, None
        if len(rows) * terms.width <= _MOST_KEPT:
            self._kept = np.vstack([self.at(strip) for strip in strips(len(rows))])

    def at(self, rows: np.ndarray | slice) -> np.ndarray:
        checkpoint()
        return self.terms.columns(self.rows.take(rows)) if self._kept is None else self._kept[rows]

    def times(self, coefficients: np.ndarray, runner: Runner) -> np.ndarray:
        """(rows, any) for (width, any) coefficients."""
        found, parts = np.empty((len(self.rows), coefficients.shape[1])), strips(len(self.rows))
        for strip, part in zip(parts, runner.local().quiet().map(self._times, parts, coefficients)):
            found[strip] = part
        return found

    def _times(self, strip: slice, coefficients: np.ndarray) -> np.ndarray:
        return product(self.at(strip), coefficients)

    def among(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lines of the rows that are among these members, and the members as numbers of those lines."""
        rows = np.unique(members[members < len(self.rows)])
        return self.at(rows), rows.searchsorted(members)

    def whitened(self, whitening: Whitening, task: slice) -> np.ndarray:
        """At these blocks' own rows."""
        members = whitening.members[task]
        near = gather(*self.among(members)) if self._kept is None else gather(self._kept, members)
        white = product(whitening.rows[task], near).reshape(-1, self.terms.width)
        return white[: len(self.rows) - task.start * OWN]


def _gram(task: slice, matrix: Matrix, whitening: Whitening, response: np.ndarray) -> np.ndarray:
    return cross_products(np.column_stack([matrix.whitened(whitening, task), response[own_rows(task)]]))


def gram_of(
    vecchia: Vecchia, matrix: Matrix, whitening: Whitening, response: np.ndarray, runner: Runner
) -> np.ndarray:
    """The cross-products of the whitened columns, with the whitened response last."""
    white = whitening.apply(response[:, None])[:, 0]
    gram = np.zeros((matrix.terms.width + 1,) * 2)
    for part in runner.quiet().map(_gram, tasks(vecchia), matrix, whitening, white):
        gram += part
    return gram
