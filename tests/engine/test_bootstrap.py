from types import SimpleNamespace

import dense
import numpy as np
import pytest
from datasets import GEORGIA_PREDICTORS, georgia, georgia_polygons
from numpy.testing import assert_allclose

import gw_plugin as gw
from gw_plugin.engine.data.replicates import Replicates
from gw_plugin.engine.inference.variability import Variability


@pytest.mark.parametrize("reselect", [True, False])
@pytest.mark.parametrize(("stream", "model"), list(enumerate(["MLR", "ERR", "SMA", "LAG"])))
def test_replicates_equal_one_dense_gwr_each(stream, model, reselect):
    coords, X, y = dense.sample(50)
    result = gw.bootstrap(
        coords, X, y, null_models=[model], replicates=19, reselect=reselect, min_bandwidth=12
    )
    null, test = gw.spatial_regression(coords, X, y, model=model), result.tests[model]
    design, lag = dense.with_intercept(X), null.lam * null.weights.standardised.toarray()
    noise = np.sqrt(null.sigma2) * Replicates(result.neighbourhoods.space, 19, 1).normal(range(19), stream)
    spread = np.eye(50) + lag if model == "SMA" else np.linalg.inv(np.eye(50) - lag)
    trend = (spread if model == "LAG" else np.eye(50)) @ design @ null.coefficients
    candidates = [dense.weights(coords, k) for k in (range(12, 51) if reselect else [result.bandwidth])]

    def statistics(response, fits):
        fit = min((dense.gwr(W, X, response) for W in fits), key=lambda fit: fit.aicc)
        local_t = (fit.coefficients - np.linalg.lstsq(design, response, rcond=None)[0]) / fit.standard_errors
        return (
            fit.coefficients.std(axis=0, ddof=1),
            (fit.coefficients / fit.standard_errors).std(axis=0, ddof=1),
            np.abs(local_t),
        )

    q, q_star, local_t = map(
        np.array, zip(*(statistics(trend + errors, candidates) for errors in (spread @ noise).T))
    )
    observed = statistics(y, [dense.weights(coords, result.bandwidth)])
    assert_allclose([test.q.simulated, test.q_star.simulated], [q, q_star], rtol=1e-6)
    assert_allclose([test.q.observed, test.q_star.observed], observed[:2])
    assert_allclose(test.q.q95, np.quantile(q, 0.95, axis=0), rtol=1e-6)
    assert_allclose(test.q.p, (1 + (q >= observed[0]).sum(axis=0)) / 20)
    assert_allclose(test.local_p, (1 + (local_t >= observed[2]).sum(axis=0)) / 20)


def test_table_one_of_harris_and_others():
    counties, polygons = georgia(), georgia_polygons()
    coords = counties[["Longitud", "Latitude"]]
    result = gw.bootstrap(
        coords,
        counties[GEORGIA_PREDICTORS],
        counties.PctBach,
        kernel="gaussian",
        bandwidth=28,
        weights=gw.spatial_weights(coords, polygons),
        replicates=3999,
    )
    assert_allclose(result.tests["MLR"].q.observed, [1.737, 0.012, 0.116, 0.996, 0.111, 0.047], atol=0.0035)
    assert_allclose(result.tests["MLR"].q.q95, [1.321, 0.010, 0.110, 0.243, 0.044, 0.016], rtol=0.2)
    assert_allclose(result.tests["ERR"].q.q95, [2.202, 0.014, 0.179, 0.422, 0.084, 0.034], rtol=0.2)
    assert all(
        (test.q.p <= 0.05).tolist() == [name == "MLR"] * 3 + [True] * 3 for name, test in result.tests.items()
    )


def test_the_permutation_test_gives_the_papers_p_values():
    counties = georgia()
    result = gw.permutation(
        counties[["Longitud", "Latitude"]],
        counties[GEORGIA_PREDICTORS],
        counties.PctBach,
        kernel="gaussian",
        bandwidth=28,
    )
    assert_allclose(result.q.p, [0.544, 0.539, 0.561, 0.005, 0.471, 0.051], atol=0.07)


def test_shuffles_equal_one_dense_gwr_each():
    coords, X, y = dense.sample(50)
    result, W = gw.permutation(coords, X, y, bandwidth=25, replicates=9), dense.weights(coords, 25)
    shuffles = Replicates(result.neighbourhoods.space, 9, 1).permutations(range(9)).T
    assert_allclose(
        result.q.simulated,
        [dense.gwr(W, X[rows], y[rows]).coefficients.std(axis=0, ddof=1) for rows in shuffles],
    )


def test_the_verdict_does_not_credit_a_constant_coefficient():
    result = gw.bootstrap(*dense.sample(300), replicates=199)
    assert result.tests["MLR"].q.p[2] <= 0.05
    assert [result.published_verdict(term) for term in (1, 2)] == ["varies", "carried"]
    assert [result.verdict(term) for term in (1, 2)] == ["varies", "constant"]


def test_too_many_or_too_few_replicates_are_refused_at_once():
    with pytest.raises(gw.InputError, match="limit of 100,000,000"):
        gw.bootstrap(*dense.sample(), replicates=10**6)
    with pytest.raises(gw.InputError, match="at least 19"):
        gw.bootstrap(*dense.sample(), replicates=10)


def test_local_tests_fall_back_on_the_simulated_maximum_when_byrne_is_out_of_reach():
    coords, X, y = dense.sample(300)
    result = gw.bootstrap(coords, X, y, replicates=99)
    assert result.correction == "simulated_maximum" and "in its place" in result.warnings[-1]
    assert (result.significant[coords[:, 0] < 0.1, 1] == -1).all() and not result.significant[:, 2].any()
    assert (
        "no location can be significant"
        in gw.bootstrap(coords, X, y, replicates=99, correction="holm").warnings[-1]
    )


@pytest.mark.parametrize(
    ("reselected", "kept", "verdict"),
    [
        ((0, 0), (1, 1), "constant"),
        ((1, 1), (0, 0), "carried"),
        ((1, 0), (1, 1), "autocorrelation"),
        ((1, 1), (1, 0), "autocorrelation"),
        ((1, 1), (1, 1), "varies"),
    ],
)
def test_a_coefficient_varies_only_if_it_beats_every_null_model_both_ways(reselected, kept, verdict):
    def spread(is_beaten):
        return Variability(np.array([2.0 * is_beaten]), np.ones((99, 1)))

    tests = [
        SimpleNamespace(q=spread(first), q_kept=spread(second)) for first, second in zip(reselected, kept)
    ]
    result = SimpleNamespace(tests=dict(zip(("MLR", "ERR"), tests)), alpha=0.05)
    assert gw.BootstrapResult.published_verdict(result, 0) == verdict
