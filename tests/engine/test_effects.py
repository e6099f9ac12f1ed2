"""The effects model. Its rates at scale are in benchmarks/effects_study.py."""

import re

import dense
import numpy as np
import pandas as pd
import pytest
from datasets import shared
from numpy.testing import assert_allclose

import gw_plugin as gw
from gw_plugin.engine.effects import offer
from gw_plugin.report.page import number

COUNT = 300
COORDS = np.random.default_rng(0).random((COUNT, 2))
ROOT = np.linalg.cholesky(0.7 * np.exp(-dense.distances(COORDS, COORDS) / 0.15) + 0.3 * np.eye(COUNT))
RAMP = 2 * COORDS[:, 0] - 1


def fields(seed, count=3):
    """Unrelated, spatially correlated fields."""
    return np.random.default_rng(seed).standard_normal((count, COUNT)) @ ROOT.T


def text_of(result):
    return re.sub(r"<[^>]+>", "", gw.html_report(result))


def case(name, predictors, **options):
    table = pd.read_csv(shared(f"cases/{name}.csv"))
    return gw.effects(table[["east", "north"]], table[predictors], table.y, **options), table


@pytest.fixture(scope="module")
def four():
    a, b, c, d, error = fields(1, 5)
    y = (2 + 1.5 * RAMP) * a + b + 0.8 * b * b + c + error
    return gw.effects(COORDS, np.c_[a, b, c, d], y, names="abcd"), np.c_[a, b, c, d]


def test_the_map_is_the_verdict(four):
    fit, text = four[0], text_of(four[0])
    assert fit.verdicts == {"a": "varies", "b": "curved", "c": "constant", "d": "none"} and fit.curved == (
        "b",
    )
    assert not np.ptp(fit.coefficients[:, 2:], axis=0).any() and not fit.differs[:, 2:].any()
    assert (fit.significant[:, 3] == 1).all() and not fit.significant[:, 4].any()
    slope, marks = fit.coefficients[:, 1], fit.differs[:, 1]
    assert np.mean(np.abs(slope - 2 - 1.5 * RAMP) < 1.96 * fit.standard_errors[:, 1]) > 0.85
    assert np.mean(marks != 0) > 0.4 and (marks * (RAMP - RAMP.mean()) >= 0).all()
    assert f"raises y by {number(slope.min(), 3)} to {number(slope.max(), 3)}" in text
    assert re.search(r"strongest in the (\w+-)?east, and weakest in the (\w+-)?west", text)
    for index, times in ((2, 1), (3, 2), (4, 1)):  # all are in the table, and a constant one in its sentence
        assert text.count(number(fit.coefficients[0, index], 3)) >= times
    assert f"by about ±{number(fit.evidence['c'].bound, 2)}" in text and "slight" not in text


def test_it_predicts_its_own_rows_as_it_fitted_them(four):
    fit, X = four
    assert_allclose(fit.predict(COORDS[:50], X[:50]).predicted, fit.predicted[:50])
    assert_allclose(fit.coefficients_at(COORDS[::-7]), fit.coefficients[::-7])


def test_without_a_curve_or_a_pair_the_local_equation_gives_the_prediction():
    a, b, error = fields(3)
    a, b = 5 + (a > 0), 3.0 * (b > 0.5)
    fit = gw.effects(COORDS, np.c_[a, b], 4 * RAMP * a + b + error)
    equation = np.sum(fit.coefficients * np.c_[np.ones(COUNT), a, b], axis=1)
    assert fit.varying == ["x1"] and np.allclose(equation, fit.predicted)


def test_an_effect_that_varies_and_bends_shows_both():
    a, b, error = fields(3)
    fit = gw.effects(COORDS, np.c_[a, b], 1.5 * RAMP * a + 0.6 * a * a + 0.7 * error)
    assert fit.verdicts["x1"] == "varies" and fit.curved == ("x1",) and "It also bends" in text_of(fit)


def test_a_trifling_variation_reads_as_trifling():
    a, b, error = fields(4)
    fit = gw.effects(COORDS, np.c_[a, b], (20 + RAMP) * a + 0.3 * error)
    assert fit.varying == ["x1"] and "The variation is slight: it keeps within 5%" in text_of(fit)


