"""Global terms, count families, trials, case weights, outliers and the ridge, against other sources."""

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from datasets import GEORGIA_PREDICTORS, georgia, reference
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import gw_plugin as gw

COUNT = 120
COORDS, X, Y = dense.sample(COUNT, 3)
X = X + np.array([0, 5, -2])
DESIGN = dense.with_intercept(X)
RANDOM = np.random.default_rng(1)
WEIGHT, EXPOSURE, TRIALS = (
    np.exp(RANDOM.standard_normal(COUNT)),
    RANDOM.uniform(1, 4, COUNT),
    RANDOM.integers(1, 30, COUNT),
)
COUNTS = RANDOM.poisson(EXPOSURE * np.exp(1 + 0.3 * Y) * RANDOM.gamma(3, 1 / 3, COUNT))
SUCCESSES = RANDOM.binomial(TRIALS, dense.mean_of("logistic", 0.4 * Y))
WHOLE_MAP = {"kernel": "boxcar", "bandwidth": COUNT}


def on_georgia(**options):
    counties = georgia()
    return gw.gwr(
        counties[["X", "Y"]], counties[GEORGIA_PREDICTORS], counties.PctBach, bandwidth=60, **options
    )


def test_global_terms_match_gwmodel():
    fit = on_georgia(global_terms=["PctEld", "PctRural"])
    # GWmodel 2.3-3, gwr.mixed.
    assert_allclose([fit.deviance, fit.trace_s, fit.aicc], [1422.177045, 24.713434, 861.40961], atol=1e-5)
    assert_allclose(fit.coefficients[:, [0, 3, 4, 5, 1, 2]], reference("georgia_mixed.csv"), atol=1e-6)


def test_down_weighting_matches_gwmodel():
    assert_allclose(
        on_georgia(outliers="downweight").coefficients, reference("georgia_outliers.csv"), atol=1e-6
    )


@pytest.mark.parametrize("held", [[2], [2, 3], [1, 2, 3]])
@pytest.mark.parametrize("weight", [np.ones(COUNT), WEIGHT / WEIGHT.mean()], ids=["plain", "weighted"])
def test_mixed_gwr_and_its_predictions_equal_the_dense_linear_map(held, weight):
    fit = gw.gwr(COORDS, X, Y, bandwidth=40, global_terms=[f"x{j}" for j in held], sample_weight=7 * weight)
    local = [j for j in range(4) if j not in held]
    G, own = DESIGN[:, held], DESIGN[:, local]

    def operators(targets):
        return dense.operators(dense.weights(COORDS, 40, targets=targets) * weight, own[:, 1:])

    maker = np.eye(COUNT) - np.einsum("ip,ipn->in", own, operators(COORDS))
    A = np.linalg.solve((maker @ G).T * weight @ maker @ G, (maker @ G).T * weight @ maker)

    def whole(targets):
        full = np.empty((len(targets), 4, COUNT))
        full[:, local], full[:, held] = operators(targets) @ (np.eye(COUNT) - G @ A), A
        return full

    C = whole(COORDS)
    S = np.einsum("ip,ipn->in", DESIGN, C)
    sigma2 = weight @ (Y - S @ Y) ** 2 / (COUNT - 2 * np.trace(S) + np.sum(S * S * weight[:, None] / weight))
    assert_allclose(
        [fit.coefficients, fit.standard_errors], [C @ Y, np.sqrt(sigma2 * C**2 @ (1 / weight))], rtol=1e-7
    )
    assert_allclose([fit.influence, fit.residuals], [np.diag(S), Y - S @ Y], atol=1e-9)
    targets, rows = (
        np.vstack([COORDS * 0.9, COORDS[:9] * 0.8]),
        np.vstack([X[::-1], X[:9]]),
    )  # more than the rows
    found = fit.predict(targets, rows)
    lines = np.einsum("ip,ipn->in", dense.with_intercept(rows), whole(targets))
    assert_allclose([found.coefficients, fit.coefficients_at(targets)], [whole(targets) @ Y] * 2, rtol=1e-7)
    assert_allclose(found.predicted, lines @ Y)
    assert found.uneven or np.allclose(found.standard_errors**2, sigma2 * (1 + lines**2 @ (1 / weight)))


