"""How well each row is predicted from the others, and what that says of the errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inference.noise import UnevenNoise
from .fit import Fit
from .propagation import Normal, excess


@dataclass(frozen=True, eq=False)
class LeftOut:
    """`eta` gives each row's mean response from the other rows. `errors` are what that misses by, and
    `standardised` those over the standard deviations that the model expects of them.
    """

    fit: Fit
    eta: np.ndarray
    errors: np.ndarray
    standardised: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> LeftOut:
        family, (y, size), eta = fit.outcome.family, fit.outcome.y[:2], fit.prior
        if family.linear:
            return cls(fit, eta.mean, y - eta.mean, (y - eta.mean) / np.sqrt(eta.variance))
        of_field = np.clip(1 / fit.whitening.precision - fit.covariance.known, 0, eta.variance)
        link = eta.mean + excess(family, Normal(eta.mean, of_field + fit.usual_doubt))
        errors = family.errors(link, fit.outcome.y)
        variance = (
            family.variance(link, size) / fit.outcome.weight + family.slope(link, size) ** 2 * eta.variance
        )
        return cls(fit, link, errors, errors / np.sqrt(np.maximum(variance, np.finfo(float).tiny)))

    @property
    def variables(self) -> np.ndarray:
        """What the size of the errors may follow, besides the place."""
        return np.column_stack([self.eta, self.fit.sample.rows.z])

    @cached_property
    def uneven(self) -> UnevenNoise | None:
        """Under a link, the family says how the noise changes."""
        if not self.fit.outcome.family.linear:
            return None
        return UnevenNoise.of(self.standardised**2, self.variables, self.fit.sample.rows.sites.points)

    def widening(self, variables: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The factor by which the errors' variance there differs from the model's, which is even."""
        if self.uneven is not None:
            return self.uneven.variances(variables, points)
        is_known = self.fit.outcome.family.has_known_variance
        return np.full(len(points), 1.0 if is_known else np.mean(self.standardised**2))

    @cached_property
    def own_widening(self) -> np.ndarray:
        return self.widening(self.variables, self.fit.sample.rows.sites.points)

    @cached_property
    def studentised(self) -> np.ndarray:
        """Over their standard deviations as the intervals have them."""
        return self.standardised / np.sqrt(self.own_widening)

    @property
    def kurtosis(self) -> float:
        return float(np.mean(self.studentised**4) / np.mean(self.studentised**2) ** 2)
