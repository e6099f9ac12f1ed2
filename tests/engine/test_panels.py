"""Places that are measured again and again. The rates at scale are in benchmarks/panel_study.py."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from datasets import shared
from numpy.testing import assert_allclose

import gw_plugin as gw

UNITS, PERIODS = 50, 6
UNIT, YEAR = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
PLACES = np.random.default_rng(0).random((UNITS, 2))
COORDS = PLACES[UNIT]
# Without every seventh row, units differ in size.
SOME = np.arange(len(UNIT)) % 7 > 0
DIFFER = "within and between places differ"


def panel(seed=1, slope=-1.0, tie=2.5):
    """The first predictor has this slope within units, and their levels are tied to its means."""
    random = np.random.default_rng(seed)
    levels, X = random.standard_normal((2, UNITS))[:, UNIT], random.standard_normal((len(UNIT), 2))
    X[:, 0] += 2 * levels[0]
    y = slope * X[:, 0] + 2 * tie * levels[0] + levels[1] + 0.5 * random.standard_normal(len(UNIT))
    return X, y


def case(name):
    table = pd.read_csv(shared(f"cases/{name}.csv"))
    return table[["east", "north"]].to_numpy(), table


def dummies(unit):
    return (unit[:, None] == np.unique(unit)).astype(float)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson"])
@pytest.mark.parametrize("model", ["gwr", "mgwr", "gtwr", "spread units"])
def test_with_a_whole_map_boxcar_it_equals_statsmodels_with_a_dummy_for_each_unit(family, model):
    random, (X, y) = np.random.default_rng(2), (each[SOME] for each in panel())
    unit, coords, weight = UNIT[SOME], COORDS[SOME], random.uniform(0.5, 2, SOME.sum())
    design, weight, more = np.c_[X, dummies(unit)], weight / weight.mean(), {}
    if family == "gaussian":
        expected = sm.WLS(y, design, weight).fit()
    else:
        more = {"offset": random.uniform(5, 20, len(y))}
        y = random.poisson(more["offset"] * np.exp(0.1 * y))
        poisson = sm.GLM(y, design, sm.families.Poisson(), exposure=more["offset"], var_weights=weight)
        expected = poisson.fit(scale="X2" if family == "quasipoisson" else None, tol=1e-12)
    more.update(family=family, sample_weight=weight, units=unit, kernel="boxcar")
    wide = {"adaptive": False, "bandwidth": 100}
    if model == "mgwr":
        fit = gw.mgwr(coords, X, y, bandwidths=["global"] * 3, **more)
    elif model == "gtwr":
        fit = gw.gtwr(coords, YEAR[SOME], X, y, 0.1, **wide, **more)
    else:
        fit = gw.gwr(coords + random.random(coords.shape) * (model != "gwr"), X, y, **wide, **more)
    own = np.column_stack([2 + unit, np.zeros_like(unit), np.ones_like(unit)])
    assert_allclose(fit.coefficients, expected.params[own], atol=1e-5)
    # The multiscale model sweeps its way to the answer, and stops near it.
    assert_allclose(fit.standard_errors, expected.bse[own], rtol=1e-4)
    assert_allclose(fit.global_fit.standard_errors[1:], expected.bse[:2], rtol=1e-4)
    assert_allclose(fit.predicted, expected.fittedvalues, rtol=1e-5, atol=1e-5)
    assert fit.enp == pytest.approx(UNITS + 2, abs=1e-4)
    if family == "gaussian":
        assert_allclose(fit.p_values[0, 1:], expected.pvalues[:2], atol=1e-6)
        assert fit.aic == pytest.approx(expected.aic + 2)
        new = expected.get_prediction(np.c_[X[:9] + 1, design[:9, 2:]], weights=weight[:9])
        times = [YEAR[SOME][:9]] * (model == "gtwr")
        found = fit.predict(coords[:9], *times, X[:9] + 1, units=unit[:9], sample_weight=weight[:9])
        assert_allclose(found.predicted, new.predicted_mean, atol=1e-5)
        assert_allclose(found.standard_errors, new.se_obs, rtol=0.01)


def test_local_values_equal_the_dense_formula():
    X, y = (each[SOME] for each in panel(slope=2 * COORDS[:, 0]))
    fit, D = gw.gwr(COORDS[SOME], X, y, units=UNIT[SOME]), dummies(UNIT[SOME])
    means = D @ np.linalg.solve(D.T @ D, D.T)
    inside = X - means @ X
    weighted = inside.T * dense.weights(COORDS[SOME], int(fit.bandwidth))[:, None]
    C = np.linalg.solve(weighted @ inside, weighted)
    S = means + np.einsum("ip,ipn->in", inside, C)
    count, residuals, trace = len(y), y - S @ y, np.trace(S)
    sigma2 = residuals @ residuals / (count - 2 * trace + np.sum(S * S))
    level = means - np.einsum("ip,ipn->in", means @ X, C)
    operators = np.concatenate([level[:, None], C], axis=1)
    assert fit.bandwidth < count / 2
    assert_allclose(fit.coefficients, operators @ y, atol=1e-8)
    assert_allclose(fit.standard_errors**2, sigma2 * np.sum(operators**2, axis=2), rtol=1e-8)
    assert_allclose(fit.influence, np.diag(S), atol=1e-9)
    assert_allclose(fit.std_residuals, residuals / np.sqrt(sigma2 * (1 - np.diag(S))), atol=1e-7)
    assert fit.rmspe == pytest.approx(np.mean((residuals / (1 - np.diag(S))) ** 2) ** 0.5)
    aicc = count * np.log(2 * np.pi * np.mean(residuals**2)) + count * (count + trace) / (count - 2 - trace)
    assert fit.aicc == pytest.approx(aicc) and np.nanmin(fit.search.values) == pytest.approx(aicc)


@pytest.mark.parametrize(
    "model", [gw.gwr, gw.mgwr, gw.effects, gw.lasso, gw.spatial_regression, gw.permutation, gw.compare]
)
def test_every_regression_says_first_that_effects_within_and_between_differ(model):
    quick = {
        gw.permutation: {"replicates": 19, "reselect": False},
        gw.compare: {"models": ["gwr"], "folds": 2},
    }
    first = model(COORDS, *panel(), **quick.get(model, {})).warnings[0]
    assert DIFFER in first and "'x1' is -1" in first and "UNIT" in first and "x2" not in first


def test_so_does_the_bivariate_model():
    X, y = panel(slope=-2.0, tie=2.2)
    fit = gw.bivariate_logistic(
        COORDS, X, y > 0, X[:, 1] + np.sin(UNIT * YEAR) * 2 > 0, bandwidth=250, replicates=0
    )
    assert DIFFER in fit.warnings[0]


def test_that_warning_is_rare_where_they_do_not_differ():
    fits = [gw.spatial_regression(COORDS, *panel(seed, tie=0), model="MLR") for seed in range(40)]
    assert sum(DIFFER in " ".join(fit.warnings) for fit in fits) <= 2


def test_a_predictor_that_never_changes_within_a_unit_is_named():
    X, y = panel(tie=0)
    height = np.random.default_rng(5).standard_normal(UNITS)[UNIT]
    data = (COORDS, pd.DataFrame({"a": X[:, 0], "height": height}), y + 2 * height)
    with pytest.raises(
        gw.InputError, match=r"'height' never changes within a unit of 'station'.*effects model"
    ):
        gw.gwr(*data, units=pd.Series(UNIT, name="station"))
    fit = gw.effects(*data, units=UNIT)
    assert "'height' never changes within a unit" in fit.warnings[0]
    low, high = fit.evidence["height"].interval
    assert 1 < low < 2 < high < 3


def test_a_predictor_that_follows_the_period_alone_is_named():
    X, y = panel()
    fit = gw.effects(COORDS, np.c_[X, np.sin(YEAR)], y + np.cos(3 * YEAR), YEAR, UNIT)
    assert "'x3' is the same for all the rows of a period" in fit.warnings[0] and fit.verdicts["x3"] == "none"


@pytest.mark.parametrize(
    ("units", "message"),
    [(np.arange(len(UNIT)), "Every row has a value"), (0 * UNIT, "in every row"), (UNIT[1:], "299")],
)
def test_units_that_cannot_be_meant_are_refused(units, message):
    with pytest.raises(gw.InputError, match=message):
        gw.gwr(COORDS, *panel(), units=units)


def test_targets_take_times_and_units_only_if_the_model_has_them():
    X, y = panel()
    plain, timed = gw.gwr(COORDS, X, y, bandwidth=200), gw.effects(COORDS, X, y, YEAR, UNIT)
    for name in ("times", "units"):
        with pytest.raises(gw.InputError, match=f"fitted without {name}"):
            plain.predict(COORDS, X, **{name: YEAR})
    with pytest.raises(gw.InputError, match="Give the targets' times too"):
        timed.predict(COORDS, X)
    by_place = timed.predict(COORDS, X, times=YEAR)
    assert_allclose(by_place.predicted, timed.predicted)
    assert "their places stand for their units" in by_place.warnings[-1]


@pytest.mark.parametrize(
    ("slopes", "jumps"), [(np.linspace(-1, 0, PERIODS), False), (np.array([0, -1, 0, -1, 0.2, -1]), True)]
)
def test_a_slope_that_changes_over_time_is_found_and_traced(slopes, jumps):
    X, y = panel(slope=slopes[YEAR])
    fit = gw.effects(COORDS, X, y, 2000 + YEAR, UNIT)
    path = fit.paths["x1"]
    assert fit.verdicts == {"x1": "varies", "x2": "none"} and not fit.findings.maps["x1"].across_map
    assert_allclose(path.times, 2000 + np.arange(PERIODS))
    assert (
        np.abs(path.values - slopes) < 3 * path.standard_errors
    ).all() and path.standard_errors.max() < 0.2
    assert path.jumps == jumps and not path.is_local
    assert_allclose(np.bincount(YEAR, fit.coefficients[:, 1]) / UNITS, path.values)
    tests = gw.gtwr(COORDS, 2000 + YEAR, X, y, 0.2, bandwidth=150, units=UNIT).robust_tests()
    assert_allclose(tests.paths["x1"].values, path.values)


def test_a_slope_that_varies_across_the_map_alone_is_not_said_to_change():
    fit = gw.effects(COORDS, *panel(slope=2 * COORDS[:, 0]), YEAR, UNIT)
    assert fit.findings.maps["x1"].across_map and not fit.paths


def test_unrelated_trends_and_shocks_rarely_get_a_verdict():
    found = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        trends, shocks = (
            random.normal(0.5, 1, (3, UNITS))[:, UNIT],
            random.normal(0, 1, (3, PERIODS))[:, YEAR],
        )
        a, b, y = trends * YEAR + shocks + 0.3 * random.standard_normal((3, len(UNIT)))
        found += set(gw.effects(COORDS, np.c_[a, b], y, YEAR).verdicts.values()) != {"none"}
    assert found <= 2


def test_labels_and_the_order_of_the_rows_change_nothing():
    (X, y), order = panel(), np.random.default_rng(3).permutation(len(UNIT))
    labels = np.array([f"unit {-each}" for each in UNIT])
    fit, other = (
        gw.effects(COORDS, X, y, YEAR, UNIT),
        gw.effects(*(each[order] for each in (COORDS, X, y, 10 * YEAR + 1900, labels)), threads=1),
    )
    assert_allclose(other.to_frame().iloc[:, :-1], fit.to_frame().iloc[order, :-1], rtol=1e-4, atol=1e-6)


def test_the_bandwidth_for_new_places_minimises_the_dense_error_at_places_left_out():
    X, y = panel(slope=3 * COORDS[:, 0], tie=0)
    fit, apart = gw.gwr(COORDS, X, y, adaptive=False), dense.distances(COORDS, COORDS)

    def error(bandwidth):
        W = dense.KERNELS["bisquare"](apart / bandwidth) * (apart > 0)
        return np.mean((y - np.sum(dense.operators(W, X) @ y * dense.with_intercept(X), axis=1)) ** 2)

    found = fit.bandwidth_for_new_places()
    assert found > 1.3 * fit.bandwidth
    assert error(found) < 1.001 * min(map(error, np.linspace(0.35, 1.4, 22)))


def test_intervals_allow_for_a_new_places_level_and_a_new_periods_shock():
    X, y = panel(tie=0)
    y = y + np.array([0, 3, -1, 2, -2, 1])[YEAR]
    old = (UNIT < 35) & (YEAR < 5)
    data, groups = (X[old], y[old]), (old, (UNIT >= 35) & (YEAR < 5), (UNIT < 35) & (YEAR == 5))
    effects = gw.effects(COORDS[old], *data, YEAR[old], UNIT[old])
    local = gw.gtwr(COORDS[old], YEAR[old], *data, units=UNIT[old])
    for fit in (effects, local):
        known, place, period = (
            fit.predict(coords=COORDS[rows], times=YEAR[rows], X=X[rows], y=y[rows]) for rows in groups
        )
        # The noise is 0.5, the levels' spread 1, and a step between periods about 3.5.
        assert known.standard_errors.mean() < 0.8 < 1 < place.standard_errors.mean() < 2
        assert 3 < period.standard_errors.mean() < 7
        assert min(place.holdout.coverage, period.holdout.coverage) > 0.88


def test_folds_keep_a_places_rows_together_so_that_copies_earn_nothing():
    random = np.random.default_rng(4)
    X, y = random.standard_normal((UNITS, 2))[UNIT], random.standard_normal(UNITS)[UNIT]
    found = gw.compare(COORDS, X, y, models=["gwr"])
    assert not np.ptp(found.folds.reshape(UNITS, PERIODS), axis=1).any()
    assert found.best == "global" and found.scores["gwr"].cv_r2 < 0.1


def test_the_shared_cases():
    coords, table = case("unit_levels")
    data = (coords, table[["a", "b"]], table.y)
    assert_allclose(gw.gwr(*data, units=table.unit).coefficients[:, 1], -1, atol=0.1)
    assert DIFFER in gw.gwr(*data).warnings[0]

    coords, table = case("trends")
    tests = gw.gtwr(coords, table.year, table[["a", "b", "c"]], table.y).robust_tests()
    assert set(tests.verdicts.values()) == {"none"}

    coords, table = case("stations")
    old, new = (
        (coords[rows], table[["a", "b"]][rows], table.y[rows]) for rows in (table.new == 0, table.new == 1)
    )
    holdout = (
        gw.gwr(*old, bandwidth=gw.gwr(*old).bandwidth_for_new_places()).predict(*new[:2], y=new[2]).holdout
    )
    assert holdout.rmse < 1.05 and 0.9 <= holdout.coverage <= 0.98
    comparison = gw.compare(*old, models=["gwr"])
    assert comparison.scores[comparison.best].cv_rmse == pytest.approx(holdout.rmse, rel=0.15)
