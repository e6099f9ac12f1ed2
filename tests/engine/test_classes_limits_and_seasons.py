"""Ordered classes, values beyond a limit, the yearly cycle, and effects and intervals in the user's terms."""

import re

import numpy as np
import pandas as pd
import pytest
from datasets import shared
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from test_effects import COORDS, COUNT, case, fields, text_of

import gw_plugin as gw

RANDOM = np.random.default_rng(1)
PLACES, X = RANDOM.random((1500, 2)), RANDOM.standard_normal((1500, 2))
LATENT = X @ [1.0, -0.5] + RANDOM.logistic(size=1500)
GRADES = np.array(["poor", "fair", "good", "best"])
RANKS = np.searchsorted([-1.5, 0.0, 2.0], LATENT)


def assert_agrees(fit, slopes, errors):
    assert set(fit.verdicts.values()) == {"constant"}
    assert np.abs((fit.coefficients[0, 1:] - slopes) / errors).max() < 0.7
    assert_allclose(fit.standard_errors[0, 1:], errors, rtol=0.12)


def test_with_nothing_spatial_ordered_classes_agree_with_statsmodels():
    expected = OrderedModel(RANKS, X, distr="logit").fit(method="bfgs", disp=False)
    fit = gw.effects(PLACES, X, GRADES[RANKS], family="ordinal", classes=GRADES)
    assert_agrees(fit, expected.params[:2], expected.bse[:2])
    found = fit.predict(PLACES[:200], X[:200], y=GRADES[RANKS[:200]])
    chances = np.column_stack(list(found.probabilities.values()))
    assert (
        list(found.probabilities) == list(GRADES)
        and np.abs(chances - expected.predict(X[:200])).mean() < 0.015
    )
    assert_allclose(chances @ [1, 2, 3, 4], found.predicted)
    assert_allclose(found.to_frame().prob_good, fit.to_frame().prob_good[:200])
    assert set(np.r_[found.lower, found.upper]) <= {1, 2, 3, 4} and found.holdout.coverage > 0.94
    assert "multiplies the odds of a higher class by" in text_of(fit)


