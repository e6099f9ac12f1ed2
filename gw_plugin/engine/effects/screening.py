"""What is found in a table before the fit: repeated rows, wild values, and groups behind a predictor."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

# A response is continuous if two rows share its value with less than this chance.
_RARELY_EQUAL = 0.02
# Any other counts as repeated only if chance is this unlikely to make all the rows agree that could.
_BEYOND_CHANCE = 1e-6
# Values are far out if they are this many times further from the median than all the rest, which are this
# share.
_WILD_GAP = 10.0
_TAME_SHARE = 0.95
# Such a value is genuine if most of so many nearest rows are far out too.
_WITNESSES = 3
# A predictor was joined from areas if it has so many values, and this share of the places have their nearest
# neighbour's.
_FEWEST_AREAS = 8
_AS_NEIGHBOUR = 0.5


def _numbered(table: np.ndarray) -> np.ndarray:
    """Equal lines get one number, which is that of the first of them."""
    _, first, number = np.unique(table + 0.0, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[number.ravel()])


def _chance_of_equality(values: np.ndarray) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(np.sum(counts * (counts - 1.0)) / (len(values) * (len(values) - 1.0)))


def originals(circumstances: np.ndarray, y: np.ndarray, *, is_measured: bool) -> np.ndarray:
    """For each row, the first of which it is an exact repeat, as a one-to-many join makes; or else itself.

    `circumstances` holds all that is known of the rows but their response.
    """
    alike, rows = _numbered(circumstances), np.arange(len(y))
    first = _numbered(np.column_stack([alike, y]))
    chance = _chance_of_equality(y[first == rows])
    if is_measured and chance < _RARELY_EQUAL:
        return first
    all_agree = np.array_equal(first, alike)
    return first if all_agree and chance ** np.sum(first != rows) < _BEYOND_CHANCE else rows


def wild_rows(y: np.ndarray, *neighbourhoods: np.ndarray) -> np.ndarray:
    """Those whose response is far from all the others, as a no-data code or a typing error is.

    A row is not wild if it is one of a group, whose values are not one code, in any of these (n, any) spaces.
    """
    sizes = np.abs(y - np.median(y))
    rising = np.sort(sizes)[int(_TAME_SHARE * len(sizes)) :]
    gaps = np.flatnonzero((rising[1:] > _WILD_GAP * rising[:-1]) & (rising[:-1] > 0))
    if not gaps.size:
        return np.zeros(len(y), bool)
    far = sizes > rising[gaps[0]]
    in_group = np.zeros(far.sum(), bool)
    for points in neighbourhoods:
        near = cKDTree(points).query(points[far], k=_WITNESSES + 1)[1]
        in_group |= np.sum(far[near] & (y[near] != y[far, None]), axis=1) > _WITNESSES / 2
    # A group's members need not all lie at its heart.
    genuine = (y >= y[far][in_group].min(initial=np.inf)) & (y <= y[far][in_group].max(initial=-np.inf))
    return far & ~genuine if in_group.mean() <= 0.5 else np.zeros(len(y), bool)


def joined_areas(values: np.ndarray, points: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """The areas from which some of the (n, k) predictors were joined: those predictors, and each row's area.

    Such a predictor has one value in each compact block of places.
    """
    place = _numbered(points)
    places = np.unique(place)
    nearest = places[cKDTree(points[places]).query(points[places], k=2)[1][:, 1]]
    found: list[tuple[list[int], np.ndarray]] = []
    for index, column in enumerate(values.T):
        agreeing = np.mean(column[places] == column[nearest])
        if agreeing < _AS_NEIGHBOUR or not np.array_equal(column, column[place]):
            continue
        chance, area = _chance_of_equality(column[places]), _numbered(column[:, None])
        if len(np.unique(area)) < _FEWEST_AREAS or agreeing - chance < _AS_NEIGHBOUR * (1 - chance):
            continue
        for owners, known in found:
            both = _numbered(np.column_stack([area, known]))
            if are_alike(both, area) and are_alike(both, known):
                owners.append(index)
                known[:] = both
                break
        else:
            found.append(([index], area))
    return found


def are_alike(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether two groupings differ by little more than a few areas with equal values would make them."""
    return len(np.unique(np.column_stack([fine, coarse]), axis=0)) <= 1.5 * len(np.unique(coarse))
