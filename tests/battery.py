"""The regressions and the options that `test_option_pairs.py` runs in every combination of two.

A new model takes one entry in `MODELS`, and is given every option that its signature has. A new option
takes one entry in `OPTIONS`, and a line in `is_offered` if some pair with it must be refused.
"""

import inspect
import os
from dataclasses import dataclass
from itertools import combinations
from typing import Callable, Optional

import dense
import numpy as np

import gw_plugin as gw

COUNT = 60
COORDS, X, Y = dense.sample(COUNT, seed=4)
RANDOM = np.random.default_rng(0)
TIMES, KIND = np.arange(COUNT) % 2, np.where(np.arange(COUNT) % 7 < 4, "a", "b")
EXPOSURE, TRIALS = RANDOM.uniform(1, 3, COUNT), RANDOM.integers(5, 20, COUNT)
COUNTS = RANDOM.poisson(np.exp(2 + 0.2 * Y) * RANDOM.gamma(4, 1 / 4, COUNT))
SUCCESSES, CLASSES = RANDOM.binomial(TRIALS, dense.mean_of("logistic", 0.3 * Y)), RANDOM.integers(1, 4, COUNT)
AMOUNTS = np.exp(2 + 0.4 * Y) * RANDOM.gamma(4, 1 / 4, COUNT)
# Only the first few differ from 1, so that repeating those rows can stand in for their weights.
WEIGHT = np.where(np.arange(COUNT) < 20, 2, 1)
GROSS_ROW = COUNT - 1
# One unit of the plane, once it is laid on the globe as a square of 10 degrees.
METRES = 1.1e6
# The arguments that hold a value for each row.
PER_ROW = ("coords", "times", "X", "y", "y1", "y2", "offset", "trials", "sample_weight", "units")

OPTIONS = {
    "poisson": {"family": "poisson", "y": COUNTS},
    "quasipoisson": {"family": "quasipoisson", "y": COUNTS, "offset": EXPOSURE},
    "negative binomial": {"family": "negative_binomial", "y": COUNTS, "offset": EXPOSURE},
    "trials": {"family": "logistic", "y": SUCCESSES, "trials": TRIALS},
    "one class": {"family": "logistic", "y": CLASSES, "event": 2},
    "gamma": {"family": "gamma", "y": AMOUNTS, "offset": EXPOSURE},
    "tweedie": {"family": "tweedie", "y": AMOUNTS * (COUNTS > 4)},
    "shares": {"family": "shares", "y": 100 * SUCCESSES / TRIALS},
    "automatic": {"family": "auto", "y": AMOUNTS},
    "offset": {"offset": EXPOSURE},
    "case weights": {"sample_weight": WEIGHT},
    "categories": {"categorical": {"kind": KIND}},
    "global term": {"global_terms": ["x2"]},
    "outliers": {"outliers": "downweight", "y": Y + 100 * (np.arange(COUNT) == GROSS_ROW)},
    "ridge": {"ridge": True, "X": X + np.array([20, 0])},
    # These three only change the kernel weights, so one option can stand for them all.
    "other window": {
        "kernel": "exponential",
        "adaptive": False,
        "geographic": True,
        "coords": COORDS * 10 + (175, 5),
    },
    "search": {"criterion": "cv"},
    "past only": {"past_only": True},
    "standardised": {"units": "standardised"},
    "units": {"units": np.arange(COUNT) % 15},
    "times": {"times": TIMES},
    "groups": {"groups": {"district": np.arange(COUNT) % 7}},
    "simulations": {"correction": "simulated_maximum", "interval": True, "replicates": 19},
}
# These are tried with all of the effects model's options at once.
FOR_EFFECTS = {
    **{name: OPTIONS[name] for name in ("gamma", "tweedie", "shares", "automatic")},
    "ordered classes": {"family": "ordinal", "y": np.searchsorted([4, 8, 14], COUNTS)},
    "limits": {"y": Y, "lower_limit": np.quantile(Y, 0.2), "upper_limit": np.quantile(Y, 0.9)},
    "gamma with a limit": {**OPTIONS["gamma"], "lower_limit": np.quantile(AMOUNTS, 0.3)},
}
FOR_COUNTS = {"poisson", "quasipoisson", "negative binomial"}
# These share their solver with the others, so they take turns with each option, in `test_families.py`.
IN_TURN = ("gamma", "tweedie", "shares", "automatic")
FAMILIES = FOR_COUNTS | {"trials", "one class", *IN_TURN}
# These estimate something that the dense formulas take as given.
BEYOND_FORMULAS = {"global term", "outliers", "search", "simulations", "units"}
GAUSSIAN_ONLY = {"outliers", "ridge", "simulations"}
NOT_WITHIN_UNITS = GAUSSIAN_ONLY | {"negative binomial", "trials", "one class", "gamma", "tweedie", "shares"}
# Other models have these keywords too, but mean something else by them, or always need them.
ONLY_IN = {"standardised": gw.mgwr, "times": gw.effects}


