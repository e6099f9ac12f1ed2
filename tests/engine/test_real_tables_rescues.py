"""No location may veto a bandwidth, whatever is done about it is declared, and the advice is right."""

import dense
import numpy as np
import pandas as pd
import pytest
from datasets import GEORGIA_PREDICTORS, georgia, shared
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import gw_plugin as gw

COUNT = 300
COORDS, X, Y = dense.sample(COUNT)
RANDOM = np.random.default_rng(5)
RARE = (COORDS.sum(axis=1) < 0.5) & (RANDOM.random(COUNT) < 0.4)
SITE = {"site": np.where(RARE, "shore", "inland")}
REMOTE = np.vstack([COORDS[:-1], [4.0, 4.0]])
EVENTS, OTHERS = RANDOM.random((2, COUNT)) < dense.mean_of("logistic", (8 * COORDS[:, 0] - 4) * X[:, 0])


def said(result, *phrases):
    return any(all(phrase in line for phrase in phrases) for line in result.warnings)


def same_numbers(first, second):
    assert_allclose(first.to_frame().iloc[:, :-1], second.to_frame().iloc[:, :-1], rtol=1e-9)


REGRESSIONS = {
    "gwr": lambda coords, y, **more: gw.gwr(coords, X, y, **more),
    "poisson": lambda coords, y, **more: gw.gwr(
        coords, X, np.rint(np.exp(1 + y / 2)), family="poisson", **more
    ),
    "bootstrap": lambda coords, y, **more: gw.bootstrap(
        coords, X, y, null_models="MLR", replicates=19, **more
    ),
    "permutation": lambda coords, y, **more: gw.permutation(coords, X, y, replicates=19, **more),
    "collinearity": lambda coords, y, **more: gw.collinearity(coords, X, y, **more),
}
OTHER_MODELS = {
    "lasso": lambda coords, y, **more: gw.lasso(coords, X, y, **more),
    "correlation": lambda coords, y, **more: gw.correlation(coords, np.c_[X[:, 0], y], **more),
    "summary": lambda coords, y, **more: gw.summary(coords, np.sin(9 * COORDS[:, :1]) + X[:, :1] / 4, **more),
}


@pytest.mark.parametrize("model", REGRESSIONS.values(), ids=REGRESSIONS)
def test_a_rare_level_is_held_global_and_the_settings_used_reproduce_the_fit(model):
    fit, y = model(COORDS, Y + 2 * RARE, categorical=SITE), Y + 2 * RARE
    assert (
        fit.global_terms == ("site",)
        and said(fit, "Held global", "'site'")
        and "Held global" in gw.html_report(fit)
    )
    assert fit.bandwidth == pytest.approx(model(COORDS, Y).bandwidth, rel=0.3)
    same_numbers(
        fit, model(COORDS, y, categorical=SITE, bandwidth=fit.bandwidth, global_terms=fit.global_terms)
    )
    same_numbers(fit, model(COORDS, y, categorical=SITE, bandwidth=fit.bandwidth))


def test_the_held_effect_is_right_and_a_common_level_stays_local():
    groups = {**SITE, "half": RANDOM.random(COUNT) < 0.5}
    fit = gw.gwr(COORDS, X, Y + 2 * RARE, categorical=groups)
    effect, error = (
        values[:, fit.terms.index("site_shore")] for values in (fit.coefficients, fit.standard_errors)
    )
    assert fit.global_terms == ("site",) and np.ptp(effect) == 0 and abs(effect[0] - 2) < 2.5 * error[0] < 0.7
    assert fit.robust_tests().verdicts["site_shore"] == "constant"


def test_the_lasso_takes_its_error_variance_from_a_model_that_was_not_vetoed():
    with_site, without = gw.lasso(COORDS, X, Y + 2 * RARE, categorical=SITE), gw.lasso(COORDS, X, Y)
    assert with_site.gwr_bandwidth < 1.3 * without.gwr_bandwidth and with_site.rmspe < 1.15 * without.rmspe


