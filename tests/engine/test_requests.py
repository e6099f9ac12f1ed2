"""What a caller asks for is done as asked, or refused, and is reported as it happened."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw

COORDS, X, Y = dense.sample(120)
FRAME = pd.DataFrame(X, columns=["rent", "age"])


def test_a_misnamed_column_is_refused_rather_than_matched_by_position():
    fit = gw.gwr(COORDS, FRAME, Y, bandwidth=40)
    for columns in (["age", "Rent"], ["u", "v"]):
        with pytest.raises(gw.InputError, match="no column 'rent'"):
            fit.predict(COORDS, pd.DataFrame(X[:, ::-1], columns=columns))
    assert_allclose(fit.predict(COORDS, pd.DataFrame(X)).predicted, fit.predicted)
    assert_allclose(gw.gwr(COORDS, X, Y, bandwidth=40).predict(COORDS, FRAME).predicted, fit.predicted)


def test_a_level_in_percent_gets_the_share_that_it_means():
    with pytest.raises(gw.InputError, match=r"level of the intervals.*Try 0\.95\."):
        gw.gwr(COORDS, X, Y, bandwidth=40).predict(COORDS, X, level=95)
    with pytest.raises(gw.InputError, match=r"significance level.*Try 0\.05\."):
        gw.gwr(COORDS, X, Y, alpha=5)


def test_the_multiscale_model_passes_on_its_searches_warnings():
    fit = gw.mgwr(COORDS, FRAME, Y, min_bandwidth=90)
    assert [line for line in fit.warnings if "'rent'" in line and "lower bound" in line]
    stray = gw.mgwr(np.vstack([COORDS[:-1], [1e6, 1e6]]), X, Y)
    assert sum("far from all the others" in line for line in stray.warnings) == 1


def test_the_multiscale_model_searches_only_if_something_is_left_to_find():
    def searches(bandwidths):
        lines = []
        fit = gw.mgwr(COORDS, X, Y, bandwidths=bandwidths, progress=gw.Progress(on_message=lines.append))
        return sum("Searching" in line for line in lines), fit

    count, fit = searches([50, 30, "global"])
    assert (count, fit.gwr_bandwidth) == (0, 50) and np.isfinite(fit.local_r2).all()
    assert searches([50, None, "global"])[0] == 1


@pytest.mark.parametrize("model", [gw.permutation, gw.bootstrap])
def test_rows_that_share_a_place_and_a_response_may_come_in_any_order(model):
    coords, y = COORDS[:20].repeat(6, axis=0), np.rint(Y / 2)
    kind = np.array(["a", "b", "b"])[np.arange(120) % 3]

    def simulated(rows):
        result = model(
            coords[rows],
            X[rows].round(),
            y[rows],
            categorical={"kind": kind[rows]},
            bandwidth=60,
            replicates=19,
        )
        return (result.q if model is gw.permutation else result.tests["ERR"].q).simulated

    assert_allclose(
        simulated(np.arange(120)), simulated(np.random.default_rng(0).permutation(120)), rtol=1e-5
    )


def test_a_search_that_fails_is_not_called_a_choice():
    events = (np.random.default_rng(0).random(120) < 0.5) & (COORDS[:, 0] > 0.6)
    fit = gw.gwr(COORDS, X, events, family="logistic", max_bandwidth=40, sparse="local")
    page = gw.html_report(fit)
    assert fit.bandwidth == 40 and not fit.search.succeeded
    assert "set in advance" not in page and "the search found none" in page


@pytest.mark.parametrize(("model", "floor"), [(gw.correlation, 15), (gw.summary, 8)])
def test_an_upper_bound_leaves_the_floor_alone(model, floor):
    assert model(COORDS, X).search.lower == model(COORDS, X, max_bandwidth=120).search.lower == floor
    assert (
        model(COORDS, X, adaptive=False).search.lower
        == model(COORDS, X, adaptive=False, max_bandwidth=9).search.lower
    )
    assert model(COORDS, X, max_bandwidth=6).bandwidth <= 6
    assert model(COORDS, X, min_bandwidth=5).search.lower == 5


def test_stray_rows_are_not_counted_among_the_failures_of_a_search():
    events = (np.random.default_rng(0).random(120) < 0.5) & (COORDS[:, 0] > 0.6)
    options = {"family": "logistic", "max_bandwidth": 40, "sparse": "local"}
    strays = np.array([[1e6, 1e6], [-1e6, 1e6], [1e6, -1e6]])
    with_strays = gw.gwr(
        np.vstack([COORDS, strays]), np.vstack([X, X[:3]]), np.r_[events, events[:3]], **options
    )
    assert with_strays.search.obstacle == gw.gwr(COORDS, X, events, **options).search.obstacle


def test_moran_keeps_the_given_weights_where_some_rows_have_no_result():
    from shapely.geometry import box

    cells = np.indices((12, 10)).reshape(2, -1).T.astype(float)
    design = np.column_stack([X[:, 0], np.where(cells[:, 0] < 5, 7.0, X[:, 1])])
    fit = gw.gwr(cells, design, Y, bandwidth=25, sparse="local")
    known = np.isfinite(fit.std_residuals)
    touching = (np.abs(cells[known, None] - cells[known]).max(axis=2) == 1).astype(float)
    e = fit.residuals[known] - fit.residuals[known].mean()
    weights = gw.spatial_weights(cells, [box(x, y, x + 1, y + 1) for x, y in cells])
    assert not known.all()
    assert fit.moran(weights).statistic == pytest.approx(e @ (touching @ e / touching.sum(axis=1)) / (e @ e))
