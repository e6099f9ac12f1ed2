"""The robust tests. Their rates at scale are in benchmarks/robustness_study.py."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import gw_plugin as gw
from gw_plugin.engine.geometry.metric import Plane, SpaceTime
from gw_plugin.engine.geometry.space import Space
from gw_plugin.engine.inference.robust import covariance as c
from gw_plugin.engine.inference.robust.draws import NullDraws
from gw_plugin.engine.inference.robust.error_model import Whitening
from gw_plugin.engine.inference.robust.estimation import _Likelihood, estimate
from gw_plugin.engine.inference.robust.groups import Groups
from gw_plugin.engine.runtime.parallel import Runner

COUNT = 250
COORDS = np.random.default_rng(0).random((COUNT, 2))
ROOT = np.linalg.cholesky(0.8 * np.exp(-dense.distances(COORDS, COORDS) / 0.15) + 0.2 * np.eye(COUNT))
RAMP = 4 * COORDS[:, 0] - 2


def fields(seed, count=3):
    """Unrelated, spatially correlated fields."""
    return np.random.default_rng(seed).standard_normal((count, COUNT)) @ ROOT.T


def marks(signs):
    return bool((np.abs(signs) == 1).any())


def working_model(count, timed=False):
    """A covariance with every part present, and the same matrix written out in full."""
    random = np.random.default_rng(1)
    coords, times = random.random((count, 2)), np.arange(count) % 7.0
    coords[:8] = coords[8:16]
    space = Space(np.c_[coords, times], SpaceTime(Plane(), 0.1, 0)) if timed else Space(coords, Plane())
    groups = Groups.of(space)
    features, carriers = (
        random.standard_normal((count, 2)),
        np.c_[np.ones(count), random.standard_normal(count)],
    )
    layout = c.Layout(groups, random.uniform(0.5, 2, count), features, carriers)
    in_time = 0.3 * timed, np.log(0.2), np.log(0.5)
    theta = np.r_[0.5, 0.3, 0.2, 0.4, np.log([0.2, 1.5, 0.15]), 0.6, in_time, 0.3, -0.2, 0.25, 0.35]
    lag = timed * np.abs(times[groups.rows, None] - times[groups.rows]) / 6
    on_map = dense.distances(groups.points[:, :2], groups.points[:, :2])

    def matrix(theta):
        d, s, h = dense.distances(groups.points, groups.points), groups.spacing, features @ theta[11:13]
        mean2, u = (s[:, None] ** 2 + s**2) / 2, d / np.exp(theta[6])
        shared = theta[0] * np.exp(-np.hypot(on_map / np.exp(theta[4]), lag / np.exp(theta[10])))
        shared += theta[2] * (on_map == 0) + theta[8] * np.exp(-lag / np.exp(theta[9]))
        spaced = d / np.exp(theta[5]) / np.sqrt(mean2)
        shared += (
            theta[1] * (np.outer(s, s) / mean2) ** (1.5 if timed else 1) * (1 + spaced) * np.exp(-spaced)
        )
        scale, smooth = np.exp(theta[7] * h / 2), (1 + u + u * u / 3) * np.exp(-u)
        noise = np.diag(theta[3] * np.exp(h) / layout.weight)
        return np.outer(scale, scale) * shared + noise + (carriers * theta[13:]) @ carriers.T * smooth

    return c.Covariance(layout, theta), matrix


def restricted_likelihood(sigma, X, y):
    inverse = np.linalg.inv(sigma)
    residuals = y - X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ y)
    return (
        -(
            np.linalg.slogdet(sigma)[1]
            + np.linalg.slogdet(X.T @ inverse @ X)[1]
            + residuals @ inverse @ residuals
        )
        / 2
    )


@pytest.mark.parametrize("timed", [False, True])
def test_the_likelihood_and_its_score_equal_the_dense_ones_where_every_row_is_given(timed):
    covariance, matrix = working_model(60, timed)
    table = np.c_[covariance.layout.carriers, np.random.default_rng(2).standard_normal(60)]
    likelihood, theta = _Likelihood(covariance.layout, table, Runner(1)), covariance.theta
    point = likelihood.at(covariance)

    def height(theta):
        return restricted_likelihood(matrix(theta), table[:, :2], table[:, 2]) - likelihood.prior.penalty(
            theta
        )

    assert likelihood.height(point) == pytest.approx(height(theta), abs=1e-6)
    slopes = [(height(theta + step) - height(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    assert_allclose(point.score(np.ones(len(theta), bool), likelihood.prior)[0], slopes, rtol=1e-3, atol=1e-3)


def test_the_estimate_is_near_the_maximum_that_a_general_optimiser_finds():
    covariance, matrix = working_model(60)
    layout = covariance.layout
    y = np.linalg.cholesky(matrix(covariance.theta)) @ np.random.default_rng(3).standard_normal(60)
    table = np.c_[layout.carriers, y / y.std()]
    found, prior = estimate(layout, table, Runner(1)).theta, _Likelihood(layout, table, Runner(1)).prior

    def depth(theta):
        return prior.penalty(theta) - restricted_likelihood(matrix(theta), table[:, :2], table[:, 2])

    upper = np.r_[prior.upper[:13], np.where(found[13:] > 0, np.inf, 0)]
    upper[c.TIME] = 0
    # scipy 1.5 cannot differentiate between equal bounds.
    bounds = list(zip(prior.lower, np.maximum(upper, prior.lower + 1e-7)))
    assert depth(found) < minimize(depth, found, bounds=bounds).fun + 0.5


def test_the_draws_in_time_have_their_correlation():
    covariance, matrix = working_model(60, timed=True)
    model = SimpleNamespace(covariance=covariance, groups=covariance.layout.groups, inflation=1.0)
    sigma = matrix(covariance.theta)
    sizes = np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))
    assert_allclose(
        np.cov(NullDraws.of(model, 40_000, (1,), Runner(1)).total) / sizes, sigma / sizes, atol=0.03
    )


def test_on_many_rows_the_whitening_and_the_draws_are_close_to_the_full_covariance():
    covariance, matrix = working_model(500)
    sigma = matrix(covariance.theta)
    white = Whitening.of(covariance, Runner(1)).apply(np.linalg.cholesky(sigma))
    assert np.abs(white @ white.T - np.eye(500)).max() < 0.2 and np.trace(white @ white.T) == pytest.approx(
        500
    )
    model = SimpleNamespace(covariance=covariance, groups=covariance.layout.groups, inflation=1.0)
    draws = NullDraws.of(model, 4000, (1,), Runner(1))
    theta = covariance.theta.copy()
    theta[-1] = 0
    # Sums over windows are what the local tests need, and the hardest thing to get right.
    windows = (
        dense.weights(covariance.layout.groups.points, 120)[::25] * covariance.layout.carriers[:, 1] ** 2
    )
    for values, expected in ((draws.total, sigma), (draws.without(0), matrix(theta))):
        assert_allclose((windows @ values).var(axis=1), np.diag(windows @ expected @ windows.T), rtol=0.1)


@pytest.mark.parametrize("noise", ["correlated", "uneven"])
def test_false_slopes_are_rare_where_the_published_test_finds_them_all_the_time(noise):
    published, robust, covered = [], [], []
    for seed in range(20):
        a, b, y = fields(seed)
        if noise == "uneven":
            a = np.exp(a)
            y = a * np.random.default_rng([seed, 1]).standard_normal(COUNT)
        fit = gw.gwr(COORDS, np.c_[a, b], y, bandwidth=45, threads=1)
        tests = fit.robust_tests(threads=1)
        published.append(marks(fit.significant[:, 1:]))
        robust.append(marks(tests.significant))
        covered.append(np.mean(tests.p_values[:, 1:] > 0.05))
    assert sum(published) >= 13 and sum(robust) <= 3 and 0.92 < np.mean(covered) < 0.98


def test_each_kind_of_effect_gets_its_verdict():
    verdicts = []
    for seed in range(5):
        a, b, c, d, error = fields(seed, 5)
        y = RAMP * (a + 3) + b + 0.8 * b * b + c + error
        tests = gw.gwr(COORDS, np.c_[a + 3, b, c, d], y, names="abcd", bandwidth=60).robust_tests()
        verdicts.append(str(tests))
        assert tests.significant[:, 1].min() == -1 and tests.significant[:, 1].max() == 1
        assert abs(tests.evidence["c"].slope - 1) < 3 * tests.evidence["c"].slope_error < 0.6
    assert verdicts.count("a=varies, b=curved, c=constant, d=none") >= 4
    curve = tests.curves["b"]
    truth = curve.x + 0.8 * curve.x**2 - (np.median(b) + 0.8 * np.median(b) ** 2)
    assert np.mean(np.abs(curve.effect - truth) < 3 * curve.standard_errors + 0.05) > 0.9


def test_adding_the_square_as_advised_settles_a_curve():
    a, b, error = fields(3)
    tests = gw.gwr(COORDS, np.c_[a, a * a, b], a + 0.8 * a * a + error, bandwidth=80).robust_tests()
    assert str(tests) == "x1=constant, x2=constant, x3=none"


def test_effects_that_multiply_do_not_pass_for_variation():
    for seed in range(4):
        a, b, error = fields(seed)
        fit = gw.gwr(COORDS, np.c_[a, b], np.exp(0.6 * a + 0.5 * b + 0.4 * error), response_name="price")
        tests = fit.robust_tests()
        assert tests.logarithm and not tests.varying and tests.verdicts["x1"] == "curved"
    assert "Try the logarithm of price" in gw.html_report(fit, robust=tests)
    assert not gw.gwr(COORDS, np.c_[a, b], 20 + a + error).robust_tests().logarithm


def test_the_errors_are_described():
    a, b, error = fields(1)
    found = gw.gwr(COORDS * 1000, np.c_[a, b], error).robust_tests().errors
    assert 0.6 < found.spatial_share < 0.95 and 200 < found.reach < 900 and found.unevenness < 2.2
    noise = np.random.default_rng(5).standard_normal(COUNT)
    found = gw.gwr(COORDS, np.c_[a, b], noise * np.exp(0.6 * b) + a).robust_tests().errors
    assert found.spatial_share < 0.25 and found.unevenness > 3 and found.uneven_with == "x2"


def test_a_panel_counts_its_stations_not_its_rows():
    random, false = np.random.default_rng(0), []
    for _ in range(6):
        coords, altitude, level = (
            np.repeat(each, 8, axis=0) for each in (random.random((40, 2)), *random.standard_normal((2, 40)))
        )
        rain = random.standard_normal(320)
        fit = gw.gwr(
            coords, np.c_[altitude, rain], level + rain + 0.5 * random.standard_normal(320), bandwidth=64
        )
        tests = fit.robust_tests()
        assert (
            marks(fit.significant[:, 1]) and tests.errors.place_share > 0.3 and tests.verdicts["x2"] != "none"
        )
        false.append(marks(tests.significant[:, 1]))
    assert sum(false) <= 1 and any("share a place" in line for line in fit.warnings)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial", "logistic"])
def test_likelihood_families_keep_a_real_slope_and_lose_a_false_one(family):
    false, real = 0, 0
    for seed in range(5):
        (a, b, error), random = fields(seed), np.random.default_rng(seed)
        latent = 1.5 * a + error
        y = (
            random.random(COUNT) < dense.mean_of(family, latent)
            if family == "logistic"
            else random.poisson(5 * np.exp(latent / 2))
        )
        found = gw.gwr(COORDS, np.c_[a, b], y, family=family, bandwidth=150).robust_tests().significant
        real, false = real + marks(found[:, 1]), false + marks(found[:, 2])
    assert real >= 4 and false <= 1


def test_local_correlation_keeps_a_real_pair_and_loses_false_ones():
    published, false = 0, 0
    for seed in range(8):
        a, b, other = fields(seed)
        result = gw.correlation(COORDS, np.c_[a, np.exp(b), a + 0.7 * other], bandwidth=100)
        found = result.robust_tests().significant
        assert (found[:, 1] == 1).mean() > 0.5
        published, false = published + marks(result.weighted.significant[:, 0]), false + marks(found[:, 0])
    assert published >= 4 and false <= 1


def test_the_tests_of_variation_do_not_take_a_curve_for_it():
    a, b, _ = fields(2)
    data = COORDS, np.c_[a, b], a + 0.8 * a * a + b + 0.5 * np.random.default_rng(0).standard_normal(COUNT)
    bootstrap = gw.bootstrap(*data, null_models=["MLR", "ERR"], reselect=False, replicates=99)
    assert bootstrap.published_verdict(1) == "varies" and bootstrap.significant[:, 1].any()
    assert not bootstrap.robust_significant[:, 1].any()
    for result in (bootstrap, gw.permutation(*data, replicates=99)):
        assert [result.verdict(term) for term in (1, 2)] == ["curved", "constant"]
        assert "has a curved effect" in gw.html_report(result)


A, B, ERROR = fields(7)
Y = RAMP * A + ERROR
MODELS = {
    "gwr": lambda coords, X, y, **more: gw.gwr(coords, X, y, bandwidth=50, **more),
    "mixed": lambda coords, X, y, **more: gw.gwr(coords, X, y, bandwidth=50, global_terms=["x2"], **more),
    "correlation": lambda coords, X, y, **more: gw.correlation(coords, np.c_[X, y], bandwidth=50, **more),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_order_units_and_threads_change_nothing_and_the_seed_little(model):
    coords, order = COORDS.copy(), np.random.default_rng(0).permutation(COUNT)
    coords[:10] = coords[10:20]
    data = coords, np.c_[A, B], Y
    expected = model(*data).robust_tests(threads=1).p_values
    assert_allclose(model(*data).robust_tests(threads=3).p_values, expected, rtol=0, atol=0)
    assert_allclose(
        model(*(each[order] for each in data)).robust_tests().p_values, expected[order], atol=1e-4
    )
    moved = model(coords * 3280.84 + 5e6, np.c_[A * 1e9 + 7e9, B * 1e-9], Y * 1e-12)
    assert_allclose(moved.robust_tests().p_values, expected, atol=1e-3)
    assert 0 < np.nanmax(np.abs(model(*data, seed=2).robust_tests().p_values - expected)) < 0.1


def test_an_executor_changes_nothing():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for model in MODELS.values():
            fit = model(COORDS, np.c_[A, B], Y)
            assert_allclose(fit.robust_tests(executor=pool).p_values, fit.robust_tests().p_values, rtol=1e-5)


def test_a_large_layer_is_simulated_at_anchors_and_can_be_cancelled_throughout():
    coords, X, y = dense.sample(6000)
    fit, asked = gw.gwr(coords, X, y, bandwidth=1500), []
    tests = fit.robust_tests(
        threads=1, progress=gw.Progress(is_cancelled=lambda: asked.append(time.thread_time()))
    )
    assert (
        tests.anchors < 1500
        and tests.verdicts == {"x1": "varies", "x2": "constant"}
        and np.diff(asked).max() < 0.5
    )
    # The errors are independent, so the robust errors should be the textbook ones at the true variance.
    textbook = fit.standard_errors[:, 1] * 0.5 / np.sqrt(fit.sigma2)
    assert_allclose(np.quantile(tests.standard_errors[:, 1] / textbook, [0.05, 0.95]), 1, atol=0.15)
    assert f"{tests.anchors:,} locations stood for all" in gw.html_report(fit, robust=tests)
    with pytest.raises(gw.Cancelled):
        fit.robust_tests(progress=gw.Progress(is_cancelled=lambda: True))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ((COORDS[:30], A[:30], Y[:30]), "30 rows are too few"),
        ((np.repeat(COORDS[:10], 25, axis=0), A, Y), "10 distinct places are too few"),
        ((COORDS, A, 2 * A), "the fit is perfect"),
    ],
)
def test_without_an_error_model_the_fields_are_null_and_the_report_says_why(data, reason):
    fit = gw.gwr(*data)
    tests = fit.robust_tests()
    assert reason in tests.reason and not tests.verdicts
    assert all(np.isnan(column.values).all() for column in tests.columns())
    assert "There are no robust tests" in gw.html_report(fit) and reason in gw.html_report(fit)


def test_the_intercept_has_no_test_and_the_report_says_what_changed():
    fit = gw.gwr(COORDS, np.c_[A, B], Y)
    tests = fit.robust_tests()
    assert (
        np.isnan([tests.standard_errors[:, 0], tests.p_values[:, 0]]).all()
        and not tests.significant[:, 0].any()
    )
    before, after = (np.abs(each.significant[:, 1:]) == 1 for each in (fit, tests))
    page = gw.html_report(fit)
    assert f"marks {before.sum()} places" in page and f"{(before & after).sum()} remain" in page
    assert page.index("varies across the map") < page.index("The errors are spatially correlated")
    assert "switched off" in gw.html_report(fit, robust=False)
