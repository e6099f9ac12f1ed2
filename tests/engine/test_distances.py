"""Regions, networks, tables and ellipses. Rates and times are in benchmarks/distances_study.py."""

import pickle

import battery
import dense
import numpy as np
import pandas as pd
import pytest
from datasets import shared
from numpy.testing import assert_allclose
from scipy import sparse
from shapely.geometry import LineString, MultiLineString

import gw_plugin as gw

COUNT = 150
RANDOM = np.random.default_rng(5)
# Rows lie on the streets of a 7 × 7 grid that run east, so the paths between them have a plain formula.
COORDS = np.c_[RANDOM.uniform(0, 6, COUNT), RANDOM.integers(0, 7, COUNT)]
X = RANDOM.standard_normal((COUNT, 2))
Y = (COORDS[:, 0] / 3 - 1) * X[:, 0] + 0.3 * X[:, 1] + 0.3 * RANDOM.standard_normal(COUNT)
STEPS = np.arange(7.0)
STREETS = [np.c_[STEPS, 0 * STEPS + at] for at in STEPS] + [np.c_[0 * STEPS + at, STEPS] for at in STEPS]
BANK = np.where(COORDS[:, 1] + COORDS[:, 0] / 3 < 3.2, "south", "north")
STRAIGHT = dense.distances(COORDS, COORDS)
COSTS = np.where(
    RANDOM.random((COUNT, COUNT)) < 0.15, np.inf, STRAIGHT * RANDOM.uniform(1, 1.5, STRAIGHT.shape)
)
np.fill_diagonal(COSTS, 0)


def on_streets(targets, northwards=1.0):
    """`northwards` is the cost of a unit of length on the streets that run north."""
    (x, y), (east, north) = targets.T[..., None], COORDS.T
    by_corner = np.min([np.abs(x - at) + np.abs(east - at) for at in STEPS], axis=0)
    return np.where(y == north, np.abs(x - east), by_corner + northwards * np.abs(y - north))


def in_ellipse(targets, angle=30, stretch=3):
    east, north = np.moveaxis(targets[:, None] - COORDS, 2, 0)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.sqrt(
        (east * sine + north * cosine) ** 2 / stretch + (east * cosine - north * sine) ** 2 * stretch
    )


DISTANCES = {
    "regions": (gw.Regions(BANK), np.where(BANK[:, None] == BANK, STRAIGHT, np.inf)),
    "network": (gw.Network(STREETS), on_streets(COORDS)),
    "travel time": (gw.Network(STREETS, [1] * 7 + [2] * 7), on_streets(COORDS, 0.5)),
    "matrix": (gw.DistanceMatrix(COSTS), COSTS),
    "ellipse": (gw.Directional(30, 3), in_ellipse(COORDS)),
}
FAMILIES = {
    "gaussian": {"y": Y},
    "poisson": {"y": RANDOM.poisson(np.exp(1.5 + 0.4 * Y))},
    "quasipoisson": {"y": RANDOM.poisson(np.exp(1.5 + 0.4 * Y)) / 3},
    "negative_binomial": {"y": RANDOM.poisson(np.exp(2 + 0.4 * Y) * RANDOM.gamma(4, 1 / 4, COUNT))},
    "logistic": {"y": RANDOM.binomial(12, dense.mean_of("logistic", 0.5 * Y)), "trials": np.full(COUNT, 12)},
}