def test_the_search_with_global_terms_finds_the_lowest_aicc():
    every = [gw.gwr(COORDS, X, Y, bandwidth=count, global_terms=["x3"]).aicc for count in range(12, 70, 2)]
    assert gw.gwr(COORDS, X, Y, global_terms=["x3"]).aicc < min(every) + 0.3


def expected_globally(name):
    """What to ask of GWR, and statsmodels' fit."""
    poisson, weight = sm.families.Poisson(), WEIGHT / WEIGHT.mean()
    if name == "weighted":
        return {"y": Y, "sample_weight": WEIGHT}, sm.WLS(Y, DESIGN, WEIGHT).fit()
    if name == "weighted poisson":
        fit = sm.GLM(COUNTS, DESIGN, poisson, var_weights=weight).fit(tol=1e-12)
        return {"y": COUNTS, "family": "poisson", "sample_weight": WEIGHT}, fit
    if name == "trials":
        fit = sm.GLM(np.c_[SUCCESSES, TRIALS - SUCCESSES], DESIGN, sm.families.Binomial()).fit(tol=1e-12)
        return {"y": SUCCESSES, "family": "logistic", "trials": TRIALS}, fit
    options = {"y": COUNTS, "family": name, "offset": EXPOSURE}
    if name == "quasipoisson":
        return options, sm.GLM(COUNTS, DESIGN, poisson, exposure=EXPOSURE).fit(scale="X2", tol=1e-12)
    model = sm.NegativeBinomial(COUNTS, DESIGN, exposure=EXPOSURE)
    alpha = model.fit(model.fit(disp=0, maxiter=500).params, method="newton", disp=0).params[-1]
    return options, sm.GLM(COUNTS, DESIGN, sm.families.NegativeBinomial(alpha=alpha), exposure=EXPOSURE).fit(
        tol=1e-12
    )


@pytest.mark.parametrize("held", [None, ["x2", "x3"]], ids=["local", "mixed"])
@pytest.mark.parametrize(
    "name", ["weighted", "weighted poisson", "trials", "quasipoisson", "negative_binomial"]
)
def test_a_whole_map_boxcar_matches_statsmodels(name, held):
    options, expected = expected_globally(name)
    fit = gw.gwr(COORDS, X, **options, **WHOLE_MAP, global_terms=held)
    for found in (fit, fit.global_fit):
        assert_allclose(
            found.coefficients, np.broadcast_to(expected.params, found.coefficients.shape), rtol=1e-5
        )
        assert_allclose(
            found.standard_errors, np.broadcast_to(expected.bse, found.coefficients.shape), rtol=1e-5
        )
    assert fit.enp == pytest.approx(4)
    if name == "weighted":
        assert (fit.aic, fit.r2) == pytest.approx((expected.aic + 2, expected.rsquared))
    elif name == "quasipoisson":
        assert fit.dispersion == pytest.approx(expected.scale, rel=1e-5)
    else:
        assert fit.deviance == pytest.approx(expected.deviance, rel=1e-5)
    if name == "negative_binomial":
        assert fit.dispersion == pytest.approx(expected.family.alpha, rel=1e-5)


