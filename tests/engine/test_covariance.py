"""The model of the errors, against its matrix written out in full."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from gw_plugin.engine.covariance import model as c
from gw_plugin.engine.covariance.estimation import Table, _Likelihood, first_estimate, improve
from gw_plugin.engine.covariance.fields import simulated_errors
from gw_plugin.engine.covariance.groups import Groups
from gw_plugin.engine.covariance.kriging import Kriging, Nearest
from gw_plugin.engine.covariance.whitening import Whitening
from gw_plugin.engine.geometry.metric import Plane, SpaceTime
from gw_plugin.engine.geometry.space import Space
from gw_plugin.engine.runtime.parallel import Runner


def with_every_part(count, timed=False):
    random = np.random.default_rng(1)
    coords, times = random.random((count, 2)), np.arange(count) % 7.0
    coords[:8] = coords[8:16]
    space = Space(np.c_[coords, times], SpaceTime(Plane(), 0.1, 0)) if timed else Space(coords, Plane())
    groups = Groups.of(space)
    layout = c.Layout(groups.sites, random.uniform(0.5, 2, count), random.standard_normal((count, 2)))
    in_time = [0.3 * timed, *np.log([0.2, 0.5]), 0.25 * timed, np.log(0.4), 0.2 * timed, np.log(0.3)]
    theta = np.r_[0.5, 0.3, 0.2, 0.4, 0.1, np.log([0.2, 1.5]), 0.6, in_time, 0.3, -0.2]
    return groups, c.Covariance(layout, theta)


def restricted_likelihood(sigma, X, responses):
    inverse = np.linalg.inv(sigma)
    information = X.T @ inverse @ X
    residuals = responses - X @ np.linalg.solve(information, X.T @ inverse @ responses)
    squares = np.trace(residuals.T @ inverse @ residuals)
    return -(np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(information)[1] + squares) / 2


@pytest.mark.parametrize("timed", [False, True])
def test_the_likelihood_and_its_score_equal_the_dense_ones_where_every_row_is_given(timed):
    groups, covariance = with_every_part(60, timed)
    columns = np.c_[np.ones(60), np.random.default_rng(2).standard_normal((60, 3))]
    likelihood, theta = _Likelihood(groups, covariance.layout, Table(columns, 2), Runner(1)), covariance.theta
    point = likelihood.at(covariance)

    def height(theta):
        sigma = dense.error_covariance(covariance.layout, theta)
        return restricted_likelihood(sigma, columns[:, :2], columns[:, 2:]) - likelihood.prior.penalty(theta)

    assert likelihood.height(point) == pytest.approx(height(theta), abs=1e-6)
    slopes = [(height(theta + step) - height(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    free = timed | ~np.isin(np.arange(len(theta)), np.r_[c.TIME : c.UNEVENNESS.start])
    assert_allclose(point.score(free, likelihood.prior)[0], np.array(slopes)[free], rtol=1e-3, atol=1e-3)


def test_the_estimate_is_near_the_maximum_that_a_general_optimiser_finds():
    groups, covariance = with_every_part(60)
    layout, random = covariance.layout, np.random.default_rng(3)
    y = np.linalg.cholesky(dense.error_covariance(layout, covariance.theta)) @ random.standard_normal(60)
    table = Table(np.c_[np.ones(60), y / y.std()], 1)
    found = improve(groups, first_estimate(groups, layout, table, Runner(1)), table, Runner(1)).theta
    prior = _Likelihood(groups, layout, table, Runner(1)).prior

    def depth(theta):
        return prior.penalty(theta) - restricted_likelihood(
            dense.error_covariance(layout, theta), *np.split(table.columns, 2, axis=1)
        )

    upper = prior.upper.copy()
    # scipy 1.5 cannot differentiate between equal bounds.
    upper[[c.TIME, c.DRIFT, c.SLOW]] = 1e-7
    assert depth(found) < minimize(depth, found, bounds=list(zip(prior.lower, upper))).fun + 0.75


def test_the_draws_in_time_have_their_correlation():
    groups, covariance = with_every_part(60, timed=True)
    sigma = dense.error_covariance(covariance.layout, covariance.theta)
    sizes = np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))
    draws = simulated_errors(groups, covariance, np.ones(60), 40_000, (1,), Runner(1))
    assert_allclose(np.cov(draws) / sizes, sigma / sizes, atol=0.03)


def test_on_many_rows_the_whitening_and_the_draws_are_close_to_the_full_covariance():
    groups, covariance = with_every_part(500)
    sigma, whitening = (
        dense.error_covariance(covariance.layout, covariance.theta),
        Whitening.of(groups, covariance, Runner(1)),
    )
    white = whitening.apply(np.linalg.cholesky(sigma))
    assert np.abs(white @ white.T - np.eye(500)).max() < 0.2 and np.sum(white**2) == pytest.approx(500)
    # Sums over windows are what the tests need, and the hardest thing to get right.
    windows = dense.weights(groups.sites.points, 120)[::25] * covariance.layout.features[:, 1] ** 2
    expected = np.diag(windows @ sigma @ windows.T)
    draws = simulated_errors(groups, covariance, np.ones(500), 4000, (1,), Runner(1))
    assert_allclose((windows @ draws).var(axis=1), expected, rtol=0.1)
    assert_allclose(whitening.variances(windows.T), expected, rtol=0.05)


@pytest.mark.parametrize("timed", [False, True])
def test_kriging_equals_the_dense_formula_where_every_row_is_a_neighbour(timed):
    _, whole = with_every_part(40, timed)
    known, targets = whole.layout.take(np.arange(30)), whole.layout.take(np.arange(30, 40))
    found = Kriging.of(c.Covariance(known, whole.theta), Nearest(known.sites, by_unit=timed), targets)
    sigma = dense.error_covariance(whole.layout, whole.theta)
    weights = np.linalg.solve(sigma[:30, :30], sigma[:30, 30:]).T
    scale, left = whole.field_scale[30:], np.diag(sigma[30:, 30:] - weights @ sigma[:30, 30:])
    assert_allclose(found.weights.toarray() * scale[:, None], weights, atol=1e-9)
    assert_allclose(found.variance * scale**2 + whole.noise[30:], left)
