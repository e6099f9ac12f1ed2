"""Reruns Czarnota, Wheeler and Gennings (2015), with local BIC beside their two methods."""

import numpy as np
import pandas as pd
from common import gw, repeat, run_sections, show

DATA_SETS = 100
CASES = {1: "independent_chemicals", 2: "correlated_chemicals"}
KERNEL = {"kernel": "exponential", "adaptive": False, "threads": 1}
# The paper's medians. Shares are for (case, region): positive, negative and zero, of β0 to β3.
TABLE_1 = {
    (1, 1): (3.00, 0.11, 0.09, 5.63),
    (1, 2): (0.10, 0.11, 0.10, 0.23),
    (2, 1): (3.00, 0.11, 0.11, 5.62),
    (2, 2): (0.10, 0.10, 0.11, 0.25),
}
TABLE_2 = {
    (1, "GWR"): (1.4, 1.0, 0.9),
    (1, "Wheeler"): (1.2, 1.1, 0.9),
    (2, "GWR"): (1.4, 1.2, 0.9),
    (2, "Wheeler"): (1.2, 1.1, 0.9),
}
SHARES = {
    "GWR": {
        (1, 1): "12 100 47 100 88 0 53 0 0 0 0 0",
        (1, 2): "76 96 47 100 24 4 53 0 0 0 0 0",
        (2, 1): "15 100 73 100 85 0 28 0 0 0 0 0",
        (2, 2): "78 97 23 100 22 3 77 0 0 0 0 0",
    },
    "Wheeler": {
        (1, 1): "62 100 27 83 0 0 27 0 38 0 55 17",
        (1, 2): "7 100 15 65 19 0 16 0 74 0 81 35",
        (2, 1): "57 100 0 85 1 0 42 0 42 0 44 15",
        (2, 2): "8 100 0 65 19 0 28 0 74 0 68 35",
    },
    "1 SE": {
        (1, 1): "4 100 16 100 73 0 15 0 21 0 64 0",
        (1, 2): "35 83 12 100 3 0 14 0 60 17 72 0",
        (2, 1): "6 100 39 100 64 0 8 0 28 0 51 0",
        (2, 2): "39 84 3 100 3 0 50 0 58 16 44 0",
    },
    "2 SE": {
        (1, 1): "0 100 1 98 53 0 2 0 45 0 94 2",
        (1, 2): "8 64 1 99 0 0 1 0 91 36 96 1",
        (2, 1): "0 100 12 100 33 0 1 0 64 0 86 0",
        (2, 2): "8 66 0 99 0 0 31 0 91 34 69 1",
    },
}
SIGNS = {"positive": 1, "negative": -1, "zero": 0}


def three_fits(coords, X, y, **options):
    return {
        "GWR": gw.gwr(coords, X, y, criterion="cv", **options),
        "Wheeler": gw.lasso(coords, X, y, method="wheeler", **options),
        "Local BIC": gw.lasso(coords, X, y, **options),
    }


def paper_trial(case, seed):
    data = gw.simulate(scenario=CASES[case], count=500, seed=seed)
    fits = three_fits(data.coords, data.X, data.y, **KERNEL)
    signs = {name: np.sign(fit.coefficients) for name, fit in fits.items()}
    signs |= {f"{width} SE": signs["GWR"] * (np.abs(fits["GWR"].t_values) > width) for width in (1, 2)}
    record = {"case": case, "score": fits["Wheeler"].selection_score, "wide": fits["Wheeler"].bandwidth > 0.5}
    for name, fit in fits.items():
        record |= {
            f"{name} RMSPE": fit.rmspe,
            f"{name} RMSE": fit.rmse,
            f"{name} R2": fit.r2,
            f"{name} top": fit.coefficients[data.region == 1, 1].mean(),
        }
    for region in (1, 2):
        inside = data.region == region
        record |= {
            f"mean {region} {j}": mean
            for j, mean in enumerate(np.column_stack([data.X, data.y])[inside].mean(axis=0))
        }
        record |= {
            f"{name} {region} {word} {j}": 100 * np.mean(found[inside, j] == sign)
            for name, found in signs.items()
            for word, sign in SIGNS.items()
            for j in range(4)
        }
    return record