def weights(apart, bandwidth, kernel="bisquare", adaptive=True):
    """An adaptive window stops at the furthest row that it can reach."""
    radius = bandwidth
    if adaptive:
        furthest = np.where(np.isfinite(apart), apart, 0).max(axis=1)
        radius = np.minimum(np.sort(apart, axis=1)[:, bandwidth - 1], furthest)[:, None]
    return dense.KERNELS[kernel](np.minimum(apart / radius, 1e6))


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("window", [(40, "bisquare", True), (100, "tricube", True), (1.2, "gaussian", False)])
def test_gwr_equals_the_dense_formula(name, window):
    (distance, apart), settings = DISTANCES[name], dict(zip(("bandwidth", "kernel", "adaptive"), window))
    fit, expected = (
        gw.gwr(COORDS, X, Y, distance=distance, **settings),
        dense.gwr(weights(apart, *window), X, Y),
    )
    for value in ("coefficients", "standard_errors", "residuals", "aicc"):
        assert_allclose(getattr(fit, value), getattr(expected, value), atol=1e-8, rtol=0, err_msg=value)


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("family", list(FAMILIES)[1:])
def test_every_family_solves_its_weighted_likelihood_equations(name, family):
    (distance, apart), given, design = DISTANCES[name], FAMILIES[family], dense.with_intercept(X)
    fit = gw.gwr(COORDS, X, family=family, distance=distance, bandwidth=60, **given)
    mean = given.get("trials", 1) * dense.mean_of(
        "logistic" if "trials" in given else "poisson", fit.coefficients @ design.T
    )
    damping = 1 + fit.dispersion * mean * (family == "negative_binomial")
    information = mean * (1 - mean / 12) if "trials" in given else mean / damping
    W = weights(apart, 60)
    gram = design.T * (W * information)[:, None] @ design
    step = np.linalg.solve(gram, ((W * (given["y"] - mean) / damping) @ design)[..., None])
    # Scoring closes in on a negative binomial's maximum more slowly, and stops a little further from it.
    assert np.abs(step).max() < (1e-7 if family == "negative_binomial" else 1e-8)


@pytest.mark.parametrize("name", DISTANCES)
def test_the_search_finds_a_dense_minimum_and_the_verdicts_do_not_depend_on_the_distance(name):
    distance, apart = DISTANCES[name]
    fit = gw.gwr(COORDS, X, Y, distance=distance)
    assert fit.aicc == pytest.approx(
        min(
            dense.gwr(weights(apart, count), X, Y).aicc
            for count in range(int(fit.bandwidth) - 8, int(fit.bandwidth) + 9)
        )
    )
    assert fit.straight_line.beside.criteria[1].aicc == pytest.approx(gw.gwr(COORDS, X, Y).aicc)
    tests = pickle.loads(pickle.dumps(fit)).robust_tests()
    assert repr(tests.evidence) == repr(gw.effects(COORDS, X, Y).evidence)
    assert 0.7 < np.median(tests.standard_errors[:, 1] / fit.standard_errors[:, 1]) < 1.4


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize(
    "distance", [gw.DistanceMatrix(STRAIGHT), gw.Regions(np.zeros(COUNT)), gw.Directional(40, 1)]
)
def test_straight_lines_in_another_guise_change_nothing(distance, adaptive):
    fit, plain = (gw.gwr(COORDS, X, Y, adaptive=adaptive, distance=each) for each in (distance, None))
    # A search among distances stops near the best, at a step that depends on the upper bound.
    assert fit.bandwidth == pytest.approx(plain.bandwidth, rel=0.002)
    same = gw.gwr(COORDS, X, Y, adaptive=adaptive, bandwidth=fit.bandwidth)
    assert_allclose(fit.to_frame().iloc[:, :-1], same.to_frame().iloc[:, :-1], atol=1e-8)


