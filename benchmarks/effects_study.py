"""The effects model on the places and predictors of real layers, beside other models and programs.

It was tuned with seeds below 1,000, and on another split of the holdouts.
LightGBM and GPBoost are installed from PyPI under build/. Their answers are kept there for the next run.
"""

import hashlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from common import PROJECT, gw, in_fresh_process, repeat, run_sections, show, timed
from effects_data import folds, four_slopes, layer, one_slope, stage

FIRST_SEED = 5000
# Runs on each layer: 200 in all on the small ones.
RUNS = {"Georgia": 50, "Greece": 50, "Baltimore": 50, "Zillow 500": 50, "Zillow 2000": 50}
# The standard deviations of the varying slopes, which alternate. The errors' is about 1.
STRENGTHS = (0.4, 0.8)
# Standard deviations of a slope at which release 9af10a3 finds its variation about half the time.
HALF_FOUND = {
    "Georgia": {"centre": 1.3, "patch": 0.9, "ramp": 0.31},
    "Greece": {"centre": 0.5, "patch": 0.65, "ramp": 0.21},
    "Baltimore": {"centre": 0.75, "patch": 0.85, "ramp": 0.31},
    "Zillow 500": {"centre": 0.3, "patch": 0.33, "ramp": 0.15},
    "Zillow 2000": {"centre": 0.15, "patch": 0.13, "ramp": 0.075},
}
# GPBoost takes a minute for one layer of 2,000 rows, so it gets only the first few of those.
LARGE_RUNS_OF_GPBOOST = 6
HOLDOUT_LAYERS = ("Georgia", "Greece", "Baltimore", "London", "Berlin", "Zillow")
KEPT = PROJECT / "build" / "effects_peers"


def by_worker(function, jobs):
    """The answers of a function of effects_worker.py, for each tuple of arrays."""
    arrays = {
        f"{function}/{job}/{at}": value for job, values in enumerate(jobs) for at, value in enumerate(values)
    }
    digest = hashlib.sha256(b"".join(key.encode() + value.tobytes() for key, value in arrays.items()))
    answers = KEPT / f"{digest.hexdigest()[:16]}.npz"
    if not answers.exists():
        packages = ("gpboost==1.8.0", "lightgbm==4.7.0")
        python = peers.python(KEPT / "environment", packages)
        KEPT.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder) / "jobs.npz", **arrays)
            command = [python, Path(__file__).with_name("effects_worker.py"), f"{folder}/jobs.npz", answers]
            subprocess.run(command, check=True, env=peers.ONE_BLAS_THREAD)
    found = np.load(answers)
    return [found[f"{function}/{job}"] for job in range(len(jobs))]


def seeds(name):
    return range(FIRST_SEED, FIRST_SEED + RUNS[name])


def slopes_data(name, seed):
    return four_slopes(name, seed, STRENGTHS[seed % 2])


def slopes_trial(name, seed):
    *data, truth = slopes_data(name, seed)
    fit = gw.effects(*data, threads=1)
    fits = {"effects": fit, "GWR": gw.gwr(*data, threads=1), "multiscale": gw.mgwr(*data, threads=1)}
    record = {model: np.mean((each.coefficients[:, 1:] - truth) ** 2) for model, each in fits.items()}
    covered = np.abs(fit.coefficients[:, 1:] - truth) < 1.96 * fit.standard_errors[:, 1:]
    found = np.array([word == "varies" for word in fit.verdicts.values()])
    marks = np.r_[fit.significant[:, 1:][:, found], fit.differs[:, 1:][:, found]]
    wrong = marks * np.r_[truth, truth - truth.mean(axis=0)][:, found] < 0
    # Predictions are judged on a fifth of the rows, from a fit to the others.
    held = np.arange(len(truth)) % 5 == seed % 5
    new = gw.effects(*(each[~held] for each in data), threads=1).predict(
        data[0][held], data[1][held], y=data[2][held], threads=1
    )
    return {
        "layer": name,
        "strength": STRENGTHS[seed % 2],
        **record,
        "found": found[:2].mean(),
        "false varies": found[2:].any(),
        "cover, all": covered.mean(),
        "cover, constant": covered[:, 2:].mean(),
        "cover, varying": covered[:, :2].mean(),
        "cover, if found": covered[:, :2][:, found[:2]].mean() if found[:2].any() else np.nan,
        "cover, predictions": new.holdout.coverage,
        "wrong marks": wrong.sum() / max(np.count_nonzero(marks), 1),
        "any wrong mark": wrong.any(),
    }