def test_two_outcomes_take_a_rare_level_as_global():
    rare = np.arange(COUNT) % 15 == 0
    options = {"categorical": {"site": rare}, "constant_odds_ratio": True, "replicates": 19}
    fit = gw.bivariate_logistic(
        COORDS, X[:, :1], EVENTS, OTHERS, **options, bandwidth=30, kernel="gaussian", global_terms=["site"]
    )
    assert np.ptp(fit.coefficients[:, :2, 2], axis=0).max() == 0 and fit.similarity_p == 0.05
    flat = gw.bivariate_logistic(
        COORDS, X[:, :1], EVENTS, OTHERS, **options, bandwidth=COUNT, kernel="boxcar", global_terms=["site"]
    )
    assert_allclose(flat.coefficients[7], flat.global_fit.coefficients, atol=1e-5)
    assert_allclose(flat.standard_errors[7], flat.global_fit.standard_errors, atol=1e-5)
    found = gw.bivariate_logistic(
        COORDS,
        X[:, :1],
        EVENTS,
        OTHERS,
        **{**options, "categorical": SITE, "replicates": 0},
        min_bandwidth=60,
    )
    assert found.global_terms == ("site",) and found.bandwidth < 200 and (found.status == "ok").all()


@pytest.mark.parametrize("name", [*REGRESSIONS, *OTHER_MODELS])
def test_a_remote_point_alone_widens_its_window(name):
    model = {**REGRESSIONS, **OTHER_MODELS}[name]
    fit = model(REMOTE, Y, adaptive=False)
    assert fit.bandwidth == pytest.approx(model(COORDS, Y, adaptive=False).bandwidth, rel=0.25)
    window = fit.to_frame().window
    assert window.iloc[-1] > 4 and (window[:-1] == fit.bandwidth).mean() > 0.98 and said(fit, "wider windows")
    assert fit.status[-1] == "ok" and model(REMOTE, Y, adaptive=False, sparse="local").bandwidth > 3


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_widened_window_gives_the_dense_fit_at_that_window_and_moves_no_other(adaptive):
    coords = COORDS.copy()
    coords[:25] = (1.6, 1.6)
    x = np.where(np.arange(COUNT) < 25, 1.0, X[:, 0])
    width = 20 if adaptive else 0.25
    fit, plain = (
        gw.gwr(coords, x, Y, bandwidth=width, adaptive=adaptive, sparse=rule) for rule in ("global", "local")
    )
    assert (plain.status[:25] != "ok").all() and plain.window is None and (fit.window[:25] > width).all()
    assert_allclose(fit.coefficients[25:], plain.coefficients[25:])
    radius = fit.neighbourhoods.floors[0]
    assert fit.window[0] == (np.sum(dense.distances(coords[:1], coords) <= radius) if adaptive else radius)
    assert_allclose(
        fit.coefficients[:1],
        dense.operators(dense.weights(coords, radius, adaptive=False)[:1], x[:, None]) @ Y,
    )
    assert_allclose(fit.predict(coords, x).predicted, fit.predicted)


def test_where_nothing_fails_no_number_changes():
    groups = {"half": RANDOM.random(COUNT) < 0.5}
    for options in (
        {"y": Y, "categorical": groups},
        {"y": Y, "adaptive": False},
        {"y": EVENTS, "family": "logistic", "kernel": "gaussian"},
    ):
        same_numbers(gw.gwr(COORDS, X, **options), gw.gwr(COORDS, X, **options, sparse="local"))


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_a_separated_location_gets_the_maximum_of_the_penalised_likelihood(family):
    y = EVENTS * (COORDS[:, 1] > 0.4) * 1.0
    fit, design = gw.gwr(COORDS, X[:, :1], y, family=family, bandwidth=40), dense.with_intercept(X[:, :1])
    plain = gw.gwr(COORDS, X[:, :1], y, family=family, bandwidth=40, sparse="local")
    assert (
        (fit.firth == np.isnan(plain.predicted)).all()
        and fit.to_frame().firth.sum() > 30
        and said(fit, "Firth")
    )
    assert_allclose(fit.coefficients[~fit.firth], plain.coefficients[~fit.firth])
    for row in np.flatnonzero(fit.firth)[::20]:

        def depth(beta, w=dense.weights(COORDS, 40)[row]):  # noqa: B008 (this row's weights)
            eta = design @ beta
            mean = dense.mean_of(family, eta)
            variance, total = (
                (mean, mean) if family == "poisson" else (mean * (1 - mean), np.logaddexp(0, eta))
            )
            return -w @ (y * eta - total) - np.linalg.slogdet(design.T * (w * variance) @ design)[1] / 2

        assert_allclose(
            fit.coefficients[row], minimize(depth, fit.coefficients[row] + 0.3, tol=1e-10).x, atol=1e-3
        )


