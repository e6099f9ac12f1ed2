"""Rare levels, remote points, separation, overdispersion and uneven noise.

Sections: `categories`, `stability`, `counts`, `intervals` and `options`.
"""

import numpy as np
import pandas as pd
from common import gw, repeat, run_sections, show, timed
from robustness_data import LAYOUTS, draw, outcome
from scipy import special


def sales(count, seed):
    """Clustered rows, 4 numbers, and 4 categories with 25 levels in all; 13 of them are rare or regional."""
    random = np.random.default_rng(seed)
    town = random.choice(30, count, p=random.dirichlet(np.full(30, 2.0)))
    coords = random.random((30, 2))[town] + random.normal(0, 0.04, (count, 2))
    east, north = coords.T
    X = random.standard_normal((count, 4))
    shares = {
        "wall": [0.45, 0.3, 0.2, 0.03, 0.01, 0.005, 0.004, 0.001],
        "garage": [0.5, 0.3, 0.185, 0.01, 0.004, 0.001],
        "year": [0.2] * 5,
    }
    levels = {name: random.choice(len(each), count, p=each) for name, each in shares.items()}
    regional = 1 + np.digitize(east + north, [0.6, 0.85, 1.1, 1.35])
    levels["style"] = np.where(random.random(count) < 0.3, regional, 0)
    slopes = np.c_[np.sin(14 * east), np.cos(12 * north), east - north, np.full(count, 0.5)] * 0.3
    y = np.sin(20 * east) * np.cos(17 * north) + (slopes * X).sum(axis=1) + random.normal(0, 0.4, count)
    for codes in levels.values():
        y += random.normal(0, 0.15, codes.max() + 1)[codes]
    return coords, X, levels, y


def categories():
    rows = []
    for seed in (1, 2):
        coords, X, levels, y = sales(31_250, seed)
        known, new, row = np.s_[:25_000], np.s_[25_000:], {"seed": seed}
        for name, groups in (("without", {}), ("with", levels)):
            given, wanted = ({key: codes[part] for key, codes in groups.items()} for part in (known, new))
            seconds, fit = timed(gw.gwr, coords[known], X[known], y[known], categorical=given)
            holdout = fit.predict(coords[new], X[new], categorical=wanted, y=y[new]).holdout
            row.update(
                {
                    f"seconds {name}": seconds,
                    f"error {name}": holdout.rmse,
                    f"bandwidth {name}": fit.bandwidth,
                }
            )
        rows.append({**row, "ratio": row["seconds with"] / row["seconds without"], "held": fit.global_terms})
    show("25,000 clustered rows, without and with the categories; error on 6,250 others", rows)


def moved(kind, seed):
    """The bandwidth with the fault, over that without it."""
    random, count = np.random.default_rng(seed), 500
    coords, x = random.random((count, 2)), random.standard_normal(count)
    effect, corner = 2 * np.sin(5 * coords[:, 0]) * x, coords.sum(axis=1) < 0.45
    y = effect + random.standard_normal(count)
    if kind == "remote point":
        far = np.vstack([coords, [4.0, 4.0]]), np.r_[x, 0.5], np.r_[y, 0.0]
        fits = (gw.gwr(*data, adaptive=False, threads=1) for data in ((coords, x, y), far))
    elif kind == "rare level":
        rare = corner & (random.random(count) < 0.3)
        fits = (
            gw.gwr(coords, x, y, threads=1),
            gw.gwr(coords, x, y + 2 * rare, categorical={"site": rare}, threads=1),
        )
    else:
        events = random.random(count) < special.expit(effect)
        data = coords, x, events & ~corner
        fits = (
            gw.gwr(*(each[rows] for each in data), family="logistic", threads=1)
            for rows in (~corner, np.s_[:])
        )
    plain, faulty = (fit.bandwidth for fit in fits)
    return {"fault": kind, "change %": 100 * abs(faulty / plain - 1)}


def stability():
    cases = [
        (kind, seed) for kind in ("remote point", "rare level", "separated pocket") for seed in range(50)
    ]
    changes = repeat(moved, cases).groupby("fault")["change %"].quantile([0.5, 0.9]).unstack()
    show("How far one fault moves the bandwidth (50 seeds; quantiles)", changes.reset_index(), 1)


