"""Down-weighting: the published method, and gross errors, which must leave no trace."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COUNT = 150
COORDS, X, Y = dense.sample(COUNT, seed=2)
DESIGN = dense.with_intercept(X)
TYPOS = 100.0 * (np.arange(COUNT) < 4)


def fitted(y, **options):
    return gw.gwr(COORDS, X, y, outliers="downweight", **options)


def test_the_fit_equals_the_dense_loop_with_hubers_variance():
    y, W, kept = Y + 3 * (np.arange(COUNT) % 40 == 0), dense.weights(COORDS, 50), np.ones(COUNT)

    def weight(r):
        return np.where(r < 2, 1, np.where(r < 3, (1 - (r - 2) ** 2) ** 2, 0))

    squares = []
    while len(squares) < 2 or abs(squares[-2] - squares[-1]) > 1e-5 * squares[-1]:
        used, C = kept, dense.operators(W * kept, X)
        errors = y - np.sum(C @ y * DESIGN, axis=1)
        squares.append(np.mean(errors**2))
        r = np.abs(errors) / np.sqrt(squares[-1])
        kept = weight(r)
    fit = fitted(y, bandwidth=50)
    assert_allclose(fit.coefficients, C @ y, rtol=1e-7)
    assert_allclose(fit.to_frame().outlier_weight, used, atol=1e-9)
    assert not used[::40].any() and f"{np.sum(used < 1)} row(s) were down-weighted" in fit.warnings[0]
    # Huber's variance is E ψ² / (E ψ′)², for ψ(r) = r·weight(r). A row of weight w is given σ²/w here.
    slope = np.mean(((r + 1e-6) * weight(r + 1e-6) - r * weight(r)) / 1e-6)
    variance = np.sum((used * errors) ** 2) / (COUNT - fit.enp) / slope**2 * used.mean()
    assert slope < 0.95 and fit.sigma2 == pytest.approx(variance, rel=1e-3)


def test_outliers_do_not_widen_the_bandwidth():
    y = Y + 4 * (np.arange(COUNT) % 25 == 0)
    assert fitted(y).bandwidth < 1.3 * gw.gwr(COORDS, X, Y).bandwidth < gw.gwr(COORDS, X, y).bandwidth


@pytest.mark.parametrize("bandwidth", [None, 40])
def test_one_huge_error_does_not_hide_ten_others(bandwidth):
    fit = fitted(np.r_[-9999, Y[1:11] + 20, Y[11:]], bandwidth=bandwidth)
    assert not fit.outlier_weight[:11].any() and np.mean(fit.outlier_weight[11:] == 1) > 0.9
    assert "11 of the outliers" in fit.warnings[1]


def test_gross_errors_count_as_absent_in_every_measure():
    window = {"adaptive": False, "bandwidth": 0.4}
    fit, absent = (
        fitted(Y + TYPOS, **window),
        gw.gwr(COORDS[4:], X[4:], Y[4:], outliers="downweight", **window),
    )
    for name in ("coefficients", "p_values", "local_r2", "std_residuals"):
        assert_allclose(getattr(fit, name)[4:], getattr(absent, name), rtol=1e-6, err_msg=name)
    for name in ("aicc", "r2", "rmse", "rmspe", "sigma2", "degrees_of_freedom"):
        assert getattr(fit, name) == pytest.approx(getattr(absent, name)), name
        assert getattr(fit.global_fit, name) == pytest.approx(getattr(absent.global_fit, name)), name
    assert fit.moran().statistic == pytest.approx(absent.moran().statistic)
    assert (fit.std_residuals[:4] > 100).all() and "fits better" in gw.html_report(fit, robust=False)


def test_gross_errors_stay_out_of_the_intervals_and_the_robust_errors():
    # Noise that grows eastwards makes the intervals follow the residuals.
    y = Y + 2 * COORDS[:, 0] ** 2 * np.random.default_rng(0).standard_normal(COUNT)
    clean, spoilt = fitted(y, bandwidth=60), fitted(y + TYPOS, bandwidth=60)
    first, second = (fit.predict(COORDS, X) for fit in (clean, spoilt))
    assert first.uneven
    assert_allclose(second.standard_errors, first.standard_errors, rtol=0.2)
    first, second = (fit.robust_tests().standard_errors[:, 1:] for fit in (clean, spoilt))
    assert_allclose(np.quantile(second / first, [0.1, 0.9]), 1, atol=0.2)


@pytest.mark.parametrize("size", [0.12, 1], ids=["seen only with time", "seen without"])
def test_gross_errors_stay_out_of_the_search_for_a_time_scale(size):
    generator = np.random.default_rng(1)
    times = generator.random(COUNT)
    y = (2 * COORDS[:, 0] + 8 * times - 5) * X[:, 0] + 0.2 * generator.standard_normal(COUNT)
    clean, spoilt = (
        gw.gtwr(COORDS, times, X[:, :1], each, outliers="downweight", bandwidth=30)
        for each in (y, y + size * TYPOS)
    )
    assert spoilt.time_scale == pytest.approx(clean.time_scale, rel=0.2)
    assert not spoilt.outlier_weight[:4].any()
