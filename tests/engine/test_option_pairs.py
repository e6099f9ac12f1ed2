"""Every regression with every pair of its options. `battery.py` lists both."""

import re

import battery
import dense
import numpy as np
import pytest
from battery import COUNT, MODELS, is_offered, on_rows
from numpy.testing import assert_allclose

import gw_plugin as gw

PAIRS = [(name, pair) for name, model in MODELS.items() for pair in model.pairs()]
ORDER = np.random.default_rng(1).permutation(COUNT)
UNIT = 3e4


def cases(offered):
    chosen = [(name, pair) for name, pair in PAIRS if is_offered(name, pair) == offered]
    return pytest.mark.parametrize(("name", "pair"), chosen, ids=[f"{n}: {' + '.join(p)}" for n, p in chosen])


def numbers(fit):
    return {column.name: column.values for column in fit.columns()}


def terms_of(given):
    """The dense design, the response as numbers, and the rows' weights, for a call with these arguments."""
    dummies = [values == "b" for values in given.get("categorical", {}).values()]
    y, weight = given["y"], given.get("sample_weight", np.ones(COUNT))
    if "event" in given:
        y = y == given["event"]
    return dense.with_intercept(np.column_stack([given["X"], *dummies])), y, weight / weight.mean()


def likelihood(given, fit, y, eta):
    """Each row's score and information at `eta`, up to the dispersion."""
    family = given.get("family", "gaussian")
    if family == "gaussian":
        return y - eta, np.ones(eta.shape)
    if family == "logistic":
        chance, trials = dense.mean_of(family, eta), given.get("trials", 1)
        return y - trials * chance, trials * chance * (1 - chance)
    mean = given.get("offset", 1) * np.exp(eta)
    damping = 1 + fit.dispersion * mean * (family == "negative_binomial")
    return (y - mean) / damping, mean / damping


def kernel_weights(given, bandwidth):
    window = {
        name: given[name] for name in ("kernel", "adaptive", "geographic", "past_only") if name in given
    }
    if np.isinf(bandwidth):
        return np.ones((COUNT, COUNT))
    bandwidth = int(bandwidth) if given.get("adaptive", True) else bandwidth
    times, scale = given.get("times", np.zeros(COUNT)), given.get("time_scale", 0)
    return dense.timed_weights(given["coords"], times, scale, bandwidth, **window)


def check_local(given, fit):
    """The coefficients solve each location's weighted likelihood equations, with the sandwich's errors."""
    design, y, weight = terms_of(given)
    if fit.outlier_weight is not None:
        weight = weight * fit.outlier_weight
    W, x = kernel_weights(given, fit.bandwidth), design[:, ~fit.is_global]
    score, information = likelihood(given, fit, y, fit.coefficients @ design.T)
    gram = x.T * (W * weight * information)[:, None] @ x
    penalty = gram * np.eye(x.shape[1]) * (0 if fit.ridge is None else fit.ridge[:, None, None])
    inverse = np.linalg.inv(gram + penalty)
    # A ridge shrinks the intercept as it is where the global terms are at their medians.
    shrunk = fit.coefficients[:, ~fit.is_global]
    shrunk[:, 0] += fit.coefficients[:, fit.is_global] @ np.median(design, axis=0)[fit.is_global]
    pull = (W * weight * score) @ x - np.einsum("ijk,ik->ij", penalty, shrunk)
    # Where the outcome is separated, Firth's penalty moves the estimate.
    plain = np.ones(COUNT, dtype=bool) if fit.firth is None else ~fit.firth
    assert plain.mean() > 0.5
    assert_allclose(np.einsum("ijk,ik->ij", inverse, pull)[plain], 0, atol=1e-5)
    if fit.global_terms:
        assert not np.ptp(fit.coefficients[:, fit.is_global], axis=0).any()
        return
    covariance = inverse @ (x.T * (W * W * weight * information)[:, None] @ x) @ inverse
    scale = fit.dispersion if given.get("family", "gaussian") in ("gaussian", "quasipoisson") else 1
    variances = scale * np.diagonal(covariance, axis1=1, axis2=2)
    assert_allclose(fit.standard_errors[plain] ** 2, variances[plain], rtol=2e-3)
    hat = np.einsum("ij,ijk,ik->i", x, inverse, x) * weight * np.diag(information)
    assert_allclose(fit.influence[plain], hat[plain], rtol=2e-3, atol=1e-9)


def check_backfitted(given, fit):
    """Each term is the local regression of the others' working residuals on its own centred column."""
    design, y, weight = terms_of(given)
    means = np.average(design[:, 1:], axis=0, weights=weight)
    spreads = np.sqrt(np.average((design[:, 1:] - means) ** 2, axis=0, weights=weight))
    z, beta = dense.with_intercept((design[:, 1:] - means) / spreads), fit.coefficients.copy()
    if fit.units == "original":
        beta[:, 0] += beta[:, 1:] @ means
        beta[:, 1:] *= spreads
    elif "family" not in given:
        y = (y - np.average(y, weights=weight)) / np.sqrt(np.cov(y, aweights=weight, ddof=0))
    score, information = likelihood(given, fit, y, np.sum(z * beta, axis=1))
    for column, own, bandwidth in zip(z.T, beta.T, fit.bandwidths):
        W = kernel_weights(given, bandwidth) * weight * column
        assert_allclose(
            W @ (score + information * column * own) / (W @ (information * column)), own, atol=1e-4
        )


FORMULAS = {"local": check_local, "backfitted": check_backfitted}


