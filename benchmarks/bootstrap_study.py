"""Harris and others' Table 1, and the level and power of the bootstrap and permutation tests."""

from unittest import mock

import numpy as np
from common import GEORGIA_PREDICTORS, geopackage, georgia, gw, repeat, run_sections, show

from gw_plugin.engine.fitting.gaussian import refits
from gw_plugin.engine.inference.null_models import NullModel

RUNS, LOCAL_RUNS = 250, 100
LARGE = 1200
NULLS = ("MLR", "ERR", "SMA", "LAG")
PAPER = {
    "MLR": ([1.321, 0.010, 0.110, 0.243, 0.044, 0.016], [0.029, 0.033, 0.044, 0.000, 0.002, 0.002]),
    "ERR": ([2.202, 0.014, 0.179, 0.422, 0.084, 0.034], [0.093, 0.087, 0.122, 0.000, 0.027, 0.011]),
    "SMA": ([2.477, 0.016, 0.181, 0.421, 0.095, 0.036], [0.118, 0.111, 0.152, 0.000, 0.026, 0.026]),
    "LAG": ([3.118, 0.017, 0.207, 0.412, 0.096, 0.039], [0.191, 0.150, 0.183, 0.000, 0.040, 0.019]),
}
COUNTIES = georgia()
COORDS = COUNTIES[["X", "Y"]].to_numpy()


def table_one():
    """The paper does not name its weights, so rook contiguity is shown too."""
    counties, polygons = geopackage("georgia")
    coords = counties[["Longitud", "Latitude"]].to_numpy()
    for weights in (gw.spatial_weights(coords, polygons, kind=kind) for kind in ("queen", "rook")):
        results = [
            gw.bootstrap(
                coords,
                counties[GEORGIA_PREDICTORS],
                counties.PctBach,
                kernel="gaussian",
                bandwidth=28,
                weights=weights,
                seed=seed,
            )
            for seed in range(1, 9 if weights.description.startswith("queen") else 3)
        ]
        terms = results[0].terms
        rows = [{"row": "q", **dict(zip(terms, results[0].tests["MLR"].q.observed))}]
        for name in NULLS:
            for field, published in zip(("q95", "p"), PAPER[name]):
                ours = np.array([getattr(result.tests[name].q, field) for result in results])
                for label, values in (
                    ("ours", ours.mean(axis=0)),
                    ("SD of one run", ours.std(axis=0, ddof=1)),
                    ("paper", published),
                ):
                    rows.append({"row": f"{name} {field} {label}", **dict(zip(terms, values))})
        aics = ", ".join(f"{name} {test.fit.aic:.1f}" for name, test in results[0].tests.items())
        show(f"Table 1, {weights.description}, mean of {len(results)} seeds. AIC: {aics}", rows)


def lag_applied_twice():
    """The paper's LAG row comes out if the filter is applied to fitted values that hold the lag already."""

    def simulate(null, noise):
        fitted = (null.data.response - null.innovations)[:, None]
        spread = np.eye(len(noise)) - null.lam * null.weights.standardised.toarray()
        return np.linalg.solve(spread, fitted + noise * np.sqrt(null.sigma2) / null.data.scale)

    counties, polygons = geopackage("georgia")
    coords = counties[["Longitud", "Latitude"]].to_numpy()
    options = {"kernel": "gaussian", "bandwidth": 28, "weights": gw.spatial_weights(coords, polygons)}
    with mock.patch.object(NullModel, "simulate", simulate):
        result = gw.bootstrap(
            coords,
            counties[GEORGIA_PREDICTORS],
            counties.PctBach,
            null_models=["LAG"],
            replicates=7999,
            **options,
        )
    rows = {
        "q95": result.tests["LAG"].q.q95,
        "q95 paper": PAPER["LAG"][0],
        "p": result.tests["LAG"].q.p,
        "p paper": PAPER["LAG"][1],
    }
    show(
        "LAG with the lag applied twice",
        [{"row": name, **dict(zip(result.terms, values))} for name, values in rows.items()],
    )


def response(truth, coords, X, generator, strength=1.0, precision=1.0):
    """Slopes of 1, and λ of 0.6. Under "varying", x1's slope strays from 1 by up to `strength`."""
    weights = gw.spatial_weights(coords, neighbours=5)
    lag, identity = 0.6 * weights.standardised.toarray(), np.eye(len(coords))
    trend, noise = X.sum(axis=1), generator.standard_normal(len(X)) / np.sqrt(precision)
    north = (coords[:, 1] - coords[:, 1].min()) / np.ptp(coords[:, 1])
    made = {
        "MLR": lambda: trend + noise,
        "ERR": lambda: trend + np.linalg.solve(identity - lag, noise),
        "SMA": lambda: trend + noise + lag @ noise,
        "LAG": lambda: np.linalg.solve(identity - lag, trend + noise),
        "varying": lambda: trend + strength * (2 * north - 1) * X[:, 0] + noise,
    }
    return made[truth](), weights


def simulated(truth, seed, step=1):
    coords, X = COORDS[::step], COUNTIES[["PctPov", "PctRural"]].to_numpy()[::step]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return coords, X, *response(truth, coords, X, np.random.default_rng([9, seed]))


def local_findings(result):
    """For each field of local tests and each term, 0 if it marks any location, and 1 if none."""
    marks = {f"sig_{name.lower()}": test.significant for name, test in result.tests.items()}
    marks |= {"sig": result.significant, "rsig": result.robust_significant}
    return {f"{name}, anywhere": 1.0 - (np.abs(marked) == 1).any(axis=0) for name, marked in marks.items()}