def test_each_effect_is_told_for_a_step_that_means_something():
    a, b, error = fields(5)
    share, kind = 1 / (1 + np.exp(-a)), np.where(b > 0.7, "flat", "house")
    y = 2 * share - 0.5 * (kind == "flat") + 0.2 * error
    fit = gw.effects(COORDS * 1e5, share[:, None], y, categorical={"kind": kind}, response_name="log(price)")
    text = re.sub(r"<[^>]+>", "", gw.html_report(fit, map_unit="metres"))
    low, high = np.quantile(share, [0.25, 0.75])
    rise, fall = 100 * np.abs(np.exp(fit.coefficients[0, 1:] * (high - low, 1)) - 1)
    assert f"going from {low:.3g} to {high:.3g}, its quartiles, raises price by {rise:.3g}% (" in text
    assert f"flat in place of house lowers price by {fall:.3g}% (" in text
    assert f"up to about {fit.errors.reach / 1000:.2g} km apart" in text


def test_a_term_held_global_gets_one_number():
    a, b, error = fields(4)
    fit = gw.effects(COORDS, np.c_[a, b], (2 + RAMP) * a + RAMP * b + 0.5 * error, global_terms=["x1"])
    assert fit.verdicts == {"x1": "constant", "x2": "varies"} and "was held global" in text_of(fit)


def noisy_centre(seed, contrast=0.7):
    random = np.random.default_rng(seed)
    coords = np.r_[random.normal(0.5, 0.06, (130, 2)), random.random((270, 2))]
    centre = np.exp(-((np.linalg.norm(coords - 0.5, axis=1) / 0.14) ** 4))
    X = random.standard_normal((400, 2))
    noise = (0.6 + 0.6 * centre) * random.standard_t(5, 400)
    return coords, X, (0.8 - contrast * centre) * X[:, 0] - 0.5 * X[:, 1] + noise, centre


def test_a_slope_that_differs_in_a_noisy_centre_is_found_and_an_even_one_is_not():
    found = [gw.effects(*noisy_centre(seed)[:3], threads=1) for seed in range(6)]
    assert sum(fit.verdicts == {"x1": "varies", "x2": "constant"} for fit in found) >= 5
    assert (
        np.mean([fit.differs[noisy_centre(seed)[3] > 0.8, 1].mean() for seed, fit in enumerate(found)]) < -0.4
    )
    assert sum(bool(gw.effects(*noisy_centre(seed, 0)[:3], threads=1).varying) for seed in range(8)) <= 1


def test_the_bound_on_variation_covers_a_faint_ramp_and_shrinks_with_the_noise():
    a, b, error = fields(5)
    loud, quiet = (
        gw.effects(COORDS, np.c_[a, b], a + 0.1 * RAMP * a + b + size * error) for size in (1, 0.1)
    )
    assert not loud.varying and 0.1 * RAMP.std() < loud.evidence["x1"].bound < 0.4
    assert quiet.evidence["x2"].bound < loud.evidence["x2"].bound / 5


