import dense
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from real_layers import REAL_LAYERS
from scipy import special, stats

import gw_plugin as gw

COORDS, X, Y = dense.sample(120)


def huber_losses(result, y):
    limit = np.sort(np.abs(sm.OLS(y, dense.with_intercept(X)).fit().resid))[-7]
    return {name: 2 * special.huber(limit, y - values) for name, values in result.cv_predictions.items()}


@pytest.fixture(scope="module")
def everything():
    return gw.compare(COORDS, X, Y, folds=3)


def test_a_varying_and_a_constant_slope_lead_to_the_mixed_model(everything):
    assert (everything.best, everything.global_terms) == ("mixed", ("x2",))
    assert everything.to_frame().equals(gw.gwr(COORDS, X, Y, global_terms=["x2"]).to_frame())
    assert "Use mixed GWR" in gw.html_report(everything, robust=False)


def test_scores_and_the_rule_follow_their_formulas(monkeypatch):
    # The predictions are the first deal's, so the scores must have no other.
    monkeypatch.setattr("gw_plugin.engine.models.choice.compare._MOST_DEALS", 1)
    everything = gw.compare(COORDS, X, Y, folds=3)
    squares = {name: (Y - values) ** 2 for name, values in everything.cv_predictions.items()}
    assert list(squares) == ["global", "spatial_error", "mixed", "gwr", "multiscale"]
    for name, score in everything.scores.items():
        assert_allclose(
            [score.cv_rmse**2, score.cv_r2], [squares[name].mean(), 1 - squares[name].mean() / Y.var()]
        )
    lowest = min(squares.values(), key=np.mean)
    limit = lowest.mean() + lowest.std(ddof=1) / np.sqrt(len(Y))
    assert everything.leader.cv_limit**2 == pytest.approx(limit) and everything.deals == 1
    losses = huber_losses(everything, Y)
    for name, score in everything.scores.items():
        assert (1 + score.excess) ** 2 == pytest.approx(
            losses[name].mean() / min(map(np.mean, losses.values()))
        )
        test = stats.ttest_rel(losses[name], losses[everything.leader.model])
        assert score.as_good == (not (test.pvalue / 2 < 0.05 and (1 + score.excess) ** 2 > 1.06))
    assert everything.best == next(name for name, score in everything.scores.items() if score.as_good)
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
    alone = sm.WLS(counts, exposure, weights).fit()
    assert result.scores["gwr"].cv_rmse ** 2 == pytest.approx(squares.mean())
    assert result.scores["gwr"].cv_r2 == pytest.approx(1 - np.sum(weights * squares) / alone.ssr)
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


def test_warnings_about_the_data_survive_whichever_model_wins():
    generator = np.random.default_rng(3)
    coords, x = np.repeat(COORDS[:60], 2, axis=0), np.c_[X[:, 0], generator.integers(1, 4, 120)]
    health = np.where(generator.random(120) < np.where(x[:, 1] == 2, 0.85, 0.15), "sick", "well")
    result = gw.compare(coords, x, health, family="logistic", models=["gwr"], bandwidth=100, folds=2)
    assert result.best == "global"
    for words in ("event was guessed", "share a place", "its 3 whole values"):
        assert sum(words in line for line in result.warnings) == 1
    clustered = (
        x[:, 0] + 3 * (x[:, 1] == 2) + 2 * np.sin(6 * coords[:, 0]) + 0.2 * generator.standard_normal(120)
    )
    result = gw.compare(coords, x, clustered, models=["spatial_error"], bandwidth=100, folds=2)
    assert result.best == "spatial_error" and "its 3 whole values" in result.warnings[-1]


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson"])
def test_the_global_model_predicts_as_statsmodels_does(family):
    counts, design = np.random.default_rng(0).poisson(np.exp(1 + Y / 3)), dense.with_intercept(X + 5)
    fit = gw.compare(
        COORDS[:90], X[:90] + 5, counts[:90], family=family, models=[], bandwidth=80, folds=2
    ).fit
    found = fit.predict(COORDS[90:], X[90:] + 5)
    if family == "gaussian":
        table = sm.OLS(counts[:90], design[:90]).fit().get_prediction(design[90:]).summary_frame()
        expected = table[["mean", "obs_ci_lower", "obs_ci_upper"]]
    else:
        model = sm.GLM(counts[:90], design[:90], sm.families.Poisson()).fit(scale="X2", tol=1e-12)
        expected = model.get_prediction(design[90:]).summary_frame()[
            ["mean", "mean_ci_lower", "mean_ci_upper"]
        ]
    assert_allclose(np.c_[found.predicted, found.lower, found.upper], expected, rtol=1e-5)
    assert_allclose(fit.coefficients_at(COORDS[:2]), [fit.coefficients] * 2)
    assert "one regression for the whole map" in gw.html_report(found)


