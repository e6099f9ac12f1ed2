"""House sales for timing: places in clusters, and predictors that are correlated."""

import numpy as np
import pandas as pd
from common import SHARED_DATA, gw

ZILLOW = SHARED_DATA / "zillow_20k.csv"


def zillow(count, categories=False):
    """Five predictors; or, with `categories`, two and four categorical fields of 25 levels in all."""
    houses = pd.read_csv(ZILLOW).sample(count, random_state=0)
    table = {"coords": houses[["utmX", "utmY"]].to_numpy(), "y": houses.value.to_numpy()}
    per_bedroom = houses.area / houses.nbeds.clip(lower=1)
    if not categories:
        return {**table, "X": houses[["area", "age", "nbaths", "nbeds"]].assign(per_bedroom=per_bedroom)}
    categorical = {
        "baths": houses.nbaths.clip(1, 6).astype(int),
        "beds": houses.nbeds.clip(1, 7).astype(int),
        "decade": (houses.age // 10).clip(2, 9).astype(int),
        "roominess": pd.qcut(per_bedroom, 4, labels=False),
    }
    return {**table, "X": houses[["area", "age"]], "categorical": categorical}


def simulated_sales(count, categories=False):
    """The house sales scenario, with five predictors; or three, and four categorical fields of 25 levels."""
    data = gw.simulate(scenario="house_sales", count=count)
    table, days = {"coords": data.coords, "y": data.y}, data.sales.days - data.sales.days.min()
    if not categories:
        return {**table, "X": np.column_stack([data.X, days])}
    categorical = {
        "type": data.sales.kinds.astype(int),
        "year": (days // 365.25).astype(int),
        "quarter": (days % 365.25 * 4 // 365.25).astype(int),
        "street": (data.X[:, 3] % 9).astype(int),
    }
    return {**table, "X": data.X[:, :3], "categorical": categorical}


LAYERS = {"Zillow": zillow, "simulated sales": simulated_sales}
