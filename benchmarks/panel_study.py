"""Panels: false verdicts, power, prediction at new places and in the next period, and speed.

The methods were tuned on seeds below 6,000.
"""

import numpy as np
from common import gw, in_fresh_process, repeat, run_sections, show, timed
from panel_data import KINDS, SLOPE, panel

FIRST_SEED = 6000
RUNS = 100
UNITS = (30, 200)
# The standard deviation of a slope that shifts between periods.
SHIFT = 0.4
NEW_PLACES = 100


def effects_of(data, **options):
    return gw.effects(data.coords, data.X, data.y, data.year, data.unit, threads=1, **options)


def levels_trial(kind, units, seed):
    fit = effects_of(panel(kind, units, seed))
    (first, second), evidence = fit.verdicts.values(), fit.evidence.values()
    covered = [abs(each.slope - truth) < 1.96 * each.slope_error for each, truth in zip(evidence, (SLOPE, 0))]
    return {
        "false verdict": first in ("varies", "curved") or second != "none",
        "varies": bool(fit.varying),
        "over time": bool(fit.paths),
        "curved": bool(fit.curved),
        "effect found": first != "none",
        "cover": np.mean(covered),
    }


def power_trial(kind, units, seed):
    """In turns, a step halfway and a new slope in each period."""
    shape = np.random.default_rng(seed).standard_normal(8) if seed % 2 else np.repeat([0.0, 1.0], 4)
    slopes = SLOPE + SHIFT * (shape - shape.mean()) / shape.std()
    fit = effects_of(panel(kind, units, seed, slopes=slopes))
    path = fit.paths.get("x1")
    return {
        "found": path is not None,
        "across the map": any(each.across_map for each in fit.findings.maps.values()),
        "cover": np.mean(np.abs(path.values - slopes) < 1.96 * path.standard_errors) if path else np.nan,
    }


def new_places_trial(kind, units, seed):
    whole = panel(kind, units + NEW_PLACES, seed)
    data, new = whole.rows(whole.unit < units), whole.rows(whole.unit >= units)
    given, asked, one = (data.coords, data.X, data.y), (new.coords, new.X), {"threads": 1}
    plain = gw.gwr(*given, **one)
    wide = gw.gwr(*given, bandwidth=plain.bandwidth_for_new_places(**one), **one)
    comparison = gw.compare(*given, models=["gwr"], **one)
    found = {
        "effects": effects_of(data).predict(*asked, y=new.y, times=new.year, units=new.unit, **one),
        "GWR": wide.predict(*asked, y=new.y, **one),
        "GWR, units": gw.gwr(*given, units=data.unit, **one).predict(*asked, y=new.y, units=new.unit, **one),
        "best": comparison.fit.predict(*asked, y=new.y, **one),
    }
    return {
        **{name: each.holdout.coverage for name, each in found.items()},
        "promised over true error": comparison.scores[comparison.best].cv_rmse / found["best"].holdout.rmse,
    }


def next_period_trial(kind, units, seed):
    whole = panel(kind, units, seed, periods=9)
    data, new = whole.rows(whole.year < 2018), whole.rows(whole.year == 2018)
    found = {"effects": effects_of(data).predict(new.coords, new.X, y=new.y, times=new.year, units=new.unit)}
    fit = gw.gtwr(data.coords, data.year, data.X, data.y, units=data.unit, threads=1)
    found["space-time GWR"] = fit.predict(new.coords, new.year, new.X, y=new.y, units=new.unit, threads=1)
    return {name: each.holdout.coverage for name, each in found.items()}


def study(title, trial, runs):
    cases = [(kind, units, FIRST_SEED + run) for units in UNITS for kind in KINDS for run in range(runs)]
    kinds, units, _ = map(np.array, zip(*cases))
    table = 100 * repeat(trial, cases).astype(float)
    show(f"{title} (%), {runs} runs", table.groupby([units, kinds], sort=False).mean().reset_index(), 1)


def levels():
    study("No variation, and one idle predictor", levels_trial, RUNS)


def power():
    study("A slope that shifts between periods", power_trial, RUNS // 10)


def prediction():
    study("Coverage at new places", new_places_trial, RUNS // 10)
    study("Coverage in the next period", next_period_trial, RUNS // 10)


def time_of(model):
    """Beside a GWR of the same values, with every row at a place of its own."""
    data, periods = gw.simulate(count=60_000), 20
    unit, year = np.divmod(np.arange(len(data.y)), periods)
    coords, slopes = data.coords[unit * periods], data.true_coefficients[unit * periods]
    noise = np.random.default_rng(0).standard_normal((2, len(unit)))
    y = slopes[:, 0] + np.sum(slopes[:, 1:] * data.X, axis=1) + noise[0][unit] + noise[1]
    jobs = {
        "GWR": lambda: gw.gwr(coords, data.X, y, units=unit),
        "effects": lambda: gw.effects(coords, data.X, y, year, unit),
        "space-time GWR": lambda: gw.gtwr(coords, year, data.X, y, units=unit),
    }
    seconds, yardstick = timed(jobs[model])[0], timed(gw.gwr, data.coords, data.X, data.y)[0]
    return {"model": model, "seconds": seconds, "in GWRs": seconds / yardstick}


def speed():
    models = ("GWR", "effects", "space-time GWR")
    show("3,000 units × 20 periods", [in_fresh_process(time_of, model) for model in models], 2)


if __name__ == "__main__":
    run_sections([levels, power, prediction, speed])