def record(truth, found):
    return {
        "truth": truth,
        **{(name, term): 100.0 * (p[term] <= 0.05) for name, p in found.items() for term in (1, 2)},
    }


def trial(truth, seed):
    _, X, y, weights = simulated(truth, seed)
    options = {"replicates": 99, "seed": seed, "threads": 1}
    result = gw.bootstrap(COORDS, X, y, weights=weights, **options)
    found = {f"{name}, reselected": test.q.p for name, test in result.tests.items()}
    found |= {f"{name}, kept": test.q_kept.p for name, test in result.tests.items()}
    found["permutation, kept"] = gw.permutation(COORDS, X, y, bandwidth=result.bandwidth, **options).q.p
    found["permutation, reselected"] = gw.permutation(
        COORDS, X, y, bandwidth=result.bandwidth, reselect=True, **options
    ).q.p
    for name, verdict in (("published verdict", result.published_verdict), ("verdict", result.verdict)):
        found[f"{name}: varies"] = [float(verdict(term) != "varies") for term in range(3)]
    return record(truth, found | local_findings(result))


def local_trial(truth, seed):
    coords, X, y, weights = simulated(truth, seed, step=2)
    return record(truth, local_findings(gw.bootstrap(coords, X, y, weights=weights, seed=seed, threads=1)))


def study(function, runs, title):
    trials = repeat(function, [(truth, seed) for truth in (*NULLS, "varying") for seed in range(runs)])
    means = trials.groupby("truth", sort=False).mean()
    rows = [
        {
            "test": name,
            **{truth: (means[name, 1][truth] + means[name, 2][truth]) / 2 for truth in NULLS},
            "x1 varies: x1": means[name, 1]["varying"],
            "x1 varies: x2": means[name, 2]["varying"],
        }
        for name in dict.fromkeys(column[0] for column in means.columns)
    ]
    show(f"Slopes found to vary, %, by the model that made the data; {runs} runs {title}", rows, 1)


def level():
    """With so few replicates the local tests use the simulated maximum."""
    study(trial, RUNS, "of 99 replicates")


def local_level():
    """The local tests with their defaults, 999 replicates and Byrne's correction."""
    study(local_trial, LOCAL_RUNS, "on every second county")


def weighted_trial(truth, seed):
    coords, X, _, _ = simulated(truth, seed)
    people = COUNTIES.TotPop90.to_numpy() / COUNTIES.TotPop90.median()
    y, weights = response(truth, coords, X, np.random.default_rng([13, seed]), precision=people)
    nulls = ["ERR" if truth == "varying" else truth]
    options = {"weights": weights, "null_models": nulls, "replicates": 99, "seed": seed, "threads": 1}
    (test,) = gw.bootstrap(coords, X, y, sample_weight=people, **options).tests.values()
    return record(truth, {"reselected": test.q.p, "kept": test.q_kept.p})


def weighted_level():
    study(
        weighted_trial, 100, "with the counties' populations as precisions, each against its own null model"
    )


def large_trial(truth, seed):
    """As `trial`, on so many random places that the replicates are refitted with short cuts."""
    generator = np.random.default_rng([11, seed, (*NULLS, "varying").index(truth)])
    coords = generator.random((LARGE, 2))
    X = np.sin(5 * coords) + generator.standard_normal((LARGE, 2))
    y, weights = response(truth, coords, X, generator, strength=0.4)
    nulls = ["ERR" if truth == "varying" else truth]
    (test,) = gw.bootstrap(
        coords, X, y, weights=weights, null_models=nulls, replicates=99, seed=seed, threads=1
    ).tests.values()
    marked = 1.0 - (np.abs(test.significant) == 1).any(axis=0)
    return record(truth, {"reselected": test.q.p, "kept": test.q_kept.p, "local, anywhere": marked})


def large_level():
    study(large_trial, LOCAL_RUNS, f"of 99 replicates on {LARGE:,} rows, each against its own null model")


def short_cuts():
    """The same replicates of a large layer, refitted with short cuts and exactly."""
    data = gw.simulate(count=2000)
    noise = np.random.default_rng(3).standard_normal(2000)
    weights = gw.spatial_weights(data.coords)
    y = data.X.sum(axis=1) + noise + 0.3 * (weights.standardised @ noise)
    quick = gw.bootstrap(data.coords, data.X, y)
    with mock.patch.object(refits, "EXACT_UP_TO", 2000):
        exact = gw.bootstrap(data.coords, data.X, y)
    rows = []
    for name, test in quick.tests.items():
        for field in ("q", "q_star", "q_kept"):
            ours, theirs = getattr(test, field).p, getattr(exact.tests[name], field).p
            errors = np.abs(ours - theirs) / np.sqrt(theirs * (1.001 - theirs) / quick.replicates)
            rows.append(
                {
                    "null": name,
                    "statistic": field,
                    "exact p": theirs.round(3),
                    "largest change": np.abs(ours - theirs).max(),
                    "in simulation errors": errors.max(),
                    "mean change of local p": np.abs(test.local_p - exact.tests[name].local_p).mean(),
                }
            )
    show(f"Short cuts against exact refits, n = 2,000, {quick.describe_kernel()}", rows)


if __name__ == "__main__":
    run_sections([table_one, lag_applied_twice, level, local_level, weighted_level, large_level, short_cuts])
