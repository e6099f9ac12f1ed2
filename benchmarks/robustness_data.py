"""Maps, predictors and errors for the robustness study. Nothing here uses the engine's own draws."""

from functools import cache, cached_property

import numpy as np
from common import georgia
from scipy import linalg, sparse, special
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

LAYOUTS = ("uniform", "clustered", "Georgia")
SHORT, USUAL, LONG = 0.05, 0.15, 0.5
# Each layout has this many maps, since factoring a new one for every run would take most of the time.
MAPS = 5
YEARS = 8


class Map:
    """Points within the unit square. Georgia has its 159 counties, whatever the count."""

    def __init__(self, layout, count, number):
        random = np.random.default_rng([count, number, 8])
        if layout == "uniform":
            points = random.random((count, 2))
        elif layout == "clustered":
            # Twelve towns of unequal size and spread, and a fifth of the points in the country.
            town = random.choice(12, count, p=random.dirichlet(np.full(12, 2.0)))
            centres, spreads = random.random((12, 2)), random.uniform(0.015, 0.07, (12, 1))
            points = centres[town] + spreads[town] * random.standard_normal((count, 2))
            points[: count // 5] = random.random((count // 5, 2))
        else:
            points = georgia()[["X", "Y"]].to_numpy(float)
        self.points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
        self.count, self._factors = len(points), {}

    def field(self, random, reach, shared=0.8):
        """Of variance 1, with correlation shared × exp(−d / reach)."""
        if reach not in self._factors:
            correlation = np.exp(-cdist(self.points, self.points) / reach)
            self._factors[reach] = linalg.cholesky(correlation, lower=True).astype(np.float32)
        smooth, noise = random.standard_normal((2, self.count))
        return shared**0.5 * (self._factors[reach] @ smooth.astype(np.float32)) + (1 - shared) ** 0.5 * noise

    @cached_property
    def _autoregression(self):
        near = cKDTree(self.points).query(self.points, k=7)[1][:, 1:]
        weights = sparse.csr_matrix((np.full(near.size, 1 / 6), near.ravel(), range(0, near.size + 1, 6)))
        weights.resize(self.count, self.count)
        return (sparse.identity(self.count) - 0.8 * weights).tocsc()

    def autoregressive(self, random):
        """With λ = 0.8 among the six nearest neighbours."""
        values = spsolve(self._autoregression, random.standard_normal(self.count))
        return values / values.std()

    def waves(self, random):
        """A perfectly smooth surface of variance 1, from three waves."""
        frequencies, phases = random.normal(0, 5, (2, 3)), random.uniform(0, 2 * np.pi, 3)
        values = np.cos(self.points @ frequencies + phases).sum(axis=1)
        return (values - values.mean()) / values.std()

    def noisy_district(self, random):
        """Standard deviations that rise fourfold towards some place: a shape the working model lacks."""
        apart = np.linalg.norm(self.points - self.points[random.integers(self.count)], axis=1)
        return 1 + 3 * np.exp(-((apart / 0.25) ** 2))

    @property
    def ramp(self):
        """From −1 in the west to 1 in the east."""
        return 2 * self.points[:, 0] / self.points[:, 0].max() - 1


@cache
def map_of(layout, count, number):
    return Map(layout, count, number)


def _panel(layout, count, number, random):
    """Stations with a level of their own, one predictor that never changes, and one that does."""
    stations = map_of(layout, count // YEARS, number)
    level, fixed, changing = (np.repeat(stations.field(random, USUAL, 0.5), YEARS) for _ in range(3))
    noise = random.standard_normal((2, len(level)))
    return (
        np.repeat(stations.points, YEARS, axis=0),
        np.c_[fixed, changing + noise[0]],
        level + 0.5 * noise[1],
    )


ERRORS = (
    "independent",
    "correlated, short range",
    "correlated, long range",
    "uneven by place",
    "uneven by a predictor",
    "correlated and uneven",
    "correlated, with uneven noise",
    "autoregressive",
    "smooth omitted variable",
    "t3",
    "panel",
)


def draw(errors, layout, count, seed):
    """The points, two predictors that are spatially correlated themselves, and errors of this kind."""
    random = np.random.default_rng([seed, count, sum(errors.encode())])
    if errors == "panel":
        return _panel(layout, count, seed % MAPS, random)
    places = map_of(layout, count, seed % MAPS)
    X = np.column_stack([places.field(random, USUAL), places.field(random, USUAL)])
    noise = random.standard_normal(places.count)
    if errors in ("uneven by a predictor", "correlated and uneven", "correlated, with uneven noise"):
        X[:, 0] = np.exp(0.7 * X[:, 0])
    error = {
        "independent": lambda: noise,
        "correlated": lambda: places.field(random, USUAL),
        "correlated, short range": lambda: places.field(random, SHORT),
        "correlated, long range": lambda: places.field(random, LONG),
        "uneven by place": lambda: noise * (places.noisy_district(random) if seed % 2 else 2**places.ramp),
        "uneven by a predictor": lambda: noise * X[:, 0],
        # The field times the root of a predictor is in truth a slope that varies, with a mean of 0 over
        # layers.
        "correlated and uneven": lambda: places.field(random, USUAL) * X[:, 0] ** 0.5 * 1.5**places.ramp,
        "correlated, with uneven noise": lambda: (
            places.field(random, USUAL, 1.0) + noise * X[:, 0] ** 0.5 * 1.5**places.ramp / 2
        ),
        "autoregressive": lambda: places.autoregressive(random),
        "smooth omitted variable": lambda: places.waves(random) + 0.5 * noise,
        "t3": lambda: random.standard_t(3, places.count) / 3**0.5,
    }[errors]()
    return places.points, X, error


def outcome(kind, latent, seed):
    """A response of this kind, whose log mean or log odds moves with `latent`."""
    random = np.random.default_rng([seed, 1])
    if kind == "logistic":
        return (random.random(len(latent)) < special.expit(latent - 0.3)).astype(int)
    mean = 5 * np.exp(0.6 * latent)
    return random.poisson(mean * random.gamma(1.5, 1 / 1.5, len(mean)) if kind == "overdispersed" else mean)
