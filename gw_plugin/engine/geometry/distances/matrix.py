"""Distances that the caller brings, as a matrix or as a table of pairs."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...base import checks
from ...base.errors import InputError
from ...base.labels import factorize, label
from ..neighbourhoods import Measure, Neighbourhoods
from ..space import Space
from .distance import Distance
from .routed import Block, Routed, Routes, small_parts

MOST_PAIRS = 25_000_000
# Costs of one pair that differ by less than this share are the same, rounded differently.
_SAME_COST = 1e-9
# Not 1,000 or 1.000, which may be a thousand.
_WHOLE = re.compile(r"-?\d+(?:[.,](?!000$)0*)?", re.ASCII)


def check_size(pairs: int) -> None:
    if pairs > MOST_PAIRS:
        raise InputError(
            f"{pairs:,} distances exceed the limit of {MOST_PAIRS:,}. Give only each origin's nearest "
            "destinations, or use a network."
        )


def _pairs(matrix: Any, rows: int) -> sparse.csr_matrix:
    """The finite entries, checked. A stored 0 is a distance too."""
    shape = matrix.shape if sparse.issparse(matrix) else np.shape(matrix)
    if len(shape) != 2 or shape[1] != rows:
        raise InputError(
            f"The distance matrix must have a column for each of the {rows:,} rows, not the shape {shape}."
        )
    check_size(matrix.nnz if sparse.issparse(matrix) else math.prod(shape))
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        origins, destinations, costs = entries.row, entries.col, entries.data.astype(float)
    else:
        costs = checks.numbers(matrix, "The distance matrix").ravel()
        origins, destinations = np.indices(shape, dtype=np.int32).reshape(2, -1)
    if (at := checks.first(costs < 0)) is not None:
        raise InputError(
            f"The distance from row {origins[at]} to row {destinations[at]} is {costs[at]:g}. It cannot be "
            "negative. For a pair with no way between them, give NaN or infinity."
        )
    known = np.isfinite(costs)
    return sparse.csr_matrix((costs[known], (origins[known], destinations[known])), shape)


class _Listed(Routes):
    """With `own`, each target is one of the data's rows, at no distance from itself."""

    def __init__(self, space: Space, pairs: sparse.csr_matrix, own: np.ndarray | None) -> None:
        self._space, self._pairs, self._own = space, pairs, own
        self.reachable = np.diff(pairs.indptr) if own is None else np.diff(pairs.indptr)[own]

    def block(self, targets: np.ndarray, limit: float) -> Block:
        origins = targets if self._own is None else self._own[targets]
        listed, is_used = self._pairs[origins].tocoo(), np.zeros(len(self._space), bool)
        is_used[listed.col] = True
        if self._own is not None:
            is_used[origins] = True
        column = is_used.cumsum() - 1
        distances = np.full((len(targets), column[-1] + 1), np.inf)
        distances[listed.row, column[listed.col]] = listed.data
        if self._own is not None:
            distances[np.arange(len(targets)), column[origins]] = 0
        return Block.of(np.flatnonzero(is_used), distances, math.inf)

    def first_limit(self, targets: np.ndarray, count: int) -> float:
        return math.inf

    def towards(self, coords: np.ndarray, distance: Any) -> Routes:
        """Unless their distances are given, targets must be at the data's own places."""
        space = self._space
        if isinstance(distance, DistanceMatrix):
            return _Listed(space, _pairs(distance.matrix, len(space)), None)
        if distance is not None or space.lacks(coords).any():
            raise InputError(
                "The model's distances are a table, which has none for other places. Give those from each "
                "target to the data's rows: in Python as distance=DistanceMatrix(…), and in QGIS in Predict."
            )
        return _Listed(space, self._pairs, space.tree.query(space.embed(coords))[1])


def _numbers(ids: Any, what: str) -> dict[str, int]:
    codes, labels = factorize(ids, what, len(ids))
    if len(labels) < len(codes):
        repeated = labels[int(np.bincount(codes).argmax())]
        raise InputError(
            f"The {what} '{repeated}' occurs more than once. Choose a field that tells all apart."
        )
    return {labels[code]: row for row, code in enumerate(codes)}


