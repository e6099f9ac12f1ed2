"""Runs one job with mgwr, inside the peers' own environment. Prints its seconds and results as JSON."""

import json
import sys
import time

import numpy as np
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW
from spglm.family import Binomial, Gaussian, Poisson


def fit(coords, y, X, family="gaussian", jobs=2):
    if family == "multiscale":
        y, X = ((values - values.mean(axis=0)) / values.std(axis=0) for values in (y, X))
        selector = Sel_BW(coords, y, X, multi=True, n_jobs=jobs)
        bandwidth = selector.search().tolist()
        result = MGWR(coords, y, X, selector, n_jobs=jobs).fit()
    else:
        options = {
            "family": {"gaussian": Gaussian, "logistic": Binomial, "poisson": Poisson}[family](),
            "n_jobs": jobs,
        }
        bandwidth = Sel_BW(coords, y, X, **options).search()
        result = GWR(coords, y, X, bandwidth, **options).fit()
    return {"bandwidth": bandwidth, "AICc": float(result.aicc), "errors": float(result.bse.mean())}


if __name__ == "__main__":
    table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
    family, jobs, repeats = sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
    fit(table[:100, :2], table[:100, 2:3], table[:100, 3:], jobs=jobs)  # starts the worker processes
    clock = time.process_time if jobs == 1 else time.perf_counter
    start = clock()
    for _ in range(repeats):
        found = fit(table[:, :2], table[:, 2:3], table[:, 3:], family, jobs)
    print(json.dumps({"seconds": (clock() - start) / repeats, **found}))
