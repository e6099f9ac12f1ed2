"""What it costs to have a numpy without a BLAS, as some OSGeo4W releases do."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import gw, show, smooth
from peers import timed

from gw_plugin.engine.linalg.borrowed import numpy_lacks_blas


@cache
def product_jobs():
    small, fit = smooth(2000), gw.gwr(*smooth(2000))
    return {
        "GWR, n = 10,000": partial(gw.gwr, *smooth(10_000)),
        "logistic, n = 2,000": partial(gw.gwr, *small[:2], small[2] > 4, family="logistic"),
        "robust tests, n = 2,000": fit.robust_tests,
        "simulated maximum, n = 2,000": partial(gw.gwr, *small, correction="simulated_maximum"),
        "multiscale, n = 2,000": partial(gw.mgwr, *small),
        "bootstrap, n = 2,000": partial(gw.bootstrap, *small),
    }


def timed_job(name):
    return timed(product_jobs()[name])[0]


def products():
    """Each job in turns, under this numpy and under one built without BLAS in the folder GW_PLAIN_NUMPY."""
    if not (folder := os.environ.get("GW_PLAIN_NUMPY")):
        print("Skipped: set GW_PLAIN_NUMPY to a folder with a numpy that was built without BLAS.")
        return
    usual, plain = (ProcessPoolExecutor(1, get_context("spawn")) for _ in range(2))
    with usual, plain:
        lacks = [usual.submit(numpy_lacks_blas).result()]
        sys.path.insert(0, folder)  # a worker inherits the path as it starts
        lacks.append(plain.submit(numpy_lacks_blas).result())
        sys.path.remove(folder)
        if lacks != [False, True]:
            sys.exit("This numpy must have a BLAS, and that in GW_PLAIN_NUMPY must not.")
        rows = []
        for name in product_jobs():
            turns = np.array(
                [[pool.submit(timed_job, name).result() for pool in (usual, plain)] for _ in range(5)]
            )
            rows.append((name, *np.median(turns, axis=0), np.median(turns[:, 1] / turns[:, 0])))
    show(f"numpy {np.__version__}", pd.DataFrame(rows, columns=["job", "with BLAS", "without", "ratio"]), 2)
