"""The short cuts that the bootstrap takes on large layers, against exact refits of the same replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw
from gw_plugin.engine.fitting.gaussian import refits
from gw_plugin.engine.fitting.gaussian.anchored_smoother import anchored_smoother
from gw_plugin.engine.fitting.smoother import Smoother

DATA = gw.simulate(count=1050)
LAYER = DATA.coords, DATA.X[:, :2], DATA.y


def quick_and_exact(monkeypatch, **options):
    quick = gw.bootstrap(*LAYER, **options)
    monkeypatch.setattr(refits, "EXACT_UP_TO", 2000)
    return quick, gw.bootstrap(*LAYER, **options)


@pytest.mark.parametrize(
    "window",
    [
        {"bandwidth": 500},
        {"bandwidth": 150, "kernel": "gaussian"},
        {"bandwidth": 0.5, "adaptive": False, "kernel": "tricube"},
    ],
)
def test_anchors_move_each_replicate_far_less_than_replicates_differ(monkeypatch, window):
    quick, exact = quick_and_exact(monkeypatch, null_models="ERR", reselect=False, replicates=39, **window)
    assert quick.approximate and not exact.approximate
    for name in ("q", "q_star"):
        ours, theirs = (np.log(getattr(each.tests["ERR"], name).simulated) for each in (quick, exact))
        assert np.abs(ours - theirs).max() > 1e-5 and np.abs((ours - theirs).mean(axis=0)).max() < 0.01
        assert ((ours - theirs).std(axis=0) < 0.2 * theirs.std(axis=0)).all()
    assert np.abs(quick.tests["ERR"].local_p - exact.tests["ERR"].local_p).mean() < 0.01


def test_replicates_choose_nearly_the_bandwidths_that_a_full_search_gives(monkeypatch):
    quick, exact = quick_and_exact(monkeypatch, null_models=["MLR", "ERR"], replicates=59, min_bandwidth=40)
    for name, test in quick.tests.items():
        assert np.mean(np.abs(np.log(test.bandwidths / exact.tests[name].bandwidths)) < 0.15) > 0.9
        assert_allclose(test.q.p, exact.tests[name].q.p, atol=0.04)
    assert_allclose(quick.coefficients, exact.coefficients, rtol=0)


def test_threads_change_nothing():
    one, two = (gw.bootstrap(*LAYER, null_models="SMA", replicates=19, threads=count) for count in (1, 2))
    assert np.array_equal(one.tests["SMA"].q.simulated, two.tests["SMA"].q.simulated)
    assert one.to_frame().equals(two.to_frame())


def test_anchors_are_refused_where_a_level_is_almost_absent():
    corner = (DATA.coords.sum(axis=1) < 0.3).astype(float)
    for X, accepted in ((DATA.X, True), (np.c_[DATA.X, corner], False)):
        fit = gw.gwr(DATA.coords, X, DATA.y, bandwidth=1050, sparse="local").local_fit
        assert (anchored_smoother(800, fit.hoods, Smoother.of(fit.design)) is not None) == accepted
