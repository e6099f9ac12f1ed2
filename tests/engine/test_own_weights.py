"""A row's own weight reaches the hat values, the leave-one-out errors and the search."""

from dataclasses import replace
from functools import partial

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gw_plugin as gw
from gw_plugin.engine.data.problem import Problem, Window
from gw_plugin.engine.data.replicates import Replicates
from gw_plugin.engine.families.table import family_named
from gw_plugin.engine.fitting.any_family import fit_locally
from gw_plugin.engine.runtime.parallel import Runner

COORDS, X, Y = dense.sample(80)
OWN = np.random.default_rng(1).uniform(0.2, 3, 80)
OWN /= OWN.mean()


def weighted_fit(family, y, bandwidth):
    problem = Problem.regression(COORDS, X, None, None, Window(bandwidth=bandwidth), Runner(1), ties=[y])
    problem = replace(problem, design=replace(problem.design, sample_weight=OWN))
    fit = fit_locally(problem, family_named(family).read(y, "y", 80), "cv")
    return fit, fit.estimates(Runner(1))


def test_least_squares_equals_the_dense_formula():
    fit, found = weighted_fit("gaussian", Y, None)
    W, design = dense.weights(COORDS, fit.bandwidth) * OWN, dense.with_intercept(X)
    C = dense.operators(W, X)
    S = np.einsum("ip,ipn->in", design, C)
    left_out = Y - np.einsum("ip,ip->i", design, dense.operators(W - np.diag(OWN), X) @ Y)
    sigma2 = OWN @ (Y - S @ Y) ** 2 / (80 - 2 * np.trace(S) + np.sum(S * S * OWN[:, None] / OWN))
    assert_allclose([found.coefficients, found.standard_errors], [C @ Y, np.sqrt(sigma2 * C**2 @ (1 / OWN))])
    assert_allclose(found.influence, np.diag(S))
    assert found.rmspe**2 == pytest.approx(np.mean(OWN * left_out**2)) == fit.search.values.min()


def test_a_likelihood_equals_statsmodels():
    import statsmodels.api as sm

    counts = np.random.default_rng(2).poisson(np.exp(1 + 0.2 * Y))
    _, found = weighted_fit("poisson", counts, 50)
    weights = dense.weights(COORDS, 50)[7] * OWN
    expected = sm.GLM(counts, dense.with_intercept(X), sm.families.Poisson(), var_weights=weights).fit()
    own = dense.with_intercept(X)[7]
    assert_allclose(found.coefficients[7], expected.params, rtol=1e-6)
    assert found.influence[7] == pytest.approx(
        OWN[7] * expected.mu[7] * own @ expected.cov_params() @ own, rel=1e-4
    )
    poisson = sm.families.Poisson()
    residuals = poisson.resid_dev(counts, found.predicted, var_weights=OWN)
    assert_allclose(found.std_residuals, residuals / np.sqrt(1 - found.influence))


def test_collinearity_is_that_of_the_weighted_windows():
    found = gw.collinearity(COORDS, X, sample_weight=1000 * OWN, bandwidth=30)
    for row, weights in enumerate(dense.weights(COORDS, 30) * OWN):
        rooted = np.sqrt(weights)[:, None] * dense.with_intercept(X)
        covariance = np.cov(X.T, aweights=weights)
        assert_allclose(found.vif[row], np.diag(np.linalg.inv(covariance)) * np.diag(covariance))
        assert_allclose(found.condition_numbers[row], np.linalg.cond(rooted / np.linalg.norm(rooted, axis=0)))


@pytest.mark.parametrize(
    "model", [gw.collinearity, partial(gw.permutation, replicates=19), partial(gw.bootstrap, replicates=19)]
)
def test_the_search_is_that_of_the_weighted_gwr(model):
    expected = gw.gwr(COORDS, X, Y, sample_weight=OWN**3).bandwidth
    assert model(COORDS, X, Y, sample_weight=OWN**3).bandwidth == expected != gw.gwr(COORDS, X, Y).bandwidth


def test_weights_stay_in_place_and_rescale_the_shuffled_residuals():
    found = gw.permutation(COORDS, X, Y, sample_weight=OWN, bandwidth=40, replicates=19)
    orders = Replicates(found.neighbourhoods.space, 19, found.seed).permutations(range(19)).T

    fitted = dense.with_intercept(X) @ (dense.operators(OWN[None], X) @ Y)[0]

    def spread(rows):
        y = fitted[rows] + (Y - fitted)[rows] * np.sqrt(OWN[rows] / OWN)
        return np.std(dense.operators(dense.weights(COORDS, 40) * OWN, X[rows]) @ y, axis=0, ddof=1)

    assert_allclose(found.q.observed, spread(np.arange(80)))
    assert_allclose(found.q.simulated, [spread(rows) for rows in orders])


@pytest.mark.parametrize(("stream", "model"), list(enumerate(["MLR", "ERR", "SMA", "LAG"])))
def test_weights_are_the_precisions_of_a_null_models_innovations(stream, model):
    found = gw.bootstrap(
        COORDS, X, Y, sample_weight=OWN, null_models=model, bandwidth=40, reselect=False, replicates=19
    )
    design, links, root = dense.with_intercept(X), found.weights.standardised.toarray(), np.sqrt(OWN)

    def null_model(lam):
        spread = np.eye(80) + lam * links if model == "SMA" else np.linalg.inv(np.eye(80) - lam * links)
        columns, whiten = spread @ design if model == "LAG" else design, np.linalg.inv(spread / root)
        beta, (squares,) = np.linalg.lstsq(whiten @ columns, whiten @ Y, rcond=None)[:2]
        trend, factor = columns @ beta, spread / root * np.sqrt(squares / 80)
        return -stats.multivariate_normal(trend, factor @ factor.T).logpdf(Y), trend, factor

    lam = 0 if model == "MLR" else optimize.fminbound(lambda lam: null_model(lam)[0], -0.9, 0.99, xtol=1e-8)
    (loss, trend, factor), test = null_model(lam), found.tests[model]
    assert_allclose([test.fit.lam, test.fit.log_likelihood], [lam, -loss], atol=1e-5)
    noise = Replicates(found.neighbourhoods.space, 19, found.seed).normal(range(19), stream)
    local = dense.operators(dense.weights(COORDS, 40) * OWN, X) @ (trend[:, None] + factor @ noise)
    assert_allclose(test.q.simulated, local.std(axis=0, ddof=1).T, rtol=1e-4)


@pytest.mark.parametrize("test", [gw.permutation, gw.bootstrap])
@pytest.mark.parametrize("are_precisions", [True, False])
def test_a_test_of_variation_warns_of_weights_that_are_no_precisions(test, are_precisions):
    coords, x, _ = dense.sample(200)
    weights, noise = np.exp(3 * coords[:, 0]), np.random.default_rng(3).standard_normal(200)
    y = x.sum(axis=1) + noise / np.sqrt(weights) ** are_precisions
    found = test(coords, x, y, sample_weight=weights, bandwidth=80, replicates=19)
    assert any("taken as precisions" in line for line in found.warnings) != are_precisions
