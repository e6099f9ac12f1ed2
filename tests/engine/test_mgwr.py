import re

import dense
import dense_multiscale
import numpy as np
import pytest
from datasets import georgia, reference
from numpy.testing import assert_allclose

import gw_plugin as gw
from gw_plugin.engine.runtime.parallel import Runner


def georgia_fit(**options):
    counties = georgia()
    return gw.mgwr(
        counties[["X", "Y"]],
        counties[["PctFB", "PctBlack", "PctRural"]],
        counties.PctBach,
        units="standardised",
        **options,
    )


def test_pinned_bandwidths_match_mgwr():
    expected, fit = reference("georgia_mgwr.csv"), georgia_fit(bandwidths=[92, 101, 136, 158])
    assert_allclose(fit.coefficients, expected.filter(regex="^b_"), atol=1e-4, rtol=0)
    # mgwr's error variance divides by n - tr S.
    assert_allclose(
        fit.standard_errors * np.sqrt((159 - fit.enp) / (159 - fit.trace_s)),
        expected.filter(regex="^se_"),
        atol=1e-4,
        rtol=0,
    )
    assert fit.aicc == pytest.approx(297.12, abs=0.01)


def test_pinned_bandwidths_give_the_dense_solution_and_the_aicc_quoted_from_mgwr():
    """mgwr 2.2.1 reports an AICc of 297.12."""
    counties, bandwidths = georgia(), [92, 101, 136, 158]
    fit, table = georgia_fit(bandwidths=bandwidths), counties[["PctFB", "PctBlack", "PctRural", "PctBach"]]
    table = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    coefficients, errors, _ = dense_mgwr(
        counties[["X", "Y"]].to_numpy(), table[:, :3], table[:, 3], bandwidths
    )
    assert_allclose([fit.coefficients, fit.standard_errors], [coefficients, errors], atol=1e-4)
    assert fit.aicc == pytest.approx(297.12, abs=0.01)


def test_a_free_search_is_no_worse_than_mgwr():
    fit = georgia_fit()
    assert fit.converged and fit.aicc <= 297.12 + 0.5


def dense_mgwr(coords, X, y, bandwidths):
    """Coefficients, errors and each term's trace."""
    fit = dense_multiscale.Fit(coords, X, bandwidths)
    sigma2 = fit.error_variance(y)
    return (
        (fit.raw @ y).T,
        np.sqrt(sigma2 * (fit.raw**2).sum(axis=2)).T,
        np.trace(fit.parts, axis1=1, axis2=2),
    )


@pytest.mark.parametrize(
    ("count", "work", "tolerance"), [(150, None, 1e-7), (510, None, 1e-3), (510, 1, 0.03)]
)
def test_inference_equals_the_dense_solution_in_original_units(count, work, tolerance, monkeypatch):
    coords, X, y = dense.sample(count, 3)
    X = np.column_stack([X[:, 0] + 5, 10 * (0.85 * X[:, 0] + 0.5 * X[:, 1]), X[:, 2]])
    if work:
        for limit in ("variances._MOST_EXACT_WORK", "variances._MOST_WORK", "operator._LARGEST_DIRECT"):
            monkeypatch.setattr(f"gw_plugin.engine.fitting.multiscale.{limit}", work)
    bandwidths = [100, 30, 60, "global"]
    fit, (coefficients, errors, traces) = (
        gw.mgwr(coords, X, y, bandwidths=bandwidths, correction="da_silva"),
        dense_mgwr(coords, X, y, bandwidths),
    )
    assert fit.converged and any("probe" in line for line in fit.warnings) == bool(work)
    assert_allclose(fit.coefficients, coefficients, atol=1e-4)
    misses = np.abs(fit.standard_errors / errors - 1)
    assert (np.sqrt(np.mean(misses**2)) if work else misses.max()) < tolerance
    assert_allclose(fit.term_enp, traces, rtol=tolerance)
    assert_allclose(fit.adjusted_alphas, 0.05 / np.maximum(traces, 1), rtol=tolerance)


@pytest.mark.parametrize("count", [120, 520])
def test_the_operator_gives_the_coefficients_of_many_responses(count):
    (coords, X, y), bandwidths = dense.sample(count), [80, 30, "global"]
    responses = np.random.default_rng(0).standard_normal((count, 150))
    found = gw.mgwr(coords, X, y, bandwidths=bandwidths).local_fit.operator(responses, Runner(2))
    expected = dense_multiscale.Fit(coords, X, bandwidths).scaled @ responses
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


