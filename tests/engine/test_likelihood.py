import dense
import numpy as np
import pandas as pd
import pytest
from datasets import example, geojson_table, reference, shared
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import gw_plugin as gw
from gw_plugin.engine.families.bivariate import Bivariate


def assert_matches_gwr4(fit, listing):
    """GWR4 prints six decimals, and stops iterating a little sooner than we do."""
    pairs = {
        "est_": fit.coefficients,
        "se_": fit.standard_errors,
        "yhat": fit.predicted,
        "localpdev": fit.local_r2,
        "Ginfluence": fit.influence,
    }
    for prefix, values in pairs.items():
        assert_allclose(
            values.reshape(len(values), -1),
            listing.filter(regex=f"^{prefix}"),
            atol=5e-6,
            rtol=0,
            err_msg=prefix,
        )


def test_poisson_matches_gwr4_on_tokyo():
    tokyo = example("tokyo/Tokyomortality.csv")
    fit = gw.gwr(
        tokyo.iloc[:, 1:3],
        tokyo.iloc[:, 5:],
        tokyo.db2564,
        family="poisson",
        offset=tokyo.eb2564,
        bandwidth=100,
    )
    assert_matches_gwr4(fit, example("tokyo/tokyo_BS_NN_OFF_listwise.csv"))
    assert_allclose([fit.aicc, fit.r2, fit.global_fit.aicc], [367.110273, 0.675868, 399.515955], atol=1e-4)


def test_logistic_matches_gwr4_on_landslides():
    slides = pd.read_csv(shared("data/landslides.csv"))
    fit = gw.gwr(
        slides[["X", "Y"]],
        slides[["Elev", "Slope", "SinAspct", "CosAspct", "AbsSouth", "DistStrm"]],
        slides.Landslid,
        family="logistic",
    )
    assert (fit.bandwidth, round(fit.aicc, 2)) == (158, 277.63)
    assert_matches_gwr4(fit, reference("landslides_gwr4_logistic.csv"))


def binary_sample(count=200):
    coords, X, y = dense.sample(count)
    return coords, X, np.random.default_rng(1).random(count) < special.expit(0.6 * (y - 1))


def test_logistic_and_its_cross_validation_match_weighted_glms():
    from sklearn.metrics import roc_auc_score
    from statsmodels.api import GLM, families

    coords, X, y = binary_sample(90)
    fit = gw.gwr(coords, X, y, family="logistic", criterion="cv", min_bandwidth=80, max_bandwidth=80)
    design, W = dense.with_intercept(X), dense.weights(coords, 80)
    local, without = (
        np.array([GLM(y, design, families.Binomial(), freq_weights=w).fit().params for w in rows])
        for rows in (W, W - np.eye(90))
    )
    chances = special.expit((design * without).sum(axis=1))
    assert_allclose(fit.coefficients, local, atol=1e-7)
    assert fit.rmspe == pytest.approx(np.sqrt(np.mean((y - chances) ** 2)))
    assert fit.search.values[0] == pytest.approx(-2 * stats.bernoulli.logpmf(y, chances).sum(), abs=0.01)
    assert fit.auc == pytest.approx(roc_auc_score(y, fit.predicted))


def test_logistic_errors_and_diagnostics_equal_the_dense_formulas():
    coords, X, y = binary_sample(90)
    fit, W = gw.gwr(coords, X, y, family="logistic", bandwidth=80), dense.weights(coords, 80)
    local = [dense.glm(w, X, y, "logistic") for w in W]
    chances = special.expit([x @ each.beta for x, each in zip(dense.with_intercept(X), local)])
    influence = [each.leverages[row] for row, each in enumerate(local)]
    deviances, trace = -2 * stats.bernoulli.logpmf(y, chances), sum(influence)
    null = [-2 * w @ stats.bernoulli.logpmf(y, np.average(y, weights=w)) for w in W]
    assert_allclose(fit.standard_errors**2, [np.diag(each.covariance) for each in local], rtol=1e-6)
    assert_allclose(
        [fit.predicted, fit.influence, fit.local_r2],
        [chances, influence, 1 - W @ deviances / null],
        atol=1e-6,
    )
    assert fit.aicc == pytest.approx(deviances.sum() + 2 * trace + 2 * trace * (trace + 1) / (89 - trace))


