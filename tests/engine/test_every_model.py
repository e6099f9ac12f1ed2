"""Properties and awkward data, over every model that they apply to."""

import re
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from html.parser import HTMLParser
from multiprocessing import get_context

import dense
import numpy as np
import pytest
from counting_executor import CountingExecutor
from numpy.testing import assert_allclose

import gw_plugin as gw


def coin(y, turns):
    """A yes or no that follows each row wherever it goes, and is all but unrelated to its value."""
    return np.argsort(np.argsort(y, kind="stable")) * turns % 1 < 0.5


def on_fields(function, **fixed):
    def call(coords, X, y, names=None, **options):
        return function(coords, np.column_stack([X, y]), names=names and [*names, "y"], **fixed, **options)

    return call


MODELS = {
    "gwr": gw.gwr,
    "simulated maximum": lambda *data, **options: gw.gwr(
        *data, correction="simulated_maximum", replicates=39, **options
    ),
    "poisson": lambda c, X, y, **options: gw.gwr(
        c, X, 3 + 4 * coin(y, 0.618) + 9 * (c[:, 0] > np.median(c[:, 0])), family="poisson", **options
    ),
    "logistic": lambda c, X, y, **options: gw.gwr(c, X, coin(y, 0.618), family="logistic", **options),
    "bivariate": lambda c, X, y, **options: gw.bivariate_logistic(
        c, X, coin(y, 0.618), coin(y, 0.414), constant_odds_ratio=True, replicates=19, **options
    ),
    "lasso": gw.lasso,
    "wheeler": lambda *data, **options: gw.lasso(*data, method="wheeler", **options),
    "mgwr": gw.mgwr,
    "effects": gw.effects,
    "gtwr": lambda c, X, y, **options: gw.gtwr(
        c, np.argsort(np.argsort(y)) * 0.618 % 1 + y / 9, X, y, **options
    ),
    "compare": lambda *data, **options: gw.compare(
        *data, folds=3, models=["spatial_error", "gwr"], **options
    ),
    "bootstrap": lambda *data, **options: gw.bootstrap(*data, replicates=19, **options),
    "permutation": lambda *data, **options: gw.permutation(*data, replicates=19, reselect=True, **options),
    "collinearity": gw.collinearity,
    "correlation": on_fields(gw.correlation, spearman=True, permutation_test=True, replicates=19),
    "summary": on_fields(gw.summary),
    "pca": on_fields(gw.pca, components=1, permutation_test=True, replicates=19),
    "spatial regression": lambda *data, **options: gw.spatial_regression(*data, model="LAG", **options),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
# Spatial regression is one global fit, so it takes neither threads nor an executor.
LOCAL_MODELS = [name for name in MODELS if name != "spatial regression"]
COORDS, X, Y = dense.sample(100)


def numbers(result):
    return result.to_frame().select_dtypes("number")


def simulated(result):
    tests = [test.q for test in getattr(result, "tests", {}).values()] + [
        getattr(result, name, None) for name in ("q", "variability")
    ]
    return np.hstack(
        [
            [getattr(result, name, 0) for name in ("adjusted_alpha", "similarity_p", "g2_p")],
            *(test.simulated.ravel() for test in tests if test),
        ]
    )


@every_model
def test_row_order_changes_nothing_even_with_ties(model):
    grid = np.indices((10, 10)).reshape(2, -1).T.astype(float)
    grid[:6] = grid[6]
    order = np.random.default_rng(1).permutation(100)
    first, second = model(grid, X, Y), model(grid[order], X[order], Y[order])
    assert_allclose(numbers(first).iloc[order], numbers(second), rtol=1e-5, atol=1e-6)
    assert_allclose(simulated(first), simulated(second), rtol=1e-5)


@every_model
def test_translation_and_map_units_change_nothing(model):
    assert_allclose(
        numbers(model(COORDS * 3280.84 + (5e5, 9e6), X, Y)),
        numbers(model(COORDS, X, Y)),
        rtol=1e-5,
        atol=1e-6,
    )


def on_threads(model, count):
    """The result, and the other threads that worked on it. Each asks whether the run is cancelled."""
    askers = set()
    progress = gw.Progress(is_cancelled=lambda: askers.add(threading.current_thread()))
    return model(COORDS, X, Y, threads=count, progress=progress), askers - {threading.current_thread()}


@pytest.mark.parametrize("name", LOCAL_MODELS)
def test_threads_are_used_as_asked_and_change_nothing(name):
    (one, no_workers), (three, workers) = on_threads(MODELS[name], 1), on_threads(MODELS[name], 3)
    assert workers and not no_workers
    assert one.to_frame().equals(three.to_frame())
    assert np.array_equal(simulated(one), simulated(three))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "wheeler"])
