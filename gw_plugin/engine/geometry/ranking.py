"""Ranks the rows of a block of squared distances, exactly, in whichever way this numpy does fastest.

numpy 2 sorts floats with vector instructions on most processors. Otherwise it is several times quicker to
sort 16-bit keys, which numpy does by counting, and then to compare only the values that share a key.
"""

from __future__ import annotations

from functools import cache
from timeit import repeat
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..runtime.parallel import checkpoint

# Values that share a key seldom stand further apart than this,
_FIRST_REACH = 8
# plus one for each so many ranks.
_RANKS_PER_STEP = 100
# A smaller block than this is not worth the extra steps.
_WORTH_COUNTING = 10_000
# For more neighbours than this share of a tree's points, ranking every distance is quicker than the tree.
_TREE_SHARE = 0.05
# Distances in one step of that, which stay in cache.
_RANKED_AT_ONCE = 125_000


def _keys(block: np.ndarray) -> np.ndarray:
    """They never fall as a value rises: its exponent, and the first eight bits of its mantissa."""
    with np.errstate(over="ignore"):
        bits = block.astype(np.float32).view(np.uint32)
    bits >>= 15
    return bits.astype(np.uint16)


@cache
def counting_is_quicker() -> bool:
    """Both ways give the same values, so the clock may choose."""
    block = np.random.default_rng(0).random((16, 1024))
    counting, sorting = (
        min(repeat(way, number=1, repeat=3))
        for way in (lambda: _keys(block).argsort(kind="stable"), lambda: np.sort(block.view(np.int64)))
    )
    return 2 * counting < sorting


def along_rows(block: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`take_along_axis`, but quicker on a contiguous block."""
    if not block.flags.c_contiguous:
        return np.take_along_axis(block, columns, axis=1)
    return block.take(columns + np.arange(0, block.size, block.shape[1])[:, None])


def lowest_first(block: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """For each row, the columns of its values up to its limit in rising order, and at least one.

    Rows that have fewer such values than the others are filled up with larger ones, also in rising order.
    """
    keys = _keys(block)
    within = np.count_nonzero(keys <= np.maximum(_keys(limits), keys.min(axis=1))[:, None], axis=1).max()
    nearly = keys.argsort(axis=1, kind="stable")[:, :within].copy()
    return along_rows(nearly, along_rows(block, nearly).argsort(axis=1, kind="stable"))


def order_statistics(block: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """(ranks, t): in each row of non-negative floats, the values at these rising ranks."""
    if block.size >= _WORTH_COUNTING and counting_is_quicker():
        return _by_counting(block, ranks)
    # Such floats rank as their bit patterns do, and integers are faster to compare.
    bits = np.partition(block.view(np.int64), ranks[-1], axis=1)
    if len(ranks) > 1:
        bits[:, : ranks[-1]].sort(axis=1)
    return bits[:, ranks].T.view(float)


def chords_to(tree: Any, points: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """(points, ranks): the distances to a k-d tree's points of these rising ranks, which count from 1."""
    step, found = max(1, _RANKED_AT_ONCE // ranks[-1] // 4), [np.empty((0, len(ranks)))]
    if not (by_tree := ranks[-1] < _TREE_SHARE * tree.n):
        step = max(1, _RANKED_AT_ONCE // tree.n)
    for start in range(0, len(points), step):
        checkpoint()
        some = points[start : start + step]
        if by_tree:
            found.append(tree.query(some, k=ranks.tolist())[0])
        else:
            found.append(np.sqrt(order_statistics(cdist(some, tree.data, "sqeuclidean"), ranks - 1).T))
    return np.vstack(found)


def _by_counting(block: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    keys, last = _keys(block), block.shape[1] - 1
    order = keys.argsort(axis=1, kind="stable")
    reach = _FIRST_REACH + int(ranks[-1]) // _RANKS_PER_STEP
    while True:
        # Ranks close together share a run of columns. No wanted key may go on beyond a run's ends.
        gaps = np.flatnonzero(np.diff(ranks) > 2 * reach)
        lowest, highest = ranks[np.append(0, gaps + 1)], ranks[np.append(gaps, -1)]
        starts, ends = np.maximum(lowest - reach, 0), np.minimum(highest + reach, last)
        outer, inner = np.append(starts, ends), np.append(lowest, highest)
        is_cut = along_rows(keys, order[:, outer]) == along_rows(keys, order[:, inner])
        if not is_cut[:, (outer > 0) & (outer < last)].any():
            break
        reach *= 4
    columns = np.concatenate([np.arange(start, end + 1) for start, end in zip(starts, ends)])
    near = along_rows(block, order.take(columns, axis=1)).view(np.int64)
    near.sort(axis=1, kind="stable")
    return near.take(columns.searchsorted(ranks), axis=1).T.view(float)
