"""Gamma, Tweedie and shares, and the automatic choice among all the families."""

import battery
import dense
import numpy as np
import pytest
from battery import MODELS, is_offered, on_rows
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.api import GLM, families

import gw_plugin as gw
from gw_plugin.engine.families.gamma import Gamma
from gw_plugin.engine.families.shares import Shares
from gw_plugin.engine.families.tweedie import Tweedie
from gw_plugin.engine.models.regressions.effects import question

COUNT = 300
RANDOM = np.random.default_rng(5)
COORDS, X = RANDOM.random((COUNT, 2)), RANDOM.standard_normal((COUNT, 2))
ETA, DESIGN = 0.2 + X @ (0.6, -0.4), dense.with_intercept(X)
EXPOSURE, WEIGHT = RANDOM.uniform(1, 3, (2, COUNT))
ORDER = RANDOM.permutation(COUNT)


def tweedie(random, mean, dispersion, power):
    parts = random.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    return random.gamma(parts * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))


RESPONSES = {
    "gamma": 500 * np.exp(ETA) * RANDOM.gamma(4, 1 / 4, COUNT),
    "tweedie": tweedie(RANDOM, np.exp(ETA), 1.5, 1.4),
    "shares": np.round(RANDOM.beta(3 * special.expit(ETA), 3 * special.expit(-ETA)), 2),
    "negative_binomial": RANDOM.negative_binomial(3, 3 / (3 + np.exp(ETA))),
    "logistic": RANDOM.random(COUNT) < special.expit(ETA),
    "gaussian": 4 + ETA + 0.5 * RANDOM.standard_normal(COUNT),
}
NEW = ["gamma", "tweedie", "shares"]


def glm(name, power=None, **options):
    log = type(families.Poisson().link)()  # its name differs between versions
    family = {"gamma": families.Gamma(log), "shares": families.Binomial()}.get(name)
    model = GLM(RESPONSES[name], DESIGN, family or families.Tweedie(log, power), **options)
    return model.fit(scale="X2", tol=1e-12)


@pytest.mark.parametrize("name", NEW)
def test_with_no_spatial_part_it_is_the_glm_of_statsmodels(name):
    exposure = None if name == "shares" else EXPOSURE
    window = {"kernel": "boxcar", "adaptive": False, "bandwidth": 2}
    fit = gw.gwr(COORDS, X, RESPONSES[name], family=name, offset=exposure, sample_weight=WEIGHT, **window)
    power = getattr(fit.response.family, "power", None)
    expected = glm(name, power, exposure=exposure, var_weights=WEIGHT / WEIGHT.mean())
    for own in (fit, fit.global_fit):
        assert_allclose(np.atleast_2d(own.coefficients)[0], expected.params, atol=1e-6)
        assert_allclose(np.atleast_2d(own.standard_errors)[0], expected.bse, rtol=1e-4)
    assert fit.dispersion == pytest.approx(expected.scale, rel=1e-4)
    assert fit.r2 == pytest.approx(1 - expected.deviance / expected.null_deviance, abs=1e-5)
    assert_allclose(fit.predicted, expected.fittedvalues, rtol=1e-5)


@pytest.mark.parametrize("name", NEW)
def test_local_fits_are_weighted_glms(name):
    fit = gw.gwr(COORDS, X, RESPONSES[name], family=name, bandwidth=80)
    power, weights = getattr(fit.response.family, "power", None), dense.weights(COORDS, 80)
    for row in range(0, COUNT, 60):
        assert_allclose(fit.coefficients[row], glm(name, power, freq_weights=weights[row]).params, atol=1e-5)


@pytest.mark.parametrize("name", NEW)
def test_the_effects_model_is_near_the_glm_where_place_does_not_matter(name):
    fit = gw.effects(COORDS, X, RESPONSES[name], family=name)
    expected = glm(name, 1.4)
    assert fit.verdicts == {"x1": "constant", "x2": "constant"} and not fit.warnings
    assert_allclose(fit.coefficients[0, 1:], expected.params[1:], atol=0.5 * expected.bse[1])
    assert_allclose(fit.standard_errors[0, 1:], expected.bse[1:], rtol=0.15)


@pytest.mark.parametrize(
    ("value", "mean", "dispersion", "power", "expected"),
    [
        (0, 2, 1.3, 1.5, -2.1757131729),
        (0.01, 2, 1.3, 1.5, -1.3132148372),
        (3, 2, 1.3, 1.1, -1.8430678695),
        (40, 25, 0.4, 1.9, -4.4447916484),
        (900, 1000, 0.05, 1.3, -17.0110559250),
        (5, 2, 6, 1.7, -3.7236384736),
    ],
)
def test_the_tweedie_density_is_that_of_mgcv(value, mean, dispersion, power, expected):
    """From ldTweedie in mgcv 1.9-4. A weight divides the dispersion."""
    y, family = np.array([[value], [1.0]]), Tweedie(2 * dispersion, power)
    assert family.parameter_criterion(np.log([mean]), y, np.array([2.0])) == pytest.approx(expected, abs=1e-7)


