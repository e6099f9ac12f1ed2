"""Two fits are compared on the same rows, with the same weights and the same dispersion."""

import re

import dense
import numpy as np
import pytest
import statsmodels.api as sm

import gw_plugin as gw

COUNT = 150
COORDS, X, Y = dense.sample(COUNT)
RANDOM = np.random.default_rng(0)
TIMES, NOISE, WEIGHT = RANDOM.random(COUNT), RANDOM.standard_normal(COUNT), RANDOM.uniform(0.2, 3, COUNT)
REVERSING = 3 * TIMES - 1.5
COUNTS = RANDOM.poisson(np.exp(2 + REVERSING * X[:, 0]) * RANDOM.gamma(20, 1 / 20, COUNT))


@pytest.mark.parametrize("family", ["quasipoisson", "negative_binomial"])
def test_a_slope_that_reverses_keeps_time_whatever_the_dispersion(family):
    fit = gw.gtwr(COORDS, TIMES, X[:, :1], COUNTS, family=family, bandwidth=50)
    assert np.sqrt(np.mean((fit.coefficients[:, 1] - REVERSING) ** 2)) < 0.3 * REVERSING.std()
    assert "Time helped" in gw.html_report(fit, robust=False)
    flat = gw.gwr(COORDS, X[:, :1], COUNTS, family=family, bandwidth=50)
    deviance = (
        sm.families.Poisson().deviance(COUNTS, flat.predicted, scale=fit.dispersion)
        if family == "quasipoisson"
        else sm.families.NegativeBinomial(alpha=fit.dispersion).deviance(COUNTS, flat.predicted)
    )
    penalty = 2 * flat.trace_s * COUNT / (COUNT - flat.trace_s - 1)
    assert fit.without_time.aicc == pytest.approx(deviance + penalty, rel=1e-3)


def test_time_is_kept_or_dropped_by_the_criterion_that_was_asked_for():
    generator = np.random.default_rng(3)
    y = X[:, 0] * (1 + 0.6 * TIMES) + generator.standard_normal(COUNT)
    fit = gw.gtwr(COORDS, TIMES, X[:, :1], y, criterion="cv", bandwidth=30)
    places = np.c_[COORDS, fit.time_search.scale * TIMES]
    timed, flat = (dense.gwr(dense.weights(each, 30), X[:, :1], y) for each in (places, COORDS))
    assert (timed.cv < flat.cv) != (timed.aicc < flat.aicc), "these data must set the criteria apart"
    assert (fit.time_scale > 0) == (timed.cv < flat.cv)


def conclusions(fit):
    findings = re.sub("<.*?>", "", gw.html_report(fit, robust=False))
    return re.findall(
        r"(fits better|no clear gain|Time helped|not clearly help).*?AICc is ([\d.,]+ \w+)", findings
    )


@pytest.mark.parametrize("cause", ["no past", "singular"])
def test_unfitted_rows_leave_the_conclusion_the_same_in_any_unit(cause):
    x = X if cause == "no past" else np.c_[X[:, 0], np.where(COORDS[:, 0] < 0.5, 7.0, X[:, 1])]
    y, options = x.sum(axis=1) + NOISE, {"bandwidth": 40, "sparse": "local"}
    small, large = (
        gw.gtwr(COORDS, TIMES, x, unit * y, 1.0, past_only=True, **options)
        if cause == "no past"
        else gw.gwr(COORDS, x, unit * y, **options)
        for unit in (1e-3, 3e4)
    )
    rows, whole = np.isfinite(small.residuals), sm.OLS(y, dense.with_intercept(x)).fit()

    def aicc(residuals, hat):
        n, trace = rows.sum(), hat[rows].sum()
        return n * np.log(np.sum(residuals[rows] ** 2)) + n * (n + trace) / (n - 2 - trace)

    gain = aicc(whole.resid, whole.get_influence().hat_matrix_diag) - aicc(
        1e3 * small.residuals, small.influence
    )
    assert not rows.all() and large.beside_global.gain() == pytest.approx(gain)
    assert conclusions(small) == conclusions(large)
    assert ("no clear gain", f"{-gain:.1f} higher") in conclusions(large)
    assert f"for the {rows.sum()} of {COUNT} rows" in gw.html_report(large, robust=False)


def test_the_compared_models_share_one_dispersion():
    counts = RANDOM.poisson(np.exp(1.5 + Y / 3))
    result = gw.compare(
        COORDS, X, counts, family="quasipoisson", models=["mixed"], global_terms=["x1"], bandwidth=80, folds=2
    )
    mixed = result.fits["mixed"]
    assert mixed.dispersion > 1.3 * result.gwr.dispersion
    deviance = sm.families.Poisson().deviance(counts, mixed.predicted, scale=result.gwr.dispersion)
    penalty = 2 * mixed.trace_s * COUNT / (COUNT - mixed.trace_s - 1)
    assert result.scores["mixed"].aicc == pytest.approx(deviance + penalty, rel=1e-3)


def test_the_spatial_error_model_enters_with_its_own_likelihood():
    result = gw.compare(COORDS, X, Y + 4 * COORDS[:, 1], models=["spatial_error"], bandwidth=80, folds=2)
    fit, size = result.fits["spatial_error"], 5
    expected = -2 * fit.log_likelihood + 2 * size * COUNT / (COUNT - size - 1)
    assert fit.lam > 0.3 and result.scores["spatial_error"].aicc == pytest.approx(expected)


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson"])
def test_errors_count_by_their_case_weights_in_every_family(family):
    fit = gw.gwr(COORDS, X, COUNTS, family=family, sample_weight=WEIGHT, bandwidth=100)
    for model in (fit, fit.global_fit):
        assert model.rmse**2 == pytest.approx(np.average(model.residuals**2, weights=WEIGHT))
    holdout = fit.predict(COORDS, X, y=COUNTS, sample_weight=WEIGHT).holdout
    assert holdout.rmse == pytest.approx(fit.rmse, rel=1e-5)
    assert holdout.mae == pytest.approx(np.average(np.abs(fit.residuals), weights=WEIGHT), rel=1e-5)
    W = dense.weights(COORDS, 100) * WEIGHT * (1 - np.eye(COUNT))
    if family == "gaussian":
        left_out = np.sum(dense.operators(W, X) @ COUNTS * dense.with_intercept(X), axis=1)
    else:
        betas = np.array([dense.glm(w, X, COUNTS, "poisson", 30).beta for w in W])
        left_out = 30 * np.exp(np.sum(betas * dense.with_intercept(X), axis=1))
    assert fit.rmspe**2 == pytest.approx(np.average((COUNTS - left_out) ** 2, weights=WEIGHT), rel=1e-3)
