"""Harris and others' Table 1, and the level and power of the bootstrap and permutation tests."""

from unittest import mock

import numpy as np
from common import GEORGIA_PREDICTORS, geopackage, georgia, gw, repeat, run_sections, show

from gw_plugin.engine.inference.null_models import NullModel

RUNS = 250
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


def trial(truth, seed):
    """Two predictors with slopes of 1; λ is 0.6. Under "varying", x1's slope runs from 0 to 2."""
    generator = np.random.default_rng([9, seed])
    weights = gw.spatial_weights(COORDS, neighbours=5)
    lag, identity = 0.6 * weights.standardised.toarray(), np.eye(len(COORDS))
    X = COUNTIES[["PctPov", "PctRural"]].to_numpy()
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    trend, noise = X.sum(axis=1), generator.standard_normal(len(X))
    north = (COORDS[:, 1] - COORDS[:, 1].min()) / np.ptp(COORDS[:, 1])
    y = {
        "MLR": trend + noise,
        "ERR": trend + np.linalg.solve(identity - lag, noise),
        "SMA": trend + noise + lag @ noise,
        "LAG": np.linalg.solve(identity - lag, trend + noise),
        "varying": trend + (2 * north - 1) * X[:, 0] + noise,
    }[truth]
    options = {"replicates": 99, "seed": seed, "threads": 1}
    result = gw.bootstrap(COORDS, X, y, weights=weights, **options)
    found = {f"{name}, reselected": test.q.p for name, test in result.tests.items()}
    found |= {f"{name}, kept": test.q_kept.p for name, test in result.tests.items()}
    found["permutation, kept"] = gw.permutation(COORDS, X, y, bandwidth=result.bandwidth, **options).q.p
    found["permutation, reselected"] = gw.permutation(
        COORDS, X, y, bandwidth=result.bandwidth, reselect=True, **options
    ).q.p
    found["verdict: varies"] = [float(result.verdict(term) != "varies") for term in range(3)]
    return {
        "truth": truth,
        **{(name, term): 100.0 * (p[term] <= 0.05) for name, p in found.items() for term in (1, 2)},
    }


def level():
    trials = repeat(trial, [(truth, seed) for truth in (*NULLS, "varying") for seed in range(RUNS)])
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
    show(f"Slopes found to vary, %, by the model that made the data; {RUNS} runs of 99 replicates", rows, 1)


if __name__ == "__main__":
    run_sections([table_one, lag_applied_twice, level])