@pytest.mark.parametrize("name", ["trials", "quasipoisson", "negative_binomial"])
def test_local_values_of_the_new_families_match_weighted_fits(name):
    options, whole = expected_globally(name)
    fit, w = gw.gwr(COORDS, X, **options, bandwidth=70), dense.weights(COORDS, 70)[5]
    family = (
        sm.families.NegativeBinomial(alpha=fit.dispersion)
        if name == "negative_binomial"
        else type(whole.family)()
    )
    size, y = (TRIALS, SUCCESSES / TRIALS) if name == "trials" else (np.ones(COUNT), COUNTS)
    exposure = {} if name == "trials" else {"exposure": EXPOSURE[w > 0]}
    local = sm.GLM(y[w > 0], DESIGN[w > 0], family, var_weights=(w * size)[w > 0], **exposure).fit(tol=1e-12)
    bread = local.cov_params()
    filling = DESIGN[w > 0].T * (w * w * size)[w > 0] * family.weights(local.mu) @ DESIGN[w > 0]
    scale = (
        np.sum((COUNTS - fit.predicted) ** 2 / fit.predicted) / (COUNT - fit.enp)
        if name == "quasipoisson"
        else 1
    )
    assert_allclose(fit.coefficients[5], local.params, rtol=1e-6)
    assert_allclose(fit.standard_errors[5] ** 2, scale * np.diag(bread @ filling @ bread), rtol=1e-3)


def test_a_global_effect_on_counts_maximises_the_profile_likelihood():
    coords, x, y = COORDS[:50], X[:50], COUNTS[:50]
    fit, W = (
        gw.gwr(coords, x[:, :2], y, family="poisson", bandwidth=30, global_terms=["x2"]),
        dense.weights(coords, 30),
    )

    def local(effect):
        # Newton's method starts from a mean of 1 for each unit of exposure, so that is made generous.
        exposure = 100 * np.exp(effect * (x[:, 1] - 5))
        found = np.array([dense.glm(w, x[:, :1], y, "poisson", exposure).beta for w in W])
        return found + np.array([np.log(100) - 5 * effect, 0])

    def misfit(effect):
        eta = np.sum(local(effect[0]) * DESIGN[:50, :2], axis=1) + effect[0] * x[:, 1]
        return np.sum(np.exp(eta) - y * eta)

    best = minimize(
        misfit, [0.0], method="Nelder-Mead", options={"xatol": 1e-6, "initial_simplex": [[-0.2], [0.2]]}
    ).x[0]
    assert_allclose(fit.coefficients, np.c_[local(best), np.full(50, best)], atol=2e-4)
    assert_allclose(fit.predict(coords, x[:, :2]).predicted, fit.predicted, rtol=1e-5)


def test_quasi_poisson_and_case_weights_do_not_depend_on_their_units():
    first, second = (gw.gwr(COORDS, X, COUNTS * unit, family="quasipoisson") for unit in (1e-5, 1e4))
    assert first.bandwidth == second.bandwidth and second.dispersion == pytest.approx(
        1e9 * first.dispersion, rel=1e-4
    )
    assert_allclose(first.t_values[:, 1:], second.t_values[:, 1:], atol=1e-3)
    first, second = (gw.gwr(COORDS, X, Y, sample_weight=WEIGHT * unit) for unit in (1e-9, 1e9))
    assert_allclose(first.to_frame().iloc[:, :-1], second.to_frame().iloc[:, :-1], rtol=1e-6)
    assert first.aicc == pytest.approx(first.search.values.min())


