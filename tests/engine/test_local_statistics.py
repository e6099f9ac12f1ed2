import dense
import numpy as np
import pytest
from datasets import GEORGIA_PREDICTORS, geopackage, georgia, reference
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import gw_plugin as gw

# Rows with keep_y = 0 take distance along x alone, which is how Kalogirou's Tables 3 and 4 come out.
GREEK_TABLE = [
    ("weighted", 0, (-0.699, 0.052), [231, 133, 133, 143, 229, 238]),
    ("weighted", 1, (-0.626, 0.165), [252, 115, 117, 124, 248, 294]),
    ("unweighted", 0, (-0.619, -0.003), [195, 93, 93, 95, 189, 197]),
    ("unweighted", 1, (-0.516, 0.057), [286, 118, 119, 148, 285, 305]),
]


@pytest.mark.parametrize(("kind", "keep_y", "extremes", "rejections"), GREEK_TABLE)
def test_the_greek_table(kind, keep_y, extremes, rejections):
    greece, _ = geopackage("greece")
    for correction, expected in zip(
        ("none", "bonferroni", "sidak", "holm", "bh", "two_stage_bh"), rejections
    ):
        result = gw.correlation(
            greece[["X", "Y"]] * (1, keep_y),
            greece[["PrSect01", "UnemrT01"]],
            bandwidth=101,
            degrees_of_freedom="neighbours",
            correction=correction,
        )
        local = getattr(result, kind)
        assert np.count_nonzero(local.significant) == expected
        assert_allclose([local.r.min(), local.r.max()], extremes, atol=5e-4)


def test_georgia_matches_gwmodel():
    counties, collinear, moments = (
        georgia(),
        reference("georgia_collinearity.csv"),
        reference("georgia_summary.csv"),
    )
    coords, predictors, three = (
        counties[["X", "Y"]],
        counties[GEORGIA_PREDICTORS],
        counties[["PctBach", "PctPov", "PctBlack"]],
    )
    assert_allclose(
        gw.collinearity(coords, predictors, bandwidth=60).vif, collinear.filter(like="VIF"), atol=1e-7, rtol=0
    )
    assert_allclose(
        gw.correlation(coords, predictors, bandwidth=60).weighted.r,
        collinear.filter(like="Corr"),
        atol=1e-7,
        rtol=0,
    )
    assert_allclose(
        gw.correlation(coords, three, bandwidth=60, spearman=True).spearman.r,
        moments.filter(like="Spearman"),
        atol=1e-7,
        rtol=0,
    )
    summary = gw.summary(coords, three, bandwidth=60)
    for name, suffix in {"mean": "LM", "sd": "LSD", "skew": "LSKe", "cv": "LCV"}.items():
        assert_allclose(getattr(summary, name), moments.filter(regex=f"_{suffix}$"), atol=1e-7, rtol=0)


def test_local_moments_vifs_and_rank_correlations_follow_the_definitions():
    counties = georgia()
    coords, values = counties[["X", "Y"]].to_numpy(), counties[["PctRural", "PctPov", "PctBlack"]].to_numpy()
    summary, vif = gw.summary(coords, values, bandwidth=60), gw.collinearity(coords, values, bandwidth=60).vif
    result, ranks = (
        gw.correlation(coords, values, bandwidth=60, spearman=True),
        stats.rankdata(values, axis=0),
    )
    for row, w in enumerate(dense.weights(coords, 60)):
        mean = np.average(values, axis=0, weights=w)
        second, third = (np.average((values - mean) ** power, axis=0, weights=w) for power in (2, 3))
        assert_allclose(
            [summary.mean[row], summary.sd[row], summary.skew[row], summary.cv[row]],
            [mean, second**0.5, third / second**1.5, second**0.5 / mean],
        )
        pearson, spearman = correlation_matrix(values, w), correlation_matrix(ranks, w)
        assert_allclose(vif[row], np.diag(np.linalg.inv(pearson)))
        assert_allclose(result.weighted.r[row], pearson[np.triu_indices(3, 1)], atol=1e-9)
        assert_allclose(result.spearman.r[row], spearman[np.triu_indices(3, 1)], atol=1e-9)


def correlation_matrix(values, w):
    covariance = np.cov(values.T, aweights=w)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.parametrize(
    ("correction", "method"), [("bonferroni", "bonferroni"), ("holm", "holm"), ("bh", "fdr_bh")]
)
def test_the_published_correlation_tests_and_their_corrections(correction, method):
    coords, X, y = dense.sample()
    values = np.column_stack([X[:, 0], y])
    result = gw.correlation(
        coords, values, bandwidth=40, degrees_of_freedom="neighbours", correction=correction
    )
    for local, kernel in ((result.weighted, "bisquare"), (result.unweighted, "boxcar")):
        W = dense.weights(coords, 40, kernel)
        r, degrees = np.array([correlation_matrix(values, w)[0, 1] for w in W]), 40 - 2
        p = 2 * stats.t.sf(np.abs(r) * np.sqrt(degrees / (1 - r**2)), degrees)
        assert_allclose(local.p_values[:, 0], p, rtol=1e-6)
        assert np.array_equal(local.significant[:, 0], np.sign(r) * multipletests(p, 0.05, method)[0])
        assert set(local.significant[:, 0]) == {-1, 0, 1}