def test_islands_that_no_window_joins_still_get_exact_errors():
    coords, X, y = dense.sample(120)
    coords[:60] += 50
    fit = gw.mgwr(coords, X, y, bandwidths=[40, 30, "global"])
    assert_allclose(fit.standard_errors, dense_mgwr(coords, X, y, [40, 30, "global"])[1], rtol=1e-6)


def test_bandwidths_and_their_intervals_follow_from_each_terms_dense_curve():
    coords, X, y = dense.sample(200)
    fit, widths = gw.mgwr(coords, X, y, units="standardised"), np.arange(3, 201)
    Z, kernels = dense_multiscale.standardised(X), [dense.weights(coords, width) for width in widths]
    residuals = (y - y.mean()) / y.std() - (Z * fit.coefficients).sum(axis=1)
    for term, z in enumerate(Z.T):
        partial, curve = residuals + z * fit.coefficients[:, term], []
        for W in kernels:
            share = z / (W @ z**2)
            trace, rss = share @ z, np.sum((partial - share * (W @ (z * partial))) ** 2)
            curve.append(200 * np.log(rss) + 200 * (200 + trace) / (198 - trace))
        weights = np.exp((min(curve) - np.array(curve)) / 2)
        order = np.argsort(-weights)
        inside = widths[order[: np.argmax(weights[order].cumsum() >= 0.95 * weights.sum()) + 1]]
        assert curve[int(fit.bandwidths[term]) - 3] < min(curve) + 0.05
        assert_allclose(fit.bandwidth_intervals[term], [inside.min(), inside.max()], atol=2)
    assert np.isnan(gw.mgwr(coords, X, y, bandwidths=[None, 30, None]).bandwidth_intervals[1]).all()


@pytest.mark.parametrize("units", ["original", "standardised"])
def test_prediction_at_the_data_returns_the_fit(units):
    coords, X, y = dense.sample()
    fit = gw.mgwr(coords, X * (1, 40) + 7, 300 * y + 1e4, units=units)
    prediction = fit.predict(coords, X * (1, 40) + 7)
    assert_allclose(prediction.predicted, fit.predicted, atol=1e-7, rtol=0)
    assert_allclose(fit.coefficients_at(coords), fit.coefficients, atol=1e-7, rtol=0)


def test_prediction_and_its_errors_equal_the_dense_formula():
    """On so few rows the errors are taken to be even."""
    (coords, X, y), (places, new_x, _), bandwidths = (
        dense.sample(90),
        dense.sample(20, seed=1),
        [70, 25, "global"],
    )
    fit, expected = gw.mgwr(coords, X, y, bandwidths=bandwidths), dense_multiscale.Fit(coords, X, bandwidths)
    rows, prediction = expected.prediction_rows(places, new_x), fit.predict(places, new_x)
    assert_allclose(prediction.predicted, rows @ y, atol=1e-6)
    assert_allclose(
        prediction.standard_errors**2, expected.error_variance(y) * (1 + (rows**2).sum(axis=1)), rtol=1e-6
    )
    assert "25 neighbours for x1" in gw.html_report(prediction)


def test_a_target_beyond_a_fixed_bandwidth_gets_a_status():
    coords, X, y = dense.sample()
    fit = gw.mgwr(coords, X, y, adaptive=False, bandwidths=["global", 0.3, 9])
    prediction = fit.predict([(0.5, 0.5), (3, 3)], X[:2])
    assert prediction.status.tolist() == ["ok", "no rows are within the bandwidth of 'x1'"]
    assert np.isfinite(prediction.upper).tolist() == [True, False]


def drawn(family, count=300, seed=0):
    """The first slope changes quickly, and the second not at all."""
    generator = np.random.default_rng(seed)
    coords, X = generator.random((count, 2)), generator.standard_normal((count, 2))
    eta = 2 * np.sin(7 * coords[:, 0]) * X[:, 0] + 0.6 * X[:, 1]
    if family == "logistic":
        return coords, X, generator.random(count) < dense.mean_of(family, eta), None
    offset = generator.uniform(1, 5, count)
    return coords, X, generator.poisson(dense.mean_of(family, eta / 4, offset)), offset


