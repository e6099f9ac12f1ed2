"""The robust tests with each option of the fit. Where the errors' law is known, so are the true errors."""

import dense
import numpy as np
from numpy.testing import assert_allclose

import gw_plugin as gw

COUNT = 200
COORDS, X, _ = dense.sample(COUNT)
NOISE = np.random.default_rng(1).standard_normal(COUNT)
W = dense.weights(COORDS, 100)
INDEPENDENT = np.eye(COUNT)
CORRELATED = 0.9 * np.exp(-dense.distances(COORDS, COORDS) / 0.1) + 0.1 * INDEPENDENT
FIELD = np.linalg.cholesky(CORRELATED) @ NOISE


def assert_near(found, operator, covariance=INDEPENDENT):
    """Against the errors of the linear map `operator`, for noise of this covariance."""
    true = np.sqrt(np.sum(operator @ covariance * operator, axis=-1))
    assert_allclose(np.median(found / true, axis=0), 1, atol=0.3)


def test_case_weights_reach_the_robust_errors():
    weight = np.exp(1.5 * np.random.default_rng(2).standard_normal(COUNT))
    fit = gw.gwr(COORDS, X, NOISE / np.sqrt(weight), sample_weight=weight, bandwidth=100)
    assert_near(
        fit.robust_tests().standard_errors[:, 1:], dense.operators(W * weight, X)[:, 1:], np.diag(1 / weight)
    )


def test_a_row_without_weight_lends_no_precision():
    # Correlated errors mislead a smooth predictor. The wrong rows would make this one look rough.
    wrong = np.arange(COUNT) % 20 == 0
    x = np.where(wrong, 5 * np.sign(X[:, 0]), np.sin(9 * COORDS[:, 0]))[:, None]
    fit = gw.gwr(COORDS, x, FIELD + 100 * wrong, outliers="downweight", bandwidth=100)
    assert not fit.outlier_weight[wrong].any()
    assert_near(fit.robust_tests().standard_errors[:, 1:], dense.operators(W * ~wrong, x)[:, 1:], CORRELATED)


def test_a_global_term_has_the_error_of_one_estimate_for_the_map():
    # Most of the local slope's error comes from the global effect, since the two predictors go together.
    x = np.c_[X[:, 0] + 5 * X[:, 1], X[:, 1]]
    local, held = dense.operators(W, x[:, :1]), x[:, 1:]
    left = np.eye(COUNT) - np.einsum("ip,ipn->in", dense.with_intercept(x[:, :1]), local)
    effect = np.linalg.pinv(left @ held) @ left
    errors = gw.gwr(COORDS, x, NOISE, global_terms=["x2"], bandwidth=100).robust_tests().standard_errors
    assert_near(errors[:, 1], local[:, 1] @ (np.eye(COUNT) - held @ effect))
    assert_near(errors[:, 2], effect)


def test_counts_that_vary_too_little_keep_the_published_errors():
    counts = np.random.default_rng(3).binomial(8, 0.7, COUNT)
    fit = gw.gwr(COORDS, X, counts, family="poisson", bandwidth=100)
    assert fit.dispersion < 0.5 and (fit.robust_tests().standard_errors >= fit.standard_errors)[:, 1:].all()


def test_the_threshold_leaves_room_for_an_error_model_that_is_wrong(monkeypatch):
    fit = gw.gwr(COORDS, X, FIELD, bandwidth=60)
    cautious = fit.robust_tests().critical_p
    monkeypatch.setattr("gw_plugin.engine.robust.local_tests._misfit", lambda *_: 0.0)
    assert cautious < 0.95 * fit.robust_tests().critical_p