def test_a_separated_pocket_does_not_set_the_bandwidth():
    coords, x, _ = dense.sample(700, 1, seed=2)
    pocket = coords.sum(axis=1) < 0.7
    y = (
        np.random.default_rng(2).random(700)
        < dense.mean_of("logistic", 2 * np.sin(6 * coords[:, 0]) * x[:, 0])
    ) & ~pocket
    without = gw.gwr(coords[~pocket], x[~pocket], y[~pocket], family="logistic").bandwidth
    assert gw.gwr(coords, x, y, family="logistic").bandwidth < 1.4 * without
    assert gw.gwr(coords, x, y, family="logistic", sparse="local").bandwidth > 1.4 * without


def test_a_level_with_one_outcome_gets_a_finite_effect():
    options = {"categorical": SITE, "family": "logistic", "bandwidth": 120}
    fit = gw.gwr(COORDS, X[:, :1], EVENTS | RARE, **options)
    assert 1 < fit.coefficients[0, 2] < 15 and said(fit, "always has the same outcome")
    with pytest.raises(gw.InputError, match="Even one model"):
        gw.gwr(COORDS, X[:, :1], EVENTS | RARE, **options, sparse="local")


def test_a_level_that_no_window_straddles_keeps_its_whole_map_effect_and_says_so():
    island = np.arange(COUNT) < 100
    coords = COORDS + np.outer(island, (3, 0))
    fit = gw.gwr(coords, X, Y + 5 * island, categorical={"island": island}, bandwidth=30)
    assert (
        said(fit, "'island_true' cannot be told from the local terms")
        and np.isnan(fit.standard_errors[:, 3]).all()
    )
    assert_allclose(fit.coefficients[:, 3], fit.global_fit.coefficients[3])
    assert_allclose(fit.predicted, gw.gwr(coords, X, Y + 5 * island, bandwidth=30).predicted)
    assert fit.robust_tests().verdicts["x1"] == "varies"


def test_a_blocked_search_leads_to_no_conclusion():
    noise = np.random.default_rng(1).standard_normal(COUNT)
    corner = {"site": np.argsort(np.argsort(COORDS.sum(axis=1))) < 4}
    free, blocked = gw.gwr(COORDS, X, noise), gw.gwr(COORDS, X, noise, categorical=corner, sparse="local")
    for phrase in ("little sign of local variation", "no clear gain"):
        assert phrase in gw.html_report(free) and phrase not in gw.html_report(blocked)
    assert "search was blocked" in gw.html_report(blocked) and blocked.blocked and not free.blocked


def test_local_r2_is_null_with_a_reason_where_the_response_hardly_varies():
    fit = gw.gwr(COORDS, X, np.where(COORDS[:, 0] < 0.5, 0, Y), bandwidth=30)
    assert np.nanmin(fit.local_r2) > -1 and np.isfinite(fit.coefficients).all()
    assert set(fit.status[np.isnan(fit.local_r2)]) == {"no local_r2: the response hardly varies nearby"}


COUNTS = np.random.default_rng(3).negative_binomial(2, 0.3, COUNT)
TWINS = np.c_[X[:, 0], np.where(COORDS[:, 0] < 0.4, X[:, 0] + 0.1 * X[:, 1], X[:, 1])]


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({"y": EVENTS * 1.0}, ("only two values", "logistic family")),
        ({"y": COUNTS}, ("looks like a count", "negative binomial")),
        ({"y": COUNTS / 7, "family": "poisson"}, ("looks like a rate", "offset", "quasi-Poisson")),
        ({"y": COUNTS, "family": "poisson"}, ("overdispersed", "quasi-Poisson", "negative binomial")),
        (
            {"X": np.c_[X[:, 0], COUNTS % 4], "y": Y + 3 * (COUNTS % 2)},
            ("'x2'", "4 whole values", "categorical"),
        ),
        ({"X": TWINS}, ("Local collinearity", "'x1', 'x2'", "lasso")),
        ({"coords": np.repeat(COORDS[:150], 2, axis=0)}, ("300 of 300 rows share a place", "robust")),
    ],
)
def test_advice_names_the_fault_and_the_remedy(options, phrases):
    fit = gw.gwr(**{"coords": COORDS, "X": X, "y": Y, "bandwidth": 50, **options})
    assert all(phrase in fit.warnings[0] for phrase in phrases)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("effects", [(0, 0.3, 0.6, 0.9, 1.2), (0, 0.1, 0.4, 0.9, 1.6), (0, 1.5, 0, 1.5, 0)])
