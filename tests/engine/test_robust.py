"""The robust tests. Their rates at scale are in benchmarks/robustness_study.py."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COUNT = 250
COORDS = np.random.default_rng(0).random((COUNT, 2))
ROOT = np.linalg.cholesky(0.8 * np.exp(-dense.distances(COORDS, COORDS) / 0.15) + 0.2 * np.eye(COUNT))
RAMP = 4 * COORDS[:, 0] - 2


def fields(seed, count=3):
    """Unrelated, spatially correlated fields."""
    return np.random.default_rng(seed).standard_normal((count, COUNT)) @ ROOT.T


def marks(signs):
    return bool((np.abs(signs) == 1).any())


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


def test_effects_that_multiply_are_pointed_to_the_logarithm_on_which_they_are_constant():
    for seed in range(3):
        a, b, error = fields(seed)
        logs = 0.6 * a + 0.5 * b + 0.4 * error
        fit = gw.gwr(COORDS, np.c_[a, b], np.exp(logs), response_name="price")
        tests = fit.robust_tests()
        assert tests.logarithm and "none" not in tests.verdicts.values()
        assert str(gw.effects(COORDS, np.c_[a, b], logs).findings) == "x1=constant, x2=constant"
    assert "Try the logarithm of price" in gw.html_report(fit, robust=tests)
    assert not gw.gwr(COORDS, np.c_[a, b], 20 + a + error).robust_tests().logarithm


def test_the_errors_are_described():
    described = []
    for a, b, error in map(fields, (3, 2, 1)):
        found = gw.gwr(COORDS * 1000, np.c_[a, b], error).robust_tests().errors
        described.append((found.spatial_share, found.reach, found.unevenness))
    share, reach, unevenness = np.median(described, axis=0)
    assert 0.6 < share < 0.95 and 200 < reach < 900 and unevenness < 2.2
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
    assert (
        f"marks {before.sum()} places" in page
        and f"{after.sum()}, with {(before & after).sum()} in common" in page
    )
    assert page.index("varies across the map") < page.index("The errors are spatially correlated")
    assert "switched off" in gw.html_report(fit, robust=False)
