"""Level and power of the bivariate model's three tests, as published and as defaulted."""

import numpy as np
from common import gw, repeat, run_sections, show

from gw_plugin.engine.families.bivariate import Bivariate

COUNT = 500
RUNS = {"constant slopes": 200, "no slopes": 200, "slope from -2 to 2": 60}


def trial(truth, seed):
    """x2 never matters, so its Wald tests are of true nulls. Without slopes, an intercept still varies."""
    generator = np.random.default_rng([12, seed])
    coords, X = generator.random((COUNT, 2)), generator.standard_normal((COUNT, 2))
    east, x1, flat = coords[:, 0], X[:, 0], np.ones(COUNT)
    eta = {
        "constant slopes": [0.8 * x1, -0.3 - 0.6 * x1, 0.7 * flat],
        "no slopes": [2 * east - 1, -0.3 * flat, 0.7 * flat],
        "slope from -2 to 2": [(4 * east - 2) * x1, -0.3 - 0.6 * x1, 0.7 * flat],
    }[truth]
    y1, y2 = Bivariate.draw(Bivariate.cells(np.array(eta)), generator.random(COUNT))
    fit = gw.bivariate_logistic(coords, X, y1, y2, replicates=199, seed=seed, threads=1)
    published = gw.bivariate_logistic(
        coords, X, y1, y2, bandwidth=fit.bandwidth, variance="information", replicates=0, threads=1
    )
    found = {
        "similarity, published": fit.vuong_p,
        "similarity, default": fit.similarity_p,
        "simultaneous, published": fit.g2_chi2_p,
        "simultaneous, default": fit.g2_p,
        "Wald of x2, published": published.p_values[:, :, 2],
        "Wald of x2, default": fit.p_values[:, :, 2],
        "Wald of x1 on y2, published": published.p_values[:, 1, 1],
        "Wald of x1 on y2, default": fit.p_values[:, 1, 1],
    }
    return {"truth": truth, **{name: 100 * np.mean(np.asarray(p) <= 0.05) for name, p in found.items()}}


def tests():
    trials = repeat(trial, [(truth, seed) for truth, runs in RUNS.items() for seed in range(runs)])
    show(
        f"Rejections at the 5% level, %; runs: {RUNS}",
        trials.groupby("truth", sort=False).mean().T.reset_index(),
        1,
    )


if __name__ == "__main__":
    run_sections([tests])