def test_predictions_use_the_targets_own_distances():
    targets, new = np.c_[RANDOM.uniform(0, 6, 20), RANDOM.integers(0, 7, 20)], RANDOM.standard_normal((20, 2))
    straight, banks = dense.distances(targets, COORDS), np.array(["north", "south"] * 10)
    for name, given, apart in (
        ("regions", gw.Regions(banks), np.where(banks[:, None] == BANK, straight, np.inf)),
        ("regions", None, np.where(BANK[straight.argmin(axis=1), None] == BANK, straight, np.inf)),
        ("travel time", None, on_streets(targets, 0.5)),
        ("matrix", gw.DistanceMatrix(2 * straight), 2 * straight),
        ("ellipse", None, in_ellipse(targets)),
    ):
        fit = gw.gwr(COORDS, X, Y, distance=DISTANCES[name][0], bandwidth=40)
        beta = dense.operators(weights(apart, 40), X) @ Y
        found = fit.predict(targets, new, distance=given)
        assert_allclose(
            found.predicted, np.sum(beta * dense.with_intercept(new), axis=1), atol=1e-8, err_msg=name
        )
        assert_allclose(fit.coefficients_at(targets, distance=given), beta, atol=1e-8)
        assert_allclose(fit.predict(COORDS, X).predicted, fit.predicted, atol=1e-8)
    with pytest.raises(gw.InputError, match="has none for other places"):
        gw.gwr(COORDS, X, Y, distance=gw.DistanceMatrix(COSTS), bandwidth=40).predict(targets, new)
    with pytest.raises(gw.InputError, match="take no others"):
        gw.gwr(COORDS, X, Y, bandwidth=40).predict(targets, new, distance=gw.Regions(banks))


@pytest.mark.parametrize("name", DISTANCES)
def test_the_local_statistics_take_every_distance(name):
    (distance, apart), values = DISTANCES[name], np.c_[X, Y]
    W, given = weights(apart, 50), {"bandwidth": 50, "distance": distance}
    covariances = np.array([np.cov(values.T, aweights=each, ddof=0) for each in W])
    spreads = np.sqrt(np.einsum("nkk->nk", covariances))
    r = covariances[:, 0, 1] / spreads[:, 0] / spreads[:, 1]
    assert_allclose(gw.summary(COORDS, values, **given).mean, W @ values / W.sum(axis=1)[:, None], atol=1e-9)
    assert_allclose(gw.correlation(COORDS, values, **given).weighted.r[:, 0], r, atol=1e-9)
    assert_allclose(gw.collinearity(COORDS, X, **given).vif[:, 0], 1 / (1 - r**2), atol=1e-8)
    variances = np.linalg.eigvalsh(covariances / np.outer(values.std(axis=0), values.std(axis=0)))
    assert_allclose(
        gw.pca(COORDS, values, **given).shares[:, 0] / 100,
        variances[:, -1] / variances.sum(axis=1),
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "option", sorted(set(battery.OPTIONS) - set(battery.ONLY_IN) - {"past only", "offset"})
)
def test_every_option_of_gwr_gives_its_usual_result_with_a_matrix_of_straight_lines(option):
    given = battery.MODELS["gwr"].arguments([option])
    apart = dense.distances(given["coords"], given["coords"], given.get("geographic", False))
    fit, plain = gw.gwr(**given, distance=gw.DistanceMatrix(apart)), gw.gwr(**given)
    assert_allclose(fit.to_frame().iloc[:, :-1], plain.to_frame().iloc[:, :-1], atol=1e-6)


def test_on_the_globe_the_distances_are_metres():
    degrees, metre = 1e-3 * COORDS + (179.997, 0), np.radians(1e-3) * 6_371_008.8
    streets = [1e-3 * line + (179.997, 0) for line in STREETS]
    for name, distance in (("network", gw.Network(streets)), ("ellipse", gw.Directional(30, 3))):
        fit = gw.gwr(degrees, X, Y, geographic=True, distance=distance, adaptive=False, bandwidth=3 * metre)
        assert_allclose(
            fit.coefficients,
            dense.gwr(weights(DISTANCES[name][1], 3, adaptive=False), X, Y).coefficients,
            atol=1e-5,
        )


