"""The effects model against full matrices and statsmodels. On 60 rows, Vecchia's approximation is exact."""

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.optimize import minimize

import gw_plugin as gw
from gw_plugin.engine.effects import offer, terms

COUNT = 60
RANDOM = np.random.default_rng(1)
COORDS = RANDOM.random((COUNT, 2))
ROOT = np.linalg.cholesky(0.7 * np.exp(-dense.distances(COORDS, COORDS) / 0.15) + 0.3 * np.eye(COUNT))
A, B, ERROR = RANDOM.standard_normal((3, COUNT)) @ ROOT.T
RAMP = 2 * COORDS[:, 0] - 1


class Dense:
    """A fit's prior for the linear predictor at its rows, in the fit's own sequence and units."""

    def __init__(self, result):
        self.result, self.fit = result, result.model.model.fit
        self.sample, self.at = self.fit.sample, self.fit.sample.position
        self.columns, self.first = (
            self.fit.terms.columns(self.sample.rows),
            self.sample.line(self.sample.rows.z),
        )

    def covariance(self, of_terms=None, of_components=None):
        prior = np.repeat(
            self.fit.solution.variances if of_terms is None else of_terms, self.fit.terms.widths
        )
        return self.columns * prior @ self.columns.T + dense.error_covariance(
            self.fit.covariance, of_components
        )


@pytest.fixture(scope="module")
def mixed():
    y = 3 * RAMP * A + B * B + 0.3 * ERROR
    return Dense(gw.effects(COORDS, np.c_[A, B], y, sample_weight=1 + np.arange(COUNT) % 3))


def test_at_its_variances_a_gaussian_fit_equals_the_dense_mixed_model(mixed):
    fit, result, sample = mixed.fit, mixed.result, mixed.sample
    assert result.verdicts == {"x1": "varies", "x2": "curved"}
    inverse = np.linalg.inv(mixed.covariance())
    pulls = inverse @ (fit.outcome.y[0] - mixed.first)
    coefficients = np.repeat(fit.solution.variances, fit.terms.widths) * (mixed.columns.T @ pulls)

    def terms_at(z):
        return sample.line(z) + fit.terms.columns(sample.rows.with_z(z)) @ coefficients

    for j, values in enumerate((A, B)):
        step = 1e-5 * np.eye(2)[j]
        slopes = (terms_at(sample.rows.z + step) - terms_at(sample.rows.z - step)) / 2e-5 / values.std()
        assert result.coefficients[:, j + 1].mean() == pytest.approx(slopes.mean(), abs=1e-5)
    assert result.rmspe == pytest.approx(
        np.average((pulls / np.diag(inverse)) ** 2, weights=fit.outcome.weight) ** 0.5, rel=1e-5
    )
    # Kriging looks at the nearest half of these rows only.
    assert_allclose(result.residuals, (fit.covariance.noise * pulls)[mixed.at], atol=0.02)


def test_the_variances_maximise_the_dense_restricted_likelihood(mixed):
    fit, free = mixed.fit, mixed.fit.terms.estimated
    shapes = np.r_[fit.terms.shapes[free], [each.shape for each in fit.covariance.components]]

    def depth(logs):
        of_terms = fit.solution.variances.copy()
        of_terms[free], of_components = np.split(np.exp(logs), [free.sum()])
        # Less flat than the model's, which changes no maximum and keeps the rounding out of the differences.
        factor = np.linalg.cholesky(mixed.covariance(np.minimum(of_terms, 1e3), of_components))
        white = np.linalg.solve(factor, fit.response)
        return np.log(np.diag(factor)).sum() + white @ white / 2 - shapes @ logs + np.exp(logs / 2).sum()

    found = np.log(np.r_[fit.solution.variances[free], fit.covariance.variances])
    best = minimize(depth, found, method="L-BFGS-B", bounds=[(-20, 5)] * len(found), options={"eps": 1e-5})
    assert depth(found) < best.fun + 0.5 < depth(np.full(len(found), -3.0)) - 3


def laplace(model, score_and_information):
    """The mode of the linear predictor, and its covariance there."""
    prior, eta = model.covariance(), model.first.copy()
    for _ in range(50):
        score, information = score_and_information(eta)
        gain = np.linalg.solve(prior + np.diag(1 / information), prior).T
        eta = model.first + gain @ (eta - model.first + score / information)
    return eta, prior - gain @ prior


def test_for_large_counts_the_fit_equals_the_dense_laplace_formula():
    size = RANDOM.uniform(100, 300, COUNT)
    counts = np.random.default_rng(2).poisson(size * np.exp(0.4 * A + 0.3 * ERROR))
    model = Dense(gw.effects(COORDS, np.c_[A, B], counts, family="poisson", offset=size))
    (y, size), scale = model.fit.outcome.y, model.fit.outcome.family.scale
    eta, covariance = laplace(
        model, lambda eta: ((y - size * np.exp(eta)) / scale, size * np.exp(eta) / scale)
    )
    assert_allclose(model.result.predicted, (size * np.exp(eta))[model.at], rtol=0.01)
    own = model.fit.left_out.variance
    assert_allclose(1 / (1 / own + 1 / model.fit.covariance.known), np.diag(covariance), rtol=0.02)