def by_gpboost(name):
    """The mean squared error of its slopes in each run, NaN where it was not run."""
    runs = seeds(name)[: LARGE_RUNS_OF_GPBOOST if stage(name).count > 1000 else None]
    data = [slopes_data(name, seed) for seed in runs]
    found = by_worker("slopes_by_gpboost", [each[:3] for each in data])
    errors = [np.mean((slopes - each[3]) ** 2) for slopes, each in zip(found, data)]
    return errors + [np.nan] * (RUNS[name] - len(runs))


def slopes():
    """Each run's RMSE is averaged geometrically, so that a fit that runs wild cannot decide a comparison."""
    table = repeat(slopes_trial, [(name, seed) for name in RUNS for seed in seeds(name)])
    table["GPBoost"] = np.concatenate([by_gpboost(name) for name in RUNS])
    table["rows"] = np.where(table.layer == "Zillow 2000", "2,000", "few hundred")
    others = ["GWR", "multiscale", "GPBoost"]
    logs = np.log(table[["effects", *others]]) / 2
    logs[[f"over {name}" for name in others]] = np.column_stack(
        [logs.effects - logs[name] for name in others]
    )
    rates = table.drop(columns=["layer", "strength", "rows", "effects", *others]).astype(float)
    for by in ([table.rows], [table.rows, table.strength], [table.layer]):
        show("RMSE of the slopes", np.exp(logs.groupby(by).mean()).reset_index())
        show("Rates (%)", (100 * rates.groupby(by).mean()).reset_index(), 1)


def power_data(kind, name, seed):
    return one_slope(kind, HALF_FOUND[name][kind], name, seed)


def power_trial(kind, name, seed):
    *data, truth = power_data(kind, name, seed)
    fit = gw.effects(*data, threads=1)
    first, second, *idle = fit.verdicts.values()
    return {
        "effects": first == "varies",
        "another verdict false": second in ("varies", "curved") or set(idle) != {"none"},
        "bound holds": np.nan if first == "varies" else fit.evidence["x1"].bound > truth[:, 0].std(),
    }


def power():
    cases = [
        (kind, name, seed) for kind in ("centre", "patch", "ramp") for name in RUNS for seed in seeds(name)
    ]
    table = repeat(power_trial, cases).astype(float)
    kinds, names, _ = map(np.array, zip(*cases))
    for by in ([kinds, np.where(names == "Zillow 2000", "2,000", "few hundred")], [kinds, names]):
        show("Called varying (%)", (100 * table.groupby(by).mean()).reset_index(), 1)


def holdout():
    """Five-fold errors, in standard deviations of the response. GPBoost gets the better of its two models."""
    rows = []
    for name in HOLDOUT_LAYERS:
        jobs, truths = zip(*folds(name, FIRST_SEED))
        own = [gw.effects(*job[:3]).predict(*job[3:]) for job in jobs]
        found = {
            "effects": [each.predicted for each in own],
            "GWR": [gw.gwr(*job[:3]).predict(*job[3:]).predicted for job in jobs],
            "LightGBM": by_worker("by_lightgbm", jobs),
            "GPBoost": by_worker("by_gpboost", jobs),
        }
        y = np.concatenate(truths)
        errors = {
            model: np.sqrt(np.nanmean((np.concatenate(parts, axis=-1) - y) ** 2, axis=-1)).min()
            for model, parts in found.items()
        }
        inside = [(each.lower < truth) & (truth < each.upper) for each, truth in zip(own, truths)]
        ratio = errors["effects"] / min(errors["LightGBM"], errors["GPBoost"])
        rows.append(
            {"layer": name, "rows": len(y), **errors, "ratio": ratio, "cover": np.concatenate(inside).mean()}
        )
    show("Holdout RMSE", rows)
    print(f"Geometric mean of the ratios: {np.exp(np.log(pd.DataFrame(rows).ratio).mean()):.3f}")


def time_of(name):
    if name == "100,000 simulated":
        sales = gw.simulate(count=100_000)
        data, repeats = (sales.coords, sales.X, sales.y), 1
    else:
        data, repeats = tuple(np.asarray(each, float) for each in layer(name)), 3
    gw.gwr(*(each[:200] for each in data)).robust_tests()
    seconds = timed(gw.effects, *data, repeats=repeats)[0]
    alone, fit = timed(gw.gwr, *data, repeats=repeats)
    robust = timed(fit.robust_tests, repeats=repeats)[0]
    return {
        "layer": name,
        "effects": seconds,
        "GWR": alone,
        "in GWRs": seconds / alone,
        "GWR, robust": alone + robust,
    }


def speed():
    show(
        "Seconds",
        [in_fresh_process(time_of, name) for name in ("Zillow 500", "Zillow", "100,000 simulated")],
        2,
    )


if __name__ == "__main__":
    run_sections([slopes, power, holdout, speed])