def test_lines_that_nearly_meet_are_joined_and_those_that_cross_are_not():
    # The streets that run north are cut into blocks that stop short of the others, which have no corners.
    east = [LineString([(0, at), (6, at)]) for at in STEPS]
    north = [MultiLineString([[(at, y + 0.004), (at, y + 0.996)] for y in STEPS[:-1]]) for at in STEPS]
    lines, window = [], {"bandwidth": 40, "sparse": "local"}
    fit = gw.gwr(
        COORDS,
        X,
        Y,
        distance=gw.Network(east + north),
        progress=gw.Progress(on_message=lines.append),
        **window,
    )
    assert_allclose(
        fit.coefficients, dense.gwr(weights(on_streets(COORDS), 40), X, Y).coefficients, atol=1e-8
    )
    assert any("loose end(s) were joined" in line for line in lines) and not fit.warnings
    bridges = [LineString([(at + 0.5, -1), (at + 0.5, 7)]) for at in STEPS[:-1]]
    apart = gw.gwr(COORDS, X, Y, distance=gw.Network(east + bridges), **window)
    assert any("7 pieces of the network" in line for line in apart.warnings)


def test_rows_that_are_cut_off_get_a_status_and_do_not_spoil_the_search():
    coords, lane = COORDS.copy(), np.array([[2.2, 2.5], [2.8, 2.5]])
    coords[:2] = lane
    fit = gw.gwr(coords, X, Y, distance=gw.Network([*STREETS, lane]))
    assert (fit.status[:2] != "ok").all() and (fit.status[2:] == "ok").all() and fit.bandwidth < 70
    assert any("2 row(s) are on a piece of the network" in line for line in fit.warnings)


def test_a_window_that_is_too_narrow_widens_along_the_network():
    coords, road = COORDS.copy(), np.array([[6, 0], [9, 0]])
    coords[0] = 9, 0
    fit = gw.gwr(coords, X, Y, distance=gw.Network([*STREETS, road]), adaptive=False, bandwidth=2.9)
    paths = 3 + on_streets(np.array([[6.0, 0]]))[0]
    paths[0] = 0
    assert fit.window[0] > 3 and np.count_nonzero(fit.window > 2.9) == 1
    expected = dense.operators(dense.KERNELS["bisquare"](paths / fit.window[0])[None], X) @ Y
    assert_allclose(fit.coefficients[0], expected[0], atol=1e-8)


def test_a_table_may_be_shuffled_partial_or_one_sided():
    ids, (origin, destination) = np.array([f"f{row}" for row in range(COUNT)]), np.nonzero(np.isfinite(COSTS))
    order = RANDOM.permutation(len(origin))
    table = gw.DistanceMatrix.from_table(
        ids[origin[order]], ids[destination[order]], COSTS[origin, destination][order], ids
    )
    listed = table.matrix.tocoo()
    assert sparse.issparse(table.matrix) and listed.nnz == len(origin)
    assert_allclose(listed.data, COSTS[listed.row, listed.col])
    origin, destination = np.triu_indices(COUNT, 1)
    half = gw.DistanceMatrix.from_table(
        origin, destination * 1.0, STRAIGHT[origin, destination], range(COUNT)
    )
    assert_allclose(half.matrix.toarray(), STRAIGHT)
    assert "serves for both" in half.notes[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: gw.DistanceMatrix.from_table(["a", "z"], ["b", "a"], [1, 2], ["a", "b"]),
            "Row 2 .* origin 'z'",
        ),
        (
            lambda: gw.DistanceMatrix.from_table(["a", "b"], ["b", "a"], [1, -2], ["a", "b"]),
            "Row 2 .* cost of -2",
        ),
        (
            lambda: gw.DistanceMatrix.from_table(list("aba"), list("bab"), [1, 2, 3], ["a", "b"]),
            "Rows 1 and 3",
        ),
        (
            lambda: gw.DistanceMatrix.from_table(["a"], ["b"], [1], ["a", "b", "a"]),
            "'a' occurs more than once",
        ),
        (lambda: gw.DistanceMatrix(-STRAIGHT), "row 0 to row 1 .* negative"),
        (lambda: gw.DistanceMatrix(STRAIGHT[1:]), "150 × 150"),
        (lambda: gw.DistanceMatrix(np.broadcast_to(1.0, (200_000, COUNT))), "limit of 25,000,000"),
        (lambda: gw.Network([]), "no line"),
        (lambda: gw.Network(STREETS, [0] * 14), "speed of line 0"),
        (lambda: gw.Network([line + 1000 for line in STREETS]), "right CRS"),
        (lambda: gw.Regions(BANK[1:]), "149"),
        (lambda: gw.Directional(0, 0.5), "add 90"),
        (lambda: STRAIGHT, "must be a Regions"),
    ],
)
def test_bad_distances_are_refused(make, message):
    with pytest.raises(gw.InputError, match=message):
        gw.gwr(COORDS, X, Y, distance=make())


