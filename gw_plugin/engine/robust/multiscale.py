"""The null draws, passed through a multiscale fit at its bandwidths."""

from __future__ import annotations

import numpy as np

from ..fitting.multiscale.fit import MultiscaleFit
from ..fitting.multiscale.operator import Operator
from ..fitting.multiscale.variances import variances_of
from ..runtime.parallel import Runner
from .draws import NullDraws
from .local import SimulatedErrors, summarise


def _slopes(responses: np.ndarray, operator: Operator, terms: list[int]) -> np.ndarray:
    return operator.apply(responses)[0][terms].astype(np.float32)


def multiscale_errors(
    fit: MultiscaleFit, draws: NullDraws, weight: np.ndarray, runner: Runner
) -> SimulatedErrors:
    """In any family, taken as least squares with these weights."""
    operator, slopes = fit.operator_with(weight, runner.quiet()), range(fit.design.size - 1)
    units = fit.shown.scale / fit.original.scale / fit.shown.design.scale[1:]
    # Slopes with neither variation nor bends of their own have the same null draws.
    apart = [slope for slope in slopes if draws.varies(slope) or draws.curves[:, slope].any()]
    groups = [
        group for group in ([slope for slope in slopes if slope not in apart], *([s] for s in apart)) if group
    ]
    errors, shares = np.empty((len(weight), len(slopes))), np.zeros(draws.count)
    for done, group in enumerate(groups):
        responses, part = draws.without(group[0]), runner.part(done / len(groups), (done + 1) / len(groups))
        tasks = [responses[:, batch.start : batch.stop] for batch in operator.batches(draws.count)]
        parts = list(operator.map(_slopes, tasks, part, [slope + 1 for slope in group]))
        for index, slope in enumerate(group):
            errors[:, slope], largest = summarise(np.hstack([each[index] for each in parts]))
            np.maximum(shares, largest, out=shares)
    if operator is fit.operator:
        return SimulatedErrors(errors * units, shares)
    plain = variances_of(operator, fit.hoods.space, fit.shown.design.to_raw[0], runner.quiet())
    return SimulatedErrors(errors * units, shares, np.sqrt(plain.coefficients[1:].T) * units)