def test_predictors_scaled_by_a_billion_give_the_same_fit(name):
    plain, scaled = numbers(MODELS[name](COORDS, X, Y)), numbers(MODELS[name](COORDS, X * (1e9, 1e-9), Y))
    for column in plain:
        power = (
            1 if re.match("(mean|sd|median|iqr)_", column) else -1 if re.match(r"(b|se)\d?_", column) else 0
        )
        unit = {"x1": 1e9, "x2": 1e-9}.get(column[-2:], 1.0) ** power
        assert_allclose(scaled[column] / unit, plain[column], rtol=1e-5, atol=1e-6, err_msg=column)


def test_years_and_northings_cost_no_precision():
    plain, shifted = gw.gwr(COORDS, X, Y), gw.gwr(COORDS, X + np.array([2020, 5e6]), Y + 1e6)
    assert_allclose(shifted.t_values[:, 1:], plain.t_values[:, 1:], atol=1e-7)
    assert np.isfinite(shifted.condition_numbers).all() and shifted.condition_numbers.min() > 1e6


LAYOUTS = {
    "line": np.column_stack([np.arange(100.0), np.zeros(100)]),
    "grid": np.indices((10, 10)).reshape(2, -1).T * 0.1 + 1000,
    "outlier": np.vstack([COORDS[:-1], [1e6, 1e6]]),
    "stacks": np.repeat(COORDS[:4], 25, axis=0),
}


@every_model
@pytest.mark.parametrize("layout", LAYOUTS)
def test_awkward_layouts_give_whole_results_and_a_report(model, layout):
    if model is gw.effects and layout == "stacks":
        with pytest.raises(gw.InputError, match="4 distinct places are too few"):
            model(LAYOUTS[layout], X, Y)
        return
    result = model(LAYOUTS[layout], X, Y)
    published = numbers(result).filter(regex="^(?!rsig_)")  # four places are too few for robust tests
    assert np.isfinite(published[result.status == "ok"][:99]).all(axis=None)
    assert np.mean(result.status == "ok") > 0.9
    assert not re.search(r"\b(nan|inf)\b", gw.html_report(result))


@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_awkward_layouts_equal_the_dense_formula(kernel, layout):
    fit, W = (
        gw.gwr(LAYOUTS[layout], X, Y, kernel=kernel, bandwidth=20),
        dense.weights(LAYOUTS[layout], 20, kernel),
    )
    assert_allclose(fit.coefficients[:99], dense.operators(W[:99], X) @ Y, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_far_outlier_is_reported_and_does_not_dictate_the_bandwidth(adaptive):
    fit, without = (
        gw.gwr(LAYOUTS["outlier"], X, Y, adaptive=adaptive),
        gw.gwr(COORDS[:99], X[:99], Y[:99], adaptive=adaptive),
    )
    assert fit.bandwidth == pytest.approx(without.bandwidth, rel=0.02)
    assert "(1000000, 1000000)" in fit.warnings[0] and fit.window[99] > fit.bandwidth == fit.window[:99].max()
    kept_local = gw.gwr(LAYOUTS["outlier"], X, Y, adaptive=adaptive, sparse="local")
    assert kept_local.bandwidth == fit.bandwidth and kept_local.status[99].startswith("singular")


def test_around_the_pole():
    generator = np.random.default_rng(2)
    coords = np.column_stack([generator.uniform(-180, 180, 100), np.r_[90, generator.uniform(88, 90, 99)]])
    expected = dense.operators(dense.weights(coords, 30, geographic=True), X) @ Y
    assert_allclose(gw.gwr(coords, X, Y, bandwidth=30, geographic=True).coefficients, expected, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("bivariate", "effects")])
def test_twelve_rows_are_enough(name):
    result = MODELS[name](COORDS[:12], X[:12, :1], Y[:12])
    assert (result.status == "ok").all()
    assert "Findings" in gw.html_report(result)


@every_model
def test_bad_input_names_the_cause(model):
    with pytest.raises(gw.InputError, match="Too few rows: 3"):
        model(COORDS[:3], X[:3], Y[:3])
    with pytest.raises(gw.InputError, match="'x2' is constant"):
        model(COORDS, X * (1, 0), Y)
    with pytest.raises(gw.InputError, match=r"'x1' is missing.* row 7"):
        model(COORDS, np.where(np.arange(100)[:, None] == 7, np.nan, X), Y)
    with pytest.raises(gw.InputError, match="same place"):
        model(COORDS * 0, X, Y)


@pytest.mark.parametrize("bandwidth", [0, -1, 1, 20.5, 101, float("nan")])
@pytest.mark.parametrize(
    "name", [name for name in MODELS if name not in ("mgwr", "effects", "spatial regression")]
)
def test_impossible_bandwidths_are_refused(name, bandwidth):
    with pytest.raises(gw.InputError, match=r"bandwidth.*[Ll]eave it empty"):
        MODELS[name](COORDS, X, Y, bandwidth=bandwidth)


