"""The covariance of the errors: each component times its variance, plus any noise that is known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .components import Component, Noise, Patch
from .sites import Sites
from .vecchia import gather


@dataclass(frozen=True, eq=False)
class Covariance:
    """`known` is the variance of each row's working response around its linear predictor."""

    sites: Sites
    components: tuple[Component, ...]
    variances: np.ndarray
    known: np.ndarray

    def at(self, variances: np.ndarray) -> Covariance:
        return replace(self, variances=variances)

    def noise_at(self, sites: Sites) -> np.ndarray:
        """The estimated variance that a row at each of these sites shares with no other."""
        total = np.zeros(len(sites))
        for component, variance in zip(self.components, self.variances):
            if isinstance(component, Noise):
                total += variance * component.sizes(sites)
        return total

    @property
    def noise(self) -> np.ndarray:
        return self.noise_at(self.sites) + self.known

    @property
    def shared(self) -> Covariance:
        """Without any noise."""
        kept = [not isinstance(each, Noise) for each in self.components]
        components = tuple(each for each, is_kept in zip(self.components, kept) if is_kept)
        return Covariance(self.sites, components, self.variances[kept], np.zeros(len(self.sites)))

    def among(self, members: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        """(blocks, members, members). `kept` are the components' `correlations` there, if they
        are at hand.
        """
        parts = correlations(self.components, self.sites, members) if kept is None else kept
        total = np.einsum("c,c...->...", self.variances, parts)
        np.einsum("gii->gi", total)[...] += gather(self.known, members, 1.0)
        return total


def correlations(components: Sequence[Component], sites: Sites, members: np.ndarray) -> np.ndarray:
    """(components, blocks, members, members)."""
    patch, found = Patch(sites, members), np.empty((len(components), *members.shape, members.shape[1]))
    for each, component in zip(found, components):
        each[...] = component.correlation(patch)
    return found