def test_the_tweedie_power_is_that_of_mgcv():
    """From gam(y ~ x, family = tw(), method = "ML") in mgcv 1.9-4, on the same numbers."""
    at = np.arange(1, 401)
    x, u, v = np.sin(1.7 * at), at * 0.6180339887 % 1, at * 0.7548776662 % 1
    parts = stats.poisson.ppf(u, np.exp(0.2 + 0.3 * x))
    y = np.nan_to_num(stats.gamma.ppf(v, 1.5 * parts)) * np.exp(0.45 * x)
    coords = np.random.default_rng(0).random((400, 2))
    fit = gw.gwr(coords, x[:, None], y, family="tweedie", kernel="boxcar", adaptive=False, bandwidth=2)
    assert fit.response.family.power == pytest.approx(1.40016, abs=0.005)
    assert_allclose(fit.global_fit.coefficients, [0.587196, 0.683802], atol=1e-4)
    # Its dispersion is by likelihood, and ours is Pearson's.
    assert_allclose(fit.global_fit.standard_errors, [0.059355, 0.082948], rtol=0.03)


def test_the_gamma_density_and_the_quantiles_are_those_of_scipy():
    y, mean, chances = (
        np.array([RESPONSES["gamma"], EXPOSURE]),
        EXPOSURE * np.exp(ETA),
        np.array([[0.1], [0.9]]),
    )
    gamma = stats.gamma(WEIGHT / 0.3, scale=0.3 * mean / WEIGHT)
    assert_allclose(Gamma(0.3).parameter_criterion(ETA, y, WEIGHT), gamma.logpdf(y[0]))
    assert_allclose(Gamma(0.3).new_observations(ETA, EXPOSURE, WEIGHT, chances), gamma.ppf(chances))
    size = WEIGHT / 0.2 - 1
    beta = stats.beta(size * special.expit(ETA), size * special.expit(-ETA))
    assert_allclose(Shares(0.2).new_observations(ETA, 1, WEIGHT, chances), 100 * beta.ppf(chances))


@pytest.mark.parametrize("power", [1.05, 1.5, 1.8])
@pytest.mark.parametrize("mean", [0.1, 2, 20, 500])
def test_tweedie_quantiles_hold_their_share_of_simulated_amounts(mean, power):
    draws, chances = (
        tweedie(np.random.default_rng(1), np.full(100_000, mean), 2, power),
        np.array([0.025, 0.975]),
    )
    limits = Tweedie(2, power).new_observations(np.log(mean), 1, 1, chances)
    assert ((draws < limits[:, None]).mean(axis=1) <= chances + 0.003).all()
    assert ((draws <= limits[:, None]).mean(axis=1) >= chances - 0.003).all()


@pytest.mark.parametrize("model", [gw.gwr, gw.effects])
def test_shares_out_of_100_give_the_same_effects_and_predictions_in_per_cent(model):
    shares = RESPONSES["shares"]
    assert shares.min() == 0 and shares.max() == 1
    small, large = (model(COORDS, X, each, family="shares") for each in (shares, 100 * shares))
    assert_allclose(large.coefficients, small.coefficients, atol=1e-5)
    one, other = (fit.predict(COORDS, 8 * X) for fit in (small, large))
    assert_allclose(other.predicted, 100 * one.predicted, rtol=1e-4)
    assert other.lower.min() >= 0 and other.upper.max() <= 100


@pytest.mark.parametrize(
    ("name", "value", "takers"),
    [
        ("gamma", 0, "Gaussian, Tweedie$"),
        ("tweedie", -1, "Gaussian$"),
        ("shares", 130, "Gaussian, Tweedie$"),
        ("negative_binomial", -1, "Gaussian$"),
    ],
)
def test_a_refusal_names_the_row_and_the_families_that_take_the_values(name, value, takers):
    y = np.where(np.arange(COUNT) == 7, value, RESPONSES[name])
    with pytest.raises(gw.InputError, match=f"'zinc' holds {value} in row 7.*: {takers[:-1]}.$"):
        gw.gwr(COORDS, X, y, family=name, response_name="zinc")


def test_the_logistic_family_points_shares_to_theirs():
    with pytest.raises(gw.InputError, match=r"exactly two values.*Gaussian, Tweedie, Shares"):
        gw.gwr(COORDS, X, RESPONSES["shares"], family="logistic")


def chosen(y, rows=slice(None), **options):
    return question(COORDS[rows], X[rows], y[rows], **{"family": "auto", **options}).response


