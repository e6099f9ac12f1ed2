"""Layers whose response comes from a known family. Nothing here uses the engine."""

import numpy as np
from responses_data import Layer, _Draw
from scipy import special


def tweedie(random, mean, dispersion, power):
    parts = random.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    return random.gamma(parts * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))


def _gaussian(random, eta):
    """Kept above 0, where it could be taken for an amount."""
    y = eta + random.uniform(0.2, 1) * random.standard_normal(len(eta))
    return 300 * (y - y.min() + random.uniform(0.1, 2))


def _gamma(random, eta):
    shape = random.uniform(1, 20)
    prices = 2e5 * np.exp(eta) * random.gamma(shape, 1 / shape, len(eta))
    return np.ceil(prices / 100) * 100 if random.random() < 0.5 else prices / 1e4


def _shares(random, eta):
    """Half of the layers are in whole per cent, which puts some at either end."""
    mean, size = special.expit(1.5 * eta + random.uniform(-1, 1)), random.uniform(3, 30)
    shares = random.beta(size * mean, size * (1 - mean))
    return np.rint(100 * shares) if random.random() < 0.5 else shares


def _counts(random, eta):
    shape = random.uniform(1, 20)
    return random.poisson(np.exp(eta + random.uniform(0, 2.5)) * random.gamma(shape, 1 / shape, len(eta)))


RESPONSES = {
    "gaussian": _gaussian,
    "gamma": _gamma,
    "tweedie": lambda random, eta: 7 * tweedie(random, np.exp(eta), *random.uniform((1, 1.2), (4, 1.8))),
    "shares": _shares,
    "negative_binomial": _counts,
}


def layer(family, seed, count=500, centre=0.0):
    """Both predictors have an effect, and the first one's is larger by `centre` in the middle of the map."""
    draw = _Draw(seed, count)
    a, b = X = draw.predictors(2)
    middle = np.exp(-np.sum((draw.coords - draw.coords.mean(axis=0)) ** 2, axis=1) / (2 * 0.2**2))
    eta = (0.4 + centre * middle) * a + 0.3 * b + 0.5 * draw.field()
    slopes = np.array([0.4, 0.3]) * (1.5 if family == "shares" else 1)
    return Layer(draw.coords, X.T, RESPONSES[family](draw.random, eta), tuple(slopes), {"family": family})
