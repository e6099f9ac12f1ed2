"""The studies in docs/tools/mgwr.md. Name sections to run only those: multiscale_study.py prediction"""

import numpy as np
import pandas as pd
from common import SHARED_DATA, gw, repeat, run_sections, show
from scipy.special import expit

# The code was tuned on seeds below this.
FIRST_SEED = 1000


def holdout(coords, X, y, known):
    """Both models fitted to the first `known` rows, and scored on the rest."""
    record = {}
    for name, model in (("GWR", gw.gwr), ("multiscale", gw.mgwr)):
        fit = model(coords[:known], X[:known], y[:known], threads=1)
        scores = fit.predict(coords[known:], X[known:], y=y[known:], threads=1).holdout
        record |= {f"{name} RMSE": scores.rmse, f"{name} coverage": scores.coverage}
    return {**record, "multiscale wins": record["multiscale RMSE"] < record["GWR RMSE"]}


def simulated_holdout(count, seed):
    data = gw.simulate(count=count + 1000, seed=seed)
    return {"n": count, **holdout(data.coords, data.X, data.y, count)}


def prediction():
    cases = [(count, FIRST_SEED + run) for count, runs in ((300, 50), (1000, 20)) for run in range(runs)]
    table = repeat(simulated_holdout, cases).groupby("n")
    show("Smooth surfaces, 1,000 new places", table.mean().assign(runs=table.size()).reset_index())


def zillow():
    if not (SHARED_DATA / "zillow_10k.csv").exists():
        print("Skipped: ../shared/data/zillow_10k.csv is not here.")
        return
    houses, rows = pd.read_csv(SHARED_DATA / "zillow_10k.csv").to_numpy(), []
    for seed in range(FIRST_SEED, FIRST_SEED + 3):
        shuffled = np.random.default_rng(seed).permutation(houses)
        rows.append(holdout(shuffled[:, :2], shuffled[:, 3:], np.log(shuffled[:, 2]), len(houses) * 4 // 5))
    show("Zillow, log value, 20% held out", rows, 4)


def recovered_order(family, seed, count=1000):
    """A chequer of nine squares, a ramp across the map, and a constant."""
    generator = np.random.default_rng(seed)
    coords, X = generator.random((count, 2)), generator.standard_normal((count, 3))
    east, north = coords.T
    chequer = 3 * np.sin(3 * np.pi * east) * np.sin(3 * np.pi * north)
    eta = (np.column_stack([chequer, 2 * (east + north - 1), np.full(count, 0.5)]) * X).sum(axis=1)
    y = (
        generator.random(count) < expit(eta)
        if family == "logistic"
        else generator.poisson(np.exp(1 + eta / 4))
    )
    fit = gw.mgwr(coords, X, y, family=family, threads=1)
    _, quick, slow, constant = fit.bandwidths
    return {
        "family": family,
        "order recovered": quick < slow < constant,
        "chequer": quick,
        "ramp": slow,
        "constant": constant,
        "constant's interval reaches the whole map": fit.bandwidth_intervals[3, 1] >= 0.9 * count,
        "AICc below GWR's": fit.aicc < fit.gwr_fit.aicc,
        "converged": fit.converged,
    }


def scales():
    cases = [(family, FIRST_SEED + run) for family in ("poisson", "logistic") for run in range(60)]
    table = repeat(recovered_order, cases).groupby("family").mean()
    show("Three true scales, n = 1,000, means of 60 runs", table.reset_index(), 2)


if __name__ == "__main__":
    run_sections([prediction, zillow, scales])