def check_order_and_units(model, given, fit):
    """The rows are shuffled, and the weights and the response get other units, all in one fit."""
    family, changed = given.get("family", "gaussian"), on_rows(given, ORDER)
    unit = UNIT if "y" in given and family in ("gaussian", "quasipoisson") else 1
    if unit != 1:
        changed["y"] = changed["y"] * unit
    if "sample_weight" in given:
        changed["sample_weight"] = changed["sample_weight"] / UNIT
    other = model.run(changed)
    in_units = "predicted|residual"
    if family == "gaussian" and not isinstance(given.get("units"), str):
        in_units += "|b_|se_|penalty|left_out"
    before, after = numbers(fit), numbers(other)
    assert list(before) == list(after)
    for column, values in before.items():
        # Under a log link, the unit shifts the intercept.
        if not (family == "quasipoisson" and column.endswith("intercept")):
            found = after[column] / (unit if re.match(in_units, column) else 1)
            assert_allclose(found, values[ORDER], rtol=1e-3, atol=1e-4, err_msg=column)
    for measure in ("bandwidth", "r2", "cv_r2", "adjusted_alpha"):
        assert getattr(other, measure, 0) == pytest.approx(getattr(fit, measure, 0), rel=1e-3), measure
    if hasattr(fit, "beside_global"):
        assert other.beside_global.gain() == pytest.approx(fit.beside_global.gain(), abs=0.01)


def predicted_at(fit, given, **changes):
    own = {name: given[name] for name in battery.PER_ROW if np.ndim(given.get(name))}
    labels = {kind: given[kind] for kind in {"categorical", "groups"} & given.keys()}
    return fit.predict(**{**own, **labels, **changes})


def check_agreement_with_itself(model, given, fit):
    """Totals with the data, slopes with the predictions, and a table with the same table's repeats."""
    weight, sizes, link = given.get("sample_weight", 1), fit.response.y[1], fit.response.family.link
    assert abs(np.sum(weight * fit.residuals)) < 0.1 * np.sum(weight * np.abs(fit.y))
    for j, step in enumerate(1e-3 * np.eye(2)):
        above, below = (
            link(predicted_at(fit, given, X=given["X"] + s).predicted / sizes) for s in (step, -step)
        )
        gap = np.mean(above - below) / 2e-3 - fit.coefficients[:, j + 1].mean()
        assert abs(gap) < 1e-3 * fit.evidence[f"x{j + 1}"].slope_error
    repeated = model.run(on_rows(given, np.r_[:COUNT, :COUNT]))
    assert "60 of the 120 rows repeat" in " ".join(repeated.warnings)
    for column, values in numbers(fit).items():
        assert_allclose(numbers(repeated)[column][:COUNT], values, rtol=1e-3, atol=1e-4, err_msg=column)


def check_prediction(given, fit):
    """At its own rows, a model predicts its fitted values, and nothing is extrapolated."""
    fit = fit.fit if isinstance(fit, gw.Comparison) else fit
    if hasattr(fit, "predict"):
        found = predicted_at(fit, given)
        assert_allclose(found.observed - found.predicted, fit.residuals, atol=1e-3)
        assert not found.outside.any() and not found.far.any()


def slopes(fit, rows):
    return np.array([values[rows] for column, values in numbers(fit).items() if column.startswith("b_")])


def check_equivalent_rows(model, pair):
    """At a fixed distance, a weight of 2 is a repeated row, and a gross error is an absent one."""
    if "outliers" in pair:
        rows = compared = np.arange(battery.GROSS_ROW)
        dropped = None
    elif "case weights" in pair and model.pools_rows:
        rows, compared = np.r_[:COUNT, np.flatnonzero(battery.WEIGHT == 2)], np.arange(COUNT)
        dropped = "sample_weight"
    else:
        return
    given = model.arguments([option for option in pair if option != "search"], adaptive=False)
    other = {name: value for name, value in on_rows(given, rows).items() if name != dropped}
    assert_allclose(slopes(model.run(other), compared), slopes(model.run(given), compared), atol=1e-4)


@cases(offered=True)
def test_a_pair_that_is_offered_is_right(name, pair):
    model = MODELS[name]
    given = model.arguments(pair)
    fit = model.run(given)
    assert (fit.status == "ok").all()
    # With units, `test_panels.py` has the formulas.
    if model.formula and "units" not in pair:
        FORMULAS[model.formula](given, fit)
    if not model.formula or battery.BEYOND_FORMULAS & set(pair):
        check_order_and_units(model, given, fit)
        check_equivalent_rows(model, pair)
    check_prediction(given, fit)
    if name == "effects":
        check_agreement_with_itself(model, given, fit)


@pytest.mark.parametrize("name", battery.FOR_EFFECTS)
@pytest.mark.parametrize(
    "options", [[], ["case weights", "categories", "global term", "units", "times", "groups"]]
)
def test_in_the_effects_model_each_further_kind_of_response_agrees_with_itself(name, options):
    model = MODELS["effects"]
    given = {**model.arguments([*options, *["other window"] * bool(options)]), **battery.FOR_EFFECTS[name]}
    fit = model.run(given)
    for column, values in numbers(model.run(on_rows(given, ORDER))).items():
        assert_allclose(values, numbers(fit)[column][ORDER], rtol=1e-3, atol=1e-4, err_msg=column)
    assert_allclose(predicted_at(fit, given).predicted, fit.predicted, rtol=1e-6)
    check_agreement_with_itself(model, given, fit)


@cases(offered=False)
def test_any_other_pair_is_refused(name, pair):
    with pytest.raises(gw.InputError, match=r"only|TRIALS|each unit"):
        MODELS[name].run(MODELS[name].arguments(pair))
