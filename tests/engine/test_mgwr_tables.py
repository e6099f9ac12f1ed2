"""The multiscale model on tables as they really are, and its robust tests."""

import dense
import dense_multiscale
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COORDS, X, Y = dense.sample(200)
WEIGHT = np.random.default_rng(1).uniform(1, 9, 200)


def test_case_weights_equal_the_dense_formula_at_any_scale():
    bandwidths, (places, new_x, _) = [90, 30, "global"], dense.sample(9, seed=2)
    fit = gw.mgwr(COORDS, X, Y, bandwidths=bandwidths, sample_weight=1e6 * WEIGHT)
    expected = dense_multiscale.Fit(COORDS, X, bandwidths, WEIGHT)
    sigma2 = expected.error_variance(Y)
    assert_allclose(fit.coefficients.T, expected.raw @ Y, atol=1e-6)
    assert_allclose(fit.standard_errors.T**2, sigma2 * expected.raw**2 @ (1 / WEIGHT), rtol=1e-6)
    few = gw.mgwr(COORDS[:90], X[:90], Y[:90], bandwidths=bandwidths, sample_weight=WEIGHT[:90])
    expected = dense_multiscale.Fit(COORDS[:90], X[:90], bandwidths, WEIGHT[:90])
    sigma2, rows = expected.error_variance(Y[:90]), expected.prediction_rows(places, new_x)
    errors = few.predict(places, new_x, sample_weight=np.full(9, 2.0)).standard_errors
    assert_allclose(errors**2, sigma2 * (1 / 2 + rows**2 @ (1 / WEIGHT[:90])), rtol=1e-6)


@pytest.mark.parametrize("kind", ["quasipoisson", "negative_binomial", "trials", "weighted"])
def test_all_global_matches_statsmodels_in_the_other_families(kind):
    from statsmodels.api import GLM, NegativeBinomial, families

    generator, design, trials = np.random.default_rng(3), dense.with_intercept(X), np.rint(WEIGHT)
    counts = generator.poisson(np.exp(1 + 0.4 * X[:, 0]) * generator.gamma(2, 0.5, 200))
    if kind == "trials":
        counts = generator.binomial(trials.astype(int), dense.mean_of("logistic", X[:, 0]))
        options = {"family": "logistic", "trials": trials}
        expected = GLM(np.c_[counts, trials - counts], design, families.Binomial()).fit(tol=1e-12)
    elif kind == "weighted":
        options = {"family": "poisson", "sample_weight": WEIGHT}
        expected = GLM(counts, design, families.Poisson(), var_weights=WEIGHT / WEIGHT.mean()).fit(tol=1e-12)
    elif kind == "quasipoisson":
        options, expected = (
            {"family": kind},
            GLM(counts, design, families.Poisson()).fit(scale="X2", tol=1e-12),
        )
    else:
        alpha = NegativeBinomial(counts, design).fit(method="newton", disp=0).params[-1]
        options, expected = (
            {"family": kind},
            GLM(counts, design, families.NegativeBinomial(alpha=alpha)).fit(tol=1e-12),
        )
    fit = gw.mgwr(COORDS, X, counts, bandwidths=["global"] * 3, **options)
    assert_allclose([fit.coefficients[0], fit.standard_errors[0]], [expected.params, expected.bse], rtol=1e-5)
    assert fit.aicc == pytest.approx(fit.global_fit.aicc)


def test_quasi_poisson_takes_its_dispersion_from_its_own_fit_in_any_unit():
    generator = np.random.default_rng(4)
    counts = generator.poisson(np.exp(2 + (2 * COORDS[:, 0] - 1) * X[:, 0]) * generator.gamma(8, 1 / 8, 200))
    fit, scaled = (gw.mgwr(COORDS, X, counts * unit, family="quasipoisson") for unit in (1, 1e-3))
    pearson = np.sum(fit.residuals**2 / fit.predicted) / (200 - fit.enp)
    assert fit.response.family.scale == pytest.approx(pearson, rel=1e-5)
    assert fit.bandwidths.tolist() == scaled.bandwidths.tolist() and fit.bandwidths[1] < 100
    assert_allclose(scaled.t_values[:, 1:], fit.t_values[:, 1:], atol=1e-4)


def test_a_rare_level_is_held_global_unless_it_is_pinned_or_kept_local():
    shore = COORDS.sum(axis=1) < 0.3
    data, site = (COORDS, X[:, :1], Y - X[:, 1] + 2 * shore), {"site": np.where(shore, "shore", "inland")}
    fit = gw.mgwr(*data, categorical=site)
    assert fit.global_terms == ("site",) and fit.bandwidths[1] < 50 and fit.gwr_bandwidth < 60
    assert fit.coefficients[0, 2] == pytest.approx(2, abs=0.5) and "Held global" in fit.warnings[0]
    assert "sparse term" in gw.html_report(fit, robust=False)
    again = gw.mgwr(*data, categorical=site, bandwidths=fit.bandwidths)
    assert_allclose(again.coefficients, fit.coefficients, atol=1e-5)
    for options in ({"sparse": "local"}, {"bandwidths": {"site": 150}}):
        kept = gw.mgwr(*data, categorical=site, **options)
        assert not kept.global_terms and "Held global" not in "".join(kept.warnings)