def test_poisson_residuals_dispersion_and_tests_equal_the_dense_formulas():
    coords, X, y = dense.sample(90)
    y = np.random.default_rng(1).poisson(np.exp(0.4 * y))
    fit, W = gw.gwr(coords, X, y, family="poisson", bandwidth=60), dense.weights(coords, 60)
    design, local = dense.with_intercept(X), [dense.glm(w, X, y, "poisson") for w in W]
    mean = np.exp([x @ each.beta for x, each in zip(design, local)])
    influence = np.array([each.leverages[row] for row, each in enumerate(local)])
    deviances = 2 * (special.xlogy(y, y / mean) - y + mean)
    z = [each.beta / np.sqrt(np.diag(each.covariance)) for each in local]
    assert_allclose(fit.std_residuals, np.sign(y - mean) * np.sqrt(deviances / (1 - influence)), atol=1e-6)
    assert_allclose(fit.p_values, 2 * stats.norm.sf(np.abs(z)), rtol=1e-4)
    assert fit.sigma2 == pytest.approx(np.sum((y - mean) ** 2 / mean) / (90 - fit.enp))
    # The global model takes one Newton step in place of each refit, so this is close but not equal.
    left_out = np.exp([x @ dense.glm(w, X, y, "poisson").beta for x, w in zip(design, 1 - np.eye(90))])
    assert fit.global_fit.rmspe == pytest.approx(np.sqrt(np.mean((y - left_out) ** 2)), rel=0.005)


def baltimore_fit(houses):
    return gw.bivariate_logistic(
        houses[["X", "Y"]],
        houses[["SQFT"]],
        houses.AC,
        houses.FIREPL,
        kernel="gaussian",
        adaptive=False,
        bandwidth=30,
        variance="information",
        replicates=0,
    )


def test_bivariate_gives_figures_quoted_from_vgam():
    """VGAM's binom2.or: its log likelihood, and its slopes at station 1 with the kernel as prior weights."""
    houses = geojson_table("baltim/baltimore.geojson")
    fit, row = baltimore_fit(houses), houses.STATION.tolist().index(1)
    assert fit.global_fit.log_likelihood == pytest.approx(-210.262922, abs=1e-6)
    assert_allclose(fit.coefficients[row, :, 1], [0.019509, 0.125292, -0.034465], atol=1e-5)
    assert_allclose(fit.standard_errors[row, :, 1], [0.025592, 0.030204, 0.069313], atol=1e-5)


def test_bivariate_matches_vgam():
    expected, houses = (
        reference("baltimore_bivariate_logistic.json"),
        geojson_table("baltim/baltimore.geojson"),
    )
    fit = baltimore_fit(houses)
    assert_allclose(
        [fit.global_fit.coefficients, fit.global_fit.standard_errors],
        [expected["global"]["beta"], expected["global"]["se"]],
        atol=1e-5,
        rtol=0,
    )
    assert fit.global_fit.log_likelihood == pytest.approx(expected["global"]["loglik"], abs=1e-6)
    for local in expected["local"]:
        row = houses.STATION.tolist().index(local["STATION"])
        assert_allclose(
            [fit.coefficients[row], fit.standard_errors[row]],
            [local["beta"], local["se_information"]],
            atol=1e-5,
            rtol=0,
        )


OUTCOMES = np.array([[1.0, 1, 0, 0], [1, 0, 1, 0]])