@pytest.mark.parametrize("name", RESPONSES)
def test_automatic_finds_the_generating_family_in_any_order_and_unit(name):
    y, unit = RESPONSES[name], {"shares": 100, "negative_binomial": 1, "logistic": 1}.get(name, 1234.5)
    assert chosen(y).family.name == chosen(y * unit, ORDER).family.name == name
    advice = chosen(y, family="gaussian").advice
    assert [name.replace("_", " ") in line.lower() for line in advice] == [True] * (name != "gaussian")


def test_a_skewed_pattern_on_the_map_or_one_slip_is_not_taken_for_skewed_noise():
    hill = 30 * np.exp(-np.sum((COORDS - 0.3) ** 2, axis=1) / 0.1)
    slip = np.where(np.arange(COUNT) == 3, 1000, 1)
    for y in (RESPONSES["gaussian"] + 0.3 * hill, RESPONSES["gaussian"] * slip):
        assert stats.skew(y) > 0.5 and chosen(y).family.name == "gaussian"


def test_automatic_follows_labels_trials_exposures_and_round_prices():
    counts = RESPONSES["negative_binomial"]
    assert chosen(np.where(RESPONSES["logistic"], "yes", "no")).event.event == "yes"
    assert chosen(counts, trials=counts + 2).family.takes_trials
    assert chosen(RESPONSES["logistic"] * 1, offset=EXPOSURE).family.name == "negative_binomial"
    assert chosen(RESPONSES["gaussian"], offset=EXPOSURE).family.name == "gamma"
    assert chosen(7 * (counts + 1), offset=counts + 1).family.name in ("negative_binomial", "gamma")
    assert chosen(np.rint(RESPONSES["gamma"]) * 100).family.name == "gamma"


def test_a_few_amounts_among_zeros_are_tweedie():
    assert chosen(np.r_[1.5, 2.5, 3.1, np.zeros(COUNT - 3)]).family.name == "tweedie"


def test_models_without_families_say_which_would_suit():
    data = COORDS, X, RESPONSES["gamma"]
    for fit in (gw.lasso(*data, bandwidth=200), gw.spatial_regression(*data)):
        assert any("gamma family suits" in line for line in fit.warnings)


def test_the_log_and_the_report_say_what_was_chosen_and_how_to_overrule_it():
    lines = []
    fit = gw.gwr(
        COORDS,
        X,
        RESPONSES["gamma"],
        family="auto",
        bandwidth=200,
        progress=gw.Progress(on_message=lines.append),
    )
    assert fit.family == "gamma" and fit.response.reason in lines
    assert "gamma family was chosen" in gw.html_report(fit, robust=False) and "FAMILY" in fit.response.reason


@pytest.mark.parametrize(
    ("y", "wanted"),
    [
        (np.maximum(RESPONSES["gaussian"], 3.5), ["LOWER_LIMIT"]),
        (np.clip(np.round(RESPONSES["gaussian"], 1), 3.8, 4.8), ["LOWER_LIMIT", "UPPER_LIMIT"]),
        (np.round(RESPONSES["gaussian"], 1), []),
        (RESPONSES["tweedie"], []),
    ],
)
def test_a_pile_at_an_end_suggests_a_limit(y, wanted):
    text = " ".join(gw.gwr(COORDS, X, y, bandwidth=200).warnings)
    assert [each for each in ("LOWER_LIMIT", "UPPER_LIMIT") if each in text] == wanted


IN_TURN = [
    (name, pair)
    for name, model in MODELS.items()
    if "family" in model.keywords
    for pair in model.pairs_in_turn()
]


@pytest.mark.parametrize(("name", "pair"), IN_TURN, ids=[f"{n}: {' + '.join(p)}" for n, p in IN_TURN])
def test_with_each_option_it_is_refused_or_free_of_order_and_unit(name, pair):
    model = MODELS[name]
    given = model.arguments(pair)
    if not is_offered(name, pair):
        with pytest.raises(gw.InputError, match=r"only|each unit"):
            model.run(given)
        return
    order, unit = np.random.default_rng(1).permutation(battery.COUNT), 0.01 if "shares" in pair else 321.5
    fit, other = model.run(given), model.run({**on_rows(given, order), "y": given["y"][order] * unit})
    assert (fit.status == "ok").all() and fit.family == other.family
    fit, other = (getattr(each, "fit", each) for each in (fit, other))
    assert_allclose(other.residuals / unit, fit.residuals[order], atol=2e-3 * fit.residuals.std())
    if given.get("units") is not battery.OPTIONS["standardised"]["units"]:
        own = {name: given[name] for name in battery.PER_ROW if np.ndim(given.get(name))}
        found = fit.predict(**own, categorical=given.get("categorical"))
        assert_allclose(found.observed - found.predicted, fit.residuals, atol=1e-3)
