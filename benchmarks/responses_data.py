"""Fresh layers of the kinds that ordinary responses come in, and real tables. Nothing here uses the engine.

In none of the simulated ones does a slope vary across the map, on the response's natural scale.
"""

import json
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from common import SHARED_DATA
from robustness_data import MAPS, USUAL, map_of
from scipy import optimize, special, stats
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

REAL = SHARED_DATA.parent / "real"
FAMILIES = {
    "amount": "quasipoisson",
    "count": "negative_binomial",
    "binary": "logistic",
    "measurement": "gaussian",
}


@dataclass(frozen=True)
class Layer:
    """`slopes` are the true ones on average, in the units of the fit. `options` go to the model."""

    coords: np.ndarray
    X: np.ndarray
    y: np.ndarray
    slopes: tuple
    options: dict = field(default_factory=dict)


class _Draw:
    def __init__(self, seed, count):
        self.map, self.random = map_of("uniform", count, seed % MAPS), np.random.default_rng([seed, count, 9])
        self.coords, self.count = self.map.points, count

    def noise(self, columns=None):
        return self.random.standard_normal(self.count if columns is None else (columns, self.count))

    def field(self, shared=1.0):
        return self.map.field(self.random, USUAL, shared)

    def predictors(self, count):
        """The first has no pattern on the map, and the others have one."""
        return np.array([self.noise(), *(self.field(0.5) for _ in range(count - 1))])


def amounts(seed):
    draw = _Draw(seed, 500)
    a, b = X = draw.predictors(2)
    mean = np.exp(3.5 + 0.4 * a + 0.3 * b + 0.8 * draw.map.ramp)
    y = mean * draw.random.gamma(16, 1 / 16, draw.count)
    return Layer(draw.coords, X.T, y, (0.4 * mean.mean(), 0.3 * mean.mean()))


def detection_limit(seed):
    draw = _Draw(seed, 500)
    X = draw.predictors(2)
    whole = 2 + X[0] + 0.5 * draw.field() + 0.5 * draw.noise()
    return Layer(draw.coords, X.T, np.maximum(whole, 2), (np.mean(whole > 2), 0))


def ratings(seed):
    draw = _Draw(seed, 600)
    X = draw.predictors(2)
    latent, cuts = 1.67 * X[0] + draw.field(), np.array([-5.0, -3.5, -2.0, -0.5])
    y = 1.0 + (latent + draw.random.logistic(size=draw.count) > cuts[:, None]).sum(axis=0)
    chances = special.expit(latent - cuts[:, None])
    return Layer(draw.coords, X.T, y, (1.67 * np.mean(np.sum(chances * (1 - chances), axis=0)), 0))


def patchy_catch(seed):
    draw = _Draw(seed, 500)
    X = draw.predictors(2)
    mean = np.exp(0.8 * X[0] + 2 * draw.field())
    y = draw.random.poisson(mean * draw.random.gamma(0.5, 2, draw.count))
    return Layer(draw.coords, X.T, y, (0.8, 0), {"family": "negative_binomial"})


def modifier(seed):
    draw = _Draw(seed, 500)
    a, b = draw.noise(), draw.field(0.8)
    y = a + 0.5 * b + 0.6 * a * b + 0.5 * draw.field() + 0.6 * draw.noise()
    return Layer(draw.coords, np.c_[a, b], y, (1 + 0.6 * b.mean(), 0.5 + 0.6 * a.mean()))


def joined_districts(seed, given=False):
    draw = _Draw(seed, 1200)
    district = cKDTree(draw.random.random((25, 2))).query(draw.coords)[1]
    (spending, schools, level), a = draw.random.standard_normal((3, 25))[:, district], draw.noise()
    y = 0.5 * a + level + 0.7 * draw.noise()
    options = {"groups": {"district": district}} if given else {}
    return Layer(draw.coords, np.c_[spending, schools, a], y, (0, 0, 0.5), options)


def given_districts(seed):
    return joined_districts(seed, given=True)


def repeated_rows(seed):
    draw = _Draw(seed, 250)
    X = draw.predictors(2)
    y, rows = 0.5 * X[0] + draw.noise(), np.repeat(np.arange(250), draw.random.integers(1, 5, 250))
    return Layer(draw.coords[rows], X.T[rows], y[rows], (0.5, 0))


