import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import gw_plugin as gw

STATSMODELS = {
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "holm": "holm",
    "bh": "fdr_bh",
    "by": "fdr_by",
    "two_stage_bh": "fdr_tsbky",
}


@pytest.mark.parametrize("correction", STATSMODELS)
@pytest.mark.parametrize("power", [1, 4, 40])
def test_matches_statsmodels_with_ties_and_gaps(correction, power):
    values = np.round(np.random.default_rng(power).random(200) ** power * (0.01 if power == 40 else 0.99), 4)
    result = gw.adjust_p_values(np.insert(values, [3, 50], np.nan), correction=correction)
    reject, adjusted = multipletests(values, 0.05, STATSMODELS[correction])[:2]
    tested = result.status == "ok"
    assert tested.sum() == 200 and np.isnan(result.adjusted[~tested]).all()
    assert result.reject[tested].tolist() == reject.tolist()
    assert_allclose(result.adjusted[tested], np.minimum(adjusted, 1), atol=1e-12)


def test_byrne_and_da_silva_use_the_effective_parameters():
    values, model = np.linspace(0, 1, 50), {"effective_parameters": 12, "terms": 3}
    assert gw.adjust_p_values(values, correction="byrne", **model).critical_p == pytest.approx(
        0.05 / (13 - 12 / 150)
    )
    assert gw.adjust_p_values(values, correction="da_silva", **model).critical_p == pytest.approx(
        0.05 * 3 / 12
    )
    with pytest.raises(gw.InputError, match="effective number of parameters"):
        gw.adjust_p_values(values, correction="byrne")


@pytest.mark.parametrize(("correction", "factor"), [("byrne", 13 - 12 / 150), ("da_silva", 4), ("none", 1)])
def test_adjusted_values_use_the_same_factor_and_gaps_are_no_tests(correction, factor):
    values = np.geomspace(1e-5, 1, 50)
    result = gw.adjust_p_values(
        np.r_[values, np.full(30, np.nan)], correction=correction, effective_parameters=12, terms=3
    )
    assert_allclose(result.adjusted[:50], np.minimum(values * factor, 1))
    assert result.rejected == np.sum(values * factor <= 0.05)


def test_simulated_maximum_holds_its_level_on_fresh_noise():
    from scipy import stats

    coords, X, y = dense.sample(100)
    fit = gw.gwr(coords, X, y, bandwidth=30, correction="simulated_maximum", replicates=1999)
    expected, noise = (
        dense.gwr(dense.weights(coords, 30), X, y),
        np.random.default_rng(5).standard_normal((100, 4000)),
    )
    sigma = np.sqrt(np.sum((noise - expected.S @ noise) ** 2, axis=0) / (100 - expected.enp))
    largest = (np.abs(expected.C @ noise) / np.linalg.norm(expected.C, axis=2)[..., None]).max(
        axis=(0, 1)
    ) / sigma
    assert 0.035 < np.mean(2 * stats.t.sf(largest, 100 - expected.enp) <= fit.adjusted_alpha) < 0.065


def test_the_interval_for_alpha_follows_the_resampled_bandwidths():
    coords, X, y = dense.sample()
    fit = gw.gwr(coords, X, y, interval=True, replicates=199)
    enp = np.array([dense.gwr(dense.weights(coords, round(k)), X, y).enp for k in fit.interval.bandwidth])
    assert fit.interval.bandwidth[0] < fit.bandwidth < fit.interval.bandwidth[1]
    assert_allclose(fit.interval.alpha, 0.05 / (1 + enp - enp / 450), rtol=0.03)
    assert_allclose(fit.interval.dependency, np.sqrt(1 - enp / 450), rtol=0.003)
