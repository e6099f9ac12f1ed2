"""Which polygons touch, allowing for slivers and for vertices that only one of them has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from shapely import wkb
from shapely.ops import clip_by_rect

from ..runtime.progress import Progress

_RELATIVE_TOLERANCE = 1e-3
# Polygons that meet at a corner run this many tolerances side by side at most.
_CORNER_LENGTH = 8
_LARGE_WKB = 2000


def _overlapping_boxes(boxes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """A sweep from west to east. Shapely's own index changed its interface in version 2."""
    order = boxes[:, 0].argsort(kind="stable")
    west, south, east, north = boxes[order].T.copy()
    for index, stop in enumerate(west.searchsorted(east, "right")):
        later = slice(index + 1, stop)
        yield order[index], order[later][(south[later] <= north[index]) & (north[later] >= south[index])]


def _share_an_edge(lines: list[Any], shapes: list[Any], tolerance: float) -> bool:
    if lines[0].intersection(lines[1]).length > 0:
        return True
    for line, other_line, other in zip(lines, lines[::-1], shapes[::-1]):
        # The second form catches overlaps that are wider than the tolerance.
        zone = (
            other.buffer(tolerance, 1)
            if other.is_valid and len(other.wkb) < _LARGE_WKB
            else other_line.buffer(tolerance, 1)
        )
        if line.intersection(zone).length > _CORNER_LENGTH * tolerance:
            return True
    return False


def touching_pairs(
    polygons: Sequence[Any], rook: bool, tolerance: float | None, progress: Progress
) -> np.ndarray:
    """(pairs, 2) row numbers. Outlines are compared, so invalid polygons do no harm."""
    shapes = [wkb.loads(polygon) if isinstance(polygon, bytes) else polygon for polygon in polygons]
    outlines = [shape.boundary for shape in shapes]
    large = [len(shape.wkb) > _LARGE_WKB for shape in shapes]
    boxes = np.array([shape.bounds for shape in shapes])
    if tolerance is None:
        tolerances = _RELATIVE_TOLERANCE * (boxes[:, 2:] - boxes[:, :2]).min(axis=1)
    else:
        tolerances = np.full(len(shapes), float(tolerance))
    margins = 2 * tolerances + 1e-9 * np.abs(boxes).max()
    boxes += margins[:, None] * (-1, -1, 1, 1)
    pairs = []
    for done, (first, candidates) in enumerate(_overlapping_boxes(boxes)):
        progress.update(done / len(shapes))
        for second in candidates:
            lines = [outlines[first], outlines[second]]
            if large[first] or large[second]:
                window = (
                    *np.maximum(boxes[first], boxes[second])[:2],
                    *np.minimum(boxes[first], boxes[second])[2:],
                )
                lines = [clip_by_rect(line, *window) for line in lines]
                if lines[0].is_empty or lines[1].is_empty:
                    continue
            gap = min(tolerances[first], tolerances[second])
            if lines[0].distance(lines[1]) <= gap and (
                not rook or _share_an_edge(lines, [shapes[first], shapes[second]], gap)
            ):
                pairs.append((first, second))
    return np.array(pairs, dtype=int).reshape(-1, 2)
