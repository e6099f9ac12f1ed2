import dense
import numpy as np
import pytest
from datasets import GEORGIA_PREDICTORS, geopackage, georgia, georgia_polygons, reference
from numpy.testing import assert_allclose
from scipy import stats
from shapely.geometry import Polygon, box

import gw_plugin as gw
from gw_plugin.engine.inference import null_models


@pytest.mark.parametrize("model", ["MLR", "ERR", "SMA", "LAG"])
def test_georgia_matches_spatialreg(model):
    (counties, polygons), known = geopackage("georgia"), reference("georgia_null_models.json")
    weights, expected = gw.spatial_weights(counties[["X", "Y"]], polygons), known[model]
    fit = gw.spatial_regression(
        counties[["X", "Y"]], counties[GEORGIA_PREDICTORS], counties.PctBach, model=model, weights=weights
    )
    assert weights.links.nnz == known["links"]
    ours = {
        "beta": fit.coefficients,
        "se": fit.standard_errors,
        "lambda": fit.lam,
        "sigma2": fit.sigma2,
        "loglik": fit.log_likelihood,
        "aic": fit.aic,
    }
    for name, value in expected.items():
        assert_allclose(ours[name], value, atol=1e-5, rtol=0, err_msg=name)
    assert (fit.moran_response.statistic, fit.moran_response.z) == pytest.approx(
        tuple(known["moran_y"].values())
    )
    if model == "MLR":
        assert_allclose(
            [fit.moran_residuals.statistic, fit.moran_residuals.z, fit.moran_residuals.p],
            list(known["moran_ols_residual"].values()),
            atol=1e-7,
        )


@pytest.mark.parametrize(
    ("model", "aic"), [("MLR", 876.366074), ("ERR", 874.048453), ("SMA", 873.525628), ("LAG", 873.348986)]
)
def test_georgia_gives_figures_quoted_from_spatialreg(model, aic):
    """From spatialreg 1.2-6 and spdep 1.2-7, with queen contiguity."""
    counties = georgia()
    weights = gw.spatial_weights(counties[["X", "Y"]], georgia_polygons())
    fit = gw.spatial_regression(
        counties[["X", "Y"]], counties[GEORGIA_PREDICTORS], counties.PctBach, model=model, weights=weights
    )
    assert weights.links.nnz == 862 and fit.aic == pytest.approx(aic, abs=1e-5)
    assert fit.moran_response.z == pytest.approx(5.313059, abs=1e-5)
    if model == "MLR":
        assert_allclose([fit.moran_residuals.z, fit.moran_residuals.p], [2.496527, 0.006271], atol=1e-6)


@pytest.mark.parametrize("model", ["ERR", "SMA", "LAG"])
def test_standard_errors_come_from_the_dense_information(model):
    coords, X, y = dense.sample(80)
    fit = gw.spatial_regression(coords, X, y + 2 * np.sin(6 * coords[:, 1]), model=model)
    C, design = fit.weights.standardised.toarray(), dense.with_intercept(X)

    def moments(theta):
        *beta, lam, sigma2 = theta
        spread = np.eye(80) + lam * C if model == "SMA" else np.linalg.inv(np.eye(80) - lam * C)
        mean = (spread if model == "LAG" else np.eye(80)) @ design @ beta
        return np.column_stack([mean, sigma2 * spread @ spread.T])

    theta = np.r_[fit.coefficients, fit.lam, fit.sigma2]
    slopes = np.array([moments(theta + step) - moments(theta - step) for step in 1e-6 * np.eye(5)]) / 2e-6
    scaled = np.linalg.inv(moments(theta)[:, 1:]) @ slopes
    information = slopes[..., 0] @ scaled[..., 0].T
    information += np.einsum("aij,bji->ab", scaled[..., 1:], scaled[..., 1:]) / 2
    expected = np.sqrt(np.diag(np.linalg.inv(information)))[:4]
    assert_allclose([*fit.standard_errors, fit.lam_standard_error], expected, rtol=1e-5)