def test_predictions_beat_gwr_and_their_intervals_cover_in_quiet_and_noisy_rows():
    random = np.random.default_rng(6)
    coords, X = random.random((2400, 2)), random.standard_normal((2400, 2))
    noise = np.exp(0.5 * X[:, 1]) * random.standard_normal(2400)
    y = np.sin(9 * coords).sum(axis=1) + 2 * coords[:, 0] * X[:, 0] + np.abs(X[:, 1]) + 0.5 * noise
    data, targets = (coords[:600], X[:600], y[:600]), (coords[600:], X[600:])
    own, other = (model(*data).predict(*targets, y=y[600:]) for model in (gw.effects, gw.gwr))
    inside = (own.lower < y[600:]) & (y[600:] < own.upper)
    assert own.holdout.rmse < 0.85 * other.holdout.rmse
    assert all(0.92 < inside[rows].mean() < 0.98 for rows in (X[600:, 1] < 0, X[600:, 1] > 0))


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial", "logistic"])
def test_every_family_recovers_a_slope_that_varies_and_one_that_does_not(family):
    (a, b, error), random = fields(7), np.random.default_rng(7)
    size, eta = random.integers(10, 40, COUNT), -1 + 0.6 * RAMP * a + 0.4 * b + 0.2 * error
    if family == "logistic":
        y, sizes = random.binomial(size, dense.mean_of(family, eta)), {"trials": size}
    else:
        y, sizes = random.poisson(size * np.exp(eta)), {"offset": size}
    fit = gw.effects(COORDS, np.c_[a, b], y, family=family, **sizes)
    assert fit.verdicts == {"x1": "varies", "x2": "constant"}
    assert np.abs(fit.coefficients[:, 1:] - np.c_[0.6 * RAMP, np.full(COUNT, 0.4)]).mean() < 0.1
    ratio = np.exp(fit.coefficients[0, 2])
    assert f"multiplies the {'odds' if family == 'logistic' else 'rate'} by {ratio:.2f} (" in text_of(fit)
    assert fit.predicted.sum() == pytest.approx(y.sum(), rel=0.03) and 0.3 < fit.cv_r2 < fit.r2 < 1


def test_skewed_amounts_are_not_taken_for_curves():
    wrong = 0
    for seed in range(8):
        (a, idle, _), random = fields(seed), np.random.default_rng(seed)
        y = (random.random(COUNT) < 0.4) * random.gamma(0.7, 1, COUNT) * np.exp(0.8 * a)
        wrong += (
            str(gw.effects(COORDS, np.c_[a, idle], y, family="quasipoisson").findings)
            != "x1=constant, x2=none"
        )
    assert wrong <= 1


def test_a_rare_level_is_no_surer_than_its_few_rows_allow():
    a, _, error = fields(9)
    y = np.r_[[1.0] * 3, error[3:]]
    fit = gw.effects(COORDS, a, y, categorical={"kind": np.arange(COUNT) < 3})
    assert fit.verdicts["kind_true"] == "none" and fit.standard_errors[0, 2] > 0.3


def test_a_level_in_one_corner_is_judged_where_it_occurs():
    a, _, error = fields(14)
    corner = np.argsort(np.argsort(COORDS.sum(axis=1))) < 40
    kind = corner & (np.arange(COUNT) % 2 == 0)
    y = a + kind * (3 + 3 * (COORDS[:, 0] - COORDS[kind, 0].mean())) + 0.5 * error
    found = gw.effects(COORDS, a, y, categorical={"kind": kind}).evidence["kind_true"]
    assert abs(found.slope - 3) < 0.4 and found.slope_error < 0.3


def test_a_product_is_noticed_and_its_factors_are_given_at_typical_values():
    a, b, error = fields(10)
    a, b = 10 + 2 * a, 40 + 5 * b
    fit = gw.effects(COORDS, np.c_[a, b, np.round(a * b, 2)], 0.05 * a * b - 1.7 * a - 0.3 * b + 0.3 * error)
    assert_allclose(fit.coefficients[0, 1:], [0.05 * b.mean() - 1.7, 0.05 * a.mean() - 0.3, 0.05], atol=0.03)
    assert "x3 is the product of x1 and x2" in text_of(fit)
    assert not gw.effects(COORDS, np.c_[a, b, a + b + error], fields(0)[0]).findings.products


def test_shares_that_add_up_cannot_be_told_apart():
    random = np.random.default_rng(11)
    shares, other = np.round(100 * random.dirichlet([3] * 3, COUNT), 1), random.standard_normal(COUNT)
    fit = gw.effects(COORDS, np.c_[shares, other], 0.2 * shares[:, 0] + other + fields(11)[0])
    assert "The effects of x1, x2 and x3 cannot be told apart" in text_of(fit)
    assert fit.verdicts["x4"] == "constant"


def test_longitudes_across_the_date_line_give_the_plane_s_answer():
    a, b, error = fields(12)
    data = np.c_[a, b], RAMP * a + 0.5 * error
    flat, round_ = (
        gw.effects(COORDS, *data),
        gw.effects((COORDS + np.array([359.5, 179.5])) % 360 - 180, *data, geographic=True),
    )
    assert round_.varying == ["x1"] and np.abs(round_.coefficients - flat.coefficients)[:, 1].mean() < 0.05
    assert re.search(r"most positive in the (\w+-)?east", text_of(round_))


