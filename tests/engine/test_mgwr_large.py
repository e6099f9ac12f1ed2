"""The shortcuts of the multiscale model, each against the plain sums that it stands for."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import dense
import dense_multiscale
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import gw_plugin as gw
from gw_plugin.engine.fitting.multiscale import ladder, ladder_search, operator, scales, variances
from gw_plugin.engine.geometry.metric import metric_for
from gw_plugin.engine.geometry.space import Space
from gw_plugin.engine.geometry.straight import Straight
from gw_plugin.engine.geometry.sums import known_radii
from gw_plugin.engine.geometry.sums.anchors import AnchoredSums
from gw_plugin.engine.geometry.sums.choice import weighted_sums
from gw_plugin.engine.geometry.sums.matrices import ExactSums, exact_sums, radii_at
from gw_plugin.engine.geometry.sums.ranked import MOST_RANKED, Ranked
from gw_plugin.engine.runtime.parallel import Runner

COUNT = MOST_RANKED + 52
COORDS, X, Y = dense.sample(COUNT)
LAYOUTS = {
    "even": COORDS,
    "towns": np.where(X[:, :1] < 1, np.floor(COORDS * 2) / 2 + 0.03 * X, COORDS),
    "line": COORDS[:, [0, 0]],
    "stacks": np.repeat(COORDS[:70], 30, axis=0),
    "globe": COORDS * (300, 140) - (150, 70),
}


def neighbourhoods(layout, kernel="bisquare", adaptive=True, rows=slice(None)):
    return Straight(Space(LAYOUTS[layout][rows], metric_for(layout == "globe")), kernel, adaptive)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ranked_sums_are_the_dense_ones(layout):
    hoods, widths = neighbourhoods(layout, rows=slice(200)), [3, 4, 31, 200]
    sums, _ = weighted_sums(np.arange(200), Ranked(hoods, Runner(1)), widths, X[:200])
    kernels = [dense.weights(hoods.space.coords, width, geographic=layout == "globe") for width in widths]
    assert_allclose(np.moveaxis(sums[0], 0, -1), np.array(kernels) @ X[:200], atol=1e-9)


@pytest.mark.parametrize(
    ("layout", "kernel", "bandwidth"),
    [
        *((layout, "bisquare", 800) for layout in LAYOUTS),
        ("even", "gaussian", 200),
        ("even", "exponential", 0.3),
        ("towns", "tricube", 0.4),
    ],
)
def test_anchored_sums_are_close_to_the_dense_ones(layout, kernel, bandwidth):
    adaptive, runner, some = bandwidth > 1, Runner(1), slice(None, None, 10)
    hoods, coords = neighbourhoods(layout, kernel, adaptive), LAYOUTS[layout]
    values = np.random.default_rng(0).standard_normal((COUNT, 8))
    expected = dense.weights(coords, bandwidth, kernel, adaptive, layout == "globe", coords[some]) @ values
    for radius2, tolerance in ((exact_sums(hoods, bandwidth, runner).radius2, 0.01), (None, 0.05)):
        sums = AnchoredSums(hoods, bandwidth, runner, radius2)
        assert np.linalg.norm(sums(values, runner)[some] - expected) < tolerance * np.linalg.norm(expected)
    assert sums(np.eye(COUNT, 1), runner)[0, 0] == pytest.approx(sums.own_weights[0], abs=1e-5)


@pytest.fixture
def as_if_huge(monkeypatch):
    """The ladder and the probes of a far larger layer."""
    monkeypatch.setattr(ladder_search, "_CHEAP_PAIRS", 1)
    monkeypatch.setattr(variances, "_MOST_EXACT_WORK", 1)
    monkeypatch.setattr(variances, "_MOST_WORK", 1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_large_fit_is_exact_and_says_what_was_approximated(family, as_if_huge):
    y = Y if family == "gaussian" else np.random.default_rng(0).poisson(np.exp(Y / 4))
    fit = gw.mgwr(COORDS, X, y, family=family, units="standardised", bandwidths={"x2": 1500})
    assert fit.converged and fit.bandwidths[1] < 700
    assert "interpolated weights" in fit.warnings[0] and "256 probe vectors" in fit.warnings[1]
    weight = np.ones(COUNT) if family == "gaussian" else fit.predicted
    residuals = fit.residuals / (y.std() if family == "gaussian" else weight)
    for z, beta, width in zip(dense_multiscale.standardised(X).T, fit.coefficients.T, fit.bandwidths):
        W = dense.weights(COORDS, int(width), targets=COORDS[::10]) * weight
        assert_allclose(W @ (z * (residuals + z * beta)) / (W @ z**2), beta[::10], atol=1e-6)
    assert_allclose(fit.predict(COORDS[:50], X[:50]).predicted, fit.predicted[:50], atol=1e-9)


def test_the_ladder_chooses_as_well_as_the_exact_search(as_if_huge, monkeypatch):
    quick = gw.mgwr(COORDS, X, Y)
    monkeypatch.setattr(scales, "MOST_RANKED", COUNT)
    monkeypatch.setattr(scales, "SmallLayerSearch", scales.SmallLayerSearch.__base__)
    exact = gw.mgwr(COORDS, X, Y)
    assert quick.aicc < exact.aicc + 0.5 and "interpolated" not in "".join(exact.warnings)
    assert_allclose(quick.bandwidth_intervals, exact.bandwidth_intervals, rtol=0.3)


def test_a_fine_pattern_is_found_below_a_ladder_that_prefers_the_whole_map(as_if_huge):
    ripple = 1.5 * np.sin(40 * COORDS[:, 0]) * np.sin(40 * COORDS[:, 1])
    noise = np.random.default_rng(1).standard_normal(COUNT)
    assert gw.mgwr(COORDS, X[:, :1], ripple * X[:, 0] + 0.3 * noise).bandwidths[1] < 20


def test_probes_give_errors_and_hat_values_close_to_the_exact_ones(monkeypatch):
    data = (COORDS[:900], X[:900] + 2, Y[:900])
    exact = gw.mgwr(*data, bandwidths=[200, 60, 900])
    for name, value in (("_MOST_EXACT_WORK", 1), ("_MOST_WORK", 1), ("_FEWEST_COLUMNS", 64)):
        monkeypatch.setattr(variances, name, value)
    probed = gw.mgwr(*data, bandwidths=[200, 60, 900])
    # Plain probes would miss the errors by 1/√128, or 9%.
    assert np.std(probed.standard_errors / exact.standard_errors, axis=0).max() < 0.04
    assert np.std(probed.influence / exact.influence) < 0.07 and abs(probed.enp - exact.enp) < 2


def test_threads_and_executors_change_nothing_on_a_large_layer(as_if_huge):
    def fit(**how):
        return gw.mgwr(COORDS, X[:, :1], Y, bandwidths=[900, None], **how).to_frame()

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        alone = fit(threads=1)
        assert alone.equals(fit(threads=3)) and alone.equals(fit(executor=pool))


def test_rungs_that_make_room_for_others_change_nothing(as_if_huge, monkeypatch):
    roomy = gw.mgwr(COORDS, X[:, :1], Y)
    dropped, keep = [], ExactSums.keep
    monkeypatch.setattr(ExactSums, "keep", lambda sums, keeps: dropped.append(not keeps) or keep(sums, keeps))
    monkeypatch.setattr(ladder, "_ROOM", 1500 * COUNT)
    assert gw.mgwr(COORDS, X[:, :1], Y).to_frame().equals(roomy.to_frame()) and any(dropped)


@pytest.mark.parametrize("bounds", [{"min_bandwidth": 900}, {"max_bandwidth": 40}])
def test_a_large_search_keeps_to_its_bounds_and_says_so(as_if_huge, bounds):
    fit, ((name, bound),) = gw.mgwr(COORDS, X[:, :1], Y, **bounds), bounds.items()
    assert (min if name == "min_bandwidth" else max)(fit.bandwidths) == bound
    assert any("widen or clear that bound" in line for line in fit.warnings)


def test_a_route_repeats_a_large_fit(as_if_huge):
    fit = gw.mgwr(COORDS, X, Y)
    again = gw.mgwr(COORDS, X, Y, bandwidths=list(fit.bandwidths), route=fit.route)
    assert_allclose(again.coefficients, fit.coefficients, rtol=0, atol=1e-12)


@pytest.mark.parametrize("widths", [[150, 40, 90, 300, 200], [150, 40, np.inf, np.inf, 200]])
def test_correlated_terms_get_the_dense_errors_in_few_sweeps(monkeypatch, widths):
    coords, generator = COORDS[:600], np.random.default_rng(3)
    correlated = X[:600, :1] + 2 * np.sin(4 * coords[:, :1]) + 0.3 * generator.standard_normal((600, 4))
    direct = gw.mgwr(coords, correlated, Y[:600], bandwidths=widths)
    monkeypatch.setattr(operator, "_LARGEST_DIRECT", 0)
    fit = gw.mgwr(coords, correlated, Y[:600], bandwidths=widths)
    assert direct.local_fit.operator.matrix is not None
    assert_allclose(fit.standard_errors, direct.standard_errors, rtol=5e-3)
    hurried, noise = replace(fit.local_fit.operator, most_sweeps=8), generator.standard_normal((600, 4))
    assert hurried.apply(noise)[1] and not replace(hurried, deflation=None).apply(noise)[1]


def test_folds_of_a_large_layer_predict_as_the_exact_search_does(monkeypatch):
    def predictions(y):
        found = gw.compare(COORDS[:900], X[:900], y, folds=2, models=["multiscale"])
        return found.cv_predictions["multiscale"], found.folds, found.warnings

    monkeypatch.setattr("gw_plugin.engine.models.choice.compare._MOST_DEALS", 1)
    exact, fold, silent = predictions(Y[:900])
    monkeypatch.setattr(scales, "MOST_RANKED", 0)
    for module in ("candidates", "compare"):
        monkeypatch.setattr(f"gw_plugin.engine.models.choice.{module}.MOST_RANKED", 0)
    quick, _, warnings = predictions(Y[:900])
    assert np.std(quick - exact) < 0.1 * np.std(Y[:900] - exact)
    assert "In the folds" in "".join(warnings) and "In the folds" not in "".join(silent)
    # No fold may see its own rows.
    assert_allclose(predictions(Y[:900] + 5 * (fold == 0))[0][fold == 0], quick[fold == 0], rtol=0, atol=0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_known_radii_are_those_of_a_full_ranking(layout, monkeypatch):
    monkeypatch.setattr(known_radii, "_MOST_RADII", 50 * 300)
    hoods = known_radii.KnownRadii(neighbourhoods(layout, rows=slice(300)), Runner(1))
    elsewhere = LAYOUTS[layout][300:320]
    for around, widths in ((hoods, [3, 50]), (hoods, [40, 51]), (hoods.at(elsewhere), [3, 50])):
        chords = np.sort(cdist(around.targets, hoods.space.points), axis=1)[:, np.array(widths) - 1]
        assert_allclose(
            radii_at(around, widths, Runner(1)).T, hoods.space.metric.to_distance(chords) ** 2, atol=1e-20
        )