def test_the_ridge_brings_the_condition_number_to_30_and_leaves_other_places_alone():
    x = np.c_[X[:, 0], np.where(COORDS[:, 0] < 0.5, X[:, 0] + 0.03 * X[:, 2], X[:, 2])]
    design, fit = dense.with_intercept(x), gw.gwr(COORDS, x, Y, bandwidth=30, ridge=True)
    for w, beta, ridge, number in zip(
        dense.weights(COORDS, 30), fit.coefficients, fit.ridge, fit.condition_numbers
    ):
        gram = design.T * w @ design
        penalised = gram + ridge * np.diag(np.diag(gram))
        lengths = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        assert np.sqrt(np.linalg.cond(penalised / lengths)) == pytest.approx(min(30, number))
        assert_allclose(beta, np.linalg.solve(penalised, design.T * w @ Y), rtol=1e-6)
    assert (
        10 < np.sum(fit.ridge > 0) < 70
        and f"{np.sum(fit.ridge > 0)} of 120 locations have a ridge" in fit.warnings[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"global_terms": ["age"]},
            r"'age' is to be held global, but it is not one of the predictors \(x1, x2, x3\)",
        ),
        ({"sample_weight": np.where(np.arange(COUNT) == 4, -1, 1)}, "'sample_weight' is -1 in row 4"),
        ({"trials": TRIALS}, "Trials apply to the logistic family only"),
        ({"family": "logistic", "trials": TRIALS + 0.5}, "in row 0. They must be a positive whole number"),
        (
            {"family": "logistic", "trials": np.ones(COUNT)},
            r"In row \d+, 'y' has \d+ successes out of 1 trials",
        ),
        ({"family": "poisson", "ridge": True}, "for the Gaussian family only"),
        ({"sparse": "drop"}, "Choose one of: global, local"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.gwr(COORDS, X, SUCCESSES, **options)


@pytest.mark.parametrize("source", ["mean", "place"])
def test_intervals_follow_uneven_noise(source):
    coords, x, _ = dense.sample(6000, seed=3)
    mean = 2 * coords[:, 0] + x.sum(axis=1)
    spread = np.exp(-0.4 * mean) if source == "mean" else 1 + 4 * (coords[:, 1] > 0.7)
    y = mean + spread * np.random.default_rng(4).standard_normal(6000)
    found = gw.gwr(coords[:1500], x[:1500], y[:1500], bandwidth=300).predict(coords[1500:], x[1500:])
    inside = (found.lower < y[1500:]) & (y[1500:] < found.upper)
    fifths = (
        inside[np.argsort(found.predicted if source == "mean" else coords[1500:, 1])]
        .reshape(5, -1)
        .mean(axis=1)
    )
    assert found.uneven and (np.abs(fifths - 0.95) < 0.04).all()


def test_the_search_charges_one_parameter_for_each_global_term():
    fit = gw.gwr(COORDS, X, Y, global_terms=["x2", "x3"], min_bandwidth=40, max_bandwidth=40)
    local = dense.gwr(dense.weights(COORDS, 40), X[:, :1], Y - X[:, 1:] @ fit.coefficients[0, 2:])
    trace, squares = np.trace(local.S) + 2, np.mean(local.residuals**2)
    aicc = COUNT * (np.log(2 * np.pi * squares) + (COUNT + trace) / (COUNT - 2 - trace))
    assert fit.search.values.min() == pytest.approx(aicc)


def test_the_negative_binomial_alpha_allows_for_the_local_parameters():
    fit = gw.gwr(COORDS, X, COUNTS, family="negative_binomial", offset=EXPOSURE, bandwidth=50)
    mean, local = fit.predicted, fit.influence * (1 - 4 / fit.trace_s)

    def misfit(alpha):
        # Cox and Reid's term is half the logarithm of the information, of which each row has its hat value.
        likelihood = stats.nbinom.logpmf(COUNTS, 1 / alpha, 1 / (1 + alpha * mean)).sum()
        return np.sum(local * np.log(mean / (1 + alpha * mean))) / 2 - likelihood

    assert fit.dispersion == pytest.approx(
        minimize_scalar(misfit, bounds=(0.01, 2), method="bounded").x, rel=2e-3
    )


def test_a_search_is_repeated_at_the_dispersion_that_the_local_fit_leaves():
    # One model for the whole map takes this slope's variation for a dispersion far above 1.
    counts = np.random.default_rng(0).poisson(np.exp(2 + (2 * COORDS[:, 0] - 1) * X[:, 0]))
    fit = gw.gwr(COORDS, X[:, :1], counts, family="quasipoisson", min_bandwidth=30, max_bandwidth=34)
    assert fit.global_fit.sigma2 > 2 * fit.dispersion
    assert fit.search.values.min() == pytest.approx(fit.aicc, rel=0.2)
