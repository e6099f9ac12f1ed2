"""The effects model on the responses that users bring: fresh layers of each kind, few rows, and real tables.

It was tuned on seeds below 1,000, and the real tables were looked at while it was built.
"""

import numpy as np
import responses_data as data
from common import gw, repeat, run_sections, show
from effects_data import layer, stage
from families_data import tweedie
from scipy import special

SEEDS = range(5000, 5060)


def _near(fit, truth, share):
    return all(abs(e.slope / t - 1) < share for e, t in zip(fit.evidence.values(), truth.slopes) if t)


def _idle(fit, truth):
    return all(word == "none" for word, slope in zip(fit.verdicts.values(), truth.slopes) if not slope)


def _found(fit, truth):
    return _near(fit, truth, 0.2) and fit.verdicts["x1"] != "none"


def _constant(fit, truth):
    """Each real effect is constant, and within a fifth of its size."""
    words = [word for word, slope in zip(fit.verdicts.values(), truth.slopes) if slope]
    return set(words) == {"constant"} and _near(fit, truth, 0.2)


# What each kind of layer should give.
WANTED = {
    "amounts": _found,
    "detection_limit": _found,
    "ratings": _found,
    "patchy_catch": lambda fit, truth: 0.6 < fit.predicted.sum() / truth.y.sum() < 1.3,
    "modifier": lambda fit, truth: fit.interactions == [("x1", "x2")] and fit.verdicts["x1"] == "curved",
    "joined_districts": _idle,
    "given_districts": _idle,
    "repeated_rows": lambda fit, truth: abs(fit.rmspe - 1) < 0.15 and "repeat" in " ".join(fit.warnings),
    "rare_events": lambda fit, truth: _idle(fit, truth) and fit.standard_errors[:, 1:].max() < 2,
    "sharp_threshold": lambda fit, truth: _idle(fit, truth) and fit.verdicts["x1"] == "constant",
    "amounts_as_gamma": _constant,
    "with_the_limit": _constant,
    "ratings_as_classes": _constant,
    "cover": _constant,
}


def case_trial(kind, seed):
    truth = getattr(data, kind)(seed)
    fit = gw.effects(truth.coords, truth.X, truth.y, threads=1, **truth.options)
    return {
        "as wanted": WANTED[kind](fit, truth),
        "idle gets a verdict": not _idle(fit, truth),
        "varies": bool(fit.varying),
        "either": not _idle(fit, truth) or bool(fit.varying),
        "a check fails": bool(fit.findings.failures),
    }


def _rates(title, trial, kinds, seeds=SEEDS):
    cases = [(*kind, seed) for kind in kinds for seed in seeds]
    table = 100 * repeat(trial, cases).astype(float)
    labels = np.array([" ".join(map(str, each[:-1])) for each in cases])
    show(f"{title} (%), {len(seeds)} runs", table.groupby(labels, sort=False).mean().reset_index(), 1)


def cases():
    _rates("Fresh layers", case_trial, [(kind,) for kind in WANTED])


def season_trial(seed):
    truth = data.seasons(seed)
    old = truth.options["times"] < np.datetime64("2021-01-01")

    def part(rows):
        return (
            truth.coords[rows],
            truth.X[rows],
            truth.y[rows],
            {k: v[rows] for k, v in truth.options.items()},
        )

    (*given, options), (*asked, y, later) = part(old), part(~old)
    fit = gw.effects(*given, **options, threads=1)
    holdout = fit.predict(*asked, y=y, **later, threads=1).holdout
    wanted = set(fit.verdicts.values()) == {"constant"} and holdout.rmse < 1.3
    return {"as wanted": wanted, "error": holdout.rmse, "cover": holdout.coverage}


def seasons():
    _rates("The year after", season_trial, [()], SEEDS[:40])


def few_trial(count, predictors, seed):
    truth = data.few_rows(count, predictors, seed % 2, seed)
    fit = gw.effects(truth.coords, truth.X, truth.y, threads=1)
    low, high = fit.evidence["x1"].interval
    return {"found": fit.verdicts["x1"] != "none", "cover": low < truth.slopes[0] < high}


def few():
    _rates("Few rows", few_trial, [(n, k) for n in (50, 100, 150) for k in (1, 2, 4)], range(5000, 5100))