def test_collinear_predictors_are_named():
    with pytest.raises(gw.InputError, match="'x3' can be computed from 'x1', 'x2'"):
        gw.gwr(COORDS, np.column_stack([X, X.sum(axis=1) + 5]), Y)


def test_a_locally_singular_fit_is_marked_and_the_rest_stand():
    design = np.column_stack([X[:, 0], np.where(COORDS[:, 0] < 0.5, 7.0, X[:, 1])])
    fit, W = gw.gwr(COORDS, design, Y, bandwidth=15, sparse="local"), dense.weights(COORDS, 15)
    singular = np.array([np.linalg.matrix_rank(dense.with_intercept(design)[w > 0]) < 3 for w in W])
    assert singular.any() and all("'x2'" in status for status in fit.status[singular])
    assert numbers(fit)[singular].isna().all(axis=None)
    assert_allclose(fit.coefficients[~singular], dense.operators(W[~singular], design) @ Y, rtol=1e-6)
    assert "no result" in gw.html_report(fit)


@pytest.mark.parametrize(
    "name",
    [
        "gwr",
        "simulated maximum",
        "lasso",
        "mgwr",
        "effects",
        "bootstrap",
        "permutation",
        "spatial regression",
    ],
)
def test_a_perfect_fit_gives_the_coefficients_or_says_why_not(name):
    if name in ("gwr", "simulated maximum", "lasso"):
        fit = MODELS[name](COORDS, X, 1 + X @ (2, 3))
        assert_allclose(fit.coefficients, np.tile([1, 2, 3], (100, 1)), atol=1e-8)
        assert name == "lasso" or (np.isnan(fit.p_values).all() and "fit is perfect" in gw.html_report(fit))
    else:
        with pytest.raises(gw.InputError, match="perfect"):
            MODELS[name](COORDS, X, 1 + X @ (2, 3))


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("correlation", "summary", "pca")])
def test_renumbering_categories_changes_nothing(name):
    codes = np.arange(100) % 4 % 3
    first, second = (
        numbers(MODELS[name](COORDS, X[:, :1], Y, categorical={"kind": labels}))
        for labels in (codes, np.array(["z", "b", "a"])[codes])
    )
    assert_allclose(first, second)
    assert name == "spatial regression" or {
        column.split("kind_")[-1] for column in second if "kind" in column
    } == {"a", "b"}


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.names, self.attributes = set(), set()
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.attributes.update(name for name, _ in attributes)


@every_model
def test_reports_are_self_contained_and_keep_text_as_text(model):
    html = gw.html_report(model(COORDS, X, Y, names=['<script>"人口"', "<img src=x> & é"]), source="<iframe>")
    tags = Tags(html)
    assert not tags.names & {"script", "img", "iframe", "link"} and not tags.attributes & {"src", "href"}
    assert "svg" in tags.names and "&lt;script&gt;" in html and "人口" in html


@every_model
def test_cancelling_stops_a_long_run_promptly(model):
    """Counted in processor time, which a busy machine does not stretch. It usually takes under 0.2 s."""
    data, asked = dense.sample(30_000), time.process_time() + 0.3
    with pytest.raises(gw.Cancelled):
        model(*data, progress=gw.Progress(is_cancelled=lambda: time.process_time() > asked))
    assert time.process_time() - asked < 2


@every_model
def test_a_request_to_cancel_is_heard_at_every_stage(model):
    fractions = []
    model(COORDS, X, Y, progress=gw.Progress(on_fraction=fractions.append))
    assert len(fractions) >= 3
    for last in (1, len(fractions) // 2, len(fractions) - 2):
        seen = []
        progress = gw.Progress(seen.append, is_cancelled=lambda seen=seen, last=last: len(seen) >= last)
        with pytest.raises(gw.Cancelled):
            model(COORDS, X, Y, progress=progress)
        assert len(seen) <= last + 1


def test_an_executor_gives_identical_results_and_gets_the_data_only_now_and_then():
    data = dense.sample(5000)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        executor = CountingExecutor(pool)
        assert (
            gw.gwr(*data, bandwidth=60, executor=executor)
            .to_frame()
            .equals(gw.gwr(*data, bandwidth=60).to_frame())
        )
        for name in LOCAL_MODELS:
            counted = CountingExecutor(pool)
            remote, local = MODELS[name](COORDS, X, Y, executor=counted), MODELS[name](COORDS, X, Y)
            assert counted.sizes, f"{name} ignored the executor"
            assert remote.to_frame().equals(local.to_frame()) and np.array_equal(
                simulated(remote), simulated(local)
            )
    heavy = sum(size > 50_000 for size in executor.sizes)
    assert 1 <= heavy < 15 and len(executor.sizes) >= 40
