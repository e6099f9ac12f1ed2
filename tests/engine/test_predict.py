import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gw_plugin as gw

COORDS, X, Y = dense.sample(200)
PLACES, NEW_X, _ = dense.sample(90, seed=1)
EXPOSURE = np.linspace(1, 9, 200)
FAMILIES = {
    "gaussian": (Y, {}),
    "logistic": (np.random.default_rng(1).logistic(size=200) < 0.5 * (Y - 1), {}),
    "poisson": (np.random.default_rng(1).poisson(EXPOSURE * np.exp(0.2 * Y)), {"offset": EXPOSURE}),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_at_the_data_are_the_fitted_values(family):
    y, extra = FAMILIES[family]
    fit = gw.gwr(COORDS, X, y, family=family, bandwidth=120, **extra)
    result = fit.predict(COORDS, X, y=y, **extra)
    assert_allclose(result.predicted, fit.predicted, rtol=1e-7)
    assert (
        result.holdout.rmse == pytest.approx(fit.rmse) and not result.far.any() and not result.outside.any()
    )
    assert "holdout error" in gw.html_report(result)


@pytest.mark.parametrize("family", FAMILIES)
def test_predicting_leaves_the_fit_alone(family):
    y, extra = FAMILIES[family]
    used, fresh = (gw.gwr(COORDS, X, y, family=family, bandwidth=120, **extra) for _ in range(2))
    used.predict(PLACES, NEW_X, **{name: values[:90] for name, values in extra.items()})
    assert used.to_frame().equals(fresh.to_frame())
    assert used.predict(COORDS, X, **extra).to_frame().equals(fresh.predict(COORDS, X, **extra).to_frame())
    assert np.array_equal(used.coefficients_at(PLACES), fresh.coefficients_at(PLACES))


@pytest.mark.parametrize("family", ["poisson", "logistic"])
def test_counts_and_chances_elsewhere_equal_one_weighted_glm_each(family):
    y, extra = FAMILIES[family]
    exposure, new = (EXPOSURE, {"offset": np.linspace(20, 2, 90)}) if extra else (1.0, {})
    result = gw.gwr(COORDS, X, y, family=family, bandwidth=120, **extra).predict(
        PLACES, NEW_X, level=0.8, **new
    )
    fits = [dense.glm(w, X, y, family, exposure) for w in dense.weights(COORDS, 120, targets=PLACES)]
    eta, variance = np.transpose(
        [(x @ fit.beta, x @ fit.covariance @ x) for x, fit in zip(dense.with_intercept(NEW_X), fits)]
    )
    lower, mean, upper = (
        dense.mean_of(family, eta + stats.norm.ppf(share) * np.sqrt(variance), new.get("offset", 1.0))
        for share in (0.1, 0.5, 0.9)
    )
    errors = (mean if family == "poisson" else mean * (1 - mean)) * np.sqrt(variance)
    assert_allclose(result.coefficients, [fit.beta for fit in fits], atol=1e-6)
    assert_allclose(
        [result.lower, result.predicted, result.upper, result.standard_errors],
        [lower, mean, upper, errors],
        rtol=1e-5,
    )


def test_holdout_errors_use_the_targets_whose_response_is_known():
    y = np.r_[np.nan, dense.sample(90, seed=1)[2][1:]]
    result = gw.gwr(COORDS, X, Y, bandwidth=40).predict(PLACES, NEW_X, y=y, level=0.5)
    errors, holdout = (y - result.predicted)[1:], result.holdout
    inside = ((result.lower <= y) & (y <= result.upper))[1:]
    assert_allclose(
        [holdout.count, holdout.rmse, holdout.mae, holdout.bias, holdout.coverage],
        [89, np.sqrt(np.mean(errors**2)), np.abs(errors).mean(), errors.mean(), inside.mean()],
    )
    assert 0.3 < holdout.coverage < 0.7


@pytest.mark.parametrize(
    ("kernel", "adaptive", "bandwidth"), [("bisquare", True, 40), ("gaussian", False, 0.1)]
)
def test_elsewhere_they_equal_the_dense_formula(kernel, adaptive, bandwidth):
    result = gw.gwr(COORDS, X, Y, kernel=kernel, adaptive=adaptive, bandwidth=bandwidth).predict(
        PLACES, NEW_X
    )
    whole = dense.gwr(dense.weights(COORDS, bandwidth, kernel, adaptive), X, Y)
    C = dense.operators(dense.weights(COORDS, bandwidth, kernel, adaptive, targets=PLACES), X)
    rows = np.einsum("ip,ipn->in", dense.with_intercept(NEW_X), C)
    errors = np.sqrt(whole.sigma2 * (1 + (rows**2).sum(axis=1)))
    assert_allclose(result.coefficients, C @ Y, atol=1e-9)
    margin = stats.t.ppf(0.975, 200 - whole.enp) * errors
    assert_allclose(
        [result.standard_errors, result.lower, result.predicted, result.upper],
        [errors, rows @ Y - margin, rows @ Y, rows @ Y + margin],
        atol=1e-7,
    )


def test_intervals_cover_their_share():
    covered = []
    for seed in range(4):
        data = gw.simulate(count=3000, seed=seed)
        fit = gw.gwr(data.coords[:1000], data.X[:1000], data.y[:1000])
        covered.append(fit.predict(data.coords[1000:], data.X[1000:], y=data.y[1000:]).holdout.coverage)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_predictor_beyond_either_end_of_its_range_is_flagged():
    ends = np.array([X.min(axis=0), X.max(axis=0)])
    targets = np.vstack([ends, ends[0] - (0.01, 0), ends[1] + (0, 0.01)])
    result = gw.gwr(COORDS, X, Y, bandwidth=40).predict(COORDS[:4], targets)
    assert result.outside.tolist() == [False, False, True, True]


def test_columns_match_by_name_and_unusual_targets_are_flagged():
    kinds = np.array(["a", "a", "b", "c"])[np.arange(200) % 4]
    fit = gw.gwr(
        COORDS,
        pd.DataFrame(X, columns=["u", "v"]),
        Y,
        categorical={"kind": kinds},
        adaptive=False,
        bandwidth=0.5,
    )
    targets = pd.DataFrame({"v": [X[3, 1], 0, 0, 0, 0], "extra": 1, "u": [X[3, 0], 0, 99, 0, 0]})
    result = fit.predict(
        [COORDS[3], (0.5, 0.5), (0.5, 0.5), (1.3, 0.5), (9, 9)],
        targets,
        categorical={"kind": ["c", "new", "a", "a", "a"]},
    )
    assert result.predicted[0] == pytest.approx(fit.predicted[3])
    assert result.status[[1, 4]].tolist() == [
        "unseen level 'new' of 'kind'",
        "singular: no rows are within reach",
    ]
    assert np.isnan(result.predicted[[1, 4]]).all()
    assert (np.flatnonzero(result.outside).tolist(), np.flatnonzero(result.far).tolist()) == ([2], [3, 4])


@pytest.mark.parametrize("origin", [0, 5e6])
def test_no_row_of_the_data_is_outside_its_range(origin):
    for seed in range(4):
        coords, X, y = dense.sample(40, 3, seed)
        fit = gw.mgwr(coords, X + origin, y, bandwidths=["global"] * 4)
        assert not fit.predict(coords, X + origin).outside.any()
    for beyond in (X.max(axis=0) + 1e-4, X.min(axis=0) - 1e-4):
        assert fit.predict(coords[:1], [beyond + origin]).outside.all()