def false_slopes(fit):
    tests = fit.robust_tests(threads=1)
    return {
        "published": (np.abs(fit.significant[:, 1:]) == 1).any(),
        "robust": (np.abs(tests.significant) == 1).any(),
        "varies": bool(tests.varying),
    }


def on_noise(family, seed):
    coords, X, error = draw("independent", LAYOUTS[seed % 2], 400, seed)
    counts = outcome("overdispersed", 0 * error, seed)
    return {"family": family, **false_slopes(gw.gwr(coords, X, counts, family=family, threads=1))}


def counts():
    table = repeat(
        on_noise, [(family, seed) for family in ("quasipoisson", "negative_binomial") for seed in range(150)]
    )
    show(
        "Overdispersed noise, n = 400, 150 runs (%)", (100 * table.groupby("family").mean()).reset_index(), 1
    )


def covered(kind, seed):
    random, count = np.random.default_rng(seed), 4000
    coords, X = random.random((count, 2)), random.standard_normal((count, 2))
    mean = 2 * np.sin(4 * coords[:, 1]) + (1 + coords[:, 0]) * X[:, 0] + X[:, 1]
    spread = {
        "with the mean": np.exp(-0.3 * mean),
        "with a predictor": np.exp(0.6 * X[:, 0]),
        "in one district": 1 + 3 * np.exp(-np.sum((coords - (0.3, 0.4)) ** 2, axis=1) / 0.04),
    }[kind]
    y = mean + 0.6 * spread * random.standard_normal(count)
    found = gw.gwr(coords[::2], X[::2], y[::2], threads=1).predict(coords[1::2], X[1::2], threads=1)
    inside = (found.lower <= y[1::2]) & (y[1::2] <= found.upper)
    fifths = pd.Series(inside).groupby(pd.qcut(found.predicted, 5, labels=False) + 1).mean()
    return {"noise changes": kind, **100 * fifths}


def intervals():
    kinds = ("with the mean", "with a predictor", "in one district")
    table = repeat(covered, [(kind, seed) for kind in kinds for seed in range(10)])
    show(
        "Coverage in each fifth of the predictions (%)",
        table.groupby("noise changes").mean().reset_index(),
        1,
    )


def with_option(option, seed):
    coords, X, error = draw("correlated", LAYOUTS[seed % 2], 400, seed)
    random, settings = np.random.default_rng([seed, 2]), {}
    if option == "global term":
        settings = {"global_terms": ["x2"]}
    elif option == "rare level":
        near = np.argsort(np.argsort(np.linalg.norm(coords - coords[seed], axis=1))) < 40
        settings = {"categorical": {"site": near & (random.random(400) < 0.4)}}
    elif option == "case weights":
        settings = {"sample_weight": np.exp(random.standard_normal(400))}
        error = error + random.standard_normal(400) / np.sqrt(settings["sample_weight"])
    elif option == "outliers":
        settings, error = {"outliers": "downweight"}, error + 8 * (random.random(400) < 0.03 * (seed % 4 < 2))
    elif option == "ridge":
        settings, X, error = {"ridge": True}, X + np.array([0, 20]), error + 5
    elif option == "trials":
        settings = {"family": "logistic", "trials": random.integers(5, 40, 400)}
        error = random.binomial(settings["trials"], special.expit(0.5 * error))
    return {"option": option, **false_slopes(gw.gwr(coords, X, error, threads=1, **settings))}


def options():
    runs = {
        "global term": 150,
        "rare level": 100,
        "case weights": 50,
        "outliers": 50,
        "ridge": 50,
        "trials": 50,
    }
    table = repeat(with_option, [(option, seed) for option in runs for seed in range(runs[option])])
    rates = (100 * table.groupby("option").mean()).assign(runs=pd.Series(runs))
    show("No effect and correlated errors, n = 400 (%)", rates.reset_index(), 1)


if __name__ == "__main__":
    run_sections([categories, stability, counts, intervals, options])
