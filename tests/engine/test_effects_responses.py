"""The effects model on the responses that users bring. Its rates are in benchmarks/responses_study.py."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from datasets import shared
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial import cKDTree
from test_effects import COORDS, COUNT, RAMP, case, fields, text_of

import gw_plugin as gw
from gw_plugin.engine.effects import fit as fitting, offer, prediction


def noise(seed, *shape):
    return np.random.default_rng([seed, 7]).standard_normal((*shape, COUNT))


def first_finding(fit):
    return re.sub(r"<[^>]+>", "", re.search(r"Findings</h2><ul><li>(.*?)</li>", gw.html_report(fit))[1])


def test_an_amount_gets_its_average_slope_and_the_advice_to_take_its_logarithm():
    a, b = noise(1, 2)
    mean = np.exp(3.5 + 0.4 * a + 0.3 * b + 0.8 * RAMP)
    fit = gw.effects(COORDS, np.c_[a, b], mean * np.random.default_rng(1).gamma(16, 1 / 16, COUNT))
    assert_allclose(fit.coefficients[:, 1:].mean(axis=0), np.array([0.4, 0.3]) * mean.mean(), rtol=0.15)
    assert "Try the logarithm of y" in text_of(fit)


def test_a_floor_does_not_hide_an_effect():
    a, b, error = noise(2, 3)
    whole = a + 0.5 * fields(2)[0] + 0.3 * error
    fit = gw.effects(COORDS, np.c_[a, b], np.maximum(whole, 0))
    assert fit.evidence["x1"].slope == pytest.approx(np.mean(whole > 0), rel=0.15)
    assert fit.verdicts["x1"] != "none" and fit.verdicts["x2"] == "none"


def test_one_zero_changes_no_verdict():
    a, b = noise(3, 2)
    y = np.exp(2 + 0.5 * a + 0.4 * fields(3)[0])
    fits = [gw.effects(COORDS, np.c_[a, b], np.where(y == y.min(), lowest, y)) for lowest in (y.min(), 0)]
    assert fits[0].verdicts == fits[1].verdicts


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial"])
def test_patchy_counts_keep_their_total(family):
    (a, b), random = noise(4, 2), np.random.default_rng(4)
    y = random.poisson(np.exp(0.8 * a + 2 * fields(4)[0]) * random.gamma(1, 1, COUNT))
    fit = gw.effects(COORDS, np.c_[a, b], y, family=family)
    assert fit.predicted.sum() == pytest.approx(y.sum(), rel=0.3 if family == "negative_binomial" else 0.03)
    assert not fit.findings.failures


def test_many_zeros_do_not_make_large_counts_look_uncertain():
    """Their variance is thirty times their mean, which α alone cannot give."""
    a, random = noise(5), np.random.default_rng(5)
    y = random.negative_binomial(np.exp(2.5 + 0.5 * a + 1.5 * fields(5)[0]) / 29, 1 / 30)
    fit = gw.effects(COORDS, a, y, family="negative_binomial")
    assert fit.predicted.sum() == pytest.approx(y.sum(), rel=0.06)


def test_an_interaction_is_named_and_drawn_and_is_not_taken_for_the_place():
    (a, error), b = noise(6, 2), 40 + 10 * fields(6)[0]
    fit = gw.effects(COORDS, np.c_[a, b], a * (1 + 0.06 * (b - 40)) + 0.6 * error, names=["size", "age"])
    assert fit.verdicts == {"size": "curved", "age": "curved"} and fit.interactions == [("size", "age")]
    (pair,), text = fit.findings.interactions, text_of(fit)
    assert (np.abs(pair.slopes - 1 - 0.06 * (pair.x - 40)) < 3 * pair.standard_errors).all()
    assert "size and age interact" in text and "The effect of size, by age" in text
    assert "cannot tell" not in text and not np.ptp(fit.coefficients[:, 1])


def test_a_surface_stays_one_beside_a_predictor_that_resembles_it():
    a, error = noise(7, 2)
    b = RAMP + 0.5 * fields(7)[0]
    fit = gw.effects(COORDS, np.c_[a, b], RAMP * a + 0.5 * error)
    assert fit.verdicts == {"x1": "varies", "x2": "none"} and not fit.interactions


def test_it_says_when_an_interaction_cannot_be_told_from_a_surface():
    a, error = noise(8, 2)
    fit = gw.effects(COORDS, np.c_[a, RAMP + 0.02 * noise(9)], RAMP * a + error)
    assert "The data cannot tell this from an effect that" in text_of(fit)


def districts(seed, count=20):
    random = np.random.default_rng([seed, 3])
    district = cKDTree(random.random((count, 2))).query(COORDS)[1]
    spending, level = random.standard_normal((2, count))[:, district]
    a, error = noise(seed, 2)
    return district, np.c_[spending, a], 0.5 * a + level + 0.3 * error


def test_the_areas_behind_a_joined_predictor_are_found_as_if_they_had_been_given():
    district, X, y = districts(1)
    found, given = (gw.effects(COORDS, X, y, groups=each) for each in (None, {"district": district}))
    assert found.verdicts == given.verdicts == {"x1": "none", "x2": "constant"}
    assert found.findings.groups == {"x1": 20} and given.findings.groups == {"district": 20}
    assert_allclose(found.standard_errors[:, 1:], given.standard_errors[:, 1:], rtol=0.02)
    assert found.evidence["x1"].slope_error > 0.12 and "seems to be joined from 20 areas" in found.warnings[0]
    assert not gw.effects(COORDS, np.round(X[:, 1]), y).findings.groups


@pytest.mark.parametrize("most_columns", [300, 5])
def test_a_target_gets_its_groups_level_and_a_new_group_a_wider_interval(monkeypatch, most_columns):
    """Many groups are a component of the errors, and few are a term."""
    monkeypatch.setattr(offer, "_MOST_GROUP_COLUMNS", most_columns)
    group, (a, error) = np.arange(COUNT) % 40, noise(2, 2)
    y = a + np.random.default_rng(2).standard_normal(40)[group] + 0.3 * error
    fit = gw.effects(COORDS[:240], a[:240], y[:240], groups={"agent": group[:240]})
    known, new, untold = (
        fit.predict(COORDS[240:], a[240:], y=y[240:], groups=each)
        for each in ({"agent": group[240:]}, {"agent": group[240:] + 99}, None)
    )
    assert (
        known.holdout.rmse < 0.45 < 0.8 < new.holdout.rmse
        and min(e.holdout.coverage for e in (known, new)) > 0.87
    )
    assert_allclose(untold.upper, new.upper)
    assert "that the data lack" in new.warnings[-1] and "have no 'agent'" in untold.warnings[-1]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"id": np.arange(COUNT)}, "'id' has a different value"),
        ({"g": [1] * COUNT}, "one value"),
        ([1], "by name"),
    ],
)
def test_groups_that_cannot_be_meant_are_refused(groups, message):
    with pytest.raises(gw.InputError, match=message):
        gw.effects(COORDS, *noise(1, 2), groups=groups)


def test_repeats_are_declared_but_counts_that_agree_by_chance_are_not_repeats():
    rows, (a, error) = np.r_[:COUNT, :100], noise(3, 2)
    assert (
        "100 of the 400 rows repeat another"
        in gw.effects(COORDS[rows], a[rows], (a + error)[rows]).warnings[0]
    )
    counts = np.random.default_rng(3).poisson(np.exp(a[rows] / 2))
    assert "repeat" not in " ".join(gw.effects(COORDS[rows], a[rows], counts, family="poisson").warnings)


def test_rare_events_get_finite_errors_and_their_total():
    random = np.random.default_rng(2)
    coords, X = random.random((1500, 2)), random.standard_normal((1500, 3))
    y = random.random(1500) < special.expit(-5.3 + 1.2 * X[:, 0])
    fit = gw.effects(coords, X, y, family="logistic")
    assert str(fit.findings) == "x1=constant, x2=none, x3=none" and fit.standard_errors[0, 1:].max() < 0.6
    assert fit.predicted.sum() == pytest.approx(y.sum(), rel=0.1) and "A weak prior" in fit.warnings[-1]


def test_separation_and_a_level_without_events_stay_finite_and_are_declared():
    a, b = noise(8, 2)
    fit = gw.effects(COORDS, np.c_[a, b], a > 0, family="logistic")
    assert fit.significant[0].tolist() == [0, 1, 0] and 6 < fit.coefficients[0, 1] < 20
    assert "almost no limit to the effect of 'x1'" in fit.warnings[0] and not fit.findings.failures
    kind = np.where(np.arange(COUNT) < 40, "bare", "usual")
    y = (np.random.default_rng(8).random(COUNT) < special.expit(a)) & (kind == "usual")
    fit = gw.effects(COORDS, a, y, categorical={"kind": kind}, family="logistic")
    assert -8 < fit.coefficients[0, 2] < -3 and "'kind_bare'" in fit.warnings[0]


@pytest.mark.parametrize("rows", [[7], list(range(12)), np.argsort(COORDS.sum(axis=1))[:12]])
def test_no_data_codes_count_for_next_to_nothing_wherever_they_lie(rows):
    a, b, error = noise(4, 3)
    y, kept = a + error, np.setdiff1d(np.arange(COUNT), rows)
    y[rows] = -9999
    fit, without = (gw.effects(COORDS[each], np.c_[a, b][each], y[each]) for each in (slice(None), kept))
    assert fit.verdicts == {"x1": "constant", "x2": "none"} and "such as -9999, lie far" in fit.warnings[0]
    assert_allclose(fit.coefficients[0, 1:], without.coefficients[0, 1:], atol=0.02)
    assert fit.rmspe == pytest.approx(without.rmspe, rel=0.05) and (fit.std_residuals[rows] < -100).all()


@pytest.mark.parametrize("by", ["kind", "place"])
def test_a_genuine_group_of_large_values_is_not_wild(by):
    a, error = noise(5, 2)
    group = (np.arange(COUNT) if by == "kind" else COORDS.sum(axis=1).argsort().argsort()) < 12
    y = a + error + 100 * group
    fit = gw.effects(COORDS, a, y, categorical={"kind": group} if by == "kind" else None)
    assert "lie far" not in " ".join(fit.warnings) and fit.predicted[group].mean() > 90


def test_none_comes_with_an_interval_that_holds_zero():
    """Some of these effects are just too faint for the test of many slopes."""
    faint = 0
    for seed in range(6):
        *X, error = noise(seed, 7)
        fit = gw.effects(COORDS, np.transpose(X), 0.13 * np.sum(X, axis=0) + error, threads=1)
        for term, each in fit.evidence.items():
            assert (each.interval[0] < 0 < each.interval[1]) == (
                fit.verdicts[term] == "none"
            ) or fit.verdicts[term] in ("varies", "curved")
            faint += fit.verdicts[term] == "none" and each.constant < 0.05
    assert faint >= 3 and re.search(r"has no clear effect: .*?interval", text_of(fit))


def test_under_a_link_a_predictor_far_beyond_the_data_gives_no_absurd_prediction():
    a = noise(6)
    fit = gw.effects(COORDS, a, np.random.default_rng(6).poisson(np.exp(1 + 0.6 * a)), family="poisson")
    edge, beyond = fit.predict(COORDS[[0, 0]], [a.max(), 10 * a.max()]).predicted
    assert edge < beyond < 1.6 * edge


def counted(seed=7):
    a, b = noise(seed, 2)
    return COORDS, np.c_[a, b], np.random.default_rng(seed).poisson(np.exp(1 + 0.5 * a + fields(seed)[0]))


def test_a_fit_that_does_not_converge_says_so_first(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 1)
    fit = gw.effects(*counted(), family="poisson")
    assert "did not converge" in fit.warnings[0] and "did not converge" in first_finding(fit)
    local = gw.gwr(*counted(), family="poisson", bandwidth=100)
    assert "failed a check" in gw.html_report(local, robust=local.robust_tests())


def test_a_total_that_is_off_is_said_first(monkeypatch):
    monkeypatch.setattr(prediction, "excess", lambda family, eta: eta.variance * 0 + 0.3)
    assert "The fitted values add up to" in first_finding(gw.effects(*counted(), family="poisson"))


def test_intervals_that_do_not_cover_are_said_first():
    """A sixth of the errors are large, and all of one size."""
    a, error = noise(8, 2)
    y = a + np.sign(error) * (np.arange(COUNT) % 6 == 0) + 0.01 * error
    assert "intervals hold only 8" in first_finding(gw.effects(COORDS, a, y))


def test_predictions_that_are_worse_than_one_regressions_are_said_first(monkeypatch):
    """Variances that are held far too large stand in for whatever could make the model overfit."""
    monkeypatch.setattr(fitting, "first_variances", lambda terms: np.full(len(terms), 100.0))
    monkeypatch.setattr(fitting.Fitter, "estimated", lambda self, fit: fit)
    *X, error = noise(9, 13)
    assert "worse than one regression" in first_finding(gw.effects(COORDS, np.transpose(X), error))


def test_the_shared_cases():
    assert_allclose(case("amounts", ["a", "b"])[0].coefficients[:, 1:].mean(axis=0), [21.7, 16.3], rtol=0.2)
    for name in ("detection_limit", "ratings"):
        fit = case(name, ["a", "b"])[0]
        assert fit.verdicts["a"] != "none" and fit.evidence["a"].slope == pytest.approx(0.5, abs=0.05)
    fit, table = case("patchy_catch", ["depth", "idle"], family="negative_binomial")
    assert 0.6 < fit.predicted.sum() / table.y.sum() < 1.3
    fit = case("modifier", ["a", "b"])[0]
    assert fit.interactions == [("a", "b")] and not fit.varying
    fit = case("joined_districts", ["spending", "schools", "a"])[0]
    assert str(fit.findings) == "spending=none, schools=none, a=constant"
    fit = case("repeated_rows", ["a", "b"])[0]
    assert fit.rmspe == pytest.approx(1, abs=0.1) and "370 of the 620 rows" in fit.warnings[0]
    for name in ("rare_events", "sharp_threshold"):
        assert str(case(name, ["a", "b", "c"], family="logistic")[0].findings) == "a=constant, b=none, c=none"


@pytest.mark.parametrize("name", ["meuse", "yelloweye", "dogfish", "scotland", "glasgow", "moose"])
def test_a_real_table_keeps_its_total(name):
    about, table = (
        json.loads(shared("real/tables.json").read_text())[name],
        pd.read_csv(shared(f"real/{name}.csv")),
    )
    family = {"amount": "quasipoisson", "count": "negative_binomial", "binary": "logistic"}[about["kind"]]
    more = {key: table[about[part]] for key, part in (("offset", "offset"), ("times", "time")) if about[part]}
    y = table[about["response"]]
    fit = gw.effects(table[["east", "north"]], table[about["numeric"]], y, family=family, **more)
    assert fit.predicted.sum() == pytest.approx(y.sum(), rel=0.1) and not fit.findings.failures