def test_a_large_layer_gets_the_finest_scale_where_a_slope_varies(monkeypatch):
    random = np.random.default_rng(13)
    coords, X = random.random((2000, 2)), random.standard_normal((2000, 2))
    slope = np.sin(22 * coords[:, 0]) * np.sin(22 * coords[:, 1]) + coords[:, 0]
    y = slope * X[:, 0] + X[:, 1] + 0.3 * random.standard_normal(2000)
    coarse = gw.effects(coords, X, y)
    monkeypatch.setattr(offer, "_PLACES", (*offer._PLACES[:-1], 2000))
    fine = gw.effects(coords, X, y)
    assert fine.verdicts == coarse.verdicts == {"x1": "varies", "x2": "constant"}
    assert np.std(fine.coefficients[:, 1] - slope) < 0.7 * np.std(coarse.coefficients[:, 1] - slope)


def test_every_tool_gives_the_same_verdicts_and_gwr_shows_the_map_beside_its_own(four):
    fit, X = four
    data, quick = (COORDS, X, fit.y), {"names": "abcd", "bandwidth": 80}
    local = gw.gwr(*data, **quick)
    tests = local.robust_tests()
    assert repr(tests.evidence) == repr(fit.evidence) and np.array_equal(
        tests.maps["a"].values, fit.coefficients[:, 1]
    )
    page = gw.html_report(local, robust=tests)
    assert "a, by the effects model" in page and "a, by GWR" in page and "c, by GWR" not in page
    permutation = gw.permutation(*data, replicates=19, **quick)
    assert [permutation.verdict(term) for term in range(1, 5)] == list(fit.verdicts.values())


def test_the_comparison_takes_it_only_when_asked(four):
    fit, X = four
    data, quick = (COORDS, X, fit.y), {"names": "abcd", "bandwidth": 80, "folds": 2}
    result = gw.compare(*data, models=["gwr", "effects"], **quick)
    assert result.best == "effects" and result.fit.to_frame().equals(fit.to_frame())
    assert result.global_terms == ("b", "c", "d") and "Where the effects vary" in gw.html_report(result)
    assert "effects" not in gw.compare(*(each[:60] for each in data), folds=2).scores


def test_the_comparisons_fit_does_not_take_over_gwrs_dispersion():
    a, b, error = (each[:80] for each in fields(2))
    counts = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * a + error))
    data, family = (COORDS[:80], np.c_[a, b], counts), {"family": "negative_binomial"}
    compared = gw.compare(*data, models=["effects"], bandwidth=70, folds=2, **family).fits["effects"]
    assert_allclose(compared.predicted, gw.effects(*data, **family).predicted)


def test_too_few_rows_are_refused_with_the_number_needed():
    with pytest.raises(gw.InputError, match=r"30 rows are too few.*it takes 40"):
        gw.effects(COORDS[:30], *fields(0, 2)[:, :30])


def test_the_shared_cases():
    fit, table = case("noisy_centre", ["a", "b"])
    assert str(fit.findings) == "a=varies, b=constant" and fit.differs[table.true_a < 0.25, 1].mean() < -0.5
    assert (
        str(case("skewed_amounts", ["a", "idle"], family="quasipoisson")[0].findings)
        == "a=constant, idle=none"
    )
    text = text_of(case("rounded_shares", ["urban", "forest", "crop", "grass"])[0])
    assert "urban, forest, crop and grass cannot be told apart" in text and "Drop one" in text
    assert_allclose(case("interaction", ["a", "b", "a_b"])[0].coefficients[0, 1:3], [0.3, 0.2], atol=0.05)
    for name in ("correlated_noise", "uneven_noise"):
        assert str(case(name, ["a", "b"])[0].findings) == "a=none, b=none"
    assert str(case("curved", ["a", "b"])[0].findings) == "a=curved, b=constant"
    assert str(case("panel", ["altitude", "rain"])[0].findings) == "altitude=none, rain=constant"