def share_rows(medians, names):
    for name in names:
        for case, region in TABLE_1:
            published = SHARES[name][case, region].split() if name in SHARES else None
            for row, word in enumerate(SIGNS):
                cells = {
                    f"b{j}": f"{medians[f'{name} {region} {word} {j}'][case]:.0f}"
                    + (f" ({published[4 * row + j]})" if published else "")
                    for j in range(4)
                }
                yield {"method": name, "case": case, "region": region, "sign": word, **cells}


def paper():
    trials = repeat(
        paper_trial, [(case, seed) for case in CASES for seed in range(1, DATA_SETS + 1)]
    ).groupby("case")
    means, medians = trials.mean(), trials.median()
    show(
        "Table 1: means, with the paper's in brackets",
        [
            {
                "case": case,
                "region": region,
                **{
                    name: f"{means[f'mean {region} {j}'][case]:.2f} ({published[j]:.2f})"
                    for j, name in enumerate(("x1", "x2", "x3", "y"))
                },
            }
            for (case, region), published in TABLE_1.items()
        ],
    )
    show(
        "Table 2: medians",
        [
            {
                "case": case,
                "method": name,
                **{measure: medians[f"{name} {measure}"][case] for measure in ("RMSPE", "RMSE", "R2")},
                "selection score": medians.score[case] if name == "Wheeler" else np.nan,
                "mean b1 in the top region": medians[f"{name} top"][case],
                "paper's RMSPE, RMSE, R2": TABLE_2.get((case, name), ""),
            }
            for case in CASES
            for name in ("GWR", "Wheeler", "Local BIC")
        ],
    )
    print(f"Wheeler's bandwidth exceeds half the map in {means.wide.mean():.0%} of the data sets.")
    show(
        "Table 3: median % of locations, with the paper's in brackets",
        list(share_rows(medians, ("GWR", "Wheeler", "Local BIC"))),
    )
    show("Table 4: GWR's signs by one and two standard errors", list(share_rows(medians, ("1 SE", "2 SE"))))


def ten_predictor_trial(seed):
    """Neighbouring predictors correlate at 0.6. Only x1, x4 and x7 matter."""
    generator = np.random.default_rng([10, seed])
    coords = generator.random((600, 2))
    X = (
        generator.standard_normal((600, 10))
        @ np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(10), range(10)))).T
    )
    truth = np.zeros((600, 10))
    truth[:, 0], truth[:, 3], truth[:, 6] = 1 + coords[:, 0], -1, 1.5 + np.sin(2 * np.pi * coords[:, 1])
    fits = three_fits(coords, X, (truth * X).sum(axis=1) + generator.standard_normal(600), threads=1)
    return {
        (name, measure): value
        for name, fit in fits.items()
        for measure, value in {
            "irrelevant dropped, %": 100 * np.mean(fit.coefficients[:, 1:][truth == 0] == 0),
            "real dropped, %": 100 * np.mean(fit.coefficients[:, 1:][truth != 0] == 0),
            "RMSE of the slopes": np.sqrt(np.mean((fit.coefficients[:, 1:] - truth) ** 2)),
            "RMSPE": fit.rmspe,
        }.items()
    }


def ten_predictors():
    medians = repeat(ten_predictor_trial, [(seed,) for seed in range(30)]).median()
    show(
        "Ten correlated predictors: medians of 30 data sets, default kernel",
        pd.Series(medians.to_dict()).unstack().reset_index(),
    )


def noise_trial(seed):
    generator = np.random.default_rng([11, seed])
    y = generator.standard_normal(300)
    fits = three_fits(generator.random((300, 2)), generator.standard_normal((300, 3)), y, **KERNEL)
    return {
        **{f"{name} RMSPE": fit.rmspe / y.std(ddof=1) for name, fit in fits.items()},
        "Wheeler's selection score": fits["Wheeler"].selection_score / y.std(ddof=1),
    }


def noise():
    show(
        "Pure noise, 50 data sets: error over the noise's standard deviation",
        repeat(noise_trial, [(seed,) for seed in range(50)]).agg(["mean", "sem", "min"]).T.reset_index(),
    )


if __name__ == "__main__":
    run_sections([paper, ten_predictors, noise])