def _drawn(kind, random, eta):
    """A response of this kind, and the model's options for it."""
    if kind == "ordinal":
        latent = 2 * eta + random.logistic(size=len(eta))
        return np.searchsorted([-2.5, -1, 0.5, 2], latent), {"family": kind}
    if kind == "a limit":
        return np.maximum(eta + 0.5 * random.standard_normal(len(eta)), -0.35), {"lower_limit": -0.35}
    if kind == "gamma":
        return np.exp(eta) * random.gamma(4, 1 / 4, len(eta)), {"family": kind}
    if kind == "tweedie":
        return tweedie(random, np.exp(eta), 1.0, 1.5), {"family": kind}
    mean = special.expit(eta - 0.5)
    return np.rint(100 * random.beta(12 * mean, 12 * (1 - mean))), {"family": kind}


def family_trial(kind, contrast, seed):
    """On the places and predictors of a real layer. The first slope is 0.5, give or take the `contrast` as a
    standard deviation between the centre and the rest. The second is constant, and the third absent.
    """
    place, random = stage(("Greece", "Zillow 500")[seed % 2]), np.random.default_rng([seed, 5])
    X = np.clip(place.X[:, random.permutation(4)[:3]], -4, 4)
    eta = (0.5 + contrast * place.shape("centre", random)) * X[:, 0] + 0.35 * X[:, 1]
    y, options = _drawn(kind, random, eta + 0.5 * place.root @ random.standard_normal(place.count))
    held = np.arange(len(y)) % 5 == 0
    fit = gw.effects(place.points[~held], X[~held], y[~held], threads=1, **options)
    first, second, third = fit.verdicts.values()
    constant = {second} if contrast else {first, second}
    return {
        "first varies": first == "varies",
        "false verdict": bool(constant & {"varies", "curved"}) or third != "none",
        "cover": fit.predict(place.points[held], X[held], y=y[held], threads=1).holdout.coverage,
    }


def families():
    kinds = ("gamma", "tweedie", "shares", "ordinal", "a limit")
    _rates("Real places", family_trial, [(each, 0) for each in kinds], range(5000, 5100))
    _rates("Real places", family_trial, [(each, 0.5) for each in kinds], range(5000, 5040))


def real_trial(name, is_automatic):
    about, (given, fold) = data.real_tables()[name], data.real_table(name)
    family, y = "auto" if is_automatic else data.FAMILIES[about["kind"]], given["y"].to_numpy(float)
    fit, held_out = gw.effects(**given, family=family, threads=1), np.empty(len(y))
    for rows in (fold == each for each in range(5)):
        part = gw.effects(**{key: each[~rows] for key, each in given.items()}, family=family, threads=1)
        asked = {key: each[rows] for key, each in given.items() if key != "y"}
        held_out[rows] = part.predict(**asked, threads=1).predicted
    loss = data.loss(about["kind"], y, held_out)
    return {
        "table": name,
        "family": fit.family,
        "over mgcv": loss / about["mgcv"],
        "over GLM": loss / about["glm"],
        "total": fit.predicted.sum() / y.sum(),
        "held out": held_out.sum() / y.sum(),
        "slope gap": slope_gap(fit, given),
        "checks failed": len(fit.findings.failures),
    }


def slope_gap(fit, given):
    """The largest gap between a mean slope and the difference of the predictions, in standard errors."""
    asked, X, gaps = {key: each for key, each in given.items() if key != "y"}, given["X"].astype(float), []
    for name in X:
        step = 1e-3 * X[name].std()
        moved = ({**asked, "X": X.assign(**{name: X[name] + each})} for each in (step, -step))
        above, below = (
            fit.response.family.link(fit.predict(**e).predicted / fit.response.y[1]) for e in moved
        )
        own = fit.coefficients[:, fit.terms.index(name)].mean()
        gaps.append(abs(np.mean(above - below) / (2 * step) - own) / fit.evidence[name].slope_error)
    return max(gaps)


def real():
    for is_automatic in (False, True):
        table = repeat(real_trial, [(name, is_automatic) for name in data.real_tables()])
        show("Real tables" + ", with no family given" * is_automatic, table)
        print(f"Geometric mean over mgcv: {np.exp(np.log(table['over mgcv']).mean()):.3f}")


def layer_trial(name, family):
    places, X, y = layer(name)
    given = {"coords": places, "X": X, "y": np.exp(y) if name == "Berlin" else y}
    fit = gw.effects(**given, family=family, threads=1)
    found = {"layer": name, "family": fit.family, "total": fit.predicted.sum() / given["y"].sum()}
    return {**found, "slope gap": slope_gap(fit, given), "checks failed": len(fit.findings.failures)}


def layers():
    names = ("Georgia", "Greece", "Baltimore", "London", "Tokyo", "Berlin", "Zillow 2000")
    show(
        "Real layers", repeat(layer_trial, [(name, each) for name in names for each in ("gaussian", "auto")])
    )


if __name__ == "__main__":
    run_sections([cases, seasons, few, families, real, layers])
