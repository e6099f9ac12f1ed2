"""Simulations and timings for local components, the house sales, space-time GWR and the comparison.

Usage: benchmarks/models_study.py [SECTION ...]. Timings are processor seconds on one thread.
"""

import time

import numpy as np
import pandas as pd
from common import gw, run_sections, show

# Development used seeds below this.
FIRST_SEED = 100


def cpu_seconds(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, threads=1, **options)
    return time.process_time() - start, result


def two_factors(count, seed, turn):
    """Eight fields made of two factors, whose loadings turn across the map at this rate."""
    generator = np.random.default_rng(seed)
    coords, factors = generator.random((count, 2)), generator.standard_normal((count, 2))
    angles = turn * (coords - 0.5) @ generator.standard_normal((2, 8)) + np.arange(8)
    noise = generator.normal(0, 0.5, (count, 8))
    return coords, 1.5 * factors[:, :1] * np.cos(angles) + factors[:, 1:] * np.sin(angles) + noise


def pca_speed():
    rows = []
    for turn in (8, 2, 0):
        coords, values = two_factors(10_000, FIRST_SEED, turn)
        plain, fit = cpu_seconds(gw.gwr, coords, values[:, 1:], values[:, 0])
        seconds, found = cpu_seconds(gw.pca, coords, values)
        rows.append((turn, fit.bandwidth, plain, found.bandwidth, seconds, seconds / plain))
    header = ["turn", "GWR's bandwidth", "GWR s", "bandwidth", "PCA s", "ratio"]
    show("Local components of 10,000 rows of 8 fields", pd.DataFrame(rows, columns=header))


def pca_test():
    rows = []
    for turn, runs in ((0, 100), (1, 30)):
        p = np.array(
            [
                gw.pca(
                    *two_factors(150, seed, turn), permutation_test=True, replicates=39, threads=1
                ).variability.p
                for seed in range(FIRST_SEED, FIRST_SEED + runs)
            ]
        )
        rows.append((turn, runs, *(p <= 0.05).mean(axis=0)))
    show("Share of runs that reject at 5%", pd.DataFrame(rows, columns=["turn", "runs", "ours", "published"]))


def house_sales():
    truth, rows = {"floor_area": "varies", "age": "curved", "garden": "constant", "door_number": "none"}, []
    for seed in range(FIRST_SEED, FIRST_SEED + 30):
        data = gw.simulate(scenario="house_sales", seed=seed)
        table = data.to_frame().dropna()
        fit = gw.gwr(
            data.coords[table.index],
            table[list(truth)],
            table.price,
            categorical={"type": table.type},
            threads=1,
        )
        verdicts = fit.robust_tests(threads=1).verdicts
        right = {name: verdicts[name] == word for name, word in truth.items()}
        rows.append({**right, "all four": all(right.values())})
    show(f"Right verdicts in {len(rows)} samples", [pd.DataFrame(rows).sum()])


if __name__ == "__main__":
    run_sections([pca_speed, pca_test, house_sales])
