import datasets
import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gw_plugin as gw


def turning(count=120, seed=0, turn=np.pi / 2):
    """Four fields whose main direction turns from the first two, in the west, to the last two."""
    generator = np.random.default_rng(seed)
    coords = generator.random((count, 2))
    angle = turn * coords[:, :1]
    direction = np.hstack([np.cos(angle), 0.7 * np.cos(angle), np.sin(angle), -0.7 * np.sin(angle)])
    return coords, 2 * generator.standard_normal((count, 1)) * direction + generator.normal(
        0, 0.5, (count, 4)
    )


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


def components(weights, values, kept):
    variances, vectors = np.linalg.eigh(np.cov(values.T, aweights=weights, ddof=0))
    return variances[::-1][:kept], 100 * variances[::-1][:kept] / variances.sum(), vectors[:, ::-1][:, :kept]


def test_georgia_matches_gwmodel():
    counties, expected = datasets.georgia(), datasets.reference("georgia_pca.csv")
    found = gw.pca(counties[["X", "Y"]], counties[["PctBach", *datasets.GEORGIA_PREDICTORS]], bandwidth=60)
    table = found.to_frame()[expected.columns]
    assert_allclose(table.filter(like="share"), expected.filter(like="share"), atol=1e-6, rtol=0)
    for prefix in ("load_1", "load_2"):
        ours, theirs = table.filter(like=prefix).to_numpy(), expected.filter(like=prefix).to_numpy()
        assert_allclose(ours * np.sign((ours * theirs).sum(axis=1))[:, None], theirs, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("kernel", "adaptive", "bandwidth"), [("bisquare", True, 30), ("gaussian", False, 0.2)]
)
def test_every_field_equals_the_dense_formula(kernel, adaptive, bandwidth):
    coords, values = turning()
    found, z = (
        gw.pca(coords, values, kernel=kernel, adaptive=adaptive, bandwidth=bandwidth),
        standardised(values),
    )
    _, shares, whole = components(np.ones(len(z)), z, 2)
    whole *= np.sign(whole[np.abs(whole).argmax(axis=0), [0, 1]])
    assert_allclose(found.global_shares, shares)
    assert_allclose(found.global_loadings, whole)
    leaders = found.to_frame()[["lead_1", "lead_2"]].to_numpy()
    for row, weights in enumerate(dense.weights(coords, bandwidth, kernel, adaptive)):
        variances, shares, loadings = components(weights, z, 2)
        loadings *= np.sign((loadings * whole).sum(axis=0))
        assert_allclose(found.variances[row], variances, atol=1e-9)
        assert_allclose(found.shares[row], shares, atol=1e-9)
        assert_allclose(found.loadings[row], loadings, atol=1e-9)
        assert_allclose(found.scores[row], z[row] @ loadings, atol=1e-9)
        assert leaders[row].tolist() == [f"x{index + 1}" for index in np.abs(loadings).argmax(axis=0)]


def test_the_bandwidth_minimises_the_error_of_rebuilding_a_row_left_out():
    coords, values = turning(50)
    z, errors = standardised(values), {}
    for bandwidth in range(10, 51):
        left = []
        for own, weights in zip(z, dense.weights(coords, bandwidth) - np.eye(50)):
            departure, loadings = own - np.average(z, axis=0, weights=weights), components(weights, z, 1)[2]
            left.append(departure - loadings @ (departure @ loadings))
        errors[bandwidth] = np.mean(np.square(left))
    found = gw.pca(coords, values, 1)
    assert found.bandwidth == min(errors, key=errors.get)
    assert_allclose(found.search.values, list(errors.values()))


def test_the_permutation_test_finds_a_turn_and_nothing_else():
    def p(turn, seed):
        data = turning(150, seed, turn)
        return gw.pca(*data, bandwidth=50, permutation_test=True, replicates=39).variability.p[0]

    assert all(p(np.pi / 2, seed) <= 0.05 for seed in range(3))
    assert np.mean([p(0, seed) for seed in range(6)]) > 0.25


def test_rows_with_too_few_directions_are_marked_and_keep_what_they_have():
    coords, values = turning()
    values[coords[:, 0] < 0.5, 1:] = 0
    found = gw.pca(coords, values, bandwidth=15)
    flat = (dense.weights(coords, 15) @ (coords[:, 0] >= 0.5)) == 0
    assert flat.any() and (flat == (found.status != "ok")).all()
    assert_allclose(found.shares[flat, 0], 100)
    assert found.to_frame()[flat].filter(regex="^(share|lead|score|load)_2").isna().all(axis=None)


@pytest.mark.parametrize(
    ("fields", "kept", "message"),
    [
        ([0], 1, "from 2 fields"),
        ([0, 1], 3, "only 2 components"),
        ([0, 1], 2, "or set the bandwidth"),
        ([0, 1], 0, "at least 1"),
        ([0, 0, 0], 2, "exactly collinear"),
    ],
)
def test_impossible_components_are_refused(fields, kept, message):
    coords, values = turning()
    with pytest.raises(gw.InputError, match=message):
        gw.pca(coords, values[:, fields], kept)
