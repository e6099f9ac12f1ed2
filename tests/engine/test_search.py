import dense
import numpy as np
import pandas as pd
import pytest
from datasets import shared

import gw_plugin as gw


@pytest.mark.parametrize("criterion", ["aicc", "cv", "aic", "bic"])
@pytest.mark.parametrize("kernel", ["bisquare", "gaussian", "boxcar"])
def test_small_data_equals_an_exhaustive_scan(criterion, kernel):
    coords, X, y = dense.sample(90)
    fits = {k: dense.gwr(dense.weights(coords, k, kernel), X, y) for k in range(5, 91)}
    scan = {k: getattr(fit, criterion) for k, fit in fits.items() if np.isfinite(fit.aicc)}
    search = gw.gwr(coords, X, y, kernel=kernel, criterion=criterion, min_bandwidth=5).search
    assert search.bandwidth == min(scan, key=scan.get)
    assert search.values.min() == pytest.approx(min(scan.values()))


@pytest.mark.parametrize("kernel", ["bisquare", "exponential"])
def test_fixed_search_is_no_worse_than_a_fine_scan(kernel):
    coords, X, y = dense.sample(120)
    fit = gw.gwr(coords, X, y, kernel=kernel, adaptive=False)
    scan = [
        dense.gwr(dense.weights(coords, h, kernel, False), X, y).aicc
        for h in fit.bandwidth * np.geomspace(0.75, 4, 150)
    ]
    assert fit.aicc <= min(scan) + 1e-3


def two_scales(seed):
    """A broad trend and a fine ripple, sized so that the criterion has two dips."""
    generator = np.random.default_rng(seed)
    coords, X = generator.random((1500, 2)), generator.standard_normal((1500, 1))
    ripple = 0.75 * np.sin(38 * coords[:, 0]) * np.sin(38 * coords[:, 1])
    return coords, X, (coords[:, 0] + ripple) * X[:, 0] + ripple + generator.standard_normal(1500)


@pytest.mark.parametrize("data", [dense.sample(1500, seed=1), *map(two_scales, range(3))])
def test_larger_data_reaches_the_minimum_of_a_scan(data):
    fit = gw.gwr(*data)
    counts = {*np.geomspace(8, 1500, 25).astype(int), *range(max(8, fit.bandwidth - 8), fit.bandwidth + 9)}
    assert fit.aicc <= min(gw.gwr(*data, bandwidth=k).aicc for k in counts if k <= 1500) + 0.01


@pytest.mark.parametrize(
    ("name", "bandwidth", "aicc"), [("zillow_10k", 161, 124358.05), ("zillow_20k", 128, 246309.69)]
)
def test_zillow_reaches_the_scanned_minimum(name, bandwidth, aicc):
    houses = pd.read_csv(shared(f"data/{name}.csv")).to_numpy()
    fit = gw.gwr(houses[:, :2], houses[:, 3:], houses[:, 2])
    assert (fit.bandwidth, round(fit.aicc, 2)) == (bandwidth, aicc)


def test_repeated_locations_and_many_dummies_reach_the_minimum_of_a_scan():
    """As in house sales: flats share an address, and some kinds are scarce."""
    coords, X, y = dense.sample(130)
    coords[100:] = coords[:30]
    dummies = np.random.default_rng(1).random((130, 5)) < 0.15
    X, y = np.column_stack([X, dummies]), y + dummies[:, 0]
    fit, design, scan = gw.gwr(coords, X, y), dense.with_intercept(X), {}
    for count in range(10, 131):
        W = dense.weights(coords, count)
        if (np.linalg.matrix_rank(design * (W > 0)[..., None]) == 8).all():
            scan[count] = dense.gwr(W, X, y).aicc
    assert (fit.status == "ok").all() and min(scan) > 20
    assert fit.aicc == pytest.approx(min(scan.values()))


def test_says_when_the_best_is_at_a_bound_or_global():
    coords, X, y = dense.sample()
    bounded = gw.gwr(coords, X, y, min_bandwidth=100)
    assert (bounded.bandwidth, bounded.search.at_bound) == (100, "lower")
    assert "lower bound" in bounded.warnings[0]
    assert gw.gwr(coords, X, y, max_bandwidth=12).search.at_bound == "upper"
    flat = gw.gwr(coords, X, X[:, 0] + np.random.default_rng(3).standard_normal(len(y)), criterion="bic")
    assert flat.search.effectively_global and "in effect global" in flat.warnings[0]


def test_a_rare_dummy_that_is_kept_local_gets_the_narrowest_workable_bandwidth():
    coords, X, y = dense.sample(8000, 1)
    kind = np.where(np.random.default_rng(1).random(len(y)) < 60 / len(y), "rare", "usual")
    options = {"categorical": {"kind": kind}, "sparse": "local"}
    fit = gw.gwr(coords, X, y, **options)
    assert (fit.status == "ok").all()
    assert "level 'rare' of 'kind'" in fit.search.obstacle
    assert (gw.gwr(coords, X, y, **options, bandwidth=int(fit.bandwidth * 0.97)).status != "ok").any()


def test_names_the_level_that_prevents_any_bandwidth():
    coords, X, y = dense.sample()
    with pytest.raises(gw.InputError, match=r"No bandwidth up to 40 neighbours.*level 'west' of 'side'"):
        gw.gwr(
            coords,
            X,
            y,
            categorical={"side": np.where(coords[:, 0] < 0.1, "west", "rest")},
            max_bandwidth=40,
            sparse="local",
        )


def test_a_sampled_search_says_so(monkeypatch):
    data = dense.sample(4000)
    best = gw.gwr(*data)
    monkeypatch.setattr("gw_plugin.engine.search.minimise._MOST_PER_CANDIDATE", 2e6)
    monkeypatch.setattr("gw_plugin.engine.search.minimise._MOST_PER_LOCATION", 1)
    sampled = gw.gwr(*data)
    assert sampled.search.locations_scored < 4000 and "compared on" in sampled.warnings[0]
    assert "spread sample" in gw.html_report(sampled)
    assert best.aicc <= sampled.aicc < best.aicc + 25
