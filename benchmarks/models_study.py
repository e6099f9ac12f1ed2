"""Simulations and timings for local components, the house sales, space-time GWR and the comparison.

Usage: benchmarks/models_study.py [SECTION ...]. Timings are processor seconds on one thread.
The section gtwr_peer installs mgtwr among the peers, unless MGTWR_PYTHON names a Python that has it.
"""

import json
import os
import tempfile
import time
from itertools import product

import numpy as np
import pandas as pd
import peers
from common import PROJECT, gw, repeat, run_sections, show
from models_data import PANELS, drifting, from_model, panel, two_factors
from real_layers import REAL_LAYERS

# Development used seeds below this.
FIRST_SEED = 100
WINDOWS = (("bisquare", "adaptive"), ("gaussian", "fixed"))
MODELS = ["global", "spatial_error", "mixed", "gwr", "multiscale"]


def cpu_seconds(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, threads=1, **options)
    return time.process_time() - start, result


def pca_speed():
    rows = []
    for turn in (8, 2):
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


def gtwr_speed():
    coords, times, X, y = drifting(10_000, FIRST_SEED)
    plain, rows = cpu_seconds(gw.gwr, coords, X, y)[0], []
    for past_only in (False, True):
        seconds, fit = cpu_seconds(gw.gtwr, coords, times, X, y, past_only=past_only)
        rows.append((past_only, fit.bandwidth, plain, seconds, seconds / plain))
    show(
        "Both searches on 10,000 rows",
        pd.DataFrame(rows, columns=["past only", "bandwidth", "GWR s", "s", "ratio"]),
    )


def gtwr_peer():
    """mgtwr's AICc has another formula, so its choices are scored by ours."""
    if not (python := os.environ.get("MGTWR_PYTHON")):
        python = peers.python()
        peers.output_of([python, "-m", "pip", "install", "mgtwr==2.0.5", "pandas", "joblib", "setuptools"])
    gw.gtwr(*drifting(100, 0))  # so that imports are not timed
    rows = []
    for (kernel, kind), seed in product(WINDOWS, range(FIRST_SEED, FIRST_SEED + 10)):
        coords, times, X, y = data = drifting(1000, seed)
        with tempfile.NamedTemporaryFile() as file:
            np.savetxt(file.name, np.column_stack([coords, times, y, X]))
            worker = [python, PROJECT / "benchmarks/mgtwr_worker.py", file.name, kernel, kind]
            peer = json.loads(peers.output_of(worker))
        window = {"kernel": kernel, "adaptive": kind == "adaptive"}
        seconds, fit = cpu_seconds(gw.gtwr, *data, **window)
        theirs = gw.gtwr(*data, peer["scale"], bandwidth=peer["bandwidth"], **window)
        rows.append((kernel, peer["seconds"], seconds, peer["seconds"] / seconds, theirs.aicc - fit.aicc))
    table = pd.DataFrame(rows, columns=["kernel", "mgtwr s", "s", "times faster", "our AICc is lower by"])
    show("Both searches and the fit on 1,000 rows", table)
    show("Medians", table.groupby("kernel").median().reset_index())


def _panel_trial(kind, drift, seed):
    fit = gw.gtwr(*panel(kind, seed, drift), threads=1)
    tests = fit.robust_tests(threads=1)
    published, robust = ((np.abs(each.significant[:, 1:]) == 1).any() for each in (fit, tests))
    verdicts = {word: word in tests.verdicts.values() for word in ("varies", "curved", "constant")}
    found = {
        "published": published,
        "robust": robust,
        **verdicts,
        "some verdict": any(verdicts.values()),
        "x1 varies": tests.verdicts["x1"] == "varies",
    }
    return {"drift": drift, "errors": kind, **found}


def gtwr_robust():
    cases = [
        (kind, drift, 1000 * (index + 1) + run)
        for drift, runs in ((0.0, 60), (0.5, 20))
        for index, kind in enumerate(PANELS)
        for run in range(runs)
    ]
    shares = repeat(_panel_trial, cases).groupby(["drift", "errors"], sort=False).mean()
    show(
        "Share of 60 panels without an effect, or 20 with a drift, that have some finding",
        shares.reset_index(),
    )


def _new_error(fit, coords, X, y):
    beta = fit.coefficients_at(coords, threads=1) if hasattr(fit, "predict") else fit.coefficients[None]
    return np.sqrt(np.mean((y - beta[:, 0] - (X * beta[:, 1:]).sum(axis=1)) ** 2))


def _choice_trial(model, count, seed):
    """A simpler model predicts as well if its error on 2,000 new rows is within 3% of the true model's."""
    # A spatial error model's graph has no room for new rows, so only that model itself counts.
    data = from_model(model, count + 2000 * (model != "spatial_error"), seed)
    result, new = gw.compare(*(each[:count] for each in data), threads=1), [each[count:] for each in data]
    is_simpler = MODELS.index(result.best) < MODELS.index(model) and len(new[0]) > 0
    is_right = result.best == model or (
        is_simpler and _new_error(result.fit, *new) <= 1.03 * _new_error(result.fits[model], *new)
    )
    chosen = {name: result.best == name for name in MODELS}
    return {"rows": count, "truth": model, **chosen, "right": is_right, "runs": 1}


def compare_choice():
    cases = [
        (model, count, FIRST_SEED + run)
        for count, runs in ((300, 60), (1000, 20))
        for model in MODELS
        for run in range(runs)
    ]
    counts = repeat(_choice_trial, cases).groupby(["rows", "truth"], sort=False).sum()
    show("Recommendations", counts.reset_index())


def _steady_trial(name, with_effects, seed):
    models = [*MODELS, *["effects"] * with_effects]
    result = gw.compare(**REAL_LAYERS[name].arguments(), models=models, seed=seed, threads=1)
    return {"layer": name, "with effects": with_effects, "best": result.best, "seeds": 1}


def compare_steady():
    cases = list(product(REAL_LAYERS, (True, False), range(FIRST_SEED, FIRST_SEED + 10)))
    counts = repeat(_steady_trial, cases).groupby(["layer", "with effects", "best"], sort=False).sum()
    show("Recommendations on the real layers", counts.reset_index())


def compare_noise():
    results = [gw.compare(*from_model("noise", 200, FIRST_SEED + run), threads=1) for run in range(10)]
    row = {
        "global recommended": sum(result.best == "global" for result in results),
        "mean R2 of the recommended": np.mean([result.cv_r2 for result in results]),
        "mean R2 of the best": np.mean([result.leader.cv_r2 for result in results]),
    }
    show(f"Pure noise, {len(results)} runs of 200 rows", [row])


def compare_speed():
    sales = gw.simulate(scenario="house_sales", count=2000)
    cases = {
        "house sales": ((sales.coords, sales.X, sales.y), {"categorical": {"type": sales.to_frame().type}}),
        "global": (from_model("global", 2000, FIRST_SEED), {}),
    }
    rows = [
        {"data": name, "s": cpu_seconds(gw.compare, *data, **more)[0]} for name, (data, more) in cases.items()
    ]
    show("Five models in five folds on 2,000 rows", rows)


if __name__ == "__main__":
    run_sections(
        [
            pca_speed,
            pca_test,
            house_sales,
            gtwr_speed,
            gtwr_peer,
            gtwr_robust,
            compare_choice,
            compare_steady,
            compare_noise,
            compare_speed,
        ]
    )