def ridged(seed, angle=60):
    random = np.random.default_rng(seed)
    coords, x = random.random((400, 2)), random.standard_normal(400)
    across = coords @ [np.cos(np.radians(angle)), -np.sin(np.radians(angle))]
    return coords, x, np.sin(14 * across) * x + 0.4 * random.standard_normal(400)


def test_the_direction_is_found_whatever_the_order_of_the_rows_and_the_units():
    coords, x, y = ridged(1)
    fit, order = gw.gwr(coords, x, y, distance=gw.Directional()), np.random.default_rng(2).permutation(400)
    assert abs(fit.angle - 60) < 5 and fit.stretch > 4 and fit.straight_line.is_beaten
    other = gw.gwr(1000 * coords[order] + 5e5, x[order], 30 * y[order], distance=gw.Directional(), threads=1)
    assert (other.angle, other.stretch, other.bandwidth) == (fit.angle, fit.stretch, fit.bandwidth)
    assert abs(gw.gwr(coords, x, y, distance=gw.Directional(stretch=3)).angle - 60) < 8
    assert gw.gwr(coords, x, y, distance=gw.Directional(angle=150)).stretch == 1
    assert abs(gw.correlation(coords, np.c_[x, y], distance=gw.Directional()).angle - 60) < 8


def test_no_direction_is_claimed_for_a_round_hill():
    claims = 0
    for seed in range(5):
        coords, x, _ = ridged(seed)
        y = 2 * np.exp(-np.sum((coords - 0.5) ** 2, axis=1) / 0.08) * x + np.random.default_rng(
            [seed, 1]
        ).normal(0, 0.5, 400)
        claims += gw.gwr(coords, x, y, distance=gw.Directional()).straight_line.is_beaten
    assert claims <= 1


@pytest.mark.parametrize(("name", "most"), [("river_banks", 0.06), ("ridges", 0.33)])
def test_the_shared_cases(name, most):
    table = pd.read_csv(shared(f"cases/{name}.csv"))
    distance = gw.Regions(table.bank) if "bank" in table else gw.Directional()
    fit = gw.gwr(table[["east", "north"]], table[["a"]], table.y, distance=distance)
    assert (
        np.sqrt(np.mean((fit.coefficients[:, 1] - table.true_a) ** 2)) < most and fit.straight_line.is_beaten
    )


def test_a_network_may_be_one_shapely_shape():
    shapes = pytest.importorskip("shapely.geometry")
    corners = [[(0, 0), (10, 0)], [(10, 0), (10, 10)]]
    along = np.linspace(0, 20, 40)
    coords, values = np.c_[np.minimum(along, 10), np.maximum(along - 10, 0)], np.sin(along)
    weights = np.exp(-np.abs(along[:, None] - along) / 5)
    for lines in (shapes.MultiLineString(corners), shapes.LineString([(0, 0), (10, 0), (10, 10)])):
        found = gw.summary(
            coords, values, distance=gw.Network(lines), kernel="exponential", adaptive=False, bandwidth=5
        )
        assert_allclose(found.to_frame().iloc[:, 0], weights @ values / weights.sum(axis=1), atol=1e-9)
