"""The paths that only large layers take, brought down to small ones and held against dense formulas."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import gw_plugin as gw
from gw_plugin.engine.fitting.gaussian import linear_objective
from gw_plugin.engine.fitting.glm import fisher, likelihood
from gw_plugin.engine.geometry.accuracy import FAR_FIELD
from gw_plugin.engine.geometry.metric import Plane, Sphere
from gw_plugin.engine.geometry.space import Space
from gw_plugin.engine.geometry.straight import Straight
from gw_plugin.engine.geometry.sums import choice, far_field, polynomial
from gw_plugin.engine.search import anchored, minimise, pace


@pytest.fixture
def calls(monkeypatch):
    """Makes every window count as wide, and lists the calls of the two short cuts."""
    made = []
    monkeypatch.setattr(choice, "_SMALL_LAYER", 0)
    monkeypatch.setattr(choice, "WIDE_WINDOW", 0)
    for owner, name in ((polynomial._Descent, "_grown"), (far_field._FarField, "around")):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, call=original: made.append(1) or call(*given))
    return made


@pytest.mark.parametrize(
    ("kernel", "adaptive", "bandwidth", "tolerance"),
    [
        ("bisquare", True, 700, 1e-11),
        ("bisquare", True, 420, 1e-11),
        ("bisquare", False, 0.7, 1e-11),
        ("exponential", True, 8, 2e-8),
        ("exponential", False, 0.05, 2e-8),
        ("gaussian", True, 15, 2e-8),
    ],
)
def test_wide_sums_give_the_dense_fit(calls, kernel, adaptive, bandwidth, tolerance):
    coords, X, y = dense.sample(700)
    fit = gw.gwr(coords + 1000, X, y, kernel=kernel, adaptive=adaptive, bandwidth=bandwidth)
    expected = dense.gwr(dense.weights(coords, bandwidth, kernel, adaptive), X, y)
    assert calls
    assert_allclose(fit.coefficients, expected.coefficients, atol=tolerance, rtol=0)
    assert_allclose(fit.standard_errors, expected.standard_errors, atol=tolerance, rtol=0)


@pytest.mark.parametrize("layout", ["even", "towns", "road", "country", "globe"])
@pytest.mark.parametrize(
    ("kernel", "adaptive", "bandwidth"),
    [
        ("exponential", True, 12),
        ("exponential", True, 3000),
        ("exponential", False, 0.03),
        ("gaussian", True, 6000),
    ],
)
def test_far_cells_give_the_dense_fit(calls, monkeypatch, layout, kernel, adaptive, bandwidth):
    coords, X, y = dense.sample(7000)
    if layout == "towns":
        coords[::2] = np.round(coords[::2] * 3) / 3 + 0.01 * coords[::2]
    elif layout == "road":
        coords[:, 1] = 0
    if geographic := layout in ("country", "globe"):
        degrees = 10 if layout == "country" else 180
        coords = (coords - 0.5) * (2 * degrees, degrees) + (175, 90 - degrees / 2)
        bandwidth *= 1 if adaptive else degrees * 1e5
    else:
        coords += 1e4
    hoods = Straight(Space(coords, Sphere() if geographic else Plane()), kernel, adaptive)
    sizes, around = [], far_field._FarField.around

    def counted(*given):
        points, values = around(*given)
        sizes.append(len(points))
        return points, values

    monkeypatch.setattr(far_field._FarField, "around", counted)
    chunk = hoods.chunks()[3][:128]
    weights = dense.weights(coords, bandwidth, kernel, adaptive, geographic, coords[chunk])
    # The second set of values must not get what was shared out for the first.
    for values in (np.c_[X, np.ones(7000)], np.c_[y, X]):
        sums = choice.weighted_sums(chunk, hoods.allowing(FAR_FIELD), [bandwidth], values, (1, 2))[0][:, :, 0]
        for found, powered in zip(sums, (weights, weights**2)):
            assert_allclose((found - (powered @ values).T) / powered.sum(axis=1), 0, atol=3e-8)
    # So few rows on the whole globe make cells too large to replace.
    assert min(sizes) < 6500 or layout == "globe"


def test_a_term_that_only_the_tail_supports_gets_full_precision(calls):
    coords, X, y = dense.sample(700)
    X = np.c_[X, coords[:, 0] > 0.7]
    options = {"kernel": "exponential", "bandwidth": 0.05, "adaptive": False, "sparse": "local"}
    expected = dense.gwr(dense.weights(coords, 0.05, "exponential", False), X, y)
    assert_allclose(gw.gwr(coords, X, y, **options).coefficients, expected.coefficients, atol=2e-8, rtol=0)


@pytest.mark.parametrize("kernel", ["exponential", "bisquare"])
def test_the_report_says_when_tails_are_summed_approximately(request, kernel):
    fit = gw.gwr(*dense.sample(200), kernel=kernel, bandwidth=40)
    assert "faint weights" not in gw.html_report(fit, robust=False)
    request.getfixturevalue("calls")
    assert ("faint weights" in gw.html_report(fit, robust=False)) == (kernel == "exponential")


def test_a_far_target_gets_full_precision(calls):
    coords, X, y = dense.sample(700)
    targets = np.array([[1.9, 0.5]])
    fit = gw.gwr(coords, X, y, kernel="exponential", bandwidth=0.06, adaptive=False)
    expected = dense.operators(dense.weights(coords, 0.06, "exponential", False, targets=targets), X) @ y
    assert_allclose(fit.coefficients_at(targets), expected, atol=2e-8, rtol=0)
    assert np.isnan(fit.coefficients_at(100 * targets)).all()


def test_far_cells_follow_great_circles(calls, monkeypatch):
    coords, X, y = dense.sample(500)
    options = {"kernel": "exponential", "bandwidth": 8, "geographic": True}
    quick = [gw.gwr(coords * size, X, y, **options).coefficients for size in (1, 60)]
    assert calls
    monkeypatch.setattr(choice, "_SMALL_LAYER", 10**6)
    assert_allclose(
        quick, [gw.gwr(coords * size, X, y, **options).coefficients for size in (1, 60)], atol=2e-8
    )


def test_wide_sums_find_the_radii_on_a_grid_with_shared_places(calls):
    coords = np.indices((18, 18)).reshape(2, -1).T.repeat(2, axis=0).astype(float)
    _, X, y = dense.sample(len(coords))
    expected = dense.gwr(dense.weights(coords, 500), X, y)
    assert_allclose(gw.gwr(coords, X, y, bandwidth=500).coefficients, expected.coefficients, atol=1e-11)
    assert calls


def test_a_multiscale_fit_finds_the_same_wide_radii(request):
    data = dense.sample(600)
    plain = gw.mgwr(*data, bandwidths=[500, 600, 500])
    calls = request.getfixturevalue("calls")
    assert_allclose(gw.mgwr(*data, bandwidths=[500, 600, 500]).coefficients, plain.coefficients, atol=1e-9)
    assert calls


def test_a_search_through_anchors_loses_little_and_says_so(monkeypatch):
    coords, X, _ = dense.sample(2500)
    y = X.sum(axis=1) + 0.25 * coords[:, 0] * X[:, 0] + np.random.default_rng(1).standard_normal(2500)
    exact = gw.gwr(coords, X, y)
    monkeypatch.setattr(anchored, "LARGE_LAYER", 0)
    monkeypatch.setattr(linear_objective, "LARGE_LAYER", 0)
    monkeypatch.setattr(anchored, "_FEWEST_ROWS", (800, 800))
    fit = gw.gwr(coords, X, y)
    assert fit.aicc < exact.aicc + 0.5
    assert any("approximate weights" in line for line in fit.warnings)
    assert not any("approximate" in line for line in exact.warnings)


@pytest.mark.parametrize("variation", [0, 3])
def test_a_huge_layer_climbs_to_wide_windows_only_if_they_could_win(monkeypatch, variation):
    coords, X, _ = dense.sample(1200)
    y = (1 + variation * np.sin(6 * coords[:, 0])) * X[:, 0] + np.random.default_rng(1).standard_normal(1200)
    monkeypatch.setattr(minimise, "_CHEAP", 1e7)
    usual = gw.gwr(coords, X, y)
    monkeypatch.setattr(minimise, "_HUGE_LAYER", 0)
    monkeypatch.setattr(minimise, "_DEAR_RUNG", 5e5)
    fit = gw.gwr(coords, X, y)
    assert fit.aicc < usual.aicc + 0.01
    assert (fit.search.bandwidths[-1] == 1200) == (not variation)


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_approximate_fits_rank_bandwidths_as_careful_ones_do(monkeypatch, family):
    coords, X, _ = dense.sample(800)
    generator, eta = np.random.default_rng(2), np.sin(5 * coords[:, 0]) * X[:, 0]
    y = generator.random(800) < expit(2 * eta) if family == "logistic" else generator.poisson(np.exp(eta / 2))
    careful = gw.gwr(coords, X, y, family=family)
    monkeypatch.setattr(fisher, "_LARGE_LAYER", 0)
    approximate = gw.gwr(coords, X, y, family=family)
    assert approximate.aicc < careful.aicc + 0.2
    assert (
        0
        < abs(
            approximate.search.values[approximate.search.bandwidths == approximate.bandwidth][0]
            - approximate.aicc
        )
        < 0.5
    )


@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.parametrize("kernel", ["bisquare", "boxcar"])
def test_shared_steps_leave_the_final_fit_as_it_is(monkeypatch, family, kernel):
    coords, X, _ = dense.sample(1280)
    generator, eta = np.random.default_rng(2), 0.5 * coords[:, 0] * X[:, 0]
    y = generator.random(1280) < expit(eta) if family == "logistic" else generator.poisson(np.exp(eta))
    weights = 1 + coords[:, 1] if family == "poisson" else None
    options = {"family": family, "kernel": kernel, "sample_weight": weights, "min_bandwidth": 500}
    careful = gw.gwr(coords, X, y, **options)
    steps, original = [], likelihood.shared_step
    monkeypatch.setattr(likelihood, "shared_step", lambda *given: steps.append(original(*given)) or steps[-1])
    monkeypatch.setattr(fisher, "_LARGE_LAYER", 0)
    assert gw.gwr(coords, X, y, **options).aicc < careful.aicc + 0.5
    assert np.mean([step.trusted.mean() for step in steps if step]) > 0.5
    again = gw.gwr(coords, X, y, **options, bandwidth=careful.bandwidth)
    assert_allclose(again.coefficients, careful.coefficients, atol=1e-9)
    assert_allclose(again.standard_errors, careful.standard_errors, rtol=1e-6)
    assert again.rmspe == pytest.approx(careful.rmspe, rel=1e-6)


def test_a_long_search_is_announced_once_and_moves_the_bar_steadily(monkeypatch):
    monkeypatch.setattr(pace, "_WATCHED", 0)
    monkeypatch.setattr(pace, "_LONG", 0)
    monkeypatch.setattr(minimise, "_CHEAP", 1e7)
    fractions, lines = [], []
    gw.gwr(*dense.sample(1500), progress=gw.Progress(fractions.append, lines.append))
    assert sum("will take roughly" in line for line in lines) == 1
    assert np.diff(fractions).min() >= 0 and np.diff(fractions).max() < 0.5