def test_for_yes_or_no_it_gives_the_posterior_means_which_the_mode_misses():
    events = np.random.default_rng(3).random(COUNT) < special.expit(-1.5 + 1.5 * A + ERROR)
    model = Dense(gw.effects(COORDS, A, events, family="logistic"))
    y, fit = model.fit.outcome.y[0], model.fit
    mode, covariance = laplace(model, lambda e: (y - special.expit(e), special.expit(e) * special.expit(-e)))
    # Importance sampling, from Laplace's normal made a little wider.
    factor, normals = (
        1.05 * np.linalg.cholesky(covariance),
        np.random.default_rng(4).standard_normal((COUNT, 200_000)),
    )
    draws = mode[:, None] + factor @ normals
    white = np.linalg.solve(np.linalg.cholesky(model.covariance()), draws - model.first[:, None])
    logs = np.sum(y[:, None] * draws - np.logaddexp(0, draws) + (normals**2 - white**2) / 2, axis=0)
    exact = draws @ special.softmax(logs)
    own, known = fit.left_out, fit.covariance.known
    found = model.first + (own.mean / own.variance + fit.response / known) / (1 / own.variance + 1 / known)
    assert np.abs(found - exact).mean() < 0.02 < 0.1 < np.abs(mode - exact).mean()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson", "negative_binomial", "logistic"])
def test_where_nothing_is_spatial_or_curved_it_agrees_with_statsmodels(family):
    random = np.random.default_rng(5)
    coords, X = random.random((2000, 2)), random.standard_normal((2000, 2))
    eta = 1 + X @ [0.5, -0.3]
    y, model = {
        "gaussian": (eta + random.standard_normal(2000), sm.families.Gaussian()),
        "poisson": (random.poisson(np.exp(eta)), sm.families.Poisson()),
        "quasipoisson": (7 * random.poisson(np.exp(eta)), sm.families.Poisson()),
        "negative_binomial": (
            random.poisson(np.exp(eta) * random.gamma(2, 0.5, 2000)),
            sm.families.NegativeBinomial(alpha=0.5),
        ),
        "logistic": (1 * (random.random(2000) < special.expit(eta)), sm.families.Binomial()),
    }[family]
    expected, fit = (
        sm.GLM(y, sm.add_constant(X), model).fit(cov_type="HC0"),
        gw.effects(coords, X, y, family=family),
    )
    assert set(fit.verdicts.values()) == {"constant"}
    assert np.abs((fit.coefficients[0, 1:] - expected.params[1:]) / expected.bse[1:]).max() < 0.7
    assert_allclose(fit.standard_errors[0, 1:], expected.bse[1:], rtol=0.15)
    if family == "negative_binomial":
        assert fit.model.model.fit.outcome.family.alpha == pytest.approx(0.5, abs=0.1)


def test_effects_between_groups_have_the_errors_and_the_degrees_of_freedom_of_their_means():
    random = np.random.default_rng(6)
    coords, group = random.random((600, 2)), np.arange(600) % 12
    x, level = np.arange(12) % 2, random.standard_normal(12)
    y = (x + level)[group] + 0.5 * random.standard_normal(600)
    expected = sm.OLS(np.bincount(group, y) / 50, sm.add_constant(x)).fit()
    found = gw.effects(
        coords, x[group], y, groups={"school": group}, global_terms=["x1"], alpha=0.9
    ).evidence["x1"]
    assert (found.slope, found.slope_error) == pytest.approx((expected.params[1], expected.bse[1]), rel=0.06)
    assert found.critical == pytest.approx(stats.t.ppf(0.975, 10), rel=0.02)


def test_a_new_term_takes_one_class(monkeypatch):
    """The example in docs/contributing.md."""

    class Wave(terms.Term):
        def __init__(self, predictor):
            super().__init__("wave", [predictor], width=1)

        def columns(self, rows):
            return np.sin(9 * rows.z[:, self.predictors])

    angle, usual = 9 * (A - A.mean()) / A.std(), offer.Offer.terms
    y = A + np.sin(angle) + 0.03 * ERROR
    assert gw.effects(COORDS, A, y).rmspe > 0.3
    monkeypatch.setattr(
        offer.Offer, "terms", lambda *given: terms.Terms([*(e := list(usual(*given)))[:2], Wave(0), *e[2:]])
    )
    fit = gw.effects(COORDS, A, y)
    assert fit.rmspe < 0.05 and fit.evidence["x1"].slope == pytest.approx(
        1 + np.mean(9 * np.cos(angle)) / A.std(), abs=0.02
    )
