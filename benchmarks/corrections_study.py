"""Family-wise error and power of each correction on Georgia's design, and the level of local correlation."""

import numpy as np
from common import GEORGIA_PREDICTORS, georgia, gw, repeat, run_sections, show

RUNS = 2000
SETTINGS = {
    "bisquare 60": ("bisquare", 60),
    "gaussian 28": ("gaussian", 28),
    "bisquare, searched": ("bisquare", None),
}
COUNTIES = georgia()
COORDS = COUNTIES[["X", "Y"]].to_numpy()
X = (
    (COUNTIES[GEORGIA_PREDICTORS] - COUNTIES[GEORGIA_PREDICTORS].mean()) / COUNTIES[GEORGIA_PREDICTORS].std()
).to_numpy()


def correction_trial(setting, effect, seed):
    """With an effect, PctBlack's slope rises from 0 in the south to 1 in the north."""
    north = (COORDS[:, 1] - COORDS[:, 1].min()) / np.ptp(COORDS[:, 1])
    y = effect * north * X[:, 4] + np.random.default_rng([7, seed]).standard_normal(len(X))
    kernel, bandwidth = SETTINGS[setting]
    fit = gw.gwr(
        COORDS,
        X,
        y,
        kernel=kernel,
        bandwidth=bandwidth,
        correction="simulated_maximum",
        replicates=199,
        seed=seed,
        threads=1,
    )
    rejected = {name: fit.p_values <= critical for name, critical in fit.critical_p_values().items()}
    return {
        "setting": setting,
        "effect": effect,
        **{
            name: found[north > 0.5, 5].mean() if effect else float(found.any())
            for name, found in rejected.items()
        },
    }


def corrections():
    trials = repeat(
        correction_trial,
        [
            (name, effect, seed)
            for name in SETTINGS
            for effect in (0, 1)
            for seed in range(RUNS // (1 + 7 * effect))
        ],
    )
    for effect, title in enumerate(
        (
            f"Family-wise error, %, in {RUNS} runs of noise",
            "Power, %: northern counties where the real slope is found",
        )
    ):
        rates = trials[trials.effect == effect].drop(columns="effect").groupby("setting", sort=False).mean()
        show(title, (100 * rates).T.reset_index(), 1)


def correlation_trial(rule, rho, seed):
    values = np.random.default_rng([8, seed]).standard_normal((len(COORDS), 2))
    values[:, 1] = rho * values[:, 0] + np.sqrt(1 - rho**2) * values[:, 1]
    result = gw.correlation(
        COORDS,
        values,
        bandwidth=60,
        degrees_of_freedom=rule,
        permutation_test=not rho,
        replicates=99,
        seed=seed,
        threads=1,
    )
    rejected = result.weighted.p_values[:, 0] <= 0.05
    return {
        "rule": rule,
        "rho": rho,
        "GWPCC, first county": 100.0 * rejected[0],
        "GWPCC, mean of counties": 100 * rejected.mean(),
        "LPCC": 100 * np.mean(result.unweighted.p_values <= 0.05),
        "permutation test": np.nan if rho else 100.0 * (result.variability.p[0] <= 0.05),
    }


def correlation():
    trials = repeat(
        correlation_trial,
        [
            (rule, rho, seed)
            for rule in ("effective", "neighbours")
            for rho in (0, 0.4)
            for seed in range(RUNS)
        ],
    )
    show(
        f"Uncorrected rejections, %, bisquare 60, {RUNS} runs",
        trials.groupby(["rule", "rho"]).mean().reset_index(),
        1,
    )


if __name__ == "__main__":
    run_sections([corrections, correlation])