@pytest.mark.parametrize("model", ["ERR", "SMA", "LAG"])
def test_the_fit_maximises_the_dense_likelihood(monkeypatch, model):
    monkeypatch.setattr(null_models, "_FACTORED_AT_ONCE", 50)  # in parts, as on a large layer
    coords, X, y = dense.sample(80)
    y = y + 2 * np.sin(6 * coords[:, 1])
    fit, design = gw.spatial_regression(coords, X, y, model=model), dense.with_intercept(X)
    C = fit.weights.standardised.toarray()

    def likelihood(beta, lam):
        spread = np.eye(80) + lam * C if model == "SMA" else np.linalg.inv(np.eye(80) - lam * C)
        mean = spread @ design @ beta if model == "LAG" else design @ beta
        return stats.multivariate_normal(mean, fit.sigma2 * spread @ spread.T).logpdf(y)

    assert likelihood(fit.coefficients, fit.lam) == pytest.approx(fit.log_likelihood)
    for step in np.vstack([np.eye(4), -np.eye(4)]) * 1e-3:
        assert likelihood(fit.coefficients + step[:3], fit.lam + step[3]) < fit.log_likelihood


def test_estimated_traces_give_nearly_the_exact_standard_errors(monkeypatch):
    data = dense.sample(1500)
    exact = gw.spatial_regression(*data, model="LAG")
    monkeypatch.setattr("gw_plugin.engine.inference.null_models.EXACT_TRACES_UP_TO", 100)
    assert gw.spatial_regression(*data, model="LAG").lam_standard_error == pytest.approx(
        exact.lam_standard_error, rel=0.01
    )


def links(polygons, kind):
    weights = gw.spatial_weights(
        [np.mean(np.reshape(shape.bounds, (2, 2)), axis=0) for shape in polygons], polygons, kind=kind
    )
    return {(int(a), int(b)) for a, b in zip(*weights.links.nonzero()) if a < b}, weights


@pytest.mark.parametrize("gap", [0, 1e-7, 2e-4, -2e-4])
def test_contiguity_tolerates_slivers_and_overlaps(gap):
    cells = [(x, y) for x in range(3) for y in range(3)]
    squares = [box(x + gap, y + gap, x + 1 - gap, y + 1 - gap) for x, y in cells]
    for kind, furthest in (("rook", 1), ("queen", 1.5)):
        assert links(squares, kind)[0] == {
            (a, b)
            for b in range(9)
            for a in range(b)
            if np.hypot(*np.subtract(cells[a], cells[b])) <= furthest
        }


def test_unshared_vertices_invalid_polygons_and_islands():
    bow_tie = Polygon([(3, 0), (4, 1), (4, 0), (3, 1)])
    found, weights = links([box(0, 0, 3, 1), box(1, 1, 2, 2), bow_tie, box(9, 0, 10, 1)], "rook")
    assert found == {(0, 1), (0, 2), (2, 3)}
    assert weights.islands.tolist() == [3] and "1 island" in weights.warnings[0]


def test_every_island_is_linked_both_ways_to_its_nearest_neighbour():
    mainland = [box(0, 0, 1, 1), box(1, 0, 2, 1)]
    found, weights = links([*mainland, box(4, 0, 5, 1), box(20, 0, 21, 1), box(22, 0, 23, 1)], "queen")
    assert found == {(0, 1), (1, 2), (3, 4)} and weights.islands.tolist() == [2, 3, 4]
    assert (weights.links != weights.links.T).nnz == 0


def test_greek_islands_are_all_linked():
    greece, polygons = geopackage("greece")
    weights = gw.spatial_weights(greece[["X", "Y"]], polygons)
    assert (
        len(weights.islands) > 30
        and weights.degrees.min() >= 1
        and (weights.links != weights.links.T).nnz == 0
    )


def test_nearest_neighbours_are_made_symmetric():
    coords = dense.sample()[0]
    near = dense.weights(coords, 6, "boxcar") - np.eye(len(coords))
    assert np.array_equal(gw.spatial_weights(coords, neighbours=5).links.toarray(), np.maximum(near, near.T))
    with pytest.raises(gw.InputError, match="needs polygons"):
        gw.spatial_weights(coords, kind="queen")
