import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COORDS, X, Y = dense.sample(120)


@pytest.fixture(scope="module")
def everything():
    return gw.compare(COORDS, X, Y, folds=3)


def test_a_varying_and_a_constant_slope_lead_to_the_mixed_model(everything):
    assert (everything.best, everything.global_terms) == ("mixed", ("x2",))
    assert everything.to_frame().equals(gw.gwr(COORDS, X, Y, global_terms=["x2"]).to_frame())
    assert "Use mixed GWR" in gw.html_report(everything, robust=False)


def test_scores_and_the_rule_follow_their_formulas(everything):
    squares = {name: (Y - values) ** 2 for name, values in everything.cv_predictions.items()}
    assert list(squares) == ["global", "spatial_error", "mixed", "gwr", "multiscale"]
    for name, score in everything.scores.items():
        assert_allclose(
            [score.cv_rmse**2, score.cv_r2], [squares[name].mean(), 1 - squares[name].mean() / Y.var()]
        )
    lowest = min(squares.values(), key=np.mean)
    limit = lowest.mean() + lowest.std(ddof=1) / np.sqrt(len(Y))
    assert everything.leader.cv_limit**2 == pytest.approx(limit)
    assert everything.best == next(name for name in squares if squares[name].mean() <= limit)
    assert everything.scores["global"].aicc == pytest.approx(dense.gwr(np.ones((120, 120)), X, Y).aicc)


def test_each_fold_is_predicted_by_models_fitted_without_it(everything):
    out, design = everything.folds == 0, dense.with_intercept(X)
    found = {name: values[out] for name, values in everything.cv_predictions.items()}
    assert_allclose(found["global"], design[out] @ np.linalg.lstsq(design[~out], Y[~out], rcond=None)[0])
    for name, model in (("gwr", gw.gwr), ("multiscale", gw.mgwr)):
        assert_allclose(
            found[name], model(COORDS[~out], X[~out], Y[~out]).predict(COORDS[out], X[out]).predicted
        )
    changed = gw.compare(COORDS, X, np.where(out, Y + 9 * COORDS[:, 1] * X[:, 1], Y), folds=3)
    for name, values in found.items():
        assert_allclose(changed.cv_predictions[name][out], values, err_msg=name)


def test_the_spatial_error_model_predicts_by_the_conditional_mean():
    links = gw.spatial_weights(COORDS).standardised.toarray()
    y = X[:, 0] + np.linalg.solve(np.eye(120) - 0.9 * links, np.random.default_rng(1).standard_normal(120))
    result = gw.compare(COORDS, X, y, models=["spatial_error", "gwr"], bandwidth=60)
    out = result.folds == 1
    among = result.weights.among(
        ~out, gw.gwr(COORDS[~out], X[~out], y[~out], bandwidth=60).neighbourhoods.space
    )
    fit = gw.spatial_regression(COORDS[~out], X[~out], y[~out], model="ERR", weights=among)
    spread, line = np.linalg.inv(np.eye(120) - fit.lam * links), dense.with_intercept(X) @ fit.coefficients
    covariance = spread @ spread.T
    expected = covariance[out][:, ~out] @ np.linalg.solve(covariance[~out][:, ~out], (y - line)[~out])
    assert_allclose(result.cv_predictions["spatial_error"][out], line[out] + expected)
    assert result.best == "spatial_error" and "Use the spatial error model" in gw.html_report(result)


def test_noise_leads_to_the_global_model_and_is_said_to_be_unpredictable():
    result = gw.compare(COORDS, X, np.random.default_rng(2).standard_normal(120), models=["gwr"])
    assert result.best == "global" and result.cv_r2 < 0
    assert "no better than the mean" in gw.html_report(result)
    assert_allclose(result.to_frame().b_x1, result.fit.coefficients[1])


def test_spatial_blocks_keep_neighbours_and_shared_places_together():
    coords = np.repeat(COORDS[:60], 2, axis=0)
    folds = gw.compare(coords, X, Y, folds=3, fold_type="spatial_blocks", models=[], bandwidth=60).folds
    nearest = dense.distances(coords, coords).argsort(axis=1)[:, 2]
    assert (folds[::2] == folds[1::2]).all() and np.mean(folds == folds[nearest]) > 0.7
    assert np.bincount(folds).min() >= 30


def test_counts_are_compared_without_the_spatial_error_model():
    exposure = 1 + 9 * COORDS[:, 1]
    counts = np.random.default_rng(0).poisson(exposure * np.exp(Y / 2.5))
    result = gw.compare(
        COORDS,
        X,
        counts,
        family="poisson",
        offset=exposure,
        folds=2,
        models=["spatial_error", "gwr"],
        bandwidth=50,
    )
    out = result.folds == 0
    beta = dense.glm(np.ones(60), X[~out], counts[~out], "poisson", exposure[~out]).beta
    assert_allclose(
        result.cv_predictions["global"][out], (exposure * np.exp(dense.with_intercept(X) @ beta))[out]
    )
    assert result.best == "gwr" and "leaves out the spatial error model" in result.warnings[0]
    weights = 1 / (exposure * np.exp(dense.with_intercept(X) @ result.fits["global"].coefficients))
    squares = (counts - result.cv_predictions["gwr"]) ** 2
    assert result.scores["gwr"].cv_rmse ** 2 == pytest.approx(np.average(squares, weights=weights))
    assert np.isnan(result.records()[1]["cv_rmse"])


def test_a_level_or_a_flag_in_one_row_stops_no_fold():
    kind, flag = np.where(np.arange(120) == 5, "rare", np.where(X[:, 0] > 0, "a", "b")), np.arange(120) == 9
    result = gw.compare(
        COORDS,
        np.column_stack([X, flag]),
        Y,
        categorical={"kind": kind},
        folds=2,
        models=["spatial_error", "gwr"],
    )
    assert all(np.flatnonzero(np.isnan(values)).tolist() == [5] for values in result.cv_predictions.values())
    assert "1 row(s) have a level that no other fold has" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 21}, "limit of 20"),
        ({"fold_type": "rings"}, "Unknown type of folds"),
        ({"models": ["lasso"]}, "Unknown model"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.compare(COORDS, X, Y, **options)


def test_a_layer_too_large_for_the_multiscale_model_is_refused_at_once():
    with pytest.raises(gw.InputError, match="limit of 50,000"):
        gw.compare(*dense.sample(50_001))


def test_a_folds_multiscale_model_has_the_family_the_weights_and_the_categories():
    kind, weight = np.where(X[:, 1] > 0, "a", "b"), 1 + COORDS[:, 0]
    counts, options = (
        np.random.default_rng(0).poisson(np.exp(1 + Y / 3)),
        {"family": "poisson", "min_bandwidth": 40},
    )
    data = COORDS, X[:, :1], counts
    result = gw.compare(
        *data, categorical={"kind": kind}, sample_weight=weight, folds=2, models=["multiscale"], **options
    )
    out, options["min_bandwidth"] = result.folds == 0, 20
    fit = gw.mgwr(
        *(each[~out] for each in data),
        categorical={"kind": kind[~out]},
        sample_weight=weight[~out],
        **options,
    )
    expected = fit.predict(COORDS[out], X[out, :1], categorical={"kind": kind[out]}).predicted
    assert_allclose(result.cv_predictions["multiscale"][out], expected, rtol=1e-5)
