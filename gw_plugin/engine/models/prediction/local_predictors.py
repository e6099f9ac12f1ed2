"""Prediction from GWR and from the multiscale model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.status import OK
from ...data.times import Times
from ...families.family import Response
from ...fitting.local_fit import Evaluation, LocalFit
from ...fitting.multiscale.fit import MultiscaleFit
from ...fitting.sparse import widened
from ...geometry.neighbourhoods import Neighbourhoods
from ...runtime.parallel import Runner
from .predict import Predictor, Targets
from .rehearsal import Rehearsal


class GWRPredictor(Predictor):
    """For a fit at one bandwidth. With `rescue`, targets that cannot be fitted widen their windows."""

    fit: LocalFit

    def __init__(
        self, fit: LocalFit, response: Response, residuals: np.ndarray, times: Times | None, *, rescue: bool
    ) -> None:
        super().__init__(fit, response, residuals, Rehearsal(fit, response).variances, times)
        self._rescue = rescue

    def evaluate(self, given: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        fit, targets, x = self.fit, given.hoods, given.x
        local = fit.evaluate(targets, x, runner)
        failed = targets.order[local.status[targets.order] != OK]
        if self._rescue and failed.size:
            # A target far from all the data stays without a result: no window could make it a local one.
            reach = max(self.usual_gap, 0 if fit.hoods.adaptive else fit.bandwidth)
            near = failed[targets.distance_to(1, failed) <= reach]
            floors = (
                widened(targets.only(near), fit.bandwidth, fit.local_design, runner).floors
                if near.size
                else None
            )
            if floors is not None:
                targets = targets.with_floors(floors)
                local = fit.evaluate(targets, x, runner.quiet())
        return local, targets

    def windows(self, targets: Neighbourhoods) -> np.ndarray | None:
        return targets.windows(self.fit.bandwidth)

    def scaled_coefficients(self, coords: Any, runner: Runner) -> np.ndarray:
        raw = self.coefficients_at(coords, runner)
        weights = raw * self._design.scale
        weights[:, 0] += np.einsum("mp,p->m", raw, self._design.centre)
        return weights


class MultiscalePredictor(Predictor):
    fit: MultiscaleFit

    def scaled_coefficients(self, coords: Any, runner: Runner) -> np.ndarray:
        weights = self.fit.shown.scaled_coefficients(self.coefficients_at(coords, runner))
        weights *= self.fit.original.scale
        weights[:, 0] += self.fit.original.centre
        return weights
