"""How often the published tests, the robust tests and the verdicts find what is not there, and what is.

Each kind of data is run at n = 400 or on Georgia's 159 counties, and at n = 2,000, with the bandwidth
searched every time. The methods were tuned on other seeds. `published` and `robust` count runs with a false
slope somewhere, `verdict` those with any false verdict, `varies` those with that one, and `right` the right
one.
"""

import numpy as np
from common import gw, repeat, run_sections, show
from robustness_data import ERRORS, LAYOUTS, MAPS, draw, outcome

FIRST_SEED = 5000
# Runs on each layout.
SMALL = {"uniform": 75, "clustered": 75, "Georgia": 50}
LARGE = {"uniform": 25, "clustered": 25}
OTHER_MODELS = ("Poisson", "overdispersed", "logistic", "skewed amounts", "correlation")
EFFECTS = ("curved", "multiplicative", "ramp")
WEAK = ("weak constant", "weak ramp", "weak patch")


def marks(signs):
    return bool((np.abs(signs) == 1).any())


def tested(fit):
    """Where no slope has any effect. The effects model marks places only where a verdict is not `none`."""
    tests = fit.robust_tests(threads=1)
    return tests, {
        "published": marks(fit.significant[:, 1:]),
        "robust": marks(tests.significant),
        "verdict": set(tests.verdicts.values()) != {"none"},
        "varies": bool(tests.varying),
    }


def no_effect(errors, layout, count, seed):
    tests, record = tested(gw.gwr(*draw(errors, layout, count, seed), threads=1))
    return {**record, "cover": np.mean(tests.p_values[:, 1:] > 0.05)}


def skewed_amounts(coords, X, seed):
    """Mostly zeros, and log-linear in the first predictor."""
    random = np.random.default_rng([seed, 2])
    y = (random.random(len(X)) < 0.4) * random.gamma(0.7, 1, len(X)) * np.exp(0.8 * X[:, 0])
    first, second = gw.effects(coords, X, y, family="quasipoisson", threads=1).verdicts.values()
    return {
        "verdict": first in ("varies", "curved") or second != "none",
        "varies": "varies" in (first, second),
    }


def other_model(model, layout, count, seed):
    coords, X, error = draw("correlated", layout, count, seed)
    if model == "correlation":
        result = gw.correlation(coords, np.column_stack([X, np.exp(0.5 * error)]), threads=1)
        tests = result.robust_tests(threads=1)
        return {"published": marks(result.weighted.significant), "robust": marks(tests.significant)}
    if model == "skewed amounts":
        return skewed_amounts(coords, X, seed)
    if model == "multiscale":
        fit = gw.mgwr(coords, X, error, threads=1)
    elif model == "logistic":
        fit = gw.gwr(coords, X, outcome(model, 1.5 * error, seed), family="logistic", threads=1)
    else:
        counts = outcome(model, error * (model == "Poisson"), seed)
        fit = gw.gwr(coords, X, counts, family="poisson", threads=1)
    return tested(fit)[1]


def effect(kind, layout, count, seed):
    coords, X, error = draw("correlated", layout, count, seed)
    a, b = X.T
    y = {
        "curved": a + 0.8 * a * a + error,
        "multiplicative": np.exp(1 + 0.5 * a + 0.4 * b + 0.4 * error),
        "ramp": 2 * (2 * coords[:, 0] / coords[:, 0].max() - 1) * (a + 3 * (seed % 2)) + error,
    }[kind]
    fit = gw.gwr(coords, X, y, threads=1)
    tests = fit.robust_tests(threads=1)
    found, first = marks(tests.significant[:, 1]), tests.verdicts["x1"]
    record = {
        "right": found and first == "varies" if kind == "ramp" else first == "curved",
        "varies": np.nan if kind == "ramp" else bool(tests.varying),
    }
    if kind == "multiplicative":
        return record
    return {**record, "published": marks(fit.significant[:, 2]), "robust": marks(tests.significant[:, 2])}


def weak(kind, layout, count, seed):
    """Sized so that the simulated maximum finds it about half the time."""
    coords, X, error = draw("independent", layout, count, seed)
    slope = {
        "weak constant": 3,
        "weak ramp": 8 * (2 * coords[:, 0] / coords[:, 0].max() - 1),
        "weak patch": 11 * np.exp(-np.sum((coords - coords[seed % len(X)]) ** 2, axis=1) / 0.25**2),
    }[kind]
    y = slope / np.sqrt(len(X)) * X[:, 0] + error
    fit = gw.gwr(coords, X, y, correction="simulated_maximum", replicates=199, threads=1)
    found = fit.robust_tests(threads=1).significant
    return {"simulated maximum": marks(fit.significant[:, 1]), "robust": marks(found[:, 1])}


def study(count, runs, trial, kinds):
    cases = [
        (layout, count, seed)
        for layout in LAYOUTS
        for seed in range(FIRST_SEED, FIRST_SEED + runs.get(layout, 0))
    ]
    cases.sort(key=lambda case: (case[0], case[2] % MAPS))
    for kind in kinds:
        table = repeat(trial, [(kind, *case) for case in cases]).astype(float)
        show(f"{kind} (%)", [{"n": count, "runs": len(table), **100 * table.mean()}], 1)


def levels():
    study(159, {"Georgia": 200}, no_effect, ["correlated and uneven"])
    study(400, SMALL, no_effect, ERRORS)


def models():
    study(400, SMALL, other_model, OTHER_MODELS)


def large():
    study(2000, LARGE, no_effect, ERRORS)
    study(2000, LARGE, other_model, OTHER_MODELS)


def effects():
    study(400, SMALL, effect, EFFECTS)


def power():
    study(400, SMALL, weak, WEAK)


def multiscale():
    study(400, SMALL, other_model, ["multiscale"])


if __name__ == "__main__":
    run_sections([levels, models, large, effects, power, multiscale])
