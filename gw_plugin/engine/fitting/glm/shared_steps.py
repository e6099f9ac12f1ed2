"""One scoring step that neighbouring locations share, where their windows are wide and so nearly the same.

Each row's score and information are taken once for a group of locations, at the fit for the group's centre.
One step from there costs no more than least squares, and misses a maximum by about the step's square.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.space import LEAF
from ...geometry.tiles import Tile
from ...linalg.blas import product
from ...linalg.moments import unpack
from ...linalg.solve import back_substitute, cholesky, diagonal, dot
from .fisher import WELL_APART, Rows, maximise

# In a tile that reaches fewer rows than this, a group's windows differ too much to share a step.
_FEWEST_REACHED = 300
# A centre's fit stops at a step that gains less deviance than this, since one more step follows.
_CENTRE_TOLERANCE = 2.0
# A step that moves the linear predictors by s, as a root mean square, misses by about s²/2. It is trusted
# if that costs a tile's rows less deviance than this on average,
_SLIGHT_MISS = 1e-4
# and each term has at least this share of the information that it has at the centre.
_LEAST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class SharedStep:
    """At the tile's `bandwidths`, which are positions: (p, bandwidths, t) coefficients before and after the
    step, and the Cholesky `factor` of the information before it. Where it is not `trusted`, all may be NaN.
    """

    bandwidths: np.ndarray
    before: np.ndarray
    after: np.ndarray
    factor: np.ndarray
    trusted: np.ndarray


def _group_means(values: np.ndarray, axis: int) -> np.ndarray:
    return values.reshape(*values.shape[:axis], -1, LEAF, *values.shape[axis + 1 :]).mean(axis=axis + 1)


def shared_step(tile: Tile, rows: Rows, start: np.ndarray) -> SharedStep | None:
    """For a large layer and one linear predictor; otherwise None. The factor's last row is for each
    location's own predictors.
    """
    data, wide = rows.data, np.flatnonzero(tile.reach >= _FEWEST_REACHED)
    if not (data.is_large and len(data.widths) == 1 and wide.size) or len(tile.locations) % LEAF:
        return None
    middles = replace(tile, distance2=_group_means(tile.distance2, 0), radius2=_group_means(tile.radius2, 1))
    weights = middles.stacked_weights(wide[0], wide[-1] + 1)
    centres = maximise(rows, weights.reshape(-1, weights.shape[2]), start, _CENTRE_TOLERANCE)
    beta, size = centres.beta.reshape(data.size, len(wide), -1), data.size
    precision = np.float32 if rows.approximate else np.float64
    if precision is np.float32 and tile.kernel.name != "boxcar":
        tile = replace(tile, distance2=tile.distance2.astype(precision))
    x, products = (np.ascontiguousarray(each.T, precision) for each in (rows.x, rows.products))
    sums = np.empty((len(wide), len(tile.locations), size + len(products)))
    with np.errstate(all="ignore"):
        for index, bandwidth in enumerate(wide):
            weights, reached = (
                tile.weights(bandwidth).astype(precision, copy=False),
                slice(tile.reach[bandwidth]),
            )
            eta = product(rows.padded(beta[:, index]), rows.x_by_term[:, reached])
            (scores,), (information,) = rows.derivatives(eta, reached)
            columns = np.empty((len(scores), sums.shape[2], weights.shape[1]), precision)
            np.multiply(scores[:, None], x[:, reached], out=columns[:, :size])
            np.multiply(information[:, None], products[:, reached], out=columns[:, size:])
            groups = weights.reshape(len(scores), LEAF, -1)
            sums[index] = product(groups, columns.swapaxes(1, 2)).reshape(sums.shape[1:])
        sums = np.moveaxis(sums, -1, 0)
        own = np.broadcast_to(data.design.scaled[tile.locations].T[:, None], sums[:size].shape)
        local = unpack(sums[size:])
        factor = cholesky(np.concatenate([local, sums[None, :size], own[None]]))[0]
        at_centre = diagonal(cholesky(centres.information)[0]).reshape(beta.shape).repeat(LEAF, axis=2) ** 2
        least = np.maximum(_LEAST_SHARE * at_centre, WELL_APART * diagonal(local))
        trusted = (diagonal(factor[:size]) ** 2 > least).all(axis=0)
        miss = dot(factor[-2], factor[-2]) / local[0, 0] / 2
        row_information = local[0, 0] / centres.gram[0, 0].reshape(len(wide), -1).repeat(LEAF, axis=1)
        trusted &= np.mean(row_information * miss**2, axis=1, keepdims=True) < _SLIGHT_MISS
    before = beta.repeat(LEAF, axis=2)
    return SharedStep(wide, before, before + back_substitute(factor, factor[-2]), factor, trusted)