def test_the_spatial_error_model_predicts_a_new_place_from_its_nearest_rows():
    y, design = X[:, 0] + 3 * np.sin(5 * COORDS[:, 0]) + 0.2 * Y, dense.with_intercept(X + 5)
    result = gw.compare(COORDS[:90], X[:90] + 5, y[:90], models=["spatial_error"], bandwidth=80, folds=2)
    fit, links = result.fits["spatial_error"], result.weights.standardised.toarray()
    count = round(np.count_nonzero(links) / 90)
    near = dense.weights(COORDS[:90], count, "boxcar", targets=COORDS[90:]) / count
    found = fit.predict(COORDS[90:], X[90:] + 5)
    errors = y[:90] - design[:90] @ fit.coefficients
    assert_allclose(found.predicted, design[90:] @ fit.coefficients + fit.lam * near @ errors)
    filtered, own = design[:90] - fit.lam * links @ design[:90], design[90:] - fit.lam * near @ design[:90]
    leverage = np.diag(own @ np.linalg.solve(filtered.T @ filtered, own.T))
    assert_allclose(found.standard_errors**2, fit.sigma2 * (1 + leverage))


def test_every_compared_model_predicts(everything):
    for fit in everything.fits.values():
        assert fit.predict(COORDS, X, y=Y).holdout.rmse < Y.std()


def test_a_simpler_model_that_is_not_clearly_beaten_is_preferred():
    y = X[:, 1] + (1 + 0.6 * COORDS[:, 0]) * X[:, 0] + np.random.default_rng(1).standard_normal(120) / 2
    result = gw.compare(COORDS, X, y, models=["gwr"], bandwidth=80, folds=3)
    assert result.scores["gwr"].cv_rmse < result.scores["global"].cv_rmse and result.leader.model == "gwr"
    assert result.best == "global" and "slight or could be chance" in result.reasons()[2]


def test_a_close_choice_is_settled_by_dealing_again(monkeypatch):
    y = X[:, 1] + (1 + 0.8 * COORDS[:, 0]) * X[:, 0] + np.random.default_rng(1).standard_normal(120) / 2

    def choices():
        return {
            gw.compare(COORDS, X, y, models=["gwr"], bandwidth=80, folds=3, seed=seed).best for seed in (1, 2)
        }

    assert choices() == {"gwr"}
    monkeypatch.setattr("gw_plugin.engine.models.choice.compare._MOST_DEALS", 1)
    assert choices() == {"gwr", "global"}


def test_one_outlier_does_not_change_the_recommendation():
    y = Y + 12 * Y.std() * (np.arange(120) == 7)
    clean, spoilt = (gw.compare(COORDS, X, each, models=["gwr"], bandwidth=50) for each in (Y, y))
    whole, local = ((y - spoilt.cv_predictions[name]) ** 2 for name in ("global", "gwr"))
    assert whole.mean() < local.mean() + local.std() / np.sqrt(120), "the outlier must swamp the squares"
    assert clean.best == spoilt.best == "gwr"


def test_the_global_model_is_passed_over_while_its_residuals_cluster():
    arguments = {**REAL_LAYERS["Columbus"].arguments(), "models": ["spatial_error", "gwr"]}
    for seed in range(3):
        result = gw.compare(**arguments, seed=seed)
        assert result.best == "spatial_error" and result.scores["global"].moran.p < 0.05


def test_errors_count_by_their_weights_and_a_block_is_one_observation():
    # Twelve places give twelve blocks, four for each fold.
    place, weight = np.arange(120) % 12, np.exp(np.random.default_rng(0).standard_normal(120))
    coords, y = np.c_[place, np.zeros(120)], Y + np.sin(place)
    result = gw.compare(
        coords, X, y, sample_weight=weight, fold_type="spatial_blocks", folds=3, models=[], bandwidth=100
    )
    score, squares = result.scores["global"], (y - result.cv_predictions["global"]) ** 2
    clustered = sm.WLS(squares, np.ones(120), weight).fit(cov_type="cluster", cov_kwds={"groups": place})
    assert score.cv_rmse**2 == pytest.approx(clustered.params[0])
    assert score.cv_limit**2 - score.cv_rmse**2 == pytest.approx(clustered.bse[0])
    assert score.cv_r2 == pytest.approx(1 - score.cv_rmse**2 / np.cov(y, aweights=weight, ddof=0))


def test_the_global_model_stands_in_where_a_local_one_cannot_predict():
    coords = np.vstack([[9.0, 9.0], COORDS[1:]])
    result = gw.compare(coords, X, Y, models=["gwr"], adaptive=False, bandwidth=0.6, folds=3)
    seen, design = result.folds != result.folds[0], dense.with_intercept(X)
    expected = design[0] @ np.linalg.lstsq(design[seen], Y[seen], rcond=None)[0]
    assert result.cv_predictions["gwr"][0] == pytest.approx(expected)
    assert "1 row(s) could not be predicted by GWR" in result.warnings[0]