def is_offered(name, chosen):
    chosen = set(chosen)
    if "automatic" in chosen:  # it keeps to the families that the other option allows
        return True
    return not (
        (chosen & FAMILIES and chosen & GAUSSIAN_ONLY)
        or ("offset" in chosen and not chosen & {*FOR_COUNTS, "gamma", "tweedie"})
        or chosen >= {"one class", "case weights"}
        or ("units" in chosen and chosen & NOT_WITHIN_UNITS and name != "effects")
    )


def width(given, share=1.0):
    """A bandwidth of the kind that the arguments ask for, wide enough for every family."""
    if given.get("adaptive", True):
        return round(share * 54)
    return share * (METRES if given.get("geographic") else 1)


def one_bandwidth(given):
    if "criterion" in given:
        return {"min_bandwidth": width(given, 0.98), "max_bandwidth": width(given)}
    return {"bandwidth": width(given)}


def in_time(given):
    return {"times": TIMES, "time_scale": 0.3 * width({**given, "adaptive": False}), **one_bandwidth(given)}


def for_each_term(given):
    pinned = {"intercept": width(given), "x1": width(given, 0.8), "x2": "global"}
    pinned.update(dict.fromkeys(given.get("categorical", ()), width(given)))
    if "criterion" in given:
        del pinned["intercept"]
        return {"bandwidths": pinned, **one_bandwidth(given)}
    return {"bandwidths": pinned}


def compared(given):
    return {"models": ["mixed" if "global_terms" in given else "gwr"], "folds": 2, **one_bandwidth(given)}


def two_outcomes(given):
    outcomes = {"y1": SUCCESSES % 2, "y2": COUNTS % 2, "constant_odds_ratio": True, "replicates": 0}
    return {**outcomes, **one_bandwidth(given)}


def resampled(given):
    return {"replicates": 19, "reselect": False, **one_bandwidth(given)}


@dataclass(frozen=True)
class Model:
    """`settings` gives the model's own arguments, from the options'. `formula` names its dense check, if any.

    With `pools_rows`, a row of weight 2 gives the coefficients that two such rows do.
    """

    function: Callable
    settings: Callable = lambda given: {}
    formula: Optional[str] = None
    pools_rows: bool = False

    @property
    def keywords(self):
        return inspect.signature(self.function).parameters.keys()

    def run(self, given):
        return self.function(**given, **({"threads": 1} if "threads" in self.keywords else {}))

    def _all_pairs(self):
        """Of the options that it has. A response has one family, so those are not paired."""
        own = [name for name, option in OPTIONS.items() if option.keys() <= self.keywords]
        own = [name for name in own if ONLY_IN.get(name, self.function) is self.function]
        rivals = (FAMILIES, {"standardised", "units"})
        return [pair for pair in combinations(own, 2) if not any(each.issuperset(pair) for each in rivals)]

    def pairs(self):
        return [pair for pair in self._all_pairs() if pair[0] not in IN_TURN]

    def pairs_in_turn(self):
        """Each option with one of those families, or with all of them if GW_EVERY_PAIR is set."""
        found = [pair for pair in self._all_pairs() if pair[0] in IN_TURN]
        options, first = list(dict.fromkeys(pair[1] for pair in found)), len(self.function.__name__)
        turns = [(IN_TURN[turn % len(IN_TURN)], each) for turn, each in enumerate(options, first)]
        return found if os.environ.get("GW_EVERY_PAIR") else turns

    def arguments(self, chosen, **more):
        given = {"coords": COORDS, "X": X, "y": Y, **more}
        for name in reversed(chosen):
            given.update(OPTIONS[name])
        given.update(self.settings(given))
        return {name: value for name, value in given.items() if name in self.keywords}


MODELS = {
    "gwr": Model(gw.gwr, one_bandwidth, "local", pools_rows=True),
    "gtwr": Model(gw.gtwr, in_time, "local", pools_rows=True),
    "mgwr": Model(gw.mgwr, for_each_term, "backfitted", pools_rows=True),
    "effects": Model(gw.effects),
    "compare": Model(gw.compare, compared),
    "bivariate": Model(gw.bivariate_logistic, two_outcomes),
    "lasso": Model(gw.lasso, one_bandwidth),
    "bootstrap": Model(gw.bootstrap, lambda given: {"null_models": ["MLR"], **resampled(given)}),
    "permutation": Model(gw.permutation, resampled),
    "spatial regression": Model(gw.spatial_regression, lambda given: {"model": "ERR"}),
}


def on_rows(given, rows):
    """The arguments for these rows, which may repeat."""
    taken = {name: given[name][rows] for name in PER_ROW if np.ndim(given.get(name))}
    for kind in {"categorical", "groups"} & given.keys():
        taken[kind] = {name: values[rows] for name, values in given[kind].items()}
    return {**given, **taken}