@pytest.mark.parametrize("log_psi", [0, 1e-12, -1e-7, 0.5, -3, 12, -12, 25, -25])
@pytest.mark.parametrize("margins", [(0.3, -1.1), (0.4, 0.4), (5, -5), (2, 3)])
def test_derivatives_match_numerical_ones(margins, log_psi):
    eta, model = np.array([*margins, log_psi], dtype=float)[:, None].repeat(4, axis=1), Bivariate()
    p11, p10, p01, p00 = cells = model.cells(eta)[:, 0]
    assert_allclose(
        [p11 + p10, p11 + p01, cells.sum(), np.log(p11 * p00 / (p10 * p01))],
        [*special.expit(margins), 1, log_psi],
        rtol=1e-10,
        atol=1e-12,
    )
    step = 1e-5 * min(1, 100 * np.exp(-abs(log_psi) / 2))
    numerical = np.array(
        [
            (model.deviance(eta - shift, OUTCOMES) - model.deviance(eta + shift, OUTCOMES)) / (4 * step)
            for shift in step * np.eye(3)[..., None]
        ]
    )
    scores, information = model.derivatives(eta, OUTCOMES)
    assert_allclose(scores, numerical, rtol=1e-4, atol=1e-14 / step)
    expected = (np.array(scores) * cells) @ np.transpose(scores)
    assert_allclose(
        [block[0] for block in information],
        [expected[block] for block in model.blocks],
        rtol=1e-7,
        atol=1e-12,
    )
    assert_allclose(expected[2, :2], 0, atol=1e-9)


def paper_cells(beta, design):
    first, second, psi = *special.expit([design @ beta[:2], design @ beta[2:4]]), np.exp(beta[4])
    a = 1 + (psi - 1) * (first + second)
    both = (a - np.sqrt(a * a - 4 * psi * (psi - 1) * first * second)) / (2 * (psi - 1))
    return np.array([both, first - both, second - both, 1 - first - second + both])


@pytest.mark.filterwarnings(
    "ignore::RuntimeWarning:scipy.optimize.optimize"
)  # scipy 1.5's BFGS, once converged
def test_a_constant_odds_ratio_and_the_published_tests_follow_the_paper():
    data = gw.simulate(scenario="two_binary_outcomes", count=90)
    fit = gw.bivariate_logistic(
        data.coords,
        data.X[:, :1],
        data.y,
        data.y2,
        constant_odds_ratio=True,
        kernel="gaussian",
        bandwidth=40,
        replicates=0,
    )
    design, W, cell, rows = (
        dense.with_intercept(data.X[:, :1]),
        dense.weights(data.coords, 40, "gaussian"),
        (3 - 2 * data.y - data.y2).astype(int),
        np.arange(90),
    )

    def maximise(w):
        return optimize.minimize(
            lambda beta: -w @ np.log(paper_cells(beta, design)[cell, rows]),
            np.full(5, 0.3),
            method="BFGS",
            tol=1e-9,
        ).x

    local, whole = np.array([maximise(w) for w in W]), maximise(np.ones(90))
    assert_allclose(fit.coefficients.reshape(90, 6)[:, :5], local, atol=1e-4)
    own = np.log([paper_cells(beta, design)[cell[row], row] for row, beta in enumerate(local)])
    gains = own - np.log(paper_cells(whole, design)[cell, rows])
    shares = (W * (cell == cell[:, None])).sum(axis=1) / W.sum(axis=1)
    parameters = 0
    for row, beta in enumerate(local):
        slopes = (
            np.array(
                [
                    paper_cells(beta + step, design) - paper_cells(beta - step, design)
                    for step in 1e-5 * np.eye(5)
                ]
            )
            / 2e-5
        )
        each = np.einsum("acn,bcn->nab", slopes / paper_cells(beta, design), slopes)
        inverse = np.linalg.inv(np.tensordot(W[row], each, 1))
        parameters += np.trace(inverse @ each[row])
        assert_allclose(
            fit.standard_errors[row].ravel()[:5] ** 2,
            np.diag(inverse @ np.tensordot(W[row] ** 2, each, 1) @ inverse),
            rtol=1e-3,
        )
    expected = [
        np.sqrt(90) * gains.mean() / gains.std(),
        2 * np.sum(own - np.log(shares)),
        parameters - np.sum(3 / W.sum(axis=1)),
    ]
    assert_allclose([fit.vuong, fit.g2, fit.g2_df], expected, rtol=1e-3)