def _as_number(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if _WHOLE.fullmatch(text) else None


def _codes_of(labels: list[str], known: dict[str, int]) -> np.ndarray:
    """-1 for a stranger. A spreadsheet may write the id 1 as 1.0, or 001 as 1, so numbers match too."""
    by_number: dict[Decimal | None, int] = {None: -1}
    for name, code in known.items():
        number = _as_number(name)
        by_number[number] = -1 if number in by_number else code
    return np.array([known.get(each, by_number.get(_as_number(each), -1)) for each in labels], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class DistanceMatrix(Distance):
    """`matrix[i, j]` is how far row j is from location i, in the `unit` named. It need not be symmetric.

    NaN, infinity and the gaps of a sparse matrix mean that there is no way. A row is at 0 from itself.
    `notes` are for the log.
    """

    matrix: Any
    unit: str = "units of cost"
    notes: tuple[str, ...] = ()

    @classmethod
    def from_table(
        cls,
        origins: ArrayLike,
        destinations: ArrayLike,
        costs: ArrayLike,
        ids: Collection[Any],
        *,
        target_ids: Collection[Any] | None = None,
        other_ids: Collection[Any] = (),
        unit: str = "units of cost",
    ) -> DistanceMatrix:
        """From a table with a line for each pair, for the rows that have these `ids`.

        With `target_ids`, it holds the distances from those. Pairs with any of the `other_ids` are passed
        over. If no pair is given both ways, each serves for both.
        """
        import pandas as pd

        values = checks.numbers(costs, "The costs").ravel()
        check_size(len(values))
        if not np.isfinite(values).any():
            raise InputError(
                "No row of the distances has a cost. Fill in the costs, or choose another field."
            )
        rows = _numbers(ids, "id")
        starts = rows if target_ids is None else _numbers(target_ids, "target's id")
        known = {
            name: code for code, name in enumerate({**rows, **starts, **dict.fromkeys(map(label, other_ids))})
        }
        ends = []
        for column, what in ((origins, "origin"), (destinations, "destination")):
            codes, labels = factorize(column, what, len(values))
            ends.append(_codes_of(labels, known)[codes])
            if (at := checks.first(ends[-1] < 0)) is not None:
                raise InputError(
                    f"Row {at + 1:,} of the distances has the {what} '{labels[codes[at]]}', which is no "
                    "feature's id. Choose the field by which the table was made, or remove that row."
                )
        if (at := checks.first(values < 0)) is not None:
            raise InputError(
                f"Row {at + 1:,} of the distances has a cost of {values[at]:g}. It cannot be negative. For a "
                "pair with no way between them, leave the cost empty."
            )
        keys = ends[0] * len(known) + ends[1]
        first = pd.Series(np.arange(len(keys))).groupby(keys).transform("first").to_numpy()
        differs = ~np.isclose(values, values[first], rtol=_SAME_COST, atol=0, equal_nan=True)
        if (at := checks.first(differs)) is not None:
            raise InputError(
                f"Rows {first[at] + 1:,} and {at + 1:,} of the distances give the same pair, at costs of "
                f"{values[first[at]]:g} and {values[at]:g}. Remove one of them."
            )
        kept = (first == np.arange(len(keys))) & np.isfinite(values) & (ends[0] != ends[1])
        (origin, destination), values = (each[kept] for each in ends), values[kept]
        notes: tuple[str, ...] = ()
        if not np.isin(destination * len(known) + origin, keys).any():
            origin, destination, values = (
                np.r_[origin, destination],
                np.r_[destination, origin],
                np.r_[values, values],
            )
            notes = ("No pair of the distances is given both ways, so each serves for both.",)
        itself = np.arange(len(rows))
        whole = sparse.csr_matrix(
            (np.r_[values, 0.0 * itself], (np.r_[origin, itself], np.r_[destination, itself])),
            (len(known),) * 2,
        )
        wanted = [known[name] for name in sorted(starts, key=starts.__getitem__)]
        matrix = whole[wanted][:, [known[name] for name in sorted(rows, key=rows.__getitem__)]]
        if target_ids is None and matrix.nnz <= len(rows):
            raise InputError(
                "The distances give no cost between any two of the features that are used. Check that the "
                "table was made for these features, and that its costs are filled in."
            )
        return cls(matrix, unit, notes)

    def neighbourhoods(self, space: Space, kernel: str, adaptive: bool) -> Neighbourhoods:
        count, pairs = len(space), _pairs(self.matrix, len(space))
        if pairs.shape[0] != count:
            raise InputError(f"The distance matrix must be {count:,} × {count:,}, not {pairs.shape}.")
        routes = _Listed(space, pairs, np.arange(count))
        share = min(1.0, (pairs.nnz + count) / count**2)
        partial = f"The distances cover {share:.1%} of all pairs; the others never share a window."
        measure = Measure(
            "the distances given",
            self.unit,
            (*self.notes, *[partial] * (share < 1)),
            small_parts(routes.reachable, "have distances to"),
        )
        return Routed(space, kernel, adaptive, routes, measure)
