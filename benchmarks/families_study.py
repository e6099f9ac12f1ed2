"""Automatic against the generating family, its cost, and the verdicts of gamma, Tweedie and shares.

python benchmarks/families_study.py [choice] [cost] [verdicts] [real]
"""

import sys

import numpy as np
import pandas as pd
import responses_data
from common import gw, show, timed
from families_data import RESPONSES, layer

from gw_plugin.engine.models.regressions.effects import question

LAYERS = 50
# A wrong choice matters if its leave-one-out squared error is this many times the generating family's.
MATTERS = 1.01
CENTRE = {"gamma": 0.5, "tweedie": 1.6, "shares": 0.7}


def chosen(data):
    return question(data.coords, data.X, data.y, family="auto").response.family.name


def fitted(data, family):
    return gw.effects(data.coords, data.X, data.y, family=family, threads=1)


def choice():
    rows = []
    for family in RESPONSES:
        for count in (100, 500, 2000):
            misses, ratios = [], []
            for seed in range(LAYERS):
                data = layer(family, seed, count)
                if (name := chosen(data)) != family:
                    misses.append(name)
                    ratios.append((fitted(data, name).rmspe / fitted(data, family).rmspe) ** 2)
            rows.append(
                {
                    "family": family,
                    "rows": count,
                    "picked": 1 - len(misses) / LAYERS,
                    "picked, or no matter": 1 - np.sum(np.greater(ratios, MATTERS)) / LAYERS,
                    "worst loss": max(ratios, default=1),
                    "others": dict(pd.Series(misses, dtype=str).value_counts()),
                }
            )
    show(f"Automatic, on {LAYERS} layers of each kind", rows)


def cost():
    rows = []
    for family in RESPONSES:
        for count in (100, 500, 2000):
            data, row = layer(family, 0, count), {"family": family, "rows": count}
            row["choice, s"], name = timed(chosen, data, repeats=3)
            for model in (gw.effects, gw.gwr):
                seconds = timed(model, data.coords, data.X, data.y, family=name, threads=1)[0]
                # A Gaussian fit makes the same comparison, for its advice.
                alone = seconds - row["choice, s"] * (name == "gaussian")
                row[f"{model.__name__}, ratio"] = 1 + row["choice, s"] / alone
            rows.append(row)
    show("The time of a run with automatic, over that of the fit alone", rows)


def verdicts():
    rows = []
    for family, centre in CENTRE.items():
        false, covered, found = [], [], []
        for seed in range(LAYERS):
            fit = fitted(data := layer(family, seed), family)
            false.append(set(fit.verdicts.values()) != {"constant"})
            slopes = np.array([(each.slope, each.slope_error) for each in fit.findings.evidence.values()])
            covered.append(np.abs(slopes[:, 0] - data.slopes) < 1.96 * slopes[:, 1])
            found.append(fitted(layer(family, seed, centre=centre), family).verdicts["x1"] == "varies")
        shares = {"some false verdict": false, "slopes covered": covered, "centre found": found}
        rows.append({"family": family, "centre": centre, **{k: np.mean(v) for k, v in shares.items()}})
    show(f"The effects model, on {LAYERS} layers of 500 rows", rows)


def real():
    rows = []
    for name, about in responses_data.real_tables().items():
        given, folds = responses_data.real_table(name)
        y, predicted, used = given["y"].to_numpy(), np.zeros(len(folds)), set()
        for fold in range(5):
            fit = gw.effects(**{k: v[folds != fold] for k, v in given.items()}, family="auto", threads=1)
            predicted[folds == fold] = fit.predict(
                **{k: v[folds == fold] for k, v in given.items()}
            ).predicted
            used.add(fit.family)
        ratio = responses_data.loss(about["kind"], y, predicted) / about["mgcv"]
        rows.append(
            {"table": name, "family": used, "loss / mgcv's": ratio, "total": predicted.sum() / y.sum()}
        )
    show("Five folds of real tables, with no family given", rows)
    print("Geometric mean:", np.exp(np.mean(np.log([row["loss / mgcv's"] for row in rows]))).round(3))


if __name__ == "__main__":
    for part in (choice, cost, verdicts, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
