"""Simulated panels at the places of Greek municipalities. Nothing here uses the engine's models."""

from dataclasses import dataclass

import numpy as np
from effects_data import stage
from scipy import linalg
from scipy.spatial.distance import cdist

KINDS = ("tied levels", "trends", "random walks", "period shocks", "unbalanced")
SLOPE = 0.5


@dataclass(frozen=True)
class Panel:
    coords: np.ndarray
    unit: np.ndarray
    year: np.ndarray
    X: np.ndarray
    y: np.ndarray

    def rows(self, chosen):
        return Panel(*(values[chosen] for values in vars(self).values()))


def panel(kind, units, seed, periods=8, slopes=SLOPE):
    """The first predictor has these slopes by period, and the second none.

    Every series has levels and noise that neighbours partly share. The response's noise is heavy-tailed,
    and larger in some units than in others.
    """
    random, places = np.random.default_rng([seed, 3]), stage("Greece").points
    places = places[random.choice(len(places), units, replace=False)]
    root = linalg.cholesky(np.exp(-cdist(places, places) / 0.35) + 1e-6 * np.eye(units), True)
    time = np.arange(periods) - (periods - 1) / 2

    def field(count, own=None):
        own = random.standard_normal((units, count)) if own is None else own
        return (root @ random.standard_normal((units, count)) + own) / 2**0.5

    def series(noise):
        if kind == "trends":
            return 0.5 * noise + (0.5 + field(1)) * time / 2
        if kind == "random walks":
            return noise.cumsum(axis=1)
        if kind == "period shocks":
            return noise + 1.5 * random.standard_normal(periods)
        if kind == "unbalanced":
            return noise @ linalg.cholesky(linalg.toeplitz(0.6 ** np.arange(periods)))
        return noise

    levels = 1.5 * field(3)
    if kind in ("tied levels", "unbalanced"):
        levels[:, 2] += 1.5 * levels[:, 1] - levels[:, 0]
    wild = random.standard_t(4, (units, periods)) / 2**0.5 * np.exp(random.normal(-0.1, 0.3, (units, 1)))
    a, b = (levels[:, [j]] + series(field(periods)) for j in (0, 1))
    y = levels[:, [2]] + slopes * a + series(field(periods, wild))
    unit, year = np.indices(y.shape).reshape(2, -1)
    whole = Panel(places[unit], unit, 2010 + year, np.column_stack([a.ravel(), b.ravel()]), y.ravel())
    if kind != "unbalanced":
        return whole
    # Units with a high level tend to enter late, and any row may be missing.
    first = np.clip(random.integers(-2, 4, units) + np.rint(levels[:, 2] / 3), 0, periods - 3)
    return whole.rows((year >= first[unit]) & (random.random(len(unit)) > 0.15))
