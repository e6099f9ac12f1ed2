"""The timings on smooth surfaces in docs/speed.md. Name sections to run only those: speed.py gwr_peers
threads

On a busy machine set GW_ONE_CORE=1, which compares processor time with one thread or process each.
"""

import sys
import time
from contextlib import suppress
from functools import partial

import multiscale_speed
import numpy as np
import pandas as pd
import peers
from blas_speed import products
from common import (
    GEORGIA_PREDICTORS,
    SHARED_DATA,
    georgia,
    gw,
    in_fresh_process,
    run_sections,
    show,
    smooth,
)
from peers import timed
from processing_speed import processing
from scipy.spatial import cKDTree
from scipy.special import expit

from gw_plugin.engine.runtime import parallel

if peers.ONE_CORE:
    parallel._MOST_THREADS = 1


def one_query(coords, neighbours):
    """Seconds for a k-d tree, on one thread, to list every row's neighbours."""
    tree, step = cKDTree(coords), max(1, 20_000_000 // neighbours)
    starts = range(0, len(coords), step)
    return sum(timed(tree.query, coords[start : start + step], k=neighbours)[0] for start in starts)


def compare(title, seconds, fit, others, tolerance=0.01):
    ours = {"seconds": seconds, "bandwidth": fit.bandwidth, "AICc": fit.aicc}
    show(
        title,
        [
            {"program": name, **{key: run[key] for key in ours}, "times ours": run["seconds"] / seconds}
            for name, run in {"ours": ours, **others}.items()
        ],
    )
    if fit.aicc > min(run["AICc"] for run in others.values()) + tolerance:
        sys.exit("Our AICc is worse than a peer's.")


def against_both_peers(title, data):
    """Ours is timed before, between and after the peers, since a machine's speed drifts."""
    others, rounds = {}, [timed(gw.gwr, *data, repeats=9)]
    for name, peer in (("FastGWR", peers.fastgwr), ("mgwr", peers.mgwr)):
        others[name] = peer(*data)
        rounds.append(timed(gw.gwr, *data, repeats=9))
        print(f"{name}: {others[name]}; ours {rounds[-1][0]:.2f} s", flush=True)
    seconds, fit = np.median([seconds for seconds, _ in rounds]), rounds[0][1]
    compare(
        f"{title}: ours takes {seconds / one_query(data[0], fit.bandwidth):.2f} queries", seconds, fit, others
    )


def gwr():
    data = smooth(10_000)
    seconds, fit = timed(gw.gwr, *data, repeats=5)
    query = np.median([one_query(data[0], fit.bandwidth) for _ in range(3)])
    show("GWR, n = 10,000", [{"seconds": seconds, "one query": query, "queries": seconds / query}], 2)


def gwr_peers():
    against_both_peers("GWR, smooth surfaces, n = 10,000", smooth(10_000))


def zillow_peers():
    if not (SHARED_DATA / "zillow_20k.csv").exists():
        print("Skipped: ../shared/data/zillow_20k.csv is not here.")
        return
    houses = pd.read_csv(SHARED_DATA / "zillow_20k.csv").to_numpy()
    against_both_peers("GWR, Zillow, n = 20,000", (houses[:, :2], houses[:, 3:], houses[:, 2]))


def timed_gwr(count, bandwidth):
    data, steps, started = smooth(count, 2.5), [], time.perf_counter()
    progress = gw.Progress(
        lambda share: steps.append(time.perf_counter()),
        lambda line: print(f"{time.perf_counter() - started:6.1f} s: {line}", flush=True),
    )
    seconds, fit = timed(gw.gwr, *data, bandwidth=bandwidth, progress=progress)
    scored = fit.search.locations_scored if fit.search else 0
    return {
        "n": count,
        "locations searched": scored,
        "bandwidth": fit.bandwidth,
        "AICc": fit.aicc,
        "seconds": seconds,
        "longest pause of the bar": np.diff([started, *steps]).max(),
    }


def with_queries(record):
    query = one_query(gw.simulate(count=record["n"]).coords, record["bandwidth"])
    return {**record, "one query": query, "queries": record["seconds"] / query}


def large():
    show(
        "Large layers",
        [with_queries(in_fresh_process(timed_gwr, *case)) for case in ((100_000, None), (1_000_000, 200))],
        2,
    )


def million():
    show("A million rows, with search", [in_fresh_process(timed_gwr, 1_000_000, None)], 2)


def awkward_cases(count):
    coords, X, y = smooth(count)
    generator = np.random.default_rng(0)
    towns = generator.random((40, 2))
    clustered = np.where(
        generator.random((count, 1)) < 0.9,
        towns[generator.zipf(1.5, count) % 40] + 0.02 * generator.standard_normal((count, 2)),
        coords,
    )
    noise = generator.standard_normal(count)
    return {
        "gaussian": ((coords, X, y), {"kernel": "gaussian"}),
        "exponential": ((coords, X, y), {"kernel": "exponential"}),
        "fixed, clustered": (
            (clustered, X, np.sin(6 * clustered[:, 0]) * X[:, 0] + noise),
            {"adaptive": False},
        ),
        "longitude and latitude": ((coords * (60, 30) + (-125, 20), X, y), {"geographic": True}),
        "20 predictors": ((coords, np.hstack([X, generator.standard_normal((count, 16))]), y), {}),
        "whole map": ((coords, X, X.sum(axis=1) + noise), {}),
    }


def growth(names):
    rows = []
    for name in names:
        (small, _), (seconds, fit) = (
            timed(gw.gwr, *data, repeats=3 if len(data[0]) < 10_000 else 1, **options)
            for data, options in (awkward_cases(count)[name] for count in (5000, 50_000))
        )
        rows.append(
            {
                "case": name,
                "n = 5,000": small,
                "n = 50,000": seconds,
                "growth": seconds / small,
                "bandwidth": fit.bandwidth,
                "locations searched": fit.search.locations_scored,
            }
        )
    show("Seconds for search and fit", rows, 2)


def wide_windows():
    growth(["whole map", "exponential"])


def cliffs():
    growth(["gaussian", "fixed, clustered", "longitude and latitude", "20 predictors"])


def threads():
    rows = []
    for count, repeats in ((10_000, 7), (100_000, 1)):
        one, two = (
            timed(gw.gwr, *smooth(count, 2.5 if repeats == 1 else 1), threads=threads, repeats=repeats)[0]
            for threads in (1, 2)
        )
        rows.append({"n": count, "one thread": one, "two threads": two, "gain": one / two})
    show("Threads", rows, 2)


def cancelling():
    """How long a run takes to stop, at worst, when cancelled at several moments."""
    coords, X, y = smooth(50_000)
    few = coords[:5000], X[:5000], y[:5000]
    jobs = {
        "gwr, gaussian kernel": partial(gw.gwr, coords, X, y, kernel="gaussian"),
        "gwr, whole map": partial(gw.gwr, coords, X, y, bandwidth=50_000),
        "gwr, exponential kernel": partial(gw.gwr, coords, X, y, kernel="exponential", bandwidth=80),
        "bootstrap, n = 20,000": partial(gw.bootstrap, coords[:20_000], X[:20_000], y[:20_000]),
        "logistic": partial(gw.gwr, coords, X, y > 4, family="logistic"),
        "lasso": partial(gw.lasso, coords, X, y),
        "spatial regression": partial(gw.spatial_regression, coords, X, y, model="ERR"),
        "bootstrap, n = 5,000": partial(gw.bootstrap, *few),
        "multiscale, n = 5,000": partial(gw.mgwr, *few),
    }

    def delay(job, after):
        asked = time.perf_counter() + after
        with suppress(gw.Cancelled):
            job(progress=gw.Progress(is_cancelled=lambda: time.perf_counter() > asked))
        return time.perf_counter() - asked

    show(
        "Seconds to cancel, n = 50,000",
        [
            {"job": name, "worst": max(delay(job, after) for after in (0.05, 0.7, 3))}
            for name, job in jobs.items()
        ],
        2,
    )


def correlation():
    coords, X, y = smooth(100_000)
    seconds, query = (
        timed(gw.correlation, coords, np.column_stack([X, y]), bandwidth=100, repeats=3)[0],
        one_query(coords, 100),
    )
    show(
        "Correlation: five fields, n = 100,000, 100 neighbours",
        [{"seconds": seconds, "one query": query, "queries": seconds / query}],
        2,
    )


def timed_bootstrap(count):
    data, repeats = smooth(count), 5 if count < 10_000 else 1
    gw.gwr(*smooth(200))
    # In turns, since a machine's speed drifts.
    turns = [(timed(gw.gwr, *data, repeats=5)[0], timed(gw.bootstrap, *data)[0]) for _ in range(repeats)]
    one, seconds = np.median(turns, axis=0)
    return {"n": count, "seconds": seconds, "one GWR": one, "GWRs": seconds / one}


def bootstrap():
    rows = [in_fresh_process(timed_bootstrap, count) for count in (2000, 20_000, 2000)]
    small = (rows[0]["seconds"] + rows[2]["seconds"]) / 2
    show("Bootstrap, 4 × 999", [{**row, "growth": row["seconds"] / small} for row in rows], 2)


def bootstrap_peers():
    counties = georgia()
    data = (
        counties[["X", "Y"]].to_numpy(),
        counties[GEORGIA_PREDICTORS].to_numpy(),
        counties.PctBach.to_numpy(),
    )
    seconds = timed(gw.bootstrap, *data, repeats=3)[0]
    # On so few rows mgwr does best with one process for each core, each taking whole replicates.
    each = peers.mgwr(*data, jobs=1, repeats=10)["seconds"] / peers.CORES
    show(
        "Bootstrap on Georgia, 4 × 999",
        [{"ours": seconds, "mgwr, scaled": 3996 * each, "times ours": 3996 * each / seconds}],
        1,
    )


def spatial_regression():
    data = smooth(50_000)
    show(
        "Spatial regression, n = 50,000",
        [
            {"model": model, "seconds": timed(gw.spatial_regression, *data, model=model)[0]}
            for model in ("ERR", "SMA", "LAG")
        ],
        1,
    )


def lasso():
    small = gw.simulate(scenario="correlated_chemicals", count=500)
    coords, X, y = smooth(20_000)
    X = np.hstack([X, 0.6 * X[:, :1] + 0.8 * np.random.default_rng(0).standard_normal((len(X), 6))])
    paper = {"kernel": "exponential", "adaptive": False}
    rows = [
        {
            "method": method,
            "n = 500": timed(gw.lasso, small.coords, small.X, small.y, method=method, repeats=3)[0],
            "n = 500, fixed exponential": timed(
                gw.lasso, small.coords, small.X, small.y, method=method, repeats=3, **paper
            )[0],
            "n = 20,000, 10 predictors": timed(gw.lasso, coords, X, y, method=method)[0],
        }
        for method in ("local_bic", "wheeler")
    ]
    show("Lasso with search, seconds", rows, 2)


def generalised():
    data, generator = gw.simulate(count=5000), np.random.default_rng(0)
    eta = (data.true_coefficients[:, 1:] * data.X).sum(axis=1)
    responses = {
        "logistic": (generator.random(5000) < expit(0.5 * eta)).astype(float),
        "poisson": generator.poisson(np.exp(1 + 0.15 * eta)),
    }
    for family, y in responses.items():
        ours = partial(timed, gw.gwr, data.coords, data.X, y, family=family, repeats=7)
        (before, fit), peer, (after, _) = ours(), peers.mgwr(data.coords, data.X, y, family), ours()
        seconds = (before + after) / 2
        # mgwr's AICc differs from ours by tenths at the same bandwidth, so its choice is scored as ours is.
        peer["AICc"] = gw.gwr(data.coords, data.X, y, family=family, bandwidth=peer["bandwidth"]).aicc
        compare(f"{family} GWR, n = 5,000", seconds, fit, {"mgwr": peer})


def multiscale():
    for section in multiscale_speed.GOALS:
        section()


def bivariate():
    small, big = (gw.simulate(scenario="two_binary_outcomes", count=count) for count in (500, 2000))
    X = np.column_stack([big.X, np.random.default_rng(0).standard_normal(2000)])
    show(
        "Bivariate logistic with search",
        [
            {
                "case": "n = 500, defaults",
                "seconds": timed(gw.bivariate_logistic, small.coords, small.X, small.y, small.y2)[0],
            },
            {
                "case": "n = 2,000, 3 predictors, no bootstrap",
                "seconds": timed(gw.bivariate_logistic, big.coords, X, big.y, big.y2, replicates=0)[0],
            },
        ],
        1,
    )


if __name__ == "__main__":
    run_sections(
        [
            gwr,
            gwr_peers,
            zillow_peers,
            large,
            million,
            wide_windows,
            cliffs,
            threads,
            cancelling,
            processing,
            correlation,
            bootstrap,
            bootstrap_peers,
            spatial_regression,
            lasso,
            generalised,
            multiscale,
            bivariate,
            products,
        ]
    )
