"""How often the published and the robust tests find what is not there, and what is.

Each kind of data is run at n = 400, on Georgia's 159 counties, and at n = 2,000, with the bandwidth searched
every time. The method was tuned on other seeds. `published` and `robust` count
runs with a false slope somewhere, `varies` those with that verdict wrongly, and `right` the right verdict.
"""

import numpy as np
import pandas as pd
from common import gw, in_fresh_process, repeat, run_sections, show, timed
from robustness_data import ERRORS, LAYOUTS, MAPS, draw, outcome

# Runs on each layout. At n = 400 the two layouts of that size make 300 between them.
FIRST_SEED = 5000
SMALL = {"uniform": 150, "clustered": 150, "Georgia": 100}
LARGE = {"uniform": 50, "clustered": 50}
OTHER_MODELS = ("Poisson", "overdispersed", "logistic", "correlation")
EFFECTS = ("curved", "multiplicative", "ramp")
WEAK = ("weak constant", "weak ramp", "weak patch")


def marks(signs):
    return bool((np.abs(signs) == 1).any())


def tested(fit):
    tests = fit.robust_tests(threads=1)
    return tests, {"published": marks(fit.significant[:, 1:]), "robust": marks(tests.significant)}


def no_effect(errors, layout, count, seed):
    """Then constant slopes are added. GWR reproduces those exactly, so the search would end as it did."""
    coords, X, error = draw(errors, layout, count, seed)
    fit = gw.gwr(coords, X, error, threads=1)
    record, slopes = tested(fit)[1], np.array([1.0, -0.5])
    fit = gw.gwr(coords, X, X @ slopes + error, bandwidth=fit.bandwidth, threads=1)
    tests = fit.robust_tests(threads=1)
    misses = np.abs(fit.coefficients[:, 1:] - slopes) / tests.standard_errors[:, 1:]
    return {**record, "varies": bool(tests.varying), "cover": np.mean(misses[np.isfinite(misses)] < 1.96)}


def other_model(model, layout, count, seed):
    coords, X, error = draw("correlated", layout, count, seed)
    if model == "correlation":
        result = gw.correlation(coords, np.column_stack([X, np.exp(0.5 * error)]), threads=1)
        tests = result.robust_tests(threads=1)
        return {"published": marks(result.weighted.significant), "robust": marks(tests.significant)}
    if model == "multiscale":
        fit = gw.mgwr(coords, X, error, threads=1)
    elif model == "logistic":
        fit = gw.gwr(coords, X, outcome(model, 1.5 * error, seed), family="logistic", threads=1)
    else:
        counts = outcome(model, error * (model == "Poisson"), seed)
        fit = gw.gwr(coords, X, counts, family="poisson", threads=1)
    tests, record = tested(fit)
    return {**record, "varies": bool(tests.varying)}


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
    on_georgia = pd.Series([layout == "Georgia" for layout, *_ in cases])
    for kind in kinds:
        table = repeat(trial, [(kind, *case) for case in cases]).astype(float)
        rows = [
            {"n": 159 if georgia else count, "runs": len(part), **100 * part.mean()}
            for georgia, part in table.groupby(on_georgia)
        ]
        show(f"{kind} (%)", rows, 1)


def at_both_sizes(trial, kinds, on_georgia=SMALL["Georgia"]):
    study(400, {**SMALL, "Georgia": on_georgia}, trial, kinds)
    study(2000, LARGE, trial, kinds)


def levels():
    at_both_sizes(no_effect, ERRORS)


def effects():
    at_both_sizes(effect, EFFECTS)


def power():
    study(400, SMALL, weak, WEAK)
    study(2000, LARGE, weak, WEAK[-1:])


def models():
    at_both_sizes(other_model, OTHER_MODELS, 50)


def multiscale():
    at_both_sizes(other_model, ["multiscale"], 50)


def time_of(count):
    data, repeats = gw.simulate(count=count), 3 if count < 100_000 else 1
    gw.gwr(data.coords[:300], data.X[:300], data.y[:300]).robust_tests()
    alone, fit = timed(gw.gwr, data.coords, data.X, data.y, repeats=repeats)
    more = timed(fit.robust_tests, repeats=repeats)[0]
    return {"n": count, "GWR": alone, "with robust tests": alone + more, "ratio": 1 + more / alone}


def speed():
    show("Seconds", [in_fresh_process(time_of, count) for count in (400, 10_000, 100_000)], 2)


if __name__ == "__main__":
    run_sections([levels, effects, power, models, multiscale, speed])
