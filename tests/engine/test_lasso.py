import dense
import numpy as np
import pytest
from datasets import geojson_table, reference
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path

import gw_plugin as gw
from gw_plugin.engine.linalg.lars import lasso_paths


def problem(seed, rows, width, duplicate=False):
    generator = np.random.default_rng(seed)
    X = generator.standard_normal((rows, width)) + 1.5 * generator.standard_normal((rows, 1))
    if duplicate:
        X[:, -1] = X[:, 0]
    X /= np.linalg.norm(X, axis=0)
    return X, X @ generator.normal(0, 3, width) + generator.standard_normal(rows)


def our_paths(problems):
    both = [np.column_stack(pair) for pair in problems]
    return lasso_paths(np.stack([columns.T @ columns for columns in both], axis=-1))


@pytest.mark.parametrize(("rows", "width"), [(40, 3), (25, 10), (60, 30), (8, 20)])
def test_paths_match_scikit_learn(rows, width):
    problems = [problem(seed, rows, width) for seed in range(25)]
    path, drops = our_paths(problems), 0
    for index, (X, y) in enumerate(problems):
        alphas, _, coefficients = lars_path(X, y, method="lasso")
        steps = path.length[index]
        assert_allclose(path.penalty[:steps, index], alphas * rows, atol=1e-6)
        assert_allclose(path.beta[:steps, :, index], coefficients.T, atol=1e-6)
        assert_allclose(
            path.rss[:steps, index], np.sum((y[:, None] - X @ coefficients) ** 2, axis=0), atol=1e-6
        )
        drops += steps > min(rows, width) + 1
    assert drops or width == 3


def test_a_duplicate_never_enters_and_changes_no_path():
    problems = [problem(seed, 30, 6, duplicate=True) for seed in range(25)]
    path = our_paths(problems)
    assert not path.beta[:, -1].any()
    for index, (X, y) in enumerate(problems):
        assert_allclose(
            path.beta[: path.length[index], :-1, index],
            lars_path(X[:, :-1], y, method="lasso")[2].T,
            atol=1e-7,
        )


def test_wheeler_matches_gwrr():
    expected, columbus = reference("columbus_gwl_wheeler.csv"), geojson_table("columbus/columbus.json")
    fit = gw.lasso(
        columbus[["X", "Y"]],
        columbus[["INC", "HOVAL"]],
        columbus.CRIME,
        method="wheeler",
        kernel="exponential",
        adaptive=False,
        bandwidth=3,
    )
    assert_allclose(
        np.column_stack([fit.coefficients, fit.fraction]), expected.iloc[:, 1:], atol=1e-6, rtol=0
    )
    assert fit.selection_score == pytest.approx(7.749448, abs=1e-6)
    assert fit.rmspe > fit.selection_score


def wheeler_path(w, design, y):
    """Breakpoints after the all-zero one, and their L1 norms as shares of the last."""
    A, b = design * np.sqrt(w)[:, None], y * np.sqrt(w)
    A, b = A - A.mean(axis=0), b - b.mean()
    lengths = np.linalg.norm(A, axis=0)
    betas = lars_path(A / lengths, 1e3 * b, method="lasso")[2].T[1:] / lengths / 1e3
    betas[np.abs(betas) < 1e-12] = 0
    return betas, np.abs(betas).sum(axis=1) / np.abs(betas[-1]).sum()


def test_wheeler_follows_its_two_stages():
    coords, X, y = dense.sample(60, 3)
    fit = gw.lasso(coords, X, y, method="wheeler", kernel="exponential", adaptive=False, bandwidth=0.2)
    design, errors = dense.with_intercept(X), []
    for row, w in enumerate(dense.weights(coords, 0.2, "exponential", adaptive=False)):
        rest = np.arange(60) != row
        trials, shares = wheeler_path(w[rest], design[rest], y[rest])
        best = np.abs(y[row] - trials @ design[row]).argmin()
        errors.append(y[row] - trials[best] @ design[row])
        betas, fractions = wheeler_path(w, design, y)
        same = np.flatnonzero(((betas != 0) == (trials[best] != 0)).all(axis=1))
        step = same[0] if len(same) == 1 and shares[best] < 1 else np.abs(fractions - shares[best]).argmin()
        assert_allclose([*fit.coefficients[row], fit.fraction[row]], [*betas[step], shares[best]], atol=1e-7)
    assert fit.selection_score == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def dense_bic(w, X, y, variance, refit):
    size = w.sum() ** 2 / (w @ w)
    w = w * size / w.sum()
    x_mean, y_mean = w @ X / size, w @ y / size
    A, b = (X - x_mean) * np.sqrt(w)[:, None], (y - y_mean) * np.sqrt(w)
    lengths = np.linalg.norm(A, axis=0)
    candidates = lars_path(A / lengths, b, method="lasso")[2].T / lengths
    if refit:
        sets = np.abs(np.vstack([candidates[:1], candidates[:-1] + candidates[1:]])) > 1e-12
        candidates = [np.linalg.lstsq(A * active, b, rcond=None)[0] * active for active in sets]
    best = min(
        candidates,
        key=lambda beta: np.sum((b - A @ beta) ** 2) / variance + np.log(size) * np.sum(np.abs(beta) > 1e-12),
    )
    return np.r_[y_mean - x_mean @ best, best]


