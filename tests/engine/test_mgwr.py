import dense
import numpy as np
import pytest
from datasets import georgia, reference
from numpy.testing import assert_allclose

import gw_plugin as gw


def georgia_fit(**options):
    counties = georgia()
    return gw.mgwr(
        counties[["X", "Y"]],
        counties[["PctFB", "PctBlack", "PctRural"]],
        counties.PctBach,
        units="standardised",
        **options,
    )


def test_pinned_bandwidths_match_mgwr():
    expected, fit = reference("georgia_mgwr.csv"), georgia_fit(bandwidths=[92, 101, 136, 158])
    assert_allclose(fit.coefficients, expected.filter(regex="^b_"), atol=1e-4, rtol=0)
    # mgwr's error variance divides by n - tr S.
    assert_allclose(
        fit.standard_errors * np.sqrt((159 - fit.enp) / (159 - fit.trace_s)),
        expected.filter(regex="^se_"),
        atol=1e-4,
        rtol=0,
    )
    assert fit.aicc == pytest.approx(297.12, abs=0.01)


def test_pinned_bandwidths_give_the_dense_solution_and_the_aicc_quoted_from_mgwr():
    """mgwr 2.2.1 reports an AICc of 297.12."""
    counties, bandwidths = georgia(), [92, 101, 136, 158]
    fit, table = georgia_fit(bandwidths=bandwidths), counties[["PctFB", "PctBlack", "PctRural", "PctBach"]]
    table = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    coefficients, errors, _ = dense_mgwr(
        counties[["X", "Y"]].to_numpy(), table[:, :3], table[:, 3], bandwidths
    )
    assert_allclose([fit.coefficients, fit.standard_errors], [coefficients, errors], atol=1e-4)
    assert fit.aicc == pytest.approx(297.12, abs=0.01)


def test_a_free_search_is_no_worse_than_mgwr():
    fit = georgia_fit()
    assert fit.converged and fit.aicc <= 297.12 + 0.5


def dense_mgwr(coords, X, y, bandwidths):
    """Solves the backfitting equations directly, and returns coefficients, errors and each term's trace."""
    count, Z = len(y), dense.with_intercept((X - X.mean(axis=0)) / X.std(axis=0))
    kernels = [
        np.ones((count, count)) if width == "global" else dense.weights(coords, width) for width in bandwidths
    ]
    smoothers = [W * z / (W @ z**2)[:, None] for W, z in zip(kernels, Z.T)]
    system = np.block(
        [[np.eye(count) if j == k else B * z for k, z in enumerate(Z.T)] for j, B in enumerate(smoothers)]
    )
    C = np.linalg.solve(system, np.vstack(smoothers)).reshape(-1, count, count)
    parts = Z.T[..., None] * C
    S = parts.sum(axis=0)
    C[1:] /= X.std(axis=0)[:, None, None]
    C[0] -= np.tensordot(X.mean(axis=0), C[1:], 1)
    sigma2 = np.sum((y - S @ y) ** 2) / (count - 2 * np.trace(S) + np.sum(S * S))
    return (C @ y).T, np.sqrt(sigma2 * (C * C).sum(axis=2)).T, np.trace(parts, axis1=1, axis2=2)


@pytest.mark.parametrize(
    ("count", "work", "tolerance"), [(150, None, 1e-5), (600, None, 2e-3), (600, 1, 0.044)]
)
def test_inference_equals_the_dense_solution_in_original_units(count, work, tolerance, monkeypatch):
    coords, X, y = dense.sample(count, 3)
    X = np.column_stack([X[:, 0] + 5, 10 * (0.85 * X[:, 0] + 0.5 * X[:, 1]), X[:, 2]])
    if work:
        for limit in ("spread._MOST_EXACT_WORK", "spread._MOST_WORK", "operator._LARGEST_DIRECT"):
            monkeypatch.setattr(f"gw_plugin.engine.fitting.multiscale.{limit}", work)
    bandwidths = [100, 30, 60, "global"]
    fit, (coefficients, errors, traces) = (
        gw.mgwr(coords, X, y, bandwidths=bandwidths, correction="da_silva"),
        dense_mgwr(coords, X, y, bandwidths),
    )
    assert fit.converged and any("probe" in line for line in fit.warnings) == bool(work)
    assert_allclose(fit.coefficients, coefficients, atol=1e-4)
    misses = np.abs(fit.standard_errors / errors - 1)
    assert (np.sqrt(np.mean(misses**2)) if work else misses.max()) < tolerance
    assert_allclose(fit.term_enp, traces, rtol=tolerance)
    assert_allclose(fit.adjusted_alphas, 0.05 / np.maximum(traces, 1), rtol=tolerance)


def test_all_global_is_ordinary_least_squares():
    fit = gw.mgwr(*dense.sample(), bandwidths=["global"] * 3)
    assert_allclose(
        [fit.coefficients[0], fit.standard_errors[0]],
        [fit.global_fit.coefficients, fit.global_fit.standard_errors],
        rtol=1e-6,
    )


def test_non_convergence_is_reported():
    fit = gw.mgwr(*dense.sample(), max_iterations=1)
    assert not fit.converged and "did not converge" in fit.warnings[0]


def test_bad_pins_are_refused():
    for pins, message in (
        ({"x9": 30}, "'x9', which is not a term"),
        ([30, 30], "2 bandwidths for 3 terms"),
        ({"x1": "wide"}, "number or 'global'"),
    ):
        with pytest.raises(gw.InputError, match=message):
            gw.mgwr(*dense.sample(), bandwidths=pins)