def test_a_lonely_point_widens_its_own_window_and_no_other():
    coords = np.vstack([COORDS[:-1], (2.5, 0.5)])
    fit, without = gw.mgwr(coords, X, Y, adaptive=False), gw.mgwr(coords[:-1], X[:-1], Y[:-1], adaptive=False)
    assert fit.bandwidths[1] == pytest.approx(without.bandwidths[1], rel=0.25) and fit.converged
    assert np.flatnonzero(fit.to_frame().window_x1 > fit.bandwidths[1]).tolist() == [199]
    assert "window_x1" in "".join(fit.warnings) and np.isfinite(fit.standard_errors).all()
    assert_allclose(fit.predict(coords, X).predicted, fit.predicted, atol=1e-9)
    vetoed = gw.mgwr(coords, X, Y, adaptive=False, sparse="local")
    assert vetoed.bandwidths[1] > 1.4 and "search was blocked" in gw.html_report(vetoed, robust=False)


def test_a_pocket_where_a_predictor_is_at_its_mean_widens_its_windows():
    x, pocket = X[:, 0].copy(), np.argsort(COORDS.sum(axis=1))[:16]
    x[pocket] = np.delete(x, pocket).mean()
    fit = gw.mgwr(COORDS, x[:, None], Y, bandwidths=[100, 8])
    wider = np.flatnonzero(fit.to_frame().window_x1 > 8)
    assert wider.size and np.isin(wider, pocket).all() and np.isfinite(fit.coefficients).all()
    with pytest.raises(gw.InputError, match="8 neighbours for 'x1' is too narrow"):
        gw.mgwr(COORDS, x[:, None], Y, bandwidths=[100, 8], sparse="local")


def test_a_panel_keeps_windows_that_can_tell_a_stations_predictor_from_its_level():
    generator, station = np.random.default_rng(7), np.arange(200) // 5
    altitude, level = generator.standard_normal((2, 40))[:, station]
    data = (COORDS[station], np.c_[altitude, X[:, 0]], level + X[:, 0] + 0.3 * generator.standard_normal(200))
    fit = gw.mgwr(*data)
    assert fit.bandwidths[:2].min() > 15 and "too few places" in "".join(fit.warnings)
    assert (
        "cannot be told apart" not in "".join(fit.warnings) and not fit.robust_tests().significant[:, 1].any()
    )
    assert "cannot be told apart" in "".join(gw.mgwr(*data, bandwidths=[5, 200, 200]).warnings)


def test_a_response_of_zeros_and_ones_is_pointed_to_the_logistic_family():
    assert "logistic" in gw.mgwr(COORDS, X, (Y > 1) * 1.0).warnings[0].lower()


def test_the_collapse_of_aic_is_named():
    smooth = np.sin(9 * COORDS[:, 0]) * np.sin(9 * COORDS[:, 1])
    assert "AIC overfits" in gw.mgwr(COORDS, X, smooth, criterion="aic").warnings[0]


def test_robust_tests_give_verdicts_and_errors_near_the_published_ones_for_plain_noise():
    coords, X, y = dense.sample(300, 3)
    fit = gw.mgwr(coords, X * (1, 1, 1e4), 50 * y)
    tests = fit.robust_tests()
    assert list(tests.verdicts.values()) == ["varies", "none", "constant"]
    assert_allclose(np.median(tests.standard_errors / fit.standard_errors, axis=0)[1], 1, atol=0.2)
    assert_allclose(np.median(tests.standard_errors / fit.standard_errors, axis=0)[2:], 1.2, atol=0.4)
    assert (tests.significant[:, 3] == 1).all() and not tests.significant[:, 2].any()
    unitless = gw.mgwr(coords, X * (1, 1, 1e4), 50 * y, units="standardised").robust_tests(threads=1)
    assert_allclose(unitless.p_values[:, 1:], tests.p_values[:, 1:], atol=1e-4)


def test_robust_errors_grow_where_errors_and_predictor_are_correlated():
    generator = np.random.default_rng(5)
    root = np.linalg.cholesky(0.8 * np.exp(-dense.distances(COORDS, COORDS) / 0.15) + 0.2 * np.eye(200))
    *fields, noise = (root @ generator.standard_normal((200, 3))).T
    fit = gw.mgwr(COORDS, np.column_stack(fields), noise, bandwidths=["global", 60, 60])
    tests = fit.robust_tests()
    assert fit.significant[:, 1:].any() and not tests.significant[:, 1:].any()
    assert np.median(tests.standard_errors[:, 1:] / fit.standard_errors[:, 1:]) > 1.3


def test_robust_tests_of_a_logistic_fit():
    coords, X, y = dense.sample(400)
    fit = gw.mgwr(coords, X, y + np.random.default_rng(6).logistic(size=400) > 1, family="logistic")
    tests = fit.robust_tests()
    assert list(tests.verdicts.values()) == ["varies", "constant"]
    assert_allclose(np.median(tests.standard_errors / fit.standard_errors, axis=0)[1:], 1.1, atol=0.35)
