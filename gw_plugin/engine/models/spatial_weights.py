"""Spatial weights from polygons or from nearest neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import InputError
from ..geometry.metric import metric_for
from ..geometry.space import Space
from ..geometry.spatial_weights import DEFAULT_NEIGHBOURS, SpatialWeights, contiguity_weights, nearest_weights
from ..runtime.progress import SILENT, Progress

Kind = Literal["automatic", "queen", "rook", "nearest"]


def spatial_weights(
    coords: ArrayLike,
    polygons: Sequence[Any] | None = None,
    *,
    kind: Kind = "automatic",
    neighbours: int = DEFAULT_NEIGHBOURS,
    tolerance: float | None = None,
    geographic: bool = False,
    progress: Progress | None = None,
) -> SpatialWeights:
    """Say which rows are neighbours, for the spatial null models and Moran's I.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    polygons : n shapely polygons or WKB
        Needed for contiguity.
    kind
        "automatic" is queen contiguity if there are polygons, and else nearest neighbours.
    neighbours
        How many nearest neighbours each row is linked to.
    tolerance
        The widest gap between outlines that touch; by default a thousandth of the smaller polygon's
        width.
    geographic
        Whether to measure great-circle distances, in metres.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    SpatialWeights
        `links` is a sparse, symmetric (n, n) matrix, and `standardised` has rows that sum to 1.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> gw.spatial_weights([[0, 0], [1, 0], [3, 0], [7, 0]], neighbours=1).degrees.tolist()
    [1.0, 2.0, 2.0, 1.0]
    """
    kind = checks.choice(kind, get_args(Kind), "kind of spatial weights")
    space = Space(coords, metric_for(geographic))
    if kind == "nearest" or (kind == "automatic" and polygons is None):
        return nearest_weights(space, neighbours)
    if polygons is None:
        raise InputError(
            f"{kind.capitalize()} contiguity needs polygons. For points and lines, choose nearest neighbours."
        )
    if len(polygons) != len(space):
        raise InputError(f"There are {len(polygons)} polygons for {len(space)} locations. Give one for each.")
    return contiguity_weights(space, polygons, kind == "rook", tolerance, progress or SILENT)