def test_the_calibrated_tests_are_quiet_on_noise_where_vuong_is_not():
    fits = []
    for seed in range(12):
        generator = np.random.default_rng(seed)
        data = (
            generator.random((150, 2)),
            generator.standard_normal((150, 1)),
            *(generator.random((2, 150)) < 0.5),
        )
        fits.append(gw.bivariate_logistic(*data, bandwidth=100, replicates=99))
    assert sum(fit.vuong_p <= 0.05 for fit in fits) >= 9
    assert sum(fit.similarity_p <= 0.05 for fit in fits) <= 2 and sum(fit.g2_p <= 0.05 for fit in fits) <= 2


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
def test_separation_is_marked_and_the_search_steers_clear(kernel):
    coords, X, y = binary_sample(400)
    y = np.where(coords[:, 0] < 0.5, X[:, 0] > 0, y)
    options = {"family": "logistic", "kernel": kernel, "sparse": "local"}
    fit = gw.gwr(coords, X, y, **options, bandwidth=50 if kernel == "bisquare" else 8)
    assert all(status.startswith("separation") for status in fit.status[coords[:, 0] < 0.1])
    assert np.isnan(fit.coefficients[fit.status != "ok"]).all() and np.nanmax(np.abs(fit.coefficients)) < 25
    assert (gw.gwr(coords, X, y, **options).status == "ok").all()


def test_empty_cells_and_zero_counts_are_marked():
    coords, X, y = binary_sample(400)
    west, generator = coords[:, 0] < 0.5, np.random.default_rng(2)
    poisson = gw.gwr(
        coords, X, generator.poisson(3, 400) * ~west, family="poisson", bandwidth=40, sparse="local"
    )
    assert set(poisson.status[coords[:, 0] < 0.15]) == {"every count nearby is zero"}
    both = gw.bivariate_logistic(
        coords,
        X[:, :1],
        y,
        (generator.random(400) < 0.5) & ~(west & y),
        bandwidth=90,
        replicates=19,
        sparse="local",
    )
    assert set(both.status[np.hypot(coords[:, 0], coords[:, 1] - 0.5) < 0.1]) == {
        "empty cell: no row nearby has both events"
    }
    assert (both.status[coords[:, 0] > 0.8] == "ok").mean() > 0.9 and "no result" in gw.html_report(both)


def test_overdispersion_is_reported():
    coords, X, _ = dense.sample()
    generator = np.random.default_rng(0)
    for counts, expected in (
        (generator.poisson(8, 150), False),
        (generator.negative_binomial(2, 0.2, 150), True),
    ):
        assert (
            any(
                "overdispersed" in line
                for line in gw.gwr(coords, X, counts, family="poisson", bandwidth=120).warnings
            )
            == expected
        )


@pytest.mark.parametrize(
    ("no", "yes"), [(0, 1), (False, True), ("No", "Yes"), (2, 10), ("9", "10"), ("absent", "present")]
)
def test_any_two_values_will_do_and_the_event_can_be_chosen(no, yes):
    coords, X, y = binary_sample()
    options, values = {"family": "logistic", "bandwidth": 150}, [yes if event else no for event in y]
    expected = gw.gwr(coords, X, y * 1.0, **options).coefficients
    assert_allclose(gw.gwr(coords, X, values, **options).coefficients, expected)
    assert_allclose(gw.gwr(coords, X, values, event=str(no), **options).coefficients, -expected, atol=1e-7)


def test_other_responses_are_refused_with_their_values():
    coords, X, y = binary_sample()
    with pytest.raises(gw.InputError, match="has 3: '0', '1', '2'"):
        gw.gwr(coords, X, np.arange(200) % 3, family="logistic")
    with pytest.raises(gw.InputError, match="'maybe' is not a value"):
        gw.gwr(coords, X, y, family="logistic", event="maybe")
    with pytest.raises(gw.InputError, match="holds -1"):
        gw.gwr(coords, X, y - 1, family="poisson")


def test_ties_count_half_in_the_auc():
    coords, X, y = dense.sample(80)
    flag, events = X[:, 1] > 0, y > 1
    whole = gw.gwr(coords, flag, events, family="logistic", bandwidth=80).global_fit
    wins = stats.mannwhitneyu(1.0 * flag[events], 1.0 * flag[~events], alternative="greater").statistic
    assert whole.auc == pytest.approx(wins / (events.sum() * (~events).sum()))
