"""What is said of rows that share a place must suit the reason for which they do."""

import numpy as np
import pytest

import gw_plugin as gw

DIFFER = "within and between places differ"
CORES = 80


def cores(seed, *, ragged):
    """Carbon falls off with depth in the same way everywhere. Ragged cores end at different depths."""
    random = np.random.default_rng(seed)
    core, layer = np.divmod(np.arange(CORES * 6), 6)
    kept = layer < (random.integers(2, 7, CORES)[core] if ragged else 6)
    core, depth = core[kept], np.array([0.05, 0.15, 0.3, 0.6, 1.0, 1.7])[layer[kept]]
    clay = random.standard_normal(CORES)[core] + random.standard_normal(len(core)) + depth
    carbon = 5 * np.exp(-4 * depth) + 0.2 * clay + 0.2 * random.standard_normal(len(core))
    return random.random((CORES, 2))[core], np.c_[depth, clay], carbon, core


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_samples_down_a_core_draw_no_warning_about_effects_between_places(family, ragged):
    for seed in range(5):
        coords, X, carbon, _ = cores(seed, ragged=ragged)
        y = carbon if family == "gaussian" else np.exp(carbon / 3)
        assert DIFFER not in " ".join(gw.gwr(coords, X, y, family=family, bandwidth=len(y)).warnings)


def test_a_real_gap_is_still_found_beside_depth():
    coords, X, carbon, core = cores(0, ragged=False)
    y = carbon + (np.bincount(core, X[:, 1]) / 6)[core]
    line = gw.gwr(coords, X, y, names=["depth", "clay"], bandwidth=len(y)).warnings[0]
    assert DIFFER in line and "'clay'" in line and "depth" not in line


@pytest.mark.parametrize(("resold", "suits"), [(0.3, False), (0.9, True)])
def test_a_unit_is_advised_only_if_most_places_repeat(resold, suits):
    """Older houses are cheaper, but each is dearer when it is sold again."""
    random = np.random.default_rng(1)
    house = np.r_[:300, : int(300 * resold)]
    later = 5.0 * (np.arange(len(house)) >= 300)
    age = random.uniform(0, 50, 300)[house] + later
    y = -0.05 * age + 0.3 * later + 0.2 * random.standard_normal(len(house))
    text = " ".join(gw.gwr(random.random((300, 2))[house], age[:, None], y, bandwidth=200).warnings)
    assert "share a place" in text and ("UNIT" in text) == suits
