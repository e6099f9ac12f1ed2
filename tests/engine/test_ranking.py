"""The short cuts beneath every search, held against plain sorting and dense formulas."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gw_plugin as gw
from gw_plugin.engine.fitting.gaussian import linear_objective
from gw_plugin.engine.geometry import ranking

GENERATOR = np.random.default_rng(0)
BLOCKS = {
    "even": GENERATOR.random((40, 900)),
    "tied": GENERATOR.integers(0, 9, (40, 900)) * 1.0,
    "equal but for the last digits": 1 + 1e-12 * GENERATOR.random((40, 900)),
    "beyond single precision": 10 ** GENERATOR.uniform(-80, 80, (40, 900)),
    "partly infinite": np.where(GENERATOR.random((40, 900)) < 0.5, np.inf, GENERATOR.random((40, 900))),
}


@pytest.mark.parametrize("counting", [False, True])
@pytest.mark.parametrize("block", BLOCKS)
def test_both_ways_of_ranking_equal_a_sort(monkeypatch, block, counting):
    monkeypatch.setattr(ranking, "counting_is_quicker", lambda: counting)
    values = BLOCKS[block]
    for ranks in ([0], [899], [400], range(300, 500), [2, 5, 40, 57, 300, 898]):
        found = ranking.order_statistics(values, np.array(ranks))
        assert_array_equal(found, np.sort(values)[:, ranks].T)


@pytest.mark.parametrize("block", BLOCKS)
def test_lowest_first_gives_all_values_up_to_each_limit_in_order(block):
    values = BLOCKS[block]
    ordered = np.sort(values)
    limits = ordered[np.arange(40), np.arange(40) * 10]
    columns = ranking.lowest_first(values, limits)
    for row, own, wanted, limit in zip(values, columns, ordered, limits):
        count = np.sum(row <= limit)
        assert_array_equal(row[own[:count]], wanted[:count])
        assert len(set(own)) == len(own) and (row[own[1:]] >= row[own[:-1]]).all()


def awkward(kind):
    coords, X, y = dense.sample(1000)
    noise = np.random.default_rng(1).standard_normal(1000)
    if kind == "a predictor that is nearly constant in each window":
        X[:, 1] = np.sign(coords[:, 0] - 0.5) + 1e-3 * noise
    elif kind == "nearly collinear":
        X[:, 1] = X[:, 0] + 1e-3 * noise
    elif kind == "nearly perfect":
        y = X.sum(axis=1) + 1e-5 * y
    elif kind == "a wild value":
        y[3] = 1e25
    elif kind == "huge coordinates":
        coords = coords * 1e25
    elif kind == "towns":
        coords = np.round(coords * 3) + 1e-6 * coords
    return coords, X, y


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "a predictor that is nearly constant in each window",
        "nearly collinear",
        "nearly perfect",
        "a wild value",
        "huge coordinates",
        "towns",
    ],
)
def test_single_precision_leaves_the_search_as_it_was(monkeypatch, kind, kernel):
    data = awkward(kind)
    quick = gw.gwr(*data, kernel=kernel).search
    monkeypatch.setattr(linear_objective, "SINGLE_PRECISION_FROM", np.inf)
    full = gw.gwr(*data, kernel=kernel).search
    assert quick.bandwidth == full.bandwidth
    assert_array_equal(quick.bandwidths, full.bandwidths)
    assert_allclose(quick.values, full.values, rtol=0, atol=2e-3)
    if kind == "plain":
        assert (quick.values != full.values).any()
        exact = dense.gwr(dense.weights(data[0], quick.bandwidth, kernel), *data[1:])
        assert quick.values[quick.bandwidths == quick.bandwidth] == pytest.approx(exact.aicc, abs=0.01)
