"""Why one row has its coefficient: the rows in its window, their weights, and the line through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.design import Design
from ...families.family import Response
from ...fitting.gaussian.least_squares import LinearFit
from ...fitting.glm.generalised import LikelihoodFit
from ...fitting.working import Outcome
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.sums.matrices import GLOBAL
from ..choice.whole_map import GlobalModel, SpatialErrorModel
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr_result import MGWRResult


@dataclass(frozen=True, eq=False)
class Window:
    """The `rows` behind one slope. Their `weights` are the kernel's, times any case and outlier weights.

    `partial` is the response less what the other terms give, on the scale of the link. Its regression on `x`
    through the `pivot`, with each row counting by its `precision`, gives the `slope`, unless that has a
    penalty or is the same everywhere. `extent` describes the window, and is None for the whole map.
    """

    rows: np.ndarray
    weights: np.ndarray
    precision: np.ndarray
    x: np.ndarray
    partial: np.ndarray
    pivot: tuple[float, float]
    slope: float
    error: float
    global_slope: float
    extent: str | None


def _kernel(hoods: Neighbourhoods, bandwidth: float, row: int) -> tuple[np.ndarray, np.ndarray, str | None]:
    """The rows that the window reaches, the kernel's weights, and the window in words."""
    if bandwidth == GLOBAL:
        return np.arange(len(hoods.space)), np.ones(len(hoods.space)), None
    (tile,) = hoods.tiles(np.array([row]), [bandwidth])
    weights = tile.weights()[0]
    reached, widths = np.flatnonzero(weights > 0), hoods.windows(bandwidth)
    return (
        tile.rows[reached],
        weights[reached],
        hoods.describe_kernel(bandwidth if widths is None else widths[row]),
    )


def _scatter(
    design: Design,
    response: Response,
    rows: np.ndarray,
    kernel: np.ndarray,
    coefficients: np.ndarray,
    term: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, tuple[float, float]]:
    """The first members of a `Window`, for (p,) coefficients or for each row's own."""
    raw, weights = design.scaled[rows] * design.scale + design.centre, kernel * design.sample_weight[rows]
    eta = np.sum(raw * coefficients, axis=1)
    with np.errstate(all="ignore"):  # a local model can be wild at the far end of an endless kernel
        values, precision = Outcome(response.family, response.y[:, rows], weights).linearised(eta)
    kept = np.isfinite(values) & (precision > 0)
    x, precision = raw[kept, term], precision[kept]
    centre, level = (float(np.average(each, weights=precision)) for each in (x, eta[kept]))
    partial = (
        (values - eta)[kept] + level + np.broadcast_to(coefficients, raw.shape)[kept, term] * (x - centre)
    )
    return rows[kept], weights[kept], precision, x, partial, (centre, level)


def _as_fitted(fit: GWRResult) -> Response:
    """With units, the local fit is of what changes within them."""
    return Response(
        fit.response.family, fit.response_name, (fit.within.inner_response if fit.within else fit.response).y
    )


def _of_gwr(fit: GWRResult, row: int, term: int) -> Window:
    local, is_global = fit.local_fit, fit.is_global[term]
    rows, kernel, extent = _kernel(local.pinned, GLOBAL if is_global else fit.bandwidth, row)
    if not isinstance(local, (LinearFit, LikelihoodFit)):
        raise TypeError(f"There is no explanation for a {type(local).__name__}.")
    every = local.coefficients if isinstance(local, LinearFit) else local.maxima.coefficients
    scatter = _scatter(local.design, _as_fitted(fit), rows, kernel, every if is_global else every[row], term)
    return Window(*scatter, *_slopes(fit, row, term), extent)


def _of_multiscale(fit: MGWRResult, row: int, term: int) -> Window:
    """Each term is smoothed on its own, so its line turns about the predictor's mean over the whole map."""
    local = fit.local_fit
    rows, kernel, extent = _kernel(local.windows[term], fit.bandwidths[term], row)
    units, root = local.shown, local.solution.working.root[rows]
    centre = float(units.design.centre[term])
    x = units.design.scaled[rows, term] * units.design.scale[term] + centre
    partial = local.solution.partials[term, rows] / root * units.scale + units.centre
    weights, pivot = kernel * local.design.sample_weight[rows], (centre, units.centre)
    return Window(rows, weights, kernel * root**2, x, partial, pivot, *_slopes(fit, row, term), extent)


def _slopes(fit: GWRResult | MGWRResult, row: int, term: int) -> tuple[float, float, float]:
    return fit.coefficients[row, term], fit.standard_errors[row, term], fit.global_fit.coefficients[term]


def _of_whole_map(fit: GlobalModel | SpatialErrorModel, term: int) -> Window:
    plain = fit.beside
    names = getattr(fit, "terms", plain.terms)
    order = [names.index(name) for name in plain.terms]
    coefficients, errors = fit.coefficients[order], fit.standard_errors[order]
    rows, kernel, extent = _kernel(plain.neighbourhoods, GLOBAL, 0)
    scatter = _scatter(plain.local_fit.design, _as_fitted(plain), rows, kernel, coefficients, term)
    return Window(*scatter, coefficients[term], errors[term], plain.global_fit.coefficients[term], extent)


def window_of(
    fit: GWRResult | MGWRResult | GlobalModel | SpatialErrorModel, row: int, term: int
) -> Window | None:
    """For the slope at this position among the terms. None if the row could not be fitted."""
    if not isinstance(fit, (GWRResult, MGWRResult)):
        return _of_whole_map(fit, term)
    if np.isnan(fit.coefficients[row, term]):
        return None
    return _of_gwr(fit, row, term) if isinstance(fit, GWRResult) else _of_multiscale(fit, row, term)