@pytest.mark.parametrize("refit", [True, False])
def test_local_bic_and_its_leave_one_out_follow_the_definition(refit):
    coords, X, y = dense.sample(70, 4)
    fit, W = gw.lasso(coords, X, y, bandwidth=35, refit=refit), dense.weights(coords, 35)
    whole = dense.gwr(W, X, y)
    assert_allclose(fit.coefficients, [dense_bic(w, X, y, whole.sigma2, refit) for w in W], atol=1e-8)
    for row in range(70):
        rest = np.arange(70) != row
        variance = np.sum(dense.gwr(W[rest][:, rest], X[rest], y[rest]).residuals ** 2) / (
            (70 - whole.enp) * 69 / 70
        )
        assert fit.left_out[row] == pytest.approx(
            dense_bic(W[row, rest], X[rest], y[rest], variance, refit) @ np.r_[1, X[row]]
        )


def test_the_penalty_and_the_summaries_belong_to_the_coefficients():
    coords, X, y = dense.sample(70, 4)
    fit, W = gw.lasso(coords, X, y, bandwidth=35, refit=False), dense.weights(coords, 35)
    residuals = y - (dense.with_intercept(X) * fit.coefficients).sum(axis=1)
    for w, beta, penalty in zip(W / W.sum(axis=1, keepdims=True), fit.coefficients, fit.penalty):
        # At a lasso solution, λ is the largest covariance of a standardised predictor with the residuals.
        standardised = (X - w @ X) / np.sqrt(w @ (X - w @ X) ** 2)
        covariances = (w * (y - dense.with_intercept(X) @ beta)) @ standardised
        assert penalty == pytest.approx(np.abs(covariances).max(), abs=1e-8)
    assert fit.n_selected.tolist() == (fit.coefficients[:, 1:] != 0).sum(axis=1).tolist()
    assert_allclose(fit.residuals, residuals, atol=1e-9)
    assert_allclose(
        [fit.r2, fit.rmse**2, fit.rmspe**2],
        [1 - np.mean(residuals**2) / y.var(), np.mean(residuals**2), np.mean((y - fit.left_out) ** 2)],
    )


@pytest.mark.parametrize("method", ["local_bic", "wheeler"])
def test_a_rows_own_response_never_reaches_its_prediction(method):
    coords, X, y = dense.sample(80, 4)
    before = gw.lasso(coords, X, y, bandwidth=30, method=method).left_out
    for row in range(0, 80, 8):
        assert gw.lasso(coords, X, y + 50 * (np.arange(80) == row), bandwidth=30, method=method).left_out[
            row
        ] == pytest.approx(before[row])


@pytest.mark.parametrize("method", ["local_bic", "wheeler"])
@pytest.mark.parametrize("count", [25, 150])
def test_thirty_predictors_with_a_duplicate_and_few_neighbours(method, count):
    coords, X, _ = dense.sample(count, 30)
    X[:, 29] = 3 * X[:, 0]
    fit = gw.lasso(
        coords,
        X,
        5 * X[:, 0] + 0.3 * np.random.default_rng(1).standard_normal(count),
        bandwidth=20,
        method=method,
    )
    assert (fit.status == "ok").all() and np.isfinite(fit.rmspe)
    assert not fit.coefficients[:, 30].any() and np.median(fit.coefficients[:, 1]) == pytest.approx(5, abs=1)
    assert "cannot be fitted with all these predictors" in gw.html_report(fit)


def test_the_chemical_scenario_is_the_papers():
    data = gw.simulate(scenario="correlated_chemicals", count=40_000)
    top = data.region == 1
    assert_allclose(np.column_stack([data.X, data.y])[top].mean(axis=0), [3.00, 0.11, 0.11, 5.62], atol=0.07)
    assert_allclose(np.corrcoef(data.X[~top].T)[np.triu_indices(3, 1)], [0.7, 0.3, 0], atol=0.02)
    assert np.mean(data.true_coefficients[top, 1] == 2) == pytest.approx(0.84, abs=0.01)


def test_morans_i_of_the_residuals_is_the_dense_one():
    coords, X, y = dense.sample(80)
    fit, weights = gw.lasso(coords, X, y, bandwidth=40), gw.spatial_weights(coords, neighbours=5)
    centred = fit.residuals - fit.residuals.mean()
    expected = centred @ weights.standardised.toarray() @ centred / (centred @ centred)
    assert fit.moran(weights).statistic == pytest.approx(expected)
