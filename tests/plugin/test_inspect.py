"""What Inspect shows, against dense formulas. test_desktop.py has the clicks."""

import dense
import numpy as np
import pytest
from gw_toolbox.algorithms.framework.reuse import ResultModel
from gw_toolbox.algorithms.inspector.effects import EffectAnswers
from gw_toolbox.algorithms.inspector.windows import WindowAnswers
from making import COORDS, frame
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingContext
from qgis_session import Log
from test_apply import DATA, fitted

ROWS = (0, 41, 77)
DESIGN = dense.with_intercept(DATA[["a", "b"]].to_numpy())


def answers_of(layer):
    """The answer for a row and a slope, by default that of `a`."""
    model = ResultModel.of(layer, QgsProcessingContext(), Log())
    answers = (EffectAnswers if model.stored.choices.model == "effects" else WindowAnswers)(model)
    assert not answers.warnings
    return lambda row, slope="a": answers.about(layer.getFeature(row + 1), row, slope)


def inspected(tool="gwr", **settings):
    layer = fitted(tool, **settings)
    return frame(layer), answers_of(layer)


def spread_out(answer):
    weights = np.zeros(len(DATA))
    weights[answer.rows] = answer.weights
    return weights


def slope_of(line):
    return np.polyfit(*line.points.T, 1)[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"BANDWIDTH": 30},
        {"KERNEL": 1, "BANDWIDTH_TYPE": 1, "BANDWIDTH": 200, "CASE_WEIGHT": "w"},
        {"BANDWIDTH": 40, "KERNEL": 3, "OUTLIERS": 1},
        {"BANDWIDTH_TYPE": 1, "BANDWIDTH": 110},
        {"tool": "gtwr", "TIME": "year", "TIME_SCALE": 50, "BANDWIDTH": 30, "PAST_ONLY": True},
    ],
)
def test_the_weights_refitted_densely_give_the_stored_coefficients(settings):
    fields, answer_at = inspected(**settings)
    widened = np.flatnonzero(fields.window > fields.window.min())[:2] if "window" in fields else ()
    for row in (*ROWS, *widened):
        answer, stored = answer_at(row), fields.filter(regex="^b_").loc[row].to_numpy()
        weights, (plot,) = spread_out(answer), answer.plots
        assert_allclose(dense.operators(weights[None], DESIGN[:, 1:])[0] @ DATA.y, stored, rtol=1e-7)
        # Each dot is the response less what the other predictor gives, and the lines are the two slopes.
        dots = plot.dots
        assert_allclose(dots.points[:, 0], DATA.a[dots.rows])
        assert np.ptp(dots.points[:, 1] - (DATA.y - stored[2] * DATA.b)[dots.rows]) < 1e-8
        assert slope_of(plot.lines[1]) == pytest.approx(stored[1])
        if len(settings) == 1:
            assert_allclose(weights, dense.weights(COORDS, 30)[row], atol=1e-12)
            assert slope_of(plot.lines[0]) == pytest.approx(np.linalg.lstsq(DESIGN, DATA.y, None)[0][1])
            assert np.polyfit(*plot.lines[1].band[1:3].T, 1)[0] == pytest.approx(
                stored[1] - 1.96 * fields.se_a[row]
            )


def test_the_weights_of_counts_solve_the_likelihood_equations():
    fields, answer_at = inspected(DEPENDENT="cases", FAMILY=1, OFFSET="size", BANDWIDTH=50)
    for row in ROWS:
        answer, stored = answer_at(row), fields.filter(regex="^b_").loc[row].to_numpy()
        mean, weights, dots = DATA["size"] * np.exp(DESIGN @ stored), spread_out(answer), answer.plots[0].dots
        assert_allclose(DESIGN.T @ (weights * (DATA.cases - mean)), 0, atol=1e-5)
        root = np.sqrt((weights * mean)[dots.rows])
        assert np.polyfit(*dots.points.T, 1, w=root)[0] == pytest.approx(stored[1], abs=1e-3)


@pytest.mark.parametrize("units", [0, 1])
def test_each_multiscale_term_has_its_own_window(units):
    fields, answer_at = inspected("mgwr", BANDWIDTHS="50, 25, global", UNITS=units)
    x = DATA.a - DATA.a.mean()
    partial = fields.residual + fields.b_a * x * (DATA.y.std() / DATA.a.std() if units else 1)
    for row in ROWS:
        weights = spread_out(answer_at(row))
        assert_allclose(weights, dense.weights(COORDS, 25)[row], atol=1e-12)
        slope = np.sum(weights * x * partial) / np.sum(weights * x**2)
        assert slope * (DATA.a.std() / DATA.y.std() if units else 1) == pytest.approx(
            fields.b_a[row], abs=1e-5
        )
        assert slope_of(answer_at(row).plots[0].lines[1]) == pytest.approx(fields.b_a[row])
    assert (spread_out(answer_at(0, "b")) == 1).all() and "whole map" in answer_at(0, "b").note


def test_global_effects_and_penalties_are_declared():
    fields, answer_at = inspected(GLOBAL=["b"], BANDWIDTH=30)
    rest = DATA.y - fields.b_b * DATA.b
    found = dense.operators(spread_out(answer_at(5))[None], DESIGN[:, 1:2])[0] @ rest
    assert found[1] == pytest.approx(fields.b_a[5]) and "whole map" in answer_at(5, "b").note
    fields, answer_at = inspected("compare", MODELS=[0], FOLDS=2, BANDWIDTH=60)
    assert np.polyfit(*answer_at(5).plots[0].dots.points.T, 1)[0] == pytest.approx(fields.b_a[5])
    fields, answer_at = inspected(EXPLANATORY=["a", "year"], RIDGE=True, BANDWIDTH=30)
    assert fields.ridge[5] > 0 and "ridge penalty" in answer_at(5).note


def test_the_effects_model_sets_the_slope_against_the_average():
    fields, answer_at = inspected("effects", CATEGORICAL=["kind"])
    assert "here as everywhere" in answer_at(0, "kind_farm").headline
    for row in ROWS:
        answer = answer_at(row)
        (average, here), (_, middle, own) = (plot.lines for plot in answer.plots)
        assert own.points[0, 0] == pytest.approx(fields.b_a[row])
        assert middle.points[0, 0] == pytest.approx(fields.b_a.mean(), abs=0.02)
        assert slope_of(here) - slope_of(average) == pytest.approx(own.points[0, 0] - middle.points[0, 0])
        assert ("below", "not clearly different", "above")[fields.dif_a[row] + 1] in answer.headline