def test_classes_that_are_numbers_need_no_order_and_predict_in_their_own_units():
    values = np.array([0, 10, 25, 50])[RANKS[:COUNT]]
    fit, reversed_ = (
        gw.effects(COORDS, X[:COUNT], values, family="ordinal", classes=e) for e in (None, [50, 25, 10, 0])
    )
    assert fit.predicted.mean() == pytest.approx(values.mean(), rel=0.03)
    assert_allclose(reversed_.coefficients[:, 1:], -fit.coefficients[:, 1:], atol=0.02)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (GRADES[RANKS], {"family": "ordinal"}, "order is not known.*CLASSES"),
        (GRADES[RANKS], {"family": "ordinal", "classes": GRADES[1:]}, r"holds 'poor' in row \d+"),
        (LATENT, {"family": "ordinal"}, "from 2 to 20"),
        (RANKS, {"classes": [0, 1, 2, 3]}, "ordered classes only"),
        (RANKS, {"family": "poisson", "lower_limit": 0}, "Gaussian and gamma families"),
        (LATENT, {"lower_limit": 1, "upper_limit": 0}, "lower must be the smaller"),
        (LATENT, {"lower_limit": 100}, "Only 0 value"),
        (LATENT, {"lower_limit": [0, 1]}, "lower limit"),
    ],
)
def test_classes_and_limits_that_cannot_be_meant_are_refused(y, options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.effects(PLACES, X, y, **options)


def test_only_the_effects_model_takes_ordered_classes():
    with pytest.raises(gw.InputError, match="Only the effects model"):
        gw.gwr(PLACES, X, RANKS, family="ordinal")


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_with_nothing_spatial_a_limited_fit_agrees_with_the_plain_maximum_likelihood(family):
    def distribution(theta):
        eta, size = theta[0] + X @ theta[1:3], np.exp(theta[3])
        return stats.norm(eta, size) if family == "gaussian" else stats.gamma(size, scale=np.exp(eta) / size)

    def depth(theta):
        own = distribution(theta)
        return -np.select(
            [y <= lower, y >= upper], [own.logcdf(lower), own.logsf(upper)], own.logpdf(y)
        ).sum()

    truth = np.array([1, 0.6, -0.3, 0.5])
    y = distribution(truth).rvs(random_state=2)
    lower, upper = np.quantile(y, [0.2, 0.45])[np.arange(1500) % 2], np.quantile(y, 0.9)
    best, steps = optimize.minimize(depth, truth).x, 1e-3 * np.eye(4)
    curvature = [
        [depth(best + a + b) - depth(best + a - b) - depth(best - a + b) + depth(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(curvature) / 4e-6)))
    fit = gw.effects(PLACES, X, np.clip(y, lower, upper), family="auto", lower_limit=lower, upper_limit=upper)
    assert fit.family == family and "below a limit and 150 above a limit" in " ".join(fit.warnings)
    assert_agrees(fit, best[1:3], errors[1:3])
    assert fit.predicted.mean() == pytest.approx(y.mean(), rel=0.07) and not fit.findings.failures


def test_a_limit_gives_the_same_answer_in_any_unit_and_none_if_nothing_reaches_it():
    a, b, error = fields(1)
    y = np.maximum(a + error, 0)
    one, other = (gw.effects(COORDS, np.c_[a, b], 7 + unit * y, lower_limit=7) for unit in (1, 1e4))
    assert_allclose(other.coefficients[:, 1:], 1e4 * one.coefficients[:, 1:], rtol=1e-3)
    assert_allclose(gw.effects(COORDS, a, y, lower_limit=-1).predicted, gw.effects(COORDS, a, y).predicted)


@pytest.mark.parametrize("family", ["gamma", "tweedie", "shares"])
@pytest.mark.parametrize("model", [gw.effects, gw.gwr])
def test_an_interval_is_for_a_new_observation_and_keeps_within_the_range(family, model):
    random, eta = np.random.default_rng(3), 0.5 * X[:, 0] + np.sin(4 * PLACES).sum(axis=1) / 2
    y = {
        "gamma": np.exp(eta) * random.gamma(3, 1 / 3, 1500),
        "tweedie": random.gamma(2 * random.poisson(np.exp(eta / 2)), np.exp(eta / 2) / 2),
        "shares": np.rint(100 * random.beta(6 * special.expit(eta - 2), 6 * special.expit(2 - eta))),
    }[family]
    found = model(PLACES[:500], X[:500], y[:500], family=family).predict(PLACES[500:], X[500:], y=y[500:])
    assert 0.91 < found.holdout.coverage < 0.99 and found.lower.min() >= 0 and found.upper.max() <= 100
    assert np.mean(((y[500:] - found.predicted) / found.standard_errors) ** 2) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("family", ["gamma", "shares"])
def test_an_effect_is_also_told_in_the_responses_own_units(family):
    a, _, error = fields(2)
    y = 2e5 * np.exp(0.12 * a + 0.1 * error) if family == "gamma" else special.expit(0.8 * a + 0.3 * error)
    fit = gw.effects(COORDS, a, y, family=family, response_name="it")
    own = fit.predicted if family == "gamma" else special.logit(fit.predicted)
    slope, text = fit.coefficients[0, 1], text_of(fit)
    change = np.mean(
        own * np.expm1(slope) if family == "gamma" else 100 * (special.expit(own + slope) - fit.predicted)
    )
    told = re.search(r"which is about \+?([\d,.]+)( points)? on average", text)
    assert float(told[1].replace(",", "")) == pytest.approx(change, rel=0.05) and bool(told[2]) == (
        family == "shares"
    )
    assert (f"raises it by {100 * np.expm1(slope):.3g}% (" in text) == (family == "gamma")


def test_one_flat_ten_times_the_size_of_the_rest_gets_no_absurd_price():
    size, error = np.exp(4 + 0.4 * fields(3)[0]), np.random.default_rng(3).standard_normal(COUNT)
    size[0] *= 10
    price = 1e3 * size * np.exp(0.2 * error)
    found = gw.effects(COORDS[1:], size[1:], price[1:], family="gamma").predict(COORDS, size).predicted
    assert price[1:].max() / 2 < found[0] < price[0] and found[1:].sum() == pytest.approx(
        price[1:].sum(), rel=0.05
    )


def stations(months, seed=4):
    """Their seasons peak in mid April, and are stronger in the north."""
    station, month = (each.ravel() for each in np.meshgrid(np.arange(20), months))
    (own, noise), coords = np.random.default_rng(seed).standard_normal((2, len(month))), COORDS[station]
    cycle, dates = np.sin(np.pi * month / 6), (np.datetime64("2018-01") + month).astype("datetime64[D]") + 14
    return coords, cycle + own, 0.5 * (cycle + own) + (2 + 6 * coords[:, 1]) * cycle + noise, dates


@pytest.mark.parametrize("months", [np.arange(30), np.arange(0, 36, 3), np.arange(60)])
def test_a_yearly_cycle_is_carried_into_the_next_year_and_passes_for_no_slope(months):
    fit, (coords, x, y, dates) = gw.effects(*stations(months)), stations(months[:12] + 60, 5)
    assert fit.verdicts == {"x1": "constant"} and fit.evidence["x1"].slope == pytest.approx(0.5, abs=0.15)
    found = fit.predict(coords, x, times=dates, y=y).holdout
    assert found.rmse < 1.35 and found.coverage > 0.92
    assert re.search(
        r"going from (Sep|Oct) to (Mar|Apr) raises y by [\d.]+ to 1\d.*depending on the place", text_of(fit)
    )


@pytest.mark.parametrize(
    "months", [np.arange(18), np.arange(0, 60, 12), np.array([5, 6, 7, 17, 18, 19, 29, 30])]
)
def test_there_is_no_cycle_without_two_years_or_without_dates_around_the_year(months):
    assert gw.effects(*stations(months)).findings.cycle is None


def test_the_shared_cases():
    for name, options, slope in (
        ("amounts", {"family": "auto"}, 0.4),
        ("detection_limit", {"lower_limit": 2}, 1),
        ("ratings", {"family": "ordinal"}, 1.67),
        ("cover", {"family": "auto"}, 0.8),
    ):
        fit = case(name, ["a", "b"], **options)[0]
        assert fit.verdicts["a"] == "constant" and fit.evidence["a"].slope == pytest.approx(slope, rel=0.1)
    table = pd.read_csv(shared("cases/seasons.csv"))
    old, new = (
        (t[["east", "north"]], t[["warmth", "a"]], t.y, t.date, t.station) for _, t in table.groupby("new")
    )
    fit = gw.effects(*old)
    assert set(fit.verdicts.values()) == {"constant"}
    assert fit.predict(*new[:2], y=new[2], times=new[3], units=new[4]).holdout.rmse < 1.3
