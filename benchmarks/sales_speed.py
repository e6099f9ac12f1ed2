"""The timings on house sales in docs/speed.md. Name sections to run only those: sales_speed.py compare

G is the time of a default GWR with its search, on the same rows and terms, before and after the job.
"""

from unittest.mock import patch

import numpy as np
from common import gw, in_fresh_process, repeat, run_sections, show, timed
from sales_data import LAYERS, ZILLOW, simulated_sales

from gw_plugin.engine.data.problem import Problem, Request
from gw_plugin.engine.fitting.multiscale import fold_fit, scales, term_search
from gw_plugin.engine.fitting.multiscale.ladder_search import LadderSearch, LargeLayerSearch
from gw_plugin.engine.linalg.moments import with_ones
from gw_plugin.engine.runtime.parallel import Runner


def against_gwr(model, layer, count, categories):
    data, repeats = LAYERS[layer](count, categories), 1 if categories else 5
    gw.mgwr(**simulated_sales(200))  # loads the modules
    before = timed(gw.gwr, **data, repeats=repeats)[0]
    seconds = timed(getattr(gw, model), **data, repeats=3 if model == "bootstrap" else 1)[0]
    unit = np.mean([before, timed(gw.gwr, **data, repeats=repeats)[0]])
    return {"layer": layer, "G": unit, "seconds": seconds, "in G": seconds / unit}


def layers():
    return [name for name in LAYERS if name != "Zillow" or ZILLOW.exists()]


def on_each_layer(model, count, categories=False):
    rows = [in_fresh_process(against_gwr, model, layer, count, categories) for layer in layers()]
    show(f"{model}, n = {count:,}{', with categories' * categories}", rows, 2)


def gwr():
    on_each_layer("gwr", 20_000)


def compare():
    on_each_layer("compare", 5000)


def multiscale():
    on_each_layer("mgwr", 5000)


def categories():
    on_each_layer("mgwr", 20_000, categories=True)


def bootstrap():
    on_each_layer("bootstrap", 2000)


def ladder():
    """What the short cuts of the multiscale search cost, against a search with exact weights."""
    rows = []
    for layer in layers():
        data = LAYERS[layer](4000)
        options = {**data, "folds": 3, "models": ["multiscale"]}
        quick = gw.compare(**options).scores["multiscale"]
        with patch.multiple(scales, MOST_RANKED=np.inf, SmallLayerSearch=term_search.TermSearch):
            exact = gw.compare(**options).scores["multiscale"]
        rows.append(
            {
                "layer": layer,
                "AICc": exact.aicc,
                "more AICc": quick.aicc - exact.aicc,
                "ratio of CV errors": quick.cv_rmse / exact.cv_rmse,
            }
        )
    show("The multiscale search, n = 4,000", rows)


def holdout_ratio(seed):
    houses, order = LAYERS["Zillow"](20_000), np.random.default_rng(seed).permutation(20_000)
    coords, X, y = houses["coords"], houses["X"].to_numpy()[:, : 4 + seed % 2], houses["y"]
    seen, unseen = order[:3000], order[3000:9000]
    plain = gw.gwr(coords[seen], X[seen], y[seen], threads=1)
    problem, errors = (
        Problem(plain.neighbourhoods, Request(rescue=True), plain.local_fit.design, Runner(1)),
        [],
    )
    for search in (LadderSearch, LargeLayerSearch):
        with patch.object(fold_fit, "LadderSearch", search):
            fit = fold_fit.FoldFit.of(problem, plain.response, "aicc", plain.local_fit)
        predicted = (fit.coefficients_at(coords[unseen]) * with_ones(X[unseen])).sum(axis=1)
        errors.append(np.sqrt(np.mean((y[unseen] - predicted) ** 2)))
    return {"ratio": errors[0] / errors[1]}


def folds():
    """A fold's multiscale search against the full fit's, by their errors on 6,000 other houses."""
    ratios = repeat(holdout_ratio, [(seed,) for seed in range(1, 13)]).ratio
    show("Ratio of holdout errors, 12 samples", [ratios.agg(["min", "mean", "max"])])


if __name__ == "__main__":
    run_sections([gwr, compare, multiscale, categories, bootstrap, ladder, folds])
