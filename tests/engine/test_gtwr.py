import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COORDS, X, _ = dense.sample(160)
_generator = np.random.default_rng(5)
TIMES = _generator.integers(0, 10, 160).astype(float)
Y = (2 * COORDS[:, 0] + 0.4 * TIMES - 3) * X[:, 0] + X[:, 1] + _generator.normal(0, 0.4, 160)
DEGREES = COORDS * (60, 40) + (150, 20)


def weights(coords, scale, bandwidth, **options):
    return dense.timed_weights(coords, TIMES, scale, bandwidth, geographic=coords is DEGREES, **options)


@pytest.mark.parametrize("past_only", [False, True])
@pytest.mark.parametrize(
    ("coords", "scale", "bandwidth", "kernel", "adaptive"),
    [
        (COORDS, 0.1, 30, "bisquare", True),
        (COORDS, 0.0, 150, "tricube", True),
        (COORDS, 0.07, 0.3, "gaussian", False),
        (DEGREES, 3e6, 40, "bisquare", True),
        (DEGREES, 4e5, 1e6, "exponential", False),
    ],
)
def test_fits_and_predictions_equal_the_dense_formula(coords, scale, bandwidth, kernel, adaptive, past_only):
    window = {"bandwidth": bandwidth, "kernel": kernel, "adaptive": adaptive, "past_only": past_only}
    fit = gw.gtwr(coords, TIMES, X, Y, scale, geographic=coords is DEGREES, **window)
    expected = dense.gwr(weights(coords, scale, **window), X, Y)
    for name in ("coefficients", "standard_errors", "residuals", "enp", "aicc"):
        assert_allclose(getattr(fit, name), getattr(expected, name), atol=1e-8, rtol=0, err_msg=name)
    at = (coords[:20] + coords[20:40]) / 2, TIMES[:20] + 1.5
    local = dense.operators(weights(coords, scale, **window, at=at), X) @ Y
    assert_allclose(fit.coefficients_at(*at), local, atol=1e-8, rtol=0)
    found = fit.predict(*at, X[:20])
    assert_allclose(found.predicted, (local * dense.with_intercept(X[:20])).sum(axis=1), atol=1e-8, rtol=0)
    assert "outside the period" in found.warnings[-1] and "Findings" in gw.html_report(found)


def test_counts_equal_a_weighted_glm():
    counts = np.random.default_rng(0).poisson(np.exp(1 + Y / 4))
    fit = gw.gtwr(COORDS, TIMES, X, counts, family="poisson", past_only=True)
    W = weights(COORDS, fit.time_scale, fit.bandwidth, past_only=True)
    assert fit.time_scale > 0
    assert_allclose(fit.coefficients[:9], [dense.glm(w, X, counts, "poisson").beta for w in W[:9]], atol=1e-6)


@pytest.mark.parametrize("coords", [COORDS.round(1), DEGREES], ids=["shared places", "globe"])
def test_a_time_scale_of_zero_is_gwr(coords):
    options = {"geographic": coords is DEGREES, "global_terms": ["x2"]}
    timed, plain = gw.gtwr(coords, TIMES, X, Y, 0, **options), gw.gwr(coords, X, Y, **options)
    assert timed.to_frame().equals(plain.to_frame())
    assert np.array_equal(timed.robust_tests().p_values, plain.robust_tests().p_values, equal_nan=True)


def test_the_unit_of_time_changes_nothing():
    fit = gw.gtwr(COORDS, TIMES, X, Y)
    dates = pd.Timestamp("2020-02-27") + pd.to_timedelta(TIMES * 36, "h")
    for times, unit in ((TIMES * 3.15e7 + 1.6e9, 3.15e7), (dates, 1.5), (dates.tz_localize("UTC"), 1.5)):
        other = gw.gtwr(COORDS, times, X, Y)
        assert other.time_scale * unit == pytest.approx(fit.time_scale, rel=1e-9)
        assert_allclose(other.coefficients, fit.coefficients, atol=1e-8)
    with pytest.raises(gw.InputError, match="times are dates, but the targets' are numbers"):
        other.predict(COORDS, TIMES, X)


def test_the_searches_match_a_grid_and_can_be_given_back():
    fit = gw.gtwr(COORDS, TIMES, X, Y)
    grid = [dense.gwr(weights(COORDS, 0.02 * 2**j, k), X, Y).aicc for j in range(7) for k in range(20, 70, 5)]
    assert fit.aicc < min(grid) + 0.5
    assert fit.without_time.aicc == pytest.approx(gw.gwr(COORDS, X, Y).aicc)
    assert (
        gw.gtwr(COORDS, TIMES, X, Y, fit.time_scale, bandwidth=fit.bandwidth)
        .to_frame()
        .equals(fit.to_frame())
    )
    assert "Time helped" in gw.html_report(fit, robust=False)