def test_correlations_and_their_tests_follow_the_definitions():
    coords, X, y = dense.sample()
    result, W = gw.correlation(coords, np.column_stack([X[:, 0], y]), bandwidth=40), dense.weights(coords, 40)
    covariances = np.array([np.cov(X[:, 0], y, aweights=w) for w in W])
    r = covariances[:, 0, 1] / np.sqrt(covariances[:, 0, 0] * covariances[:, 1, 1])
    degrees = W.sum(axis=1) ** 2 / (W**2).sum(axis=1) - 2
    assert_allclose(
        result.weighted.p_values[:, 0], 2 * stats.t.sf(np.abs(r) * np.sqrt(degrees / (1 - r**2)), degrees)
    )
    plain = [
        tuple(stats.pearsonr(X[near > 0, 0], y[near > 0])) for near in dense.weights(coords, 40, "boxcar")
    ]
    assert_allclose(np.column_stack([result.unweighted.r, result.unweighted.p_values]), plain, rtol=1e-7)


def test_global_and_rank_tests_and_the_spread_over_the_map_follow_the_definitions():
    coords, X, _ = dense.sample()
    result = gw.correlation(coords, X, bandwidth=40, spearman=True, permutation_test=True, replicates=19)
    W, ranks = dense.weights(coords, 40), stats.rankdata(X, axis=0)
    r, rho = (np.array([correlation_matrix(values, w)[0, 1] for w in W]) for values in (X, ranks))
    degrees = W.sum(axis=1) ** 2 / (W**2).sum(axis=1) - 2
    assert_allclose([*result.global_r, *result.global_p], tuple(stats.pearsonr(*X.T)))
    assert_allclose(
        result.spearman.p_values[:, 0], 2 * stats.t.sf(np.abs(rho) * np.sqrt(degrees / (1 - rho**2)), degrees)
    )
    assert_allclose(result.variability.observed, r.std(ddof=1))


def test_the_correlation_bandwidth_minimises_leave_one_out_error():
    coords, X, y = dense.sample(70)

    def error(count):
        W = dense.weights(coords, count) - np.eye(70)
        return sum(
            np.mean((b - (dense.with_intercept(a) * (dense.operators(W, a) @ b)).sum(axis=1)) ** 2) / b.var()
            for a, b in ((X[:, 0], y), (y, X[:, 0]))
        )

    assert gw.correlation(coords, np.column_stack([X[:, 0], y])).bandwidth == min(range(15, 71), key=error)


def test_the_permutation_test_finds_only_the_pair_that_varies():
    coords, X, y = dense.sample(300)
    p = gw.correlation(
        coords, np.column_stack([X, y]), bandwidth=60, permutation_test=True, replicates=199
    ).variability.p
    assert p[0] > 0.05 and p[1] == 1 / 200


def test_a_locally_constant_variable_gives_null_and_a_status():
    coords, X, y = dense.sample()
    values = np.column_stack([np.where(coords[:, 0] < 0.6, 0.1, X[:, 0]), X[:, 1], y])
    flat = np.array([np.ptp(values[w > 0, 0]) == 0 for w in dense.weights(coords, 20)])
    result, summary = gw.correlation(coords, values, bandwidth=20), gw.summary(coords, values, bandwidth=20)
    assert flat.any() and np.isnan(result.weighted.r[:, 0]).tolist() == flat.tolist()
    assert np.isfinite(result.weighted.r[:, 2]).all()
    assert set(result.status[flat]) == set(summary.status[flat]) == {"'x1' is constant nearby"}
    assert (summary.sd[flat, 0] == 0).all() and np.isnan(summary.skew[flat, 0]).all()


def test_two_neighbours_never_give_a_correlation_of_one():
    coords, X, _ = dense.sample()
    result = gw.correlation(coords, X, adaptive=False, bandwidth=0.07)
    few = (dense.weights(coords, 0.07, adaptive=False) > 0).sum(axis=1) <= 2
    assert (
        few.any()
        and np.isnan(result.weighted.r[few]).all()
        and set(result.status[few]) == {"too few neighbours"}
    )


@pytest.mark.parametrize("count", [20, 23])
def test_with_equal_weights_the_quantiles_are_the_ordinary_ones(count):
    coords, _, y = dense.sample()
    summary = gw.summary(coords, y, kernel="boxcar", bandwidth=count)
    groups = [np.sort(y[near > 0]) for near in dense.weights(coords, count, "boxcar")]
    assert_allclose(summary.median[:, 0], [np.median(group) for group in groups])
    assert_allclose(
        summary.iqr[:, 0],
        [np.median(group[-(count // 2) :]) - np.median(group[: count // 2]) for group in groups],
    )


def test_weighted_quantiles_split_the_weight():
    coords, _, y = dense.sample()
    summary, order = gw.summary(coords, y, bandwidth=30), y.argsort()
    shares = [np.cumsum(w[order]) / w.sum() for w in dense.weights(coords, 30)]
    low, median, high = np.transpose([y[order][each.searchsorted([0.25, 0.5, 0.75])] for each in shares])
    assert_allclose([summary.median[:, 0], summary.iqr[:, 0]], [median, high - low])


def test_variance_decomposition_follows_belsley_and_names_the_culprits():
    coords, X, _ = dense.sample(width=3)
    X[:, 1] = np.where(coords[:, 0] < 0.5, X[:, 0] + 0.03 * X[:, 1], X[:, 1])
    result = gw.collinearity(coords, X, bandwidth=30)
    for row, w in enumerate(dense.weights(coords, 30)):
        root = dense.with_intercept(X) * np.sqrt(w)[:, None]
        _, values, vectors = np.linalg.svd(root / np.linalg.norm(root, axis=0), full_matrices=False)
        parts = (vectors / values[:, None]) ** 2
        assert_allclose(result.proportions[row], parts[-1] / parts.sum(axis=0), atol=1e-7)
    assert result.collinear[coords[:, 0] < 0.15].all() and not result.collinear[coords[:, 0] > 0.7].any()
    assert result.involved()[0][0] == ("x1", "x2")
    assert "<strong>x1 and x2</strong> are entangled" in gw.html_report(result)
