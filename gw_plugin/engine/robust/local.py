"""How far local coefficients stray when a slope is absent: the null draws, passed through a smoother."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..data.design import Design
from ..fitting.gaussian.least_squares import LinearFit
from ..fitting.global_terms import GlobalTerms
from ..fitting.local_fit import LocalFit
from ..fitting.local_systems import LocalSystems
from ..fitting.smoother import Smoother
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import weighted_sums
from ..linalg.blas import product
from ..linalg.moments import unpack
from ..runtime.parallel import Runner
from .draws import NullDraws

# Up to this many rows, every location is simulated.
_EVERY_ROW_UP_TO = 1000
# Above, so many anchors are simulated for each local parameter,
_ANCHORS_PER_PARAMETER = 40
# or so many if the errors' size changes fast from place to place,
_ANCHORS_IF_WILD = 96
# as it does when some row's variance is this many times the mean.
_WILD = 4.0


@dataclass(frozen=True, eq=False)
class SimulatedErrors:
    """`errors` is (n, k), for the slopes. `shares` holds each draw's largest value from `summarise`.

    `unit_errors` are the errors for independent noise, if known. `anchors` counts the locations
    simulated, if not all were.
    """

    errors: np.ndarray
    shares: np.ndarray
    unit_errors: np.ndarray | None = None
    anchors: int | None = None


def summarise(simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (locations, draws): each location's root mean square, and each draw's largest share.

    A share is of the location's sum of squares. Locations with a NaN have none.
    """
    squares = np.square(simulated)
    totals = squares.sum(axis=1, dtype=float)
    sound = totals > 0
    shares = (squares[sound] / totals[sound, None].astype(squares.dtype)).max(axis=0, initial=0.0)
    return np.sqrt(np.where(sound, totals, np.nan) / simulated.shape[1]), shares


def largest_statistics(shares: np.ndarray) -> np.ndarray:
    """Each draw's largest |t|, with errors from the other draws, as the observed t has."""
    return np.sqrt((len(shares) - 1) * shares / np.maximum(1 - shares, 1e-12))


def worth_simulating(hoods: Neighbourhoods, parameters: np.ndarray, *, wild: bool = True) -> Neighbourhoods:
    """The locations worth simulating. `parameters` is each one's share of a term's parameters.

    Where windows are wide, neighbours have nearly the same window, so a few stand for all.
    """
    order = hoods.order[np.isfinite(parameters[hoods.order])]
    if len(hoods.space) <= _EVERY_ROW_UP_TO:
        return hoods.only(order)
    passed = np.floor(np.cumsum(parameters[order]) * (_ANCHORS_IF_WILD if wild else _ANCHORS_PER_PARAMETER))
    return hoods.only(order[np.diff(passed, prepend=-1) > 0])


def nearest_anchor(hoods: Neighbourhoods, anchors: np.ndarray) -> np.ndarray:
    """For each row, a position in `anchors`."""
    nearest = cKDTree(hoods.targets[anchors]).query(hoods.targets)[1]
    nearest[anchors] = np.arange(len(anchors))
    return nearest


def _simulate_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    smoother: Smoother,
    draws: NullDraws,
    slopes: np.ndarray,
    global_part: tuple[np.ndarray, np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """In units of the errors for independent noise, which keeps single precision from overflowing.

    `global_part` is the global columns, and their (slopes, columns, draws) effects in each slope's draws.
    """
    errors, shares = np.empty((len(chunk), len(slopes))), np.zeros(draws.count)
    for tile in hoods.tiles(chunk, [bandwidth]):
        (operator,) = smoother.rows(tile)
        units = operator.unit_errors[1:, :, None]
        rows = (operator.coefficients()[1:] / np.where(units > 0, units, np.nan)).astype(np.float32)
        simulated = draws.through(rows, tile.rows, slopes)
        if global_part is not None:
            simulated -= product(product(rows, global_part[0][tile.rows]), global_part[1])
        for index, each in enumerate(simulated):
            errors[tile.span, index], largest = summarise(each)
            np.maximum(shares, largest, out=shares)
    return errors, shares


def _independent_errors(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    """The slopes' errors for independent noise: of variance 1, and of the variances in the later products."""
    plain, squared = weighted_sums(chunk, hoods, [bandwidth], products, (1, 2))[0][:, :, 0]
    systems = LocalSystems(design, unpack(plain[: len(plain) // 2]))
    even, uneven = (
        np.sqrt(design.raw_variances(systems.invert(unpack(half))[1])[1:]) for half in np.split(squared, 2)
    )
    return {"even": even, "uneven": uneven}


def smoother_errors(fit: LocalFit, draws: NullDraws, weight: np.ndarray, runner: Runner) -> SimulatedErrors:
    """For GWR in any family, taken as least squares with these weights."""
    held, kept = fit.adjustments.held, fit.adjustments.outlier_weight
    if kept is not None:
        draws, weight = draws.times(np.sqrt(kept)), weight * kept
    hoods, design = fit.pinned, replace(fit.design, sample_weight=weight)
    smoother, slopes = Smoother.of(design.without(held)), np.flatnonzero(~fit.held[1:])
    ratios, unit_errors = np.full((2, len(weight), design.size - 1), np.nan)
    shares, global_part = [np.zeros(draws.count)], None
    if held and (terms := GlobalTerms.of(hoods, fit.bandwidth, design, held, runner.quiet())).terms.size:
        operator, own = terms.operator(runner.quiet()).T, terms.terms - 1
        lengths = np.linalg.norm(operator, axis=1)
        unit_errors[:, own] = lengths / design.scale[terms.terms]
        simulated = draws.through((operator / lengths[:, None]).astype(np.float32)[:, None], np.s_[:], own)
        ratios[:, own], largest = summarise(simulated[:, 0])
        shares.append(largest)
        effects = [
            draws.through(operator.astype(np.float32)[None], np.s_[:], each)[0] for each in slopes[:, None]
        ]
        global_part = terms.columns.astype(np.float32), np.array(effects)
    wild = draws.variance.max() > _WILD * draws.variance.mean()
    anchors = worth_simulating(hoods, fit.influence / smoother.design.size, wild=wild)
    count = len(anchors.order) if slopes.size and len(anchors.order) < fit.fitted.sum() else None
    if slopes.size:
        if not isinstance(fit, LinearFit) or count:
            products = np.hstack([smoother.products, smoother.products * draws.variance[:, None]])
            found = hoods.collect(
                runner.part(0, 0.2), _independent_errors, fit.bandwidth, smoother.design, products
            )
            even, uneven = found["even"], found["uneven"]
        else:
            even = uneven = np.sqrt(fit.linear.unit_variances[:, 1:])
        shared = (anchors, fit.bandwidth, smoother, draws, slopes, global_part)
        errors, largest_shares = zip(*runner.part(0.2, 1).map(_simulate_chunk, anchors.chunks(), *shared))
        # One noisy row at a window's edge can change the error from place to place, so that part is exact
        # everywhere. Only what correlation adds to it comes from the nearest anchor.
        with np.errstate(invalid="ignore", divide="ignore"):
            added = np.vstack(errors) * (even / uneven)[anchors.order]
            ratios[:, slopes] = added[nearest_anchor(hoods, anchors.order)] * uneven / even
        unit_errors[:, slopes] = even
        shares += largest_shares
    return SimulatedErrors(ratios * unit_errors, np.max(shares, axis=0), unit_errors, count)
