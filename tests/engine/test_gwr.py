import tracemalloc

import dense
import numpy as np
import pandas as pd
import pytest
from datasets import GEORGIA_PREDICTORS, georgia, reference
from numpy.testing import assert_allclose
from scipy import stats

import gw_plugin as gw
from gw_plugin.engine.inference.tails import two_sided_p
from gw_plugin.engine.linalg.blas import product


@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("span", [None, 1.0, 150.0])
def test_equals_the_dense_formula(kernel, adaptive, span):
    coords, X, y = dense.sample(700)
    if span:
        coords = (coords - 0.5) * (2 * span, span) + (179.8, 10)
    narrow = 0.25 if kernel in ("gaussian", "exponential") else 1
    options = {"kernel": kernel, "adaptive": adaptive, "geographic": bool(span)}
    bandwidth = int(40 * narrow) if adaptive else 0.2 * narrow * (1.5e5 * span if span else 1)
    fit, expected = (
        gw.gwr(coords, X, y, bandwidth=bandwidth, **options),
        dense.gwr(dense.weights(coords, bandwidth, **options), X, y),
    )
    for name in ("coefficients", "standard_errors", "residuals", "enp", "aicc", "aic", "bic"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-8, atol=1e-9, err_msg=name)


def test_diagnostics_follow_their_definitions():
    coords, X, y = dense.sample()
    X = X + np.array([2000, 0])
    fit, W = gw.gwr(coords, X, y, bandwidth=50), dense.weights(coords, 50)
    design = dense.with_intercept(X)
    roots = [design * np.sqrt(w)[:, None] for w in W]
    assert_allclose(
        fit.condition_numbers,
        [np.linalg.cond(root / np.linalg.norm(root, axis=0)) for root in roots],
        rtol=1e-7,
    )
    left_out = np.einsum("ip,ip->i", design, dense.operators(W - np.eye(len(y)), X) @ y)
    assert fit.rmspe == pytest.approx(np.sqrt(np.mean((y - left_out) ** 2)), rel=1e-6)


def test_residual_diagnostics_equal_the_dense_formulas():
    coords, X, y = dense.sample()
    fit, W = gw.gwr(coords, X, y, bandwidth=50), dense.weights(coords, 50)
    expected = dense.gwr(W, X, y)
    hat, squares = np.diag(expected.S), expected.residuals**2
    standardised = expected.residuals / np.sqrt(expected.sigma2 * (1 - hat))
    local_r2 = [1 - w @ squares / (w @ (y - np.average(y, weights=w)) ** 2) for w in W]
    assert_allclose(
        [fit.influence, fit.std_residuals, fit.cooks_d, fit.local_r2],
        [hat, standardised, standardised**2 * hat / (1 - hat) / hat.sum(), local_r2],
    )
    assert_allclose(
        [fit.sigma2, fit.trace_s, fit.rmse, fit.r2],
        [expected.sigma2, hat.sum(), np.sqrt(squares.mean()), 1 - squares.mean() / y.var()],
    )


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_significance_follows_byrne_from_the_dense_fit(alpha):
    coords, X, y = dense.sample()
    fit, expected = (
        gw.gwr(coords, X, y, bandwidth=50, alpha=alpha),
        dense.gwr(dense.weights(coords, 50), X, y),
    )
    t, tests = expected.coefficients / expected.standard_errors, expected.coefficients.size
    p = 2 * stats.t.sf(np.abs(t), len(y) - expected.enp)
    critical = alpha / (1 + expected.enp - expected.enp / tests)
    assert_allclose([fit.t_values, fit.p_values], [t, p], rtol=1e-7)
    assert_allclose([fit.adjusted_alpha, fit.dependency], [critical, np.sqrt(1 - expected.enp / tests)])
    assert np.array_equal(fit.significant, np.sign(t) * (p <= critical))
    assert set(fit.significant.ravel()) == {-1, 0, 1} and ((critical < p) & (p <= alpha)).any()


def test_global_fit_matches_statsmodels():
    from statsmodels.api import OLS

    coords, X, y = dense.sample()
    whole, expected = gw.gwr(coords, X, y, bandwidth=50).global_fit, OLS(y, dense.with_intercept(X)).fit()
    assert_allclose(
        [whole.coefficients, whole.standard_errors, whole.p_values],
        [expected.params, expected.bse, expected.pvalues],
        rtol=1e-8,
    )
    assert (whole.r2, whole.aic) == pytest.approx((expected.rsquared, expected.aic + 2))


