"""The fitted effects model in the form that prediction asks for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.status import all_ok
from ...data.design import Design
from ...data.times import Times
from ...effects.model import Model
from ...families.family import LikelihoodFamily, Response
from ...fitting.local_fit import Evaluation
from ...fitting.side_by_side import LikelihoodRows, LinearRows, RowFit
from ...geometry.neighbourhoods import Neighbourhoods
from ...runtime.parallel import Runner
from ..prediction.predict import Predictor, Targets
from ..prediction.predicting import Predicting


@dataclass(frozen=True, eq=False)
class EffectsFit(Predicting):
    """`eta` is the linear predictor at the caller's rows. `hoods` serves only for its places."""

    hoods: Neighbourhoods
    model: Model
    eta: np.ndarray
    times: Times | None

    @property
    def design(self) -> Design:
        return self.model.fit.sample.given.design

    @property
    def response(self) -> Response:
        return self.model.response

    @property
    def counted_weights(self) -> np.ndarray:
        """Repeats share their weight, and wild values have next to none."""
        sample = self.model.fit.sample
        return (sample.rows.sites.weight / np.bincount(sample.position))[sample.position]

    @property
    def influence(self) -> np.ndarray:
        """Each row's share in its own fitted value, with the kriged error."""
        fit, position = self.model.fit, self.model.fit.sample.position
        own = np.clip(1 - fit.covariance.noise / (fit.left_out.variance + fit.covariance.known), 0, 1)
        return (own / np.bincount(position))[position]

    @property
    def noise_variance(self) -> float:
        return float(self.model.forecaster.noise(np.ones(1))[0])

    @property
    def degrees_of_freedom(self) -> float:
        return max(self.model.fit.sample.count - self.model.fit.solution.parameters, 1.0)

    @property
    def residuals(self) -> np.ndarray:
        return self.response.family.errors(self.eta, self.response.y)

    @property
    def std_residuals(self) -> np.ndarray:
        """A wild value is set against the noise of the others, and not against the room that it was given."""
        left_out, sample = self.model.left_out, self.model.fit.sample
        found = left_out.studentised.copy()
        found[sample.wild] = left_out.errors[sample.wild] / np.sqrt(self.noise_variance)
        return found[sample.position]

    @cached_property
    def by_row(self) -> RowFit:
        left_out, family, y = self.model.left_out, self.response.family, self.response.y
        position = self.model.fit.sample.position
        shared = self.counted_weights, self.influence, left_out.errors[position]
        if isinstance(family, LikelihoodFamily):
            return LikelihoodRows(*shared, family, y, self.eta[None], left_out.eta[None, position])
        return LinearRows(*shared, self.residuals)

    @cached_property
    def predictor(self) -> Predictor:
        given = self.model.fit.sample.given
        return _EffectsPredictor(
            self, self.response, self.residuals, None, self.times, given.units, given.groups
        )

    def describe_kernel(self) -> str:
        return "the effects model, with kriged residuals"

    def evaluate(
        self,
        targets: Neighbourhoods,
        x: np.ndarray,
        runner: Runner,
        unit: np.ndarray | None = None,
        groups: np.ndarray | None = None,
    ) -> Evaluation:
        forecaster = self.model.forecaster
        found = forecaster.at(forecaster.sites(targets.targets, unit, groups), x, runner)
        status = all_ok(len(x))
        return Evaluation(
            found.coefficients, status, found.eta, found.variance, None, found.unknown, found.excess
        )


class _EffectsPredictor(Predictor):
    """Intervals for a new observation are scaled by how the model's own leave-one-out errors turned out."""

    fit: EffectsFit

    @property
    def has_uneven_noise(self) -> bool:
        return self.fit.model.left_out.uneven is not None

    def _variables(self, eta: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.column_stack([eta, self.fit.model.forecaster.standardised(x)])

    def unevenness(self, eta: np.ndarray, x: np.ndarray) -> np.ndarray:
        uneven = self.fit.model.left_out.uneven
        return np.ones(len(x)) if uneven is None else uneven.apart_from_place(self._variables(eta, x))

    def further_functions(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return self.fit.model.forecaster.further_functions(x)

    def evaluate(self, targets: Targets, runner: Runner) -> tuple[Evaluation, Neighbourhoods]:
        return self.fit.evaluate(
            targets.hoods, targets.x, runner, targets.unit, targets.groups
        ), targets.hoods

    def _spread(self, local: Evaluation, targets: Targets, weight: np.ndarray) -> np.ndarray:
        model = self.fit.model
        if not self._response.family.linear:
            return np.sqrt(local.variance)
        points = model.fit.sample.frame.scaled(targets.hoods.targets)
        widening = model.left_out.widening(self._variables(local.eta, targets.x), points)
        return np.sqrt((local.variance + model.forecaster.noise(weight)) * widening)
