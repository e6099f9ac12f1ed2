"""An argument is used or refused, and never ignored or misread."""

import inspect

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COUNT = 100
COORDS, X, Y = dense.sample(COUNT)
RANDOM = np.random.default_rng(0)
TRIALS, WEIGHT = RANDOM.integers(5, 20, COUNT), np.exp(RANDOM.standard_normal(COUNT))
SUCCESSES, CLASSES = RANDOM.binomial(TRIALS, 0.4), RANDOM.integers(1, 4, COUNT)
WHOLE_MAP = {"kernel": "boxcar", "bandwidth": COUNT}
RESPONSES = {
    "trials": {"y": SUCCESSES, "family": "logistic", "trials": TRIALS},
    "counts": {"y": SUCCESSES, "family": "poisson"},
    "words": {"y": np.where(CLASSES == 1, "yes", "no"), "family": "logistic"},
}
DATA = {
    "coords": COORDS,
    "times": COORDS[::-1, 0],
    "X": X,
    "values": X,
    "y": Y,
    "y1": CLASSES == 1,
    "y2": SUCCESSES % 2,
}
# Every public function of places, with the arguments that it needs.
CALLS = {
    name: {each.name: DATA[each.name] for each in parameters.values() if each.default is each.empty}
    for name in gw.__all__
    if name.islower() and "coords" in (parameters := inspect.signature(getattr(gw, name)).parameters)
}
SWITCHES = [
    (name, each.name)
    for name in CALLS
    for each in inspect.signature(getattr(gw, name)).parameters.values()
    if isinstance(each.default, bool)
]


@pytest.mark.parametrize(("name", "switch"), SWITCHES)
def test_a_switch_takes_no_number_and_no_word(name, switch):
    for value in (0.001, "false"):
        with pytest.raises(gw.InputError, match=f"'{switch}'.* must be True or False"):
            getattr(gw, name)(**CALLS[name], **{switch: value})


def masked(values):
    values = np.ma.array(values, copy=True)
    values[7] = np.ma.masked
    return values


@pytest.mark.parametrize(("name", "argument"), [(name, each) for name in CALLS for each in CALLS[name]])
def test_a_masked_cell_is_missing(name, argument):
    with pytest.raises(gw.InputError, match=r"[Rr]ow 7\b"):
        getattr(gw, name)(**{**CALLS[name], argument: masked(DATA[argument])})


def test_masks_are_seen_in_the_options_too():
    for options in ({"sample_weight": masked(WEIGHT)}, {"categorical": {"kind": masked(CLASSES)}}):
        with pytest.raises(gw.InputError, match=r"missing.* row 7"):
            gw.gwr(COORDS, X, Y, **options)
    for y, family in ((Y, "gaussian"), (CLASSES == 1, "logistic")):
        fit = gw.gwr(COORDS, np.ma.array(X), y, family=family, **WHOLE_MAP)
        assert fit.predict(COORDS, X, y=masked(y)).holdout.count == COUNT - 1


@pytest.mark.parametrize(
    ("fitted", "targets", "message"),
    [
        ("trials", {"y": SUCCESSES}, "Give the targets' trials too"),
        ("trials", {"offset": TRIALS}, "fitted with trials, not an offset"),
        ("counts", {"sample_weight": WEIGHT}, "which no case weight changes"),
        ("counts", {"categorical": {"kind": CLASSES}}, "no categorical predictor"),
    ],
)
def test_prediction_refuses_what_it_cannot_use(fitted, targets, message):
    with pytest.raises(gw.InputError, match=message):
        gw.gwr(COORDS, X, **RESPONSES[fitted], **WHOLE_MAP).predict(COORDS, X, **targets)


@pytest.mark.parametrize(("fitted", "value"), [("trials", 99), ("counts", -1), ("words", "n/a")])
def test_an_impossible_response_at_a_target_is_declared_and_left_out(fitted, value):
    model = RESPONSES[fitted]
    y = np.where(np.arange(COUNT) == 7, value, model["y"])
    found = gw.gwr(COORDS, X, **model, **WHOLE_MAP).predict(COORDS, X, y=y, trials=model.get("trials"))
    assert found.holdout.count == COUNT - 1 and "cannot have, first in row 7" in found.warnings[0]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (gw.gwr, {"event": 2}, "applies to the logistic family only"),
        (gw.gwr, {"event": 2, "family": "poisson"}, "applies to the logistic family only"),
        (gw.gwr, {"event": 2, "family": "logistic", "trials": TRIALS}, "Clear the event, or the trials"),
        (gw.gwr, {"family": "logistic"}, "has 3: '1', '2', '3'. Name one as the event"),
        (gw.gwr, {"family": "logistic", "event": 4}, "not a value of 'y', which has '1', '2', '3'"),
        (gw.gwr, {"bandwidth": 30, "min_bandwidth": 40}, "bounds for a search"),
        (gw.gwr, {"bandwidth": 50, "max_bandwidth": 40}, "bounds for a search"),
        (gw.compare, {"global_terms": ["x1"], "models": ["gwr"]}, "for the mixed model"),
    ],
)
def test_a_fit_refuses_what_it_cannot_use(model, options, message):
    with pytest.raises(gw.InputError, match=message):
        model(COORDS, X, CLASSES, **options)


def test_classes_get_a_hint_and_the_event_sets_one_against_the_rest():
    assert any(
        "3 different whole values" in line and "EVENT" in line for line in gw.gwr(COORDS, X, CLASSES).warnings
    )
    fit = gw.gwr(COORDS, X, CLASSES, family="logistic", event=2, **WHOLE_MAP)
    assert_allclose(
        fit.coefficients[0], dense.glm(np.ones(COUNT), X, CLASSES == 2, "logistic").beta, rtol=1e-6
    )
    assert "'2' counts as the event, and '1', '3' as its absence" in str(fit.event) and not fit.warnings
    assert_allclose(fit.predict(COORDS, X, y=CLASSES).observed, CLASSES == 2)


@pytest.mark.parametrize("name", ["gwr", "mgwr", "gtwr", "compare"])
def test_case_weights_on_a_yes_or_no_are_refused(name):
    with pytest.raises(gw.InputError, match="give their number as TRIALS"):
        getattr(gw, name)(**{**CALLS[name], "y": CLASSES == 1}, family="logistic", sample_weight=WEIGHT)


def test_case_weights_that_are_not_precisions_get_a_warning():
    def warned(**options):
        fit = gw.gwr(coords, x, sample_weight=weight, bandwidth=300, **options)
        return any("less precise than their weights" in line for line in fit.warnings)

    generator = np.random.default_rng(1)
    coords, x, _ = dense.sample(300)
    weight, noise = np.exp(generator.standard_normal(300)), generator.standard_normal(300)
    assert warned(y=noise) and warned(y=generator.poisson(5, 300), family="poisson")
    assert not warned(y=noise / np.sqrt(weight))
    assert not warned(y=generator.poisson(5 * weight) / weight, family="quasipoisson")