def test_leung_tests_match_spgwr():
    expected, counties = reference("georgia_leung_tests.json"), georgia()
    tests = gw.gwr(
        counties[["X", "Y"]],
        counties[GEORGIA_PREDICTORS],
        counties.PctBach,
        kernel="gaussian",
        adaptive=False,
        bandwidth=1e5,
    ).f_tests()
    for name, test in (("F1", tests.f1), ("F2", tests.f2)):
        assert_allclose(
            [test.statistic, *test.degrees, test.p],
            [expected[name]["F"], *expected[name]["df"], expected[name]["p"]],
            atol=1e-7,
        )
    assert_allclose([test.statistic for test in tests.f3], list(expected["F3"].values()), atol=1e-7)


def test_leung_tests_follow_the_paper():
    coords, X, y = dense.sample()
    tests, local = gw.gwr(coords, X, y, bandwidth=90).f_tests(), dense.gwr(dense.weights(coords, 90), X, y)
    identity, design = np.eye(150), dense.with_intercept(X)
    local_rss = (identity - local.S).T @ (identity - local.S)
    global_rss = identity - design @ np.linalg.pinv(design)

    def check(test, above, below, tail):
        """Each is a ratio of two quadratic forms in y, scaled by their traces."""
        ratio = (y @ above @ y / np.trace(above)) / (y @ below @ y / np.trace(below))
        degrees = [np.trace(form) ** 2 / np.trace(form @ form) for form in (above, below)]
        assert_allclose(
            [test.statistic, *test.degrees, test.p], [ratio, *degrees, tail(ratio, *degrees)], 1e-6
        )

    check(tests.f1, local_rss, global_rss, stats.f.cdf)
    for test, operator in zip(tests.f3, local.C.transpose(1, 0, 2)):
        centred = operator - operator.mean(axis=0)
        check(test, centred.T @ centred, local_rss, stats.f.sf)
    check(tests.f2, global_rss - local_rss, global_rss, stats.f.sf)


@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-8), (1200, 0.05)])
def test_leung_degrees_of_freedom_are_traces(count, tolerance):
    coords, X, y = dense.sample(count)
    tests, expected = gw.gwr(coords, X, y, bandwidth=60).f_tests(), dense.gwr(dense.weights(coords, 60), X, y)
    maker, centred = np.eye(count) - expected.S, expected.C[:, 1] - expected.C[:, 1].mean(axis=0)
    degrees = [np.trace(A) ** 2 / np.sum(A * A) for A in (centred.T @ centred, maker.T @ maker)]
    assert_allclose(tests.f3[1].degrees, degrees, rtol=tolerance)
    assert tests.exact == (count == 200)


def test_memory_does_not_grow_as_n_squared():
    def peak(count):
        data = dense.sample(count)
        tracemalloc.start()
        gw.gwr(*data, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    small, large = peak(4000), peak(16_000)
    assert large < 5 * small
    assert large < 16_000**2 * 8 / 15


def test_results_are_frozen_and_named():
    coords, X, y = dense.sample()
    fit = gw.gwr(coords, pd.DataFrame(X, columns=["rent", "age"]), pd.Series(y, name="price"), bandwidth=50)
    assert fit.to_frame()["b_age"].tolist() == fit.coefficients[:, 2].tolist()
    assert "GWR of price" in str(fit)
    with pytest.raises(ValueError, match="read-only"):
        fit.coefficients[0, 0] = 1
    with pytest.raises(AttributeError):
        fit.aicc = 0
    assert coords.flags.writeable and y.flags.writeable


@pytest.mark.parametrize("degrees", [3.5, 1999, 2000, 1e5])
def test_p_values_match_scipy_far_into_the_tail(degrees):
    statistics = np.array([0, 0.3, 2, 5, 12, 30])
    assert_allclose(two_sided_p(statistics, degrees), 2 * stats.t.sf(statistics, degrees), rtol=1e-7)


@pytest.mark.parametrize(
    "shape", [(64, 750, 21), (200, 333, 150), (5, 3000, 70), (1, 900, 400), (70, 9, 5000), (100, 5, 1500)]
)
def test_products_in_pieces_equal_plain_ones(shape):
    generator = np.random.default_rng(0)
    left, right = generator.random((2, *shape[:2])), generator.random(shape[1:])
    assert_allclose(product(left, right), left @ right, rtol=1e-12)


def test_the_most_frequent_level_is_the_base():
    kind = np.repeat(["a", "b", "c"], [30, 70, 50])
    fit = gw.gwr(*dense.sample(), categorical={"kind": kind}, bandwidth=150)
    assert fit.terms[3:] == ("kind_c", "kind_a")
