"""Each way of taking kernel sums, timed against its absence, in processor seconds on one thread.

One that does not halve the time of its job is not worth its code. Name sections to run only those.
"""

import time
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
from common import gw, run_sections, show, smooth
from sales_data import simulated_sales, zillow

from gw_plugin.engine.fitting.multiscale.term_search import TermSearch
from gw_plugin.engine.geometry.sums.choice import by_tiles


def seconds(job):
    start = time.process_time()
    job(threads=1)
    return time.process_time() - start


def against_absence(title, job, absence):
    """`absence` maps names in the engine to what takes their place."""
    gw.mgwr(*smooth(100))  # loads the modules
    with_it = seconds(job)
    with ExitStack() as stack:
        for name, value in absence.items():
            stack.enter_context(patch(f"gw_plugin.engine.{name}", value))
        without = seconds(job)
    show(title, [{"with": with_it, "without": without, "gain": without / with_it}], 1)


def whole_map_gwr(count, threads):
    coords, X, _ = smooth(count)
    gw.gwr(coords, X, X.sum(axis=1) + np.random.default_rng(0).standard_normal(len(X)), threads=threads)


def never(hoods, bandwidths, *_):
    return np.zeros(len(bandwidths), dtype=bool)


def polynomial():
    absence = {"geometry.sums.choice.by_polynomial": by_tiles}
    against_absence("Polynomial: GWR of 60,000 rows, whole map", partial(whole_map_gwr, 60_000), absence)


def far_field():
    coords, X, y = smooth(30_000)
    for name, places in (("plane", coords), ("globe", coords * (60, 30) + (-125, 20))):
        options = {"kernel": "exponential", "geographic": name == "globe"}
        against_absence(
            f"Far field: exponential GWR of 30,000 rows on a {name}",
            lambda threads, places=places, options=options: gw.gwr(places, X, y, **options, threads=threads),
            {"geometry.sums.choice.WIDE_WINDOW": np.inf},
        )


def ranking():
    against_absence(
        "Ranking: multiscale model of 500 Zillow houses",
        lambda threads: gw.mgwr(**zillow(500), threads=threads),
        {"fitting.multiscale.scales.SmallLayerSearch": TermSearch},
    )


def kept_weights():
    against_absence(
        "Kept weights: multiscale model of 5,000 sales",
        lambda threads: gw.mgwr(**simulated_sales(5000), threads=threads),
        {"geometry.sums.matrices.ExactSums.keep": lambda *_: None},
    )


def anchors():
    against_absence(
        "Anchors: GWR of 30,000 rows, whole map",
        partial(whole_map_gwr, 30_000),
        {"search.anchored.worth_anchoring": never},
    )
    against_absence(
        "Anchors: multiscale model of 10,000 sales",
        lambda threads: gw.mgwr(**simulated_sales(10_000), threads=threads),
        {f"fitting.multiscale.{name}.worth_anchoring": never for name in ("ladder", "solution")},
    )
    against_absence(
        "Anchors: bootstrap of 5,000 sales",
        lambda threads: gw.bootstrap(**simulated_sales(5000), threads=threads),
        {"fitting.gaussian.refits.anchored_smoother": lambda *_: None},
    )


if __name__ == "__main__":
    run_sections([polynomial, far_field, ranking, kept_weights, anchors])