def _outcomes(seed, count, level, slope):
    draw = _Draw(seed, count)
    X = draw.predictors(3)
    y = draw.random.random(count) < special.expit(level + slope * X[0])
    return Layer(draw.coords, X.T, y.astype(int), (slope, 0, 0), {"family": "logistic"})


def rare_events(seed):
    return _outcomes(seed, 1500, -5.3, 1.2)


def sharp_threshold(seed):
    return _outcomes(seed, 400, 0, 8)


def _on_own_scale(layer, slopes, **options):
    return replace(layer, slopes=slopes, options=options)


def amounts_as_gamma(seed):
    return _on_own_scale(amounts(seed), (0.4, 0.3), family="auto")


def with_the_limit(seed):
    return _on_own_scale(detection_limit(seed), (1, 0), lower_limit=2)


def ratings_as_classes(seed):
    return _on_own_scale(ratings(seed), (1.67, 0), family="ordinal")


def cover(seed):
    """The share of 20 points, whose chance differs a little from plot to plot."""
    draw = _Draw(seed, 500)
    X = draw.predictors(2)
    mean = special.expit(-1.6 + 0.8 * X[0] + draw.field())
    y = draw.random.binomial(20, draw.random.beta(50 * mean, 50 * (1 - mean))) / 20
    return Layer(draw.coords, X.T, y, (0.8, 0), {"family": "auto"})


def seasons(seed):
    """Four years of months at 40 stations. The seasons are stronger in the north."""
    draw, (station, month) = _Draw(seed, 40), np.divmod(np.arange(40 * 48), 48)
    cycle, (own, a, noise) = np.sin(np.pi * month / 6), draw.random.standard_normal((3, len(month)))
    warmth, strength = cycle + 0.5 * own, 2 + 6 * draw.coords[station, 1]
    y = 0.5 * warmth + 0.5 * a + strength * cycle + draw.field(0.5)[station] + noise
    dates = (np.datetime64("2018-01") + month).astype("datetime64[D]") + 14
    return Layer(draw.coords[station], np.c_[warmth, a], y, (0.5, 0.5), {"times": dates, "units": station})


def few_rows(count, predictors, is_correlated, seed):
    """The first slope is as large as the t test of the true model finds nine times in ten."""
    random = np.random.default_rng([seed, count, predictors, is_correlated])
    coords = random.random((count, 2))
    shared = np.exp(-cdist(coords, coords) / USUAL) if is_correlated else np.eye(count)
    root = np.linalg.cholesky((shared + np.eye(count)) / 2)
    *X, error = (root @ random.standard_normal((count, predictors + 1))).T
    white = np.linalg.solve(root, np.column_stack([np.ones(count), *X]))
    degrees = count - predictors - 1
    shift = optimize.brentq(lambda d: stats.nct.sf(stats.t.ppf(0.975, degrees), degrees, d) - 0.9, 2, 5)
    slope = shift * np.linalg.inv(white.T @ white)[1, 1] ** 0.5
    return Layer(coords, np.transpose(X), slope * X[0] + error, (slope, *[0] * (predictors - 1)))


def real_tables():
    return json.loads((REAL / "tables.json").read_text())


def real_table(name):
    """The arguments of the model, each with a value for every row; and the rows' folds."""
    about, table = real_tables()[name], pd.read_csv(REAL / f"{name}.csv")
    given = {"coords": table[["east", "north"]], "X": table[about["numeric"]], "y": table[about["response"]]}
    if about["categorical"]:
        given["categorical"] = table[about["categorical"]]
    for argument, column in (("offset", about["offset"]), ("times", about["time"])):
        if column:
            given[argument] = table[column]
    return given, table.fold.to_numpy()


def loss(kind, y, predicted):
    """Squared error, log loss, or else Tweedie's deviance with a power of 1.5."""
    if kind == "measurement":
        return np.mean((y - predicted) ** 2)
    if kind == "binary":
        return -np.mean(np.log(np.where(y == 1, predicted, 1 - predicted)))
    roots = np.sqrt(np.maximum(predicted, y.mean() / 1000))
    return np.mean(4 * (np.sqrt(y) - roots) ** 2 / roots)
