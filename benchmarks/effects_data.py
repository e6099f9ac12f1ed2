"""Real layers, and simulated truths on their places and predictors. Nothing here uses the engine's models."""

from functools import cache

import numpy as np
import pandas as pd
from common import SHARED_DATA, geopackage, georgia
from datasets import EXAMPLES, example, geojson_table
from scipy import linalg
from scipy.spatial.distance import cdist


def _points(shapes):
    from shapely import wkb

    return np.array([wkb.loads(shape).centroid.coords[0] for shape in shapes])


@cache
def layer(name):
    """The places, the predictors as a data frame, and the response."""
    if name == "Georgia":
        table = georgia()
        return table[["X", "Y"]].to_numpy(), table[["PctFB", "PctPov", "PctBlack", "PctRural"]], table.PctBach
    if name == "Greece":
        table = geopackage("greece")[0].assign(people=lambda rows: np.log(rows.PopTot01))
        return (
            table[["X", "Y"]].to_numpy(),
            table[["UnemrT01", "PrSect01", "Foreig01", "people"]],
            table.Income01,
        )
    if name == "Baltimore":
        table = geojson_table("baltim/baltimore.geojson")
        return table[["X", "Y"]].to_numpy(), table[["SQFT", "AGE", "LOTSZ", "NBATH", "NROOM"]], table.PRICE
    if name == "London":
        table, shapes = geopackage("london_houses")
        return (
            _points(shapes),
            table[["FLOORSZ", "PROF", "UNEMPLOY", "BATH2", "TYPEFLAT", "BLDPWW1"]],
            table.PURCHASE,
        )
    if name == "Tokyo":
        table = example("tokyo/Tokyomortality.csv")
        places = table[["X_CENTROID", "Y_CENTROID"]].to_numpy()
        return places, table[["OCC_TEC", "OWNH", "POP65", "UNEMP"]], table.db2564 / table.eb2564
    if name == "Berlin":
        from osgeo import ogr

        source = ogr.Open(f"/vsizip/{EXAMPLES}/berlin/prenzlauer.zip")
        rows = [{**row.items(), "xy": row.geometry().GetPoint_2D()} for row in source.GetLayer()]
        table = pd.DataFrame(rows)
        fields = ["accommodat", "review_sco", "bedrooms", "bathrooms"]
        return np.array(table.xy.tolist()), table[fields].astype(float), np.log(table.price.astype(float))
    table = pd.read_csv(SHARED_DATA / "zillow_10k.csv")
    table = table.sample(int(name.split()[1]), random_state=0) if " " in name else table
    return table[["utmX", "utmY"]].to_numpy(), table[["area", "age", "nbaths", "nbeds"]], table.value


class Stage:
    """A real layer's places, in units of their spread, and its first four predictors, standardised."""

    def __init__(self, name):
        places, X, _ = layer(name)
        places = places - np.median(places, axis=0)
        self.points = places / np.sqrt(np.mean(np.sum(places**2, axis=1)))
        X = X.to_numpy(float)[:, :4]
        self.X, self.count = (X - X.mean(axis=0)) / X.std(axis=0), len(X)
        self.root = linalg.cholesky(
            np.exp(-cdist(self.points, self.points) / 0.35) + 1e-6 * np.eye(self.count), True
        )
        radius = np.linalg.norm(self.points, axis=1)
        self.centre = np.exp(-((radius / np.quantile(radius, 0.35)) ** 4))

    def errors(self, random, X):
        """Correlated, heavy-tailed, and larger in the centre and with the last predictor. Their variance is
        near 1.
        """
        size = (1 + self.centre) * np.exp(0.25 * np.clip(X[:, -1], -2, 2))
        field, noise = (
            self.root @ random.standard_normal(self.count),
            random.standard_t(4, self.count) / 2**0.5,
        )
        return 0.5**0.5 * (field + noise * size / np.sqrt(np.mean(size**2)))

    def shape(self, kind, random):
        """A slope's variation, with mean 0 and standard deviation 1."""
        if kind == "centre":
            values = -self.centre
        elif kind == "ramp":
            angle = random.uniform(0, 2 * np.pi)
            values = self.points @ [np.cos(angle), np.sin(angle)]
        elif kind == "patch":
            apart = np.linalg.norm(self.points - self.points[random.integers(self.count)], axis=1)
            values = np.exp(-((apart / np.quantile(apart, 0.15)) ** 4))
        else:
            values = np.cos(
                self.points @ random.normal(0, 1.5, (2, 3)) + random.uniform(0, 2 * np.pi, 3)
            ).sum(axis=1)
        return (values - values.mean()) / values.std()


@cache
def stage(name):
    return Stage(name)


def four_slopes(name, seed, size=0.4):
    """Places, predictors, response and true slopes: smooth, centre against edge, constant and absent.

    The first two vary with a standard deviation of `size`.
    """
    place, random = stage(name), np.random.default_rng([seed, 1])
    X, ones = place.X[:, random.permutation(4)], np.ones(place.count)
    smooth, centre = (0.5 + size * place.shape(kind, random) for kind in ("smooth", "centre"))
    slopes = np.column_stack([smooth, centre, 0.5 * ones, 0 * ones])
    return place.points, X, np.sum(slopes * X, axis=1) + place.errors(random, X), slopes


def one_slope(kind, size, name, seed):
    """The first slope varies with this standard deviation. The second is constant, and the others absent."""
    place, random = stage(name), np.random.default_rng([seed, 2])
    X, slopes = place.X[:, random.permutation(4)], np.zeros((place.count, 4))
    slopes[:, 0], slopes[:, 1] = 0.5 + size * place.shape(kind, random), 0.5
    return place.points, X, np.sum(slopes * X, axis=1) + place.errors(random, X), slopes


def folds(name, seed):
    """The arguments of a prediction for each fold, and the response to be predicted, in standard units."""
    places, X, y = (np.asarray(each, float) for each in layer(name))
    places, y = (places - places.mean(axis=0)) / places.std(axis=0).mean(), (y - y.mean()) / y.std()
    fold = np.random.default_rng(seed).permutation(len(y)) % 5
    for held in (fold == each for each in range(5)):
        yield (places[~held], X[~held], y[~held], places[held], X[held]), y[held]