def test_a_count_of_rooms_is_taken_for_a_code_only_if_its_effects_zigzag(family, effects):
    random = np.random.default_rng(0)
    rooms = random.integers(0, 5, COUNT)
    eta = np.array(effects)[rooms] + 0.3 * X[:, 0]
    y = random.poisson(np.exp(eta)) if family == "poisson" else eta + 0.2 * random.normal(0, 1 + rooms)
    fit = gw.gwr(COORDS, np.c_[X[:, 0], rooms], y, family=family, bandwidth=COUNT)
    assert any("whole values do not lie on a line" in line for line in fit.warnings) == (effects[-1] == 0)


def test_sound_data_get_no_advice_even_with_large_means():
    counties = georgia()
    # Its spread grows with its mean, so the family is all that there is to advise on.
    (line,) = gw.gwr(counties[["X", "Y"]], counties[GEORGIA_PREDICTORS], counties.PctBach).warnings
    assert "gamma family" in line
    assert not gw.gwr(COORDS, X + np.array([2020, 5000]), np.rint(Y * 10 + 200)).warnings


def test_aic_is_said_to_overfit_when_it_does():
    fit = gw.gwr(COORDS, X, np.sin(30 * COORDS[:, 0]) + X[:, 1] * np.sin(40 * COORDS[:, 1]), criterion="aic")
    assert fit.bandwidth < 10 and fit.warnings[0].startswith("AIC overfits")


def case(name, predictors, y="y", **options):
    table = pd.read_csv(shared(f"cases/{name}.csv"))
    groups = {"site": table.site} if "site" in table else None
    return gw.gwr(
        table[["east", "north"]], table[predictors.split()], table[y], categorical=groups, **options
    )


@pytest.mark.parametrize(
    ("name", "predictors", "family", "verdicts"),
    [
        ("correlated_noise", "a b", "gaussian", "a=none, b=none"),
        ("uneven_noise", "a b", "gaussian", "a=none, b=none"),
        ("curved", "a b", "gaussian", "a=curved, b=constant"),
        ("panel", "altitude rain", "gaussian", "altitude=none, rain=constant"),
        ("clumped_counts", "a", "quasipoisson", "a=none"),
        ("clumped_counts", "a", "negative_binomial", "a=none"),
    ],
)
def test_the_shared_cases_get_their_verdicts(name, predictors, family, verdicts):
    tests = case(name, predictors, family=family).robust_tests()
    assert str(tests) == verdicts
    assert [bool(np.abs(signs).any()) for signs in tests.significant.T[1:]] == [
        word != "none" for word in tests.verdicts.values()
    ]


def test_the_shared_cases_get_their_bandwidths():
    remote, rare = case("remote_point", "a", adaptive=False), case("rare_level", "a")
    assert remote.bandwidth == pytest.approx(2200, rel=0.05) and np.sum(remote.window > remote.bandwidth) == 1
    assert rare.bandwidth < 35 and rare.coefficients[0, 2] == pytest.approx(2, abs=0.2)
    assert case("separated_corner", "a", family="logistic").bandwidth == pytest.approx(76, rel=0.25)
    rates = [case("rates", "a", y, family="quasipoisson").bandwidth for y in ("per_person", "per_100k")]
    assert rates[0] == rates[1] == pytest.approx(59, rel=0.1)


def test_a_bandwidth_that_fails_at_most_locations_is_not_hidden_by_widening():
    lonely = (dense.distances(COORDS, COORDS) < 0.04).sum(axis=1) < 3
    fit = gw.gwr(COORDS, X, Y, adaptive=False, bandwidth=0.04, kernel="boxcar")
    assert lonely.mean() > 0.5 and fit.window is None and np.isnan(fit.coefficients[lonely]).all()