def test_no_neighbouring_scale_has_a_lower_criterion():
    fit = gw.gtwr(COORDS, TIMES, X, Y)
    others = [gw.gtwr(COORDS, TIMES, X, Y, fit.time_scale * 2**step).aicc for step in (-1 / 16, 1 / 16)]
    assert fit.aicc < min(others) + 0.01


def swinging(seed):
    generator = np.random.default_rng(seed)
    times = generator.integers(0, 30, 160)
    swing = generator.standard_normal(30)[times]
    predictors = np.c_[X[:, 0], 2 * generator.standard_normal(30)[times] + X[:, 1]]
    return times, predictors, X[:, 0] + 2 * swing + generator.standard_normal(160)


def test_swings_of_the_whole_map_are_found_and_do_not_pass_for_an_effect():
    verdicts = [gw.effects(COORDS, x, y, times=times).verdicts for times, x, y in map(swinging, range(20))]
    assert sum(each["x2"] != "none" for each in verdicts) <= 3
    times, predictors, y = swinging(0)
    fit = gw.gtwr(COORDS, times, predictors, y)
    tests = fit.robust_tests()
    assert tests.verdicts == verdicts[0] and tests.verdicts["x1"] == "constant"
    assert tests.errors.time_share == pytest.approx(0.8, abs=0.15)
    assert "whole map also moves together" in gw.html_report(fit)
    other = gw.gtwr(COORDS, times, predictors, fit.y, 5 * fit.time_scale, bandwidth=80).robust_tests()
    assert other.evidence["x2"].constant == pytest.approx(tests.evidence["x2"].constant, rel=1e-4)


def test_a_time_that_means_nothing_is_said_not_to_help():
    coords, predictors, y = dense.sample(160)
    fit = gw.gtwr(coords, TIMES, predictors, y)
    assert fit.aicc <= fit.without_time.aicc and "Time did not" in gw.html_report(fit, robust=False)


def test_the_first_rows_have_no_past_and_do_not_block_the_search():
    times = TIMES + np.arange(160) / 160
    fit = gw.gtwr(COORDS, times, X, Y, past_only=True, sparse="local")
    assert set(fit.status[times.argsort()[:2]]) == {"too few earlier rows"}
    assert np.isfinite(fit.coefficients[times.argsort()[4:]]).all() and fit.bandwidth < 80


@pytest.mark.parametrize(
    ("times", "scale", "message"),
    [
        (TIMES * 0, None, "'time' is the same in every row"),
        (np.r_[np.nan, TIMES[1:]], None, "'time' is missing.* row 0"),
        (TIMES[1:], None, "'time' has 159 rows"),
        (["03/04/2020"] * 160, None, "such as 2024-03-31"),
        (TIMES, -1, "time scale must be a distance from 0"),
        (TIMES, np.inf, "Leave it empty"),
    ],
)
def test_bad_times_are_refused(times, scale, message):
    with pytest.raises(gw.InputError, match=message):
        gw.gtwr(COORDS, times, X, Y, scale)


def test_the_report_says_that_a_scale_which_did_not_help_was_not_used():
    generator = np.random.default_rng(0)
    coords, times = generator.random((30, 2)).repeat(8, axis=0), np.tile(np.arange(8.0), 30)
    X, noise = generator.standard_normal((240, 1)), generator.standard_normal(240)
    # Each station keeps a level of its own, so its other times are a row's best neighbours.
    y = X[:, 0] + 3 * generator.standard_normal(30).repeat(8) + 0.3 * noise
    fit = gw.gtwr(coords, times, X, y, bandwidth=16)
    assert fit.time_scale == 0
    assert "so it was not used" in gw.html_report(fit, robust=False)


def test_targets_times_may_come_by_position_or_as_for_any_other_model():
    coords, X, y = dense.sample(80)
    fit = gw.gtwr(coords, np.arange(80) % 4, X, y, time_scale=0.1, bandwidth=40)
    places, rows = coords[2::4], X[2::4]
    for found in (
        fit.predict(places, 2, rows),
        fit.predict(places, 2, X=rows),
        fit.predict(places, rows, times=2),
        fit.predict(coords=places, times=2, X=rows),
    ):
        assert_allclose(found.predicted, fit.predicted[2::4])
    assert_allclose(
        [fit.coefficients_at(places, 2), fit.coefficients_at(places, times=2)], [fit.coefficients[2::4]] * 2
    )
    with pytest.raises(gw.InputError, match="time"):
        fit.predict(places, rows)