@pytest.mark.parametrize("family", ["poisson", "logistic"])
def test_all_global_is_the_generalised_linear_model(family):
    from statsmodels.api import GLM, families

    coords, X, y, offset = drawn(family)
    fit = gw.mgwr(coords, X + 3, y, family=family, offset=offset, bandwidths=["global"] * 3)
    kind = families.Poisson() if family == "poisson" else families.Binomial()
    expected = GLM(y * 1.0, dense.with_intercept(X + 3), kind, exposure=offset).fit(tol=1e-12)
    assert_allclose([fit.coefficients[7], fit.standard_errors[7]], [expected.params, expected.bse], rtol=1e-6)
    assert_allclose([fit.deviance, fit.enp], [expected.deviance, 3], rtol=1e-6)
    assert_allclose(fit.influence, expected.get_influence().hat_matrix_diag, rtol=1e-5)
    limits = expected.get_prediction(expected.model.exog, exposure=offset).conf_int()
    prediction = fit.predict(coords, X + 3, offset=offset)
    assert_allclose(np.c_[prediction.lower, prediction.upper], limits, rtol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "logistic"])
def test_local_scoring_finds_the_scales_and_ends_at_its_dense_fixed_point(family):
    coords, X, y, offset = drawn(family)
    fit = gw.mgwr(coords, X, y, family=family, offset=offset)
    assert fit.converged and 2 * fit.bandwidths[1] < fit.bandwidths[2] and fit.aicc < fit.gwr_fit.aicc
    eta, mean = (dense.with_intercept(X) * fit.coefficients).sum(axis=1), fit.predicted
    variance = mean if family == "poisson" else mean * (1 - mean)
    expected = dense_multiscale.Fit(coords, X, fit.bandwidths.astype(int), variance, centring=np.ones(len(y)))
    assert_allclose(fit.coefficients.T, expected.raw @ (eta + (y - mean) / variance), atol=1e-5)
    assert_allclose(fit.standard_errors.T**2, expected.raw**2 @ (1 / variance), rtol=1e-5)
    assert_allclose(fit.predict(coords, X, offset=offset).predicted, mean, atol=1e-9)
    assert "local scoring" in gw.html_report(fit)


def test_the_report_draws_each_window_to_scale():
    coords, X, y = dense.sample()
    html = gw.html_report(gw.mgwr(coords, X, y, adaptive=False, bandwidths=[0.6, 0.2, "global"]))
    wide, narrow = map(float, re.findall(r'<circle [^>]*r="(\d+)" fill="none"', html))
    assert wide / narrow == pytest.approx(3, rel=0.02) and "x2: global" in html


def test_all_global_is_ordinary_least_squares():
    fit = gw.mgwr(*dense.sample(), bandwidths=["global"] * 3)
    assert_allclose(
        [fit.coefficients[0], fit.standard_errors[0]],
        [fit.global_fit.coefficients, fit.global_fit.standard_errors],
        rtol=1e-6,
    )


def test_non_convergence_is_reported():
    fit = gw.mgwr(*dense.sample(), max_iterations=1)
    assert not fit.converged and "did not converge" in fit.warnings[0]


def test_bad_pins_are_refused():
    for pins, message in (
        ({"x9": 30}, "'x9', which is not a term"),
        ([30, 30], "2 bandwidths for 3 terms"),
        ({"x1": "wide"}, "number or 'global'"),
    ):
        with pytest.raises(gw.InputError, match=message):
            gw.mgwr(*dense.sample(), bandwidths=pins)


def test_global_terms_are_pinned_global_and_overrule_a_pin_aloud():
    coords, X, y = dense.sample(80)
    given = {"categorical": {"kind": np.arange(80) % 3}, "threads": 1}
    whole = gw.mgwr(coords, X, y, bandwidths=[30, 40, "global", "global", "global"], **given)
    for pin in (None, 50):
        fit = gw.mgwr(
            coords, X, y, bandwidths=[30, 40, pin, None, None], global_terms=["x2", "kind"], **given
        )
        assert fit.global_terms == ("x2", "kind")
        assert_allclose(fit.coefficients, whole.coefficients)
        assert any("pinned bandwidth of 50 was not used" in line for line in fit.warnings) == bool(pin)
    with pytest.raises(gw.InputError, match="'x3' is to be held global"):
        gw.mgwr(coords, X, y, global_terms=["x3"])


def test_moran_of_the_residuals_equals_the_formula():
    from shapely.geometry import box

    _, X, y = dense.sample(80)
    cells = np.indices((10, 8)).reshape(2, -1).T.astype(float)
    fit = gw.mgwr(cells, X, y, bandwidths=[30, 40, 50])
    touching = (np.abs(cells[:, None] - cells).max(axis=2) == 1).astype(float)
    e = fit.residuals - fit.residuals.mean()
    weights = gw.spatial_weights(cells, [box(x, y, x + 1, y + 1) for x, y in cells])
    assert fit.moran(weights).statistic == pytest.approx(e @ (touching @ e / touching.sum(axis=1)) / (e @ e))
