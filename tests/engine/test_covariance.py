"""The model of the errors, against its matrix written out in full."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gw_plugin.engine.covariance import components as c
from gw_plugin.engine.covariance.kriging import Kriging, Nearest
from gw_plugin.engine.covariance.model import Covariance
from gw_plugin.engine.covariance.simulation import shared_errors
from gw_plugin.engine.covariance.sites import Frame
from gw_plugin.engine.covariance.vecchia import Vecchia
from gw_plugin.engine.covariance.whitening import Whitening
from gw_plugin.engine.geometry.metric import Plane, SpaceTime
from gw_plugin.engine.geometry.space import Space
from gw_plugin.engine.runtime.parallel import Runner
from gw_plugin.engine.runtime.progress import SILENT


def with_every_part(count, periods=0):
    """With periods it is a panel, and otherwise a few rows share their place."""
    random = np.random.default_rng(1)
    coords = random.random((count, 2))
    coords[:8] = coords[8:16]
    space = Space(coords, Plane())
    if periods:
        unit, time = np.divmod(np.arange(count), periods)
        space = Space(np.c_[coords[8 + unit], time], SpaceTime(Plane(), 0.1, 0))
    sites = Frame(space).sites(space.points)
    sites = replace(
        sites, weight=random.uniform(0.5, 2, count), groups=random.integers(0, count // 3, (count, 1))
    )
    vecchia = Vecchia.of(sites, [sites.unit, sites.groups[:, 0]])
    parts = [*c.fields(sites), c.Noise(weighted=True), c.Noise(weighted=False), c.Level(), c.Level(0)]
    parts += c.changes(has_units=True, has_shocks=False) if periods else []
    sizes = random.uniform(0.1, 0.3, len(parts)) * [0.1 if each == c.Level(0) else 1 for each in parts]
    return vecchia, Covariance(vecchia.sites, tuple(parts), sizes, random.uniform(0, 0.2, count))


def whole(covariance):
    return dense.error_covariance(covariance) + np.diag(covariance.known)


@pytest.mark.parametrize("periods", [0, 4])
def test_the_whitening_is_exact_where_every_row_is_given(periods):
    vecchia, covariance = with_every_part(60, periods)
    whitening, sigma = Whitening.of(vecchia, covariance, Runner(1)), whole(covariance)
    assert_allclose(whitening.apply(whitening.apply(sigma).T), np.eye(60), atol=1e-9)
    assert_allclose(whitening.precision, np.diag(np.linalg.inv(sigma)))


@pytest.mark.parametrize("periods", [0, 8])
def test_on_many_rows_the_whitening_leaves_no_correlation_that_a_smooth_predictor_would_feel(periods):
    vecchia, covariance = with_every_part(1200, periods)
    whitening, sites = Whitening.of(vecchia, covariance, Runner(1)), vecchia.sites
    left = whitening.apply(whitening.apply(whole(covariance)).T)
    smooth = dense.correlation_of(c.Fading(c.Field(0.1), 0.03, "") if periods else c.Field(0.1), sites)
    x = whitening.apply(
        np.linalg.cholesky(smooth + 0.3 * np.eye(1200)) @ np.random.default_rng(2).standard_normal((1200, 40))
    )
    assert np.trace(left) == pytest.approx(1200)
    assert np.sum(x * (left @ x)) / np.sum(x * x) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("periods", [0, 4])
def test_the_draws_have_the_covariance_of_all_but_the_noise(periods):
    vecchia, covariance = with_every_part(60, periods)
    sigma = whole(covariance) - np.diag(covariance.noise)
    draws = shared_errors(vecchia, covariance, 40_000, np.random.default_rng(1), SILENT)
    assert_allclose(np.cov(draws), sigma, atol=0.03 * sigma.max())


def test_on_many_rows_the_draws_have_the_variances_of_sums_over_windows():
    vecchia, covariance = with_every_part(500)
    windows, sigma = (
        dense.weights(vecchia.sites.points, 120)[::25],
        whole(covariance) - np.diag(covariance.noise),
    )
    draws = shared_errors(vecchia, covariance, 4000, np.random.default_rng(1), SILENT)
    assert_allclose((windows @ draws).var(axis=1), np.diag(windows @ sigma @ windows.T), rtol=0.12)


@pytest.mark.parametrize("periods", [0, 4])
def test_kriging_equals_the_dense_formula_where_every_row_is_a_neighbour(periods):
    _, both = with_every_part(40, periods)
    known = replace(both, sites=both.sites.take(slice(30)), known=both.known[:30])
    found = Kriging.of(known, Nearest(known.sites, [c.Level(), c.Level(0)]), both.sites.take(slice(30, 40)))
    sigma = whole(both)
    weights = np.linalg.solve(sigma[:30, :30], sigma[:30, 30:]).T
    assert_allclose(found.weights.toarray(), weights, atol=1e-9)
    assert_allclose(found.variance + both.noise[30:], np.diag(sigma[30:, 30:] - weights @ sigma[:30, 30:]))


def test_a_target_is_given_the_rows_of_its_group_however_far_they_are():
    vecchia, _ = with_every_part(600)
    sites = vecchia.sites
    found, labels = Nearest(sites, [c.Level(0)])(sites.take(slice(50))), sites.groups[:, 0]
    assert all(set(np.flatnonzero(labels == labels[row])) <= set(found[row]) for row in range(50))
