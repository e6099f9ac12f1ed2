"""The fitted model, and the few numbers from which it can be solved again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..families.family import LikelihoodFamily, Response
from ..runtime.parallel import Runner
from .contrasts import Contrasts
from .fit import Fit, Fitter
from .offer import Offer
from .prediction import Forecast, Forecaster
from .residuals import LeftOut
from .sample import Inestimable, Sample, Specification
from .sandwich import robust_root
from .terms import Topic


@dataclass(frozen=True)
class Variances:
    """All that the searches of a fit found: what was `admitted`, each as its kind and its predictors'
    numbers; the variances of the `terms` and of the `components`; and the `family`'s own parameters.
    """

    admitted: tuple[tuple[str, tuple[int, ...]], ...]
    terms: tuple[float, ...]
    components: tuple[float, ...]
    family: tuple[float, ...]

    @classmethod
    def of(cls, fit: Fit, admitted: tuple[Topic, ...]) -> Variances:
        family = fit.outcome.family
        own = family.parameters if isinstance(family, LikelihoodFamily) else np.zeros(0)
        arrays = (fit.solution.variances, fit.covariance.variances, own)
        return cls(admitted, *(tuple(each.tolist()) for each in arrays))

    def solved(self, offer: Offer, fitter: Fitter) -> Fit:
        admitted = [Topic(kind, tuple(predictors)) for kind, predictors in self.admitted]
        terms = offer.terms([each for each in admitted if offer.allows(each)])
        found = len(terms), len(offer.components), fitter.family_parameters
        if found != (len(self.terms), len(self.components), len(self.family)):
            raise Inestimable("the stored variances are not those of these data's terms")
        return fitter.settled(fitter.start(terms, *map(np.array, (self.terms, self.components, self.family))))


@dataclass(frozen=True, eq=False)
class Model:
    fit: Fit
    variances: Variances
    contrasts: Contrasts
    left_out: LeftOut
    forecaster: Forecaster

    @classmethod
    def of(cls, fit: Fit, variances: Variances, runner: Runner) -> Model:
        left_out = LeftOut.of(fit)
        contrasts = Contrasts.of(fit, robust_root(left_out, runner))
        model = cls(fit, variances, contrasts, left_out, Forecaster(contrasts))
        # The model outlives this run, and its callbacks.
        fit.runner = Runner(runner.threads)
        return model

    @classmethod
    def repeated(cls, given: Specification, variances: Variances, runner: Runner) -> Model:
        """The very model that gave these variances, with no search and no test."""
        offer = Offer(sample := Sample.of(given))
        return cls.of(variances.solved(offer, Fitter(sample, offer.components, runner)), variances, runner)

    @property
    def response(self) -> Response:
        """The caller's, with the family's own parameters as they were estimated."""
        return replace(self.fit.sample.given.response, family=self.fit.outcome.family)

    def fitted(self, runner: Runner) -> Forecast:
        """At the caller's rows."""
        sample = self.fit.sample
        return self.forecaster.at(sample.rows.sites.take(sample.position), sample.given.design.scaled, runner)
